"""Many L-BFGS minimisations in one compiled loop.

Every pass makes exactly one evaluation in each lane, whether that lane is searching along a line or
stepping, and a lane that finishes takes the next job. So no lane waits for another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from dsajax._runtime import Array

# Without rescaling, directions not yet explored keep long steps, which is what carries a run along a ridge.
_MEMORY = 24
_DIRECTION = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)
_LONGEST_STEP = 1.5
_CALM_STEPS = 2

# (point, the job's own arguments) -> (value, gradient, anything else to keep from the best point)
Objective = Callable[[Array, Any], tuple[Array, Array, Any]]


class Jobs(NamedTuple):
    """Each field has a leading axis of jobs."""

    start: Array
    basis: Array  # (jobs, d, d): columns are steps that change the value by about one
    budget: Array  # evaluations
    arguments: Any


class Minima(NamedTuple):
    point: Array
    value: Array
    converged: Array
    evaluations: Array
    extra: Any


class _Lane(NamedTuple):
    job: Array
    best: Minima
    offset: Array  # of the best point from the start, along the basis; so are the next two
    gradient: Array
    direction: Array
    length: Array
    calm: Array
    memory: Any


def _where(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), new, old)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(1)  # a matrix product this small would wait on a thread pool


def _redirect(gradient: Array, memory: Any, moved: Array, bent: Array, count: Array) -> tuple[Array, Any]:
    """optax's direction, given the last move and the change in gradient that it caused."""
    state = memory._replace(count=count, params=-moved, updates=gradient - bent)
    scaled, state = _DIRECTION.update(gradient, state, jnp.zeros_like(moved))
    return -scaled, state._replace(count=memory.count)


def _advance(objective: Objective, lane: _Lane, job: Jobs, count: Array, tolerance: Array) -> _Lane:
    fresh = lane.best.evaluations == 0
    moved = jnp.where(fresh, 0, lane.length * lane.direction)
    point = job.start + _times(job.basis, lane.offset + moved)
    value, gradient, extra = objective(point, job.arguments)
    gradient = _times(job.basis.T, gradient)
    usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    value, gradient = jnp.where(usable, value, jnp.inf), jnp.where(usable, gradient, 0)
    promised, gained = -(lane.gradient * moved).sum(), lane.best.value - value
    accepted = fresh | (gained >= 1e-4 * promised)

    # Powell's damping keeps the curvature positive, and lengthens the steps where it is not.
    bent, expected = gradient - lane.gradient, -lane.length * lane.gradient
    found, modelled = (moved * bent).sum(), (moved * expected).sum()
    trust = jnp.where(found < 0.2 * modelled, 0.8 * modelled / (modelled - found), 1)
    learn = accepted & ~fresh
    moved_, bent = _where(learn, (moved, trust * bent + (1 - trust) * expected), (0.0, 0.0))
    blank = jax.tree.map(jnp.zeros_like, lane.memory)
    direction, memory = _redirect(gradient, _where(fresh, blank, lane.memory), moved_, bent, count)
    slope = (direction * gradient).sum()
    direction, memory = _where(slope <= 0, (direction, memory), (-gradient, blank))

    shrink = jnp.nan_to_num(jnp.clip(0.5 * promised / (promised - gained), 0.05, 0.5), nan=0.1)
    full = jnp.minimum(1, _LONGEST_STEP / jnp.abs(_times(job.basis, direction)).max())
    length = jnp.where(accepted, full, lane.length * shrink)
    flat = -(direction * gradient).sum() < tolerance
    calm = jnp.where(accepted, jnp.where(flat & (fresh | (gained < tolerance)), lane.calm + 1, 0), lane.calm)
    # A line search that can promise nothing more has met rounding error, or a kink.
    exhausted = ~accepted & (promised < 1e-3 * tolerance)
    nearly_flat = -(lane.direction * lane.gradient).sum() < 1e3 * tolerance
    converged = jnp.where(exhausted, nearly_flat, usable & (calm >= _CALM_STEPS))
    best = _where(accepted, Minima(point, value, converged, 0, extra), lane.best)
    best = best._replace(converged=converged, evaluations=lane.best.evaluations + 1)
    stop = converged | exhausted | (fresh & ~usable) | (best.evaluations >= job.budget)
    kept = _where(accepted, (lane.offset + moved, gradient, direction), lane[2:5])
    return _Lane(lane.job, best, *kept, length, jnp.where(stop, -1, calm), memory)  # type: ignore[call-arg]


def minimise(objective: Objective, jobs: Jobs, count: Array, tolerance: Array, lanes: int, extra: Any) -> Minima:
    """Run the first `count` jobs. `extra` is zeros shaped like the objective's third result."""
    room, size = jobs.start.shape
    zero, vector = jnp.zeros((), int), jnp.zeros(size)
    nothing = Minima(vector, jnp.full((), jnp.inf), jnp.zeros((), bool), zero, extra)
    idle = _Lane(zero, nothing, vector, vector, vector, jnp.zeros(()), zero, _DIRECTION.init(vector))

    def repeated(tree: Any, times: int) -> Any:
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (times, *leaf.shape)), tree)

    def step(state: tuple[_Lane, Minima, Array, Array]) -> tuple[_Lane, Minima, Array, Array]:
        running, results, waiting, passes = state
        own = jax.tree.map(lambda leaf: leaf[jnp.minimum(running.job, count - 1)], jobs)
        # All lanes share one position in optax's ring buffer, which keeps it free of scatters.
        running = jax.vmap(lambda lane, job: _advance(objective, lane, job, passes, tolerance))(running, own)
        done = running.calm < 0
        where = jnp.where(running.job < count, running.job, room)
        results = jax.tree.map(lambda all_, new: all_.at[where].set(new, mode="drop"), results, running.best)
        running = running._replace(
            job=jnp.where(done, waiting + jnp.cumsum(done) - 1, running.job),
            best=running.best._replace(evaluations=jnp.where(done, 0, running.best.evaluations)),
            offset=jnp.where(done[:, None], 0, running.offset),
            calm=jnp.maximum(running.calm, 0),
        )
        return running, results, waiting + done.sum(), passes + 1

    first = repeated(idle, lanes)._replace(job=jnp.arange(lanes))
    start = (first, repeated(nothing, room), zero + lanes, jnp.ones((), jnp.int32))
    return lax.while_loop(lambda state: (state[0].job < count).any(), step, start)[1]
