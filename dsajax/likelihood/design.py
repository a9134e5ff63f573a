"""Data as the padded arrays that compiled programs take. Sorting and binning happen here, once."""

import datetime
import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np

from dsajax._errors import InputError
from dsajax._runtime import Array
from dsajax.data.dataset import EVENTS, Data
from dsajax.data.streams import Counts, Intervals, Stream, as_intervals
from dsajax.likelihood.compression import compress, merged
from dsajax.models.sir import Model
from dsajax.solvers.grid import Grid, bucket

# So that data can be an argument of a user's own jitted function.
jax.tree_util.register_static(Data)

_TIME_BINS = 384


class Bins(eqx.Module):
    """Counts over intervals that do not overlap. Padding has `observed` zero."""

    weights: Array
    lower: Array
    upper: Array
    observed: Array
    bin_of_cell: Array | None  # if every edge is on the grid
    weekdays: Array | None  # (bins, 7): the share of each bin that falls on each day of the week
    counted: bool = eqx.field(static=True, default=True)  # False for exact times that were binned


class Cases(eqx.Module):
    """Exact times, then intervals; each could be seen only within its window. Padding has weight zero."""

    weights: Array
    windows: Array  # each row's index into the windows
    points: Array | None
    lower: Array | None
    upper: Array | None
    log_unit: Array | None  # the log width, for intervals that stand in for exact times
    window_lower: Array  # (windows, pieces)
    window_upper: Array
    start_width: float = eqx.field(static=True, default=0.0)

    def row_times(self, ends: Array | None) -> np.ndarray:
        """One time for each row: the exact times, then `ends`, which is `lower` or `upper`."""
        return np.concatenate([each for each in (self.points, ends) if each is not None])


class Design(eqx.Module):
    streams: dict[str, Bins | Cases]
    per_case: dict[str, Array]  # each stream's weight per case in the population
    population: Array | None  # in the infections' weights
    sampled: Array
    seed_recoveries: bool = eqx.field(static=True)


def design(model: Model, data: Data, grid: Grid) -> Design:
    if model.noise is not None or model.weekday is not None:
        _check_reporting(model, data)
    times = [each.time for each in model.interventions]
    jumps = tuple(times) if all(isinstance(each, float) for each in times) else None
    return _design(data, float(grid.step), grid.steps, jumps, model.weekday is not None)


def _check_reporting(model: Model, data: Data) -> None:
    counts = [stream for stream in data.events.values() if isinstance(stream, Counts)]
    if not counts:
        raise InputError("noise and weekday describe counts, and these data have none. Leave them out.")
    if model.weekday is not None and all(np.median(np.diff(each.edges)) > 4 for each in counts):
        raise InputError("A weekday effect needs daily counts, and these cover several days. Leave it out.")


@functools.lru_cache(maxsize=8)
def _design(data: Data, step: float, steps: int, jumps: tuple[float, ...] | None, weekday: bool) -> Design:
    streams: dict[str, Bins | Cases] = {}
    for name, stream in data.streams.items():
        if name not in EVENTS:
            streams[name] = cases(stream, np.inf, ())
        elif isinstance(stream, Counts):
            streams[name] = bins(stream, step, steps, week_phase(data) if weekday else None)
        else:
            streams[name] = cases(stream, data.horizon, jumps if name == "infections" else ())
    scale = data.scales.get("infections", 1.0)
    return Design(
        streams,
        {name: np.float64(data.sampled * data.scales.get(name, 1.0)) for name in data.events},
        None if data.population is None else np.float64(data.population * scale),
        np.float64(data.sampled),
        data.seed_recoveries,
    )


def week_phase(data: Data) -> float:
    """Days from the start of a Monday to time zero."""
    if not data.is_dated:
        return 0.0
    return (data.origin - datetime.datetime(2001, 1, 1)).total_seconds() / 86400 % 7


def weekday_shares(edges: np.ndarray, phase: float) -> np.ndarray:
    weeks, into = np.divmod(edges[:, None] + phase, 7)
    return np.diff(weeks + np.clip(into - np.arange(7), 0, 1), axis=0) / np.diff(edges)[:, None]


def _padded(values: np.ndarray, size: int, mode: Any = "edge") -> np.ndarray:
    return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)


