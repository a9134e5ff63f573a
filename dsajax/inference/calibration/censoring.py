"""Individual times, however censored and truncated, as counts in bins.

A case that is known only to lie in some interval scores the average of what it might have scored, less the
average over the window in which it could have been seen (Louis 1982).
"""

from typing import NamedTuple

import numpy as np

from dsajax.data.streams import Stream, as_intervals
from dsajax.likelihood.binning import is_plain
from dsajax.runtime.arrays import Array
from dsajax.signals.times import Intervals

_CASES_AT_ONCE = 10_000
_TIME_BINS = 96
_FINEST_ROUNDING = 50  # to a bin. Finer rounding leaves the bins as good as even


class Imputed(NamedTuple):
    counts: np.ndarray  # each case shared among the bins in which it may lie
    mean: np.ndarray
    blur: np.ndarray | None  # takes exact times' scores to the scores that cases in each bin have on average


def overlaps(lower: Array, upper: Array, edges: np.ndarray) -> np.ndarray:
    """(intervals, bins): the share of each bin that lies in each interval."""
    inside = np.minimum(upper[:, None], edges[1:]) - np.maximum(lower[:, None], edges[:-1])
    return np.maximum(inside, 0) / np.diff(edges)


def time_edges(stream: Stream, horizon: float) -> np.ndarray:
    """Bins for individual times. If those were rounded, each bin holds equally many of the possible values."""
    times = np.unique(as_intervals(stream).lower)
    width = horizon / _TIME_BINS
    unit = np.diff(times).min(initial=np.inf)
    multiples = (times - times[0]) / max(unit, width / _FINEST_ROUNDING)
    is_rounded = len(times) > 2 and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6)
    if not is_rounded or not is_plain(stream):
        return np.linspace(0, horizon, _TIME_BINS + 1)
    inner = np.arange((times[0] + unit / 2) % unit, horizon, unit * max(round(width / unit), 1))
    return np.concatenate([[0], inner[(inner > unit / 4) & (inner < horizon - unit / 4)], [horizon]])


def imputed(stream: Stream, edges: np.ndarray, masses: np.ndarray) -> Imputed:
    """`masses` are the model's amounts in the bins."""
    rows = as_intervals(stream)
    watched = masses * np.maximum(1 - overlaps(rows.unobserved[:, 0], rows.unobserved[:, 1], edges).sum(0), 0)
    below = rows.truncated_below
    above = rows.truncated_above
    if is_plain(stream):
        counts = np.histogram(rows.lower, edges, weights=rows.weights)[0]
        return Imputed(counts, counts.sum() * _chances(below[:1], above[:1], edges, watched)[0], None)

    size = len(masses)
    counts = np.zeros(size)
    mean = np.zeros(size)
    scores = np.zeros((size, size))
    for first in range(0, len(rows.weights), _CASES_AT_ONCE):
        some = slice(first, first + _CASES_AT_ONCE)
        window = _chances(below[some], above[some], edges, watched)
        place = _places(rows, some, edges, watched)
        counts += rows.weights[some] @ place
        mean += rows.weights[some] @ window
        scores += place.T * rows.weights[some] @ (place - window)
    typical = mean / mean.sum()
    # A bin that no case reaches shows nothing of the censoring, and is taken as exact.
    blur = np.where(counts[:, None] > 0, scores / np.maximum(counts, 1e-300)[:, None] + typical, np.eye(size))
    return Imputed(counts, mean, blur)


def _chances(lower: np.ndarray, upper: np.ndarray, edges: np.ndarray, masses: np.ndarray) -> np.ndarray:
    inside = overlaps(lower, upper, edges) * masses
    return inside / (inside.sum(1, keepdims=True) + 1e-300)


def _places(rows: Intervals, some: slice, edges: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """(cases, bins): the chance that each case lies in each bin."""
    lower = np.maximum(rows.lower[some] - rows.start_width / 2, rows.truncated_below[some])
    upper = np.minimum(rows.upper[some] - rows.start_width / 2, rows.truncated_above[some])
    chances = _chances(lower, upper, edges, masses)
    exact = np.flatnonzero(upper <= lower)
    chances[exact, np.clip(np.searchsorted(edges, lower[exact]) - 1, 0, len(masses) - 1)] = 1
    return chances
