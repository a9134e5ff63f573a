"""Data as the padded arrays that compiled programs take. Sorting and binning happen here, once.

A stream of counts becomes `Bins`, and any other becomes `Cases`: rows that each have a weight. Rows are padded
to a few standard numbers, so that similar data sets share a compiled program. `prediction` gives each row's
chance under a model, and `score` sums over them.
"""

import dataclasses
import datetime
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.observations import check_population, reported_so_far
from dsajax.data.streams import Stream, as_intervals, is_count, is_instant, total, unit_of
from dsajax.data.units import exposure_between, has_count, is_per_person
from dsajax.likelihood.compression import compress, merged
from dsajax.models.interventions import known_times
from dsajax.models.reporting.chain import chain_of
from dsajax.models.reporting.part import Spans
from dsajax.models.reporting.weekday import LONGEST_WITH_WEEKDAYS, weekday_shares
from dsajax.models.signals import signals_of
from dsajax.models.sir import Model
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import copy_floats
from dsajax.signals.counts import COUNTS
from dsajax.signals.kind import Binned, Family, Measured, family_at
from dsajax.signals.names import EVENTS, PREVALENCE
from dsajax.signals.times import Intervals
from dsajax.solvers.grid import Grid, bucket

# So that data can be an argument of a user's own jitted function. `stack` gives them leaves.
jax.tree_util.register_static(Data)

# For exact times under covariates, or an intervention whose date is estimated: several to each step of a usual grid.
_TIME_BINS = 384
_A_MONDAY = datetime.datetime(2001, 1, 1)


