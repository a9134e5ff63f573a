"""A line list whose columns date events in each case, read as the windows in which those happened."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, choice, positive_number
from dsajax.common.text import counted, listed, some_rows
from dsajax.data.notes import Reading
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.axis import Dates
from dsajax.reading.dates import looks_like_dates, parse_dates
from dsajax.reading.names import names_an_end
from dsajax.reading.options import Log, Options
from dsajax.reading.people import each_person_once
from dsajax.reading.plan import Plan
from dsajax.reading.selection import find_column, wanted_rows
from dsajax.reading.spellings import days_in_month
from dsajax.reading.tables import load_table

# Those of `read` that say how a file is written.
FILE_OPTIONS = (
    "where", "repeated", "date_order", "date_marks", "week", "separator", "decimal", "encoding", "sheet", "blanks",
    "year", "epoch",
)  # fmt: skip
_FEWEST_WEEKS = 3  # for all dates to fall on one weekday by more than chance, among...
_FEWEST_ROWS = 10


class Event(NamedTuple):
    """For each row. Days count from 1970, and a row without the event has NaN."""

    lower: np.ndarray
    upper: np.ndarray
    width: float  # of every window, if they follow a calendar; otherwise zero

    def take(self, rows: Any) -> "Event":
        return Event(self.lower[rows], self.upper[rows], self.width)


class EventTable:
    """`wanted` marks the rows that were asked for, with each person once."""

    def __init__(self, source: Any, named: Sequence[str], interval: Any, options: dict[str, Any]) -> None:
        for name in options:
            choice("option", name, FILE_OPTIONS)
        self.options = Options(**options, date=list(named))
        self.log = Log()
        self.table, self.name = load_table(source, self.options, self.log)
        self.wanted = wanted_rows(self.table, self.options.where)
        self.intervals = [
            positive_number("interval", each) for each in np.ravel([] if interval is None else interval).tolist()
        ]
        self.dates: dict[str, Dates] = {}
        if self.options.where:
            self.log.note(f"Only the {self.wanted.sum():,} rows that where= chooses were used.")

    @property
    def clock(self) -> Dates:
        return next(iter(self.dates.values()))

    def rows(self, is_meant: np.ndarray) -> str:
        return some_rows(self.table.index[is_meant])

    def keep_each_person_once(self, used: list[str]) -> np.ndarray:
        """The rows that are left, whether or not they were asked for."""
        is_kept = np.zeros(len(self.table), bool)
        is_kept[each_person_once(self.table, Plan("linelist", used, {}), self.options, self.log)] = True
        self.wanted &= is_kept
        return is_kept

    def events(self, columns: Sequence[list[str]]) -> list[Event]:
        """One from each column, or from each pair of columns that hold a window's ends."""
        self._parse([name for each in columns for name in each])
        if len(self.intervals) > len(columns):
            raise InputError(
                "interval is the length of time that a date stands for: one number, or one for each event."
            )
        given = self.intervals * len(columns) if len(self.intervals) == 1 else self.intervals
        lengths = given or self._lengths(columns)
        return [self._event(own, length) for own, length in zip(columns, lengths, strict=False)]

    def _parse(self, names: list[str]) -> None:
        """Together, so that any column may settle the order of day and month. Weeks may stand beside days."""
        names = list(dict.fromkeys(names))
        is_weekly = [self.table[each][:300].astype(str).str.contains(r"(?i)\d\W?e?w\W?\d").any() for each in names]
        for kind in set(is_weekly):
            own = [name for name, each in zip(names, is_weekly, strict=True) if each == kind]
            self.dates |= zip(own, parse_dates([self.table[each] for each in own], self.options, self.log), strict=True)
        if len({each.unit == "number" for each in self.dates.values()}) > 1:
            raise InputError(f"Of {listed(names)}, some hold dates and some plain numbers. Write them alike.")
        for name, dates in self.dates.items():
            if (is_bad := dates.bad & self.wanted).any():
                finding = f"In '{name}', {counted(is_bad.sum(), 'date')} {dates.fault} ({self.rows(is_bad)})."
                self.log.flag("unusable_rows", finding, "Correct that, since those dates went unused.")
            if dates.unit != "number" and (is_known := self.wanted & ~np.isnan(dates.days)).any():
                some = np.flatnonzero(is_known)
                some = some[~pd.Series(dates.days[some]).duplicated().to_numpy()]
                dates.check_span(dates.days[some], self.table.index[some].to_numpy(), 1, self.log)

    def _distinct(self, columns: list[str]) -> np.ndarray:
        days = np.concatenate([pd.unique(self.dates[each].days) for each in columns])
        return np.unique(days[~np.isnan(days)])

    def _lengths(self, columns: Sequence[list[str]]) -> list[float]:
        """How long a time each event's dates stand for."""
        if self.clock.unit == "number":
            return [self._length_of_numbers(each) for each in columns]
        days = [self._distinct(each) for each in columns]
        is_aligned = [len(each) > 0 and not np.ptp(each % 7) for each in days]
        is_plain = [self.dates[each[0]].unit == "day" for each in columns]
        is_many = len(self.table) >= _FEWEST_ROWS
        is_weekly = [
            aligned and is_many and len(each) >= _FEWEST_WEEKS for aligned, each in zip(is_aligned, days, strict=True)
        ]
        if all(aligned or not len(each) for aligned, each in zip(is_aligned, days, strict=True)) and any(is_weekly):
            return [7.0] * len(columns)
        for at in np.flatnonzero(np.logical_and(is_weekly, is_plain)).tolist():
            weeks = ",".join("7" if weekly else "1" for weekly in is_weekly)
            raise undecided(
                f"Every date in '{columns[at][0]}' falls on one weekday, and those of the other event do not.",
                [
                    Alternative(
                        "each stands for a week", f"interval=({weeks}) (--interval {weeks}) with {option('date_marks')}"
                    ),
                    Alternative("they are the very days", "interval=1 (--interval 1)"),
                ],
            )
        return [1.0 if plain else 7.0 for plain in is_plain]

    def _length_of_numbers(self, columns: list[str]) -> float:
        """Whole numbers name days, unless they are a window's ends that never coincide."""
        values = self._distinct(columns)
        are_bounds = len(columns) == 2 and not (self.dates[columns[0]].days == self.dates[columns[1]].days).any()
        return 0.0 if are_bounds or (values % 1).any() else 1.0

    def _event(self, columns: list[str], length: float) -> Event:
        first, last = self.dates[columns[0]], self.dates[columns[-1]]
        marks = self.options.date_marks or ("end" if len(columns) == 1 and names_an_end(columns[0]) else "start")
        earlier = length - 1 if marks == "end" and length > 1 and first.unit in ("day", "number") else 0
        lower, upper = first.days - earlier, last.days - earlier + length
        meaning = {0: "is exact", 1: "stands for a day", 7: f"is the {marks} of a week"}.get(
            int(length), f"is the {marks} of {length:g} days"
        )
        if first.unit == "month":
            upper = last.days + pd.Series(last.days).map(days_in_month, na_action="ignore").to_numpy()
            meaning = "stands for a month"
        self.log.note(f"Each time in {listed([repr(each) for each in columns])} {meaning}.")
        if (is_half := self.wanted & (np.isnan(lower) != np.isnan(upper))).any():
            finding = f"{counted(is_half.sum(), 'window')} had only one end, and went unused ({self.rows(is_half)})."
            self.log.flag("unusable_rows", finding, "Give each the earliest or the latest date that is possible.")
        is_whole = ~np.isnan(lower + upper)
        width = length if len(columns) == 1 and first.unit != "month" else 0.0
        return Event(np.where(is_whole, lower, np.nan), np.where(is_whole, upper, np.nan), width)

    def other_dates(self) -> dict[str, np.ndarray]:
        """The days in each further column of dates that can be read beside the events'."""
        found = {}
        if self.clock.unit == "number":
            return {}
        guide = pd.Series(self.table[next(iter(self.dates))].unique())
        for name in self.table.columns.drop_duplicates(keep=False).difference(list(self.dates), sort=False):
            if not looks_like_dates(self.table[name]):
                continue
            try:
                found[name] = parse_dates([self.table[name], guide], self.options, Log())[0].days
            except InputError:  # nobody asked for this column
                continue
        return found

    def start_of(self, name: str, moment: Any) -> float:
        return self.clock.days_of(name, moment)[0]

    def end_of(self, name: str, moment: Any, events: Sequence[Event]) -> float:
        """Just after a day that the user named. If it is a weekly file's own date, just after that week."""
        day = self.clock.days_of(name, moment)[1]
        if self.clock.unit == "number" and (day % 1 or not any(each.width for each in events)):
            return day
        own = [upper[days == day] for days, upper in self._dated_ends(events)]
        return max([day + 1, *(float(each[0]) for each in own if len(each))])

    def _dated_ends(self, events: Sequence[Event]) -> list[tuple[np.ndarray, np.ndarray]]:
        is_end = self.options.date_marks == "end"
        return [(each.lower, each.upper) for each in events if each.width > 1 and not is_end]

    def reading(self, function: str, columns: dict[str, list[str]], asked: dict[str, Any]) -> Reading:
        arguments = "".join(f", {name}={value!r}" for name, value in asked.items() if isinstance(value, _WRITTEN))
        call = f"dsa.{function}({self.name!r}{arguments})"
        return Reading(self.name, columns, tuple(self.log.adjustments), tuple(self.log.warnings), call)

    def columns(self, given: Any, role: str, most: int = 1) -> list[str]:
        names = [given] if isinstance(given, str) else list(given or ())
        if not 1 <= len(names) <= most:
            window = ", or two for the ends of its window" if most > 1 else ""
            raise InputError(
                f"{option(role)} takes one column{window}. The file has {listed(list(self.table.columns[:25]))}."
            )
        return [find_column(self.table, each) for each in names]


_WRITTEN = (str, int, float, list, tuple, dict)


def merged(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """An example of each distinct row, and which of those each row is. A million dated rows have few."""
    which = np.zeros(len(columns[0]), np.int64)
    for each in columns:
        codes, distinct = pd.factorize(each, use_na_sentinel=False)
        which, _ = pd.factorize(which * len(distinct) + codes)
    examples = np.empty(which.max(initial=-1) + 1, int)
    examples[which[::-1]] = np.arange(len(which))[::-1]
    return examples, which
