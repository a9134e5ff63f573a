"""The sheets of an Excel workbook as rows of text.

Calamine reads the values. It gives a blank for an error or for a formula that was never calculated, and it
allocates the whole rectangle around a sheet's values, so the sheet's XML is scanned for those things first.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from dsajax.common.errors import InputError, unknown
from dsajax.reading.containers import ZIP
from dsajax.reading.limits import MOST_BYTES, check_size, check_slow_shape
from dsajax.reading.numbers import UNCALCULATED

_CHUNK = 2**24
# A cell with content: its attributes, and what it holds. Cells that are only formatted close at once.
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*[^/>])?>(.*?)</(?:\w+:)?c>", re.DOTALL)
_PLACE = re.compile(rb"""\sr=["']([A-Z]+)(\d+)""")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?:\s[^>]*)?>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_TYPE = re.compile(rb"""\st=["'](\w+)""")
_ROW_END = re.compile(rb".*</(?:\w+:)?row>", re.DOTALL)


class Workbook:
    def __init__(self, raw: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIP) else None
        if self._archive is not None:
            check_size(sum(each.file_size for each in self._archive.infolist()), MOST_BYTES, "bytes, once unpacked")
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        tables = [each for each in self._book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        self.names = [each.name for each in tables]
        self.visible = [each.name for each in tables if each.visible == SheetVisibleEnum.Visible]

    def candidates(self, asked: str | None) -> list[str]:
        if asked is None:
            return self.visible or self.names
        if asked in self.names:
            return [asked]
        if asked in self._book.sheet_names:
            raise InputError(f"The sheet '{asked}' is a chart. Choose one with a table: {', '.join(self.names)}.")
        raise unknown("sheet", asked, self.names)

    def rows(self, name: str) -> tuple[list[list[str]], int]:
        """The rows from the first with a value, and that one's number."""
        faults = {} if self._archive is None else _scanned(self._archive, name)
        sheet = self._book.get_sheet_by_name(name)
        top, left = sheet.start or (0, 0)
        rows = [[cell_text(cell) for cell in row] for row in sheet.to_python()]
        for (row, column), text in faults.items():
            if row >= top and column >= left:
                rows.extend([] for _ in range(row - top + 1 - len(rows)))
                cells = rows[row - top]
                cells.extend([""] * (column - left + 1 - len(cells)))
                cells[column - left] = text
        return rows, top + 1


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The zero keeps 1.234 from being taken for over a thousand.
        if cell.is_integer():
            return str(int(cell))
        return f"{cell!r}0" if re.search(r"\.\d{3}$", repr(cell)) else repr(cell)
    return "" if cell is None else cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _scanned(archive: zipfile.ZipFile, name: str) -> dict[tuple[int, int], str]:
    """The text for each cell that holds an error or an uncalculated formula, by row and column from zero."""
    faults = {}
    rows = set()
    columns = set()
    for count, cell in enumerate(_cells(archive, _member(archive, name))):
        value = _VALUE.search(cell[2])
        place = _PLACE.search(cell[1] or b"")
        kind = _TYPE.search(cell[1] or b"")
        is_empty_text = kind is not None and kind[1] == b"str"  # a formula that gave ""
        is_uncalculated = value is None and not is_empty_text and _FORMULA.search(cell[2]) is not None
        if not count % 100_000:
            check_slow_shape(count // 100, 100)
        if place is None or (value is None and not is_uncalculated):
            continue
        rows.add(int(place[2]) - 1)
        columns.add(place[1])
        if is_uncalculated or (kind is not None and kind[1] == b"e"):
            text = UNCALCULATED if value is None else value[1].decode()
            faults[int(place[2]) - 1, _column_number(place[1])] = text
    if rows:
        numbers = [_column_number(each) for each in columns]
        check_slow_shape(max(rows) - min(rows) + 1, max(numbers) - min(numbers) + 1)
    return faults


def _cells(archive: zipfile.ZipFile, member: str | None) -> Iterator[re.Match[bytes]]:
    if member is None:
        return
    with archive.open(member) as file:
        rest = b""
        while chunk := file.read(_CHUNK):
            rest += chunk
            whole_rows = _ROW_END.match(rest)
            end = 0 if whole_rows is None else whole_rows.end()
            yield from _CELL.finditer(rest, 0, end)
            rest = rest[end:]


def _member(archive: zipfile.ZipFile, name: str) -> str | None:
    """None for a binary workbook, which has no XML."""
    if "xl/workbook.xml" not in archive.namelist():
        return None
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
