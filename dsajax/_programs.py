"""Top-level compiled programs: how they are compiled, and kept between runs of the command line."""

from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

P = ParamSpec("P")
T = TypeVar("T")


def _options() -> dict[str, Any]:
    # JAX 0.10 compiles small fusions a third faster with its older emitters; later versions have only one kind.
    return {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def program(function):
    return eqx.filter_jit(function, compiler_options=_options())
