"""Dated values, in one or several parts for each stream, as streams."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError, unknown
from dsajax.common.text import counted
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.bad_values import mended
from dsajax.reading.kinds import as_stream, check_not_negative, is_companion, kind_of
from dsajax.reading.names import simplified
from dsajax.reading.options import Log, Options
from dsajax.reading.schedule import on_schedule, weekly_reports, without_overlap
from dsajax.reading.sense import check_whole
from dsajax.reading.series import Column, Spans, calendar_of, spans
from dsajax.signals.kind import Binned
from dsajax.signals.snapshots import Snapshots

_LENGTHS = {"number": 0.0, "day": 1.0, "week": 7.0, "month": 30.0}


class Parts(NamedTuple):
    """The series that add up to one stream."""

    title: str  # in the file
    values: np.ndarray  # (parts, dates), NaN where blank or absent
    has_row: np.ndarray  # (dates,)
    series: int = 1  # of rows, as of places, that are added


def in_window(dates: Dates, options: Options) -> np.ndarray:
    start, end = _window(dates, options)
    return (dates.days >= start) & (dates.days <= end)


def _window(dates: Dates, options: Options) -> tuple[float, float]:
    start, end = dates.window(options)
    return start, end + 0.9999 * (dates.unit == "day")  # counts by the hour run to the end of the last day


def _added(parts: np.ndarray, days: np.ndarray, name: str, options: Options, log: Log) -> np.ndarray:
    blank = np.isnan(parts)
    partly = blank.any(0) & ~blank.all(0)
    if partly.any() and options.cumulative:
        parts = np.array(
            [
                np.interp(days, days[~gap], row[~gap], left=0)
                for row, gap in zip(parts, blank, strict=True)
                if not gap.all()
            ]
        )
        log.note(
            f"On {counted(partly.sum(), 'date')}, only some of the added {name} were reported; the "
            "others were interpolated."
        )
    elif partly.any():
        if options.missing == "unobserved":
            return parts.sum(0)
        log.note(
            f"On {counted(partly.sum(), 'date')}, some of the added {name} were blank or absent, and count as zero."
        )
    return np.where(blank.all(0), np.nan, np.nansum(parts, 0))


def _columns(dates: Dates, streams: dict[str, Parts], options: Options, log: Log) -> list[Column]:
    inside = in_window(dates, options)
    columns = []
    for name, parts in streams.items():
        own = for_stream(name, options)
        values = np.stack([mended(each, dates, inside, parts.title, own, log) for each in parts.values])
        kind = "levels" if is_companion(name) else kind_of(name, parts.title, values[:, inside], options)
        if kind == "counts":
            check_whole(values[:, inside], parts.title, log)
        elif kind != "positives" and not is_companion(name) and parts.series > 1 and options.repeated != "sum":
            raise InputError(
                f"'{parts.title}' holds levels, such as rates, and those of several rows cannot be added. Choose one "
                f"series with {option('where')}, or for replicates give {option('repeated', 'mean')}."
            )
        if kind != "counts" and not own.cumulative:
            check_not_negative(np.where(inside, np.fmin.reduce(values), 0), parts.title, dates)
        columns.append(Column(name, parts.title, _added(values, dates.days, name, own, log), parts.has_row, kind))
    return columns


def for_stream(name: str, options: Options) -> Options:
    """With `cumulative` as it holds for this one. Snapshots are never running totals."""
    totals = set(map(simplified, options.totals))
    columns = set(map(simplified, options.streams.get(name, [])))
    if columns & totals and (options.is_instant(name) or not columns <= totals):
        raise InputError(f"The {name} cannot be made of running totals in this way. Check the columns of cumulative=.")
    if is_companion(name) and name.endswith(".tested"):
        return for_stream(name.removesuffix(".tested"), options)
    if options.is_instant(name) or is_companion(name):
        return replace(options, cumulative=False)
    return replace(options, cumulative=True) if columns & totals or name in options.total_streams else options


class _Instants(NamedTuple):
    days: np.ndarray
    values: np.ndarray
    length: float  # of time that a date names. Its value is taken in the middle of that


def _instants(dates: Dates, rows: np.ndarray, column: Column, options: Options, log: Log) -> _Instants:
    kept = in_window(dates, options) & ~np.isnan(column.values)
    if not kept.any():
        raise InputError(f"'{column.title}' has no value in that window. Check the column, and the window.")
    if (negative := kept & (column.values < 0)).any():
        raise InputError(
            f"'{column.title}' is negative on {dates.text(dates.days[negative][0])}, so it is no number of people. "
            f"Correct it, or give {option('blanks', f'{column.values[negative][0]:g}')}."
        )
    length = 0.0 if (dates.days % 1).any() else _LENGTHS[dates.unit]
    if length:
        log.note(f"Each value of '{column.title}' is the number of people in the middle of its {dates.unit}.")
    days = dates.days[kept]
    dates.check_span(days, rows[kept], np.diff(days).min(initial=np.ptp(days) + 1), log)
    return _Instants(days, column.values[kept], length)


def _within_own_span(streams: dict[str, Parts], dates: Dates, options: Options, log: Log) -> dict[str, Parts]:
    """A row before a stream's first value or after its last is no row of it, if another stream has a value there."""
    is_known = {name: ~np.isnan(parts.values).all(0) for name, parts in streams.items()}
    is_empty = ~np.any(list(is_known.values()), 0)
    trimmed = {}
    for name, known in is_known.items():
        is_within = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
        trimmed[name] = streams[name]._replace(has_row=streams[name].has_row & (is_within | is_empty))
        is_beyond = ~is_within & ~is_empty & in_window(dates, options)
        if is_beyond.any() and known.any() and not is_companion(name) and options.missing != "zero":
            first, last = (dates.text(day) for day in dates.days[known][[0, -1]])
            log.note(f"The {name} have values from {first} to {last}, and are unobserved outside that.")
    return trimmed


