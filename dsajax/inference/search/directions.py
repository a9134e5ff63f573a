"""The direction of a quasi-Newton step: optax's L-BFGS (Nocedal and Wright 2006, chapter 7), with Powell's damping."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.namespaces import applied
from dsajax.solvers.loops import one_kernel

# Several times the usual number of parameters, so that no curvature is forgotten along a ridge.
_MEMORY = 24


class Memory(NamedTuple):
    """optax learns from the points and gradients that it is shown. These are the latest, as damping has left them."""

    point: Coordinates
    gradient: Coordinates
    state: Any


def _lbfgs() -> Any:
    import optax  # only for compiling: a program from the disk cache starts sooner without it

    # Without rescaling, directions not yet explored keep long steps, which is what carries a run along a ridge.
    return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)


def blank_memory(size: int) -> Memory:
    zeros = jnp.zeros(size)
    return Memory(zeros, zeros, _lbfgs().update(zeros, _lbfgs().init(zeros), zeros)[1])


def next_direction(
    gradient: Coordinates, memory: Memory, step: Coordinates, change: Coordinates
) -> tuple[Coordinates, Memory]:
    """And the new memory, given the last step and the change in gradient that it caused. A zero step adds nothing."""
    point = memory.point + step
    damped = memory.gradient + change
    _, state = _lbfgs().update(damped, memory.state, point)
    return -_scaled(*jax.tree.leaves(state), point, gradient), Memory(point, damped, state)


def _updated(*arrays: Array) -> tuple[Coordinates, Any]:
    """The arrays are optax's state, the point and the gradient."""
    *leaves, point, gradient = arrays
    state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(_lbfgs().init, point)), leaves)
    return _lbfgs().update(gradient, state, point)


def _two_loops(*arrays: Array) -> Coordinates:
    """The gradient times the inverse curvature."""
    return _updated(*arrays)[0]


def _two_solves(*arrays: Array) -> Coordinates:
    """The same, with each loop as one triangular system (Byrd, Nocedal and Schnabel 1994)."""
    gradient = arrays[-1]
    state = _updated(*arrays)[1]
    oldest_first = (state.count - 1 + jnp.arange(_MEMORY)) % _MEMORY
    steps = state.diff_params_memory[oldest_first]
    changes = state.diff_updates_memory[oldest_first]
    weights = state.weights_memory[oldest_first]
    products = applied(changes, steps)

    def solved(matrix: Array, right: Array, lower: bool) -> Array:
        return solve_triangular(weights[:, None] * matrix, right, lower=lower, unit_diagonal=True)

    back = solved(products, weights * applied(steps, gradient), lower=False)
    left = gradient - applied(changes.T, back)
    forth = solved(products.T, back - weights * applied(changes, left), lower=True)
    return left + applied(steps.T, forth)


# Dispatched step by step, the loops would cost a CPU as much as the likelihood, and an accelerator more.
_scaled = one_kernel("scaled_gradient", _two_loops, _two_solves)
