"""The mean-field PDE along its characteristics, as a scan.

With a[n] the infection pressure over cell n, c[n] the share infected in it and S the share susceptible:

    a[n] = factor[n] * (forcing[n] + sum over k of weights[k] * c[n - k]),    c[n] = S[n - 1] * (1 - exp(-a[n])).

Differentiating through the scan would store every intermediate. The derivative instead solves the
linearised equation, itself a scan, which serves forward mode, reverse mode and higher orders alike.
"""

import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from dsajax._runtime import Array
from dsajax.solvers.convolution import convolve
from dsajax.solvers.loops import one_kernel

_BLOCK = 4
_MOST_PRESSURE = 50.0  # leaves nobody susceptible, and keeps sums finite


# (the state, what earlier cells contribute to this one, its own inputs) -> (the state, what it passes on, its result)
Step = Callable[[Array, Array, tuple[Array, ...]], tuple[Array, Array, Array]]


def _scan(step: Step, weights: Array, state: Array, cells: tuple[Array, ...], reverse: bool = False) -> Array:
    """Through the cells a block at a time, so that the long vector of what is pending moves seldom."""
    order = range(_BLOCK)[::-1] if reverse else range(_BLOCK)
    later = [jnp.pad(weights[_BLOCK - at :], (0, _BLOCK - at)) for at in range(_BLOCK)]

    def block(carried: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (pending, state), amounts, results = carried, [], {}  # type: ignore[var-annotated]
        for at, cell in enumerate(order):
            earlier = sum((weights[at - before] * amount for before, amount in enumerate(amounts)), pending[at])
            state, amount, results[cell] = step(state, earlier, tuple(each[cell] for each in inputs))
            amounts.append(amount)
        pending = sum(map(operator.mul, later, amounts), jnp.pad(pending[_BLOCK:], (0, _BLOCK)))
        return (pending, state), jnp.stack([results[cell] for cell in range(_BLOCK)])

    blocks = tuple(each.reshape(-1, _BLOCK) for each in cells)
    return lax.scan(block, (jnp.zeros_like(weights), state), blocks, reverse=reverse)[1].ravel()


def _pivot(own: Array) -> Array:
    # Below the floor, a cell's own cases would more than replace themselves within it: the grid is too
    # coarse for the model, and all that matters is to stay finite.
    return jnp.maximum(1 - own, 0.02)


@one_kernel
def _march(weights: Array, forcing: Array, factor: Array) -> Array:
    def step(susceptible: Array, earlier: Array, cell: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        outside, scale = cell
        known = jnp.minimum(scale * (outside + earlier), _MOST_PRESSURE)
        own = jnp.minimum(scale * weights[0] * susceptible, 0.98)
        # Solve a = known + own * (1 - exp(-a)) to second order in a; one Newton step then finishes.
        guess = 2 * known / (1 - own + jnp.sqrt((1 - own) ** 2 + 2 * own * known))
        hit = -jnp.expm1(-guess)
        change = (known + own * hit - guess) / (1 - own * (1 - hit))
        infected = susceptible * jnp.minimum(hit + (1 - hit) * change, 1)
        return susceptible - infected, infected, guess + change

    return _scan(step, weights, jnp.ones_like(weights[0]), (forcing, factor))


@one_kernel
def _march_linear(weights: Array, factor: Array, left: Array, infected: Array, push: Array) -> Array:
    def step(total: Array, earlier: Array, cell: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        scale, left, infected, push, gain = cell
        depletion = -infected * total
        change = (push + scale * (earlier + weights[0] * depletion)) * gain
        return total + change, left * change + depletion, change

    cells = (factor, left, infected, push, 1 / _pivot(factor * weights[0] * left))
    return _scan(step, weights, jnp.zeros_like(weights[0]), cells)


@one_kernel
def _march_adjoint(weights: Array, factor: Array, left: Array, infected: Array, pull: Array) -> Array:
    def step(total: Array, later: Array, cell: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        scale, left, infected, pull, gain = cell
        worth = (pull + left * later - total) * gain
        return total + infected * (later + weights[0] * scale * worth), scale * worth, worth

    cells = (factor, left, infected, pull, 1 / _pivot(factor * weights[0] * left))
    return _scan(step, weights, jnp.zeros_like(weights[0]), cells, reverse=True)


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