def unobserved_until(counts: Binned, horizon: float) -> Binned:
    """With as many unobserved intervals after its own as fit."""
    width = np.diff(counts.edges).min()
    later = counts.edges[-1] + width * np.arange(1, (horizon - counts.edges[-1]) / width + 1e-6)
    return counts.extended(np.append(counts.edges, later), 0)


def assembled(
    dates: Dates, rows: np.ndarray, streams: dict[str, Parts], date_name: str, options: Options, log: Log
) -> dict[str, Any]:
    """The dates ascend, and `rows` are the file's own numbers for them."""
    for name in options.totals:
        if simplified(name) not in map(simplified, [*options.named, options.doses or ""]):
            raise unknown("column in cumulative=", name, options.named)
    if options.all_signals:
        streams = _within_own_span(streams, dates, options, log)
    states = {name: parts for name, parts in streams.items() if options.is_instant(name)}
    events = {name: parts for name, parts in streams.items() if name not in states}
    with_companions, columns = _counts(dates, rows, events, date_name, options, log) if events else ({}, [])
    found = {name: each for name, each in with_companions.items() if not is_companion(name)}
    instants = {
        each.stream: _instants(dates, rows, each, options, log) for each in _columns(dates, states, options, log)
    }
    extents = [(each.edges[0], each.edges[-1]) for each in found.values()]
    extents += [(each.days[0], each.days[-1] + each.length) for each in instants.values()]
    origin = min(first for first, _ in extents)
    end = max(last for _, last in extents)
    start = _window(dates, options)[0]
    if start < dates.days[0] and start < origin and np.isfinite(start):
        step = min((np.diff(each.edges).min() for each in found.values()), default=1.0)
        dates.check_span(np.array([start, start, origin]), np.array([rows[0]] * 3), step, Log())
        log.note(f"The file begins on {dates.text(dates.days[0])}, after the start; the time before is unobserved.")
        origin = start
    made: dict[str, Any] = {
        each.stream: as_stream(each.stream, each.kind, each.title, with_companions, origin, dates, options, log)
        for each in columns
        if each.stream in found
    }
    if options.all_signals:
        made = {name: unobserved_until(each, end - origin) for name, each in made.items()}
    withdrawn = {
        name: np.pad(each.withdrawn, (0, len(made[name].values) - len(each.withdrawn)))
        for name, each in found.items()
        if each.withdrawn is not None and made[name].is_count
    }
    for name, each in instants.items():
        made[name] = Snapshots(each.values, each.days + each.length / 2 - origin)
    if instants:
        made["horizon"] = end - origin or None
    return {**made, "_withdrawn": withdrawn, "origin": dates.origin(origin)}


def _counts(
    dates: Dates, rows: np.ndarray, streams: dict[str, Parts], date_name: str, options: Options, log: Log
) -> tuple[dict[str, Spans], list[Column]]:
    if all(for_stream(name, options).cumulative for name in streams):
        options = replace(options, cumulative=True)
    if (options.flow or options.detection_limit) and dates.unit == "day" and len(streams) <= 2:
        options = replace(options, interval=options.interval or 1)  # a sample is of its own day
    dates = on_schedule(dates, options, log)
    columns = _columns(dates, streams, options, log)
    if options.has_rolling_sums:
        thinned: tuple[np.ndarray, str] | None = (without_overlap(dates, options, log), options.date_marks or "end")
        options = replace(options, interval=options.rolling, rolling=1, cumulative=False)
    else:
        is_counted = any(each.kind == "counts" for each in columns)
        thinned = (
            weekly_reports(dates, np.nansum([each.values for each in columns], 0), options, log) if is_counted else None
        )
    if thinned:
        kept, edge = thinned
        options = replace(options, date_marks=edge)
        dates = dates.take(kept)
        rows = rows[kept]
        columns = [each._replace(values=each.values[kept], has_row=each.has_row[kept]) for each in columns]
    start, end = _window(dates, options)
    calendar = calendar_of(dates, date_name, options, log)
    log.dates_end = calendar.ends and calendar.step > 1
    inside = in_window(dates, options)
    if inside.any():
        dates.check_span(dates.days[inside], rows[inside], calendar.step, log)
    found = {
        each.stream: spans(
            calendar, each, (start, end), for_stream(each.stream, options), Log() if is_companion(each.stream) else log
        )
        for each in columns
    }
    if np.isfinite(end) and end >= dates.days[-1] + max(calendar.step, 1) and options.missing != "zero":
        log.note(f"The file ends on {dates.text(dates.days[-1])}, before the end that was asked for.")
    return found, columns
