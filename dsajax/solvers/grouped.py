"""The renewal equation of `renewal.py`, with an axis for groups that infect each other.

With B the mixing matrix, and every other term a vector over the groups,

    a[n] = factor[n] * B @ (forcing[n] + sum over k of weights[k] * c[n - k]),    c[n] = S[n - 1] * (1 - exp(-a[n])).

That costs one convolution a group, and a few small products a cell. Arrays are (cells, groups).
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from dsajax.models.groups import times
from dsajax.runtime.arrays import Array, Cells, Lags
from dsajax.solvers import renewal
from dsajax.solvers.convolution import convolve
from dsajax.solvers.renewal import MOST_PRESSURE, MOST_WITHIN_CELL, risk_of
from dsajax.solvers.scans import Advance, scan_cells, scanning

# Generations within one cell that are followed group by group. Newton's method needs few, since it corrects itself.
_GENERATIONS = 6
_NEWTON_GENERATIONS = 3
_NEWTON_STEPS = 2

infections = jax.vmap(renewal.infections, 1, 1)
convolved = jax.vmap(convolve, (None, 1), 1)
_sum_before = jax.vmap(renewal.sum_before, 1, 1)


def _within_cell(
    wide: bool, mixing: Array, gains: Array, first: Array, generations: int, transposed: bool = False
) -> Array:
    """A change in pressure, with all that it adds through the cases of its own cell: (1 - B @ gains) ** -1 @ first.

    Late generations grow by one common ratio, so they are summed as a geometric series.
    """
    ratio = (mixing.sum(0) * gains).sum() / mixing.sum()
    gains = gains * MOST_WITHIN_CELL / jnp.maximum(ratio, MOST_WITHIN_CELL)
    passed_on = mixing * gains[None]
    passed_on = passed_on.T if transposed else passed_on
    last = first / (1 - jnp.minimum(ratio, MOST_WITHIN_CELL))
    return lax.fori_loop(0, generations, lambda _, later: first + times(passed_on, later), last, unroll=wide)


def cell_pressure(mixing: Array, factor: Array, sources: Array, own_weights: Array, wide: bool = False) -> Array:
    """Each unit of risk within the cell adds `own_weights` to the sources."""
    known = jnp.minimum(factor * times(mixing, sources), MOST_PRESSURE)
    own = factor * own_weights

    def newton(_: Array, pressure: Array) -> Array:
        risk = risk_of(pressure)
        missing = known + times(mixing, own * risk) - pressure
        added = _within_cell(wide, mixing, own * (1 - risk), missing, _NEWTON_GENERATIONS)
        return jnp.clip(pressure + added, known, MOST_PRESSURE)

    return lax.fori_loop(0, _NEWTON_STEPS, newton, known, unroll=wide)


def _over_groups(march: Callable[..., Array]) -> Callable[..., Array]:
    """`one_kernel` takes flat arrays. After the weights, the matrix and the factor, all are (cells, groups)."""

    def on_flat(wide: bool, weights: Lags, mixing: Array, factor: Cells, *by_group: Array) -> Array:
        groups = math.isqrt(len(mixing))
        shaped = (each.reshape(-1, groups) for each in by_group)
        return march(wide, weights, mixing.reshape(groups, groups), factor, *shaped).ravel()

    on_flat.__name__ = f"grouped{march.__name__}"
    kernel = scanning(on_flat)
    return lambda *arrays: kernel(*(each.ravel() for each in arrays)).reshape(arrays[-1].shape)


@_over_groups
def _march(wide: bool, weights: Lags, mixing: Array, factor: Cells, forcing: Array) -> Array:
    def step(susceptible: Array, from_earlier: Array, factor: Array, from_seeds: Array) -> Advance:
        pressure = cell_pressure(mixing, factor, from_seeds + from_earlier, weights[0] * susceptible, wide)
        infected = susceptible * risk_of(pressure)
        return Advance(susceptible - infected, infected, pressure)

    return scan_cells(wide, step, weights, jnp.ones_like(forcing[0]), (factor, forcing))


@_over_groups
def _march_linear(
    wide: bool, weights: Lags, mixing: Array, factor: Cells, susceptible: Array, infected: Array, added: Array
) -> Array:
    def step(
        so_far: Array, from_earlier: Array, factor: Array, susceptible: Array, infected: Array, added: Array
    ) -> Advance:
        depletion = -infected * so_far
        first = added + factor * times(mixing, from_earlier + weights[0] * depletion)
        change = _within_cell(wide, mixing, factor * weights[0] * susceptible, first, _GENERATIONS)
        return Advance(so_far + change, susceptible * change + depletion, change)

    return scan_cells(wide, step, weights, jnp.zeros_like(added[0]), (factor, susceptible, infected, added))


@_over_groups
def _march_adjoint(
    wide: bool, weights: Lags, mixing: Array, factor: Cells, susceptible: Array, infected: Array, direct: Array
) -> Array:
    def step(
        forgone: Array, from_later: Array, factor: Array, susceptible: Array, infected: Array, direct: Array
    ) -> Advance:
        first = direct + susceptible * from_later - forgone
        worth = _within_cell(wide, mixing, factor * weights[0] * susceptible, first, _GENERATIONS, transposed=True)
        of_sources = factor * times(mixing.T, worth)
        return Advance(forgone + infected * (from_later + weights[0] * of_sources), of_sources, worth)

    return scan_cells(
        wide, step, weights, jnp.zeros_like(direct[0]), (factor, susceptible, infected, direct), reverse=True
    )


@jax.custom_jvp
def pressure(weights: Lags, mixing: Array, factor: Cells, forcing: Array) -> Array:
    """The infection pressure on each group over each cell."""
    return _march(weights, mixing, factor, forcing)


@pressure.defjvp
def _pressure_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    weights, mixing, factor, _ = primals
    solved = pressure(*primals)
    infected = infections(solved)
    susceptible = jnp.exp(-_sum_before(solved) - solved)

    def exerted(weights: Lags, mixing: Array, factor: Cells, forcing: Array) -> Array:
        return factor[:, None] * times(mixing[None], forcing + convolved(weights, infected))

    def linearised(change: Array) -> Array:
        cases = susceptible * change - infected * _sum_before(change)
        return change - factor[:, None] * times(mixing[None], convolved(weights, cases))

    return solved, lax.custom_linear_solve(
        linearised,
        jax.jvp(exerted, primals, tangents)[1],
        solve=lambda _, right: _march_linear(weights, mixing, factor, susceptible, infected, right),
        transpose_solve=lambda _, right: _march_adjoint(weights, mixing, factor, susceptible, infected, right),
    )
