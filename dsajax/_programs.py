"""Top-level compiled programs: compiled once for all threads, and kept on disk for the command line.

JAX's own cache is keyed on the traced program, and tracing takes longer than a fit. This one is keyed on
the arguments' structure and on the source, so a later run goes straight to the executable.
"""

import contextlib
import functools
import gc
import hashlib
import importlib
import json
import os
import platform
import threading
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable

from dsajax._errors import InputError
from dsajax._files import replacing
from dsajax._runtime import is_traced

P = ParamSpec("P")
T = TypeVar("T")

_MOST_KEPT = 200
_folder: Path | None = None
_in_memory: list[dict[tuple, Any]] = []


def keep_programs_in(folder: Path) -> None:
    """Only for models of built-in laws: the key does not see the code of a user's own."""
    global _folder
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _folder = folder
        # An executable that came from JAX's cache cannot be serialised again.
        jax.config.update("jax_enable_compilation_cache", False)


def forget_programs() -> None:
    """Free every compiled program. Each holds memory maps, of which a process may have only so many."""
    for compiled in _in_memory:
        compiled.clear()
    jax.clear_caches()
    gc.collect()


def program(function: Callable[P, T]) -> Callable[P, T]:
    """Like `equinox.filter_jit`, for functions that return arrays in tuples, dictionaries and named tuples."""
    inline = eqx.filter_jit(function)
    compiled: dict[tuple, Callable[..., T]] = {}
    locks: dict[tuple, threading.Lock] = {}
    _in_memory.append(compiled)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        if is_traced(leaves):
            return inline(*args, **kwargs)
        is_array = [isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves]
        arrays = [np.asarray(leaf) for leaf, array in zip(leaves, is_array, strict=True) if array]
        shapes = tuple(
            (leaf.shape, leaf.dtype.str) if array else leaf for leaf, array in zip(leaves, is_array, strict=True)
        )
        key = (
            structure,
            shapes,
            jax.enable_x64.value,
            jax.default_device.value,
            jax.config.read("jax_disable_most_optimizations"),
        )

        def on_arrays(*given: Any) -> T:
            fresh = iter(given)
            args, kwargs = jax.tree.unflatten(
                structure, (next(fresh) if array else leaf for leaf, array in zip(leaves, is_array, strict=True))
            )
            return function(*args, **kwargs)

        if key not in compiled:
            with locks.setdefault(key, threading.Lock()):
                if key not in compiled:
                    compiled[key] = _built(on_arrays, arrays, f"{function.__module__}.{function.__name__} {key}")
        return compiled[key](*arrays)

    return call


def _built(function: Callable[..., T], arrays: list[np.ndarray], description: str) -> Callable[..., T]:
    path = None
    if _folder is not None and " at 0x" not in description:
        path = _folder / f"{hashlib.sha256((_environment() + description).encode()).hexdigest()[:32]}.program"
        with contextlib.suppress(Exception):  # whatever is wrong with a kept program, compiling mends it
            return _loaded(path, arrays)
    # JAX 0.10 compiles small fusions a third faster with its older emitters. Later versions have one kind.
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    compiled = jax.jit(function).lower(*arrays).compile(options)
    if path is not None:
        with contextlib.suppress(
            OSError, InputError, TypeError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError
        ):
            _keep(path, compiled)
    return compiled


@functools.cache
def _environment() -> str:
    sources = sorted(
        (str(each), each.stat().st_mtime_ns, each.stat().st_size) for each in Path(__file__).parent.rglob("*.py")
    )
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "equinox", "numpy", "numpyro", "optax")]
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("XLA_", "JAX_")))
    devices = [each.device_kind for each in jax.local_devices()]
    return repr((sources, versions, settings, devices, platform.node(), platform.machine(), platform.python_version()))


def _keep(path: Path, compiled: Any) -> None:
    executable, _, outputs = serialize_executable.serialize(compiled)
    outline = json.dumps(_outline(outputs.unflatten([0] * outputs.num_leaves)))
    with replacing(path) as file:
        file.write(b"\n".join([outline.encode(), hashlib.sha256(executable).hexdigest().encode(), executable]))
    for stale in sorted(path.parent.glob("*.program"), key=lambda each: each.stat().st_mtime)[:-_MOST_KEPT]:
        stale.unlink()


def _loaded(path: Path, arrays: list[np.ndarray]) -> Any:
    outline, checksum, executable = path.read_bytes().split(b"\n", 2)
    if hashlib.sha256(executable).hexdigest().encode() != checksum or jax.local_device_count() > 1:
        raise ValueError
    inputs = jax.tree.structure((tuple(arrays), {}))
    outputs = jax.tree.structure(_rebuilt(json.loads(outline)))
    return serialize_executable.deserialize_and_load(executable, inputs, outputs)


def _outline(tree: Any) -> Any:
    if isinstance(tree, tuple):
        return [type(tree).__module__, type(tree).__name__, *map(_outline, tree)]
    return {name: _outline(each) for name, each in tree.items()} if isinstance(tree, dict) else tree


def _rebuilt(outline: Any) -> Any:
    if isinstance(outline, list):
        kind = getattr(importlib.import_module(outline[0]), outline[1])
        items = [_rebuilt(each) for each in outline[2:]]
        return tuple(items) if kind is tuple else kind._make(items)
    return {name: _rebuilt(each) for name, each in outline.items()} if isinstance(outline, dict) else outline
