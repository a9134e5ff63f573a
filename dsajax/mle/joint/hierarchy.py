"""Where each outbreak's slots lie among the coordinates of a joint fit.

The common coordinates are the shared slots and then the centres. An outbreak's own are its pooled slots and then the
free ones. A pooled slot is normal around its centre, on the scale of the search.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.inference.problem.objective import DERIVED, Problem
from dsajax.inference.problem.space import Space, to_value
from dsajax.mle.joint.outbreaks import varying_slots
from dsajax.models.sir import Model
from dsajax.runtime.arrays import Array

# On a log scale, a prior with an sd of 10. It keeps a step finite where the likelihood is flat.
LEAST_PRECISION = 0.01
_ON_A_LIMIT = 1e-3
_AT_THE_START = ("R0", "growth_rate", "generation_time")
_SETTING_THOSE = ("contact.", "infectious.", "latent.", "generation.", "network.", "R0")


class Hierarchy(NamedTuple):
    outbreaks: tuple[str, ...]
    shared: tuple[str, ...]
    pooled: tuple[str, ...]
    apart: tuple[str, ...]  # varying, but not pooled. Some outbreaks may have a number there
    given_spreads: np.ndarray  # (pooled,): NaN where it is estimated
    to_own: list[np.ndarray]  # for each outbreak, from a point to the coordinates of its own problem
    limits: np.ndarray  # (2, outbreaks, coordinates)
    scales: dict[str, str]
    units: dict[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.shared, *self.pooled, *self.pooled, *self.apart)

    @property
    def common(self) -> int:
        return len(self.shared) + len(self.pooled)

    @property
    def departures(self) -> np.ndarray:
        """(pooled, coordinates): takes a point to each value's distance from its centre."""
        each = np.eye(len(self.names))
        return each[self.common : self.common + len(self.pooled)] - each[len(self.shared) : self.common]

    def on_limits(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(points - self.limits[0], self.limits[1] - points) < _ON_A_LIMIT)

    def own_points(self, points: np.ndarray) -> list[np.ndarray]:
        return [points[..., at, :] @ each.T for at, each in enumerate(self.to_own)]

    def slopes(self, own: Sequence[np.ndarray]) -> np.ndarray:
        """By the joint coordinates, from those by each outbreak's."""
        return np.stack([each @ to_own for each, to_own in zip(own, self.to_own, strict=True)], -2)

    def precisions(self, own: Sequence[np.ndarray]) -> np.ndarray:
        """Likewise. A coordinate that an outbreak lacks gets a stand-in."""
        found = np.stack([to_own.T @ each @ to_own for each, to_own in zip(own, self.to_own, strict=True)], -3)
        floor = np.where(np.arange(len(self.names)) < self.common, 1 / len(self.outbreaks), 1) * LEAST_PRECISION
        return found + np.diag(floor)

    def joined(self, own: Sequence[np.ndarray]) -> np.ndarray:
        """A point from each outbreak's. The common coordinates are their medians."""
        points = np.stack([each @ np.linalg.pinv(to_own).T for each, to_own in zip(own, self.to_own, strict=True)], -2)
        points[..., len(self.shared) : self.common] = points[..., self.common : self.common + len(self.pooled)]
        points[..., : self.common] = np.median(points[..., : self.common], -2, keepdims=True)
        return np.clip(points, *self.limits)

    def prior_shares(self, space: Space) -> np.ndarray:
        """A shared slot's prior counts once in all, and a pooled slot has the common distribution for its prior."""
        of_slots = dict.fromkeys(self.shared, 1 / len(self.outbreaks)) | dict.fromkeys(self.pooled, 0.0)
        return np.array([of_slots.get(name, 1.0) for name in space.names])

    def table(
        self, points: np.ndarray, spreads: np.ndarray, own: Sequence[pd.DataFrame], centred: pd.DataFrame
    ) -> pd.DataFrame:
        """The summary's rows. `own` has each outbreak's, and `centred` the derived rows at the centres."""
        values = {
            name: to_value(self.scales[name], points[:, 0, at], self.units[name])
            for at, name in enumerate(self.names[: self.common])
        }
        columns: dict[str, Any] = {name: values[name] for name in self.shared}
        for name, spread in zip(self.pooled, spreads.T, strict=True):
            columns |= {name: values[name], f"{name}.spread": spread}
        varying = [*self.pooled, *self.apart]
        if not any(name.startswith(_SETTING_THOSE) for name in self.apart):
            columns |= {name: centred[name] for name in _AT_THE_START if name not in columns}
        if any(name.startswith(_SETTING_THOSE) for name in varying):
            varying.append("R0")
        for name in dict.fromkeys(varying):
            columns |= {
                f"{name}[{each}]": rows[name] for each, rows in zip(self.outbreaks, own, strict=True) if name in rows
            }
        return pd.DataFrame(columns)

    def at_centres(
        self, problems: Sequence[Problem], points: np.ndarray, rows: Sequence[np.ndarray], slopes: Sequence[np.ndarray]
    ) -> pd.DataFrame:
        """The derived rows of a typical outbreak: each one's, moved along its `slopes` to the centres, and averaged."""
        centred = points.copy()
        centred[..., self.common : self.common + len(self.pooled)] = points[..., len(self.shared) : self.common]
        found: dict[str, list[np.ndarray]] = {name: [] for name in _AT_THE_START}
        for problem, own, slope, step in zip(problems, rows, slopes, self.own_points(centred - points), strict=True):
            moved = problem.table(own + step @ slope.T)
            for name, values in found.items():
                values.append(moved[name].to_numpy())
        is_log = {name: DERIVED[name] == "log" for name in found}
        return pd.DataFrame(
            {name: np.exp(np.log(each).mean(0)) if is_log[name] else np.mean(each, 0) for name, each in found.items()}
        )


