"""Short loops, each with a form for a CPU and one for an accelerator. The form is chosen when a program is lowered.

XLA's CPU backend dispatches a loop's operations one by one unless it finds the loop small, and JAX 0.10
draws that line below ours, which costs a factor of five. Marking the call asks for one kernel instead.

The mark and the primitives that carry it use interfaces that JAX may change, so its version has an upper bound.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dsajax.runtime.arrays import Array

# Work on a larger array may be split over threads, and JAX 0.10 then fails to compile a marked call.
_MOST_VALUES = 12_000


def loop_primitive(
    name: str,
    loop: Callable[..., Array],
    wide: Callable[..., Array],
    result: Callable[..., Any],
    transposes: tuple[Callable[..., Array], ...] = (),
) -> Callable[..., Array]:
    """`loop` as one operation, whose size is known only after every `vmap`.

    Args:
        loop: Takes arrays with any leading axes, and options. It must hold no scatter or gather.
        wide: The same in few kernels, for an accelerator.
        result: Gives the result's shape and type from those of the arguments.
        transposes: For a loop that is linear in each of two arguments, the transpose in each.
    """

    def batched(arrays: tuple[Array, ...], axes: tuple[Any, ...], **options: Any) -> tuple[Array, int]:
        return primitive.bind(*_lanes_first(arrays, axes), **options), 0

    primitive = Primitive(name)
    primitive.def_impl(loop)
    primitive.def_abstract_eval(result)
    mlir.register_lowering(primitive, mlir.lower_fun(wide, multiple_results=False))
    on_cpu = mlir.lower_fun(
        lambda *arrays, **options: for_a_cpu(loop, wide)(*arrays, **options), multiple_results=False
    )
    mlir.register_lowering(primitive, on_cpu, platform="cpu")
    batching.primitive_batchers[primitive] = batched
    if transposes:
        ad.defbilinear(primitive, *transposes)
    return primitive.bind


def for_a_cpu(loop: Callable[..., Array], wide: Callable[..., Array]) -> Callable[..., Array]:
    return functools.partial(_marked, loop)


def _marked(loop: Callable[..., Array], *arrays: Array, **options: Any) -> Array:
    result = jax.jit(functools.partial(loop, **options))(*arrays)
    is_small = max(each.size for each in (result, *arrays)) <= _MOST_VALUES
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false") if is_small else result


def _lanes_first(arrays: tuple[Array, ...], axes: tuple[int | None, ...]) -> list[Array]:
    """Every array with the mapped axis in front."""
    pairs = list(zip(arrays, axes, strict=True))
    lanes = next(array.shape[axis] for array, axis in pairs if axis is not None)
    return [
        jnp.broadcast_to(array, (lanes, *array.shape)) if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in pairs
    ]


def one_kernel(name: str, loop: Callable[..., Array], wide: Callable[..., Array]) -> Callable[..., Array]:
    """For a function of vectors whose result is like its last argument. Differentiate around it, not through it."""

    def mapped(function: Callable[..., Array], *arrays: Array) -> Array:
        return functools.reduce(lambda inner, _: jax.vmap(inner), range(arrays[-1].ndim - 1), function)(*arrays)

    forms = functools.partial(mapped, loop), functools.partial(mapped, wide)
    return loop_primitive(name, *forms, lambda *arrays: arrays[-1].update(weak_type=False))
