"""The compiled program that draws a chunk of replicates and refits them.

A replicate is a new set of weights on the rows of one design, so all replicates share a program. A global
search for each would be too slow. Instead, the original fit's ridges and modes are solved once, each
replicate is scored at all of them, and it is refitted from those that suit it best.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from dsajax._arrays import Array, Coordinates, Whole
from dsajax._programs import program
from dsajax._runtime import on_cpu, to_numpy
from dsajax.inference.optimise.global_search import FULL_RUN, distinct
from dsajax.inference.optimise.lbfgs import Jobs, Minima, minimise
from dsajax.inference.optimise.local_runs import lanes
from dsajax.inference.optimise.surface import Surface
from dsajax.inference.problem.objective import CARRIED, Problem
from dsajax.likelihood.design import Design
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.score import score
from dsajax.simulation.replicates import Replicator

# On a CPU. Drawing waits for the slowest of a batch, and an outbreak may need many tries to take off.
DRAWN_TOGETHER = 8
# The known points are thinned to this many starts, by keeping them further and further apart.
_STARTS = 64
_FIRST_SPACING = 0.05
_SPACING_GROWTH = 1.4
# A start this far from another in some coordinate (a factor of about two) may lead to another mode.
_ELSEWHERE = 0.8
_TRIES_ON_A_WIDE_SURFACE = 3
# Far below the spread of the replicates' log-likelihoods, and all that percentiles need.
_TOLERANCE = 1e-3
# Of two runs that end about level, the one that converged is kept.
_CONVERGED_BONUS = 10 * _TOLERANCE
_START_MARGIN = 1e-3  # off the limits of the box, where the gradient vanishes


class Starts(NamedTuple):
    """Points along the original likelihood's ridges and modes."""

    x: Array
    basis: Array
    log_prior: Array
    predictions: Prediction  # batched, so that scoring a replicate at every point needs no solve
    tries: int  # from how many of them each replicate is refitted


class Refits(NamedTuple):
    """Each field has a leading axis of replicates."""

    rows: Array
    log_likelihood: Array
    converged: Array


class _Kept(NamedTuple):
    """What a refit keeps from its best point."""

    log_likelihood: Array
    carried: Array


@program
def _predicted(problem: Problem, points: Array) -> tuple[Array, Prediction]:
    found = lax.map(problem.evaluate, points)
    return found.log_prior + found.log_path, found.prediction


def starts_from(surface: Surface, problem: Problem) -> Starts:
    nearby = surface.nearby
    spacing = _FIRST_SPACING
    while len(kept := distinct(nearby, spacing, _STARTS + 1).x) > _STARTS:
        spacing *= _SPACING_GROWTH
    points = kept[np.resize(np.arange(len(kept)), _STARTS)]
    is_wide = np.ptp(points, axis=0).max() > 2 * _ELSEWHERE
    log_prior, predictions = to_numpy(_predicted(problem, points))
    return Starts(points, surface.basis, log_prior, predictions, _TRIES_ON_A_WIDE_SURFACE if is_wide else 1)


def _reweighted(design: Design, weights: dict[str, Array]) -> Design:
    return eqx.tree_at(lambda each: [each.streams[name].weights for name in weights], design, list(weights.values()))


def draw(replicator: Replicator, seed: Whole, indices: Array) -> tuple[dict[str, Array], Array]:
    """The weights of these replicates, and whether each is usable."""
    together = DRAWN_TOGETHER if on_cpu() else len(indices)
    drawn = lax.map(jax.vmap(lambda index: replicator.draw(seed, index)), indices.reshape(-1, together))
    return jax.tree.map(lambda leaf: leaf.reshape(len(indices), *leaf.shape[2:]), drawn)


def _best_starts(problem: Problem, starts: Starts, weights: dict[str, Array]) -> Array:
    """For one replicate: the start that fits it best, then the best that lies elsewhere, and so on."""
    design = _reweighted(problem.design, weights)
    log_likelihoods = jax.vmap(lambda prediction: score(design, prediction))(starts.predictions)
    merit = jnp.nan_to_num(log_likelihoods + starts.log_prior, nan=-jnp.inf)
    chosen = []
    for _ in range(starts.tries):
        best = starts.x[merit.argmax()]
        chosen.append(best)
        is_elsewhere = jnp.abs(starts.x - best[None]).max(1) > _ELSEWHERE
        merit = jnp.where(is_elsewhere, merit, -jnp.inf)
    return jax.vmap(lambda x: problem.space.unfold(x, _START_MARGIN, jnp))(jnp.stack(chosen))


def draw_and_refit(problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, indices: Array) -> Refits:
    weights, drawn = draw(replicator, seed, indices)
    space = problem.space
    count = len(indices)
    runs = starts.tries * count

    centres = replicator.path_centres
    drawn_centres = None if centres is None else jax.vmap(lambda index: centres.draw(seed, index))(indices)

    def recentred(replicate: Array) -> Problem:
        if drawn_centres is None or space.path_map is None:
            return problem
        return problem.with_path_map(space.path_map._replace(centre=drawn_centres[replicate]))

    def rows_of(own: tuple[Array, Minima]) -> Array:
        replicate, minimum = own
        return recentred(replicate).rows(space.fold(minimum.point, jnp), minimum.extra.carried)

    def loss(u: Coordinates, replicate: Array) -> tuple[Array, _Kept]:
        design = _reweighted(problem.design, {name: each[replicate] for name, each in weights.items()})
        found = recentred(replicate).with_design(design).evaluate(space.fold(u, jnp))
        return -found.log_likelihood - found.log_prior, _Kept(found.log_likelihood, found.carried)

    def objective(u: Coordinates, replicate: Array) -> tuple[Array, Coordinates, _Kept]:
        (value, kept), gradient = jax.value_and_grad(loss, has_aux=True)(u, replicate)
        return value, gradient, kept

    jobs = Jobs(
        start=lax.map(lambda own: _best_starts(problem, starts, own), weights).reshape(runs, -1),
        basis=jnp.broadcast_to(starts.basis, (runs, *starts.basis.shape)),
        budget=jnp.full(runs, FULL_RUN),
        arguments=jnp.repeat(jnp.arange(count), starts.tries),
    )
    found = minimise(objective, jobs, runs, _TOLERANCE, lanes(), _Kept(jnp.zeros(()), jnp.zeros(CARRIED)))

    losses = (found.value - _CONVERGED_BONUS * found.converged).reshape(count, -1)
    winners = starts.tries * jnp.arange(count) + losses.argmin(1)
    best = jax.tree.map(lambda leaf: leaf[winners], found)
    rows = lax.map(rows_of, (jnp.arange(count), best))
    usable = drawn & jnp.isfinite(best.value)
    return Refits(
        rows=jnp.where(usable[:, None], rows, jnp.nan),
        log_likelihood=jnp.where(usable, best.extra.log_likelihood, jnp.nan),
        converged=usable & best.converged,
    )


@program
def on_all_devices(problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, indices: Array) -> Refits:
    """`draw_and_refit`, with the replicates shared equally among JAX's devices."""
    if jax.local_device_count() == 1:
        return draw_and_refit(problem, replicator, starts, seed, indices)
    arrays, rest = eqx.partition((problem, replicator, starts, seed), eqx.is_array)
    split = PartitionSpec("replicates")

    def on_one(arrays: Any, indices: Array) -> Refits:
        problem, replicator, starts, seed = eqx.combine(arrays, rest)
        return draw_and_refit(problem, replicator, starts, seed, indices)

    return jax.shard_map(
        on_one,
        mesh=Mesh(np.array(jax.local_devices()), ("replicates",)),
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(arrays, indices)
