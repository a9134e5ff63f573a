"""Pytrees as keys of a cache."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np


@dataclass(frozen=True)
class ByValue:
    """Equal to another if their trees hold the same numbers, arrays included."""

    key: Any
    tree: Any = field(compare=False)


def by_value(tree: Any) -> ByValue:
    leaves, structure = jax.tree.flatten(tree)
    return ByValue((structure, *((np.shape(each), np.asarray(each, float).tobytes()) for each in leaves)), tree)
