"""The posterior of a joint model, in coordinates that make it about standard normal whatever the spreads.

A draw is the logs of the spreads, and then a whitened step from the maximum. The step is whitened by the arrow that
those spreads give, which removes the funnel between a spread and the values that it governs. Each outbreak's own
coordinates end with the noise of `calibration/stretch.py`.
"""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.inference.calibration.stretch import Stretch, stretch_for
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.space import log_prior
from dsajax.mle.joint.arrow import arrow_of
from dsajax.mle.joint.hierarchy import centres_prior
from dsajax.mle.joint.linear import Linear, log_spread_prior
from dsajax.mle.joint.member import Member
from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied
from dsajax.runtime.precision import copy_floats

_ONE_DEVIATION = np.array([0.16, 0.5, 0.84])


class _Outbreak(NamedTuple):
    problem: Problem
    stretch: Stretch
    to_stated: Array  # from its part of a point
    to_noise: Array

    def log_density(self, point: Array) -> Array:
        space = self.problem.space
        stated = applied(self.to_stated, point, jnp)
        noise = applied(self.to_noise, point, jnp)
        found = self.problem.evaluate(self.stretch.fitting(stated, noise, jnp))
        total = self.stretch.weight * found.log_likelihood + log_prior(self.problem.priors, space, stated)
        is_outside = (space.binding[0] & (stated < space.limits[0])) | (space.binding[1] & (stated > space.limits[1]))
        return jnp.where(is_outside.any(), -jnp.inf, total)


class JointTarget(eqx.Module):
    kinds: list[tuple[Array, _Outbreak]]  # outbreaks of one shape are stacked, and share their compiled code
    first: _Outbreak  # whose priors on the pooled slots are those of the centres
    to_centres: Array
    maximum: Array  # (outbreaks, coordinates)
    slopes: Array
    precisions: Array
    departures: Array
    log_spreads: Array  # the centre of their coordinates
    to_log_spreads: Array  # (pooled, estimated)
    is_noise: Array
    common: int = eqx.field(static=True)

    pivot: ClassVar[None] = None

    @property
    def size(self) -> int:
        outbreaks, coordinates = self.maximum.shape
        return self.to_log_spreads.shape[1] + self.common + outbreaks * (coordinates - self.common)

    def placed(self, draw: Array, xp: Any = np) -> tuple[Array, Array, Array]:
        """The point, the logs of its spreads, and the log of the map's Jacobian."""
        estimated = self.to_log_spreads.shape[1]
        of_spreads, common, own = xp.split(draw, [estimated, estimated + self.common], -1)
        log_spreads = self.log_spreads + applied(self.to_log_spreads, of_spreads, xp)
        residuals = applied(self.departures, self.maximum, xp)
        _, prior_gradient, precision = centres_prior(self.departures, residuals, xp.exp(log_spreads))
        arrow = arrow_of(self.precisions + precision, self.common, xp)
        mean_common, mean_own = arrow.whitened(self.slopes + prior_gradient)
        step = arrow.moved(mean_common + common, mean_own + own.reshape(mean_own.shape), xp)
        return self.maximum + step, log_spreads, arrow.log_volume(xp)

    def log_density(self, draw: Array) -> Array:
        with jax.numpy_rank_promotion("allow"):
            point, log_spreads, log_volume = self.placed(draw, jnp)
            residuals = applied(self.departures, point, jnp)
            total = log_volume + centres_prior(self.departures, residuals, jnp.exp(log_spreads))[0]
            total += (log_spread_prior(log_spreads, jnp) - len(point) * log_spreads).sum()
            total -= (self.is_noise * point**2).sum() / 2
        total += log_prior(self.first.problem.priors, self.first.problem.space, applied(self.to_centres, point[0], jnp))
        for places, stacked in self.kinds:
            total += lax.map(lambda each: each[0].log_density(each[1]), (stacked, point[places])).sum()
        return total


def _stretch(member: Member) -> Stretch:
    size = len(member.free_slots)
    if not member.is_calibrated:
        return Stretch(np.float64(1), np.zeros(size), np.eye(size), np.zeros((size, 0)), np.zeros((size, 0)))
    stretch = stretch_for(member.surface, member.sandwich)
    # It shrinks toward the outbreak's own peak, which the joint maximum is not. So it only widens here.
    return stretch._replace(unshrink=np.eye(size))


def joint_target(linear: Linear, members: list[Member]) -> JointTarget:
    hierarchy = linear.hierarchy
    stretches = [_stretch(member) for member in members]
    size = len(hierarchy.names)
    noises = max(each.noise.shape[1] for each in stretches)
    more = (0, noises)
    is_noise = np.arange(size + noises) >= size
    floor = np.pad(hierarchy.precisions([0 * each.information for each in linear.own])[0], more) + np.diag(is_noise)
    by_shape: dict[Any, list[tuple[int, _Outbreak]]] = {}
    slopes, precisions = [], []
    for at, (member, stretch, own) in enumerate(zip(members, stretches, linear.own, strict=True)):
        to_stated = np.pad(hierarchy.to_own[at], [(0, 0), more])
        to_noise = np.eye(size + noises)[size : size + stretch.noise.shape[1]]
        prior = member.sandwich.linear
        to_fitting = to_stated - stretch.noise @ to_noise
        likelihood = stretch.weight * (own.information - prior.slot_prior)
        precisions.append(to_fitting.T @ likelihood @ to_fitting + to_stated.T @ prior.slot_prior @ to_stated + floor)
        slopes.append(
            stretch.weight * (own.score - prior.slot_prior_slope) @ to_fitting + prior.slot_prior_slope @ to_stated
        )
        outbreak = copy_floats(_Outbreak(member.surface.problem, stretch, to_stated, to_noise))
        leaves, structure = jax.tree.flatten(outbreak)
        by_shape.setdefault((structure, *map(np.shape, leaves)), []).append((at, outbreak))

    first = next(iter(by_shape.values()))[0][1]
    space = first.problem.space
    is_pooled = np.isin(space.names, hierarchy.pooled).astype(float)
    first = first._replace(problem=replace(first.problem, space=replace(space, prior_shares=is_pooled)))
    departures = np.pad(hierarchy.departures, [(0, 0), more])
    lower, median, upper = np.log(linear.spread_quantiles(_ONE_DEVIATION))
    return JointTarget(
        kinds=[
            (
                np.array([at for at, _ in each]),
                jax.tree.map(lambda *leaves: np.stack(leaves), *(own for _, own in each)),
            )
            for each in by_shape.values()
        ],
        first=first,
        to_centres=first.to_stated - first.to_stated @ np.maximum(departures, 0).T @ departures,
        maximum=np.pad(linear.point, [(0, 0), more]),
        slopes=np.array(slopes),
        precisions=np.array(precisions),
        departures=departures,
        log_spreads=median,
        to_log_spreads=np.diag((upper - lower) / 2)[:, np.isnan(hierarchy.given_spreads)],
        is_noise=is_noise.astype(float),
        common=hierarchy.common,
    )
