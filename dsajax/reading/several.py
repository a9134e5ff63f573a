"""A file for each stream: the options that each is read with, and their streams on one clock."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.notes import Reading
from dsajax.data.streams import Stream, last_time
from dsajax.reading.assembly import unobserved_until
from dsajax.reading.kinds import by_stream
from dsajax.reading.names import simplified
from dsajax.reading.options import BY_STREAM, Options
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned, Measured
from dsajax.signals.names import EVENTS, PREVALENCE, STREAMS
from dsajax.signals.times import Intervals

_BUILT_IN = (*STREAMS, PREVALENCE)


class Part(NamedTuple):
    """One stream, in the time of its own file."""

    stream: Stream
    origin: datetime.datetime | float | None
    horizon: float | None
    is_line_list: bool  # so that days without a row had no cases


def options_by_file(files: Collection[str], options: Options) -> dict[str, Options]:
    """A signal that has no file of its own is read from that of the infections."""
    if not files:
        raise InputError('Give a file for at least one stream, as in {"infections": "cases.csv"}.')
    if options.imported or options.as_of or options.reported or options.covariates or options.doses:
        raise InputError(
            "Imported cases, vintages and covariates need all the streams in one file, as do doses. Join the files "
            "into one table."
        )
    unnamed: dict[str, Any] = {name: [] for name in files if name not in (*_BUILT_IN, *options.all_signals)}
    options = replace(options, signals=options.signals | unnamed)
    options.check_snapshots()
    options = by_stream(options, {name: [] for name in files} | options.streams)
    homeless = [name for name in options.streams if name not in files]
    for name in homeless:
        if name in STREAMS or "infections" not in files:
            raise InputError(f"Each stream has a file of its own here, and the {name} have none. Give theirs too.")
    known = set(map(simplified, [*options.named, *options.all_signals]))
    for name in options.totals:
        if simplified(name) not in known:
            raise InputError(f"cumulative= has {name!r}, which is no signal and no column that was named. Name it too.")
    return {name: _only(options, name, homeless if name == "infections" else []) for name in files}


def _only(options: Options, stream: str, others: list[str]) -> Options:
    kept = [stream, *others]

    def own(signals: dict[str, list[str]]) -> dict[str, list[str]]:
        # The bare name of a file's signal need not be that of a column.
        return {name: [] if signals[name] == [stream] == [name] else signals[name] for name in signals if name in kept}

    left_out: dict[str, Any] = {name: None for name in _BUILT_IN if name not in kept}
    snapshots = [name for name in options.snapshots if name in kept]
    outcomes, signals = own(options.outcomes), own(options.signals)
    for name in BY_STREAM:
        left_out[name] = {own: each for own, each in getattr(options, name).items() if own in kept}
    found = replace(options, stream=stream, outcomes=outcomes, signals=signals, snapshots=snapshots, **left_out)
    found.totals = [name for name in options.totals if simplified(name) in map(simplified, found.named)]
    found.total_streams = (stream,) if stream in options.totals else ()
    return found


def joined(parts: dict[str, Part]) -> dict[str, Any]:
    """The streams, and their origin and horizon."""
    timed = {name: each for name, each in parts.items() if name != "periods"}
    found: dict[str, Any] = {name: each.stream for name, each in parts.items()}
    if not timed:
        return found
    if len({isinstance(each.origin, datetime.datetime) for each in timed.values()}) > 1:
        raise InputError("One file has dates and another has plain numbers, so they share no clock. Date both.")
    origins: dict[str, Any] = {name: each.origin or 0.0 for name, each in timed.items()}
    first = min(origins.values())
    late = {name: _days(origin - first) for name, origin in origins.items()}
    ends = {name: late[name] + (each.horizon or last_time(each.stream)) for name, each in timed.items()}
    horizon = max(ends.values())
    events = [name for name in EVENTS if name in timed]
    if len(events) == 2 and max(map(late.__getitem__, events)) > min(map(ends.__getitem__, events)):
        raise InputError("The files of infections and of recoveries cover different times. Check their dates.")
    for name, each in timed.items():
        # A list of people is complete for as long as the cases were followed. A signal says nothing of that.
        followed = min(late[own] for own in (name, *events)), max(ends[own] for own in (name, *events))
        found[name] = _moved(each, late[name], followed, horizon)
        if isinstance(found[name], Binned) and set(timed) - set(_BUILT_IN):
            found[name] = unobserved_until(found[name], horizon)
    has_origin = any(each.origin is not None for each in timed.values())
    return found | {"origin": first if has_origin else None, "horizon": horizon}


def joined_readings(readings: Sequence[Reading]) -> Reading:
    return Reading(
        source=" and ".join(each.source for each in readings),
        columns={key: columns for each in readings for key, columns in each.columns.items()},
        adjustments=tuple(f"{each.source}: {note}" for each in readings for note in each.adjustments),
        warnings=tuple(
            replace(notice, message=f"{each.source}: {notice.message}") for each in readings for notice in each.warnings
        ),
        dates_end=readings[0].dates_end,
    )


def _days(difference: datetime.timedelta | float) -> float:
    return difference / datetime.timedelta(1) if isinstance(difference, datetime.timedelta) else difference


def _moved(part: Part, late: float, followed: tuple[float, float], horizon: float) -> Stream:
    start, end = followed
    if not isinstance(part.stream, Measured):
        times = np.asarray(part.stream) + late
        gaps = [(lower, upper) for lower, upper in ((0, start), (end, horizon)) if lower < upper]
        return Intervals(times, times, unobserved=gaps) if gaps else times
    stream = part.stream.moved(late)
    if not part.is_line_list or not isinstance(stream, Counts):
        return stream
    edges = stream.edges
    width = edges[1] - edges[0]
    before = int((edges[0] - start) // width)
    after = int((end - edges[-1]) // width)
    return stream.extended(edges[0] + width * np.arange(-before, len(edges) + after), before, observed=True)
