"""Dated values, in one or several parts for each stream, as `Counts`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax._text import counted
from dsajax.data.streams import Counts
from dsajax.reading.axis import Dates
from dsajax.reading.bad_values import mended
from dsajax.reading.options import Log, Options
from dsajax.reading.schedule import on_schedule, weekly_reports
from dsajax.reading.sense import check_whole
from dsajax.reading.series import Column, calendar_of, spans


class Parts(NamedTuple):
    """The series that add up to one stream."""

    title: str  # in the file
    values: np.ndarray  # (parts, dates), NaN where blank or absent
    has_row: np.ndarray  # (dates,)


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
        values = np.stack([mended(each, dates, inside, parts.title, options, log) for each in parts.values])
        check_whole(values[:, inside], parts.title, log)
        columns.append(Column(name, parts.title, _added(values, dates.days, name, options, log), parts.has_row))
    return columns


def assembled(
    dates: Dates, rows: np.ndarray, streams: dict[str, Parts], date_name: str, options: Options, log: Log
) -> dict[str, Any]:
    """The dates ascend, and `rows` are the file's own numbers for them."""
    dates = on_schedule(dates, options, log)
    columns = _columns(dates, streams, options, log)
    if weekly := weekly_reports(dates, np.nansum([each.values for each in columns], 0), options, log):
        kept, edge = weekly
        options = replace(options, date_marks=edge)
        dates = dates.take(kept)
        rows = rows[kept]
        columns = [each._replace(values=each.values[kept], has_row=each.has_row[kept]) for each in columns]
    start, end = _window(dates, options)
    calendar = calendar_of(dates, date_name, options, log)
    inside = in_window(dates, options)
    if inside.any():
        dates.check_span(dates.days[inside], rows[inside], calendar.step, log)
    found = {each.stream: spans(calendar, each, (start, end), options, log) for each in columns}
    origin = min(each.edges[0] for each in found.values())
    if start < dates.days[0] and start < origin and np.isfinite(start):
        dates.check_span(np.array([start, start, origin]), np.array([rows[0]] * 3), calendar.step, Log())
        log.note(f"The file begins on {dates.text(dates.days[0])}, after the start; the time before is unobserved.")
        origin = start
    if np.isfinite(end) and end >= dates.days[-1] + max(calendar.step, 1) and options.missing != "zero":
        log.note(f"The file ends on {dates.text(dates.days[-1])}, before the end that was asked for.")
    counts = {
        name: Counts(np.nan_to_num(each.values), each.edges - origin, observed=~np.isnan(each.values))
        for name, each in found.items()
    }
    return {**counts, "origin": dates.origin(origin)}
