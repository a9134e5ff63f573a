"""A column of dates, once it is read."""

import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.reading.advice import option
from dsajax.reading.limits import MOST_DAYS, MOST_INTERVALS
from dsajax.reading.numbers import tidy
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import EPOCH, Spelling, day_number, days_in_month, spelling

# A share of the dates this small, and this many days from the rest, may have a mistyped year.
_FEW = 0.2
_FAR = 150
_YEAR = 366


class Dates(NamedTuple):
    days: np.ndarray  # since 1970, or the file's own numbers; NaN where there is none
    bad: np.ndarray  # cells that hold something else
    unit: str  # "day", "week", "month" or "number"
    weeks: str = "iso"
    fault: str = "cannot be read"  # what is wrong with the bad cells
    lengths: np.ndarray | None = None  # the days that each row covers, if the file says
    has_split_weeks: bool = False  # whether a week that spans New Year stands under both years

    def take(self, rows: Any) -> "Dates":
        lengths = None if self.lengths is None else self.lengths[rows]
        return self._replace(days=self.days[rows], bad=self.bad[rows], lengths=lengths)

    def origin(self, day: float) -> datetime.datetime | float:
        if self.unit == "number":
            return float(day)
        return datetime.datetime.combine(EPOCH, datetime.time()) + datetime.timedelta(seconds=round(day * 86400))

    def text(self, day: float) -> str:
        origin = self.origin(day)
        return f"{origin:g}" if isinstance(origin, float) else origin.date().isoformat()

    def window(self, options: Options) -> tuple[float, float]:
        """The first and the last day asked for, inclusive."""
        start = -np.inf if options.start is None else self.days_of("start", options.start)[0]
        end = np.inf if options.end is None else self.days_of("end", options.end)[1]
        if start > end:
            raise InputError(f"The start, {options.start}, is after the end, {options.end}. Swap them.")
        return start, end

    def days_of(self, name: str, given: Any) -> tuple[float, float]:
        """The first and the last that an option's value stands for."""
        text = tidy(given)
        if self.unit == "number":
            if not isinstance(given, numbers.Real) and not re.fullmatch(r"-?\d+\.?\d*", text):
                raise InputError(f"The file counts time in numbers, so {option(name)} must be a number; got {text!r}.")
            return float(text), float(text)
        found = spelling(text)
        if found is not None and found.kind == "part":
            found = found._replace(kind="week" if self.unit == "week" else "month")
        days = set() if found is None else {day_number(found, order, self.weeks) for order in ("dmy", "mdy")} - {None}
        if found is None or len(days) != 1:
            raise InputError(
                f"Cannot read {text!r} as a date for {option(name)}. Write YYYY-MM-DD, or a week as 2020-W09."
            )
        day = days.pop() or 0
        length = days_in_month(day) if found.kind == "month" else 7 if is_whole_week(found) else 1
        return day, day + length - 1

    def check_span(self, days: np.ndarray, rows: np.ndarray, step: float, log: Log) -> None:
        """Refuse a window that a mistyped year has stretched, and flag a date far from all the others."""
        span = np.ptp(days)
        odd = int(np.abs(days - np.median(days[:: len(days) // 10_000 + 1])).argmax())
        place = f"Row {rows[odd]} has the date {self.text(days[odd])}"
        remedy = f"If it is mistyped, correct it, or set the window with {option('start')} and {option('end')}."
        is_stretched = self.unit != "number" and span > MOST_DAYS and _rests_on_a_few(np.unique(days))
        if span / step > MOST_INTERVALS or is_stretched:
            length = f"{span / step:,.0f} intervals" if not is_stretched else f"{span / 365.25:,.0f} years"
            raise InputError(
                f"{place}, which makes the window {length} long. The limit is {MOST_DAYS // _YEAR} years if a few "
                f"dates lie far from the rest, and {MOST_INTERVALS:,} intervals. {remedy}"
            )
        self._flag_outliers(days, rows, step, remedy, log)

    def _flag_outliers(self, days: np.ndarray, rows: np.ndarray, step: float, remedy: str, log: Log) -> None:
        distinct = np.unique(days)
        gaps = np.diff(distinct)
        least_gap = _FAR * step if self.unit == "number" else max(_FAR, 10 * step)
        outlying = np.zeros(len(distinct), bool)
        for at in np.flatnonzero(gaps > least_gap):
            fewer, more = sorted([slice(at + 1), slice(at + 1, None)], key=lambda side: len(distinct[side]))
            is_few = len(distinct[fewer]) <= max(_FEW * len(distinct), 1) and len(distinct[more]) > 5
            outlying[fewer] |= is_few and gaps[at] > np.ptp(np.quantile(distinct[more], [0.1, 0.9])) / 2
        if outlying.any():
            dates = distinct[outlying]
            shown = ", ".join(f"{self.text(day)} (row {rows[(days == day).argmax()]})" for day in dates[:4])
            more_dates = f" and {len(dates) - 4} more" if len(dates) > 4 else ""
            log.warn("isolated_date", f"Far from all the other dates: {shown}{more_dates}. {remedy}")


def _rests_on_a_few(distinct: np.ndarray) -> bool:
    """Whether a gap of years, with only a few dates beyond it, makes up much of the span."""
    gaps = np.diff(distinct)
    beyond = np.minimum(np.arange(len(gaps)), np.arange(len(gaps))[::-1]) + 1
    is_wide = gaps > max(2 * _YEAR, gaps.sum() / 4)
    return bool((is_wide & (beyond <= max(3, len(distinct) / 50))).any())


def is_whole_week(found: Spelling) -> bool:
    return found.kind == "week" and len(found.numbers) == 2
