"""Zeros that say nothing of transmission: those before the first case, and those after reports have stopped."""

import dataclasses

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.observations import as_fields
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.signals.kind import Binned
from dsajax.tracking.series import may_have_weekdays, neighbours_among
from dsajax.tracking.settings import Settings

_FEWEST_KEPT = 5  # counts, even if the first of them are zeros
_LOOK_BACK = 4  # times the length of a silence, within which one as long shows that reports come in batches
_STRAY = 0.02  # of the earlier counts. So few cases may still come in after reports have stopped
_MOST_PERIODS = 8  # for which they may do so
_OUTCOME_PERIODS = 4  # for which cases that go on let us expect their outcomes


def series_start(datasets: list[Data]) -> float:
    """The start of the first count that has a case, so that it does not matter how many zeros a file has before it."""
    first = next(iter(datasets[0].events))
    return min((_first_case(each, first) for each in datasets if each.cases(first)), default=0.0)


def _first_case(data: Data, name: str) -> float:
    counts = observed_counts(data, name)
    starts = counts.edges[:-1][counts.observed]
    has_cases = counts.values[counts.observed] > 0
    # Imported cases that infect nobody do show that transmission is low.
    if data.imported is not None or len(starts) <= _FEWEST_KEPT or has_cases.argmax() == 0:
        return 0.0
    return float(min(starts[has_cases.argmax()], starts[-_FEWEST_KEPT]))


def reports_stop(data: Data, name: str, generation_time: float, settings: Settings) -> float | None:
    """The time from which there is next to nothing, if the counts before were too large to have ended so abruptly."""
    counts = data.events[name]
    if not isinstance(counts, Binned) or not counts.values.any() or counts.is_per_person:
        return None
    values = counts.in_units[counts.observed]
    ends = counts.edges[1:][counts.observed]
    is_daily = may_have_weekdays(usual_interval(data), data)
    block = 7 if is_daily else 1
    last = _last_report(values, block)
    with_cases = np.flatnonzero(values[: last + 1])
    zeros = len(values) - 1 - last
    if zeros <= neighbours_among(is_daily) or ends[-1] - ends[last] <= generation_time:
        return None
    if ends[last + 1] - ends[last] > _MOST_PERIODS * block * usual_interval(
        data
    ):  # as over a summer without surveillance
        return None
    earlier_runs = np.diff(with_cases[with_cases >= last - _LOOK_BACK * zeros]) - 1
    if zeros <= earlier_runs.max(initial=0):
        return None
    reported = values[: last + 1]
    latest = reported[-block:].sum()
    before = reported[-2 * block : -block].sum()
    periods = 1 if name == next(iter(data.events)) else min(max(zeros // block, 1), _OUTCOME_PERIODS)
    expected = latest * (latest / max(before, latest)) ** np.arange(1, periods + 1)
    return float(ends[last]) if expected.sum() >= settings.impossible_zero else None


def _last_report(values: np.ndarray, block: int) -> int:
    """The index of the last count with cases, not counting a few stray ones that follow large counts."""
    with_cases = np.flatnonzero(values)
    for at in with_cases[with_cases >= max(with_cases[-1] - _MOST_PERIODS * block, 2 * block - 1)]:
        level = values[at + 1 - 2 * block : at + 1].reshape(2, block).mean(1).min()
        later = values[at + 1 :]
        if later.max(initial=0) <= _STRAY * level or later.sum() == 1 < _STRAY * 2 * block * level:
            return int(at)
    return int(with_cases[-1])


def unobserved_from(data: Data, stops: dict[str, float]) -> Data:
    if not stops:
        return data
    streams = {}
    for name, time in stops.items():
        counts = data.events[name]
        assert isinstance(counts, Binned)
        streams[name] = dataclasses.replace(counts, observed=counts.observed & (counts.edges[:-1] < time))
    return dataclasses.replace(data, **as_fields(data.events | streams, data.outcomes))