def centres_prior(departures: Array, residuals: Array, spreads: Array) -> tuple[Array, Array, Array]:
    """The common distribution's log density but for its constant, its slopes, and its precision for each outbreak.

    `residuals` are (..., outbreaks, pooled), and `spreads` (..., pooled).
    """
    precision = spreads[..., None, :] ** -2.0
    slopes = -((residuals * precision)[..., None] * departures).sum(-2)
    outer = departures[:, :, None] * departures[:, None]
    return -(residuals**2 * precision).sum((-2, -1)) / 2, slopes, (precision[..., None, None] * outer).sum(-3)


def hierarchy_of(specification: Model, spaces: dict[str, Space]) -> Hierarchy:
    varying = varying_slots(specification)
    scales = {name: scale for space in spaces.values() for name, scale in zip(space.names, space.scales, strict=True)}
    shared = tuple(name for name in scales if name not in varying)
    pooled = tuple(name for name, each in varying.items() if each.pooled)
    apart = tuple(name for name, each in varying.items() if not each.pooled)
    columns = {name: at for at, name in enumerate((*shared, *pooled, *pooled, *apart))}
    size = len(shared) + 2 * len(pooled) + len(apart)
    units = {
        name: float(unit)
        for each in reversed(spaces.values())
        for name, unit in zip(each.names, each.units, strict=True)
    }
    to_own = []
    limits = np.tile([[[-np.inf]], [[np.inf]]], (1, len(spaces), size))
    for at, space in enumerate(spaces.values()):
        # A moment is searched for in each data set's own unit of time.
        joint_units = np.array([units[name] for name in space.names])
        stretch = np.where(np.array(space.scales) == "linear", joint_units / space.units, 1)
        own = [columns[name] for name in space.names]
        to_own.append(stretch[:, None] * np.eye(size)[own])
        limits[:, at, own] = space.limits / stretch
    limits[0, :, : len(shared)] = limits[0, :, : len(shared)].max(0)
    limits[1, :, : len(shared)] = limits[1, :, : len(shared)].min(0)
    for name in np.array(shared)[(limits[0] >= limits[1])[0, : len(shared)]]:
        raise InputError(
            f"The data sets are on such different scales that they cannot share {name}. Check their units."
        )
    spreads = np.array([varying[name].spread or np.nan for name in pooled])
    return Hierarchy(tuple(spaces), shared, pooled, apart, spreads, to_own, limits, scales, units)
