"""Text files as rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from dsajax.common.errors import InputError
from dsajax.reading.advice import option
from dsajax.reading.header import SAMPLE, kind
from dsajax.reading.options import Log
from dsajax.reading.spellings import is_real_date

WHITESPACE = " "
ONE_COLUMN = "\x1f"
_MOST_SNIFFED = 20_000  # characters
_NAMED = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE, "none": ONE_COLUMN}


def find_separator(head: str, given: str | None, log: Log) -> str:
    if given is not None:
        if len(_NAMED.get(given, given)) != 1:
            raise InputError(f"{option('separator')} must be one character, or tab, space or none; got {given!r}.")
        return _NAMED.get(given, given)
    lines = [line for line in re.split("\r\n|\r|\n", head)[:SAMPLE] if line.strip() and not line.startswith("#")]
    if lines and (declared := re.fullmatch('"?sep=(.)"?', lines[0].rstrip(" "), re.IGNORECASE)):
        return declared[1]
    body = lines[len(lines) // 4 :]
    heading = _heading(lines)
    if lines and all(re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in body):
        if "," not in heading:
            return ONE_COLUMN
        if not all("," in line for line in body):
            return _among_whole_numbers(heading, lines, log)

    separator = _sniffed(heading, body)
    if separator == "," and _has_spaced_decimals(heading, body):
        return WHITESPACE
    return ONE_COLUMN if _splits_dates(heading, body, separator) else separator


def _sniffed(heading: str, body: list[str]) -> str:
    candidates = [each for each in "\t;|," if sum(each in line for line in body) > len(body) / 2]
    if not candidates:
        return WHITESPACE if sum(len(line.split()) > 1 for line in body) > len(body) / 2 else ONE_COLUMN
    sniffer = csv.Sniffer()
    sniffer.preferred = candidates
    try:
        return sniffer.sniff("\n".join([heading, *body])[:_MOST_SNIFFED], "".join(candidates)).delimiter
    except csv.Error:  # it wants nine lines in ten to be alike, and footnotes or short rows are not
        return candidates[0]


def _has_spaced_decimals(heading: str, body: list[str]) -> bool:
    if any(kind(line.partition(",")[0]) == "date" for line in body) or re.fullmatch(r"\S+,\D\S*", heading):
        return False
    return all(re.fullmatch(r"\s*[^\s,]+(\s+\d+(,\d+)?)+\s*", line) and not re.search(r":\d\d,", line) for line in body)


def _among_whole_numbers(heading: str, lines: list[str], log: Log) -> str:
    """Lines such as "4,25" and "5" are decimals in one column, or two columns with a cell left out."""
    has_commas = any("," in line for line in lines if _starts_with_data(line))
    is_one_name = len(next(_split([heading], ",", strict=False))) == 1
    if is_one_name or not has_commas:
        return ONE_COLUMN
    if re.search(r",[^\s\d]", heading):  # within one name, a space would follow the comma
        return ","
    log.flag(
        "doubtful_separator",
        "Some rows have no comma, so the commas were read as decimal marks in a single column.",
        f"If they divide two columns, give {option('separator', ',')}; if not, {option('separator', 'none')}.",
    )
    return ONE_COLUMN


def _heading(lines: list[str]) -> str:
    """The line above the first that looks like data. Titles may stand above it."""
    for above, line in itertools.pairwise(lines):
        if _starts_with_data(line):
            return lines[0] if _starts_with_data(above) else above
    return lines[0] if lines else ""


def _starts_with_data(line: str) -> bool:
    cell = line.strip('" ')
    return kind(cell) == "date" or kind(cell.partition(",")[0]) in ("date", "number")


def _splits_dates(heading: str, body: list[str], separator: str) -> bool:
    """Whether each line is one date, such as "March 5, 2020", and not a date and then a count."""
    cells = [line.strip('" ') for line in body]
    dates = [cell for cell in cells if kind(cell) == "date" and '"' not in cell]
    if separator not in (",", WHITESPACE) or len(dates) <= 0.7 * len(body):
        return False
    parts = [cell.rpartition(separator) for cell in dates if separator in cell]
    tails = [tail.strip() for _, _, tail in parts]
    if not parts or not all(tail.isdigit() for tail in tails):
        return True
    is_headed = kind(heading.strip('" ')) == "text"
    heading_splits = (
        is_headed and len(next(_split([heading], separator, strict=False))) == dates[0].count(separator) + 1
    )
    if all(":" in head[-8:] for head, _, _ in parts):  # a time of day, and then a count or a fraction of a second
        return not heading_splits and (is_headed or {len(tail) for tail in tails} == {3} and min(tails) < "100")
    if dates[0].replace(" ", "").isdigit():  # such as 2020 3 17
        are_real = all(map(is_real_date, dates))
        return are_real and not heading_splits
    if dates[0][:4].isdigit():
        return not (heading_splits and separator == ",")
    # The last number is then a year. Years hardly differ, and counts do.
    years = [int(tail) for tail in tails]
    if min(years) >= 1900:
        return max(years) < 2100
    return max(years) - min(years) <= 1 and not (heading_splits and separator == ",")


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
