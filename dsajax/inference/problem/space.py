"""The parameters to estimate, as coordinates in a box. `limits` chooses the box."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from dsajax.inference.problem.path_map import PathMap
from dsajax.models.slots import Entry, is_prior, prior_family
from dsajax.runtime.arrays import AnyArray, Array, Scalar
from dsajax.runtime.precision import tiny

# Parameters of other kinds are searched for on a log scale.
_SCALES = {
    "log_time": "plain",
    "real": "signed",
    "fraction": "logit",
    "moment": "linear",
    "path": "plain",
    "bend": "plain",
    "effect_per_unit": "log_per_unit",
}
# These set how far things scatter, and not where the curve lies.
SPREADS = ("drift.sd", "noise.dispersion")


def is_log_normal(entry: Entry) -> bool:
    return is_prior(entry.value) and prior_family(entry.value) == "LogNormal" and scale_of(entry.kind) == "log"


def other_priors(entries: Iterable[Entry]) -> dict[str, Any]:
    """A uniform prior is a pair of bounds, which a space holds already, as it does a log-normal one."""
    return {
        entry.name: entry.value
        for entry in entries
        if is_prior(entry.value) and prior_family(entry.value) != "Uniform" and not is_log_normal(entry)
    }


def scale_of(kind: str) -> str:
    return _SCALES.get(kind, "log")


def to_value(scale: str, x: Array, unit: Scalar, xp: Any = np) -> Array:
    if scale == "log":
        return xp.exp(x)
    if scale == "log_per_unit":
        return xp.exp(x / unit)
    if scale == "logit":
        return (1 + xp.tanh(x / 2)) / 2
    if scale in ("signed", "growth"):
        return xp.sinh(x) / (unit if scale == "growth" else 1)
    return x * unit if scale == "linear" else x


def to_coordinate(scale: str, value: AnyArray, unit: Scalar, xp: Any = np) -> AnyArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "log":
            return xp.log(value)
        if scale == "log_per_unit":
            return xp.log(value) * unit
        if scale == "logit":
            return xp.log(value) - xp.log1p(-value)
        if scale in ("signed", "growth"):
            return xp.arcsinh(value * (unit if scale == "growth" else 1))
        return xp.divide(value, unit) if scale == "linear" else value


class Space(eqx.Module):
    """Optimisers move freely in `u`, and a sine folds that into the box.

    Unlike a sigmoid, a sine reaches its limits at a finite distance, so an optimum on a limit is an
    ordinary minimum and converges as one.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    kinds: tuple[str, ...] = eqx.field(static=True)
    unit: Scalar  # of time
    units: Array  # (parameters,): that, or a covariate's
    limits: Array  # (2, parameters)
    binding: Array  # (2, parameters): the user's own bounds, as against the search's
    likely: Array  # (2, parameters): where the search starts
    density: Scalar  # 1 if priors count as densities over these coordinates, and else 0
    # (2, parameters): the mean and the precision of the log of each slot with a log-normal prior, and else zeros. As
    # arrays, the usual priors need no program of their own.
    log_normals: Array
    prior_shares: Array  # how much of each prior counts here: less than all, where several outbreaks share a slot
    path_map: PathMap | None = None  # without one, a drift's coordinates are its values at the knots
    bend_centre: Array | None = None  # by which a bootstrap moves the priors of flexible laws' bends

    @property
    def slot_count(self) -> int:
        """The slots come first, and then the knots of a drift."""
        return len(self.kinds) - self.kinds.count("path")

    def split(self, x: AnyArray) -> tuple[Any, Any]:
        return x[..., : self.slot_count], x[..., self.slot_count :]

    def with_path(self, x: Array, xp: Any = np) -> Array:
        """The point with a drift's own values in place of their coordinates."""
        if self.path_map is None:
            return x
        slots, z = self.split(x)
        return xp.concatenate([slots, self.path_map.path(slots, z, xp)], -1)

    def standardised(self, with_path: np.ndarray) -> np.ndarray:
        """The inverse of `with_path`."""
        if self.path_map is None:
            return with_path
        slots, path = self.split(with_path)
        return np.concatenate([slots, self.path_map.standardised(slots, path)], -1)

    @property
    def scales(self) -> tuple[str, ...]:
        return tuple(scale_of(kind) for kind in self.kinds)

    def fold(self, u: AnyArray, xp: Any = np) -> AnyArray:
        middle = self.limits.mean(0)
        half = (self.limits[1] - self.limits[0]) / 2
        return xp.add(middle, half * xp.sin(u / half))

    def unfold(self, x: Array, margin: float = 0.0) -> Array:
        """A `margin` keeps a start off the limits, where the sine has no slope."""
        middle = self.limits.mean(0)
        half = (self.limits[1] - self.limits[0]) / 2
        return half * np.arcsin(np.clip((x - middle) / half, margin - 1, 1 - margin))

    def values(self, x: Array, xp: Any = np) -> dict[str, Any]:
        return self.slot_values(x, xp) | self._path_values(x, xp)

    def _path_values(self, x: Array, xp: Any) -> dict[str, Any]:
        path = self.split(self.with_path(x, xp))[1] if "path" in self.kinds else x
        return {name: path[..., at] for at, name in enumerate(self.names[self.slot_count :])}

    def slot_values(self, x: Array, xp: Any = np) -> dict[str, Any]:
        pairs = enumerate(zip(self.names[: self.slot_count], self.scales, strict=False))
        return {name: to_value(scale, x[..., at], self.units[at], xp) for at, (name, scale) in pairs}

    def coordinates(self, values: Any) -> np.ndarray:
        each = zip(self.names, self.scales, self.units, strict=True)
        scaled = [to_coordinate(scale, np.asarray(values[name]), unit) for name, scale, unit in each]
        return self.standardised(np.stack(scaled, -1))

    def stencil(self, x: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """For central differences within the box: the point, those above it and those below it; and their distances."""
        shifts = np.minimum(shift, np.ptp(self.limits, axis=0) / 4)
        centre = np.clip(x, self.limits[0] + shifts, self.limits[1] - shifts)
        return centre + np.vstack([np.zeros(len(x)), np.diag(shifts), -np.diag(shifts)]), shifts

    def touching(self, x: np.ndarray) -> np.ndarray:
        """(..., 2, parameters): whether each point is on each limit."""
        return np.abs(x[..., None, :] - self.limits) < np.minimum(0.02, 2e-3 * np.ptp(self.limits, axis=0))


def derivative(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """(values, parameters), from the values at the points of a stencil."""
    above, below = np.split(values[1:], 2)
    return np.nan_to_num((above - below).T / (2 * shifts), posinf=0, neginf=0)


def log_prior(priors: dict[str, Any], space: Space, x: Array) -> Array:
    x = x if space.bend_centre is None else x - space.bend_centre
    values, slopes = jax.jvp(lambda x: space.slot_values(x, jnp), (x,), (jnp.ones_like(x),))
    mean, precision = space.log_normals
    constant = jnp.log(jnp.where(precision > 0, precision / (2 * np.pi), 1)) / 2
    is_log = np.array(space.scales) == "log"  # whose log slope is the coordinate itself
    logs = x / jnp.where(np.array(space.scales) == "log_per_unit", space.units, 1)
    total = (
        space.prior_shares
        * (constant - precision * (logs - mean) ** 2 / 2 + (space.density * is_log - (precision > 0)) * logs)
    ).sum()
    for at, name in enumerate(space.names[: space.slot_count]):
        if not is_log[at]:
            total += space.prior_shares[at] * space.density * jnp.log(slopes[name] + tiny())
        if name in priors:
            total += space.prior_shares[at] * priors[name].log_prob(values[name])
    return total


def are_spreads(names: tuple[str, ...]) -> np.ndarray:
    """They set a variance, and no mean."""
    return np.array([each in SPREADS or each.endswith(".dispersion") for each in names])
