"""Columns as dates, weeks or day numbers."""

import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax._errors import InputError
from dsajax.reading.numbers import is_blank, is_number, parse_numbers, tidy
from dsajax.reading.options import MOST_DAYS, MOST_INTERVALS, Log, Options, option
from dsajax.reading.spellings import EPOCH, TIME_OF_DAY, Spelling, day_number, days_in_month, spelling

WEEK_NAME = re.compile(r"week|woche|semaine|semana|settimana|^kw$|^wk$", re.IGNORECASE)


class Dates(NamedTuple):
    days: np.ndarray  # since 1970, or the file's own numbers; NaN where there is none
    bad: np.ndarray  # cells that hold something else
    unit: str  # "day", "week", "month" or "number"
    weeks: str = "iso"

    def take(self, rows: Any) -> "Dates":
        return self._replace(days=self.days[rows], bad=self.bad[rows])

    def origin(self, day: float) -> datetime.datetime | float:
        if self.unit == "number":
            return float(day)
        return datetime.datetime.combine(EPOCH, datetime.time()) + datetime.timedelta(seconds=round(day * 86400))

    def text(self, day: float) -> str:
        origin = self.origin(day)
        return f"{origin:g}" if isinstance(origin, float) else origin.date().isoformat()

    def window(self, options: Options) -> tuple[float, float]:
        """The first and the last day asked for, inclusive."""
        start = -np.inf if options.start is None else self._day("start", options.start)[0]
        end = np.inf if options.end is None else self._day("end", options.end)[1]
        if start > end:
            raise InputError(f"The start, {options.start}, is after the end, {options.end}. Swap them.")
        return start, end

    def _day(self, name: str, given: Any) -> tuple[float, float]:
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
        length = days_in_month(day) if found.kind == "month" else 7 if _is_whole_week(found) else 1
        return day, day + length - 1

    def check_span(self, days: np.ndarray, rows: np.ndarray, step: float, log: Log) -> None:
        """Refuse a window that a mistyped year has stretched, and flag a date far from all the others."""
        span = np.ptp(days)
        odd = int(np.abs(days - np.median(days[:: len(days) // 10_000 + 1])).argmax())
        place = f"Row {rows[odd]} has the date {self.text(days[odd])}"
        remedy = f"If it is mistyped, correct it, or set the window with {option('start')} and {option('end')}."
        if span / step > MOST_INTERVALS or (self.unit != "number" and span > MOST_DAYS):
            length = (
                f"{span / step:,.0f} intervals"
                if self.unit == "number" or span <= MOST_DAYS
                else f"{span / 365.25:,.0f} years"
            )
            raise InputError(
                f"{place}, which makes the window {length} long. The limit is {MOST_DAYS // 366} years and "
                f"{MOST_INTERVALS:,} intervals. {remedy}"
            )
        others = days[days != days[odd]]
        if len(others) > 5 and span - np.ptp(others) > max(np.ptp(others), 150 * step):
            log.warn("isolated_date", f"{place}, far from all the others. {remedy}")


def _is_whole_week(found: Spelling) -> bool:
    return found.kind == "week" and len(found.numbers) == 2


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    if isinstance(column.dtype, pd.StringDtype) and len(column) > 50_000 and ":" in "".join(column.iloc[:200].dropna()):
        # Without their times of day, a million timestamps are a few hundred dates.
        is_iso = column.str.match(r"\d{4}-\d\d-\d\d[T ]\d\d:|$").all()
        column = column.str.slice(0, 10) if is_iso else column.str.replace(TIME_OF_DAY, "", regex=True)
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = (column.cat.codes.to_numpy(), column.cat.categories) if is_coded else pd.factorize(column)
    return codes, [tidy(each.start_time if isinstance(each, pd.Period) else each) for each in distinct.tolist()]


def _are_serials(column: pd.Series, texts: list[str]) -> bool:
    """A spreadsheet's count of days from 1900, in a column that is named as dates."""
    named = re.search("date|datum|fecha|^data$|onset", str(column.name), re.IGNORECASE)
    return bool(named and texts) and all(re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text) for text in texts)


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    sample = column.iloc[:: len(column) // 300 + 1].dropna()
    texts = [text for text in map(tidy, sample) if not is_blank(text)]
    if _are_serials(column, texts):
        return True
    found = [spelling(text) for text in texts]
    # Eight digits are a date only if they make a real one.
    real = sum(
        each is not None and (each.kind != "day" or day_number(each, "ymd", "iso") is not None) for each in found
    )
    return real > (0.9 if all(map(is_number, texts[:20])) else 0.5) * len(texts)


def parse_dates(columns: list[pd.Series], options: Options, log: Log) -> list[Dates]:
    """Columns that are written alike, so that one can settle the order of day and month for another."""
    name = str(columns[0].name)
    by_week = bool(options.week or WEEK_NAME.search(name))
    if not any(looks_like_dates(column) for column in columns):
        return [_from_numbers(column, by_week, options, log) for column in columns]
    if all(column.dtype.kind == "M" for column in columns):
        whole = [pd.DatetimeIndex(column).tz_localize(None).to_numpy().astype("datetime64[D]") for column in columns]
        return [
            Dates(np.where(np.isnat(each), np.nan, each.astype(float)), np.zeros(len(each), bool), "day")
            for each in whole
        ]
    parts = [_distinct(column) for column in columns]
    if _are_serials(columns[0], [text for _, texts in parts for text in texts if is_number(text)]):
        log.note(f"'{name}' holds a spreadsheet's serial numbers, which were read as dates.")
        parts = [(codes, [_from_serial(text) if is_number(text) else text for text in texts]) for codes, texts in parts]
    found = {text: each for _, texts in parts for text in texts if (each := spelling(text))}
    by_week |= any(each.kind == "part" and each.numbers[1] > 12 for each in found.values())
    found = {
        text: each._replace(kind="week" if by_week else "month") if each.kind == "part" else each
        for text, each in found.items()
    }
    unit = "day"
    if found and all(each.kind == "month" for each in found.values()):
        unit = "month"
    elif found and all(map(_is_whole_week, found.values())):
        unit = "week"
    weeks = _week_system(name, options, log) if unit == "week" else options.week or "iso"
    order = _order({text: each for text, each in found.items() if each.kind == "either"}, name, options, log)
    days = {text: day_number(each, order, weeks) for text, each in found.items()}

    def column_of(codes: np.ndarray, texts: list[str]) -> Dates:
        values = np.array([days.get(text) for text in texts] + [None], float)
        bad = np.isnan(values) & np.array([not is_blank(text) for text in texts] + [False])
        return Dates(values[codes], bad[codes] if bad.any() else np.zeros(len(codes), bool), unit, weeks)

    return [column_of(*part) for part in parts]


def _from_serial(text: str) -> str:
    return str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text[:5])))


def _week_system(name: str, options: Options, log: Log) -> str:
    weeks = options.week or ("mmwr" if re.search("mmwr|epi.?week", name, re.IGNORECASE) else "iso")
    other = "" if options.week else f" For the other kind, give {option('week', 'mmwr' if weeks == 'iso' else 'iso')}."
    log.note(f"Weeks are {'ISO weeks, from Monday' if weeks == 'iso' else 'MMWR weeks, from Sunday'}.{other}")
    return weeks


def _order(found: dict[str, Spelling], name: str, options: Options, log: Log) -> str:
    if options.date_order or not found:
        return options.date_order or "dmy"
    read = {order: [day_number(each, order, "iso") for each in found.values()] for order in ("dmy", "mdy", "ymd")}
    spans = {order: np.ptp(np.array(days, float)) for order, days in read.items() if None not in days}
    # Read the wrong way round, days of the month become years, and the dates scatter over decades.
    if "ymd" in spans and all(spans["ymd"] < span / 10 for order, span in spans.items() if order != "ymd"):
        order = "ymd"
    else:
        only = {
            order: [
                text
                for text, own, rival in zip(found, read[order], read[other], strict=True)
                if own is not None and rival is None
            ]
            for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
        }
        if only["dmy"] and only["mdy"]:
            raise InputError(
                f"'{name}' has both day-first dates ({only['dmy'][0]}) and month-first ones ({only['mdy'][0]}). "
                f"Correct whichever is wrong, or give {option('date_order')}."
            )
        if not (
            only["dmy"] or only["mdy"] or read["dmy"] == read["mdy"] or all(each.dotted for each in found.values())
        ):
            raise InputError(
                f"In '{name}', dates such as {list(found)[-1]} could be day-first or month-first. Give "
                f"{option('date_order', 'dmy')} or {option('date_order', 'mdy')}."
            )
        order = "mdy" if only["mdy"] else "dmy"
    log.note(f"Dates were read {({'dmy': 'day', 'mdy': 'month', 'ymd': 'year'})[order]}-first.")
    return order


def _from_numbers(column: pd.Series, by_week: bool, options: Options, log: Log) -> Dates:
    values, bad = parse_numbers(column, options, log, counts=False)
    known = values[~np.isnan(values)]
    if len(known) and ((known > 190_000) & (known < 210_000) & (known % 100 < 54)).all() and by_week:
        return from_parts(
            [pd.Series(each, column.index, name=column.name) for each in np.divmod(values, 100)], options, log
        )
    for per_day in (86_400, 86_400_000):
        if len(known) and ((known > 5000 * per_day) & (known < 40_000 * per_day)).all():
            log.note(f"'{column.name}' was read as Unix time, in UTC.")
            return Dates(values // per_day, bad, "day")
    return Dates(values, bad, "number")


def from_parts(columns: list[pd.Series], options: Options, log: Log) -> Dates:
    """Year and week; year and month; or year, month and day."""
    parsed = [parse_numbers(column, options, log, counts=False) for column in columns]
    years = [at for at, (values, _) in enumerate(parsed) if (values > 1000).any()]
    if len(columns) > 3 or len(years) != 1:
        raise InputError(
            f"Several columns for {option('date')} must be a year and a week, or a year, a month and a day."
        )
    others = [at for at in range(len(columns)) if at != years[0]]
    is_month = [bool(re.match("month|monat|mois|mes", str(columns[at].name), re.IGNORECASE)) for at in others]
    others = others[::-1] if is_month == [False, True] else others
    unit = "day" if len(others) == 2 else "month" if is_month[0] else "week"
    weeks = _week_system(" ".join(str(column.name) for column in columns), options, log) if unit == "week" else "iso"
    table = np.stack([parsed[at][0] for at in years + others], 1)
    distinct, codes = np.unique(np.nan_to_num(table, nan=-1), axis=0, return_inverse=True)
    days = np.array([day_number(Spelling(unit, tuple(map(int, row))), "ymd", weeks) for row in distinct], float)[codes]
    return Dates(days, np.isnan(days) & (~np.isnan(table).all(1) | np.any([bad for _, bad in parsed], 0)), unit, weeks)


def time_of_day(column: pd.Series) -> np.ndarray:
    """As a share of the day; zero where none is written."""
    found = column.astype(str).str.extract(r"(?i)[T ](\d{1,2}):(\d\d)(?::(\d\d))?\s*([AP])?")
    hours, minutes, seconds = found.iloc[:, :3].astype(float).fillna(0).to_numpy().T
    hours = np.where(found[3].notna(), hours % 12 + 12 * found[3].isin(["p", "P"]), hours)
    return (hours + minutes / 60 + seconds / 3600) / 24
