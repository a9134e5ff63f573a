"""Which devices run a program, moving arrays to them, and sharing a batch among them.

An accelerator compiles more slowly than a CPU, and pays a few microseconds for each of a program's hundreds of kernels,
however little each does. So work is *placed* by its width: wide batches go to JAX's default devices, and everything
else to one CPU.
"""

import collections
import functools
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dsajax.common.errors import InputError

T = TypeVar("T")

LANES = 1024  # that an accelerator runs at once. More gain little, and more of them idle at the end
_ITEMS_PER_LANE = 16  # in one call
_REFITS_PER_CORE = 4096  # take a CPU about as long as an accelerator takes to compile
_USUAL_BYTES = 2**27  # for a device that does not say what it has
_SHARE_OF_MEMORY = 0.25

_placed: ContextVar[tuple[Any, ...] | None] = ContextVar("placed", default=None)


def setting(name: str) -> Any:
    """One of JAX's, as this thread sees it."""
    return getattr(jax.config, name)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def least_width() -> int:
    """Of work that an accelerator finishes sooner than this machine's CPU, its compiling included."""
    return _REFITS_PER_CORE * cores()


def is_accelerator(device: Any) -> bool:
    return bool(device.platform != "cpu")


def _devices_of(backend: str | None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=backend))
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"JAX finds no device of the kind {backend or setting('jax_platforms')!r} that JAX_DEFAULT_DEVICE or "
            'JAX_PLATFORMS asks for. Unset that, or install JAX for your card, as with pip install "jax[cuda12]".'
        ) from error


@functools.cache
def default_devices() -> tuple[Any, ...]:
    return _devices_of(None)


@functools.cache
def _for_narrow_work() -> tuple[Any, ...]:
    platforms = setting("jax_platforms")
    if platforms and "cpu" not in platforms.split(","):  # the user has left JAX no CPU
        return default_devices()
    return _devices_of("cpu")[:1]


def working_devices() -> tuple[Any, ...]:
    """Those on which this thread's work is placed. Outside our entry points, they are JAX's own."""
    chosen = setting("jax_default_device")
    if _placed.get() is not None or chosen is None:
        return _placed.get() or default_devices()
    return _devices_of(chosen)[:1] if isinstance(chosen, str) else (chosen,)


def _is_chosen() -> bool:
    return _placed.get() is None and setting("jax_default_device") is not None


def devices_for(width: int | None = None) -> tuple[Any, ...]:
    """Without a width, work stays where its caller was placed. A device that the user chose takes all of it."""
    if _is_chosen() or (width is None and _placed.get() is not None):
        return working_devices()
    return default_devices() if (width or 1) >= least_width() else _for_narrow_work()


@contextmanager
def placed(width: int | None = None) -> Iterator[None]:
    if _is_chosen() or default_devices() == _for_narrow_work():
        working_devices()  # a device that is absent is refused before any work
        yield
        return
    token = _placed.set(devices_for(width))
    try:
        with jax.default_device(working_devices()[0]):
            yield
    finally:
        _placed.reset(token)


def described(width: int | None = None) -> str:
    """Where such work runs, as "cpu" or "2 x NVIDIA H100"."""
    kinds = collections.Counter(each.device_kind for each in devices_for(width))
    return ", ".join(kind if count == 1 else f"{count} x {kind}" for kind, count in kinds.items())


def on_cpu() -> bool:
    """Whether this thread's programs run on a CPU, as against an accelerator."""
    return not is_accelerator(working_devices()[0])


def is_sharded() -> bool:
    """Whether batches go to the devices as whole programs. On one CPU, threads share small programs instead."""
    return not on_cpu() or len(working_devices()) > 1


def free_bytes() -> int | None:
    """On the fullest device, if it says."""
    stats = [each.memory_stats() or {} for each in working_devices()]
    return min(
        (each["bytes_limit"] - each.get("bytes_in_use", 0) for each in stats if "bytes_limit" in each), default=None
    )


def items_in_memory(bytes_each: float) -> int:
    """How many fit on each device, as a power of two, so that a little more or less memory seldom changes it."""
    free = free_bytes()
    room = _USUAL_BYTES if free is None else _SHARE_OF_MEMORY * free
    return 2 ** math.floor(math.log2(max(room / bytes_each, 1)))


def items_per_call(bytes_each: float) -> int:
    """For each accelerator. It does not depend on how many there are in all, so one compiled program serves."""
    return min(_ITEMS_PER_LANE * LANES, items_in_memory(bytes_each))


def _mesh() -> Mesh:
    return Mesh(np.array(working_devices()), ("batch",))


def _put(tree: T, place: Any) -> T:
    def put(leaf: Any) -> Any:
        return jax.device_put(leaf, place) if isinstance(leaf, np.ndarray | np.generic) else leaf

    return jax.tree.map(put, tree)


def on_device(tree: T) -> T:
    """Arrays that many calls will use, moved to an accelerator once. A CPU reads them where they are."""
    return tree if on_cpu() else _put(tree, None)


def on_all_devices(tree: T) -> T:
    """Likewise, for `across_devices`."""
    return _put(tree, NamedSharding(_mesh(), PartitionSpec())) if is_sharded() else tree


def across_devices(function: Callable[..., T], shared: tuple[Any, ...], *batches: Any) -> T:
    """Within a program: each device takes all of `shared` and its part of the batches, and never waits for another."""
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def on_one(arrays: tuple[Any, ...], parts: tuple[Any, ...]) -> T:
        return function(*eqx.combine(arrays, rest), *parts)

    split = PartitionSpec("batch")
    sharded = jax.shard_map(on_one, mesh=_mesh(), in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    return sharded(arrays, batches)


def mapped(function: Callable[[Any], T], batch: Any, together: int | None = None) -> T:
    """In as many lanes as an accelerator has. A CPU takes them in turn, or so many `together`."""
    count = len(jax.tree.leaves(batch)[0])
    lanes = count if count <= LANES else math.gcd(count, LANES)
    return jax.lax.map(function, batch, batch_size=together if on_cpu() else lanes)
