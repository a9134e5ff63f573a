"""A file or a DataFrame as a table of cells, whose index holds the file's own row numbers."""

import datetime
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError, unknown
from dsajax._text import counted
from dsajax.reading import delimited
from dsajax.reading.header import SAMPLE, Header, find_header, kind, simplified
from dsajax.reading.numbers import tidy
from dsajax.reading.options import Log, Options, option, some_rows

_LARGE = 500_000  # bytes, from which Arrow does the splitting


def load_table(source: Any, options: Options, log: Log) -> tuple[pd.DataFrame, str]:
    """The table, and a name for where it came from."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_frame(source), "a DataFrame"
    raw, name = _contents(source)
    try:
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        if raw.startswith(b"PAR1"):
            return _from_frame(pd.read_parquet(io.BytesIO(raw))), name
        if raw.startswith(b"PK\x03\x04"):
            return _from_workbook(raw, options, log), name
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is damaged, or is no table ({error}). Export it again, as CSV or xlsx.") from None
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x89PNG")) or re.match(rb"\s*(<[!?hH]|[\[{]\s*[\"{])", raw[:64]):
        raise InputError(f"{name} is not a table that can be read. Save it as CSV, xlsx or Parquet.")
    return _from_text(delimited.as_utf8(raw, options.encoding, log), options, log), name


def _contents(source: Any) -> tuple[bytes, str]:
    if hasattr(source, "read"):
        content = source.read()
        raw = content.encode() if isinstance(content, str) else content
        name = "a stream"
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            raw = path.read_bytes()
            name = path.name
        except OSError as error:
            advice = "Download it first." if "://" in str(source) else "Check the path."
            raise InputError(f"Cannot open {source}: {error.strerror}. {advice}") from None
    else:
        raise InputError(f"read takes a path or a DataFrame, and got {type(source).__name__}. For arrays, use Data.")
    if not raw[:10_000].strip():
        raise InputError(f"The file is empty: {name}. Check that it was saved in full.")
    return raw, name


def _from_frame(source: pd.DataFrame | pd.Series) -> pd.DataFrame:
    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if frame.empty:
        raise InputError("The table is empty. Give at least one row.")
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    return frame.set_axis([tidy(name) for name in frame.columns], axis=1).set_axis(np.arange(1, len(frame) + 1))


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The zero keeps 1.234 from being taken for over a thousand.
        return str(int(cell)) if cell.is_integer() else repr(cell) + "0" * bool(re.search(r"\.\d{3}$", repr(cell)))
    return "" if cell is None else cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _from_workbook(raw: bytes, options: Options, log: Log) -> pd.DataFrame:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        if options.sheet is not None and options.sheet not in book.sheetnames:
            raise unknown("sheet", options.sheet, book.sheetnames)
        tables = {}
        problem = InputError("The workbook has no sheets.")
        for sheet in book.worksheets if options.sheet is None else [book[options.sheet]]:
            sheet.reset_dimensions()  # some programs record them wrongly
            rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
            own = Log()
            try:
                tables[sheet.title] = _from_rows(rows, list(range(1, len(rows) + 1)), options, own), own
            except InputError as error:
                problem = error
    if not tables:
        raise problem
    wanted = set(map(simplified, options.named))
    title = max(
        tables, key=lambda each: (len(wanted & set(map(simplified, tables[each][0].columns))), len(tables[each][0]) > 3)
    )
    if len(tables) > 1:
        log.note(f"The sheet '{title}' was read, of {len(tables)}. For another, give {option('sheet')}.")
    log.adjustments += tables[title][1].adjustments
    return tables[title][0]


def _from_text(raw: bytes, options: Options, log: Log) -> pd.DataFrame:
    head = raw[:_LARGE].decode(errors="ignore")
    separator = delimited.find_separator(head, options.separator)
    if len(raw) > _LARGE and separator != delimited.WHITESPACE:
        try:
            return _by_arrow(raw, head, separator, options, log)
        except ValueError:
            pass  # the careful path either copes, or says what is wrong
    rows, lines = delimited.split_rows(raw.decode(), separator)
    return _from_rows(rows, lines, options, log, spaced=separator == delimited.WHITESPACE)


def _by_arrow(raw: bytes, head: str, separator: str, options: Options, log: Log) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import csv

    rows, lines = delimited.split_rows("\n".join(head.splitlines()[:-1][:SAMPLE]), separator)
    header = find_header(rows, options.named)
    skipped = lines[header.body - 1] if header.body else 0
    keys = [str(at) for at in range(len(header.names))]
    # With only some columns, a blank row could not be told from a case without a date.
    wanted = _line_list_columns(header, rows[header.body :], options) if all(map(any, rows[header.body :])) else []
    # Dates repeat, so a dictionary of them is far cheaper to work on than the cells.
    types = dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string()) if wanted else pa.large_string())
    frame = csv.read_csv(
        pa.BufferReader(raw),
        csv.ReadOptions(skip_rows=skipped, column_names=keys),
        csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in raw, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, include_columns=[keys[at] for at in wanted]),
    ).to_pandas()
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    unfilled = frame[:0] if wanted else frame.loc[frame["0"] == ""]
    frame = frame.drop(unfilled.index[(unfilled == "").all(axis=1)]) if len(unfilled) else frame
    return _named(frame, header._replace(names=[header.names[at] for at in wanted] or header.names), log)


def _line_list_columns(header: Header, sample: list[list[str]], options: Options) -> list[int]:
    """If the user's columns make this a line list of dates, the only ones that are needed."""
    simple = [simplified(name) for name in header.names]
    sample = [row for row in sample if len(row) == len(header.names)]
    if not options.infections or not {simplified(name) for name in options.named} <= set(simple):
        return []
    onsets = [row[simple.index(simplified(options.infections[0]))] for row in sample]
    if "date" not in map(kind, onsets) or any(":" in cell for cell in onsets):
        return []
    return [at for at, name in enumerate(simple) if name in map(simplified, options.named)]


