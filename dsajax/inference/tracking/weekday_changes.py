"""Daily counts whose pattern over the week changes, as when weekend reports stop.

A window has one pattern: its latest. The counts from before a change enter as weekly totals, which have none.
"""

import numpy as np
from scipy.ndimage import median_filter

from dsajax.inference.tracking.series import Series

_SHORTEST_PATTERN = 14  # counts
_LEAST_COUNT = 10  # around smaller counts, chance hides the pattern
_FURTHEST = 2.0  # from the trend, on a log scale. A zero would otherwise outweigh everything else
# A change must remove this share of the squared departures, and beat chance by this many log-likelihood units.
_LEAST_EXPLAINED = 0.25
_LEAST_GAIN = 25
_LEAST_DIFFERENCE = 0.25  # between the two patterns: a root mean square on a log scale
_UNUSUAL_WEEK_VARIANCE = 0.05


def last_change(series: Series) -> int:
    """The index of the first count that has the latest pattern."""
    rates = series.counts / (series.upper - series.lower) / np.exp(series.log_reported)
    trend = median_filter(rates, 7, mode="nearest") if len(rates) else rates
    usable = np.flatnonzero((trend >= _LEAST_COUNT) & ~series.is_unusual)
    departures = np.clip(np.log((rates[usable] + 0.5) / trend[usable]), -_FURTHEST, _FURTHEST)
    days = np.eye(7)[series.weekdays[usable].argmax(1)]
    first = 0
    while split := _best_split(departures[first:], days[first:]):
        first += split
    return int(usable[first]) if first else 0


def _best_split(departures: np.ndarray, days: np.ndarray) -> int:
    """Where two patterns fit clearly better than one, or zero."""
    splits = np.arange(_SHORTEST_PATTERN, len(departures) - _SHORTEST_PATTERN + 1)
    if not len(splits):
        return 0
    sums = (days * departures[:, None]).cumsum(0)
    sizes = days.cumsum(0)

    def explained(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return (sums**2 / np.maximum(sizes, 1)).sum(-1)

    total = departures @ departures + 1e-9
    with_one = max(total - explained(sums[-1], sizes[-1]), 1e-12)
    before = splits - 1
    with_two = (
        total - explained(sums[before], sizes[before]) - explained(sums[-1] - sums[before], sizes[-1] - sizes[before])
    )
    split = int(splits[with_two.argmin()])
    left = max(with_two.min(), 1e-12) / with_one
    difference = np.sqrt(max(with_one - with_two.min(), 0) * (1 / split + 1 / (len(departures) - split)))
    is_clear = left < 1 - _LEAST_EXPLAINED and -len(departures) / 2 * np.log(left) > _LEAST_GAIN
    return split if is_clear and difference > _LEAST_DIFFERENCE else 0


def weekly_before(series: Series, change: int) -> Series:
    """The series with the counts before `change` summed over whole weeks. What fills no week is left out."""
    if not change:
        return series
    week = (series.lower[change] - series.upper[:change] + 1e-9) // 7
    firsts = np.flatnonzero(np.append(True, np.diff(week) != 0))

    def by_week(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[:change], firsts)

    lower = series.lower[firsts]
    upper = series.upper[np.append(firsts[1:], change) - 1]
    is_unusual = by_week(series.is_unusual.astype(int)) > 0
    weeks = Series(
        lower=lower,
        upper=upper,
        counts=by_week(series.counts / np.exp(series.log_reported)),
        log_reported=np.zeros(len(firsts)),
        weekdays=np.full((len(firsts), 7), 1 / 7),
        extra_variance=_UNUSUAL_WEEK_VARIANCE * is_unusual,
        is_unusual=is_unusual,
    )
    is_whole = np.isclose(by_week(series.upper - series.lower), 7) & np.isclose(upper - lower, 7)
    return Series(*(np.concatenate([old[is_whole], new[change:]]) for old, new in zip(weeks, series, strict=True)))


def earlier_pattern(series: Series, change: int) -> np.ndarray:
    """Seven factors that average one, from the counts before `change` as they stand."""
    shares = series.weekdays[:change]
    rates = series.counts[:change] @ shares / np.maximum((series.upper - series.lower)[:change] @ shares, 1e-9)
    return rates / rates.mean()
