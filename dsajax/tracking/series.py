"""The counts as `track` sees them: each with the time that it covers, and any extra scatter of its own."""

from typing import NamedTuple

import jax
import numpy as np
import scipy

from dsajax.data.dataset import Data
from dsajax.data.observations import vintages_of, withdrawn_from
from dsajax.likelihood.design import spans_between
from dsajax.models.reporting.completeness import Completeness
from dsajax.models.reporting.part import Spans
from dsajax.models.reporting.weekday import LONGEST_WITH_WEEKDAYS
from dsajax.results.bands import observed_counts, reported_of, usual_interval
from dsajax.signals.kind import Family
from dsajax.tracking.settings import Settings

_WEEKS_COMPARED = 7
WORTHLESS = 100.0  # a departure that leaves a count no weight
_DEVIATIONS_PER_MEDIAN = 1.48


class Series(NamedTuple):
    """One stream's observed intervals, which are its rows."""

    spans: Spans
    lengths: np.ndarray  # for snapshots, the usual time between them
    counts: np.ndarray
    family: Family
    variance: np.ndarray  # that a row has of its own, over its squared mean
    is_unusual: np.ndarray
    is_first: np.ndarray  # a row that is not is added to the one before, and only their sum is fitted
    log_factor: np.ndarray  # of a reporting anomaly
    shared: np.ndarray  # the sd of an error in the log mean that the rows have in common, as when all come late

    @property
    def interval(self) -> float:
        return float(np.median(self.lengths))

    @property
    def rates(self) -> np.ndarray:
        return self.counts / self.lengths / _seen_shares(self.spans)

    def within(self, start: float, end: float) -> "Series":
        slack = 1e-9 * (end - start)
        kept = (self.spans.lower >= start - slack) & (self.spans.upper <= end + slack)
        kept &= (kept & self.is_first).cumsum() > 0  # a sum whose first rows are cut off would be too large
        return jax.tree.map(lambda each: each[kept], self)

    def excused(self, rows: np.ndarray) -> "Series":
        """With these rows no longer taken for unusual."""
        is_excused = rows & self.is_unusual
        return self._replace(variance=self.variance * ~is_excused, is_unusual=self.is_unusual & ~is_excused)

    @property
    def end(self) -> float:
        return float(self.spans.upper.max(initial=-np.inf))


def _seen_shares(spans: Spans) -> np.ndarray:
    return np.asarray(Completeness().factor(spans, np))


def with_last(series: Series, last: Series) -> Series:
    """With the rows of the last window as they were in the end."""
    return jax.tree.map(lambda whole, own: np.concatenate([whole[: len(whole) - len(own)], own]), series, last)


def may_have_weekdays(interval: float, data: Data) -> bool:
    """Counts without dates are taken for days if they come at intervals of one."""
    return 0.5 < interval < LONGEST_WITH_WEEKDAYS if data.is_dated else interval == 1


def corrections_of(data: Data, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Which counts were published as negative, and all the counts as they were published, in their unit."""
    values = observed_counts(data, name).in_units
    withdrawn = withdrawn_from(data).get(name, ())
    published = values + withdrawn if len(withdrawn) == len(values) else values
    return published < 0, published


def neighbours_among(is_daily: bool) -> int:
    """The counts by which one is judged. A holiday may spoil several days in a row."""
    return 7 if is_daily else 3


def series_of(data: Data, name: str, settings: Settings, start: float = 0.0, has_duration: bool = False) -> Series:
    """A negative count hides that interval's own cases, and does not say when the withdrawn ones were. So it is left
    out, and the counts before it stand as they were published."""
    counts = observed_counts(data, name)
    is_correction, published = corrections_of(data, name)
    seen = counts.observed & ~is_correction & (counts.edges[1:] > start)
    shares, share_variance = reported_of(data, name, counts)
    spans = spans_between(counts.edges, data, name, has_duration)._replace(
        reported=shares, share_variance=share_variance
    )
    spans, family = jax.tree.map(lambda each: each[seen], (spans, counts.family))
    is_stock = spans.weekdays is None
    lengths = np.full(seen.sum(), usual_interval(data)) if is_stock else spans.upper - spans.lower
    is_daily = not is_stock and seen.any() and may_have_weekdays(float(np.median(lengths)), data)
    day = spans.weekdays.argmax(1) if is_daily else np.zeros(seen.sum(), int)
    departures = _unusual_departures(published[seen], _seen_shares(spans) * lengths, day, is_daily, settings)
    return Series(
        spans=spans,
        lengths=lengths,
        counts=published[seen],
        family=family,
        variance=departures**2,
        is_unusual=departures != 0,
        is_first=np.ones(seen.sum(), bool),
        log_factor=np.zeros(seen.sum()),
        shared=np.sqrt(spans.share_variance / 2) * (name in vintages_of(data)),
    )


def _unusual_departures(
    counts: np.ndarray, exposure: np.ndarray, day: np.ndarray, is_daily: bool, settings: Settings
) -> np.ndarray:
    """How far each dip or spike is from its neighbours on a log scale, and zero for ordinary counts.

    One holiday or backlog would otherwise make the whole series seem noisy. A running median leaves steps
    and steep rises alone. The last count may be the start of a real change, so only a zero is unusual there.
    """
    if len(counts) < 3 or not counts.any():
        return np.zeros(len(counts))
    neighbours = neighbours_among(is_daily)
    log_counts = np.log(counts + 0.5)
    log_exposure = np.log(exposure)
    if is_daily:
        log_exposure = log_exposure + _weekday_effects(log_counts - log_exposure, day)
    log_rates = log_counts - log_exposure
    is_missing = (counts == 0) & (
        _rates_beside(log_rates, counts > 0) + log_exposure > np.log(settings.impossible_zero)
    )
    last_case = int(np.flatnonzero(counts)[-1])
    if len(counts) - 1 - last_case > neighbours:  # if reports had stopped, `silence` would have said so
        is_missing[last_case:] = False

    kept = log_rates[~is_missing]
    departures = kept - scipy.ndimage.median_filter(kept, neighbours, mode="nearest")
    # A second difference of independent errors has six times their variance.
    scatter = (_DEVIATIONS_PER_MEDIAN * np.median(np.abs(np.diff(kept, 2)))) ** 2 / 6 if len(kept) > 2 else np.inf
    by_chance = np.exp(np.maximum(departures, 0) - log_counts[~is_missing])  # Poisson, at the smaller of the two
    limit = np.maximum(settings.unusual_deviations * np.sqrt(2 * scatter + by_chance), settings.least_unusual)
    found = np.full(len(counts), WORTHLESS)
    found[~is_missing] = np.where(np.abs(departures) > limit, departures, 0)
    return found


def _weekday_effects(log_rates: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Rough ones, from the weeks around each count."""
    from_trend = log_rates - scipy.ndimage.median_filter(log_rates, 7, mode="nearest")
    effects = np.zeros(len(day))
    for each in np.unique(day):
        effects[day == each] = scipy.ndimage.median_filter(from_trend[day == each], _WEEKS_COMPARED, mode="mirror")
    return effects


def _rates_beside(log_rates: np.ndarray, has_cases: np.ndarray) -> np.ndarray:
    """For each interval, the lowest rate among the nearest three with cases, before it and after it."""
    with_cases = log_rates[has_cases]
    before = np.cumsum(has_cases)
    nearest = np.clip(before[:, None] + np.arange(-3, 3), 0, len(with_cases) - 1)
    return np.where(before > 0, with_cases[nearest].min(1), -np.inf)
