"""What was decided about a table's columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.reading.selection import labels


class Statuses(NamedTuple):
    """A column that says which stream each row belongs to."""

    column: str
    labels: dict[str, list[str]]  # by stream

    def rows_of(self, stream: str, table: pd.DataFrame) -> np.ndarray:
        codes, texts = labels(table[self.column])
        return np.isin(texts, self.labels[stream])[codes]


class Plan(NamedTuple):
    layout: str
    date: list[str]  # for a wide table, every dated column
    streams: dict[str, list[str]]
    statuses: Statuses | None = None
    other_end: str | None = None  # of the period that each row covers

    @property
    def used(self) -> list[str]:
        ends = [self.other_end] if self.other_end else []
        return [*self.date, *ends, *(each for columns in self.streams.values() for each in columns)]
