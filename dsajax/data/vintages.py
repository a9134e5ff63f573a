"""What each count of one stream stood at on earlier dates. A vintage is a snapshot of the data on one date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsajax.signals.kind import Binned


class Vintages(NamedTuple):
    """A list of changes, which is as long as the file, whereas a table by vintage would grow with its square."""

    interval: np.ndarray  # the count that each change belongs to
    time: np.ndarray  # by which it was published
    added: np.ndarray  # negative for a revision downward
    first_seen: np.ndarray  # for each count, the time of the first vintage that held it
    now: float  # the time of the newest vintage

    def cut(self, intervals: int, time: float) -> "Vintages":
        """Those of the first `intervals` counts, as far as they were published by `time`."""
        kept = (self.interval < intervals) & (self.time <= time)
        return Vintages(self.interval[kept], self.time[kept], self.added[kept], self.first_seen[:intervals], time)

    def as_they_stood(self, counts: Binned, time: float) -> Binned:
        later = np.bincount(self.interval, self.added * (self.time > time), len(counts.values))
        observed = counts.observed & (self.first_seen <= time)
        stood = counts.values - later
        return replace(counts, values=np.where(stood > 1e-9 * counts.values, stood, 0), observed=observed)

    def own_vintage(self, intervals: int) -> float | None:
        """The time of the first vintage that held just so many counts, if there was one."""
        time = float(self.first_seen[intervals - 1])
        return None if np.isinf(time) or (self.first_seen[intervals:] <= time).any() else time

    def triangle(self, edges: np.ndarray, depth: int) -> np.ndarray:
        """(vintages, ages), each at most `depth` long, and NaN where a count had not appeared.

        Vintage k is the data as they stood k intervals ago, and its count of age zero was then the last. So a column
        compares counts at the very age that one of today's has, whatever the schedule of the real vintages.
        """
        count = len(edges) - 1
        vintages = min(depth, count)
        # A vintage that came out a day late still belongs to its week.
        slack = min(np.diff(np.unique(self.time)).min(initial=np.inf), np.diff(edges).min()) / 2
        times = edges[-vintages:] + self.now - edges[-1] + slack

        intervals = np.arange(max(count - vintages - depth, 0), count)
        kept = self.interval >= intervals[0]
        added = np.zeros((vintages, len(intervals)))
        np.add.at(
            added, (np.searchsorted(times, self.time[kept]), self.interval[kept] - intervals[0]), self.added[kept]
        )
        stood = np.where(self.first_seen[intervals] <= times[:, None], added.cumsum(0), np.nan)[::-1]

        at = len(intervals) - 1 - np.add.outer(np.arange(vintages), np.arange(vintages))
        return np.where(at >= 0, np.take_along_axis(stood, np.maximum(at, 0), 1), np.nan)
