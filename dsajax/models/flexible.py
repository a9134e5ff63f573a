"""A law whose shape is left to the data.

Its log hazard is a Weibull law's plus a cubic spline in log age, which is level beyond its knots. The penalty on the
spline's second differences (Eilers and Marx 1996) is a normal prior on `bends`. Without bends it is a Weibull law.
"""

import functools
import re
from typing import Any

import jax.numpy as jnp
import numpy as np

from dsajax.common.errors import positive_number
from dsajax.models.law import Bulk, Law
from dsajax.models.slots import Slot, parameter, part, whole_slots
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import capped_exp, copy_floats, is_traced, precise, tiny

BENDS = 14
_LOG_AGES = (-2.0, 1.25)  # of the outer knots, from `middle`
# The spline is followed by this many straight pieces between two knots, over which the hazard has an exact integral.
_PIECES = 3
_NODES = np.linspace(*_LOG_AGES, _PIECES * (BENDS - 1) + 1)
_WIDTH = _NODES[1] - _NODES[0]


@functools.cache
def _basis() -> np.ndarray:
    """(nodes, bends). Unit bends that are independent give unit second differences that are, the broadest first."""
    distances = np.abs(np.arange(len(_NODES))[:, None] / _PIECES - np.arange(-1, BENDS + 1))
    splines = (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6
    _, lengths, axes = np.linalg.svd(np.diff(np.eye(BENDS + 2), 2, axis=0), full_matrices=False)
    axes = axes * np.sign(axes[:, :1])  # so that a saved law means the same on every machine
    return np.asarray(splines @ (axes.T / lengths)[:, ::-1])


def _as_middle(value: Any) -> Any:
    return value if value is None or is_traced(value) else positive_number("A flexible law's middle", value)


class Flexible(Law):
    """A law whose log hazard is a penalised spline. A fit chooses its smoothness from the data.

    Args:
        shape: Of the Weibull law that the spline bends.
        scale: Likewise.
        bends: The spline's 14 coefficients. A prior such as `Normal(0, 0.3)` sets the smoothness.
        middle: The knots lie from a seventh of this age to 3.5 times it. A fit puts it at about the median.

    Examples:
        >>> straight = dsa.Flexible(2, 5, bends=[0] * 14)
        >>> print(f"{straight.survival(5):.3f}")
        0.368
    """

    shape: Slot = parameter("shape")
    scale: Slot = parameter("time")
    bends: Slot = parameter("bend", shape=BENDS)
    middle: float | None = part(None, _as_middle)

    @property
    def _log_middle(self) -> Array:
        return jnp.log(self.scale if self.middle is None else self.middle)

    def _logs(self, t: Array) -> tuple[Array, Array]:
        """The log hazard, and the cumulative hazard."""
        log_t = jnp.log(jnp.maximum(jnp.asarray(t, float), tiny()))
        log_age = log_t - self._log_middle
        nodes, basis = copy_floats((_NODES, _basis()))
        # The log of the age times the hazard, which is straight between the nodes and beyond them.
        weibull = jnp.log(self.shape) + self.shape * (nodes + self._log_middle - jnp.log(self.scale))
        heights = weibull + (basis * jnp.asarray(self.bends)[None]).sum(1)
        slopes = jnp.append(jnp.diff(heights) / _WIDTH, self.shape)
        pieces = _integral(heights[:-1], slopes[:-1], _WIDTH)
        by_node = jnp.cumsum(jnp.append(capped_exp(heights[0]) / self.shape, pieces))

        node = jnp.clip(jnp.floor((log_age - _NODES[0]) / _WIDTH), 0, len(_NODES) - 1)
        beyond = log_age - _NODES[0] - node * _WIDTH
        height, slope, so_far = (each[node.astype(int)] for each in (heights, slopes, by_node))
        is_early = log_age < _NODES[0]
        log_height = height + jnp.where(is_early, self.shape, slope) * beyond
        later = so_far + _integral(height, slope, jnp.maximum(beyond, 0))
        return log_height - log_t, jnp.where(is_early, capped_exp(log_height) / self.shape, later)

    @precise
    def log_hazard(self, t: Array) -> Array:
        return self._logs(t)[0]

    @precise
    def log_survival(self, t: Array) -> Array:
        return -self._logs(t)[1]

    def _bulk(self) -> Bulk:
        return Bulk(self._log_middle, jnp.clip(1 / self.shape, 0.2, 5))


def _integral(height: Array, slope: Array, length: Any) -> Array:
    """Of exp(height + slope * u), for u from zero to `length`."""
    rise = slope * length
    is_gentle = jnp.abs(rise) < 1e-2
    steep = jnp.where(is_gentle, 1, rise)
    by_series = capped_exp(height + rise / 2) * (1 + rise**2 / 24)
    return length * jnp.where(is_gentle, by_series, (capped_exp(height + steep) - capped_exp(height)) / steep)


def is_bend(name: str) -> bool:
    return re.search(r"(^|\.)bends\.\d+$", name) is not None


def flexible_laws(model: Any) -> list[str]:
    """The dotted names of those whose bends are to be estimated."""
    return [each.name.removesuffix(".bends") for each in whole_slots(model) if each.kind == "bend" and each.is_free]
