"""What a model expects of each observation, before the observed weights come in."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from dsajax._runtime import Array, tiny
from dsajax.likelihood.design import Bins, Cases, Design
from dsajax.models.law import Law
from dsajax.models.quadrature import gauss
from dsajax.models.reporting import weekday_effects
from dsajax.models.sir import Model
from dsajax.solvers.curve import Curve
from dsajax.solvers.flows import Flows, flows
from dsajax.solvers.grid import Grid


class Expected(NamedTuple):
    log_chance: Array  # of each row, given that the case was seen; a log density for an exact time
    seen: Array  # the chance that one person gives a case of this stream; averaged over unequal windows


class Prediction(NamedTuple):
    streams: dict[str, Expected]
    dispersion: Array | None


def stream_cells(solved: Flows, name: str, seed_recoveries: bool) -> Array:
    if name == "infections":
        return solved.reports
    return solved.all_recoveries if seed_recoveries else solved.recoveries


def stream_curve(model: Model, name: str, cells: Array, grid: Grid) -> Curve:
    return Curve(cells, grid.width, model.interventions if name == "infections" and model.delay is None else ())


def predict(model: Model, design: Design, grid: Grid, solved: Flows | None = None) -> Prediction:
    expected = {}
    for name, stream in design.streams.items():
        if name == "periods":
            assert isinstance(stream, Cases)
            expected[name] = _of_periods(model.infectious, stream)
            continue
        solved = flows(model, grid) if solved is None else solved
        cells = stream_cells(solved, name, design.seed_recoveries)
        if isinstance(stream, Bins):
            expected[name] = _of_bins(model, stream, in_bins(model, name, stream, cells, grid))
        else:
            expected[name] = _of_events(stream_curve(model, name, cells, grid), stream)
    return Prediction(expected, None if model.noise is None else jnp.asarray(model.noise.dispersion))


def in_bins(model: Model, name: str, bins: Bins, cells: Array, grid: Grid) -> Array:
    if bins.bin_of_cell is None:
        return stream_curve(model, name, cells, grid).between(bins.lower, bins.upper)
    return jax.ops.segment_sum(cells, bins.bin_of_cell, len(bins.weights))


def with_weekdays(model: Model, bins: Bins, amounts: Array) -> Array:
    return amounts if bins.weekdays is None else amounts * (bins.weekdays @ weekday_effects(model.weekday))


def _of_bins(model: Model, bins: Bins, amounts: Array) -> Expected:
    chances = with_weekdays(model, bins, amounts) + tiny()
    seen = (chances * bins.observed).sum()
    return Expected(jnp.log(chances) - jnp.log(seen), seen)


def _of_cases(
    cases: Cases, log_density: Callable[[Array], Array], log_between: Callable[[Array, Array], Array]
) -> Expected:
    # One call serves the rows and the windows, which halves what there is to compile.
    lower, upper = cases.window_lower.ravel(), cases.window_upper.ravel()
    windows, parts = cases.window_lower.shape
    if cases.lower is not None and cases.upper is not None:
        starts, ends = cases.lower[:, None], cases.upper[:, None]
        if parts > 1:  # an interval counts only where it could be seen
            own = cases.windows[-len(starts) :]
            starts, ends = (jnp.clip(each, cases.window_lower[own], cases.window_upper[own]) for each in (starts, ends))
        lower, upper = jnp.append(lower, starts), jnp.append(upper, ends)
    logs = log_between(lower, upper)
    logs = logs if parts == 1 else jax.nn.logsumexp(logs.reshape(-1, parts), axis=1)
    # A window's floor lies above the rows'. Were they equal, a model under which both underflow would fit perfectly.
    log_windows = jnp.maximum(logs[:windows], 0.8 * jnp.log(tiny()))[cases.windows]
    rows = [] if cases.points is None else [log_density(cases.points)]
    if cases.log_unit is not None:
        rows.append(logs[windows:] - cases.log_unit)
    # With unequal windows, each case stands for the inverse of its own chance of being seen.
    seen = cases.weights.sum() / (cases.weights * jnp.exp(-log_windows)).sum()
    return Expected(jnp.concatenate(rows) - log_windows, seen)


def _of_events(curve: Curve, cases: Cases) -> Expected:
    return _of_cases(cases, curve.log_rate, lambda lower, upper: jnp.log(curve.between(lower, upper) + tiny()))


def _of_periods(law: Law, cases: Cases) -> Expected:
    # Ends at zero and infinity need no evaluation, but a harmless one keeps NaN out of the gradient.
    stand_in = jax.lax.stop_gradient(jnp.exp(law._bulk()[0]))

    def log_between(lower: Array, upper: Array) -> Array:
        ends = jnp.stack([lower, upper])
        inside = (ends > 0) & jnp.isfinite(ends)
        start, end = jnp.where(inside, law.log_survival(jnp.where(inside, ends, stand_in)), 0)
        share = jnp.where(jnp.isfinite(upper), -jnp.expm1(jnp.minimum(end - start, 0)), jnp.isfinite(lower))
        return jnp.where(upper > lower, start + jnp.log(share + tiny()), -1 / tiny() ** 0.5)

    def over_the_starting_day(lower: Array, upper: Array) -> Array:
        nodes, weights = gauss(6)
        # Squaring crowds the nodes late in the day, where a same-day period's chance may be singular.
        start = cases.start_width * (1 - nodes[:, None] ** 2)
        logs = log_between(jnp.maximum(lower[None] - start, 0), jnp.maximum(upper[None] - start, 0))
        return jax.nn.logsumexp(logs + jnp.log(2 * nodes * weights)[:, None], axis=0)

    return _of_cases(cases, law.log_density, over_the_starting_day if cases.start_width else log_between)
