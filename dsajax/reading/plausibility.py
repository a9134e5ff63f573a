"""Alternative readings of a table's columns. Where one is as plausible as the plan, reading stops and names both."""

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.alternatives import Alternative, fill, undecided
from dsajax.reading.header import kind
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options, option, together

_SAMPLE = 2000
_SMALL = 2  # counts of a sparse series are often no more than this, and ages or weights seldom are


def is_numeric(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return True
    kinds = [kind(cell) for cell in column.iloc[:: len(column) // 300 + 1].dropna().astype(str)]
    return kinds.count("number") > kinds.count("text") + kinds.count("date")


def is_code(column: pd.Series) -> bool:
    """Numbers that name something, as 06 names a state."""
    if is_called(column.name, names.CODE) and not is_called(column.name, names.LIKELY_COUNT):
        return True
    return column.dtype.kind not in "iuf" and bool(column.iloc[:_SAMPLE].astype(str).str.fullmatch(r"0\d+").all())


def may_count(column: pd.Series) -> bool:
    return is_numeric(column) and not is_code(column) and not is_called(column.name, names.NO_COUNT)


def _values(column: pd.Series, options: Options, counts: bool = False) -> np.ndarray:
    values = parse_numbers(column.iloc[:_SAMPLE], options, Log(), counts=counts)[0]
    return values[~np.isnan(values)]


def has_fractions(column: pd.Series, options: Options) -> bool:
    return bool((_values(column, options) % 1 > 0).any())


def _is_rate(column: pd.Series, options: Options) -> bool:
    """Fractions that cannot be thousands."""
    texts = column.iloc[:_SAMPLE].astype(str)
    return (
        has_fractions(column, options)
        and not texts.str.contains(r"\d[.,]\d{3}$").any()
        or (column.dtype.kind == "f" and has_fractions(column, options))
    )


def as_line_list(date: str, options: Options) -> Alternative:
    return Alternative(
        "each row is one person, as in a line list", together(options.naming(date), option("layout", "linelist"))
    )


def _is_series(days: np.ndarray) -> bool:
    """One row for each day or week, with few gaps."""
    days = days[~np.isnan(days)]
    distinct = np.unique(days)
    return len(distinct) == len(days) > 1 and fill(days, max(np.diff(distinct).min(), 1)) > 0.8


def check_guessed_counts(
    table: pd.DataFrame, chosen: str, others: list[str], date: list[str], days: np.ndarray | None, options: Options
) -> None:
    """`chosen` was not named by the user. It may be a rate beside the counts, or a fact about each person."""
    numeric = [name for name in others if may_count(table[name])]
    whole = [name for name in numeric if not _is_rate(table[name], options)]
    if not _is_rate(table[chosen], options):
        whole = [name for name in whole if is_called(chosen, names.RATE) and is_called(name, names.LIKELY_COUNT)]
    if whole:
        alternatives = [Alternative(f"the cases are '{name}'", options.naming(name)) for name in (*whole[:3], chosen)]
        raise undecided(f"'{chosen}' may be a rate, and '{whole[0]}' a count.", alternatives)

    if is_called(chosen, names.LIKELY_COUNT) or options.layout or options.cumulative or days is None or len(date) != 1:
        return
    about_people = [name for name in others if is_called(name, names.PERSON_ID) or is_called(name, names.OF_A_PERSON)]
    is_personal = about_people or "onset" in names.plain(date[0]) or any(_is_unique(table[name]) for name in others)
    if is_personal and not _is_series(days) and (_values(table[chosen], options) <= _SMALL).mean() < 0.1:
        counts = Alternative(f"'{chosen}' counts the cases", options.naming(chosen))
        raise undecided(
            f"'{chosen}' may be a count, or a fact about each person.", [counts, as_line_list(date[0], options)]
        )


def _is_unique(column: pd.Series) -> bool:
    return not is_numeric(column) and column.iloc[:_SAMPLE].is_unique and len(column) > 5


def check_line_list(table: pd.DataFrame, date: str, others: list[str], days: np.ndarray, options: Options) -> None:
    """The user named a column of dates as the cases, but each row may stand for several."""
    for name in others:
        if not may_count(table[name]):
            continue
        values = _values(table[name], options)
        is_numbering = len(values) > 2 and (np.diff(values) > 0).all() and np.median(np.diff(values)) == 1
        is_plausible = values.max(initial=0) > 1 and not is_numbering and not _is_rate(table[name], options)
        is_flat = len(days) >= 7 and len(days) <= _SAMPLE and _is_series(days)
        if is_plausible and (is_called(name, names.LIKELY_COUNT) or is_flat):
            counts = Alternative(f"'{name}' counts the cases", together(option("date", date), options.naming(name)))
            raise undecided(
                f"'{date}' holds dates, and '{name}' may hold counts.", [counts, as_line_list(date, options)]
            )
