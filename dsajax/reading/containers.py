"""A path or an open file as bytes, out of any compression or archive."""

import io
import os
import re
import tarfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from xopen import xopen

from dsajax.common.errors import InputError, unknown
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.limits import MOST_BYTES, MOST_ROWS, check_size
from dsajax.reading.options import Log, Options

ZIP = b"PK\x03\x04"
_CHUNK = 2**24
_NO_TABLE = re.compile(
    r"(.*/)?(__macosx/.*|\..*|readme.*|licen[cs]e.*|.*\.(pdf|md|html?|png|jpe?g|docx?))", re.IGNORECASE
)
_UNPACKED = "bytes, once unpacked"


def contents(source: Any) -> tuple[bytes, str]:
    """The bytes, and a name for where they came from."""
    if hasattr(source, "read"):
        content = source.read()
        raw = content.encode() if isinstance(content, str) else content
        check_size(len(raw), MOST_BYTES, "bytes")
        return raw, "a stream"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read takes a path or a DataFrame, and got {type(source).__name__}. For arrays, use Data.")
    path = Path(source).expanduser()
    try:
        check_size(path.stat().st_size, MOST_BYTES, "bytes")
        return path.read_bytes(), path.name
    except OSError as error:
        advice = "Download it first." if "://" in str(source) else "Check the path."
        raise InputError(f"Cannot open {source}: {error.strerror}. {advice}") from None


def unpacked(raw: bytes, options: Options, log: Log) -> bytes:
    """A workbook is left as it is."""
    raw = _decompressed(raw)
    if raw.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return raw
            sizes = {each.filename: each.file_size for each in archive.infolist() if not each.is_dir()}
            name = _chosen(sizes, options, log)
            return _decompressed(archive.open(name).read(sizes[name]))
    if raw.startswith(b"ustar", 257):
        with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
            name = _chosen({each.name: each.size for each in tar if each.isfile()}, options, log)
            return _decompressed((tar.extractfile(name) or io.BytesIO()).read())
    return raw


def _decompressed(raw: bytes) -> bytes:
    """Measured first without being kept, since a small file can expand beyond any memory."""
    size = 0
    lines = 0
    with xopen(io.BytesIO(raw), "rb", threads=0) as file:
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            lines += chunk.count(b"\n")
            check_size(size, MOST_BYTES, _UNPACKED)
            check_size(lines, MOST_ROWS, "rows")
    with xopen(io.BytesIO(raw), "rb", threads=0) as file:
        return file.read(size)


def _chosen(sizes: dict[str, int], options: Options, log: Log) -> str:
    """Which of an archive's files holds the table."""
    if {"mimetype", "[Content_Types].xml", "result.json"} & set(sizes):
        raise InputError("The file is a document or a saved result, and no table. Save the cases as CSV or xlsx.")
    members = [name for name in sizes if not _NO_TABLE.fullmatch(name.removeprefix("./"))]
    if not members:
        raise InputError("The archive holds no table. Check that it is the right file.")
    found = [name for name in members if len(members) == 1 or options.sheet in (name, PurePosixPath(name).name)]
    if len(found) != 1 and options.sheet is None:
        alternatives = [Alternative(f"the cases are in '{name}'", option("sheet", name)) for name in members[:8]]
        raise undecided(f"The archive holds {len(members):,} files.", alternatives)
    if len(found) != 1:
        raise unknown("file in the archive", options.sheet, members)
    log.note(f"'{found[0]}' was read from the archive.")
    check_size(sizes[found[0]], MOST_BYTES, _UNPACKED)
    return found[0]
