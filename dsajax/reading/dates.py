"""Columns as dates, weeks or day numbers."""

import datetime
import re

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, fill, plausible, undecided
from dsajax.reading.axis import Dates, is_whole_week
from dsajax.reading.date_parts import share_of_year, with_years
from dsajax.reading.date_repairs import repaired
from dsajax.reading.names import is_called
from dsajax.reading.numbers import is_blank, is_mark, is_number, tidy
from dsajax.reading.numeric_dates import FIRST_SERIAL, LAST_SERIAL, from_numbers, is_coded, is_local_midnight
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import TIME_OF_DAY, YEARLESS, Spelling, day_number, full_year, spelling
from dsajax.reading.weeks import dated_weeks, split_by_column

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_MOSTLY = 0.8


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    if isinstance(column.dtype, pd.StringDtype) and len(column) > 50_000 and ":" in "".join(column.iloc[:200].dropna()):
        # Without their times of day, a million timestamps are a few hundred dates.
        is_iso = column.str.match(r"\d{4}-\d\d-\d\d[T ]\d\d:|$").all()
        column = column.str.slice(0, 10) if is_iso else column.str.replace(TIME_OF_DAY, "", regex=True)
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = (column.cat.codes.to_numpy(), column.cat.categories) if is_coded else pd.factorize(column)
    return codes, [tidy(each.start_time if isinstance(each, pd.Period) else each) for each in distinct.tolist()]


def _is_serial(text: str) -> bool:
    return bool(re.fullmatch(r"\d{5}([.,]\d+)?", text)) and FIRST_SERIAL <= int(text[:5]) < LAST_SERIAL


def _are_serials(name: object, texts: list[str]) -> bool:
    """A spreadsheet's count of days from 1900: in a column that is named as dates, or among dates."""
    numbers = [text for text in texts if is_number(text)]
    serials = sum(map(_is_serial, numbers))
    is_dated = is_called(name, names.DATE) or any(spelling(text) for text in texts[:300] if not is_number(text))
    return is_dated and serials > 0 and serials >= _MOSTLY * len(numbers)


def _with_two_decimals(column: pd.Series) -> pd.Series:
    """As a number, 22.10 has lost its last digit."""
    return (
        column.map("{:.2f}".format, na_action="ignore") if column.dtype.kind == "f" else column.astype(str).str.strip()
    )


