"""How JAX is driven: precision, devices and threads."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from dsajax._arrays import Array

P = ParamSpec("P")
T = TypeVar("T")

_reasons_to_stop: ContextVar[tuple[threading.Event, ...]] = ContextVar("reasons_to_stop", default=())
_is_helper: ContextVar[bool] = ContextVar("is_helper", default=False)


def is_traced(*trees: Any) -> bool:
    """Whether the call is under `jit`, `grad` or `vmap`."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees)):
        return True
    # Under jit, even an operation on constants is traced. This one moves nothing to a device.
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
        with jax.enable_x64(True):
            return to_numpy(function(*args, **kwargs))

    return wrapper


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """For entry points that no transformation can be applied to."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """One, for a thread that shares the cores with others already."""
    return 1 if _is_helper.get() else cores()


def setting(name: str) -> Any:
    """One of JAX's, as this thread sees it; None if JAX no longer has it."""
    return getattr(jax.config, name, None)


def on_cpu() -> bool:
    """Whether this thread's programs run on a CPU, as against an accelerator."""
    device = setting("jax_default_device") or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def on_device(tree: T) -> T:
    """Arrays that many calls will use, moved to an accelerator once. A CPU reads them where they are."""
    if on_cpu():
        return tree
    return jax.tree.map(lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf, tree)


def on_device_number(number: int) -> AbstractContextManager[Any]:
    """Tasks take the accelerators in turn, unless the user has chosen one. Threads share a CPU."""
    devices = jax.local_devices()
    if on_cpu() or setting("jax_default_device") or len(devices) == 1:
        return nullcontext()
    return jax.default_device(devices[number % len(devices)])


def in_threads(function: Callable[[Any], T], items: Iterable[Any], most: int | None = None) -> Iterator[T]:
    """`map` over the cores, in order and in float64. Compiled programs run without the interpreter's lock."""
    pool = ThreadPoolExecutor(max(1, min(cores(), most or cores())))
    abandoned = threading.Event()
    try:
        yield from pool.map(_as_helper(function, abandoned), items)
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _as_helper(function: Callable[P, T], abandoned: threading.Event) -> Callable[P, T]:
    """For another thread, which inherits neither JAX's settings nor the reasons to stop."""
    reasons = (*_reasons_to_stop.get(), abandoned)
    device = setting("jax_default_device")

    def helper(*args: P.args, **kwargs: P.kwargs) -> T:
        _is_helper.set(True)
        _reasons_to_stop.set(reasons)
        with jax.enable_x64(True), jax.default_device(device):
            return function(*args, **kwargs)

    return helper


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread. Its helpers find out here that nobody waits for them any more."""
    if any(each.is_set() for each in _reasons_to_stop.get()):
        raise CancelledError


def in_chunks(function: Callable[[np.ndarray], T], count: int, size: int) -> T:
    """A batched function of the indices up to `count`, in padded chunks so that one compiled program serves."""
    chunks = (np.minimum(np.arange(first, first + size), count - 1) for first in range(0, count, size))
    parts = in_threads(lambda indices: to_numpy(function(indices)), chunks)
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)


@contextmanager
def in_background(work: Callable[[], object]) -> Iterator[None]:
    """Get ahead on another thread. Tracing uses one core, so a second program can compile beside it."""
    pool = ThreadPoolExecutor(1)
    abandoned = threading.Event()
    pool.submit(_as_helper(work, abandoned))  # if it fails, it fails again where it is needed
    try:
        yield
    except BaseException:
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait=False)


def tiny() -> float:
    """A floor for probabilities whose reciprocal can still be squared, as second derivatives need."""
    return 1e-150 if jnp.result_type(float) == np.float64 else 1e-18


def capped_exp(x: float | Array) -> Array:
    """`exp` that stops short of overflow, so that no infinity meets a zero in a gradient."""
    return jnp.exp(jnp.minimum(x, -np.log(tiny())))
