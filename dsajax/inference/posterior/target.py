"""The posterior as a density over unconstrained coordinates, one for each parameter."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.distributions.transforms import biject_to

from dsajax._arrays import Array
from dsajax._programs import program
from dsajax._runtime import in_chunks
from dsajax.inference.optimise.local_runs import Points, measure
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.space import to_coordinate
from dsajax.models.law import Law, bulk
from dsajax.models.sir import SIR
from dsajax.models.slots import support

_BATCH = 256
_PROBE = 0.05


class Target(eqx.Module):
    problem: Problem
    priors: tuple[Any, ...]
    pivot: int | None = eqx.field(static=True)  # the parameter of the contact law that sets the growth rate

    @property
    def _is_plain(self) -> bool:
        """Whether these are the search's coordinates too, which spares compiling the map between them."""
        pairs = zip(self.priors, self.problem.space.scales, strict=False)  # a drift's knots come last, and have none
        return all(scale == "log" and support(prior) == (0, np.inf) for prior, scale in pairs)

    def x(self, point: Array) -> Array:
        """The coordinates of the search."""
        space = self.problem.space
        pairs = enumerate(zip(self.priors, space.scales, strict=False))
        slots = [
            to_coordinate(scale, biject_to(prior.support)(point[..., at]), space.unit, jnp)
            for at, (prior, scale) in pairs
        ]
        return jnp.concatenate([jnp.stack(slots, -1), space.split(point)[1]], -1)

    def point(self, x: np.ndarray) -> np.ndarray:
        """From the coordinates of the search, which may lie on a bound."""
        space = self.problem.space
        if self._is_plain:
            return x
        inset = space.limits + 1e-3 * np.ptp(space.limits, axis=0) * [[1], [-1]]
        inside = np.clip(x, *np.where(space.binding, inset, [[-np.inf], [np.inf]]))
        pairs = zip(self.priors, space.slot_values(inside).values(), strict=True)
        slots = np.stack([np.asarray(biject_to(prior.support).inv(value)) for prior, value in pairs], -1)
        return np.concatenate([slots, space.split(x)[1]], -1)

    def log_density(self, point: Array) -> Array:
        total = self.problem.evaluate(self.x(point)).log_likelihood
        for at, prior in enumerate(self.priors):
            transform = biject_to(prior.support)
            value = transform(point[at])
            total += prior.log_prob(value) + transform.log_abs_det_jacobian(point[at], value)
        return total

    def aim(self, point: Array, growth: Array) -> Array:
        """How far to move the pivot to get this growth rate: a secant step on the Euler-Lotka equation."""
        model = self.problem.model(self.x(point))
        nudged = self.problem.model(self.x(point + _PROBE * (np.arange(len(point)) == self.pivot)))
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

    def measure(self, points: Array) -> Points:
        """The likelihood and the rows at each point, in a box wide enough to hold them all."""
        x = np.asarray(points if self._is_plain else self.x(points))
        limits = np.stack([x.min(0) - 1, x.max(0) + 1])
        return measure(eqx.tree_at(lambda each: each.space.limits, self.problem, limits), x)

    def growth(self, points: Array) -> np.ndarray:
        return self.problem.row_values(self.measure(points).rows)[:, self.problem.row_names.index("growth_rate")]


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


def pivot_for(problem: Problem, root: np.ndarray) -> int | None:
    """None where the posterior is too small to curve, or no one parameter scales the contacts."""
    space = problem.space
    if len(root) < 2 or not problem.design.per_case or np.linalg.norm(root, 2) < 0.15:
        return None
    pairs = enumerate(zip(space.names, space.kinds, strict=True))
    return next(
        (at for at, (name, kind) in pairs if name.startswith("contact.") and kind in ("time", "rate", "log_time")), None
    )
