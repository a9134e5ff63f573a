"""Small tables of plain numbers that go beside the cases."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import FilePath
from dsajax.reading.alternatives import Undecided
from dsajax.reading.column_types import is_numeric, named_once
from dsajax.reading.names import NAME, PEOPLE, is_called
from dsajax.reading.numbers import strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.selection import find_column, labels, texts_of
from dsajax.reading.tables import load_table


def numbers_in(column: pd.Series) -> np.ndarray:
    """Only in a count of people may 4,000 be thousands."""
    try:
        return strict_numbers(column, Options(), Log(), counts=is_called(column.name, PEOPLE))
    except Undecided as question:  # the options that it names are for the file of cases
        raise InputError(f"{question.finding} Write that column as whole numbers, without marks.") from None


def read_labelled(path: FilePath) -> pd.DataFrame:
    """Its columns of numbers, by the names in its first."""
    table, _ = load_table(path, Options(), Log())
    columns = {name: numbers_in(column) for name, column in table.iloc[:, 1:].items() if is_numeric(column)}
    return pd.DataFrame(columns, texts_of(table.iloc[:, 0]))


def read_columns(path: FilePath, names: Iterable[str]) -> dict[str, np.ndarray]:
    table, _ = load_table(path, Options(), Log())
    return {name: numbers_in(table[find_column(table, name)]) for name in names}


def read_names(path: Any, places: list[str], column: str | None = None, **options: Any) -> dict[str, str]:
    """From any table in which one column holds these places' codes, and another their names."""
    table, title = load_table(path, Options(**options), Log())
    if not (found := names_in(table, places, column and find_column(table, column), only_if_called_so=False)):
        raise InputError(
            f"{title} needs a column with the places' codes, such as {places[0]!r}, and one with their names."
        )
    return found


def names_in(table: pd.DataFrame, places: list[str], column: str | None, only_if_called_so: bool) -> dict[str, str]:
    def bare(code: str) -> str:
        return code.lstrip("0") if code.isdigit() else code  # a spreadsheet turns 01 into 1

    wanted = {bare(each): each for each in places}
    coded = {name: labels(table[name]) for name in named_once(table)}
    keys = max(
        (name for name in coded if name != column),
        key=lambda name: len({*map(bare, coded[name][1])} & {*wanted}),
        default=None,
    )
    if keys is None:
        return {}
    rows, codes = coded[keys]
    firsts = np.unique(rows, return_index=True)[1]
    possible = [
        name
        for name in ([column] if column else coded)
        if name != keys
        and (column or not is_numeric(table[name]))
        and (is_called(name, NAME) or not only_if_called_so)
        and np.array_equal(coded[name][0][firsts][rows], coded[name][0])
    ]
    if not possible:
        return {}
    # Names are longer than abbreviations, and more varied than regions.
    best = max(possible, key=lambda name: (len(coded[name][1]), is_called(name, NAME), len("".join(coded[name][1]))))
    own, names = coded[best]
    if only_if_called_so and len(names) < len(codes) / 2:
        return {}
    return {wanted[bare(code)]: names[own[at]] for code, at in zip(codes, firsts, strict=True) if bare(code) in wanted}


def read_populations(path: FilePath) -> dict[str, float]:
    """From a hub's table of places."""
    table, _ = load_table(path, Options(), Log())
    places, people = (
        texts_of(table[find_column(table, "location")]),
        numbers_in(table[find_column(table, "population")]),
    )
    return {name: float(each) for name, each in zip(places, people, strict=True) if each > 0}
