"""What a model expects of each observation, before the observed weights come in.

The solver gives the share of the population that is infected, or recovers, in each cell. Divided by its
total over the times at which a case could have been seen, that is the paper's density of a case's time.
Counts take its integral over their interval, and exact times its value. Infectious periods need only their
own law. `score` then sets the observed weights against these chances.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from dsajax.likelihood.design import Bins, Cases, Design
from dsajax.models.groups import reported_shares
from dsajax.models.law import Law, bulk
from dsajax.models.quadrature import gauss
from dsajax.models.reporting.chain import chain_of
from dsajax.models.roles import recovery_law
from dsajax.models.sir import Model
from dsajax.runtime.arrays import Array, Cells, PerRow
from dsajax.runtime.precision import tiny
from dsajax.signals.counts import counts_people
from dsajax.signals.names import IMPORTED
from dsajax.solvers.curve import Curve, WholeCells
from dsajax.solvers.flows import Flows, flows
from dsajax.solvers.grid import Grid

# A window's log chance has its floor at this share of the rows' floor. Were the two equal, a model under
# which both underflow would seem to fit perfectly.
_WINDOW_FLOOR = 0.8
# Gauss points over the day on which a period began. The chance is smooth in that time, so few are needed.
_STARTING_TIMES = 6
_NO_NOISE = 1e-7  # as a relative variance, for a family that takes one


class Expected(NamedTuple):
    log_chance: PerRow  # of each row, given that the case was seen; a log density for an exact time
    seen: Array  # the chance that one person gives a case of this stream; averaged over unequal windows
    variance: PerRow | None = None  # for the stream's family; None for the paper's likelihood of independent cases


Prediction: TypeAlias = dict[str, Expected]  # by stream


def predict(model: Model, design: Design, grid: Grid, solved: Flows | None = None) -> Prediction:
    """`solved` spares a second solve to a caller that has the flows already."""
    expected = {}
    for name, stream in design.streams.items():
        if name == "periods":
            assert isinstance(stream, Cases)
            expected[name] = _of_periods(recovery_law(model), stream)
            continue
        if solved is None:
            solved = flows_for(model, design, grid)
        cells = (solved.groups or solved).signals[name]
        if design.groups is not None:
            assert isinstance(stream, Bins)
            in_bins = functools.partial(_in_bins, model, name, stream.of_first(len(cells)), grid=grid)
            amounts = counted_shares(model, design)[:, None] * jax.vmap(in_bins)(cells)
            expected[name] = _of_bins(model, name, stream, amounts.ravel())
        elif isinstance(stream, Bins):
            expected[name] = _of_bins(model, name, stream, _in_bins(model, name, stream, cells, grid))
        else:
            expected[name] = _of_events(stream_curve(model, name, cells, grid), stream)
    if model.imports is not None:
        expected[IMPORTED] = Expected(jnp.zeros(0), jnp.asarray(model.imports.per_person))
    return expected


def counted_shares(model: Model, design: Design, xp: Any = jnp) -> Array:
    """What each group weighs in the counts, for each of its people who is infected."""
    assert model.groups is not None and design.groups is not None
    return reported_shares(model.groups, xp) * design.groups


def flows_for(model: Model, design: Design, grid: Grid) -> Flows:
    return flows(model, grid, design.streams, design.seed_recoveries)


def stream_curve(model: Model, name: str, cells: Cells, grid: Grid) -> Curve:
    # Infections jump at an intervention. A delay or an infectious period smooths the jump away.
    return Curve(cells, grid.width, model if name == "infections" and model.delay is None else None)


def per_person(model: Model, name: str, curve: WholeCells, lower: Array, upper: Array) -> PerRow:
    """What a stream holds over each interval; or for a stock, at its middle."""
    chain = chain_of(model, name)
    if chain.is_stock:
        assert isinstance(curve, Curve)
        return chain.scale * jnp.exp(curve.log_rate((lower + upper) / 2))
    return chain.scale * curve.between(lower, upper)


def _in_bins(model: Model, name: str, bins: Bins, cells: Cells, grid: Grid) -> PerRow:
    if bins.bin_of_cell is None or chain_of(model, name).is_stock:
        return per_person(model, name, stream_curve(model, name, cells, grid), bins.lower, bins.upper)
    return chain_of(model, name).scale * jax.ops.segment_sum(cells, bins.bin_of_cell, len(bins.weights))


def _of_bins(model: Model, name: str, bins: Bins, amounts: PerRow) -> Expected:
    counted = chain_of(model, name).counting.effect(bins.spans)
    chances = amounts * counted.factor + tiny()
    seen = jnp.sum(chances * bins.observed)
    variance = counted.variance if bins.counted and model.noise is not None else None
    if variance is None and not counts_people(bins.family):
        variance = counted.variance + _NO_NOISE
    return Expected(jnp.log(chances) - jnp.log(seen), seen, variance)


def _of_cases(
    cases: Cases, log_density: Callable[[Array], Array], log_between: Callable[[Array, Array], Array]
) -> Expected:
    """Each row's chance, over the chance of the window within which that case could have been seen."""
    windows, pieces = cases.window_lower.shape
    # One call serves the windows and then the rows, which halves what there is to compile.
    lower = cases.window_lower.ravel()
    upper = cases.window_upper.ravel()
    if cases.lower is not None and cases.upper is not None:
        starts = cases.lower[:, None]
        ends = cases.upper[:, None]
        if pieces > 1:  # an interval counts only where it could be seen
            own = cases.windows[-len(starts) :]
            starts = jnp.clip(starts, cases.window_lower[own], cases.window_upper[own])
            ends = jnp.clip(ends, cases.window_lower[own], cases.window_upper[own])
        lower = jnp.append(lower, starts)
        upper = jnp.append(upper, ends)
    log_chances = log_between(lower, upper)
    if pieces > 1:
        log_chances = jax.nn.logsumexp(log_chances.reshape(-1, pieces), axis=1)

    log_windows = jnp.maximum(log_chances[:windows], _WINDOW_FLOOR * jnp.log(tiny()))[cases.windows]
    rows = [] if cases.points is None else [log_density(cases.points)]
    if cases.log_unit is not None:
        rows.append(log_chances[windows:] - cases.log_unit)
    # With unequal windows, each case stands for the inverse of its own chance of being seen.
    seen = cases.weights.sum() / (cases.weights * jnp.exp(-log_windows)).sum()
    return Expected(jnp.concatenate(rows) - log_windows, seen)


