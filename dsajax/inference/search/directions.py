"""The direction of a quasi-Newton step: optax's L-BFGS (Nocedal and Wright 2006, chapter 7), with Powell's damping."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.devices import on_cpu
from dsajax.solvers.loops import loop_primitive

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
    scaled = _as_one_kernel if on_cpu() else _two_loops
    return -scaled(*jax.tree.leaves(state), point, gradient), Memory(point, damped, state)


def _two_loops(*arrays: Array) -> Coordinates:
    """The gradient times the inverse curvature. The arrays are optax's state, the point and the gradient."""
    *leaves, point, gradient = arrays
    state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(_lbfgs().init, point)), leaves)
    return _lbfgs().update(gradient, state, point)[0]


# Dispatched step by step, these loops would cost a CPU as much as the likelihood. It takes one job at a time.
_as_one_kernel = loop_primitive("two_loops", _two_loops, lambda *arrays: arrays[-1])
