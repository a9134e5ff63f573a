"""Many L-BFGS minimisations in one compiled loop.

A search, a set of profile intervals and a bootstrap each need hundreds of small minimisations. Each is a
*job*. A CPU core takes them in turn. On an accelerator, many *lanes* work through them side by side. Every pass
makes exactly one evaluation in each lane, whether that lane is searching along a line or stepping, and a lane that
finishes takes the next job. So no lane waits for another.

`directions` says which way to step. The backtracking line search and the rule for stopping are here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from dsajax.inference.search.directions import blank_memory, next_direction
from dsajax.runtime.arrays import Array, Coordinates, Scalar, Whole
from dsajax.runtime.namespaces import applied

T = TypeVar("T")

# In any one coordinate. Most are logs, and a leap of more than a few times over lands on a plateau.
_LONGEST_STEP = 1.5
# Armijo's condition: a step is accepted if it gains this share of what its slope promised.
_SUFFICIENT_GAIN = 1e-4
# Powell's damping keeps the curvature along a step above this share of what was expected.
_LEAST_CURVATURE = 0.2
# A rejected step shrinks to the minimum of a parabola, within these shares of its length.
_LEAST_SHRINK = 0.05
_MOST_SHRINK = 0.5
_BLIND_SHRINK = 0.1  # where the value was not finite
# One negligible step can be an anomaly of a poor direction, so convergence takes two in a row.
_FLAT_STEPS = 2
# A line search that promises less than this share of the tolerance has met rounding error, or a kink.
_EXHAUSTED = 1e-3
# It has converged all the same if its whole step promised less than this multiple of the tolerance.
_NEARLY_FLAT = 1e3
# A change in the value that is within this many rounding errors is told by the slopes instead, as float32 needs.
_ROUNDING_ERRORS = 100
# A trial is this many evaluations for each coordinate: enough to come near the floor of a valley.
_TRIAL = 3

# Takes a point and the job's own arguments. Gives the value, its gradient, and anything else to keep.
Objective = Callable[[Coordinates, Any], tuple[Array, Coordinates, Any]]


class Jobs(NamedTuple):
    """Each field has a leading axis of jobs."""

    start: Array
    basis: Array  # (jobs, d, d): columns are steps that change the value by about one
    budget: Array  # evaluations
    bar: Array  # a job is given up if its value is still above this after a trial
    arguments: Any


class Minima(NamedTuple):
    point: Array
    value: Array
    converged: Array
    evaluations: Array
    extra: Any


class _Line(NamedTuple):
    """The line being searched, in units of the job's basis."""

    origin: Coordinates  # the best point so far, less the job's start
    gradient: Coordinates  # at the origin
    direction: Coordinates

    @property
    def descent(self) -> Array:
        """What a whole step would gain if the slope held."""
        return -(self.direction * self.gradient).sum()


class _Lane(NamedTuple):
    job: Array
    best: Minima
    line: _Line
    length: Array  # of the next step, as a multiple of the direction
    flat_steps: Array  # in a row
    memory: Any  # the record of past steps


class _Progress(NamedTuple):
    lanes: _Lane
    results: Minima
    next_job: Array
    spent: Array  # evaluations, those of idle lanes included


def _where(condition: Array, new: T, old: T) -> T:
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), new, old)


def _damped_change(lane: _Lane, step: Coordinates, gradient: Coordinates) -> Coordinates:
    """The change in gradient over a step, damped so that the curvature stays positive.

    Where the real curvature is not, this also lengthens the steps.
    """
    observed = gradient - lane.line.gradient
    expected = -lane.length * lane.line.gradient
    curvature = (step * observed).sum()
    modelled = (step * expected).sum()
    damped = (1 - _LEAST_CURVATURE) * modelled / (modelled - curvature)
    trust = jnp.where(curvature < _LEAST_CURVATURE * modelled, damped, 1)
    return trust * observed + (1 - trust) * expected


