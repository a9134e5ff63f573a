"""Cases that were infected elsewhere. They are seeds who arrive after time zero, newly infected."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from dsajax.models.slots import Slot, Slotted, fill, parameter
from dsajax.runtime.arrays import Array

_FOR_GOOD = 1e4  # times the window
_LATELY = 0.2  # of the window, whose mean rate a forecast carries on


class Imports(Slotted):
    """`per_person` is their number for each initially susceptible person. By `times`, these `shares` have arrived."""

    per_person: Slot = parameter("seeds")
    times: Array = eqx.field(default=None, converter=np.asarray, repr=False, metadata={"kind": None})
    shares: Array = eqx.field(default=None, converter=np.asarray, repr=False, metadata={"kind": None})

    def between(self, edges: Array, xp: Any = jnp) -> Array:
        """Per person, along the last axis."""
        return self.per_person * xp.diff(xp.interp(edges, self.times, self.shares))


def imports_from(counts: np.ndarray, edges: np.ndarray, per_person: Any) -> Imports:
    """None arrive after the last edge."""
    shares = np.concatenate([[0], counts.cumsum() / counts.sum(), [1]])
    return Imports(per_person, np.append(edges, _FOR_GOOD * edges[-1]), shares)


def with_continuing_imports(model: Any, horizon: float) -> Any:
    """They go on past the horizon at their recent rate."""
    if model.imports is None:
        return model
    times, shares = model.imports.times, model.imports.shares
    rate = (1 - np.interp((1 - _LATELY) * horizon, times, shares)) / (_LATELY * horizon)
    return fill(model, {"imports.shares": shares + rate * np.maximum(times - horizon, 0)})
