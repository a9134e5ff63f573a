"""Series that multiply transmission: each by its slot, to the power of its value at that time."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from dsajax.common.steps import Steps
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import tiny

_FEWEST_STRETCHES = 8  # they are padded to a power of two, so that similar series share a compiled program
_MOST_LOG_FACTOR = 30.0


class CovariateValues(eqx.Module):
    """Stretches of time over which no covariate changes. The first starts at zero, and the last goes on for good."""

    starts: Array
    values: dict[str, Array]
    references: dict[str, float] = eqx.field(default_factory=dict)  # at which a covariate does nothing, if not zero
    units: dict[str, float] = eqx.field(default_factory=dict)  # in which its effect is searched for, if not its own

    def departures(self, name: str) -> Array:
        return self.values[name] - self.references.get(name, 0.0)

    def factors(self, effects: Mapping[str, Any], xp: Any = jnp) -> Array:
        """On transmission, in each stretch."""
        logs = sum(self.departures(name) * xp.log(effect + tiny()) for name, effect in effects.items())
        return xp.exp(xp.minimum(logs, _MOST_LOG_FACTOR))

    def _stretch_at(self, t: Array) -> Array:
        return jnp.maximum(jnp.searchsorted(self.starts, t, "right", method="compare_all") - 1, 0)

    def factor_at(self, effects: Mapping[str, Any], t: Array) -> Array:
        return self.factors(effects)[self._stretch_at(t)]

    def mean_factor(self, effects: Mapping[str, Any], start: Array, end: Array) -> Array:
        factors = self.factors(effects)
        starts = jnp.asarray(self.starts)
        so_far = jnp.cumsum(jnp.pad(factors[:-1] * jnp.diff(starts), (1, 0)))
        first, last = self._stretch_at(start), self._stretch_at(end)
        following = jnp.minimum(first + 1, last)
        within_ends = factors[first] * (starts[following] - start) + factors[last] * (end - starts[last])
        total = within_ends + (so_far[last] - so_far[following])
        return jnp.where(last > first, total / jnp.where(last > first, end - start, 1), factors[first])


def in_stretches(series: Mapping[str, Steps], like: CovariateValues | None = None) -> CovariateValues:
    """With the references and the units of `like`."""
    starts = np.unique(np.maximum(np.concatenate([[0], *(each.edges[:-1] for each in series.values())]), 0))
    table = np.stack([each.at(starts) for each in series.values()])
    changes = np.flatnonzero(np.append(True, np.diff(table).any(0)))
    size = max(_FEWEST_STRETCHES, 1 << (len(changes) - 1).bit_length())
    kept = np.pad(changes, (0, size - len(changes)), "edge")
    scales = () if like is None else (like.references, like.units)
    return CovariateValues(starts[kept], dict(zip(series, table[:, kept], strict=True)), *scales)


def as_series(found: CovariateValues | None) -> dict[str, Steps]:
    if found is None:
        return {}
    starts, first = np.unique(found.starts, return_index=True)
    return {name: Steps(np.asarray(each)[first], np.append(starts, np.inf)) for name, each in found.values.items()}
