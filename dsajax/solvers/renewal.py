"""The paper's mean-field PDE, solved along its characteristics as one scan.

Along them the PDE is a renewal equation: today's force of infection is a weighted sum of past infections.
`flows` reduces a model's laws to those weights, and this module marches the equation through the grid.
With a[n] the infection pressure over cell n, c[n] the share infected in it and S the share susceptible:

    a[n] = factor[n] * (forcing[n] + sum over k of weights[k] * c[n - k]),    c[n] = S[n - 1] * (1 - exp(-a[n])).

`forcing` is the pressure from the seeds, and `factor` scales transmission, as an intervention does. With
a network or a frailty, `models/depletion.py` says how pressure turns into c, and nothing else changes.

Differentiating through the scan would store every intermediate. The derivative instead solves the
linearised equation, itself a scan, which serves forward mode, reverse mode and higher orders alike.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from dsajax.models.depletion import LEAST_ROOM, Depletion, Mixture
from dsajax.runtime.arrays import Array, Cells, Lags
from dsajax.runtime.precision import tiny
from dsajax.solvers.convolution import convolve
from dsajax.solvers.scans import Advance, scan_cells, scanning

# This much pressure leaves nobody susceptible, and keeps sums finite.
MOST_PRESSURE = 50.0
# Cases that more than replace themselves within their own cell mean that the grid is too coarse for the
# model. All that matters then is to stay finite, so that share stops short of one.
MOST_WITHIN_CELL = 0.98
_LEAST_PIVOT = 0.02


@jax.custom_jvp
def risk_of(hazard: Array) -> Array:
    """1 - exp(-hazard), to 2e-15 of itself for a hazard up to 1, and to 1e-10 for any.

    It is a Pade fraction at an eighth of the hazard, doubled three times. XLA's `expm1` takes five times as long.
    """
    eighth = jnp.minimum(hazard, MOST_PRESSURE) / 8
    square = eighth * eighth
    odd = eighth * (840 + 20 * square)
    risk = 2 * odd / (1680 + square * (180 + square) + odd)
    for _ in range(3):
        risk *= 2 - risk
    return risk


risk_of.defjvps(lambda change, risk, _: change * (1 - risk))


def plain_cell(susceptible: Array, from_others: Array, own_weight: Array, xp: Any = jnp) -> Advance:
    """The share left susceptible, the share infected, and the pressure over one cell.

    A cell's own cases add `own_weight` each to its pressure, so this is an implicit equation.
    """
    known = xp.minimum(from_others, MOST_PRESSURE)
    within_cell = xp.minimum(own_weight * susceptible, MOST_WITHIN_CELL)
    # Solve a = known + within_cell * (1 - exp(-a)) to second order in a; one Newton step then finishes.
    guess = 2 * known / (1 - within_cell + xp.sqrt((1 - within_cell) ** 2 + 2 * within_cell * known))
    risk = risk_of(guess) if xp is jnp else -xp.expm1(-guess)
    newton = (known + within_cell * risk - guess) / (1 - within_cell * (1 - risk))
    infected = susceptible * xp.minimum(risk + (1 - risk) * newton, 1)
    return Advance(susceptible - infected, infected, guess + newton)


@scanning
def _march(wide: bool, weights: Lags, forcing: Cells, factor: Cells) -> Cells:
    """The pressure over each cell."""

    def step(susceptible: Array, from_earlier: Array, from_seeds: Array, factor: Array) -> Advance:
        return plain_cell(susceptible, factor * (from_seeds + from_earlier), factor * weights[0])

    everyone = jnp.ones_like(weights[0])
    return scan_cells(wide, step, weights, everyone, (forcing, factor))


def untouched(spreading: Mixture) -> tuple[Array, Array]:
    """The state of `mixed_cell` at time zero."""
    return spreading.shares, jnp.ones((), spreading.shares.dtype)


def mixed_cell(depletion: Depletion, state: tuple[Array, Array], from_others: Array, own_weight: Array) -> Advance:
    """`plain_cell`, for people who differ in exposure.

    The state is what is left of each part of the mixture, and the hazard that a unit of pressure now adds.
    """
    left, scale = state
    curvature = depletion.curvature[0]
    rates = depletion.spreading.rates
    known = jnp.minimum(scale * from_others, MOST_PRESSURE)
    exposed = (rates * left).sum() + tiny()
    within_cell = jnp.minimum(scale * own_weight * exposed, MOST_WITHIN_CELL)
    feedback = within_cell / exposed
    bend = feedback * jnp.maximum((rates * (rates + curvature) * left).sum(), 0)
    guess = 2 * known / (1 - within_cell + jnp.sqrt((1 - within_cell) ** 2 + 2 * bend * known))
    risks = risk_of(rates * depletion.hazard(guess))
    slopes = rates * left * (1 - risks) / jnp.maximum(1 + curvature * guess, LEAST_ROOM)
    newton = (known + feedback * (left * risks).sum() - guess) / jnp.maximum(1 - feedback * slopes.sum(), _LEAST_PIVOT)
    spent = jnp.clip(left * risks + slopes * newton, 0, left)
    added = jnp.maximum(guess + newton, 0)
    next_scale = scale / jnp.maximum(1 + curvature * added, LEAST_ROOM * scale)
    return Advance((left - spent, next_scale), spent.sum(), added / scale)


@scanning
def _march_mixed(
    wide: bool, weights: Lags, curvature: Array, shares: Array, rates: Array, forcing: Cells, factor: Cells
) -> Cells:
    spreading = Mixture(shares.squeeze(), rates.squeeze())  # a sum over one part would split an accelerator's kernel
    depletion = Depletion(curvature, spreading, spreading)

    def step(state: tuple[Array, Array], from_earlier: Array, from_seeds: Array, factor: Array) -> Advance:
        return mixed_cell(depletion, state, factor * (from_seeds + from_earlier), factor * weights[0])

    return scan_cells(wide, step, weights, untouched(spreading), (forcing, factor))


def _amplification(weights: Lags, factor: Cells, susceptible: Cells) -> Cells:
    """How much a cell's own cases multiply a small change in its pressure."""
    return 1 / jnp.maximum(1 - factor * weights[0] * susceptible, _LEAST_PIVOT)


