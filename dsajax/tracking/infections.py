"""From R_t, by group and time, to the infections and their slopes.

The block "start" is the log of each group's infections in a cell as the window opens, and "transmission" the logs of
R_t at the knots. Further blocks add to log R_t: a sudden change, the covariates, and each group's departure. Before the
window, infections grow at the rate that its first R_t implies, unless the epidemic opens with an introduction.

Where cases are few, those that were counted may stand in for the expected ones as the sources of the next. Chance in
who infects whom then carries on into later generations, and a gap between two generations is expected.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.latent.model import Point
from dsajax.models.growth import Contacts, growth_rate
from dsajax.solvers.delays import delayed
from dsajax.solvers.undepleted import Undepleted, highest_log_factor
from dsajax.tracking.sources import Sources

START = "start"
TRANSMISSION = "transmission"
JUMP = "jump"
NEXT_TO_NONE = 1e-9  # infections before an introduction, so that they have a log


def contacts_of(weights: np.ndarray, log_reproduction: np.ndarray) -> Contacts:
    """By the cells since infection, for each value of R_t."""
    capped = np.minimum(log_reproduction, highest_log_factor(weights))
    return Contacts(capped[..., None] + np.log(weights + 1e-300), np.arange(len(weights)))


class Incidence(NamedTuple):
    """Over the cells before the first, as many as there are weights, and then the window's own."""

    infections: np.ndarray  # (cells, groups)
    slopes: np.ndarray  # (cells, groups, coordinates): by its blocks, in order


class Infections(NamedTuple):
    weights: np.ndarray  # of the generation time
    mixing: np.ndarray  # (groups, groups): the infections in each group that a case of each makes, at an R_t of one
    design: dict[str, np.ndarray]  # by block, (cells, groups or 1, coordinates): what each adds to log R_t
    sources: Sources | None = None
    introduction: int | None = None  # the cell at whose start it began, which may precede the window; or else under way

    @property
    def blocks(self) -> list[str]:
        return [START, *self.design]

    def incidence(self, point: Point) -> Incidence:
        groups = len(self.mixing)
        design = np.dstack([np.repeat(each, groups // each.shape[1], 1) for each in self.design.values()])
        log_factor = design @ np.concatenate([point[name] for name in self.design])
        log_factor = np.minimum(log_factor, highest_log_factor(self.weights))
        passing = 1.0 if self.sources is None else self.sources.expected[len(self.weights) :]
        renewal = Undepleted(self.weights, self.mixing, np.exp(log_factor), passing)
        history, by_first_factor = self._history(log_factor[0])

        # Each column of these is one group's start, or one column of the design.
        of_start = history[..., None] * np.diag(np.exp(point[START]))
        of_design = (of_start.sum(2) * by_first_factor)[..., None] * design[0]
        from_start = renewal.infections(renewal.caused_by(of_start) + self._from_seeds(renewal, point[START]))
        infections = from_start.sum(2) + self._from_known(renewal)
        from_design = renewal.infections(renewal.caused_by(of_design) + infections[..., None] * design)
        slopes = np.block([[[of_start, of_design]], [[from_start, from_design]]])
        return Incidence(np.vstack([of_start.sum(2), infections]), slopes)

    def _history(self, log_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(lags, groups): the infections before the window for a start of one, and their log's slope by log R_t."""
        times = np.arange(-len(self.weights), 0)[:, None] + 0.5
        if self.introduction is not None:
            nothing = np.zeros((len(times), len(log_factor)))
            return nothing + NEXT_TO_NONE, nothing
        # Imported cases can hold the local cases level at any R_t below 1.
        if self.sources is not None and self.sources.known[0].any():
            return np.ones((len(times), len(log_factor))), 0 * times
        contacts = contacts_of(self.weights, log_factor)
        growth = growth_rate([contacts], np)
        _, mean_lag = contacts.discounted(growth, np)
        return np.exp(growth * times), times / mean_lag

    def _from_known(self, renewal: Undepleted) -> np.ndarray | float:
        if self.sources is None:
            return 0.0
        pressure = delayed(self.sources.known.T, self.weights).T[len(self.weights) :] @ self.mixing.T
        return renewal.infections((renewal.factor * pressure)[..., None])[..., 0]

    def _from_seeds(self, renewal: Undepleted, log_seeds: np.ndarray) -> np.ndarray | float:
        """The infections that seeds make directly, if they were infected at the start of one cell."""
        if self.introduction is None:
            return 0.0
        cells = len(renewal.factor)
        shares = (self.weights + np.append(self.weights[1:], 0)) / 2
        shares[0] += self.weights[0] / 2
        by_cell = np.interp(np.arange(cells) - self.introduction, np.arange(len(shares)), shares, 0, 0)
        return (by_cell[:, None] * renewal.factor)[..., None] * (self.mixing * np.exp(log_seeds))
