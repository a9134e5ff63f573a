"""The places' counts over common periods, as each place's own fit says that they were reported."""

import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.data.streams import is_instant
from dsajax.likelihood.design import spans_between
from dsajax.models.reporting.chain import Counting
from dsajax.models.reporting.changes import changes_of
from dsajax.pooling.alignment import end_of
from dsajax.results.bands import observed_counts, reported_of, usual_interval
from dsajax.tracking.result import Track
from dsajax.tracking.series import WORTHLESS, corrections_of, may_have_weekdays, series_of
from dsajax.tracking.settings import Settings

_LEAST_EXPOSURE = 0.05  # a period of which less was seen counts as missing


class Panel(NamedTuple):
    """Each array is (places, periods). The last period ends where the data do."""

    counts: np.ndarray
    exposure: np.ndarray  # the share of a period's cases that its count holds; zero if it is missing
    share_variance: np.ndarray  # the variance of the log of that share
    period: float
    end: float | None  # in days since 1970, if there are dates

    def of(self, places: np.ndarray) -> "Panel":
        return self._replace(
            counts=self.counts[places], exposure=self.exposure[places], share_variance=self.share_variance[places]
        )


def _period(members: list[Track]) -> float:
    data = members[0].data
    interval = statistics.median_high(usual_interval(each.data) for each in members)
    if may_have_weekdays(interval, data) or (data.is_dated and interval <= 7):
        return 7
    return interval * max(round(members[0].trajectory.timeline.generation_time / interval), 1)


def _lasting_factors(member: Track, name: str, edges: np.ndarray) -> np.ndarray:
    """Of exposure and of changes in reporting, which no period evens out."""
    model = member.specification
    changes = {part: each for part, each in changes_of(model).items() if each.stream == name}
    counting = Counting(None, {**changes} or None).at(pd.DataFrame([member.estimates]))
    spans = spans_between(edges, member.data, name, member.trajectory.streams[name].is_stock)
    return np.ravel(counting.effect(spans, np).factor)


def _row(member: Track, name: str, period: float, periods: int) -> np.ndarray:
    """(3, periods): the arrays of `Panel`."""
    data = member.data
    trajectory = member.trajectory
    stream = trajectory.streams[name]
    counts = observed_counts(data, name)
    is_correction, published = corrections_of(data, name)
    shares, share_variance = reported_of(data, name, counts)
    values = np.array(published, float)
    factors = _lasting_factors(member, name, counts.edges)
    first = int(np.searchsorted(counts.edges, max(data.horizon - 4 * period, trajectory.timeline.start)))
    if first < len(values):  # further back, whole periods even out the weekdays
        latest = trajectory.curves(counts.edges[first:], member.specification, data, member.draws)
        factors[first:] = np.atleast_2d(latest.counted[name].factor)[0]
        expected = latest.expected(name) / stream.unit
        # The place's own fit stands in for the counts that anomalies spoilt.
        for each in trajectory.anomalies if name == next(iter(data.events)) else ():
            spoilt = np.flatnonzero((latest.edges[:-1] >= each.start) & (latest.edges[1:] <= each.end))
            values[first + spoilt] = expected[0, spoilt] * shares[first + spoilt]
            share_variance[first + spoilt] += np.log1p(expected[1:, spoilt]).var(0)
    seen = counts.observed & ~is_correction
    if usual_interval(data) >= period:  # within a period, a missing report is made up for by the next
        seen[seen] = series_of(data, name, Settings()).variance < WORTHLESS**2
    exposure = seen * shares * factors * np.diff(counts.edges) / period
    edges = data.horizon + period * np.arange(-periods, 1)
    totals, exposures, share_variances = (
        np.diff(np.interp(edges, counts.edges, np.append(0, each.cumsum())))
        for each in (seen * values, exposure, exposure * share_variance)
    )
    is_seen = exposures > _LEAST_EXPOSURE
    return np.stack([totals, exposures, share_variances / np.maximum(exposures, _LEAST_EXPOSURE)]).clip(0) * is_seen


def panel_of(members: list[Track]) -> Panel:
    """From the period of the first case. The members' data end together."""
    period = _period(members)
    periods = math.floor(max(each.data.horizon for each in members) / period + 1e-9)
    rows = np.stack([_row(each, next(iter(each.data.events)), period, periods) for each in members], 1)
    counts, exposure, share_variance = rows[..., rows[0].any(0).cumsum() > 0]
    data = members[0].data
    return Panel(counts, exposure, share_variance, period, end_of(data) if data.is_dated else None)


def further_panels(members: list[Track], panel: Panel) -> Iterator[Panel]:
    """One for each further signal, over the same periods. A place that lacks it has nothing but missing counts."""
    periods = panel.counts.shape[1]
    further = [[name for name, own in list(each.data.events.items())[1:] if not is_instant(own)] for each in members]
    for name in sorted(set().union(*further)):
        rows = [
            _row(each, name, panel.period, periods) if name in own else np.zeros((3, periods))
            for each, own in zip(members, further, strict=True)
        ]
        counts, exposure, share_variance = np.stack(rows, 1)
        yield Panel(counts, exposure, share_variance, panel.period, panel.end)


class Logs(NamedTuple):
    """(places, periods)."""

    values: np.ndarray
    variances: np.ndarray  # those that are known beforehand
    is_seen: np.ndarray


def logs_of(panel: Panel) -> Logs:
    is_seen = panel.exposure > 0
    values = np.log((panel.counts + 0.5) / np.where(is_seen, panel.exposure, 1))
    return Logs(values, 1 / (panel.counts + 0.5) + panel.share_variance, is_seen)
