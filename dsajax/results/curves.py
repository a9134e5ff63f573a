"""Curves of expected counts, from which bands, forecasts and plots are made."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.units import below_ceiling
from dsajax.models.reporting.chain import Counted

MOST_DRAWS = 1000  # more would not move a band visibly
_MOST_REMEMBERED = 4  # a report asks for the intervals of each stream, of R_t and of the forecast


class Curves(NamedTuple):
    """Over some intervals, in the data's own units. Row 0 is the estimate and the others are draws."""

    edges: np.ndarray
    draws: pd.DataFrame
    smooth: dict[str, np.ndarray]  # by stream, and "behind" for the infections behind delayed reports
    counted: dict[str, Counted]  # by stream
    reproduction: np.ndarray  # R_t at each interval's middle

    def between(self, first: int, last: int) -> "Curves":
        by_interval = (self.smooth, self.counted, self.reproduction)
        return Curves(
            self.edges[first : last + 1], self.draws, *jax.tree.map(lambda each: each[..., first:last], by_interval)
        )

    def expected(self, name: str) -> np.ndarray:
        return self.smooth[name] * self.counted[name].factor

    def variance(self, name: str) -> np.ndarray:
        return np.broadcast_to(self.counted[name].variance, self.smooth[name].shape)


class FittedCurves(NamedTuple):
    """A result, as far as its curves go."""

    has_noise: bool  # if not, counts are drawn with the scatter that the residuals show
    data: Data
    seed: int
    solve: Callable[[np.ndarray, bool], Curves]
    recent: dict[bytes, Curves]  # the last few that were solved, by their edges
    at_hand: float = -math.inf  # curves that start earlier must wait for the series' history to be fitted

    def over(self, edges: np.ndarray, *, uncertain: bool = True) -> Curves:
        """Without `uncertain`, only row 0 is promised, which spares a fit its replicates."""
        require_curve(self.data)
        curves = self.recent.get(edges.tobytes())
        if curves is None or (uncertain and len(curves.draws) == 1):
            curves = self.solve(edges, uncertain)
            smooth = {name: below_ceiling(self.data, name, each) for name, each in curves.smooth.items()}
            curves = self.recent[edges.tobytes()] = curves._replace(smooth=smooth)
        for oldest in list(self.recent)[:-_MOST_REMEMBERED]:
            self.recent.pop(oldest, None)
        return curves


def require_curve(data: Data) -> None:
    if not data.events:
        raise InputError("These data are periods alone, so there is no epidemic curve. Add infections or recoveries.")
