"""The reporting anomalies that may have befallen a series' last counts, and how likely each shape is beforehand.

Like every part of the chain, an anomaly multiplies the expected counts and adds to their variance. Lengths are shares
of the counts in question, so the same shapes serve for the last two weeks of days and the last few weeks.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

UNFINISHED = "unfinished_counts"
BACKLOG = "backlog"
LATE = "reported_late"
OUTLIER = "outlying_sample"
CORRECTION = "correction"
SCHEDULE = "schedule_changed"

_COMPLETE = 0.98  # a share above this is taken for the whole
_TRICKLE_VARIANCE = 0.04  # of a share's log, for each unit by which that is below zero
_SILENT = 1e-5  # as a share
_SILENT_VARIANCE = 25.0
# What a day off lets through, as a share and its variance.
_DAYS_OFF = ((_SILENT, _SILENT_VARIANCE), (0.1, 0.3), (0.25, 0.08), (0.45, 0.04), (0.65, 0.02))
_BACKLOGS = ((1.6, 0.03), (2.5, 0.08), (5, 0.15), (12, 0.25), (40, 0.4))  # likewise, as a multiple of the count
_CATCH_UP_VARIANCE = 0.02  # since not all that is owed comes at once


class Anomaly(NamedTuple):
    """One that the counts from `start` to `end` may have met with."""

    kind: str
    start: float
    end: float
    chance: float


class Shape(NamedTuple):
    """Over consecutive counts, of which the last is `ago` before the end."""

    factors: list[float]
    variances: list[float]
    ago: int = 0
    weight: float = 1.0


class Anomalies(NamedTuple):
    """Every shape, along the first axis."""

    kind: np.ndarray
    log_factor: np.ndarray  # (shapes, counts)
    variance: np.ndarray
    chance: np.ndarray


def _unfinished(counts: int) -> Iterator[Shape]:
    """Counts that are partly in, which may be followed by some that a file lists before any of their reports."""
    partly_in = list(_partly_in(counts))
    yield from partly_in
    for empty in range(1, max(counts // 4, 1) + 1):
        for factors, variances, _, weight in partly_in:
            if factors[0] != _SILENT and len(factors) + empty <= counts:
                with_empty = factors + [_SILENT] * empty, variances + [_SILENT_VARIANCE] * empty
                yield Shape(*with_empty, weight=0.3 * weight / empty)


def _partly_in(counts: int) -> Iterator[Shape]:
    """Reports that trickle in after a Weibull delay, and days off whose cases are still to come."""
    ages = np.arange(counts, 0, -1)
    for scale, shape in itertools.product(np.geomspace(0.55, max(counts / 2, 2), 10), (1, 1.7, 3)):
        shares = -np.expm1(-((ages / scale) ** shape))
        shares = shares[shares < _COMPLETE]
        if len(shares):
            yield Shape(list(shares), list(-_TRICKLE_VARIANCE * np.log(shares)))
    for length, (share, variance) in itertools.product(range(1, counts + 1), _DAYS_OFF):
        # A level dip of many days is a fall in transmission, and a silence that lasts is taken at its word.
        if length <= max(counts * (0.75 if share == _SILENT else 0.3), 1):
            yield Shape([share] * length, [variance] * length, weight=1.5 / length)


def _backlogs(counts: int) -> Iterator[Shape]:
    """Old cases that are added all at once, or over two counts."""
    for length, (factor, variance) in itertools.product((1, 2), _BACKLOGS):
        for ago in range(counts - length + 1 if length <= max(counts / 7, 1) else 0):
            yield Shape([factor] * length, [variance] * length, ago, weight=length**-3)


def _late(counts: int) -> Iterator[Shape]:
    """Days off, whose cases come with the next count or two. After a silence, another may follow that has not ended."""
    for length, catching_up, (share, variance) in itertools.product(range(1, counts // 2 + 1), (1, 2), _DAYS_OFF):
        factors = [share] * length + [1 + length * (1 - share) / catching_up] * catching_up
        variances = [variance] * length + [_CATCH_UP_VARIANCE * catching_up**2] * catching_up
        for ago in range(counts - len(factors) + 1):
            yield Shape(factors, variances, ago, weight=1 / (length * catching_up))
            if share == _SILENT and catching_up == 1 and 0 < ago <= counts // 2:
                yield Shape(factors + [share] * ago, variances + [variance] * ago, weight=0.3 / length)


def _outliers(counts: int) -> Iterator[Shape]:
    """The last sample is far off, with nothing after it to show that."""
    for factor, variance in _BACKLOGS[1:]:
        yield from (Shape([each], [variance]) for each in (factor, 1 / factor))


_KINDS = {UNFINISHED: _unfinished, BACKLOG: _backlogs, LATE: _late, OUTLIER: _outliers}


def anomalies(counts: int, chances: Mapping[str, float]) -> Anomalies:
    """`chances` are those of each kind, at any one time."""
    rows = []
    for kind, chance in chances.items():
        shapes = list(_KINDS[kind](counts))
        total = sum(each.weight for each in shapes)
        for factors, variances, ago, weight in shapes:
            around = (counts - len(factors) - ago, ago)
            rows.append((kind, np.pad(np.log(factors), around), np.pad(variances, around), chance * weight / total))
    return Anomalies(*map(np.array, zip(*rows, strict=True)))
