"""Amounts in any unit, such as rates, shares and concentrations.

A level with mean m has variance `unit * m + variance * m ** 2`. So the levels over their unit scatter as counts do,
and nothing depends on what they were measured in.
"""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, positive_number
from dsajax.signals.counts import COUNTS
from dsajax.signals.kind import Binned, Family, special_functions
from dsajax.signals.level_noise import detection_limit, likely_unit
from dsajax.signals.numbers import LEFT_OUT, positive_where

_OUTLIERS = 0.01  # of the values, whose logs have...
_OUTLIER_SD = 1.5  # ...this sd, as when a sample of wastewater is ten times too high
_LOGISTIC = 1.7  # times a normal deviate gives the logistic one of nearly the same chance
_LEAST = 1e-12
_LATELY = 14  # intervals. If many of them have no value, the values are samples, which nobody revises


class LevelFamily(NamedTuple):
    """Negative binomial, continued between the whole numbers, with a few outliers. It is censored below `limit`."""

    limit: Any

    def _censored(self, log_mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
        """The log odds that a value is above the limit, and their slope by the log mean."""
        limit = xp.maximum(self.limit, _LEAST)
        spread = xp.log1p(1 / limit + variance)
        slope = _LOGISTIC / xp.sqrt(spread)
        return slope * (log_mean - spread / 2 - xp.log(limit)), slope

    def _mixture(self, values: Any, log_mean: Any, variance: Any, xp: Any) -> tuple[Any, Any, Any]:
        """The log density as an ordinary value and as an outlier; and the log of the value over the mean."""
        is_censored = values < self.limit
        values = xp.maximum(xp.maximum(values, self.limit), _LEAST)
        miss = xp.log(values) - log_mean
        miss = xp.where(is_censored, xp.minimum(miss, 0), miss)
        below = -xp.logaddexp(0, self._censored(log_mean, variance, xp)[0])
        ordinary = xp.where(is_censored, below, COUNTS.log_density(values, log_mean, variance, xp))
        # As in the counts' density, the term -log(values!) is left out.
        height = special_functions(xp).gammaln(values + 1) - xp.log(xp.maximum(2.5 * _OUTLIER_SD * values, 1))
        outlying = math.log(_OUTLIERS) + xp.where(is_censored, 0, height) - (miss / _OUTLIER_SD) ** 2 / 2
        return ordinary, outlying, miss

    def log_density(self, values: Any, log_mean: Any, variance: Any, xp: Any) -> Any:
        return xp.logaddexp(*self._mixture(values, log_mean, variance, xp)[:2])

    def slope_and_curvature(self, values: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
        """Each part's, weighted by its chance, as in the EM algorithm."""
        expit = special_functions(xp).expit
        log_mean = xp.log(xp.maximum(mean, 1e-300))
        log_odds, steepness = self._censored(log_mean, variance, xp)
        slope, curvature = COUNTS.slope_and_curvature(values, mean, variance, xp)
        is_censored = values < self.limit
        slope = xp.where(is_censored, -steepness * expit(log_odds), slope)
        curvature = xp.where(is_censored, steepness**2 * expit(log_odds) * expit(-log_odds), curvature)
        ordinary, outlying, miss = self._mixture(values, log_mean, xp.maximum(variance, 1e-9), xp)
        chance = expit(outlying - ordinary)
        of_outlier = chance / _OUTLIER_SD**2
        return (1 - chance) * slope + of_outlier * miss, (1 - chance) * curvature + of_outlier * (miss != 0)

    def draw(self, mean: Any, variance: Any, random: Any, xp: Any) -> Any:
        """Gamma, without outliers."""
        relative = 1 / xp.maximum(mean, _LEAST) + variance
        return mean * random.gamma(1 / relative, relative, mean.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Levels(Binned):
    """Amounts in any unit between consecutive `edges`, which default to 0, 1, 2, ... Their noise is learnt from them.

    Args:
        values: Rates, shares or concentrations. NaN is unobserved, as on a day without a sample.
        edges: The times at which the intervals start and end.
        limit: The limit of detection. A value up to it says only that. By default a zero is below the smallest value.
        observed: False where nothing was measured.
        exposure: What each value is in proportion to, such as the hospitals that reported.
        flow: Of wastewater. Concentration times flow follows the infections.
        ceiling: What no value can pass, such as 1 for a share or 100 for a percentage.
    """

    limit: float | None = None
    _: KW_ONLY
    flow: np.ndarray = LEFT_OUT
    ceiling: float | None = None

    is_count = False

    if TYPE_CHECKING:

        def __init__(
            self,
            values: ArrayLike,
            edges: ArrayLike | None = None,
            limit: float | None = None,
            *,
            observed: ArrayLike | None = None,
            exposure: ArrayLike | None = None,
            flow: ArrayLike | None = None,
            ceiling: float | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flow is not None and self.exposure is not None:
            raise InputError("Give levels a flow or an exposure, but not both.")
        if self.flow is not None:
            vars(self)["flow"] = positive_where("flow", self.flow, self.observed)
        if self.limit is not None:
            vars(self)["limit"] = positive_number("The limit of detection", self.limit)
            if self.values.any() and self.values.max() <= self.limit:
                raise InputError(f"No level is above the limit of detection, {self.limit:g}. Check its unit.")
        if self.ceiling is not None:
            vars(self)["ceiling"] = positive_number("ceiling", self.ceiling)
        if self.ceiling is not None and self.values.max() > self.ceiling:
            raise InputError(f"A level of {self.values.max():g} is above the ceiling of {self.ceiling:g}. Check both.")

    @property
    def relative_exposure(self) -> np.ndarray | None:
        return super().relative_exposure if self.flow is None else self.usual_flow / self.flow

    @property
    def usual_flow(self) -> float:
        return float(np.median(self.flow[self.observed] if self.observed.any() else self.flow))

    @property
    def exposure_in_words(self) -> str | None:
        return super().exposure_in_words if self.flow is None else f"the median flow, {self.usual_flow:,.4g}"

    @property
    def may_come_late(self) -> bool:
        return self.flow is None and self.limit is None and bool(self.observed[-_LATELY:].mean() > 0.75)

    def in_words(self) -> str:
        return super().in_words() + ("" if self.limit is None else f" (detected above {self.limit:,.4g})")

    @cached_property
    def _limit(self) -> float:
        return detection_limit(self.values[self.observed]) if self.limit is None else self.limit * (1 + 1e-6)

    @cached_property
    def unit(self) -> float:
        seen = self.observed
        exposure = 1.0 if self.relative_exposure is None else self.relative_exposure[seen]
        times = (self.lower + self.upper)[seen] / 2
        return likely_unit(self.values[seen], exposure * np.diff(self.edges)[seen], times, self._limit)

    @property
    def in_units(self) -> np.ndarray:
        return _rounded(self.values / self.unit)

    @property
    def family(self) -> Family:
        return LevelFamily(_rounded(np.full(len(self.values), self._limit / self.unit)))


def _rounded(values: np.ndarray) -> np.ndarray:
    """To seven digits, so that a change of unit leaves not even a rounding error, and so the same draws."""
    return values.astype(np.float32).astype(float)
