"""What a column's cells are: numbers, codes or labels."""

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.header import kind
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options

_SAMPLE = 2000
_STRETCHES = 8


def sample_rows(count: int) -> np.ndarray:
    """Stretches from all over a long table. Within each, the rows keep their order."""
    if count <= _SAMPLE:
        return np.arange(count)
    length = _SAMPLE // _STRETCHES
    return (np.linspace(0, count - length, _STRETCHES, dtype=int)[:, None] + np.arange(length)).ravel()


def named_once(table: pd.DataFrame) -> list[str]:
    return list(table.columns[~table.columns.duplicated(keep=False)])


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


def labels_among(table: pd.DataFrame) -> list[pd.Series]:
    return [each for _, each in table.items() if not is_numeric(each) or is_code(each)]


def has_fractions(column: pd.Series, options: Options) -> bool:
    return bool((parse_numbers(column.iloc[:_SAMPLE], options, Log(), counts=False)[0] % 1 > 0).any())
