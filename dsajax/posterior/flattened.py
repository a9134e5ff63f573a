"""A posterior in coordinates where its thin, curved sheet lies flat, so that a mixture can follow it.

The data fix the growth rate sharply. So the pivot is measured from the value that gives the main mode's growth rate,
whatever the other parameters are. That is a shear, which leaves densities as they are. The noise comes last, and is
standard normal under its prior.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from dsajax.posterior.target import NOISE_UNIT, Target
from dsajax.runtime.arrays import Array
from dsajax.runtime.devices import mapped
from dsajax.runtime.programs import program
from dsajax.runtime.threads import in_chunks

_CHUNK = 512
_LANES = 32


class Flattened(eqx.Module):
    target: Target
    centre: Array  # the main mode, as a point of the target
    slopes: Array  # of a linear guess at the pivot; its own is zero
    growth: Array

    @property
    def size(self) -> int:
        """The number of coordinates before the noise."""
        return len(self.target.problem.space.names)

    @property
    def units(self) -> np.ndarray:
        return np.where(np.arange(len(self.centre)) < self.size, 1, NOISE_UNIT)

    def point(self, flat: Array) -> Array:
        point = flat * self.units
        if self.target.pivot is None:
            return point
        is_pivot = np.arange(len(point)) == self.target.pivot
        guess = self.centre[self.target.pivot] + (self.slopes * (point - self.centre)).sum()
        return point + is_pivot * (guess + self.target.aim(jnp.where(is_pivot, guess, point), self.growth))

    def log_density(self, flat: Array) -> Array:
        return self.target.log_density(self.point(flat))

    def evaluated(self, flat: Array) -> tuple[np.ndarray, np.ndarray]:
        """The target's points, and the log densities there."""
        points, found = in_chunks(lambda chosen: _evaluated(self, flat[chosen]), len(flat), _CHUNK)
        return np.asarray(points), np.where(np.isfinite(found), found, -np.inf)

    def flat(self, points: np.ndarray) -> np.ndarray:
        sheared, _ = self.evaluated(points / self.units)
        return np.asarray((2 * points - sheared) / self.units)

    def tried(self, parameters: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """These with noise from its prior, and their log densities over that prior's."""
        noise = random.standard_normal((len(parameters), len(self.centre) - self.size))
        flat = np.hstack([parameters, noise])
        return flat, self.evaluated(flat)[1] + (noise**2).sum(1) / 2


@program
def _evaluated(flattened: Flattened, flat: Array) -> tuple[Array, Array]:
    def one(own: Array) -> tuple[Array, Array]:
        point = flattened.point(own)
        return point, flattened.target.log_density(point)

    return mapped(one, flat, _LANES)


def flattened_at(target: Target, centre: np.ndarray, axes: np.ndarray) -> Flattened:
    """`axes` are a root of the covariance at the main mode."""
    slopes = np.zeros(len(centre))
    if target.pivot is not None:
        others = np.setdiff1d(np.arange(len(target.problem.space.names)), target.pivot)
        slopes[others] = np.linalg.lstsq(axes[others].T, axes[target.pivot], rcond=None)[0]
    return Flattened(target, centre, slopes, np.array(target.growth(centre[None])[0]))