def _from_rows(
    rows: list[list[str]], lines: list[int], options: Options, log: Log, spaced: bool = False
) -> pd.DataFrame:
    header = find_header(rows, options.named)
    below = zip(lines[header.body :], rows[header.body :], strict=True)
    body = {line: row for line, row in below if "".join(row).strip()}
    heading = rows[header.body - 1] if header.body else None
    if _has_row_names(list(body.values()), len(header.names)):
        header = header._replace(names=["row", *header.names])
    width = len(header.names)
    kept = {line: row for line, row in body.items() if row != heading and not _is_remark(row, width, spaced)}
    for line, row in kept.items():
        # Without a separator to hold its place, an empty cell would shift the others.
        if "".join(row[width:]).strip() or (spaced and 1 < len(row) < width):
            raise InputError(
                f"Row {line} has {counted(len(row), 'cell')} where the table has {counted(width, 'column')}. "
                "Put quotes around a cell that holds the separator, write NA in an empty one, or give "
                f"{option('separator')}."
            )
    if not kept:
        raise InputError("The table has a header and no rows. Check that the file was saved in full.")
    if remarks := sorted(set(body) - set(kept)):
        log.note(f"Remarks within or below the table were passed over ({some_rows(remarks)}).")
    cells = [row[:width] + [""] * (width - len(row)) for row in kept.values()]
    return _named(pd.DataFrame(cells, index=list(kept), dtype="str"), header, log)


def _is_remark(row: list[str], width: int, spaced: bool) -> bool:
    commented, alone = row[0].lstrip().startswith("#"), width > 1 and not "".join(row[1:]).strip()
    if not commented and not alone and len(row) == width:
        return False
    kinds = [kind(cell) for cell in row]
    if commented and (spaced or len(row) != width):
        return True
    is_sentence = spaced and kinds.count("text") > max(width, len(row) / 2)
    return is_sentence or {"number", "date"}.isdisjoint(kinds)


def _has_row_names(body: list[list[str]], width: int) -> bool:
    """R writes a first column of row numbers that has no header."""
    return all(len(row) == width + 1 and row[0] == str(at + 1) and row[-1] for at, row in enumerate(body))


def _named(frame: pd.DataFrame, header: Header, log: Log) -> pd.DataFrame:
    if header.titles:
        log.note(f"{counted(header.titles, 'row')} above the table held no data.")
    frame = frame.set_axis(header.names, axis=1)
    unnamed_and_empty = [
        name == str(at + 1) and not frame.iloc[:, at].str.strip().any() for at, name in enumerate(header.names)
    ]
    return frame.loc[:, ~np.array(unnamed_and_empty)] if any(unnamed_and_empty) else frame
