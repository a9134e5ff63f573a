"""Dated values as counts over intervals: what each date covers, and what absent ones mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import counted
from dsajax.reading import names
from dsajax.reading.accumulation import check_not_rolling, check_not_totals
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.corrections import without_negatives
from dsajax.reading.limits import MOST_INTERVALS
from dsajax.reading.options import Log, Options
from dsajax.reading.row_periods import are_week_ends
from dsajax.reading.schedule import weekly_stretches
from dsajax.reading.sense import check_counts, check_rising
from dsajax.reading.spellings import days_in_month

_USUAL_LARGEST = 3000  # levels are tested for running totals as counts of this size would be
_QUIET = 5  # between counts this small, an absent date may well have had none
_WEEKLY = "day without a report, in weeks that have one"
_EFFECT = {"zero": "read as zero", "unobserved": "left unobserved", "carry": "carried into the next report"}


class Spans(NamedTuple):
    """Adjoining intervals in the file's own time, each with the date that names it."""

    edges: np.ndarray
    labels: np.ndarray
    values: np.ndarray  # NaN where unobserved
    withdrawn: np.ndarray | None = None  # from each, by negative corrections that nobody said what to do with


class Column(NamedTuple):
    """One stream's values, which go with the calendar's dates."""

    stream: str
    title: str  # in the file
    values: np.ndarray  # NaN where blank
    has_row: np.ndarray
    kind: str = "counts"


