"""Finding a column by its name, and the rows that are wanted."""

import difflib
import os
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, unknown
from dsajax.common.text import some_rows
from dsajax.reading.advice import option
from dsajax.reading.names import simplified
from dsajax.reading.numbers import tidy
from dsajax.reading.options import Log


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


def texts_of(column: pd.Series) -> list[str]:
    codes, texts = labels(column)
    return [texts[each] for each in codes]


def matches(text: str, wanted: Any) -> bool:
    return " ".join(text.casefold().split()) == " ".join(tidy(wanted).casefold().split())


def wanted_rows(table: pd.DataFrame, where: dict[str, list[Any]]) -> np.ndarray:
    kept = np.ones(len(table), bool)
    for name, values in where.items():
        name = find_column(table, name)
        codes, texts = labels(table[name])
        chosen = []
        for value in values:
            found = [at for at, text in enumerate(texts) if matches(text, value)]
            # A spreadsheet turns the code 01 into the number 1.
            found = found or [
                at
                for at, text in enumerate(texts)
                if text.isdigit() and matches(str(int(text)), str(value).lstrip("0") or "0")
            ]
            if not found:
                raise unknown(f"value of '{name}'", value, sorted(texts))
            chosen += found
        kept &= np.isin(codes, chosen)
    if not kept.any():
        raise InputError(f"No row meets every condition of {option('where')}. Drop one of them.")
    return kept


def warn_of_near_misses(column: pd.Series, wanted: list[Any], log: Log) -> None:
    """A rare label that is one slip away from a chosen one. Its rows are not used."""
    codes, texts = labels(column)
    rows = np.bincount(codes)
    chosen = [at for at, text in enumerate(texts) if any(matches(text, each) for each in wanted)]
    for at, text in enumerate(texts):
        for label in (texts[each] for each in chosen if at not in chosen and rows[at] < rows[each] / 2):
            if _is_a_slip(simplified(text), simplified(label)):
                log.warn(
                    "near_miss",
                    f"In '{column.name}', {text!r} is close to {label!r}, but its rows were not used "
                    f"({some_rows(column.index[codes == at])}). If it is misspelt, correct it, or name it too.",
                )


def _is_a_slip(text: str, label: str) -> bool:
    if abs(len(text) - len(label)) > 1 or any(map(str.isdigit, text + label)):
        return False
    start = len(os.path.commonprefix([text, label]))
    end = len(os.path.commonprefix([text[start:][::-1], label[start:][::-1]]))
    written, meant = text[start : len(text) - end], label[start : len(label) - end]
    is_one_edit = max(len(written), len(meant)) <= 1 or (len(meant) == 2 and written == meant[::-1])
    return (is_one_edit and len(label) > 2) or difflib.SequenceMatcher(None, text, label).ratio() > 0.8