class Bins(eqx.Module):
    """Counts over intervals that do not overlap. Padding has `observed` zero. A snapshot has no length.

    With groups, each has the same intervals, and their rows follow one another.
    """

    weights: Array
    lower: Array
    upper: Array
    observed: Array
    bin_of_cell: Array | None  # if every edge is on the grid
    weekdays: Array | None  # (bins, 7): the share of each bin that falls on each day of the week
    counted: bool = eqx.field(static=True, default=True)  # False for exact times that were binned
    reported: Array | None = None  # the share of each count that has come in so far
    share_variance: Array | None = None  # the variance of that share's log
    family: Family = COUNTS
    exposure: Array | None = None

    @property
    def is_seen(self) -> np.ndarray:
        return np.asarray(self.observed) > 0

    @property
    def starts(self) -> np.ndarray:
        return np.asarray(self.lower)

    @property
    def spans(self) -> Spans:
        return Spans(self.lower, self.upper, self.weekdays, self.reported, self.share_variance, self.exposure)

    def of_first(self, groups: int) -> "Bins":
        """The rows of the first of so many groups, whose intervals all the others share."""
        rows = dataclasses.replace(self, bin_of_cell=None)
        first = jax.tree.map(lambda each: each[: len(each) // groups], rows)
        return dataclasses.replace(first, bin_of_cell=self.bin_of_cell)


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
    on_cells: bool = eqx.field(static=True, default=False)  # no intervals, and windows that end on the cells' edges

    @property
    def is_seen(self) -> np.ndarray:
        return np.asarray(self.weights) > 0

    @property
    def starts(self) -> np.ndarray:
        return self.row_times(self.lower)

    def row_times(self, ends: Array | None) -> np.ndarray:
        """One time for each row: the exact times, then `ends`, which is `lower` or `upper`."""
        return np.concatenate([each for each in (self.points, ends) if each is not None])


class Design(eqx.Module):
    streams: dict[str, Bins | Cases]
    per_case: dict[str, Scalar]  # each stream's weight per case in the population
    population: Scalar | None  # in the infections' weights
    sampled: Scalar
    seed_recoveries: bool = eqx.field(static=True)
    groups: Array | None = None  # the share that each group's data sample, over `sampled`
    imported: Scalar | None = None  # their number, if that is what sets the effective population
    worth: Scalar | None = None  # as `worth_of_a_case` gives it, if the first stream is no count
    per_person: dict[str, Scalar] | None = (
        None  # for each stream that is a share of the people, all of them in its unit
    )
    has_reinfection: bool = eqx.field(static=True, default=False)

    @property
    def is_binomial(self) -> bool:
        """Whether each member of a known population is a case at most once, so that those who escaped count too."""
        return self.population is not None and not self.has_reinfection

    @property
    def leading_stream(self) -> str:
        """The stream of events that sets the effective population."""
        return next(name for name in (*EVENTS, PREVALENCE, *sorted(self.per_case)) if name in self.per_case)

    def has_modelled_total(self, name: str) -> bool:
        """Whether a stream's total follows from the population, and so informs the fit as its shape does."""
        if name == "infections":
            return self.imported is not None or (self.population is not None and self.has_reinfection)
        if name in (self.per_person or ()):
            return True
        is_scaled = name in self.per_case and name not in EVENTS
        return is_scaled and (self.population is not None or name != self.leading_stream)

    def group_of_rows(self, name: str) -> np.ndarray:
        rows = len(self.streams[name].weights)
        return np.arange(rows) * (1 if self.groups is None or name == "periods" else len(self.groups)) // rows

    def with_streams(self, streams: Mapping[str, Bins | Cases]) -> "Design":
        return dataclasses.replace(self, streams=copy_floats(dict(streams)))

    def with_weights(self, weights: Mapping[str, Array]) -> "Design":
        streams = {name: dataclasses.replace(each, weights=weights[name]) for name, each in self.streams.items()}
        return dataclasses.replace(self, streams=streams)


def design(model: Model, data: Data, grid: Grid) -> Design:
    check_streams(model, data)
    times = known_times(model.interventions)
    jumps = times if _has_few_known_jumps(model) else None
    whole = design_on(data, float(grid.step), grid.steps, jumps)
    if model.immunity is not None:
        whole = dataclasses.replace(whole, has_reinfection=True)
    return _in_units(whole, model, data) if model.groups is None else _by_group(whole, data, grid)


def worth_of_a_case(model: Model, data: Data) -> float:
    """Without a count, the outbreak is taken to be the smallest that could give data as steady as these."""
    name, first = next(iter(data.streams.items()))
    if is_count(first) or data.population is not None:
        return 1.0
    if is_per_person(data, name):
        assert isinstance(first, Binned)
        return first.unit / first.observed.sum()
    scale = chain_of(model, name).scale
    return unit_of(first) / scale if isinstance(scale, float) else 1.0


def _in_units(whole: Design, model: Model, data: Data) -> Design:
    streams = dict(whole.streams)
    for name, stream in data.events.items():
        if isinstance(stream, Binned) and isinstance(rows := streams[name], Bins):
            exposure = exposure_between(data, name, stream.edges, chain_of(model, name).is_stock)
            if exposure is not None:
                streams[name] = dataclasses.replace(rows, exposure=padded(exposure, len(rows.weights)))
    whole = dataclasses.replace(whole, streams=streams)
    if all(map(is_count, data.events.values())):
        return whole
    worth = np.float64(worth_of_a_case(model, data))
    units = {name: np.float64(unit_of(stream)) for name, stream in data.events.items()}
    return dataclasses.replace(
        whole,
        per_case={name: each * worth / units[name] for name, each in whole.per_case.items()},
        worth=worth,
        per_person={name: 1 / each for name, each in units.items() if is_per_person(data, name)},
    )


def _has_few_known_jumps(model: Model) -> bool:
    return len(known_times(model.interventions)) == len(model.interventions) and not model.covariates


def _by_group(whole: Design, data: Data, grid: Grid) -> Design:
    designs = [design_on(each, float(grid.step), grid.steps, ()) for each in data.groups.values()]
    streams = {name: _end_to_end([each.streams[name] for each in designs]) for name in data.events}
    sampled = np.array([each.sampled for each in data.groups.values()]) / data.sampled
    return dataclasses.replace(whole, streams=whole.streams | streams, groups=sampled)


def _end_to_end(groups: list[Any]) -> Bins:
    if any(each.reported is not None for each in groups):
        groups = [with_completeness(each) for each in groups]
    rows = (dataclasses.replace(each, bin_of_cell=None) for each in groups)
    joined = jax.tree.map(lambda *each: np.concatenate(each), *rows)
    return dataclasses.replace(joined, bin_of_cell=groups[0].bin_of_cell)


def with_completeness(bins: Bins) -> Bins:
    """Stated, even if every count is complete."""
    if bins.reported is not None:
        return bins
    return dataclasses.replace(bins, reported=np.ones(len(bins.weights)), share_variance=np.zeros(len(bins.weights)))


def check_durations(model: Model, data: Data) -> None:
    for name, stream in data.events.items():
        if is_instant(stream) and not chain_of(model, name).is_stock:
            raise InputError(f"The {name} are snapshots of a state, so their signal needs a duration. Give it one.")


def check_outcomes(model: Model, data: Data) -> None:
    if model.outcomes and not has_count(data):
        name = next(iter(model.outcomes))
        raise InputError(f"No cases are counted here, so the {name} are no share of them. Give a Signal for them.")


def check_streams(model: Model, data: Data) -> None:
    for name in {*data.outcomes, *data.signals} - set(signals_of(model)):
        field, kind = ("outcomes", "Outcome") if name in data.outcomes else ("signals", "Signal")
        raise InputError(f"The data have {name} and the model has none. Give SIR({field}={{{name!r}: {kind}(...)}}).")
    for name in set(signals_of(model)) & {*EVENTS, PREVALENCE}:
        raise InputError(f"In a fit, the {name} follow from the infectious law. Give that, and no Signal for them.")
    if model.immunity is None:
        check_population(data)
    check_durations(model, data)
    check_outcomes(model, data)
    if data.imported is not None and total(data.imported) and model.imports is None:
        raise InputError("The data have imported cases, and this model has none. Use fit or sample, or a fit's model.")
    counts = [stream for stream in data.events.values() if isinstance(stream, Binned)]
    if model.reporting and not counts:
        raise InputError("A reporting part acts on counts of events, and these data have none. Leave it out.")
    if (model.noise is not None or model.weekday is not None) and not any(
        isinstance(each, Measured) for each in data.events.values()
    ):
        raise InputError("noise and weekday describe counts, and these data have none. Leave them out.")
    if model.weekday is not None and all(np.median(np.diff(each.edges)) > LONGEST_WITH_WEEKDAYS for each in counts):
        raise InputError("A weekday effect needs daily counts, and these cover several days. Leave it out.")


@functools.lru_cache(maxsize=8)
def design_on(data: Data, step: float, steps: int, jumps: tuple[float, ...] | None, fewest: bool = True) -> Design:
    streams: dict[str, Bins | Cases] = {}
    for name, stream in data.streams.items():
        if name == "periods":
            streams[name] = cases(stream, np.inf, ())
        elif is_instant(stream):
            streams[name] = _instants(stream)
        elif isinstance(stream, Binned):
            streams[name] = counts = bins(stream, step, steps, week_phase(data))
            if len((reported := reported_so_far(data, name)).shares):
                shares, share_variance = (
                    padded(each, len(counts.weights)) for each in reported.over(len(stream.values))
                )
                streams[name] = dataclasses.replace(counts, reported=shares, share_variance=share_variance)
        else:
            rows = cases(stream, data.horizon, jumps if name == "infections" else (), fewest)
            is_aligned = _is_aligned(np.append(rows.window_lower, rows.window_upper), step)
            streams[name] = dataclasses.replace(rows, on_cells=rows.lower is None and is_aligned)
    scale = data.scales.get("infections", 1.0)
    imported = 0 if data.imported is None else total(data.imported)
    return Design(
        streams,
        {name: np.float64(data.sampled * data.scales.get(name, 1.0)) for name in data.events},
        None if data.population is None else np.float64(data.population * scale),
        np.float64(data.sampled),
        data.seed_recoveries,
        imported=np.float64(imported / data.sampled) if imported and data.population is None else None,
    )


def week_phase(data: Data) -> float:
    """Days from the start of a Monday to time zero."""
    if not data.is_dated:
        return 0.0
    return (data.origin - _A_MONDAY).total_seconds() / 86400 % 7


def spans_between(edges: np.ndarray, data: Data, stream: str, is_stock: bool) -> Spans:
    """For counts that are complete."""
    weekdays = None if is_instant(data.streams.get(stream)) else weekday_shares(edges, week_phase(data))
    return Spans(edges[:-1], edges[1:], weekdays, exposure=exposure_between(data, stream, edges, is_stock))


def padded(values: np.ndarray, size: int, mode: Any = "edge") -> np.ndarray:
    return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1), mode)


