"""The finished members of a batch, kept on disk so that a killed run can resume.

It is an SQLite file, to which one result can be added at a time without any risk to the others.
"""

import contextlib
import hashlib
import io
import json
import sqlite3
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.files import writable
from dsajax.common.hints import FilePath
from dsajax.data.dataset import Data
from dsajax.models.sir import PlainIntensity
from dsajax.models.slots import parts_within
from dsajax.storage.encoding import encode_data, encode_model
from dsajax.storage.packing import pack, unpacked
from dsajax.storage.results import decoded, encoded

_FORMAT = 1


class BatchCheckpoint:
    """`shared` is what all members have in common. A file that was begun with anything else is refused."""

    def __init__(self, path: FilePath, shared: dict[str, Any]) -> None:
        self.path = writable(path)
        parts = [part for value in shared.values() for part in parts_within(value)]
        self._custom = [each.function if isinstance(each, PlainIntensity) else type(each) for each in parts]
        settings = {name: encode_model(value) for name, value in shared.items()}
        run = _digest([settings, [_code_of(each) for each in self._custom]])
        with self._opened() as database:
            if not database.execute("SELECT name FROM sqlite_master").fetchall():
                database.execute("BEGIN")
                database.execute("CREATE TABLE run (format INTEGER, name TEXT)")
                database.execute("CREATE TABLE members (key TEXT PRIMARY KEY, result BLOB)")
                database.execute("INSERT INTO run VALUES (?, ?)", (_FORMAT, run))
            is_same = database.execute("SELECT format, name FROM run").fetchall() == [(_FORMAT, run)]
        if not is_same:
            raise InputError(f"{self.path} is the checkpoint of another model, option or seed. Name another file.")

    def finished(self, key: str) -> Any:
        """None if that member has yet to be done, or its record is damaged."""
        with self._opened() as database:
            found = database.execute("SELECT result FROM members WHERE key = ?", (key,)).fetchone()
        with contextlib.suppress(Exception):
            return found and decoded(unpacked(found[0], self.path), self._custom)
        return None

    def add(self, key: str, result: Any) -> None:
        content = io.BytesIO()
        pack(encoded(result), content)
        with self._opened() as database:
            database.execute("INSERT OR REPLACE INTO members VALUES (?, ?)", (key, content.getvalue()))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path)) as database, database:
                yield database
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot serve as this checkpoint ({error}). Name another file.") from None


def member_key(data: Data, own_setting: Any) -> str:
    """A member whose data have changed has another key, and is done again."""
    record = encode_data(data)
    # The first checkpoints had none of these, and the reader's notes already tell of corrections and dates.
    del record["withdrawn"], record["reading"]["dates_end"]
    for name in ("vintages", "covariates", "groups"):
        if not record[name]:
            del record[name]
    return _digest([record, encode_model(own_setting)])


def _digest(record: Any) -> str:
    def of_array(value: Any) -> str:
        return hashlib.sha256(np.asarray(value, float).tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(record, default=of_array).encode()).hexdigest()


def _code_of(definition: Any) -> list[str]:
    """Enough of a user's own class or function to notice that it was edited."""
    if getattr(definition, "__module__", "").startswith("dsajax."):
        return []
    members = vars(definition) if isinstance(definition, type) else {"function": definition}
    codes = [each.__code__ for name, each in members.items() if hasattr(each, "__code__") and name != "__init__"]
    return [
        repr((code.co_code, code.co_names, [each for each in code.co_consts if isinstance(each, int | float)]))
        for code in codes
    ]
