"""Float64 and the CPU at the entry points, and the floors that keep gradients finite."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.runtime.arrays import Array
from dsajax.runtime.devices import placed

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether the call is under `jit`, `grad` or `vmap`."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees)):
        return True
    # Under jit, even an operation on constants is traced. This one moves nothing to a device.
    with placed():
        return isinstance(jax.lax.iota(np.int32, 0), jax.core.Tracer)


def to_numpy(tree: T) -> T:
    return jax.tree.map(lambda leaf: np.array(leaf)[()] if isinstance(leaf, jax.Array) else leaf, tree)


def copy_floats(tree: T) -> T:
    """Fresh arrays at the working precision: JAX crashes on one NumPy array captured in two precisions."""
    dtype = jnp.result_type(float)

    def copy(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer):
            return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
        if isinstance(leaf, float | np.ndarray | np.generic | jax.Array):
            array = np.array(leaf)
            return array.astype(dtype) if array.dtype.kind == "f" else array
        return leaf

    return jax.tree.map(copy, tree)


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Run eager calls in float64 and return NumPy; traced calls follow the caller's precision.

    The float64 switch is safe around a transformation and unsafe inside one.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if is_traced(args, kwargs):
            return function(*args, **kwargs)
        with jax.enable_x64(True), placed():
            return to_numpy(function(*args, **kwargs))

    return wrapper


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """For entry points that no transformation can be applied to."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True), placed():
            return function(*args, **kwargs)

    return wrapper


def tiny() -> float:
    """A floor for probabilities whose reciprocal can still be squared, as second derivatives need."""
    return 1e-150 if jnp.result_type(float) == np.float64 else 1e-18


def capped_exp(x: float | Array) -> Array:
    """`exp` that stops short of overflow, so that no infinity meets a zero in a gradient."""
    return jnp.exp(jnp.minimum(x, -np.log(tiny())))