def _is_aligned(times: np.ndarray, step: float) -> bool:
    """Whether they all lie on the edges of the grid's cells."""
    in_cells = 2 * times / step
    return np.allclose(in_cells, in_cells.round(), rtol=0, atol=1e-7)


def bins(counts: Binned, step: float, steps: int, phase: float | None = None, counted: bool = True) -> Bins:
    edges = counts.edges
    is_aligned = _is_aligned(edges, step)
    size = max(bucket(len(counts.values)), steps if is_aligned else 0)
    bin_of_cell = None
    if is_aligned:
        holding = np.searchsorted((2 * edges / step).round(), np.arange(2 * steps), "right") - 1
        is_outside = (holding < 0) | (holding >= len(counts.values))
        bin_of_cell = np.where(is_outside, size, holding).astype(np.int32)
    return Bins(
        weights=padded(counts.in_units, size, "constant"),
        lower=padded(edges[:-1], size),
        upper=padded(edges[1:], size),
        observed=padded(counts.observed.astype(float), size, "constant"),
        bin_of_cell=bin_of_cell,
        weekdays=None if phase is None else padded(weekday_shares(edges, phase), size),
        counted=counted,
        family=_padded_family(counts, size),
    )


def _padded_family(stream: Measured, size: int) -> Family:
    return family_at(stream.family, padded(np.arange(len(stream.values)), size))


