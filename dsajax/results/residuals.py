"""Observed counts against expected ones."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.scatter import group_starts
from dsajax.likelihood.design import Bins
from dsajax.likelihood.prediction import Expected
from dsajax.runtime.arrays import Scalar
from dsajax.signals.kind import family_at, working_values

_LEAST_EXPECTED = 3.0


class Scatter(NamedTuple):
    """Of Pearson residuals, with sparse neighbouring intervals pooled."""

    ratio: float  # their variance over what the model allows
    excess: float  # the same as a normal deviate
    correlation: float  # between neighbours
    intervals: int


class Compared(NamedTuple):
    """One stream's observed intervals."""

    counts: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    is_instant: bool = False


def of_counts(stream: Bins, expected: Expected, total: Scalar) -> Compared:
    seen = stream.is_seen
    mean = total * np.exp(expected.log_chance[seen])
    relative_variance = 0.0 if expected.variance is None else expected.variance[seen]
    counts, variance = working_values(family_at(stream.family, seen), stream.weights[seen], mean, relative_variance)
    return Compared(counts, np.asarray(mean), variance, bool((stream.lower == stream.upper).all()))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ranks = values.argsort().argsort()
    return np.array([NormalDist().inv_cdf((rank + 0.5) / len(values)) for rank in ranks.tolist()])


def scatter(streams: Mapping[str, Compared], parameters: float) -> Scatter | None:
    """None if there are too few counts to tell."""
    residuals = {}
    for name, (counts, mean, variance, _) in streams.items():
        starts = group_starts(mean, _LEAST_EXPECTED)
        residuals[name] = np.add.reduceat(counts - mean, starts) / np.sqrt(np.add.reduceat(variance, starts))
    intervals = sum(len(each) for each in residuals.values())
    freedom = intervals - len(residuals) - parameters
    if freedom < 3:
        return None
    squares = sum(float(each @ each) for each in residuals.values()) + 1e-300
    # Wilson and Hilferty's cube root makes a chi-squared variable nearly normal.
    excess = ((squares / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)) / (2 / (9 * freedom)) ** 0.5
    # Successive snapshots count the same people, so their streaks are no sign of a poor fit.
    in_order = [each for name, each in residuals.items() if not streams[name].is_instant]
    plain = sum(float(each[1:] @ each[:-1]) for each in in_order) / squares
    # One sudden step, as under a lockdown, would hide the streaks on either side of it. Ranks show them.
    by_rank = sum(float(each[1:] @ each[:-1]) for each in map(_normal_scores, in_order)) / intervals
    correlation = max(plain, by_rank)
    return Scatter(squares / freedom, excess, correlation, intervals)
