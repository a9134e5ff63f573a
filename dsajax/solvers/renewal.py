"""The mean-field PDE along its characteristics, as a scan.

With a[n] the infection pressure over cell n, c[n] the share infected in it and S the share susceptible:

    a[n] = factor[n] * (forcing[n] + sum over k of weights[k] * c[n - k]),    c[n] = S[n - 1] * (1 - exp(-a[n])).

Differentiating through the scan would store every intermediate. The derivative instead solves the
linearised equation, itself a scan, which serves forward mode, reverse mode and higher orders alike.
"""

import jax
import jax.numpy as jnp
from jax import lax

from dsajax._runtime import Array, one_kernel
from dsajax.solvers.convolution import convolve

_MOST_PRESSURE = 50.0  # leaves nobody susceptible, and keeps sums finite


def _pushed(pending: Array, later: Array, amount: Array) -> Array:
    """Move on one cell, adding what `amount` will contribute to the cells to come."""
    return jnp.pad(pending[1:], (0, 1)) + later * amount


def _later(weights: Array) -> Array:
    return jnp.pad(weights[1:], (0, 1))


def _pivot(own: Array) -> Array:
    # Below the floor, a cell's own cases would more than replace themselves within it: the grid is too
    # coarse for the model, and all that matters is to stay finite.
    return jnp.maximum(1 - own, 0.02)


@one_kernel
def _march(weights: Array, forcing: Array, factor: Array) -> Array:
    later = _later(weights)

    def step(state: tuple[Array, Array], cell: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (pending, susceptible), (outside, scale) = state, cell
        known = jnp.minimum(scale * (outside + pending[0]), _MOST_PRESSURE)
        own = jnp.minimum(scale * weights[0] * susceptible, 0.98)
        # Solve a = known + own * (1 - exp(-a)) to second order in a; one Newton step then finishes.
        guess = 2 * known / (1 - own + jnp.sqrt((1 - own) ** 2 + 2 * own * known))
        hit = -jnp.expm1(-guess)
        change = (known + own * hit - guess) / (1 - own * (1 - hit))
        infected = susceptible * jnp.minimum(hit + (1 - hit) * change, 1)
        return (_pushed(pending, later, infected), susceptible - infected), guess + change

    return lax.scan(step, (jnp.zeros_like(weights), jnp.ones_like(weights[0])), (forcing, factor))[1]


@one_kernel
def _march_linear(weights: Array, factor: Array, left: Array, infected: Array, push: Array) -> Array:
    later = _later(weights)

    def step(state: tuple[Array, Array], cell: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (pending, total), (scale, left, infected, push, gain) = state, cell
        depletion = -infected * total
        change = (push + scale * (pending[0] + weights[0] * depletion)) * gain
        return (_pushed(pending, later, left * change + depletion), total + change), change

    cells = (factor, left, infected, push, 1 / _pivot(factor * weights[0] * left))
    return lax.scan(step, (jnp.zeros_like(weights), jnp.zeros_like(weights[0])), cells)[1]


@one_kernel
def _march_adjoint(weights: Array, factor: Array, left: Array, infected: Array, pull: Array) -> Array:
    later = _later(weights)

    def step(state: tuple[Array, Array], cell: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (pending, total), (scale, left, infected, pull, gain) = state, cell
        worth = (pull + left * pending[0] - total) * gain
        total += infected * (pending[0] + weights[0] * scale * worth)
        return (_pushed(pending, later, scale * worth), total), worth

    cells = (factor, left, infected, pull, 1 / _pivot(factor * weights[0] * left))
    return lax.scan(step, (jnp.zeros_like(weights), jnp.zeros_like(weights[0])), cells, reverse=True)[1]


def _before(values: Array) -> Array:
    return jnp.cumsum(jnp.pad(values[:-1], (1, 0)))


def infections(pressure: Array) -> Array:
    """The share infected in each cell."""
    return -jnp.exp(-_before(pressure)) * jnp.expm1(-pressure)


@jax.custom_jvp
def pressure(weights: Array, forcing: Array, factor: Array) -> Array:
    """The infection pressure over each cell."""
    return _march(weights, forcing, factor)


def _pressure_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    weights, forcing, factor = primals
    solved = pressure(weights, forcing, factor)
    infected, left = infections(solved), jnp.exp(-_before(solved) - solved)
    d_weights, d_forcing, d_factor = (
        None if isinstance(each, jax.custom_derivatives.SymbolicZero) else each for each in tangents
    )
    terms = [] if d_forcing is None else [factor * d_forcing]
    if d_weights is not None:
        terms.append(factor * convolve(d_weights, infected))
    if d_factor is not None:
        terms.append(d_factor * (forcing + convolve(weights, infected)))

    def equation(change: Array) -> Array:
        return change - factor * convolve(weights, left * change - infected * _before(change))

    return solved, lax.custom_linear_solve(
        equation,
        sum(terms[1:], terms[0]),
        lambda _, push: _march_linear(weights, factor, left, infected, push),
        lambda _, pull: _march_adjoint(weights, factor, left, infected, pull),
    )


pressure.defjvp(_pressure_jvp, symbolic_zeros=True)
