"""Which columns hold what, and which rows are wanted."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax._errors import InputError, unknown
from dsajax._text import listed
from dsajax.reading.dates import WEEK_NAME, looks_like_dates, parse_dates
from dsajax.reading.header import kind, simplified
from dsajax.reading.numbers import parse_numbers, tidy
from dsajax.reading.options import Log, Options, option

_COUNT_NAMES = re.compile(
    "(daily|weekly|new|numberof|n)?(cases|counts?|infections|incidence|confirmed|casecounts?|fallzahl)"
)
_TIME_NAMES = re.compile("t|times?|days?|daynumber|dates?|week|tag|jour|dia")
_EVENT_NAMES = re.compile(".*(time|onset|date|infectedat).*|t|days?")
_NO_COUNTS = re.compile(r".*id|ids?|no|nr|number|case|row|index|age|year|1")


class Plan(NamedTuple):
    layout: str
    date: list[str]  # for a wide table, every dated column
    streams: dict[str, list[str]]


def find_column(table: pd.DataFrame, name: str) -> str:
    """Exactly, or else without regard to case, spaces and punctuation."""
    names = list(table.columns)
    found = [each for each in names if each == tidy(name)] or [
        each for each in names if simplified(each) == simplified(name)
    ]
    if not found:
        raise unknown("column", name, names)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}. Rename all but one.")
    return found[0]


def labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the column's distinct texts."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = [
        "" if pd.isna(each) else tidy(int(each) if isinstance(each, float) and each.is_integer() else each)
        for each in distinct.tolist()
    ]
    merged, names = pd.factorize(np.array(texts, object))
    return merged[codes], list(names)


def _matches(text: str, wanted: Any) -> bool:
    return " ".join(text.casefold().split()) == " ".join(tidy(wanted).casefold().split())


def wanted_rows(table: pd.DataFrame, where: dict[str, list[Any]]) -> np.ndarray:
    kept = np.ones(len(table), bool)
    for name, values in where.items():
        name = find_column(table, name)
        codes, texts = labels(table[name])
        chosen = []
        for value in values:
            found = [at for at, text in enumerate(texts) if _matches(text, value)]
            # A spreadsheet turns the code 01 into the number 1.
            found = found or [
                at
                for at, text in enumerate(texts)
                if text.isdigit() and _matches(str(int(text)), str(value).lstrip("0") or "0")
            ]
            if not found:
                raise unknown(f"value of '{name}'", value, sorted(texts))
            chosen += found
        kept &= np.isin(codes, chosen)
    if not kept.any():
        raise InputError(f"No row meets every condition of {option('where')}. Drop one of them.")
    return kept


def _is_numeric(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return True
    kinds = [kind(cell) for cell in column.iloc[:: len(column) // 300 + 1].dropna()]
    return kinds.count("number") > kinds.count("text") + kinds.count("date")


def _quoted(names: list[str]) -> str:
    return listed([f"'{name}'" for name in names[:20]])


def make_plan(table: pd.DataFrame, options: Options, log: Log) -> Plan:
    headers = [name for name in table.columns if kind(name) == "date"]
    if len(headers) < 3 and not table.columns[0].isdigit():
        headers = [name for name in table.columns if name.isdigit()]
        headers = headers if len(headers) >= 6 or options.layout == "wide" else []
    if options.layout == "wide" or (options.layout is None and len(headers) >= 3):
        if not headers:
            raise InputError(
                f"A wide table has dates as its column names, and this has none. Leave out {option('layout')}."
            )
        return Plan("wide", headers, {})

    given = {"infections": options.infections, "recoveries": options.recoveries, "periods": options.periods}
    streams = {name: [find_column(table, each) for each in names] for name, names in given.items() if names}
    date = [find_column(table, each) for each in options.date]
    taken = [*date, *(each for names in streams.values() for each in names)]
    if len(set(taken)) < len(taken) and not (date and date == streams.get("infections")):
        raise InputError(f"'{max(taken, key=taken.count)}' is named twice. Name each column once.")
    events = [each for name in ("infections", "recoveries") for each in streams.get(name, [])]
    if any(looks_like_dates(table[each]) for each in events) and options.layout is None or list(streams) == ["periods"]:
        return Plan("linelist", [], streams)
    taken += [find_column(table, each) for each in options.where]
    rest = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in taken]
    if options.layout == "linelist" or (table.shape[1] == 1 and _holds_events(table.iloc[:, 0], options)):
        return Plan("linelist", [], streams or {"infections": date or _event_column(table, rest)})

    dated = [name for name in rest if looks_like_dates(table[name])]
    date = date or _date_columns(table, rest, dated, options)
    if not streams:
        streams = _count_columns(table, [name for name in rest if name not in date + dated])
    if not date and options.layout is None and "periods" not in streams and table.shape[1] > 1:
        if all(_has_fractions(table[each], options) for names in streams.values() for each in names):
            return Plan("linelist", [], streams)
        raise InputError(
            f"No column of dates was found among {_quoted(list(table.columns))}. Name it with {option('date')}. If "
            f"rows are consecutive days give {option('layout', 'counts')}, and if people, "
            f"{option('layout', 'linelist')}."
        )
    if "periods" in streams:
        return Plan("linelist", [], streams)
    return Plan("counts", date, streams)


def _has_fractions(column: pd.Series, options: Options) -> bool:
    return bool((parse_numbers(column.iloc[:2000], options, Log(), counts=False)[0] % 1 > 0).any())


def _holds_events(column: pd.Series, options: Options) -> bool:
    name = simplified(str(column.name))
    if options.layout == "counts" or options.cumulative:
        return False
    if looks_like_dates(column) or _EVENT_NAMES.fullmatch(name):
        return True
    if _COUNT_NAMES.fullmatch(name) and not (name == "infections" and _has_fractions(column, options)):
        return False
    if _has_fractions(column, options):
        return True
    raise InputError(
        f"A single column of whole numbers could be daily counts or the days of single cases. Give "
        f"{option('layout', 'counts')} or {option('layout', 'linelist')}."
    )


def _event_column(table: pd.DataFrame, rest: list[str]) -> list[str]:
    found = rest if len(rest) == 1 else [name for name in rest if looks_like_dates(table[name])]
    if len(found) != 1:
        raise InputError(
            f"Say which of {_quoted(found or rest)} holds the infection times, with {option('infections')}."
        )
    return found


def _date_columns(table: pd.DataFrame, rest: list[str], dated: list[str], options: Options) -> list[str]:
    if len(dated) > 1:
        readings = []
        for name in dated:
            try:
                readings.append((name, parse_dates([table[name]], options, Log())[0].days))
            except InputError:
                continue  # it is ambiguous, and another may not be
        if readings and all(np.array_equal(days, readings[0][1], equal_nan=True) for _, days in readings):
            return [readings[0][0]]
        raise InputError(
            f"Several columns hold dates: {_quoted(dated)}. For counts, name one with {option('date')}; for a line "
            f"list, give the date of infection as {option('infections')}."
        )
    if dated:
        return dated

    def named(pattern: Any) -> list[str]:
        return [name for name in rest if re.search(pattern, simplified(name)) and _is_numeric(table[name])][:1]

    year = named("(year|jahr|annee|anno|^ano)$")
    week = named(WEEK_NAME)
    month = named("^month$")
    day = named("^day$")
    if year and (week or month):
        return year + (month + day if month and day else week or month)
    plain = [name for name in rest if _TIME_NAMES.fullmatch(simplified(name))][:1] or week
    headless = all(name.isdigit() for name in table.columns) and table.shape[1] > 1
    return plain or (rest[:1] if headless and not _has_fractions(table.iloc[:, -1], options) else [])


def _count_columns(table: pd.DataFrame, rest: list[str]) -> dict[str, list[str]]:
    numeric = [name for name in rest if _is_numeric(table[name])]
    named = [name for name in numeric if _COUNT_NAMES.fullmatch(simplified(name))]
    found = named or [name for name in numeric if not _NO_COUNTS.fullmatch(simplified(name)) or table.shape[1] == 1]
    if len(found) != 1:
        raise InputError(
            f"Say which column holds the cases, with {option('infections')}: counts, or in a line list each "
            f"person's date. The columns are {_quoted(list(table.columns))}."
        )
    paired = [name for name in numeric if simplified(name) == "recoveries"]
    if found == paired:
        return {"recoveries": paired}
    return {"infections": found} | ({"recoveries": paired} if paired else {})