def _of_events(curve: Curve, cases: Cases) -> Expected:
    between = curve.whole_cells_between if cases.on_cells else curve.between
    return _of_cases(cases, curve.log_rate, lambda lower, upper: jnp.log(between(lower, upper) + tiny()))


def _of_periods(law: Law, cases: Cases) -> Expected:
    # Ends at zero and infinity need no evaluation, but a harmless one keeps NaN out of the gradient.
    stand_in = jax.lax.stop_gradient(jnp.exp(bulk(law).centre))
    log_impossible = -1 / tiny() ** 0.5

    def log_between(lower: Array, upper: Array) -> Array:
        ends = jnp.stack([lower, upper])
        inside = (ends > 0) & jnp.isfinite(ends)
        log_reaching, log_passing = jnp.where(inside, law.log_survival(jnp.where(inside, ends, stand_in)), 0)
        ending_within = -jnp.expm1(jnp.minimum(log_passing - log_reaching, 0))
        share = jnp.where(jnp.isfinite(upper), ending_within, jnp.isfinite(lower))
        return jnp.where(upper > lower, log_reaching + jnp.log(share + tiny()), log_impossible)

    def over_the_starting_day(lower: Array, upper: Array) -> Array:
        nodes, weights = gauss(_STARTING_TIMES)
        # Squaring crowds the nodes late in the day, where a same-day period's chance may be singular.
        start = cases.start_width * (1 - nodes[:, None] ** 2)
        logs = log_between(jnp.maximum(lower[None] - start, 0), jnp.maximum(upper[None] - start, 0))
        return jax.nn.logsumexp(logs + jnp.log(2 * nodes * weights)[:, None], axis=0)

    return _of_cases(cases, law.log_density, over_the_starting_day if cases.start_width else log_between)
