"""NUTS with short trees, and a jump across the whole posterior after each. It serves a few parameters.

Both moves are exact however well the mixture fits. A jump is a multiple-try Metropolis step (Liu 2001) among draws
from the mixture. These do not depend on the chain, so they are weighed beforehand in large batches. A tree takes its
coordinates from one component, which is drawn by its part in the density at the chain's point. The tree then
follows the joint law of the point and that component.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from dsajax.common.progress import Update, silent
from dsajax.posterior.chains import (
    ADAPTING_SHARE,
    Chains,
    Place,
    Stage,
    Trace,
    Transition,
    Walker,
    iterated,
    kernel,
    transition,
    unmeasured,
)
from dsajax.posterior.flattened import Flattened
from dsajax.posterior.importance import MOST_COMPONENTS, Proposal
from dsajax.posterior.mixture import Mixture, mixture_of
from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied

_DEPTH = 2
_FIRST_STEP = 0.2
_EFFECTIVE_TRIES = 4  # in each jump
_ITERATIONS_AT_ONCE = 4096
_WARM_UP_JUMPS = 100
_CAUTION = 2  # the step is divided by this, since it need not carry the chain far and must not diverge


class _Luck(NamedTuple):
    """For one iteration, or with leading axes for many."""

    point: Array  # the try that was picked
    log_density: Array  # there
    log_weight: Array  # of all the tries
    log_rest: Array  # the weight of the others
    log_uniform: Array  # decides the jump
    uniform: Array  # picks the component


def _luck(target: Flattened, proposal: Proposal, count: int, random: np.random.Generator) -> _Luck:
    tries = math.ceil(_EFFECTIVE_TRIES / proposal.efficiency)
    free = proposal.mixture.draw(count * tries, random)
    points, heights = target.tried(free, random)
    log_densities = heights - (points[:, target.size :] ** 2).sum(1) / 2
    log_weights = (heights - proposal.mixture.log_density(free)).reshape(count, tries)
    picked = (log_weights + random.gumbel(size=log_weights.shape)).argmax(1)
    rows = np.arange(count) * tries + picked
    others = np.where(np.arange(tries) == picked[:, None], -np.inf, log_weights)
    log_weight, log_rest = scipy.special.logsumexp([log_weights, others], axis=2)
    log_uniform = -random.exponential(size=count)
    return _Luck(points[rows], log_densities[rows], log_weight, log_rest, log_uniform, random.random(count))


def _luck_for(target: Flattened, proposal: Proposal, chains: int, length: int, random: np.random.Generator) -> _Luck:
    count = chains * length
    sizes = np.diff([*range(0, count, _ITERATIONS_AT_ONCE), count])
    parts = [_luck(target, proposal, size, random) for size in sizes]
    joined = _Luck(*map(np.concatenate, zip(*parts, strict=True)))
    return _Luck(*(each.reshape(chains, length, *each.shape[1:]) for each in joined))


@kernel
def _advanced(shared: tuple[Flattened, Mixture], walker: Walker, stage: Stage, luck: _Luck) -> tuple[Walker, Trace]:
    target, mixture = shared

    size = target.size

    def point_at(component: Array, z: Array) -> Array:
        free = mixture.centres[component] + applied(mixture.roots[component], z[:size])
        return jnp.append(free, z[size:])

    def move(at: Array, walker: Walker, start: Place) -> Transition:
        own = jax.tree.map(lambda each: each[at], luck)
        chances = jax.nn.softmax(mixture.log_parts(start.z[:size], jnp))
        component = (chances.cumsum()[:-1] < own.uniform).sum()

        def potential(z: Array) -> Array:
            point = point_at(component, z)
            return -target.log_density(point) - jax.nn.log_softmax(mixture.log_parts(point[:size], jnp))[component]

        z = jnp.append(mixture.whitened(start.z[:size], jnp)[component], start.z[size:])
        moved = transition(potential, unmeasured(z), walker, _DEPTH)
        point = point_at(component, moved.place.z)
        log_parts = mixture.log_parts(point[:size], jnp)
        log_density = -moved.place.potential - jax.nn.log_softmax(log_parts)[component]
        log_weight = log_density - jax.nn.logsumexp(log_parts) + (point[size:] ** 2).sum() / 2
        jumps = own.log_uniform < own.log_weight - jnp.logaddexp(own.log_rest, log_weight)
        end = unmeasured(jnp.where(jumps, own.point, point))
        return moved._replace(place=end._replace(potential=-jnp.where(jumps, own.log_density, log_density)))

    return iterated(move, walker, stage)


def compile_ahead(target: Flattened, count: int) -> None:
    """The program depends on shapes alone, so it can be compiled while a better mixture is sought."""
    mixture = mixture_of(np.ones(1), np.zeros((1, target.size)), np.eye(target.size)[None])
    points = np.zeros((count, len(target.centre)))
    zeros = np.zeros((count, 1))
    luck = _Luck(points[:, None], zeros, zeros, zeros, zeros, zeros)
    chains = Chains(0, _FIRST_STEP, silent)
    chains.advance(_advanced, (target, mixture.padded(MOST_COMPONENTS)), points, Stage(1, 0, 0.0), luck)


def run_chains(
    target: Flattened, proposal: Proposal, count: int, warmup: int, draws: int, accept: float, seed: int, update: Update
) -> tuple[np.ndarray, Trace]:
    """Points (chains, draws, parameters) and their statistics."""
    random = np.random.default_rng([seed, 5])
    chains = Chains(seed, _FIRST_STEP, update)
    shared = target, proposal.mixture.padded(MOST_COMPONENTS)
    update(description="Warming up")
    # The warm-up only tunes the step, so it may take the same tries many times.
    few = _luck_for(target, proposal, count, _WARM_UP_JUMPS, random)
    order = random.integers(_WARM_UP_JUMPS, size=warmup)
    borrowed = _Luck(*(each[:, order] for each in few))
    starts = few.point[np.arange(count), few.log_density.argmax(1)]
    trace = chains.advance(_advanced, shared, starts, Stage(warmup, round(ADAPTING_SHARE * warmup), accept), borrowed)
    chains.step_size /= _CAUTION
    update(description="Sampling")
    luck = _luck_for(target, proposal, count, draws, random)
    trace = chains.advance(_advanced, shared, trace.z[:, -1], Stage(draws, 0, accept), luck)
    points, _ = target.evaluated(trace.z.reshape(count * draws, -1))
    return points.reshape(trace.z.shape), trace
