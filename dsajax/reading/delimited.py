"""Text files as rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from dsajax._errors import InputError
from dsajax.reading.header import SAMPLE, kind
from dsajax.reading.options import Log, option

WHITESPACE = " "
ONE_COLUMN = "\x1f"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_NAMED = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE, "none": ONE_COLUMN}


def as_utf8(raw: bytes, encoding: str | None, log: Log) -> bytes:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and raw.isascii():
        return raw
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise InputError(
                f"Cannot decode the file as {encoding} ({error}). Give another {option('encoding')}."
            ) from None
    from charset_normalizer import from_bytes

    guesses = from_bytes(raw[:200_000])
    # A few accented letters fit many code pages equally, and the Western one is by far the most common.
    western = next((each for each in guesses if "cp1252" in each.could_be_from_charset), None)
    best = guesses.best()
    if best is None:
        raise InputError(f"The file is not text in any known encoding. Save it as CSV, or give {option('encoding')}.")
    guess = "cp1252" if western is not None and western.chaos <= best.chaos + 0.05 else best.encoding
    log.note(f"The file is not UTF-8, and was decoded as {guess}. If names look wrong, give {option('encoding')}.")
    return raw.decode(guess, errors="replace").encode()


def find_separator(head: str, given: str | None) -> str:
    if given is not None:
        if len(_NAMED.get(given, given)) != 1:
            raise InputError(f"{option('separator')} must be one character, or tab, space or none; got {given!r}.")
        return _NAMED.get(given, given)
    lines = [line for line in re.split("\r\n|\r|\n", head)[:SAMPLE] if line.strip() and not line.startswith("#")]
    if lines and (declared := re.fullmatch('"?sep=(.)"?', lines[0].rstrip(" "), re.IGNORECASE)):
        return declared[1]
    body = lines[len(lines) // 4 :]
    decimal_commas = all(re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in body)
    if decimal_commas and lines and ("," not in lines[0] or not all("," in line for line in body)):
        return ONE_COLUMN
    whole_dates = sum(kind(line.strip('" ')) == "date" for line in body) > 0.7 * len(body)

    def share(separator: str) -> float:
        widths = Counter(len(next(_split([line], separator, strict=False), [])) for line in body)
        return sum(count for width, count in widths.items() if width > 1) / max(len(body), 1)

    def spaced_decimals() -> bool:
        return all(
            re.fullmatch(r"\s*[^\s,]+(\s+\d+(,\d+)?)+\s*", line) and not re.search(r":\d\d,", line) for line in body
        )

    for separator in ("\t", ";", "|", ",", WHITESPACE):
        if share(separator) > 0.5 and not (whole_dates and separator in (",", WHITESPACE)):
            return WHITESPACE if separator == "," and spaced_decimals() else separator
    return ONE_COLUMN


def _split(lines: list[str] | io.StringIO, separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == WHITESPACE:
        # A time of day stays with its date.
        joined = (
            re.sub(r"(\S*\d) (\d{1,2}:\d\d)", r"\1T\2", re.sub(r"^#\s*", "#", " ".join(line.split()))) for line in lines
        )
        return csv.reader(joined, delimiter=" ", skipinitialspace=True)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split_rows(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    text = text.replace("\0", "").rstrip("\x1a")
    for strict in (True, False):
        reader = _split(io.StringIO(text, newline=None), separator, strict)
        rows = []
        lines = [0]
        try:
            for row in reader:
                rows.append(row)
                lines.append(reader.line_num)  # type: ignore[attr-defined]
            return rows, lines[1:]
        except csv.Error as error:
            if "expected after" not in str(error):
                break
    raise InputError(f"Row {lines[-1] + 1} opens a quotation that is never closed. Correct that row.")
