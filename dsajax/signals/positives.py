"""Positives out of tests: test positivity, swab surveys and serosurveys.

They are binomial, and the odds of each interval scatter by a gamma factor. Given the negatives, the positives then have
a negative binomial likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.signals.counts import COUNTS, draw_factors
from dsajax.signals.kind import Binned, Family, below_one
from dsajax.signals.numbers import LEFT_OUT, as_numbers, blanks_in, one_for_each


class PositiveFamily(NamedTuple):
    """A value times its `unit` is a share."""

    tested: Any
    unit: Any

    def _as_counts(self, values: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
        """The positives, their mean and relative variance given the negatives, and that log mean's slope."""
        positive = values * self.unit * self.tested
        negative = xp.maximum(self.tested - positive, 0.1)
        unbounded = xp.clip(mean * self.unit, 1e-290, 1e6)
        share, slope = below_one(unbounded, xp)
        by_log_mean = slope * unbounded / (share * (1 - share))
        return positive, negative * share / (1 - share), variance + 1 / negative, by_log_mean

    def log_density(self, values: Any, log_mean: Any, variance: Any, xp: Any) -> Any:
        positive, mean, variance, _ = self._as_counts(values, xp.exp(xp.minimum(log_mean, 200)), variance, xp)
        return COUNTS.log_density(positive, xp.log(mean), variance, xp)

    def slope_and_curvature(self, values: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
        positive, mean, variance, by_log_mean = self._as_counts(values, mean, variance, xp)
        slope, curvature = COUNTS.slope_and_curvature(positive, mean, variance, xp)
        return slope * by_log_mean, curvature * by_log_mean**2

    def draw(self, mean: Any, variance: Any, random: Any, xp: Any) -> Any:
        share = xp.minimum(mean * self.unit, 1 - 1e-9)
        odds = share / (1 - share) * draw_factors(variance, mean.shape, random, xp)
        tested = xp.maximum(xp.round(self.tested), 1)
        return random.binomial(tested.astype(int) if xp is np else tested, odds / (1 + odds)) / (tested * self.unit)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Positives(Binned):
    """How many were `positive` among those `tested`, between consecutive `edges`, which default to 0, 1, 2, ...

    Its `values`, and so its curve and its forecast, are the share that is positive. An interval without a test, or with
    NaN, is unobserved.
    """

    tested: np.ndarray = LEFT_OUT

    is_count = False
    is_per_person = True
    may_come_late = False
    ceiling = 1.0

    def __init__(
        self,
        positive: ArrayLike | None = None,
        tested: ArrayLike | None = None,
        edges: ArrayLike | None = None,
        *,
        observed: ArrayLike | None = None,
        values: ArrayLike | None = None,
        exposure: None = None,
    ) -> None:
        if tested is None or (positive is None) == (values is None) or exposure is not None:
            raise InputError("Positives takes the numbers that were positive and the numbers tested, and no exposure.")
        given: Any = positive if values is None else values
        is_blank = blanks_in(given)
        given = as_numbers("positive", np.where(is_blank, 0, given))
        tested = one_for_each("tested", np.where(blanks_in(tested), 0, tested), 0, len(given))
        is_seen = (one_for_each("Positives' observed", observed, 1, len(given)) > 0) & ~is_blank
        if (too_many := is_seen & (given > (tested if values is None else 1))).any():
            at = int(too_many.argmax())
            raise InputError(
                f"There are more positives than tests at position {at}: {given[at]:g} of {tested[at]:g}. Correct them, "
                "or check that the two are not swapped."
            )
        shares = given / np.maximum(tested, 1e-300) if values is None else given
        vars(self).update(values=shares, tested=tested, edges=edges, observed=is_seen & (tested > 0), exposure=None)
        self.__post_init__()

    @property
    def positive(self) -> np.ndarray:
        return (self.values * self.tested).round(6)

    @cached_property
    def unit(self) -> float:
        """One positive among the usual number of tests."""
        return 1 / float(np.median(self.tested[self.observed])) if self.observed.any() else 1.0

    @property
    def family(self) -> Family:
        return PositiveFamily(np.where(self.observed, self.tested, 1 / self.unit), np.full(len(self.values), self.unit))

    def in_words(self) -> str:
        return f"{self.positive.sum():,.10g} positive of {self.tested[self.observed].sum():,.10g} tests"
