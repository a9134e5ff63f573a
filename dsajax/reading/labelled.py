"""Small tables of plain numbers that go beside the cases."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import FilePath
from dsajax.reading.alternatives import Undecided
from dsajax.reading.column_types import is_numeric
from dsajax.reading.names import PEOPLE, is_called
from dsajax.reading.numbers import strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.selection import find_column, texts_of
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


def read_populations(path: FilePath) -> dict[str, float]:
    """From a hub's table of places."""
    table, _ = load_table(path, Options(), Log())
    places, people = (
        texts_of(table[find_column(table, "location")]),
        numbers_in(table[find_column(table, "population")]),
    )
    return {name: float(each) for name, each in zip(places, people, strict=True) if each > 0}
