"""A path or an open file as bytes, out of any compression or zip archive."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from dsajax.common.errors import InputError, unknown
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.limits import MOST_BYTES, MOST_ROWS, check_size
from dsajax.reading.options import Log, Options, option

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_CHUNK = 2**24
_MOST_LAYERS = 4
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
    for _ in range(_MOST_LAYERS):
        opener = next((each for mark, each in _COMPRESSED.items() if raw.startswith(mark)), None)
        if opener is not None:
            raw = _expanded(lambda packed=raw, opener=opener: opener(io.BytesIO(packed)))  # type: ignore[misc]
        elif raw.startswith(ZIP) and not _is_workbook(raw):
            raw = _from_archive(raw, options, log)
        else:
            return raw
    raise InputError("The file is an archive within archives. Unpack it first.")


def _expanded(opened: Callable[[], Any]) -> bytes:
    """Measured first without being kept, since a small file can expand beyond any memory."""
    size = 0
    lines = 0
    with opened() as file:
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            lines += chunk.count(b"\n")
            check_size(size, MOST_BYTES, _UNPACKED)
            check_size(lines, MOST_ROWS, "rows")
    with opened() as file:
        return bytes(file.read(size))


def _is_workbook(raw: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return any(name.startswith("xl/") for name in archive.namelist())


def _from_archive(raw: bytes, options: Options, log: Log) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        everything = archive.namelist()
        if {"mimetype", "[Content_Types].xml", "result.json"} & set(everything):
            raise InputError("The file is a document or a saved result, and no table. Save the cases as CSV or xlsx.")
        members = [name for name in everything if not name.endswith("/") and not _NO_TABLE.fullmatch(name)]
        if not members:
            raise InputError("The archive holds no table. Check that it is the right file.")
        if len(members) > 1:
            members = _chosen(members, options)
        log.note(f"'{members[0]}' was read from the archive.")
        check_size(archive.getinfo(members[0]).file_size, MOST_BYTES, _UNPACKED)
        return _expanded(lambda: archive.open(members[0]))


def _chosen(members: list[str], options: Options) -> list[str]:
    if options.sheet is None:
        alternatives = [Alternative(f"the cases are in '{name}'", option("sheet", name)) for name in members[:8]]
        raise undecided(f"The archive holds {len(members):,} files.", alternatives)
    found = [name for name in members if options.sheet in (name, PurePosixPath(name).name)]
    if len(found) != 1:
        raise unknown("file in the archive", options.sheet, members)
    return found
