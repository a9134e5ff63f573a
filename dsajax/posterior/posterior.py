"""`Posterior`: the result of `sample`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty
from dsajax.posterior import diagnostics
from dsajax.posterior.calibrated import Calibrated
from dsajax.posterior.inference_data import inference_data
from dsajax.results.modelled import Modelled
from dsajax.results.presentation import model_facts
from dsajax.results.result import SAMPLER_FAILED


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Modelled):
    """Posterior draws. Estimates are medians, intervals are central, and `.model` is the most central draw.

    Attributes:
        chains: How many there were. `draws` holds them one after another.
        sample_stats: The sampler's statistics, one row for each draw.
    """

    chains: int
    sample_stats: pd.DataFrame
    calibration: Calibrated | None = None

    title = "Posterior"

    @property
    def curve_draws(self) -> pd.DataFrame:
        return self.draws if self.calibration is None else self.calibration.curves

    @property
    def is_usable(self) -> bool:
        return all(each.code != SAMPLER_FAILED for each in self.warnings)

    @property
    def uncertainty(self) -> Uncertainty:
        if self.calibration is None:
            return Uncertainty("plain posterior", INDEPENDENT_CASES)
        return self.calibration.uncertainty

    @cached_property
    def central_draw(self) -> dict[str, float]:
        # On a curved ridge, the medians of the parameters together may fit badly.
        off_centre = ((self.draws[self.free_slots].rank(pct=True) - 0.5) ** 2).sum(axis=1)
        likely = self.sample_stats["lp"] >= self.sample_stats["lp"].quantile(0.75)
        if self.calibration is not None:
            likely = self.calibration.fits_well
        return self.draws.loc[off_centre[likely].idxmin()].to_dict()

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size for each parameter."""
        return diagnostics.mixing(self.draws[self.free_slots], self.chains)

    @property
    def converged(self) -> bool:
        """Whether the chains agree."""
        return self.is_usable and not any(each.code in ("high_r_hat", "missed_mode") for each in self.warnings)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with statistics, pointwise log-likelihood, prior, predictions and data."""
        if self.calibration is None:
            return inference_data(self, self.chains, self.sample_stats, self.draws, 1.0)
        return inference_data(self, self.chains, self.sample_stats, self.calibration.fitting, self.calibration.weight)

    @property
    def call_options(self) -> dict[str, Any]:
        return super().call_options | {"calibrated": self.calibration is not None}

    def details(self) -> dict[str, Any]:
        return diagnostics.details(self.converged, self.diagnostics, self.sample_stats)

    def method_facts(self) -> list[str]:
        return [
            *model_facts(self.specification, "Priors"),
            diagnostics.in_words(self.diagnostics, self.sample_stats, self.chains),
            self.uncertainty.sentence(),
        ]
