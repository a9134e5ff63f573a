"""A bootstrap's finished replicates, kept on disk so that a killed run can resume."""

from typing import Any

import numpy as np

from dsajax.common.archives import Archive
from dsajax.common.errors import InputError
from dsajax.common.files import replacing, writable

_FORMAT = 1


class Checkpoint:
    """Holds one row of numbers for each finished replicate.

    A run's name identifies the fit, method and seed. A new file takes the first of `runs`, and an old one may have any.
    """

    def __init__(self, path: Any, runs: list[str]) -> None:
        self.path = None if path is None else writable(path)
        self.run = runs[0]
        self.rows: dict[int, np.ndarray] = {}
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._resume(runs)

    def _resume(self, runs: list[str]) -> None:
        assert self.path is not None
        try:
            stored = Archive(self.path.read_bytes())
            self.run = str(stored.array("run.npy"))
            same = int(stored.array("format.npy")) == _FORMAT and self.run in runs
            self.rows = dict(zip(stored.array("indices.npy").tolist(), stored.array("rows.npy"), strict=True))
        except Exception:
            raise InputError(f"{self.path} is not a bootstrap checkpoint, or is damaged. Name another file.") from None
        if not same:
            raise InputError(f"{self.path} is the checkpoint of another fit, method or seed. Name another file.")

    def add(self, indices: np.ndarray, rows: np.ndarray) -> None:
        self.rows.update(zip(indices.tolist(), rows, strict=True))

    def write(self) -> None:
        if self.path is not None and self.rows:
            with replacing(self.path) as file:
                np.savez(
                    file, format=_FORMAT, run=self.run, indices=list(self.rows), rows=np.stack(list(self.rows.values()))
                )
