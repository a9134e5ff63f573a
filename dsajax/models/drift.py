"""Transmission that wanders over time.

It is multiplied by exp(x(t)). The path x is linear between evenly spaced knots, and at the knots it is an
Ornstein-Uhlenbeck process, which is drawn back to zero. A random walk is not, and its forecasts
explode within weeks.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, positive_number
from dsajax.common.hints import Converted
from dsajax.models.slots import Slot, Slotted, describe, fill, parameter, part
from dsajax.runtime.arrays import AnyArray, Array, Scalar

M = TypeVar("M")

# For a model that has met no data: a week between knots, if time is in days.
USUAL_SPACING = 7.0
KNOTS_REMEMBERED = 4
_PATH = "drift.path"


def _as_duration(value: Any) -> float | None:
    return None if value is None else positive_number("A drift's memory or spacing", value)


def _as_path(value: Any) -> Array | None:
    if value is None or isinstance(value, jax.core.Tracer):
        return value
    path = np.array(value)
    if path.dtype.kind not in "iuf" or path.ndim != 1 or len(path) < 2 or not np.isfinite(path).all():
        raise InputError("A drift's path must be a flat list of two or more finite numbers, one for each knot.")
    return path.astype(float)


class Drift(Slotted):
    """Transmission is multiplied by exp(x(t)), where x wanders around zero.

    Args:
        sd: The standard deviation of x. At 0.2, transmission is mostly within 20% of its usual level.
        memory: The time in which a departure fades to 1/e of its size. By default, four knots.
        spacing: The time between knots. By default about 7, with 6 to 48 of them over the data.
        path: The values of x at the knots, from time zero on. Leave it out to estimate or simulate it.
    """

    sd: Slot = parameter("drift")
    memory: float | None = part(None, _as_duration)
    spacing: float | None = part(None, _as_duration)
    path: Converted[ArrayLike | None, Array | None] = part(None, _as_path)

    def __repr__(self) -> str:
        numbers = {"sd": self.sd, "memory": self.memory, "spacing": self.spacing}
        shown = [f"{name}={describe(value)}" for name, value in numbers.items() if value is not None]
        shown += [] if self.path is None else [f"path=<{len(self.path)} knots>"]
        return f"Drift({', '.join(shown)})"


def as_drift(value: Any) -> Drift | None:
    if value is None or isinstance(value, Drift):
        return value
    if not isinstance(value, bool):
        raise InputError(f"drift must be Drift(), True or False; got {value!r}.")
    return Drift() if value else None


def spacing_of(drift: Drift) -> float:
    return USUAL_SPACING if drift.spacing is None else drift.spacing


def memory_of(drift: Drift) -> float:
    return KNOTS_REMEMBERED * spacing_of(drift) if drift.memory is None else drift.memory


def drift_factor(drift: Drift, t: Array, xp: Any = jnp) -> Array:
    """The factor on transmission at times `t`. Past the last knot, x fades as it would on average."""
    assert drift.path is not None
    path = xp.asarray(drift.path)
    last = len(path) - 1
    between = between_knots(path, xp.clip(t / spacing_of(drift), 0, last), xp)
    fading = xp.exp(-xp.maximum(t - last * spacing_of(drift), 0) / memory_of(drift))
    return xp.exp(between * fading)


def between_knots(values: AnyArray, position: Array, xp: Any = jnp) -> AnyArray:
    """Along straight lines through `values`, whose last axis is the knots. `position` counts from the first."""
    before = xp.clip(position.astype(int), 0, values.shape[-1] - 2)
    return xp.add(values[..., before], (position - before) * (values[..., before + 1] - values[..., before]))


def shock_root(knots: int, memory: float) -> np.ndarray:
    """Takes an independent shock at each knot to x at all of them, for an sd of one. `memory` is in knots."""
    apart = np.subtract.outer(np.arange(knots), np.arange(knots))
    return np.linalg.cholesky(np.exp(-np.abs(apart) / memory))


def continued(last: np.ndarray, sd: Scalar, knots: int, memory: float, random: np.random.Generator) -> np.ndarray:
    """(paths, knots): draws of x at the knots that follow `last`. `memory` is in knots.

    Asking for more knots leaves the earlier ones as they were.
    """
    kept = np.exp(-1 / memory)
    shocks = sd * np.sqrt(1 - kept**2) * random.standard_normal((knots, len(last)))
    values = [last]
    for shock in shocks:
        values.append(kept * values[-1] + shock)
    return np.stack(values, 1)[:, 1:]


def path_names(knots: int) -> tuple[str, ...]:
    return tuple(f"{_PATH}.{index}" for index in range(knots))


def is_path(name: str) -> bool:
    return name.startswith(f"{_PATH}.")


def fill_with_path(model: M, values: Mapping[str, Any], xp: Any = np) -> M:
    """`fill`, for values among which may be a drift's knots, in order."""
    knots = [value for name, value in values.items() if is_path(name)]
    slots = {name: value for name, value in values.items() if not is_path(name)}
    return fill(model, slots | ({_PATH: xp.stack(knots)} if knots else {}))
