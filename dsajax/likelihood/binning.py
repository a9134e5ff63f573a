"""Exact times in bins so narrow that no information worth the name is lost.

Replicates and predictions of such data are then counts, whose shape does not depend on their number.
"""

import dataclasses

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.streams import Stream, as_intervals, histogram, quantiles
from dsajax.likelihood.design import Bins, Cases, Design, bins, cases
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned, Measured
from dsajax.signals.names import EVENTS
from dsajax.solvers.grid import Grid

_PERIOD_BINS = 96  # the smallest padded size
_FAR = 1e30  # stands in for infinity, which an edge of counts cannot be


def countable_streams(data: Data, design: Design, grid: Grid) -> dict[str, Bins | Cases]:
    """Each stream as counts over intervals that cover all times. One censored case by case is left out."""
    found: dict[str, Bins | Cases] = {}
    for name, stream in data.streams.items():
        if isinstance(stream, Binned) and name == "periods":
            found[name] = _every_interval(stream)
        elif isinstance(stream, Measured):
            found[name] = design.streams[name]
        elif is_plain(stream):
            found[name] = _binned(data, name, grid)
    return found


def is_plain(stream: Stream) -> bool:
    """Exact times that could all be seen within the same window."""
    rows = as_intervals(stream)
    same_window = not np.ptp(rows.truncated_below) and (rows.truncated_above == rows.truncated_above[0]).all()
    return bool((rows.lower == rows.upper).all() and same_window)


def _counted(stream: Stream, edges: np.ndarray) -> Counts:
    rows = as_intervals(stream)
    low = rows.truncated_below[0]
    high = min(rows.truncated_above[0], edges[-1])
    edges = np.unique(np.clip(np.concatenate([edges, rows.unobserved.ravel()]), low, high))
    edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
    middles = (edges[1:] + edges[:-1])[:, None] / 2
    hidden = ((middles > rows.unobserved[:, 0]) & (middles < rows.unobserved[:, 1])).any(1)
    return Counts(histogram(stream, edges), edges, observed=~hidden)


def _binned(data: Data, name: str, grid: Grid) -> Bins | Cases:
    """For a stream that `is_plain`."""
    stream = data.streams[name]
    if name in EVENTS:
        edges = np.minimum(np.arange(grid.cells + 1) * float(grid.width), data.horizon)
        return bins(_counted(stream, edges), float(grid.step), grid.steps, counted=False)
    low, middle, high = np.log(quantiles(stream, [0.1, 0.5, 0.9]))
    return _every_interval(_counted(stream, period_edges(middle, max(high - low, 0.01))))


def period_edges(log_median: float, log_range: float) -> np.ndarray:
    """Dense in the bulk of the log periods, and reaching far past both of its ends."""
    edges = np.exp(log_median + log_range / 2 * np.sinh(np.linspace(-3, 2.3, _PERIOD_BINS - 1)))
    return np.concatenate([[0], edges, [_FAR]])


def _every_interval(periods: Binned) -> Cases:
    """Counts of periods, with a row for each interval."""
    rows = as_intervals(periods)
    upper, above = (np.where(each < _FAR, each, np.inf) for each in (rows.upper, rows.truncated_above))
    # Empty bins need a trace of weight, or they would be dropped.
    rows = dataclasses.replace(rows, upper=upper, truncated_above=above, weights=rows.weights + 1e-12)
    return cases(rows, np.inf, (), fewest=False)
