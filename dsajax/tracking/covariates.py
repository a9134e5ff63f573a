"""Series that multiply transmission, as a block of log effects. The drift holds whatever they do not explain."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dsajax.common.steps import Steps
from dsajax.inference.latent.model import Block
from dsajax.tracking.timeline import Timeline

COVARIATES = "covariates"
BASELINE = "baseline"  # log R_t at their centres, so that a covariate's zero changes nothing


class Covariates(NamedTuple):
    series: dict[str, Steps]
    centres: np.ndarray
    log_effects: np.ndarray  # (draws, covariates), for one unit of each

    def departures(self, times: np.ndarray) -> np.ndarray:
        """(times, covariates)."""
        values = np.reshape([each.at(times) for each in self.series.values()], (len(self.series), len(times)))
        return np.asarray(values.T - self.centres)

    def at(self, times: np.ndarray) -> np.ndarray:
        """(draws, times): what they add to log R_t."""
        return np.asarray(self.log_effects @ self.departures(times).T)

    def coming(self, timeline: Timeline, cells: int) -> np.ndarray:
        """(cells, draws, 1): the same, past the horizon."""
        return self.at(timeline.edges[-1] + timeline.width * (np.arange(cells) + 0.5)).T[..., None]

    def rows(self) -> dict[str, np.ndarray]:
        return {f"covariates.{name}": np.exp(each) for name, each in zip(self.series, self.log_effects.T, strict=True)}


NO_COVARIATES = Covariates({}, np.zeros(0), np.zeros((1, 0)))


def covariates_with_prior(series: Mapping[str, Steps], horizon: float, effect_sd: float) -> tuple[Covariates, Block]:
    """Without draws as yet. One that has not changed so far is measured by its coming values."""
    past = [each.until(horizon).values for each in series.values()]
    centres = np.array([(each.min() + each.max()) / 2 for each in past])
    ranges = np.array(
        [np.ptp(own) or np.ptp(each.values) or 1 for own, each in zip(past, series.values(), strict=True)]
    )
    block = Block(np.zeros(len(past)), np.diag(effect_sd / ranges), effect_sd / ranges)
    return Covariates(dict(series), centres, np.zeros((1, len(past)))), block


def after_window(prior: Block, draws: np.ndarray, overlap: float) -> Block:
    """The next window's prior. It sees some of the same counts again, by which `overlap` widens the variance."""
    covariance = overlap * np.atleast_2d(np.cov(draws.T))
    return prior._replace(mean=draws.mean(0), root=np.linalg.cholesky(covariance))