def _advance(objective: Objective, lane: _Lane, job: Jobs, tolerance: Scalar) -> tuple[_Lane, Array]:
    """The lane after one evaluation, and whether its job is finished."""
    is_first = lane.best.evaluations == 0
    step = jnp.where(is_first, 0, lane.length * lane.line.direction)
    point = job.start + applied(job.basis, lane.line.origin + step)
    value, gradient, extra = objective(point, job.arguments)
    gradient = applied(job.basis.T, gradient)
    usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    value = jnp.where(usable, value, jnp.inf)
    gradient = jnp.where(usable, gradient, 0)
    promised = -(lane.line.gradient * step).sum()
    gained = lane.best.value - value
    is_blurred = jnp.abs(gained) < _ROUNDING_ERRORS * jnp.finfo(value.dtype).eps * jnp.abs(value)
    gained = jnp.where(is_blurred, (promised - (gradient * step).sum()) / 2, gained)
    accepted = is_first | (gained >= _SUFFICIENT_GAIN * promised)

    # Only an accepted step teaches anything of the curvature.
    learns = accepted & ~is_first
    taught_step = jnp.where(learns, step, 0.0)
    taught_change = jnp.where(learns, _damped_change(lane, step, gradient), 0.0)
    blank = blank_memory(len(point))
    memory = _where(is_first, blank, lane.memory)
    direction, memory = next_direction(gradient, memory, taught_step, taught_change)
    is_downhill = (direction * gradient).sum() <= 0
    memory = _where(is_downhill, memory, blank)
    new_line = _Line(lane.line.origin + step, gradient, jnp.where(is_downhill, direction, -gradient))

    parabola = 0.5 * promised / (promised - gained)
    shrink = jnp.nan_to_num(jnp.clip(parabola, _LEAST_SHRINK, _MOST_SHRINK), nan=_BLIND_SHRINK)
    whole_step = jnp.minimum(1, _LONGEST_STEP / jnp.abs(applied(job.basis, new_line.direction)).max())
    length = jnp.where(accepted, whole_step, lane.length * shrink)

    is_flat = (new_line.descent < tolerance) & (is_first | (gained < tolerance))
    flat_steps = jnp.where(accepted, jnp.where(is_flat, lane.flat_steps + 1, 0), lane.flat_steps)
    exhausted = ~accepted & (promised < _EXHAUSTED * tolerance)
    nearly_flat = lane.line.descent < _NEARLY_FLAT * tolerance
    converged = jnp.where(exhausted, nearly_flat, usable & (flat_steps >= _FLAT_STEPS))
    evaluations = lane.best.evaluations + 1
    is_hopeless = (evaluations >= _TRIAL * len(point)) & (jnp.minimum(value, lane.best.value) > job.bar)
    finished = converged | exhausted | (is_first & ~usable) | (evaluations >= job.budget) | is_hopeless

    best = _where(accepted, Minima(point, value, converged, evaluations, extra), lane.best)
    best = best._replace(converged=converged, evaluations=evaluations)
    return _Lane(lane.job, best, _where(accepted, new_line, lane.line), length, flat_steps, memory), finished


def _reassigned(lanes: _Lane, finished: Array, next_job: Array) -> _Lane:
    """The finished lanes, set to begin the next jobs."""
    return lanes._replace(
        job=jnp.where(finished, next_job + jnp.cumsum(finished) - 1, lanes.job),
        best=lanes.best._replace(evaluations=jnp.where(finished, 0, lanes.best.evaluations)),
        line=lanes.line._replace(origin=jnp.where(finished[:, None], 0, lanes.line.origin)),
        flat_steps=jnp.where(finished, 0, lanes.flat_steps),
    )


def _repeated(tree: T, times: int) -> T:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (times, *leaf.shape)), tree)


def _idle(size: int, extra: Any) -> _Lane:
    zero = jnp.zeros((), int)
    zeros = jnp.zeros(size)
    nothing = Minima(zeros, jnp.full((), jnp.inf), jnp.zeros((), bool), zero, extra)
    return _Lane(zero, nothing, _Line(zeros, zeros, zeros), jnp.zeros(()), zero, blank_memory(size))


def minimise_in_turn(
    objective: Objective, jobs: Jobs, count: Whole, tolerance: Scalar, extra: Any
) -> tuple[Minima, Array]:
    """Run the first `count` jobs, and say how many evaluations they made.

    `extra` is zeros shaped like the objective's third result.
    """
    room, size = jobs.start.shape
    idle = _idle(size, extra)

    def one_job(at: Array, results: Minima) -> Minima:
        job = jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, at, keepdims=False), jobs)
        begun: tuple[_Lane, Array] = (idle, jnp.zeros((), bool))
        lane, _ = lax.while_loop(
            lambda state: ~state[1], lambda state: _advance(objective, state[0], job, tolerance), begun
        )
        return jax.tree.map(lambda old, new: lax.dynamic_update_index_in_dim(old, new, at, 0), results, lane.best)

    results = lax.fori_loop(0, count, one_job, _repeated(idle.best, room))
    return results, results.evaluations.sum()


def minimise_in_lanes(
    objective: Objective, jobs: Jobs, count: Whole, tolerance: Scalar, extra: Any, lanes: int
) -> tuple[Minima, Array]:
    """The same, counting the evaluations of idle lanes too."""
    room, size = jobs.start.shape

    def one_pass(progress: _Progress) -> _Progress:
        own_jobs = jax.tree.map(lambda leaf: leaf[jnp.minimum(progress.lanes.job, count - 1)], jobs)
        advance = jax.vmap(lambda lane, job: _advance(objective, lane, job, tolerance))
        running, finished = advance(progress.lanes, own_jobs)
        # A lane with no job left writes past the end, and that is dropped.
        places = jnp.where(running.job < count, running.job, room)
        results = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), progress.results, running.best)
        running = _reassigned(running, finished, progress.next_job)
        return _Progress(running, results, progress.next_job + finished.sum(), progress.spent + len(finished))

    zero = jnp.zeros((), int)
    idle = _idle(size, extra)
    first_lanes = _repeated(idle, lanes)._replace(job=jnp.arange(lanes))
    progress = _Progress(first_lanes, _repeated(idle.best, room), zero + lanes, zero)
    progress = lax.while_loop(lambda progress: (progress.lanes.job < count).any(), one_pass, progress)
    return progress.results, progress.spent
