"""Which devices run a program, moving arrays to them, and sharing a batch among them."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

T = TypeVar("T")


def setting(name: str) -> Any:
    """One of JAX's, as this thread sees it."""
    return getattr(jax.config, name)


def platform() -> str:
    device = setting("jax_default_device") or jax.default_backend()
    return str(getattr(device, "platform", device))


def on_cpu() -> bool:
    """Whether this thread's programs run on a CPU, as against an accelerator."""
    return platform() == "cpu"


def working_devices() -> list[Any]:
    """All that this process has, unless the user has chosen one."""
    chosen = setting("jax_default_device")
    if chosen is None:
        return list(jax.local_devices())
    return list(jax.local_devices(backend=chosen)[:1]) if isinstance(chosen, str) else [chosen]


def is_sharded() -> bool:
    """Whether batches go to the devices as whole programs. On one CPU, threads share small programs instead."""
    return not on_cpu() or len(working_devices()) > 1


def free_bytes() -> int | None:
    """On the fullest device, if it says."""
    stats = [each.memory_stats() or {} for each in working_devices()]
    return min(
        (each["bytes_limit"] - each.get("bytes_in_use", 0) for each in stats if "bytes_limit" in each), default=None
    )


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
    """All at once on an accelerator. A CPU takes them in turn, or so many `together`."""
    return jax.lax.map(function, batch, batch_size=together) if on_cpu() else jax.vmap(function)(batch)
