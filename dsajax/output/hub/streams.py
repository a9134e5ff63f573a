"""Which of a place's streams each target is for, and what takes it to the target's unit."""

from typing import NamedTuple

from dsajax.common.errors import InputError, choice
from dsajax.data.dataset import Data
from dsajax.data.streams import is_instant
from dsajax.output.hub.config import Task
from dsajax.output.hub.weeks import interval_of
from dsajax.reading.names import words
from dsajax.results.bands import observed_counts

NEEDS_POPULATION = "Give each place's as populations= (--populations FILE)."
_DISEASES = {"flu": "flu", "influenza": "flu", "covid": "covid", "rsv": "rsv", "ili": "ili", "ari": "ari"}


class Source(NamedTuple):
    stream: str
    factor: float
    is_share: bool


class Unserved(InputError):
    """These data have nothing for a target."""


def source_of(task: Task, data: Data, asked: str | None, population: float | None) -> Source:
    streams = [name for name in data.events if name != "recoveries" and not is_instant(data.streams[name])]
    if not data.is_dated or not streams:
        raise InputError("A hub forecast is by calendar week, so it needs counts of events with dates.")
    if asked is not None and asked not in data.events:
        raise Unserved(f"Unknown stream {asked!r}. Choose from: {', '.join(streams)}.")
    named = [name for name in streams if task.target in (name, *data.reading.columns.get(name, ()))]
    streams = [name for name in streams if name == asked or not _is_of_another_disease(task, data, name)]
    if not streams:
        raise Unserved(f"These data are named for another disease than {task.target!r} is. If not, name its stream.")
    suitable = [name for name in streams if _factor(task, data, name, None)]
    if task.measure in ("share", "percent", "rate") and len(suitable) > 1 and not (asked or named):
        raise InputError(f"Say which stream {task.target!r} is for, as in {{{task.target!r}: {suitable[0]!r}}}.")
    stream = asked or next(iter(named + suitable + streams))
    choice("stream", stream, streams)
    if interval_of(data, stream) > 7:
        raise InputError("A hub forecast is of weeks, and these counts cover longer intervals. Use forecast instead.")
    factor = _factor(task, data, stream, population)
    is_count = observed_counts(data, stream).is_count
    if is_count and population is None and (task.kind == "change" or task.measure == "rate"):
        raise Unserved(f"{task.target!r} is in rates for a population. {NEEDS_POPULATION}")
    if factor is None:
        held = "counts" if is_count else "levels in another unit"
        raise Unserved(f"{task.target!r} is a {task.measure}, and the {stream} are {held}. Add a series of that kind.")
    is_bounded = getattr(data.streams[stream], "ceiling", None) in (1, 100)
    return Source(stream, factor, is_bounded or task.measure in ("share", "percent"))


def _is_of_another_disease(task: Task, data: Data, stream: str) -> bool:
    titles = (task.target, " ".join([stream, *data.reading.columns.get(stream, ())]))
    wanted, held = ({_DISEASES[each] for each in words(title) if each in _DISEASES} for title in titles)
    return bool(wanted and held and wanted.isdisjoint(held))


def _factor(task: Task, data: Data, stream: str, population: float | None) -> float | None:
    counts = observed_counts(data, stream)
    ceiling = getattr(counts, "ceiling", None)
    if task.measure is None or (task.measure == "count" and counts.is_count):
        return 1.0
    if counts.is_count:
        return task.people_in_rate / population if task.measure == "rate" and population else None
    if task.measure in ("count", "rate"):
        return 1.0 if task.measure == "rate" and ceiling not in (1, 100) else None
    whole = 1.0 if task.measure == "share" else 100.0
    if ceiling in (1, 100):
        return whole / ceiling
    return 1.0 if counts.values.max() <= whole else None
