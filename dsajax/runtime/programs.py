"""Top-level compiled programs: compiled once for all threads, and freed when there are too many.

`program_cache` keeps them on disk between runs.
"""

import collections
import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from dsajax.common.progress import compiling
from dsajax.runtime import program_cache
from dsajax.runtime.devices import on_cpu, setting, working_devices
from dsajax.runtime.precision import is_traced
from dsajax.runtime.threads import stop_if_abandoned

P = ParamSpec("P")
T = TypeVar("T")

_MOST_IN_MEMORY = 200
# A program holds up to a thousand memory maps, and Linux kills a process that has too many.
_MOST_OF_THE_MAPS = 0.5
ACCELERATOR_OPTIONS: dict[str, Any] = {
    "xla_gpu_autotune_level": 0,  # timing several forms of each kernel lengthens the wait, and gains ours nothing
    # Set in XLA_FLAGS, these make JAX 0.11 get a batched `segment_sum` wrong in all lanes but the first.
    "xla_gpu_deterministic_ops": False,
    "xla_gpu_exclude_nondeterministic_ops": False,
}
_in_memory: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()  # the last used comes last
_being_built: dict[Hashable, threading.Lock] = {}
_lock = threading.Lock()


def large_program(subject: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """A `program` that takes seconds to compile, so the user is told what the wait is for."""
    return functools.partial(program, subject=subject)


def program(function: Callable[P, T], subject: str | None = None) -> Callable[P, T]:
    """Like `equinox.filter_jit`, for functions that return arrays in tuples, dictionaries and named tuples."""
    inline = eqx.filter_jit(function)
    name = f"{function.__module__}.{function.__name__}"

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        stop_if_abandoned()
        leaves, structure = jax.tree.flatten((args, kwargs))
        if is_traced(leaves):
            _remembered((name, structure), lambda: inline)  # JAX keeps these programs, and they need room too
            return inline(*args, **kwargs)
        is_array = [isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves]
        shapes = tuple(_form(leaf) if array else leaf for leaf, array in zip(leaves, is_array, strict=True))
        key = (name, structure, shapes, _settings())

        def build() -> Callable[..., T]:
            order, layout = _in_lasting_order(structure)
            places = [at for at in order if is_array[at]]

            def on_arrays(*given: Any) -> T:
                fresh = dict(zip(places, given, strict=True))
                args, kwargs = jax.tree.unflatten(structure, [fresh.get(at, leaf) for at, leaf in enumerate(leaves)])
                return function(*args, **kwargs)

            description = repr((name, layout, [shapes[at] for at in order], _settings()))
            path = program_cache.path_for(description, (args, kwargs))
            compiled = program_cache.loaded(path)
            if not compiled:
                with compiling(subject) if subject else contextlib.nullcontext():
                    compiled = _compiled(on_arrays, [leaves[at] for at in places])
                program_cache.keep(path, compiled)
            return functools.partial(_called, compiled, places)

        return _remembered(key, build)(leaves)

    return call


def shape_of(tree: Any) -> Hashable:
    """Equal for any two arguments that share a compiled program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(_form(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves)


def _called(compiled: Callable[..., T], places: list[int], leaves: list[Any]) -> T:
    return compiled(*(leaves[at] for at in places))


def _in_lasting_order(structure: Any) -> tuple[list[int], Any]:
    """The leaves' places and their layout, as they are in every process.

    numpyro orders a prior's fields by their hashes. A program from another process could otherwise take its rate for
    its shape.
    """

    def is_prior(node: Any) -> bool:
        return hasattr(node, "gather_pytree_data_fields")

    def by_name(node: Any) -> Any:
        if not is_prior(node):
            return node
        fields = {name: vars(node).get(name) for name in node.gather_pytree_data_fields()}
        fixed = [(name, vars(node).get(name)) for name in sorted(node.gather_pytree_aux_fields())]
        return {f"{type(node)} {fixed}": jax.tree.map(by_name, fields, is_leaf=is_prior)}

    numbered = structure.unflatten(range(structure.num_leaves))
    order, layout = jax.tree.flatten(jax.tree.map(by_name, numbered, is_leaf=is_prior))
    # A user's own prior may hold leaves that it does not declare.
    return order + sorted(set(range(structure.num_leaves)) - set(order)), layout


def _form(array: Any) -> tuple[Any, ...]:
    """Its shape, its type, and how it lies on several devices if it does."""
    sharding = getattr(array, "sharding", None)
    return array.shape, array.dtype, sharding if sharding and len(sharding.device_set) > 1 else None


def _settings() -> tuple[Any, ...]:
    """Those of JAX that differ between threads, or change while a process runs."""
    precision = jax.dtypes.canonicalize_dtype(float)
    return precision, working_devices(), setting("jax_default_matmul_precision")


def _compiled(function: Callable[..., Any], arrays: list[Any]) -> Any:
    forms = (
        jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype), sharding=sharding)
        for shape, dtype, sharding in map(_form, arrays)
    )
    lowered = jax.jit(function).lower(*forms)
    return lowered.compile(_options_for_small_arrays() if on_cpu() else ACCELERATOR_OPTIONS)


def _options_for_small_arrays() -> dict[str, Any]:
    """Our programs are hundreds of small kernels, and XLA's defaults for a CPU suit a few large ones."""
    options: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,  # where the processor has it
        "xla_disable_hlo_passes": "tree_reduction_rewriter",  # which makes several kernels of every sum
        "xla_backend_optimization_level": 1,  # more takes up to three times as long, and runs no faster
    }
    if jax.__version_info__ < (0, 11):  # later versions need not have these two
        options["xla_cpu_use_fusion_emitters"] = False  # the older kind compiles a third faster
        options["xla_cpu_experimental_ynn_fusion_type"] = ""  # that library shares even a short sum among threads
    return options


def _remembered(key: Hashable, build: Callable[[], T]) -> T:
    with _lock:
        if key in _in_memory:
            _in_memory.move_to_end(key)
            return _in_memory[key]
        own_lock = _being_built.setdefault(key, threading.Lock())
    with own_lock:
        found = _in_memory.get(key)
        if found is None:
            _make_room()
            found = build()
            with _lock:
                _in_memory[key] = found
                _being_built.pop(key, None)
    return found


def _make_room() -> None:
    _keep_latest(_MOST_IN_MEMORY - 1)
    if share_of_memory_maps() > _MOST_OF_THE_MAPS:
        _keep_latest(len(_in_memory) // 2)
        gc.collect()
    if share_of_memory_maps() > _MOST_OF_THE_MAPS:
        jax.clear_caches()
        gc.collect()


def _keep_latest(count: int) -> None:
    with _lock:
        while len(_in_memory) > count:
            _in_memory.popitem(last=False)


def share_of_memory_maps() -> float:
    """Of those that this process may have; zero where the system states no limit."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return 0.0
