"""Cells as numbers, whatever their decimal and thousands marks."""

import re
import unicodedata

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import counted
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.options import Log, Options

BLANKS = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?",
     "#n/a", "<na>", "\\n"]
)  # fmt: skip
UNCALCULATED = "=formula"  # stands in a workbook's cell whose value was never saved
# What publishers write for a count that they withhold or lack.
_MARK = re.compile(
    r"(<=?|\u2264|under|less than|fewer than)\s*\d+|x+|\*+|:|\[[a-z]\]|n\.?[dr]\.?|unk(nown)?|missing|pending"
    r"|suppressed|not (known|reported|available)|no (data|report)|=formula",
    re.IGNORECASE,
)
_BELOW_LIMIT = re.compile(r"<\s*(0[.,]\d+\s*%?|lo[dq])|bdl|not detected|non-?detect", re.IGNORECASE)  # so no count
_NOT_DETECTED = re.compile(r"<.*|n\.?d\.?", re.IGNORECASE)  # if there is a limit of detection
_BRIDGE = 20  # counts below a thousand are seldom this far from the least above it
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


def is_mark(text: str) -> bool:
    return bool(_MARK.fullmatch(text))


def _digits(text: str) -> str:
    if _BELOW_LIMIT.fullmatch(text):
        return "0"
    text = _SPACED.sub("", text.replace("\u2212", "-").replace("\u2013", "-")).removesuffix("%").rstrip()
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
    other = "," if mark == "." else "."
    if (mark == "." and not any(plain)) or max(plain, default=0) >= 1000:
        raise undecided(
            f"In '{name}', {marked[0]!r} could be a decimal or a number of thousands.",
            [
                Alternative("it is a decimal", option("decimal", mark)),
                Alternative("it is thousands", option("decimal", other)),
            ],
        )
    finding = f"In '{name}', {mark!r} was read as a thousands mark."
    least = min(abs(float(text.replace(mark, ""))) for text in marked)
    if plain and _BRIDGE * max(plain) < least:
        log.flag("doubtful_numbers", finding, f"If it is a decimal mark, give {option('decimal', mark)}.")
    else:
        log.note(f"{finding} If it is not, give {option('decimal')}.")
    return other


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


def strict_numbers(
    column: pd.Series, options: Options, log: Log, *, counts: bool = True, needed: np.ndarray | bool = True
) -> np.ndarray:
    """NaN for blanks and for marks that stand for one. Anything else is an error, in the cells that are `needed`."""
    values, bad = parse_numbers(column, options, log, counts=counts)
    declared = [tidy(each).casefold() for each in options.blanks]
    is_declared = np.isin(values, [float(each) for each in declared if re.fullmatch(r"-?\d+\.?\d*", each)])
    texts = column[bad].map(tidy).astype(object)
    is_declared[bad] = texts.str.casefold().isin(declared)
    if is_declared.any():
        log.note(f"In '{column.name}', {counted(is_declared.sum(), 'cell')} held a mark for a blank.")
    if options.detection_limit and not counts:
        is_below = np.zeros(len(bad), bool)
        is_below[bad] = texts.map(lambda text: bool(_NOT_DETECTED.fullmatch(text))).to_numpy(bool)
        values, texts, bad = np.where(is_below, 0, values), texts[~is_below[bad]], bad & ~is_below
    unread = bad & needed & ~is_declared
    texts = texts[unread[bad]]
    # Whoever says what missing counts mean has said it for withheld ones too.
    is_withheld = texts.map(lambda text: is_mark(text) and text != UNCALCULATED).to_numpy(bool)
    if len(texts) and options.missing is not None and is_withheld.all():
        finding = f"In '{column.name}', {counted(len(texts), 'mark')} such as {texts.iloc[0]!r} counted as blank."
        log.flag("missing_counts", finding, f"To say that this is right, give {option('blanks', texts.iloc[0])}.")
    elif len(texts):
        at = int(is_withheld.argmin())
        raise _not_a_number(f"Row {texts.index[at]} of '{column.name}'", texts.iloc[at])
    return np.where(is_declared, np.nan, values)


def _not_a_number(place: str, text: str) -> InputError:
    if text == UNCALCULATED:
        return InputError(
            f"{place} holds a formula with no saved value. Open the workbook in a spreadsheet and save it."
        )
    return InputError(
        f"{place} holds {text!r}, which is not a number. Correct it, or if it stands for an unknown value, "
        f"give {option('blanks', text)}."
    )