class Calendar(NamedTuple):
    """The regular reporting intervals that a file's dates fall on."""

    dates: Dates
    step: float
    monthly: bool
    ends: bool  # whether a date is the last day of its interval

    @property
    def day(self) -> float:
        """How much time a date itself names."""
        return 1.0 if self.step >= 1 and self.step % 1 == 0 else 0.0

    def slots(self, anchor: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """The labels from `low` to `high`, and the edges around them."""
        if self.dates.lengths is not None:
            return self._own_slots(self.dates.lengths, low, high)
        if self.monthly:
            months = np.arange(
                *(
                    np.datetime64(int(each), "D").astype("datetime64[M]") + np.timedelta64(shift, "M")
                    for each, shift in ((low, 0), (high, 2))
                )
            )
            edges = months.astype("datetime64[D]").astype(float)
            return (edges[1:] - 1 if self.ends else edges[:-1]), edges
        first = np.ceil((low - anchor) / self.step - 1e-6)
        last = np.floor((high - anchor) / self.step + 1e-6)
        if last - first > 2 * MOST_INTERVALS:
            raise InputError(
                f"The window has {last - first:,.0f} intervals. Check {option('start')} and {option('end')}."
            )
        edges = anchor + self.step * np.arange(first, last + 2)
        return edges[:-1], edges + (self.day - self.step) * self.ends

    def _own_slots(self, lengths: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows' own periods, and one more for each gap between them."""
        days = self.dates.days
        firsts = days + 1 - lengths if self.ends else days
        edges = np.union1d(firsts, firsts + lengths)
        labels = edges[1:] - 1 if self.ends else edges[:-1]
        first, last = np.searchsorted(labels, low), np.searchsorted(labels, high, "right")
        return labels[first:last], edges[first : last + 1]


def calendar_of(dates: Dates, date_name: str, options: Options, log: Log) -> Calendar:
    """For ascending, distinct dates."""
    days = dates.days
    gaps = np.diff(dates.days)
    monthly = dates.unit == "month"
    ends = options.date_marks == "end"
    if dates.lengths is not None:
        return Calendar(dates, float(np.median(dates.lengths)), False, ends)
    if dates.unit == "day" and len(days) > 2 and gaps.min() >= 28 and not options.interval:
        for shift in (0, 1):
            starts = (days + shift).astype(int).astype("datetime64[D]")
            if (starts == starts.astype("datetime64[M]")).all():
                monthly = True
                ends = bool(shift)
        # Some day in the middle of each month names that month.
        months = days.astype(int).astype("datetime64[D]").astype("datetime64[M]")
        if not monthly and not options.cumulative and not np.ptp(days - months.astype("datetime64[D]").astype(float)):
            monthly = True
            dates = dates._replace(days=months.astype("datetime64[D]").astype(float), unit="month")
    if monthly:
        log.note("Counts are by calendar month.")
        return Calendar(dates, float(days_in_month(days[0])), True, ends and dates.unit == "day")
    if dates.unit == "week":
        return Calendar(dates, 7.0, False, False)
    step = options.interval or _common_step(gaps)
    if not np.allclose(gaps / step, (gaps / step).round(), atol=1e-3):
        at = int(np.abs(gaps / step - (gaps / step).round()).argmax())
        raise InputError(
            f"{dates.text(days[at + 1])} is not a whole number of intervals of {step:g} after the date before. "
            f"Check {option('interval')}."
        )
    if options.date_marks is None:
        ends = bool(options.cumulative) or options.missing == "carry" and step == 1 or names.names_an_end(date_name)
    if options.date_marks is None and not ends and dates.unit == "day" and step > 1 and are_week_ends(days, date_name):
        log.note(f"The dates are Saturdays, so each ends its week. If not, give {option('date_marks', 'start')}.")
        return Calendar(dates, step, False, True)
    if step != 1:
        other = option("date_marks", "start" if ends else "end")
        remedy = f" If not, give {other}." if options.date_marks is None else ""
        log.note(f"Each date {'ends' if ends else 'starts'} its interval.{remedy}")
    return Calendar(dates, step, False, ends)


def _common_step(gaps: np.ndarray) -> float:
    if not len(gaps):
        return 1.0
    for parts in (1, 24, 1440, 1000):
        if np.allclose(gaps * parts, (gaps * parts).round(), rtol=0, atol=1e-5) and gaps.min() * parts > 0.5:
            return float(np.gcd.reduce((gaps * parts).round().astype(np.int64))) / parts
    return float(gaps.min() if np.ptp(gaps) > 1e-3 * gaps.min() else gaps.mean())


def _policies(values: np.ndarray, absent: np.ndarray, may_carry: bool) -> tuple[np.ndarray, str]:
    """When the user has not said: the absent dates that lie between small counts, and what the others mean."""
    present = np.flatnonzero(~absent & ~np.isnan(values))
    gaps = np.flatnonzero(np.diff(present) > 1)
    before, after = np.maximum(values[present[[gaps, gaps + 1]]], 0)
    steps = np.diff(present)[gaps]
    is_busy = np.sqrt((before + 1) * (after + 1)) > _QUIET + 1
    is_carried = False
    if may_carry and is_busy.sum() >= 3:
        catches_up = np.median((after / np.maximum(before, 1) / steps**0.5)[is_busy]) > 1
        is_carried = is_busy.mean() >= 0.5 and (len(gaps) > 0.3 * len(present) or catches_up)
    if is_carried:  # a schedule holds in quiet times too
        is_busy |= steps <= steps[is_busy].max()
    is_zero = absent.copy()
    for at in gaps[is_busy]:
        is_zero[present[at] : present[at + 1]] = False
    return is_zero, "carry" if is_carried else "unobserved"


def spans(calendar: Calendar, column: Column, window: tuple[float, float], options: Options, log: Log) -> Spans:
    """One stream within the window."""
    name = column.stream
    values = column.values
    days = calendar.dates.days
    start, end = window
    is_count = column.kind == "counts"
    if not is_count:  # a date without a value says nothing of a level, and none makes up for it
        options = replace(options, missing=options.missing or (None if options.cumulative else "unobserved"), rolling=1)
    known = days[~np.isnan(values)]
    if not len(known):
        raise InputError(f"The {name} are blank in every row. Check the column, and {option('where')}.")
    low = max(start, known[0])
    high = min(end, known[-1])
    if options.missing == "zero" and not options.cumulative:
        low, high = (own if np.isinf(asked) else asked for own, asked in ((days[0], start), (days[-1], end)))
    elif not options.cumulative:
        low = _first_day(column, calendar, window, low, options, log)
        if days[column.has_row & (days <= end)].max(initial=high) > high:
            log.note(f"The {name} are blank after {calendar.dates.text(high)}, so they end there.")
    # A running total, or a report that catches up, reaches back to the report before it.
    reach = known[known < low].max(initial=-np.inf) if options.cumulative else -np.inf
    labels, edges = calendar.slots(days[0], low if np.isinf(reach) else reach, high)
    inside = (days >= labels[0] - 1e-6) & (days <= labels[-1] + 1e-6) if len(labels) else np.zeros(len(days), bool)
    if not (inside & (days >= low) & ~np.isnan(values)).any():
        raise InputError(
            f"No {name} lie in that window: the file runs from {calendar.dates.text(known[0])} to "
            f"{calendar.dates.text(known[-1])}. Change {option('start')} or {option('end')}."
        )
    at = np.searchsorted(labels, days[inside] - 1e-3 * calendar.step)
    filled = np.full(len(labels), np.nan)
    absent = np.ones(len(labels), bool)
    filled[at] = values[inside]
    absent[at] = ~column.has_row[inside]
    found = Spans(edges, labels, filled)
    if options.cumulative:
        check_rising(filled, name)
        found = _increments(found, np.isfinite(reach), calendar, name, options, log)
    else:
        is_share = names.ceiling_named(column.title, 0) or names.is_called(column.title, names.CONCENTRATION)
        if options.cumulative is None and "." not in name and not is_share:
            as_counts = (
                values if column.kind in ("counts", "positives") else values * _USUAL_LARGEST / (np.nanmax(values) or 1)
            )
            check_not_totals(as_counts, bool((np.diff(days) == 1).all()), name, column.title, options, log)
        if calendar.step == 1 and options.rolling is None:
            check_not_rolling(filled, name, column.title, options, log)
        if options.missing is None and calendar.step == 1:
            weekly = weekly_stretches(absent, filled)
            found = _with_holes(found, weekly, _WEEKLY, "carry", calendar, name, options, log)
            labels, filled, absent = (each[~weekly] for each in (labels, filled, absent))
        is_zero, for_absent = _policies(filled, absent, calendar.dates.lengths is None)
        is_zero &= options.missing is None
        is_carried = for_absent == "carry" and name not in options.all_signals
        for_blank = "carry" if is_carried else "unobserved"
        for holes, noun, usual in (
            (is_zero, "absent date", "zero"),
            (absent & ~is_zero, "absent date", for_absent),
            (np.isnan(filled) & ~absent, "blank cell", for_blank),
        ):
            policy = options.missing or usual
            found = _with_holes(found, np.isin(found.labels, labels[holes]), noun, policy, calendar, name, options, log)
    seen = ~np.isnan(found.values)
    corrected = without_negatives(
        found.values[seen], [calendar.dates.text(day) for day in found.labels[seen]], name, options, log
    )
    published = np.nan_to_num(found.values)
    found.values[seen] = corrected
    if options.negatives is None and (published < 0).any():
        found = found._replace(withdrawn=published - np.nan_to_num(found.values))
    if is_count:
        check_counts(found.values, np.diff(found.edges), calendar.dates._replace(days=found.labels), name, options, log)
    return found


def _first_day(
    column: Column, calendar: Calendar, window: tuple[float, float], first_count: float, options: Options, log: Log
) -> float:
    """Blank rows before the first count stay if the user has said what they are, or where the window starts."""
    days = calendar.dates.days
    blank = days[column.has_row & (days >= window[0]) & (days < first_count)]
    if not len(blank) or options.missing == "carry":
        return first_count
    if options.missing == "unobserved" or np.isfinite(window[0]):
        return float(blank[0])
    log.flag(
        "blank_start",
        f"The {column.stream} are blank in the first {counted(len(blank), 'row')}, so they start on "
        f"{calendar.dates.text(first_count)} and not on {calendar.dates.text(blank[0])}.",
        f"If a blank means no cases, give {option('missing', 'zero')}, and if it is unknown, "
        f"{option('missing', 'unobserved')}.",
    )
    return first_count


def _with_holes(
    found: Spans, holes: np.ndarray, noun: str, policy: str, calendar: Calendar, name: str, options: Options, log: Log
) -> Spans:
    if not holes.any():
        return found
    first = calendar.dates.text(found.labels[holes][0])
    when = f"at {first}" if holes.sum() == 1 else f"from {first} on"
    message = f"The {name} have {counted(holes.sum(), noun)}, {when}, {_EFFECT[policy]}."
    if options.missing is None:
        message += f" For another reading, give {option('missing')}: zero, unobserved or carry."
    if options.missing is None and policy != "zero" and not options.cumulative:
        log.warn("missing_counts", message)
    log.note(message)
    if policy != "carry":
        return found._replace(values=np.where(holes, 0.0 if policy == "zero" else np.nan, found.values))
    kept = ~holes
    if options.date_marks == "start":  # each report covers the time until the next
        return Spans(np.append(found.edges[:-1][kept], found.edges[-1]), found.labels[kept], found.values[kept])
    edges = np.append(found.edges[0], found.edges[1:][kept])
    if kept[0] and not options.cumulative and noun == _WEEKLY and holes[1]:
        edges[0] = edges[1] - 7
    elif holes.mean() > 0.3 and kept[0] and not options.cumulative and noun != _WEEKLY:
        # The first report is as long as the others.
        edges[0] = edges[1] - np.median(np.diff(edges)[1:]) // calendar.step * calendar.step
    return Spans(edges, found.labels[kept], found.values[kept])


def _increments(totals: Spans, has_baseline: bool, calendar: Calendar, name: str, options: Options, log: Log) -> Spans:
    known = np.flatnonzero(~np.isnan(totals.values))
    edges = totals.edges[: known[-1] + 2]
    labels = totals.labels[: known[-1] + 1]
    values = totals.values[: known[-1] + 1].copy()
    values[known] = np.diff(values[known], prepend=0)
    log.note(f"The {name} are cumulative, and were differenced.")
    if has_baseline or (values[0] and options.first == "history"):
        if not has_baseline:
            message = (
                f"The first cumulative value of the {name}, {values[0]:,.10g} on {calendar.dates.text(labels[0])}, is "
                f"earlier history and was left out. To count it as that date's cases, give {option('first', 'cases')}."
            )
            log.note(message)
            log.warn("first_value_is_history", message)
        edges = edges[1:]
        labels = labels[1:]
        values = values[1:]
    if not len(values):
        raise InputError(f"One cumulative value says nothing of when the {name} happened. Widen the window.")
    holes = np.isnan(values)
    policy = options.missing or "carry"
    if policy == "unobserved":  # the report after a hole holds the hole's cases too
        holes |= np.append(False, holes[:-1])
    return _with_holes(
        Spans(edges, labels, values),
        holes,
        "date without a report",
        policy,
        calendar,
        name,
        replace(options, date_marks="end"),
        log,
    )
