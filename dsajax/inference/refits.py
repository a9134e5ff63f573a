"""The bootstrap's compiled programs: draw a chunk of replicates, and refit them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from dsajax._programs import program
from dsajax._runtime import Array, to_numpy
from dsajax.inference.landscape import Landscape
from dsajax.inference.lbfgs import Jobs, minimise
from dsajax.inference.optimiser import lanes
from dsajax.inference.optimum import NEARBY
from dsajax.inference.problem import Problem
from dsajax.inference.search import FULL_RUN, distinct
from dsajax.likelihood.design import Design
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.score import score
from dsajax.simulation.replicates import Replicator

_STARTS = 64
_DRAWN_TOGETHER = 8
_TOLERANCE = 1e-3
_ELSEWHERE = 0.8
_TRIES = 3


class Starts(NamedTuple):
    """Points along the original likelihood's ridges and modes."""

    x: Array
    basis: Array
    log_prior: Array
    predictions: Prediction  # batched, so that scoring a replicate at every point needs no solve
    tries: int


class Refits(NamedTuple):
    """Each field has a leading axis of replicates."""

    rows: Array
    log_likelihood: Array
    converged: Array


@program
def _predicted(problem: Problem, points: Array) -> tuple[Array, Prediction]:
    found = lax.map(problem.evaluate, points)
    return found.log_prior, found.prediction


def starts_from(land: Landscape, problem: Problem) -> Starts:
    known, apart = land.known.take(land.known.objective > land.top - NEARBY), 0.05
    while len(kept := distinct(known, apart, _STARTS + 1).x) > _STARTS:
        apart *= 1.4
    points = kept[np.resize(np.arange(len(kept)), _STARTS)]
    tries = _TRIES if np.ptp(points, axis=0).max() > 2 * _ELSEWHERE else 1
    return Starts(points, land.basis, *to_numpy(_predicted(problem, points)), tries)


def _reweighted(design: Design, weights: dict[str, Array]) -> Design:
    return eqx.tree_at(lambda each: [each.streams[name].weights for name in weights], design, list(weights.values()))


def draw(replicator: Replicator, seed: Array, indices: Array) -> tuple[dict[str, Array], Array]:
    together = _DRAWN_TOGETHER if jax.default_backend() == "cpu" else len(indices)
    drawn = lax.map(jax.vmap(lambda index: replicator.draw(seed, index)), indices.reshape(-1, together))
    return jax.tree.map(lambda leaf: leaf.reshape(len(indices), *leaf.shape[2:]), drawn)


def draw_and_refit(problem: Problem, replicator: Replicator, starts: Starts, seed: Array, indices: Array) -> Refits:
    """Each replicate is refitted from the start that suits it best, and on a wide surface from others too."""
    weights, usable = draw(replicator, seed, indices)
    space, count = problem.space, len(indices)
    total = starts.tries * count

    def chosen_starts(weights: dict[str, Array]) -> Array:
        design = _reweighted(problem.design, weights)
        merit = jnp.nan_to_num(
            jax.vmap(lambda each: score(design, each))(starts.predictions) + starts.log_prior, nan=-jnp.inf
        )
        chosen = []
        for _ in range(starts.tries):
            chosen.append(starts.x[merit.argmax()])
            merit = jnp.where(jnp.abs(starts.x - chosen[-1][None]).max(1) > _ELSEWHERE, merit, -jnp.inf)
        return jax.vmap(lambda x: space.unfold(x, 1e-3, jnp))(jnp.stack(chosen))

    def loss(u: Array, replicate: Array) -> tuple[Array, tuple[Array, Array]]:
        own = _reweighted(problem.design, {name: each[replicate] for name, each in weights.items()})
        found = problem.with_design(own).evaluate(space.fold(u, jnp))
        return -found.log_likelihood - found.log_prior, (found.log_likelihood, found.carried)

    def objective(u: Array, replicate: Array) -> tuple[Array, Array, Any]:
        (value, kept), gradient = jax.value_and_grad(loss, has_aux=True)(u, replicate)
        return value, gradient, kept

    jobs = Jobs(
        lax.map(chosen_starts, weights).reshape(total, -1),
        jnp.broadcast_to(starts.basis, (total, *starts.basis.shape)),
        jnp.full(total, FULL_RUN),
        jnp.repeat(jnp.arange(count), starts.tries),
    )
    found = minimise(objective, jobs, total, _TOLERANCE, lanes(), (jnp.zeros(()), jnp.zeros(3)))
    values = found.value - 10 * _TOLERANCE * found.converged
    best = jax.tree.map(
        lambda leaf: leaf[starts.tries * jnp.arange(count) + values.reshape(count, -1).argmin(1)], found
    )
    rows = lax.map(lambda each: problem.rows(space.fold(each[0], jnp), each[1]), (best.point, best.extra[1]))
    usable &= jnp.isfinite(best.value)
    return Refits(
        jnp.where(usable[:, None], rows, jnp.nan), jnp.where(usable, best.extra[0], jnp.nan), usable & best.converged
    )


@program
def on_all_devices(problem: Problem, replicator: Replicator, starts: Starts, seed: Array, indices: Array) -> Refits:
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


def chunk_multiple() -> int:
    return _DRAWN_TOGETHER * jax.local_device_count()
