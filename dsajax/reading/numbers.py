"""Cells as numbers, whatever their decimal and thousands marks."""

import re
import unicodedata

import numpy as np
import pandas as pd

from dsajax._errors import InputError
from dsajax.reading.options import Log, Options, option

BLANKS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "nat",
        "null",
        "none",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "..",
        "...",
        "?",
        "#n/a",
        "<na>",
        "\\n",
    ]
)
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u2019_](?=\d{3}(?!\d))")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def tidy(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    text = text.strip()
    # Spreadsheets keep a cell as text by writing ="..." or a leading apostrophe.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def is_blank(text: str) -> bool:
    return text.lower() in BLANKS


def _digits(text: str) -> str:
    text = _SPACED.sub("", text.replace("\u2212", "-").replace("\u2013", "-"))
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_digits(text)))


def _fits(text: str, decimal: str) -> bool:
    whole, _, fraction = text.partition(decimal)
    thousands = "," if decimal == "." else "."
    return not re.search("[.,]", fraction) and (thousands not in whole or bool(_GROUPED[thousands].fullmatch(whole)))


def _decimal_mark(texts: list[str], name: str, counts: bool, log: Log) -> str:
    marked = [text for text in texts if "." in text or "," in text]
    point, comma = (sum(_fits(text, mark) for text in marked) for mark in ".,")
    if point != comma or not marked:
        return "." if point >= comma else ","
    # Every marked cell looks like 1.234, which may be one and a bit, or over a thousand.
    mark = "." if "." in marked[0] else ","
    if not counts:
        return mark
    plain = [abs(float(text)) for text in texts if "." not in text and "," not in text]
    if (mark == "." and not plain) or max(plain, default=0) >= 1000:
        raise InputError(
            f"In '{name}', {marked[0]!r} could be a decimal or a number of thousands. Say which mark is the "
            f"decimal one with {option('decimal')}."
        )
    log.note(f"In '{name}', {mark!r} was read as a thousands mark. If it is not, give {option('decimal')}.")
    return "," if mark == "." else "."


def parse_numbers(column: pd.Series, options: Options, log: Log, *, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where there is none; and which cells hold something other than a number or a blank."""
    if column.dtype.kind in "iufb":
        values = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    if len(column) > 50_000 and not counts and options.decimal != ",":
        try:
            return parse_numbers(column.where(column != "").astype("float64[pyarrow]"), options, log, counts=False)
        except (ValueError, TypeError):
            pass  # not all plain, so each distinct cell is looked at
    codes, distinct = pd.factorize(column)
    texts = [_digits(tidy(each)) if not isinstance(each, float) else f"{each:.17e}" for each in distinct.tolist()]
    numeric = [text for text in texts if _NUMBER.fullmatch(text)]
    decimal = options.decimal or _decimal_mark(numeric, str(column.name), counts, log)
    plain = str.maketrans({decimal: ".", "," if decimal == "." else ".": None})
    usable = {text for text in numeric if _fits(text, decimal)}
    values = np.array([float(text.translate(plain)) if text in usable else np.nan for text in texts] + [np.nan])
    bad = ~np.isfinite(values) & np.array([not is_blank(text) for text in texts] + [False])
    return np.where(bad, np.nan, values)[codes], bad[codes]


def strict_numbers(column: pd.Series, options: Options, log: Log, *, counts: bool = True) -> np.ndarray:
    values, bad = parse_numbers(column, options, log, counts=counts)
    if bad.any():
        at = int(bad.argmax())
        raise InputError(
            f"Row {column.index[at]} of '{column.name}' holds {str(column.iloc[at])!r}, which is not a number. "
            "Correct it, or leave the cell blank if the value is unknown."
        )
    return values
