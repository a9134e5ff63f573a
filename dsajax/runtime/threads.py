"""Sharing work among the cores. Threads inherit neither JAX's settings nor Ctrl-C, so both are passed on."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from dsajax.runtime.blas import one_blas_thread
from dsajax.runtime.devices import cores, placed, setting
from dsajax.runtime.precision import to_numpy

P = ParamSpec("P")
T = TypeVar("T")

_reasons_to_stop: ContextVar[tuple[threading.Event, ...]] = ContextVar("reasons_to_stop", default=())
_is_helper: ContextVar[bool] = ContextVar("is_helper", default=False)


def spare_cores() -> int:
    """One, for a thread that shares the cores with others already."""
    return 1 if _is_helper.get() else cores()


def as_a_worker() -> AbstractContextManager[Any]:
    """With one BLAS thread, which a helper has already. More would add up sums in another order."""
    return nullcontext() if _is_helper.get() else one_blas_thread()


def in_threads(function: Callable[[Any], T], items: Iterable[Any], threads: int | None = None) -> Iterator[T]:
    """`map` over the cores, in order and in float64. Compiled programs run without the interpreter's lock."""
    pool = ThreadPoolExecutor(threads or cores())
    abandoned = threading.Event()
    try:
        with as_a_worker():
            yield from pool.map(_as_helper(function, abandoned), items)
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _as_helper(function: Callable[P, T], abandoned: threading.Event) -> Callable[P, T]:
    """For another thread, which inherits neither JAX's settings nor the reasons to stop."""
    reasons = (*_reasons_to_stop.get(), abandoned)
    device = setting("jax_default_device")
    products = setting("jax_default_matmul_precision")
    context = copy_context()

    def helper(*args: P.args, **kwargs: P.kwargs) -> T:
        _is_helper.set(True)
        _reasons_to_stop.set(reasons)
        with jax.enable_x64(True), jax.default_device(device), jax.default_matmul_precision(products), placed():
            return function(*args, **kwargs)

    return lambda *args, **kwargs: context.copy().run(helper, *args, **kwargs)


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread. Its helpers find out here that nobody waits for them any more."""
    if any(each.is_set() for each in _reasons_to_stop.get()):
        raise CancelledError


def in_chunks(function: Callable[[np.ndarray], T], count: int, size: int) -> T:
    """A batched function of the indices up to `count`, in padded chunks so that one compiled program serves."""
    chunks = (np.minimum(np.arange(first, first + size), count - 1) for first in range(0, count, size))
    parts = in_threads(lambda indices: to_numpy(function(indices)), chunks, spare_cores())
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
