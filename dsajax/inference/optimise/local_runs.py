"""Local optimisation from many starts: the one compiled program behind searches, profiles and replicates.

`run` climbs the log-likelihood (plus the log of any priors) from each start. With a `Penalty` it trades the
likelihood against one row of the summary, which is how profiles and their intervals are found. With `variants`,
each start has data of its own. `measure` is a run of no steps. All of them share a program because compiling one
takes far longer than running it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax._arrays import Array, Coordinates, Flag, Scalar, Whole
from dsajax._programs import large_program
from dsajax._runtime import in_threads, on_cpu, on_device, spare_cores, to_numpy
from dsajax.inference.optimise.lbfgs import Jobs, Minima, minimise
from dsajax.inference.problem.objective import Problem, Variant

# In log-likelihood units: a hundredth of what the solver's grid is held to.
TOLERANCE = 1e-4
# Every call is padded to this many jobs, so that their number causes no new compilation.
_CPU_JOBS = 64
_ACCELERATOR_JOBS = 1024
# A start keeps this far inside the search's box, on whose limits the gradient vanishes.
_START_MARGIN = 1e-4

# The barrier on the drop in log-likelihood is a gentle slope plus a softplus wall. The slope keeps the other
# parameters at their best everywhere. The wall stands a little past the threshold, so that the threshold
# lies on its bend, where a small change in the pull moves the drop smoothly.
_BARRIER_BASE_SLOPE = 0.1
_BARRIER_STEEPNESS = 4
_BARRIER_POSITION = 1.3  # in thresholds


class Penalty(NamedTuple):
    """With D the drop in log-likelihood from `top` and g one row of the summary, a job minimises

    barrier(D) - pull * g + stiffness * (g - target) ** 2 / 2.

    Each field is one number, or one for each job.
    """

    top: Scalar = 0.0
    threshold: Scalar = 0.0  # the barrier rises near this drop; zero means that barrier(D) = D
    row: Scalar = 0
    pull: Scalar = 0.0
    stiffness: Scalar = 0.0
    target: Scalar = 0.0


def _barrier(drop: Array, threshold: Scalar) -> Array:
    scale = jnp.where(threshold > 0, threshold, 1)
    wall = scale * jax.nn.softplus(_BARRIER_STEEPNESS * (drop / scale - _BARRIER_POSITION))
    return jnp.where(threshold > 0, _BARRIER_BASE_SLOPE * drop + wall, drop)


def barrier_slope(share: np.ndarray | float) -> np.ndarray:
    """At a drop of `share` times the threshold."""
    half = _BARRIER_STEEPNESS / 2
    return _BARRIER_BASE_SLOPE + half + half * np.tanh(half * (share - _BARRIER_POSITION))


class Measurement(NamedTuple):
    """What a job keeps from its best point."""

    objective: Array  # log-likelihood plus log prior
    log_likelihood: Array
    gradient: Coordinates  # of what was minimised, by the coordinates in the box
    rows: Array


class Points(NamedTuple):
    """Where jobs ended. Each field has a leading axis of jobs."""

    x: np.ndarray
    converged: np.ndarray
    evaluations: np.ndarray
    objective: np.ndarray
    log_likelihood: np.ndarray
    gradient: np.ndarray
    rows: np.ndarray

    def take(self, index: Any) -> "Points":
        return Points(*(field[index] for field in self))

    def ranked(self) -> "Points":
        return self.take(np.argsort(-self.objective, kind="stable"))


def joined(*groups: Points) -> Points:
    return Points(*(np.concatenate(fields) for fields in zip(*groups, strict=True)))


def lanes() -> int:
    """An accelerator wants many lanes. A CPU gains little past a few, and idle ones cost it time."""
    return 2 if on_cpu() else 64


def _penalised(
    u: Coordinates, problem: Problem, penalty: Penalty, with_rows: Flag
) -> tuple[Array, Coordinates, Measurement]:
    def log_posterior(x: Coordinates) -> tuple[Any, Array]:
        found = problem.evaluate(x)
        return (found.log_likelihood + found.log_prior, found.carried), found.log_likelihood

    def row_penalty(x: Coordinates, carried: Array) -> tuple[Array, Array]:
        rows = problem.rows(x, carried)
        row = jnp.where(jnp.arange(len(rows)) == penalty.row, rows, 0).sum()
        miss = row - penalty.target
        return (penalty.stiffness * miss / 2 - penalty.pull) * miss, rows

    def no_row_penalty(x: Coordinates, carried: Array) -> Any:
        return (jnp.zeros(()), jnp.zeros(len(problem.row_names))), (jnp.zeros_like(x), jnp.zeros_like(carried))

    # The chain rule is applied by hand, so that one backward pass through the solver serves both terms.
    x, back_through_fold = jax.vjp(lambda u: problem.space.fold(u, jnp), u)
    (height, carried), back_through_solver, log_likelihood = jax.vjp(log_posterior, x, has_aux=True)
    barrier, slope = jax.value_and_grad(_barrier)(penalty.top - height, penalty.threshold)
    # Rows cost as much as the likelihood, so searches skip them.
    with_row_penalty = jax.value_and_grad(row_penalty, (0, 1), has_aux=True)
    (added, rows), (by_x, by_carried) = lax.cond(with_rows, with_row_penalty, no_row_penalty, x, carried)
    gradient = back_through_solver((-slope, by_carried))[0] + by_x
    return barrier + added, back_through_fold(gradient)[0], Measurement(height, log_likelihood, gradient, rows)


@large_program("the optimiser")
def minimised(problem: Problem, jobs: Jobs, count: Whole, tolerance: Scalar, with_rows: Flag) -> Minima:
    def objective(u: Coordinates, arguments: tuple[Penalty, Variant]) -> tuple[Array, Coordinates, Measurement]:
        penalty, variant = arguments
        return _penalised(u, problem.with_variant(variant), penalty, with_rows)

    zero = jnp.zeros(())
    blank = Measurement(zero, zero, jnp.zeros(len(problem.space.names)), jnp.zeros(len(problem.row_names)))
    return minimise(objective, jobs, count, tolerance, lanes(), blank)


def plain_basis(problem: Problem) -> np.ndarray:
    """Steps for a start of which nothing is known: a few standard errors, which shrink with the root of the cases."""
    if problem.space.path_map is not None:
        return np.diag(problem.space.path_map.steps)
    cases = sum(float(np.sum(stream.weights)) for stream in problem.design.streams.values())
    return np.eye(len(problem.space.names)) * min(1.0, 3 / cases**0.5)


def run(
    problem: Problem,
    starts: np.ndarray,
    budget: int,
    *,
    penalty: Penalty | None = None,
    basis: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    variants: Variant | None = None,
    worthwhile: np.ndarray | float = -np.inf,
) -> Points:
    """Minimise from each start for at most `budget` evaluations. Rows are given only with a `penalty`.

    A run without one is given up if its first steps leave the objective below what is `worthwhile`.
    """
    count, size = starts.shape
    if variants is None:
        variants = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), problem.variant)
    penalties = Penalty(*(np.full(count, each, float) for each in penalty or Penalty()))
    jobs = Jobs(
        start=problem.space.unfold(starts, margin=_START_MARGIN if budget > 1 else 0),
        basis=np.broadcast_to(plain_basis(problem) if basis is None else basis, (count, size, size)),
        budget=np.full(count, budget),
        bar=-np.full(count, worthwhile),
        arguments=(penalties, variants),
    )
    room = _CPU_JOBS if on_cpu() else _ACCELERATOR_JOBS
    # As many calls as the jobs need, and at least enough to keep every core busy.
    calls = max(math.ceil(count / room), min(spare_cores(), math.ceil(count / lanes())))
    shares = [np.arange(first, count, calls) for first in range(calls)]
    resident = on_device(problem)
    settings = np.float64(tolerance), np.bool_(penalty is not None)

    def call(share: np.ndarray) -> Minima:
        repeated = np.resize(share, room)
        found = minimised(resident, jax.tree.map(lambda leaf: leaf[repeated], jobs), np.int64(len(share)), *settings)
        return jax.tree.map(lambda leaf: leaf[: len(share)], to_numpy(found))

    order = np.argsort(np.concatenate(shares))
    parts = in_threads(call, shares, spare_cores())
    found = jax.tree.map(lambda *each: np.concatenate(each)[order], *parts)
    return Points(
        x=problem.space.fold(found.point),
        converged=found.converged,
        evaluations=found.evaluations,
        objective=np.where(np.isfinite(found.value), found.extra.objective, -np.inf),
        log_likelihood=found.extra.log_likelihood,
        gradient=found.extra.gradient,
        rows=found.extra.rows,
    )


def measure(problem: Problem, points: np.ndarray, variants: Variant | None = None) -> Points:
    """The likelihood, its gradient and the rows at each point."""
    return run(problem, points, 1, penalty=Penalty(), variants=variants)