def bins(counts: Counts, step: float, steps: int, phase: float | None = None, counted: bool = True) -> Bins:
    edges = counts.edges
    knots = 2 * edges / step
    aligned = np.allclose(knots, knots.round(), rtol=0, atol=1e-7)
    size = max(bucket(len(counts.values)), steps if aligned else 0)
    bin_of_cell = None
    if aligned:
        found = np.searchsorted(knots.round(), np.arange(2 * steps), "right") - 1
        bin_of_cell = np.where((found < 0) | (found >= len(counts.values)), size, found).astype(np.int32)
    return Bins(
        _padded(counts.values, size, "constant"),
        _padded(edges[:-1], size),
        _padded(edges[1:], size),
        _padded(counts.observed.astype(float), size, "constant"),
        bin_of_cell,
        None if phase is None else _padded(weekday_shares(edges, phase), size),
        counted,
    )


def cases(stream: Stream, horizon: float, jumps: tuple[float, ...] | None, fewest: bool = True) -> Cases:
    rows = as_intervals(stream)
    below, above = rows.truncated_below, np.minimum(rows.truncated_above, horizon)
    limits, window = np.array([[below[0], above[0]]]), np.zeros_like(below, np.intp)
    if (below != below[0]).any() or (above != above[0]).any():
        limits, window = np.unique(np.stack([below, above], 1), axis=0, return_inverse=True)
    lower, upper = np.maximum(rows.lower, below), np.minimum(rows.upper, above)
    exact, used, unit = rows.lower == rows.upper, rows.weights > 0, np.ones(len(lower))
    if jumps is None:
        # A density jumps at an intervention, so the likelihood of exact times would jump with its date.
        width = horizon / _TIME_BINS
        start = np.minimum(lower // width, _TIME_BINS - 1) * width
        lower = np.where(exact, np.maximum(start, below), lower)
        upper = np.where(exact, np.minimum(start + width, above), upper)
        unit, exact = np.where(exact & (upper > lower), upper - lower, 1), exact & (upper <= lower)
    # At time zero a density may be zero or infinite, so such a case moves halfway to the next.
    lower = np.where(exact & (lower == 0), lower[lower > 0].min(initial=horizon / 100) / 2, lower)

    points = _rows(np.stack([lower, window], 1)[exact & used], rows.weights[exact & used])
    spans = _rows(np.stack([lower, upper, unit, window], 1)[~exact & used], rows.weights[~exact & used])
    if fewest and len(limits) == 1:
        points, spans = _compressed_points(points, jumps or ()), _compressed_survivors(spans)
    points, spans = (_padded_rows(table) for table in (points, spans))
    pieces = _pieces(_padded(limits, 1 if len(limits) == 1 else bucket(len(limits), 16)), rows)
    return Cases(
        np.concatenate([points[:, -1], spans[:, -1]]),
        np.concatenate([points[:, -2], spans[:, -2]]).astype(np.int32),
        points[:, 0].copy() if len(points) else None,
        spans[:, 0].copy() if len(spans) else None,
        spans[:, 1].copy() if len(spans) else None,
        np.log(spans[:, 2]) if len(spans) else None,
        *pieces,
        start_width=rows.start_width,
    )


def uncompressed(model: Model, data: Data, name: str) -> Cases:
    """A stream with one row for each distinct observation, in order."""
    moving = name == "infections" and any(not isinstance(each.time, float) for each in model.interventions)
    return cases(data.streams[name], data.horizon if name in EVENTS else np.inf, None if moving else (), False)


def _rows(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Distinct rows, with their weight as the last column."""
    return np.column_stack(merged(columns, weights) if len(weights) else (columns, weights))


def _compressed_points(points: np.ndarray, jumps: tuple[float, ...]) -> np.ndarray:
    if not len(points):
        return points
    times, weights = compress(points[:, 0], points[:, -1], jumps)
    return np.column_stack([times, np.zeros_like(times), weights])


def _compressed_survivors(spans: np.ndarray) -> np.ndarray:
    """Right-censored periods enter through a smooth function of one time, as exact times do."""
    open_ended = np.isinf(spans[:, 1]) & (spans[:, 0] > 0)
    if not open_ended.any():
        return spans
    times, weights = compress(spans[open_ended, 0], spans[open_ended, -1], ())
    ones = np.ones_like(times)
    return np.vstack([spans[~open_ended], np.column_stack([times, np.inf * ones, ones, 0 * ones, weights])])


def _padded_rows(table: np.ndarray) -> np.ndarray:
    if not len(table):
        return table
    padded = _padded(table, bucket(len(table), 48))
    padded[len(table) :, -1] = 0
    return padded


def _pieces(limits: np.ndarray, rows: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """Each window, less the unobserved stretches."""
    starts, ends = np.append(0, rows.unobserved[:, 1]), np.append(rows.unobserved[:, 0], np.inf)
    return np.clip(starts, limits[:, :1], limits[:, 1:]), np.clip(ends, limits[:, :1], limits[:, 1:])
