"""One stream of observations, of any kind."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from dsajax.signals.kind import Binned, Measured
from dsajax.signals.times import Intervals

Stream = np.ndarray | Intervals | Measured


def is_instant(stream: Stream | None) -> TypeGuard[Measured]:
    return isinstance(stream, Measured) and stream.is_instant


def is_count(stream: Stream | None) -> bool:
    return not isinstance(stream, Measured) or stream.is_count


def unit_of(stream: Stream | None) -> float:
    return stream.unit if isinstance(stream, Measured) else 1.0


def as_intervals(stream: Stream) -> Intervals:
    """Any stream in the one general form: weighted intervals."""
    if is_instant(stream):
        return Intervals(stream.lower, stream.upper, stream.values)
    if isinstance(stream, Binned):
        lower = stream.edges[:-1]
        upper = stream.edges[1:]
        seen = stream.observed
        return Intervals(
            lower[seen],
            upper[seen],
            stream.in_units[seen],
            truncated_below=lower[0],
            truncated_above=upper[-1],
            unobserved=np.stack([lower, upper], 1)[~seen],
        )
    return stream if isinstance(stream, Intervals) else Intervals(np.asarray(stream), np.asarray(stream))


def total(stream: Stream) -> float:
    if isinstance(stream, np.ndarray):
        return float(len(stream))
    return float((stream.weights if isinstance(stream, Intervals) else stream.in_units).sum())


def last_time(stream: Stream) -> float:
    if isinstance(stream, Intervals):
        return float(np.where(np.isfinite(stream.upper), stream.upper, stream.lower).max())
    return float((stream.upper if isinstance(stream, Measured) else stream).max())


def scaled(stream: Stream, factor: float) -> Stream:
    if isinstance(stream, Binned):
        return replace(stream, values=stream.values * factor)
    intervals = as_intervals(stream)
    return replace(intervals, weights=intervals.weights * factor)


def quantiles(stream: Stream, shares: list[float]) -> np.ndarray:
    """Of the times, with each interval's cases spread over it; a right-censored time counts as its start."""
    if isinstance(stream, np.ndarray):
        return np.quantile(stream, shares)
    if isinstance(stream, Binned):
        return np.interp(np.multiply(shares, total(stream)), np.append(0, stream.in_units.cumsum()), stream.edges)
    stream = as_intervals(stream)
    upper = np.where(np.isfinite(stream.upper), stream.upper, stream.lower)
    times = np.concatenate([stream.lower + (upper - stream.lower) * part for part in (1 / 6, 1 / 2, 5 / 6)])
    return np.quantile(times, shares, weights=np.tile(stream.weights, 3), method="inverted_cdf")


def histogram(stream: Stream, edges: np.ndarray) -> np.ndarray:
    """Cases between the edges, with each interval's cases spread evenly over it."""
    rows = as_intervals(stream)
    lower = np.maximum(rows.lower, rows.truncated_below)
    upper = np.maximum(np.minimum(np.minimum(rows.upper, rows.truncated_above), edges[-1]), lower)
    exact = upper == lower
    counts = np.histogram(lower[exact], edges, weights=rows.weights[exact])[0].astype(float)
    if exact.all():
        return counts
    rate = rows.weights[~exact] / (upper - lower)[~exact]
    knots = np.concatenate([lower[~exact], upper[~exact]])
    order = np.argsort(knots)
    running = np.concatenate([rate, -rate])[order].cumsum()
    cumulative = np.append(0, (running[:-1] * np.diff(knots[order])).cumsum())
    return counts + np.maximum(np.diff(np.interp(edges, knots[order], cumulative)), 0)
