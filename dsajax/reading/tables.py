"""A file or a DataFrame as a table of cells, whose index holds the file's own row numbers."""

import contextlib
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import FilePath
from dsajax.common.text import counted, some_rows
from dsajax.reading import containers, delimited
from dsajax.reading.advice import option
from dsajax.reading.encodings import as_utf8
from dsajax.reading.header import SAMPLE, Header, find_header, kind
from dsajax.reading.limits import MOST_BYTES, MOST_COLUMNS, MOST_SLOW_BYTES, check_shape, check_size, check_slow_shape
from dsajax.reading.names import LIKELY_COUNT, PERSON_ID, is_called, simplified
from dsajax.reading.numbers import tidy
from dsajax.reading.options import Log, Options
from dsajax.reading.records import from_json
from dsajax.reading.workbooks import Workbook

_LARGE = 500_000  # bytes, from which Arrow does the splitting
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01")
_JSON = re.compile(rb'\s{0,200}(\[\s*[\[{]|\{\s*"|\[\s*("[^"]*"|[-\d.]+)\s*,)')
_NO_TABLE = re.compile(rb"%PDF|\x89PNG|\s{0,64}<[!?hH]")
_CODE = re.compile(r"[A-Za-z]{1,8}[-_]?\d[\w-]*")


class LoadedOnce:
    """A file that is read in several ways. Its table is kept, for each way to split it into cells."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self._tables: dict[tuple[Any, ...], tuple[pd.DataFrame, str, Log]] = {}

    def table(self, options: Options, log: Log) -> tuple[pd.DataFrame, str]:
        key = options.separator, options.encoding, options.sheet
        if key not in self._tables:
            own = Log()
            self._tables[key] = (*load_table(self.path, options, own), own)
        table, name, own = self._tables[key]
        log.adjustments += own.adjustments
        log.warnings += own.warnings
        log.hint = own.hint
        return table, name


def load_table(source: Any, options: Options, log: Log) -> tuple[pd.DataFrame, str]:
    """The table, and a name for where it came from."""
    if isinstance(source, LoadedOnce):
        return source.table(options, log)
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_frame(source, options, log), "a DataFrame"
    raw, name = containers.contents(source)
    with _parsing(name):
        raw = containers.unpacked(raw, options, log)
        if not raw[:10_000].strip() and not raw.strip():
            raise InputError(f"The file is empty: {name}. Check that it was saved in full.")
        if raw.startswith((containers.ZIP, _OLD_WORKBOOK)):
            return _from_workbook(Workbook(raw), options, log), name
        if raw.startswith(b"PAR1"):
            return _from_frame(_from_parquet(raw), options, log), name
        if _STATA.match(raw):
            return _from_frame(pd.read_stata(io.BytesIO(raw)), options, log), name
    if _NO_TABLE.match(raw):
        raise InputError(f"{name} is not a table that can be read. Save it as CSV, xlsx or Parquet.")
    raw = as_utf8(raw, options, log)
    if _JSON.match(raw):
        with _parsing(name):
            return _from_frame(from_json(raw, options, log), options, log), name
    return _from_text(raw, options, log), name


@contextlib.contextmanager
def _parsing(name: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file, and a panic in Rust is not even an `Exception`."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"{name} is damaged, or is no table ({error}). Export it again, as CSV or xlsx.") from None


def _from_parquet(raw: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    facts = parquet.read_metadata(io.BytesIO(raw))
    check_shape(facts.num_rows, facts.num_columns)
    size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
    check_size(size, MOST_BYTES, "bytes, once unpacked")
    return pd.read_parquet(io.BytesIO(raw))


def _from_frame(source: pd.DataFrame | pd.Series, options: Options, log: Log) -> pd.DataFrame:
    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if frame.empty:
        raise InputError("The table is empty. Give at least one row.")
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    check_size(frame.shape[1], MOST_COLUMNS, "columns")
    frame = frame.set_axis([tidy(name) for name in frame.columns], axis=1).set_axis(np.arange(1, len(frame) + 1))
    is_nested = np.array([_is_nested(column) for _, column in frame.items()])
    for name in frame.columns[is_nested]:
        if simplified(name) in map(simplified, options.named) or is_nested.all():
            raise InputError(f"'{name}' holds lists or records. Give each of their values a cell of its own.")
        log.note(f"'{name}' holds lists or records, and was passed over.")
    return frame.loc[:, ~is_nested] if is_nested.any() else frame


def _is_nested(column: pd.Series) -> bool:
    if column.dtype.kind not in "OV" or isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
        return False
    return any(isinstance(cell, list | dict | set | np.ndarray) for cell in column.dropna().iloc[:SAMPLE])


def _from_workbook(book: Workbook, options: Options, log: Log) -> pd.DataFrame:
    tables = {}
    problems = [InputError("The workbook has no sheet with a table. Check that it is the right file.")]
    for title in book.candidates(options.sheet):
        own = Log()
        try:
            rows, first = book.rows(title)
            tables[title] = _from_rows(rows, list(range(first, first + len(rows))), options, own), own
        except InputError as error:
            problems.append(error)
    if not tables:
        raise max(problems[::-1], key=lambda each: "limit" in str(each))
    wanted = set(map(simplified, options.named))

    def merit(title: str) -> tuple[int, bool]:
        table = tables[title][0]
        return len(wanted & set(map(simplified, table.columns))), len(table) > 3

    title = max(tables, key=merit)
    finding = f"The sheet '{title}' was read, of {len(book.names)}."
    if alternatives := [f"'{each}'" for each in tables if each != title and merit(each) == merit(title)]:
        log.flag("several_sheets", finding, f"To read {' or '.join(alternatives[:5])} instead, give {option('sheet')}.")
    elif len(book.names) > 1 and options.sheet is None:
        log.note(f"{finding} For another, give {option('sheet')}.")
    log.adjustments += tables[title][1].adjustments
    return tables[title][0]


def _from_text(raw: bytes, options: Options, log: Log) -> pd.DataFrame:
    lines = 1 + (raw.count(b"\n") or raw.count(b"\r"))
    check_shape(lines, 1)
    head = raw[:_LARGE].decode(errors="ignore")  # its end may cut a character
    check_size(max(map(len, head.splitlines()[:SAMPLE]), default=0), _LARGE - 4, "characters in a row")
    separator = delimited.find_separator(head, options.separator, log)
    if len(raw) > _LARGE and separator != delimited.WHITESPACE:
        try:
            return _by_arrow(raw, head, lines, separator, options, log)
        except InputError:
            raise
        except ValueError:
            pass  # the careful path either copes, or says what is wrong
    check_slow_shape(lines, 1 + raw.count(separator.encode()) // lines if separator != delimited.WHITESPACE else 1)
    check_size(len(raw), MOST_SLOW_BYTES, "bytes of uneven or spaced text", "Save it as CSV or Parquet.")
    rows, numbers = delimited.split_rows(raw.decode(), separator)
    return _from_rows(rows, numbers, options, log, spaced=separator == delimited.WHITESPACE)


def _by_arrow(raw: bytes, head: str, size: int, separator: str, options: Options, log: Log) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import csv

    try:
        rows, lines = delimited.split_rows("\n".join(head.splitlines()[:-1][:SAMPLE]), separator)
    except InputError:
        raise ValueError from None  # the sample may end inside a quotation
    header = find_header(rows, options.named)
    skipped = lines[header.body - 1] if header.body else 0
    keys = [str(at) for at in range(len(header.names))]
    # With only some columns, a blank row could not be told from a case without a date.
    wanted = _line_list_columns(header, rows[header.body :], options) if all(map(any, rows[header.body :])) else []
    check_shape(size, len(wanted or keys))
    # Dates repeat, so a dictionary of them is far cheaper to work on than the cells.
    repeating = [keys[at] for at in wanted if not is_called(header.names[at], PERSON_ID)]
    types = dict.fromkeys(keys, pa.large_string()) | dict.fromkeys(repeating, pa.dictionary(pa.int32(), pa.string()))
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
    named = set(map(simplified, options.named))
    # The checks of a line list look at people's IDs, and for counts beside the dates.
    checked = [is_called(name, PERSON_ID) or is_called(name, LIKELY_COUNT) for name in header.names]
    return [at for at, name in enumerate(simple) if name in named or checked[at]]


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
    check_slow_shape(len(body), width)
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
    short = [line for line, row in kept.items() if len(row) < width]
    if short and [kind(name) for name in header.names[-2:]] == ["date", "date"]:
        log.warn(
            "short_rows",
            f"There are fewer cells than columns in {some_rows(short)}. If one is missing, the counts after it have "
            "the wrong dates. Put it in, empty if need be.",
        )
    cells = [row[:width] + [""] * (width - len(row)) for row in kept.values()]
    return _named(pd.DataFrame(cells, index=list(kept), dtype="str"), header, log)


def _is_remark(row: list[str], width: int, spaced: bool) -> bool:
    commented, alone = row[0].lstrip().startswith("#"), width > 1 and not "".join(row[1:]).strip()
    if not commented and not alone and len(row) == width:
        return False
    if not commented and len(row) == width and _CODE.fullmatch(row[0].strip()):
        return False  # a person of whom nothing else is known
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
