"""What NumPy and JAX spell differently, for mathematics that is written once over either.

Such a function takes the module as `xp`. With `jax.numpy` it compiles and differentiates, as `fit` and `sample`
need. With `numpy` it runs at once, which is why `track` starts without a wait.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.runtime.arrays import Array

T = TypeVar("T")


def frozen(tree: T, xp: Any) -> T:
    """With no derivative."""
    return tree if xp is np else lax.stop_gradient(tree)


def repeat_while(goes_on: Callable[[T], Any], step: Callable[[T], T], state: T, xp: Any) -> T:
    if xp is not np:
        return lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state


def applied(matrix: Array, vectors: Array, xp: Any = jnp) -> Array:
    """A small matrix times each vector. In a compiled loop, a matrix product would wait on a thread pool."""
    if xp is np:
        return vectors @ matrix.T
    return (matrix.reshape((1,) * (vectors.ndim - 1) + matrix.shape) * vectors[..., None, :]).sum(-1)
