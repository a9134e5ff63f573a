"""Compiled programs on disk, so that a later run neither traces nor compiles them.

JAX's own cache is keyed on the traced program, and tracing takes longer than a fit. This one is keyed on the
arguments' structure and on our source. Its files hold machine code, so only the user's own are ever opened.
If a file cannot be read or written, the user is told once and the program is compiled instead.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import json
import os
import platform
import stat
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from platformdirs import user_cache_path

from dsajax.common.errors import InputError
from dsajax.common.files import replacing
from dsajax.runtime.devices import setting, working_devices

_MOST_KEPT = 200
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "numpyro", "optax")
_KNOWN_CODE = ("dsajax", "builtins", *_LIBRARIES)
# How JAX says that it has no way to save or load a program, on this device.
_REFUSALS = (NotImplementedError, jax.errors.JaxRuntimeError)
_REMEDY = "Name another folder in DSAJAX_CACHE_DIR, or set it to an empty value."


def path_for(description: str, arguments: Any) -> Path | None:
    """None if the program must not be kept."""
    if " at 0x" in description or _has_users_code(arguments):
        return None
    folder = _folder()
    if folder is None:
        return None
    settings = sorted((name, repr(value)) for name, value in setting("values").items() if "cache" not in name)
    kinds = [(each.device_kind, each.client.platform_version) for each in working_devices()]
    key = repr((_environment(), kinds, settings, description))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"


def loaded(path: Path | None) -> Any:
    """None unless the file is there, whole, and the user's own."""
    content = None if path is None else _checked_content(path)
    if content is None:
        return None
    outline, executable = content.split(b"\n", 1)
    count, outputs, sharing = json.loads(outline)
    inputs = jax.tree.structure(((0,) * count, {}))
    results = jax.tree.structure(_rebuilt(outputs))
    devices = working_devices()[:sharing]
    try:
        return deserialize_and_load(executable, inputs, results, devices[0].client, devices)
    except _REFUSALS as error:
        _say_once(f"Programs are compiled afresh, since JAX cannot load those that were kept ({error}).")
        return None


def _checked_content(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, _, content = file.read().partition(b"\n")
    except FileNotFoundError:
        return None
    except OSError as error:
        _say_once(f"Programs are compiled afresh, since {path.parent} cannot be read ({error.strerror}). {_REMEDY}")
        return None
    return content if checksum == _checksum(path, content) else None


def keep(path: Path | None, compiled: Any) -> None:
    # An executable that came from JAX's own cache cannot be serialised again.
    if path is None or (setting("jax_compilation_cache_dir") and setting("jax_enable_compilation_cache")):
        return
    try:
        executable, inputs, outputs = serialize(compiled)
    except _REFUSALS as error:
        _say_once(f"Compiled programs are not kept, since JAX cannot save them ({error}).")
        return
    sharing = max((each.num_devices for each in jax.tree.leaves(compiled.output_shardings)), default=1)
    outline = [inputs.num_leaves, _outline(outputs.unflatten([0] * outputs.num_leaves)), sharing]
    content = json.dumps(outline).encode() + b"\n" + executable
    try:
        with replacing(path, private=True) as file:
            file.write(_checksum(path, content) + b"\n" + content)
    except InputError:
        _say_once(f"Compiled programs are not kept, since {path.parent} cannot be written to. {_REMEDY}")
    _keep_newest(path.parent.glob("*.program"))


def _keep_newest(paths: Iterable[Path]) -> None:
    with contextlib.suppress(FileNotFoundError):  # another process is clearing the same files
        for stale in sorted(paths, key=lambda each: each.stat().st_mtime)[:-_MOST_KEPT]:
            stale.unlink()


def _folder() -> Path | None:
    of_jax = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    usual = of_jax if of_jax and "://" not in of_jax else str(user_cache_path("dsajax"))
    chosen = os.environ.get("DSAJAX_CACHE_DIR", usual)
    if not chosen:
        return None
    if "://" in chosen:
        _say_once(f"Compiled programs are not kept, since DSAJAX_CACHE_DIR must be a local folder; it is {chosen!r}.")
        return None
    try:
        folder = Path(chosen).expanduser() / "programs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            return folder
    except (OSError, RuntimeError):  # the second is for a home folder that cannot be found
        _say_once(f"Compiled programs are not kept, since no folder can be made in {chosen}. {_REMEDY}")
        return None
    _say_once(
        f"Compiled programs are not kept, since others can write to {folder}. "
        "Make it yours alone (chmod 700), or name another folder in DSAJAX_CACHE_DIR."
    )
    return None


@functools.cache
def _say_once(message: str) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows, where a user's cache folder is closed to others
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that one program cannot stand in for another."""
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


def _has_users_code(arguments: Any) -> bool:
    """The key does not see the code of a user's own law or prior."""
    kinds = set()

    def note(node: Any) -> bool:
        kinds.add(type(node))
        if dataclasses.is_dataclass(node):  # a tree's walk passes over static fields
            kinds.update(type(getattr(node, each.name, None)) for each in dataclasses.fields(node))
        return False

    jax.tree.leaves(arguments, is_leaf=note)
    return any(kind.__module__.partition(".")[0] not in _KNOWN_CODE for kind in kinds)


@functools.cache
def _environment() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    sources = [(str(each), each.stat().st_mtime_ns, each.stat().st_size) for each in files]
    versions = [metadata.version(name) for name in _LIBRARIES]
    flags = sorted((name, value) for name, value in os.environ.items() if name.startswith("XLA_"))
    return repr((sources, versions, flags, processor(), platform.python_version()))


def processor() -> list[str]:
    """Machine code uses every instruction that its CPU has, and a home folder may be shared by several kinds."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(20_000).partition("\n\n")[0]
    except OSError:
        return [platform.machine(), platform.node(), repr(np.show_config(mode="dicts").get("SIMD Extensions"))]
    features = [line for line in first.splitlines() if line.startswith(("model name", "flags", "Features", "isa"))]
    return [platform.machine(), *(features or [platform.node()])]


def _outline(tree: Any) -> Any:
    if isinstance(tree, tuple | list):
        return [type(tree).__module__, type(tree).__name__, *map(_outline, tree)]
    return {name: _outline(each) for name, each in tree.items()} if isinstance(tree, dict) else tree


def _rebuilt(outline: Any) -> Any:
    if isinstance(outline, list):
        kind = getattr(importlib.import_module(outline[0]), outline[1])
        items = [_rebuilt(each) for each in outline[2:]]
        return kind(items) if kind in (tuple, list) else kind._make(items)
    return {name: _rebuilt(each) for name, each in outline.items()} if isinstance(outline, dict) else outline
