"""The paper's preprocessing, and cutting a stream short."""

from dataclasses import replace

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.streams import Stream, as_intervals, total
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned, Measured
from dsajax.signals.times import Intervals

_MOST_TIMES = 100_000_000


def _whole(weights: np.ndarray) -> np.ndarray:
    """Rounded so that every running total stays within a half of what it was."""
    return np.diff(np.round(np.append(0, weights.cumsum()))).astype(np.int64)


def subsample(name: str, stream: Stream, size: int, random: np.random.Generator) -> Stream:
    if size > round(total(stream)):
        raise InputError(f"Cannot draw {size:,} of the {total(stream):,.0f} {name}. Ask for fewer.")
    if isinstance(stream, np.ndarray):
        return np.sort(random.choice(stream, size, replace=False))
    if isinstance(stream, Binned):
        return replace(stream, values=random.multivariate_hypergeometric(_whole(stream.values), size))
    stream = as_intervals(stream)
    return replace(stream, weights=random.multivariate_hypergeometric(_whole(stream.weights), size))


def spread(counts: Counts, random: np.random.Generator) -> Stream:
    if total(counts) > _MOST_TIMES:
        raise InputError(f"{total(counts):,.0f} cases are too many to spread. Subsample them first.")
    rows = as_intervals(counts)
    cases = _whole(rows.weights)
    times = np.sort(random.uniform(np.repeat(rows.lower, cases), np.repeat(rows.upper, cases)))
    return Intervals(
        times, times, truncated_below=counts.edges[0], truncated_above=counts.edges[-1], unobserved=rows.unobserved
    )


def running_mean(values: np.ndarray, observed: np.ndarray, width: int, centred: bool) -> np.ndarray:
    """Over the observed values in each window, which is shorter at the ends."""
    last = np.arange(1, len(values) + 1) + (width // 2 if centred else 0)
    first = np.maximum(last - width, 0)
    last = np.minimum(last, len(values))
    sums = np.append(0, (values * observed).cumsum())
    counted = np.append(0, observed.cumsum())
    return np.maximum(sums[last] - sums[first], 0) / np.maximum(counted[last] - counted[first], 1)


def moving_average(counts: Counts, width: int, centred: bool) -> Counts:
    lengths = np.diff(counts.edges)
    return replace(counts, values=lengths * running_mean(counts.values / lengths, counts.observed, width, centred))


def until(name: str, stream: Stream, time: float) -> Stream:
    if isinstance(stream, np.ndarray):
        return stream[stream <= time]
    if isinstance(stream, Measured):
        if stream.upper[0] > time * (1 + 1e-12):
            raise InputError(f"No value of {name} is complete by time {time:g}. Choose a later end.")
        return stream.until(time)
    keep = stream.upper <= time
    if ((stream.lower < time) & ~keep).any():
        raise InputError(f"Some intervals of {name} straddle time {time:g}. Choose an end between them.")
    rows = ("lower", "upper", "weights", "truncated_below", "truncated_above")
    return replace(stream, **{column: getattr(stream, column)[keep] for column in rows})
