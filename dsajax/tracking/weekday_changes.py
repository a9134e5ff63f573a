"""Daily counts whose pattern over the week changes, as when weekend reports stop.

A window has one pattern: its latest. The counts from before a change enter as weekly totals, which have none.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.signals.counts import counts_people
from dsajax.tracking.counting import Unknowns
from dsajax.tracking.series import WORTHLESS, Series
from dsajax.tracking.settings import Settings

_SHORTEST_PATTERN = 14  # counts
_FURTHEST = 2.0  # from the trend, on a log scale. A zero would otherwise outweigh everything else
_LEAST_SCATTER = 0.1  # likewise. Among very smooth counts, a trifling change would otherwise be clear


class Pattern(NamedTuple):
    """Over the week, in the counts up to `end` as they stand."""

    end: float
    relative_to_monday: np.ndarray


def with_one_pattern(series: Series, unknowns: Unknowns, settings: Settings) -> tuple[Series, Pattern | None]:
    """The series with its counts before the last change summed over weeks, and the pattern that those had."""
    change = _last_change(series, settings) if unknowns.weekday_sds and counts_people(series.family) else 0
    if not change:
        return series, None
    spans = series.spans
    assert spans.weekdays is not None
    is_earlier = np.arange(len(series.counts)) < change
    week = (spans.lower[change] - spans.upper + 1e-9) // 7
    is_first = series.is_first & (~is_earlier | (np.diff(week, prepend=np.inf) != 0))
    total = is_first.cumsum() - 1
    is_whole = np.isclose(np.bincount(total, series.lengths), 7)[total]
    weekly = series._replace(
        spans=spans._replace(weekdays=np.where(is_earlier[:, None], 1 / 7, spans.weekdays)),
        variance=np.where(is_earlier & ~is_whole, WORTHLESS**2, series.variance),
        is_first=is_first,
    )
    days = spans.weekdays[:change]
    rates = (series.counts[:change] @ days + 1e-9) / (series.lengths[:change] @ days + 1e-9)
    return weekly, Pattern(float(spans.lower[change]), rates[1:] / rates[0])


def _last_change(series: Series, settings: Settings) -> int:
    """The index of the first count that has the latest pattern."""
    assert series.spans.weekdays is not None
    rates = series.rates
    trend = scipy.ndimage.median_filter(rates, 7, mode="nearest") if len(rates) else rates
    is_alone = series.is_first & np.append(series.is_first[1:], True)[: len(rates)]
    usable = np.flatnonzero((trend > 0) & ~series.is_unusual & is_alone)
    departures = np.clip(np.log((rates + 0.5) / (trend + 0.5))[usable], -_FURTHEST, _FURTHEST)
    days = np.eye(7)[series.spans.weekdays[usable].argmax(1)]
    first = 0
    while split := _best_split(departures[first:], days[first:], settings):
        first += split
    return int(usable[first]) if first else 0


def _best_split(departures: np.ndarray, days: np.ndarray, settings: Settings) -> int:
    """Where two patterns fit clearly better than one, or zero."""
    splits = np.arange(_SHORTEST_PATTERN, len(departures) - _SHORTEST_PATTERN + 1)
    if not len(splits):
        return 0
    sums = (days * departures[:, None]).cumsum(0)
    sizes = days.cumsum(0)

    def explained(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return (sums**2 / np.maximum(sizes, 1)).sum(-1)

    total = departures @ departures + len(departures) * _LEAST_SCATTER**2
    before = splits - 1
    with_one = total - explained(sums[-1], sizes[-1])
    with_two = total - explained(sums[before], sizes[before])
    with_two -= explained(sums[-1] - sums[before], sizes[-1] - sizes[before])
    gain = len(departures) / 2 * np.log(with_one / with_two.min())
    return int(splits[with_two.argmin()]) if gain > settings.pattern_change else 0