@scanning
def _march_linear(wide: bool, weights: Lags, factor: Cells, susceptible: Cells, infected: Cells, added: Cells) -> Cells:
    """How the pressure changes in every cell when a little is `added` to some."""

    def step(
        so_far: Array,
        from_earlier: Array,
        factor: Array,
        susceptible: Array,
        infected: Array,
        added: Array,
        gain: Array,
    ) -> Advance:
        # Extra pressure in the past leaves fewer people to infect now.
        depletion = -infected * so_far
        change = (added + factor * (from_earlier + weights[0] * depletion)) * gain
        return Advance(so_far + change, susceptible * change + depletion, change)

    inputs = (factor, susceptible, infected, added, _amplification(weights, factor, susceptible))
    return scan_cells(wide, step, weights, jnp.zeros_like(weights[0]), inputs)


@scanning
def _march_adjoint(
    wide: bool, weights: Lags, factor: Cells, susceptible: Cells, infected: Cells, direct: Cells
) -> Cells:
    """The transpose, backward in time: what pressure in each cell is worth, given its `direct` worth."""

    def step(
        forgone: Array,
        from_later: Array,
        factor: Array,
        susceptible: Array,
        infected: Array,
        direct: Array,
        gain: Array,
    ) -> Advance:
        # Those infected now cause later cases, but cannot be later cases themselves.
        worth = (direct + susceptible * from_later - forgone) * gain
        forgone += infected * (from_later + weights[0] * factor * worth)
        return Advance(forgone, factor * worth, worth)

    inputs = (factor, susceptible, infected, direct, _amplification(weights, factor, susceptible))
    return scan_cells(wide, step, weights, jnp.zeros_like(weights[0]), inputs, reverse=True)


def sum_before(values: Cells) -> Cells:
    return jnp.cumsum(jnp.pad(values[:-1], (1, 0)))


def infections(pressure: Cells) -> Cells:
    """The share infected in each cell."""
    return jnp.exp(-sum_before(pressure)) * risk_of(pressure)


def _hazards(pressure: Cells, depletion: Depletion) -> Cells:
    room = jnp.maximum(1 + depletion.curvature * sum_before(pressure), LEAST_ROOM)
    return depletion.hazard(pressure / room)


def _falls(hazards: Cells, mixture: Mixture) -> Cells:
    """In each cell."""
    return (mixture.shares[:, None] * jax.vmap(infections)(mixture.rates[:, None] * hazards[None])).sum(0)


def cases(pressure: Cells, depletion: Depletion | None) -> Cells:
    """`infections`, for any model."""
    return infections(pressure) if depletion is None else _falls(_hazards(pressure, depletion), depletion.people)


def spreaders(pressure: Cells, depletion: Depletion | None) -> Cells:
    """The same, with each case weighed by its power to spread."""
    return infections(pressure) if depletion is None else _falls(_hazards(pressure, depletion), depletion.spreading)


@jax.custom_jvp
def pressure(weights: Lags, forcing: Cells, factor: Cells, depletion: Depletion | None) -> Cells:
    """The infection pressure over each cell."""
    if depletion is None:
        return _march(weights, forcing, factor)
    return _march_mixed(weights, depletion.curvature, *depletion.spreading, forcing, factor)


def _is_varied(tangent: Array) -> bool:
    return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)


def _pressure_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Cells, Cells]:
    weights, forcing, factor, depletion = primals
    d_weights, d_forcing, d_factor, d_depletion = tangents
    solved = pressure(weights, forcing, factor, depletion)
    emitted = spreaders(solved, depletion)
    # In the linear equation these two stand for the slope of the depletion, and for its fall in each cell.
    if depletion is None:
        infected = emitted
        susceptible = jnp.exp(-sum_before(solved) - solved)
    else:
        hazards = _hazards(solved, depletion)
        exposure = depletion.exposure(depletion.spreading)
        infected = _falls(hazards, exposure)
        susceptible = exposure.left(sum_before(hazards) + hazards)

    # What each input adds to the pressure directly, before the epidemic passes it on.
    added = []
    if _is_varied(d_forcing):
        added.append(factor * d_forcing)
    if _is_varied(d_weights):
        added.append(factor * convolve(d_weights, emitted))
    if _is_varied(d_factor):
        added.append(d_factor * (forcing + convolve(weights, emitted)))
    if depletion is not None and _is_varied(d_depletion.curvature):

        def with_curvature(curvature: Array) -> Cells:
            return spreaders(solved, depletion._replace(curvature=curvature))

        d_emitted = jax.jvp(with_curvature, (depletion.curvature,), (d_depletion.curvature,))[1]
        added.append(factor * convolve(weights, d_emitted))

    def linearised(change: Cells) -> Cells:
        return change - factor * convolve(weights, susceptible * change - infected * sum_before(change))

    d_pressure = lax.custom_linear_solve(
        linearised,
        sum(added[1:], added[0]),
        solve=lambda _, right: _march_linear(weights, factor, susceptible, infected, right),
        transpose_solve=lambda _, right: _march_adjoint(weights, factor, susceptible, infected, right),
    )
    return solved, d_pressure


pressure.defjvp(_pressure_jvp, symbolic_zeros=True)
