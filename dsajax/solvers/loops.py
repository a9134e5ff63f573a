"""Short loops compiled whole.

XLA's CPU backend dispatches a loop's operations one by one unless it finds the loop small, and JAX 0.10
draws that line below ours, which costs a factor of five. Marking the call asks for one kernel instead.
Other backends ignore the mark.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from dsajax._arrays import Array

# A larger result may be split over threads, and JAX 0.10 then fails to compile a marked call.
_MOST_VALUES = 12_000


def fused(function: Callable[..., Array], *arrays: Array, size: int) -> Array:
    """`function(*arrays)`, whose result has `size` values. It must hold no scatter or gather."""
    if size > _MOST_VALUES:
        return function(*arrays)
    return set_xla_metadata(jax.jit(function)(*arrays), xla_cpu_small_call="true", inlineable="false")


def lanes_first(arrays: tuple[Array, ...], axes: tuple[int | None, ...]) -> list[Array]:
    """For a batching rule: every array with the mapped axis in front."""
    pairs = list(zip(arrays, axes, strict=True))
    lanes = next(array.shape[axis] for array, axis in pairs if axis is not None)
    return [
        jnp.broadcast_to(array, (lanes, *array.shape)) if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in pairs
    ]


def one_kernel(function: Callable[..., Array]) -> Callable[..., Array]:
    """For a function of vectors whose result is like its last argument. Differentiate around it, not through it.

    It becomes a primitive, because its size is known only after every `vmap`.
    """

    def compiled(*arrays: Array) -> Array:
        mapped = functools.reduce(lambda inner, _: jax.vmap(inner), range(arrays[-1].ndim - 1), function)
        return fused(mapped, *arrays, size=arrays[-1].size)

    def batched(arrays: tuple[Array, ...], axes: tuple[Any, ...]) -> tuple[Array, int]:
        return primitive.bind(*lanes_first(arrays, axes)), 0

    primitive = Primitive(function.__name__)
    primitive.def_impl(compiled)
    primitive.def_abstract_eval(lambda *arrays: arrays[-1].update(weak_type=False))
    mlir.register_lowering(primitive, mlir.lower_fun(compiled, multiple_results=False))
    batching.primitive_batchers[primitive] = batched
    return primitive.bind
