"""The counts as `track` sees them: each with its share reported, its weekdays, and any extra scatter of its own."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from dsajax.data.completeness import share_variance
from dsajax.data.dataset import Data
from dsajax.inference.results.bands import completeness_of, observed_counts, usual_interval
from dsajax.likelihood.design import LONGEST_WITH_WEEKDAYS, week_phase, weekday_shares

# A count is unusual if it departs from its neighbours by this many deviations, and by this much on a log scale.
_UNUSUAL_DEVIATIONS = 4
_LEAST_UNUSUAL = 0.4
_NEIGHBOURS = {True: 7, False: 3}  # by whether counts are daily, when a holiday may spoil several in a row
_WEEKS_COMPARED = 7
# Zeros are missing reports if the counts on both sides of them imply at least this many cases.
_IMPOSSIBLE_ZERO = 25
_COUNTS_BESIDE = 3
_LONGEST_AWAITED = {True: 7, False: 2}  # more zeros than this at the end are taken at their word
_WORTHLESS = 100.0  # a departure that leaves a count no weight
_DEVIATIONS_PER_MEDIAN = 1.48


class Series(NamedTuple):
    """Only the observed intervals."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    log_reported: np.ndarray
    weekdays: np.ndarray  # (counts, 7)
    extra_variance: np.ndarray  # of the log of the expected count
    is_unusual: np.ndarray

    def within(self, start: float, end: float) -> "Series":
        slack = 1e-9 * (end - start)
        kept = (self.lower >= start - slack) & (self.upper <= end + slack)
        return Series(*(each[kept] for each in self))


def may_have_weekdays(data: Data) -> bool:
    """Counts without dates are taken for days if they come at intervals of one."""
    interval = usual_interval(data)
    return 0.5 < interval < LONGEST_WITH_WEEKDAYS if data.is_dated else interval == 1


def series_of(data: Data) -> Series:
    counts = observed_counts(data, "infections")
    seen = counts.observed
    shares = completeness_of(data, "infections", counts)[seen]
    weekdays = weekday_shares(counts.edges, week_phase(data))[seen]
    is_daily = may_have_weekdays(data)
    day = weekdays.argmax(1) if is_daily else np.zeros(seen.sum(), int)
    departures = _unusual_departures(counts.values[seen], shares * np.diff(counts.edges)[seen], day, is_daily)
    return Series(
        lower=counts.edges[:-1][seen],
        upper=counts.edges[1:][seen],
        counts=counts.values[seen],
        log_reported=np.log(shares),
        weekdays=weekdays,
        extra_variance=share_variance(shares) + departures**2,
        is_unusual=departures != 0,
    )


def _unusual_departures(counts: np.ndarray, exposure: np.ndarray, day: np.ndarray, is_daily: bool) -> np.ndarray:
    """How far each dip or spike is from its neighbours on a log scale, and zero for ordinary counts.

    One holiday or backlog would otherwise make the whole series seem noisy. A running median leaves steps
    and steep rises alone. The last count may be the start of a real change, so only a zero is unusual there.
    """
    if len(counts) < 3:
        return np.zeros(len(counts))
    log_counts = np.log(counts + 0.5)
    log_exposure = np.log(exposure)
    if is_daily:
        log_exposure = log_exposure + _weekday_effects(log_counts - log_exposure, day)
    log_rates = log_counts - log_exposure
    is_missing = (counts == 0) & (_rates_beside(log_rates, counts > 0) + log_exposure > np.log(_IMPOSSIBLE_ZERO))
    last_case = int(np.flatnonzero(counts)[-1])
    if len(counts) - 1 - last_case > _LONGEST_AWAITED[is_daily]:
        is_missing[last_case:] = False

    kept = log_rates[~is_missing]
    departures = kept - median_filter(kept, _NEIGHBOURS[is_daily], mode="nearest")
    # A second difference of independent errors has six times their variance.
    scatter = (_DEVIATIONS_PER_MEDIAN * np.median(np.abs(np.diff(kept, 2)))) ** 2 / 6 if len(kept) > 2 else np.inf
    by_chance = np.exp(np.maximum(departures, 0) - log_counts[~is_missing])  # Poisson, at the smaller of the two
    limit = np.maximum(_UNUSUAL_DEVIATIONS * np.sqrt(2 * scatter + by_chance), _LEAST_UNUSUAL)
    found = np.full(len(counts), _WORTHLESS)
    found[~is_missing] = np.where(np.abs(departures) > limit, departures, 0)
    return found


def _weekday_effects(log_rates: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Rough ones, from the weeks around each count."""
    from_trend = log_rates - median_filter(log_rates, _NEIGHBOURS[True], mode="nearest")
    effects = np.zeros(len(day))
    for each in np.unique(day):
        effects[day == each] = median_filter(from_trend[day == each], _WEEKS_COMPARED, mode="mirror")
    return effects


def _rates_beside(log_rates: np.ndarray, has_cases: np.ndarray) -> np.ndarray:
    """For each interval, the lowest rate among the nearest few with cases, before it and after it."""
    with_cases = log_rates[has_cases]
    before = np.cumsum(has_cases)
    nearest = np.clip(before[:, None] + np.arange(-_COUNTS_BESIDE, _COUNTS_BESIDE), 0, len(with_cases) - 1)
    return np.where(before > 0, with_cases[nearest].min(1), -np.inf)
