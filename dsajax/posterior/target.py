"""The posterior as a density over unconstrained coordinates, one for each parameter.

A calibrated posterior has one more for each slot: the noise of `calibration/stretch.py`. The priors then apply
to the *stated* parameters, and the likelihood to the *fitting* point behind them.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.inference.calibration.stretch import Stretch
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.space import to_coordinate
from dsajax.inference.search.local_runs import Points, measure
from dsajax.models.law import Law, bulk
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import slots, support
from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied
from dsajax.runtime.precision import copy_floats
from dsajax.runtime.programs import program
from dsajax.runtime.threads import in_chunks

_BATCH = 256
_PROBE = 0.05
# The noise has coordinates this small, so that the transport does not take it for a ridge that may curve.
NOISE_UNIT = 1e-3


def _onto_support(prior: Any) -> Any:
    from numpyro.distributions.transforms import biject_to

    return biject_to(prior.support)


class Target(eqx.Module):
    problem: Problem
    for_chains: Problem  # the same, perhaps on a coarser grid
    priors: tuple[Any, ...]
    pivot: int | None = eqx.field(static=True)  # the parameter of the contact law that sets the growth rate
    is_logarithm: tuple[bool, ...] = eqx.field(static=True)  # which slots have the search's coordinate here too
    stretch: Stretch | None

    def _shear(self, z: Array, xp: Any) -> Array:
        """Taken out of the coordinates, so that a change in the noise alone leaves the fit to the data as it is."""
        assert self.stretch is not None
        knots = len(self.problem.space.names) - len(self.priors)
        return applied(self.stretch.noise, z, xp) * np.append(self.is_logarithm, np.ones(knots))

    def _split(self, point: Array, xp: Any) -> tuple[Array, Array]:
        """The stated parameters, unconstrained; and the noise."""
        size = len(self.problem.space.names)
        z = point[..., size:] / NOISE_UNIT
        return point[..., :size] + (0 if self.stretch is None else self._shear(z, xp)), z

    def stated(self, point: Array, xp: Any = np) -> Array:
        """The parameters, in the coordinates of the search."""
        space = self.problem.space
        free, _ = self._split(point, xp)
        if all(self.is_logarithm):  # which spares compiling the map
            return free
        pairs = enumerate(zip(self.priors, space.scales, strict=False))
        slots = [
            to_coordinate(scale, _onto_support(prior)(free[..., at]), space.units[at], jnp)
            for at, (prior, scale) in pairs
        ]
        return xp.concatenate([xp.stack(slots, -1), space.split(free)[1]], -1)

    def fitting(self, point: Array, xp: Any = np) -> Array:
        """Where the likelihood is evaluated."""
        stated = self.stated(point, xp)
        return stated if self.stretch is None else self.stretch.fitting(stated, self._split(point, xp)[1], xp)

    def for_curves(self, point: np.ndarray) -> np.ndarray:
        """The parameters of this very outbreak, whose timing is known."""
        assert self.stretch is not None
        return np.asarray(self.fitting(point) + applied(self.stretch.curve_noise, self._split(point, np)[1], np))

    def unconstrained(self, x: np.ndarray) -> np.ndarray:
        """From the coordinates of the search, which may lie on a bound."""
        space = self.problem.space
        if all(self.is_logarithm):
            return x
        inset = space.limits + 1e-3 * np.ptp(space.limits, axis=0) * [[1], [-1]]
        inside = np.clip(x, *np.where(space.binding, inset, [[-np.inf], [np.inf]]))
        pairs = zip(self.priors, space.slot_values(inside).values(), strict=True)
        slots = np.stack([np.asarray(_onto_support(prior).inv(value)) for prior, value in pairs], -1)
        return np.concatenate([slots, space.split(x)[1]], -1)

    def point(self, x_and_noise: np.ndarray) -> np.ndarray:
        x, z = np.split(x_and_noise, [len(self.problem.space.names)], -1)
        return self.sheared(np.concatenate([self.unconstrained(x), z], -1))

    def sheared(self, free_and_noise: np.ndarray) -> np.ndarray:
        """The inverse of `_split`."""
        if self.stretch is None:
            return free_and_noise
        free, z = np.split(free_and_noise, [len(self.problem.space.names)], -1)
        return np.concatenate([free - self._shear(z, np), z * NOISE_UNIT], -1)

    def log_density(self, point: Array) -> Array:
        found = self.for_chains.evaluate(self.fitting(point, jnp))
        free, z = self._split(point, jnp)
        total = found.log_likelihood
        if self.stretch is not None:
            total = self.stretch.weight * (total - found.log_path) + found.log_path - (z**2).sum() / 2
        for at, prior in enumerate(self.priors):
            transform = _onto_support(prior)
            value = transform(free[at])
            total += prior.log_prob(value) + transform.log_abs_det_jacobian(free[at], value)
        return total

    def aim(self, point: Array, growth: Array) -> Array:
        """How far to move the pivot to get this growth rate: a secant step on the Euler-Lotka equation."""
        model = self.problem.model(self.fitting(point, jnp))
        nudged = self.problem.model(self.fitting(point + _PROBE * (np.arange(len(point)) == self.pivot), jnp))
        ages, log_weights = _nodes(model.infectious)
        lasting = log_weights + model.infectious.log_survival(ages) - growth * ages
        assert isinstance(model, SIR) and isinstance(nudged, SIR)
        here, there = (jax.nn.logsumexp(lasting + each.contact.log_hazard(ages)) for each in (model, nudged))
        slope = (there - here) / _PROBE
        if model.latent is not None:
            ages, log_weights = _nodes(model.latent)
            here += jax.nn.logsumexp(log_weights + model.latent.log_density(ages) - growth * ages)
        return jnp.tanh(-here * slope / (slope**2 + 1e-3))

    def aim_all(self, points: Array, growth: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        rates = growth.ravel()
        moves = in_chunks(lambda chosen: _aimed(self, flat[chosen], rates[chosen]), len(flat), _BATCH)
        return moves.reshape(growth.shape)

    def measure(self, x: Array) -> Points:
        return measure_anywhere(self.problem, x)

    def growth(self, points: Array) -> np.ndarray:
        return self.problem.row_values(self.measure(self.fitting(points)).rows)[
            :, self.problem.row_names.index("growth_rate")
        ]


def measure_anywhere(problem: Problem, x: Array) -> Points:
    """The likelihood and the rows at points of the search, in a box wide enough to hold them all."""
    limits = np.stack([x.min(0) - 1, x.max(0) + 1])
    return measure(eqx.tree_at(lambda each: each.space.limits, problem, limits), np.asarray(x))


def _nodes(law: Law) -> tuple[Array, Array]:
    """A short trapezoid rule over all ages. It need not be accurate, but it must be smooth in the parameters."""
    centre, spread = bulk(law)
    position = np.linspace(-3.2, 1.8, 26)
    spread = jnp.sqrt(spread**2 + 0.1)
    log_ages = centre + spread * np.sinh(position)
    return jnp.exp(log_ages), log_ages + jnp.log(spread) + np.log(0.2 * np.cosh(position))


@program
def _aimed(target: Target, points: Array, growth: Array) -> Array:
    return lax.map(lambda each: target.aim(*each), (points, growth))


def target_for(
    problem: Problem, for_chains: Problem, model: Model, root: np.ndarray, stretch: Stretch | None
) -> Target:
    """`root` is that of the covariance at the main mode."""
    priors = tuple(entry.value for entry in slots(model) if entry.name in problem.space.names)
    pairs = zip(priors, problem.space.scales, strict=False)  # a drift's knots come last, and have none
    is_logarithm = tuple(scale == "log" and support(prior) == (0, np.inf) for prior, scale in pairs)
    return Target(problem, for_chains, copy_floats(priors), _pivot(problem, root), is_logarithm, stretch)


def _pivot(problem: Problem, root: np.ndarray) -> int | None:
    """None where the posterior is too small to curve, or no one parameter scales the contacts."""
    space = problem.space
    if len(root) < 2 or not problem.design.per_case or np.linalg.norm(root, 2) < 0.15:
        return None
    if problem.template.network is not None:
        return None
    pairs = enumerate(zip(space.names, space.kinds, strict=True))
    return next(
        (at for at, (name, kind) in pairs if name.startswith("contact.") and kind in ("time", "rate", "log_time")), None
    )
