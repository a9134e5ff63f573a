"""The direction of a quasi-Newton step, from the steps before it.

optax supplies L-BFGS (Nocedal and Wright 2006, chapter 7). It expects to see every point, and our lanes show it
only accepted steps, through the fields of its state. If those fields change, plain BFGS takes over.
"""

import functools
from typing import Any

import jax.numpy as jnp

from dsajax._arrays import Array, Coordinates

# Several times the usual number of parameters, so that no curvature is forgotten along a ridge.
_MEMORY = 24


@functools.cache
def _from_optax() -> Any:
    import optax  # only for compiling: a program from the disk cache starts sooner without it

    try:
        is_known = {"count", "params", "updates"} <= set(optax.ScaleByLBFGSState._fields)
        # Without rescaling, directions not yet explored keep long steps, which is what carries a run along a ridge.
        return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False) if is_known else None
    except (AttributeError, TypeError):
        return None


def blank_memory(size: int) -> Any:
    """All zeros, in either method."""
    lbfgs = _from_optax()
    return jnp.zeros((size, size)) if lbfgs is None else lbfgs.init(jnp.zeros(size))


def next_direction(
    gradient: Coordinates, memory: Any, step: Coordinates, change: Coordinates, passes: Array
) -> tuple[Coordinates, Any]:
    """And the new memory, given the last step and the change in gradient that it caused. A zero step adds nothing."""
    lbfgs = _from_optax()
    if lbfgs is None:
        return _by_bfgs(gradient, memory, step, change)
    state = memory._replace(count=passes, params=-step, updates=gradient - change)
    scaled, state = lbfgs.update(gradient, state, jnp.zeros_like(step))
    return -scaled, state._replace(count=memory.count)


def _by_bfgs(gradient: Coordinates, memory: Array, step: Coordinates, change: Coordinates) -> tuple[Coordinates, Array]:
    """The memory is the inverse Hessian less the identity."""
    curvature = (step * change).sum()
    weight = 1 / jnp.where(curvature != 0, curvature, jnp.inf)
    expected = change + (memory * change[None]).sum(1)
    along_step = (1 + weight * (change * expected).sum()) * step[:, None] * step[None]
    memory += weight * (along_step - step[:, None] * expected[None] - expected[:, None] * step[None])
    return -gradient - (memory * gradient[None]).sum(1), memory