def _instants(stream: Measured) -> Bins:
    size = bucket(len(stream.values))
    times = padded(stream.lower, size)
    values, observed = (padded(each, size, "constant") for each in (stream.values, stream.is_observed.astype(float)))
    return Bins(values, times, times, observed, None, None, family=_padded_family(stream, size))


def cases(stream: Stream, horizon: float, jumps: tuple[float, ...] | None, fewest: bool = True) -> Cases:
    """`jumps` are the times at which the density may jump, or None if those are being estimated."""
    rows = as_intervals(stream)
    below = rows.truncated_below
    above = np.minimum(rows.truncated_above, horizon)
    windows, window_of_row = _distinct_windows(below, above)
    lower = np.maximum(rows.lower, below)
    upper = np.minimum(rows.upper, above)
    exact = rows.lower == rows.upper
    unit = np.ones(len(lower))
    if jumps is None:
        # A density jumps at an intervention, so the likelihood of exact times would jump with its date.
        width = horizon / _TIME_BINS
        start = np.minimum(lower // width, _TIME_BINS - 1) * width
        lower = np.where(exact, np.maximum(start, below), lower)
        upper = np.where(exact, np.minimum(start + width, above), upper)
        unit = np.where(exact & (upper > lower), upper - lower, 1)
        exact = exact & (upper <= lower)
    # At time zero a density may be zero or infinite, so such a case moves halfway to the next.
    first_positive = lower[lower > 0].min(initial=horizon / 100)
    lower = np.where(exact & (lower == 0), first_positive / 2, lower)

    # Both tables end in the same two columns: the window, and the weight.
    is_point = exact & (rows.weights > 0)
    is_span = ~exact & (rows.weights > 0)
    points = _rows(np.stack([lower, window_of_row], 1)[is_point], rows.weights[is_point])
    spans = _rows(np.stack([lower, upper, unit, window_of_row], 1)[is_span], rows.weights[is_span])
    if fewest and len(windows) == 1:
        points = _compressed_points(points, jumps or ())
        spans = _compressed_survivors(spans)
    points = _padded_rows(points)
    spans = _padded_rows(spans)
    window_lower, window_upper = _pieces(padded(windows, 1 if len(windows) == 1 else bucket(len(windows), 16)), rows)
    return Cases(
        weights=np.concatenate([points[:, -1], spans[:, -1]]),
        windows=np.concatenate([points[:, -2], spans[:, -2]]).astype(np.int32),
        points=points[:, 0].copy() if len(points) else None,
        lower=spans[:, 0].copy() if len(spans) else None,
        upper=spans[:, 1].copy() if len(spans) else None,
        log_unit=np.log(spans[:, 2]) if len(spans) else None,
        window_lower=window_lower,
        window_upper=window_upper,
        start_width=rows.start_width,
    )


def _distinct_windows(below: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(windows, 2) limits, and each row's index into them."""
    if (below == below[0]).all() and (above == above[0]).all():  # the usual case, which needs no sorting
        return np.array([[below[0], above[0]]]), np.zeros_like(below, np.intp)
    return np.unique(np.stack([below, above], 1), axis=0, return_inverse=True)


def uncompressed(model: Model, data: Data, name: str) -> Cases:
    """A stream with one row for each distinct observation, in order."""
    moving = name == "infections" and not _has_few_known_jumps(model)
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
    longer = padded(table, bucket(len(table), 48))
    longer[len(table) :, -1] = 0
    return longer


def _pieces(limits: np.ndarray, rows: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """Each window, less the unobserved stretches."""
    starts = np.append(0, rows.unobserved[:, 1])
    ends = np.append(rows.unobserved[:, 0], np.inf)
    return np.clip(starts, limits[:, :1], limits[:, 1:]), np.clip(ends, limits[:, :1], limits[:, 1:])