def _are_days_and_months(column: pd.Series) -> bool:
    """Such as 22.10 and 23.10: as dates they follow each other, by the day or by the week."""
    texts = [each for each in _with_two_decimals(column.iloc[:400].dropna()).unique() if each]
    found = [re.fullmatch(r"(\d\d?)\.(\d\d)", each) for each in texts]
    if len(found) < 4 or not all(found):
        return False
    pairs = np.array([each.groups() for each in found if each], int)
    for days, months in (pairs.T, pairs.T[::-1]):
        dates = pd.to_datetime({"year": 2000, "month": months, "day": days}, errors="coerce")
        steps = dates.diff().dt.days.abs()
        if dates.notna().all() and steps.isin([1, 7]).mean() > 0.6:
            return True
    return False


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    sample = column.iloc[:: len(column) // 300 + 1].dropna()
    texts = [text for text in map(tidy, sample) if not is_blank(text) and not is_mark(text)]
    if _are_serials(column.name, texts) or (is_called(column.name, names.DATE) and is_coded(column)):
        return True
    found = [each for each in map(spelling, texts) if each is not None and each.kind != "week alone"]
    # Eight digits are a date only if they make a real one.
    real = sum(each.kind != "day" or day_number(each, "ymd", "iso") is not None for each in found)
    return real > (0.9 if all(map(is_number, texts[:20])) else 0.5) * len(texts)


def parse_dates(columns: list[pd.Series], options: Options, log: Log) -> list[Dates]:
    """Columns that are written alike, so that one can settle the order of day and month for another."""
    name = str(columns[0].name)
    if all(column.dtype.kind == "M" for column in columns):
        return _from_timestamps(columns, options, log)
    samples = [tidy(cell) for column in columns for cell in column.iloc[:: len(column) // 300 + 1].dropna()]
    if options.epoch is None and _are_days_and_months(columns[0]):
        if options.year is None:
            alternatives = [
                Alternative("they are", option("year")),
                Alternative("not", option("epoch", "none")),
            ]
            raise undecided(f"In '{name}', numbers such as {samples[0]} look like days and months.", alternatives)
        columns = [_with_two_decimals(each).str.replace(".", "/") for each in columns]
    is_serial = options.epoch is None and _are_serials(name, samples)
    if not is_serial and not any(map(_is_spelled, columns)):
        return from_numbers(columns, options, log)

    parts = [_distinct(column) for column in columns]
    if is_serial or options.epoch == "excel":
        log.note(f"'{name}' holds a spreadsheet's serial numbers, which were read as dates.")
        parts = [
            (codes, [_from_serial(text) if _is_serial(text) else text for text in texts]) for codes, texts in parts
        ]
    found = {text: each for _, texts in parts for text in texts if (each := spelling(text))}
    found = _with_years(found, name, options, log)
    found = _weeks_or_months(found, name, options)
    unit, fault, found = _of_one_unit(found)
    if unit == "week":
        return _from_weeks(parts, found, f"{name} {next(iter(found))}", fault, options, log)
    weeks = options.week or "iso"
    order = _order({text: each for text, each in found.items() if each.kind == "either"}, name, options, log)
    values = np.array([day_number(each, order, weeks) for each in found.values()], float)
    if unit == "day":
        values = repaired(
            values, np.array([each.kind == "either" for each in found.values()]), order, name, options, log
        )
    days = dict(zip(found, values, strict=True))

    def column_of(codes: np.ndarray, texts: list[str]) -> Dates:
        values = np.array([days.get(text) for text in texts] + [None], float)
        bad = np.isnan(values) & np.array([not is_blank(text) for text in texts] + [False])
        return Dates(values[codes], bad[codes] if bad.any() else np.zeros(len(codes), bool), unit, weeks, fault)

    return [column_of(*part) for part in parts]


def _from_weeks(
    parts: list[tuple[np.ndarray, list[str]]],
    found: dict[str, Spelling],
    text: str,
    fault: str,
    options: Options,
    log: Log,
) -> list[Dates]:
    numbers = []
    is_written = []
    for codes, texts in parts:
        pairs = [found[each].numbers if each in found else (None, None) for each in [*texts, ""]]
        numbers.append(np.array(pairs, float)[codes])
        is_written.append(np.array([not is_blank(each) for each in [*texts, ""]])[codes])
    years, weeks = np.concatenate(numbers).T
    dates = dated_weeks(years, weeks, text, options, log)
    dates = dates._replace(bad=np.isnan(dates.days) & np.concatenate(is_written), fault=fault)
    return split_by_column(dates, [len(each) for each in numbers])


def _is_spelled(column: pd.Series) -> bool:
    texts = [tidy(cell) for cell in column.iloc[:: len(column) // 300 + 1].dropna()]
    found = [spelling(text) for text in texts]
    real = sum(
        each is not None and (each.kind != "day" or day_number(each, "ymd", "iso") is not None) for each in found
    )
    return real > sum(map(is_number, texts)) * (0.9 if all(map(is_number, texts[:20])) else 0.5)


def _from_timestamps(columns: list[pd.Series], options: Options, log: Log) -> list[Dates]:
    whole = [pd.DatetimeIndex(column).tz_localize(None).to_numpy().astype("datetime64[D]") for column in columns]
    stamps = np.concatenate(whole)
    codes, distinct = pd.factorize(np.where(np.isnat(stamps), np.nan, stamps.astype(float)))
    days = repaired(distinct, np.zeros(len(distinct), bool), "dmy", str(columns[0].name), options, log)
    by_column = np.split(np.append(days, np.nan)[codes], np.cumsum([len(each) for each in columns[:-1]], dtype=int))
    return [Dates(each, np.zeros(len(each), bool), "day") for each in by_column]


def _from_serial(text: str) -> str:
    return str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text[:5])))


def _with_years(found: dict[str, Spelling], name: str, options: Options, log: Log) -> dict[str, Spelling]:
    """Among dates that have a year, one that has none stays unreadable."""
    yearless = {text: each for text, each in found.items() if each.kind in YEARLESS}
    if 2 * len(yearless) <= len(found):
        return found
    kinds = [each.kind for each in yearless.values()]
    kind = max(set(kinds), key=kinds.count)
    yearless = {text: each for text, each in yearless.items() if each.kind == kind}
    numbers = np.array([each.numbers for each in yearless.values()], float)
    if kind == "month and number" and options.year is None and _are_short_years(list(yearless), numbers):
        log.note(f"In '{name}', dates such as {next(iter(yearless))} were read as a month and a year.")
        months = {
            text: Spelling("month", (full_year(each.numbers[1]), each.numbers[0])) for text, each in yearless.items()
        }
        return found | months
    if kind == "two numbers" and options.year is not None:
        # A leap year stands in while the order is settled.
        dated = {text: each._replace(kind="either", numbers=(*each.numbers, 2020)) for text, each in yearless.items()}
        numbers = numbers[:, ::-1] if _order(dated, name, options, log) == "dmy" else numbers
    unit = "week" if kind == "week alone" else "day"
    years = with_years(share_of_year(unit, numbers), name, options, log)
    rows = np.column_stack([years, numbers]).astype(int).tolist()
    return found | {text: Spelling(unit, tuple(row)) for text, row in zip(yearless, rows, strict=True)}


def _are_short_years(texts: list[str], numbers: np.ndarray) -> bool:
    """Whether "Mar-20" is March 2020, as a spreadsheet writes it, and not the 20th."""
    month, number = numbers.T
    as_months = fill(30.4 * (12 * number + month), 30.4)
    is_month_first = not texts[0][0].isdigit()
    return is_month_first and len(set(month)) > 2 and plausible([as_months, fill(30.4 * month + number, 1)]) == [0]


def _weeks_or_months(found: dict[str, Spelling], name: str, options: Options) -> dict[str, Spelling]:
    by_week = bool(options.week) or is_called(name, names.WEEK)
    by_week |= any(each.kind == "part" and each.numbers[1] > 12 for each in found.values())
    kind = "week" if by_week and options.date_order != "ym" else "month"
    return {text: each._replace(kind=kind) if each.kind == "part" else each for text, each in found.items()}


def _of_one_unit(found: dict[str, Spelling]) -> tuple[str, str, dict[str, Spelling]]:
    """The commonest unit, what is wrong with the other cells, and the cells that have it."""
    units = {
        text: "month" if each.kind == "month" else "week" if is_whole_week(each) else "day"
        for text, each in found.items()
    }
    seen = list(units.values())
    unit = max(("day", "week", "month"), key=seen.count)
    others = sorted(set(seen) - {unit})
    fault = "cannot be read"
    if others:
        fault += f", or names a {' or a '.join(others)} where the others name a {unit}"
    return unit, fault, {text: each for text, each in found.items() if units[text] == unit}


def _order(found: dict[str, Spelling], name: str, options: Options, log: Log) -> str:
    if options.date_order in ("dmy", "mdy"):
        return options.date_order
    has_short_years = all(each.numbers[2] < 100 for each in found.values())
    if not found or (options.date_order == "ymd" and has_short_years):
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
                for text, own, alternative in zip(found, read[order], read[other], strict=True)
                if own is not None and alternative is None
            ]
            for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
        }
        if only["dmy"] and only["mdy"]:
            raise InputError(
                f"'{name}' has both day-first dates ({only['dmy'][0]}) and month-first ones ({only['mdy'][0]}). "
                "Correct whichever is wrong."
            )
        if not (
            only["dmy"] or only["mdy"] or read["dmy"] == read["mdy"] or all(each.dotted for each in found.values())
        ):
            raise undecided(
                f"In '{name}', dates such as {list(found)[-1]} could be day-first or month-first.",
                [Alternative(f"the {first} is first", option("date_order", order)) for order, first in _FIRST.items()][
                    :2
                ],
            )
        order = "mdy" if only["mdy"] else "dmy"
    log.note(f"Dates were read {_FIRST[order]}-first.")
    return order


def with_times_of_day(dates: Dates, column: pd.Series, log: Log) -> Dates:
    """For counts. A timestamp names its calendar day, unless there are several a day or it is a midnight in UTC."""
    first = column.iloc[:1].astype(str).item()
    if dates.unit != "day" or (column.dtype.kind != "M" and ":" not in first):
        return dates
    codes, distinct = pd.factorize(column)
    times = _time_of_day(pd.Series(distinct))[codes]
    if is_local_midnight(times, bool(re.search(r"(Z|UTC|\+00:?00)$", first)), str(column.name), log):
        return dates._replace(days=dates.days + (times > 0.5))
    moments = dates.days + times
    return dates._replace(days=moments) if len(np.unique(moments)) > 1.5 * len(np.unique(dates.days)) else dates


def _time_of_day(column: pd.Series) -> np.ndarray:
    """As a share of the day; zero where none is written."""
    found = column.astype(str).str.extract(r"(?i)[T :]?(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d))?\s*([AP])?")
    hours, minutes, seconds = found.iloc[:, :3].astype(float).fillna(0).to_numpy().T
    hours = np.where(found[3].notna(), hours % 12 + 12 * found[3].isin(["p", "P"]), hours)
    return (hours + minutes / 60 + seconds / 3600) / 24
