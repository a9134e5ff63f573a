"""Local optimisation from many starts: the one compiled program behind searches, profiles and replicates.

`run` climbs the log-likelihood (plus the log of any priors) from each start. With a quadratic `Penalty` it trades the
likelihood against one row of the summary, which is how profiles and their intervals are found. With `variants`,
each start has data of its own. `measure` is a run of no steps. All of them share a program because compiling one
takes far longer than running it.
"""

import functools
import math
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.search.lbfgs import Jobs, Minima, Objective, minimise_in_lanes, minimise_in_turn
from dsajax.runtime import devices, gathering
from dsajax.runtime.arrays import Array, Coordinates, Flag, Scalar, Whole
from dsajax.runtime.devices import across_devices, is_sharded, on_all_devices, on_cpu, on_device
from dsajax.runtime.precision import to_numpy
from dsajax.runtime.programs import large_program, shape_of
from dsajax.runtime.threads import in_threads, spare_cores

# In log-likelihood units: a hundredth of what the solver's grid is held to.
TOLERANCE = 1e-4
# Every call is padded to this many jobs, so that their number causes no new compilation.
_CPU_JOBS = 64
_GATHERED_JOBS_PER_LANE = 4
# A start keeps this far inside the search's box, on whose limits the gradient vanishes.
START_MARGIN = 1e-4


class Wanted(NamedTuple):
    """What a call works out besides the likelihood. Each of these costs about as much as that does."""

    gradient: Flag = np.True_
    rows: Flag = np.False_
    penalty: Flag = np.False_  # the slopes of the row that it holds


class Penalty(NamedTuple):
    """Holds one row g of the summary near a value, at a cost of stiffness * (g - target) ** 2 / 2.

    Each field is one number, or one for each job.
    """

    row: Scalar = 0
    stiffness: Scalar = 0.0
    target: Scalar = 0.0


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


def _penalised(
    u: Coordinates, problem: Searchable, penalty: Penalty, wanted: Wanted
) -> tuple[Array, Coordinates, Measurement]:
    def log_posterior(x: Coordinates) -> tuple[Any, Array]:
        found = problem.evaluate(x)
        return (found.log_likelihood + found.log_prior, found.carried), found.log_likelihood

    def no_slopes(x: Coordinates, carried: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(x), jnp.zeros_like(carried)

    def with_rows(x: Coordinates, carried: Array) -> Any:
        rows, back_through_rows = jax.vjp(problem.rows, x, carried)
        is_held = jnp.arange(len(rows)) == penalty.row
        distance = jnp.where(is_held, rows, 0).sum() - penalty.target
        gradient_of_penalty = penalty.stiffness * distance
        slopes = lax.cond(
            wanted.penalty, lambda: back_through_rows(gradient_of_penalty * is_held), lambda: no_slopes(x, carried)
        )
        return gradient_of_penalty * distance / 2, rows, slopes

    def without_rows(x: Coordinates, carried: Array) -> Any:
        return jnp.zeros(()), jnp.zeros(len(problem.row_names)), no_slopes(x, carried)

    # The chain rule is applied by hand, so that one backward pass through the solver serves both terms.
    x, back_through_fold = jax.vjp(lambda u: problem.space.fold(u, jnp), u)
    (height, carried), back_through_solver, log_likelihood = jax.vjp(log_posterior, x, has_aux=True)
    added, rows, (by_x, by_carried) = lax.cond(wanted.rows, with_rows, without_rows, x, carried)
    gradient = lax.cond(
        wanted.gradient, lambda: back_through_solver((-jnp.ones(()), by_carried))[0] + by_x, lambda: by_x
    )
    return added - height, back_through_fold(gradient)[0], Measurement(height, log_likelihood, gradient, rows)


@large_program("the optimiser")
def minimised(problem: Searchable, jobs: Jobs, count: Whole, tolerance: Scalar, wanted: Wanted) -> tuple[Minima, Array]:
    def objective(u: Coordinates, arguments: tuple[Penalty, Any]) -> tuple[Array, Coordinates, Measurement]:
        penalty, variant = arguments
        return _penalised(u, problem.with_variant(variant), penalty, wanted)

    return _minimised(objective, problem, jobs, count, tolerance)


@large_program("the optimiser")
def minimised_on_devices(
    problem: Searchable, jobs: Jobs, is_real: Array, tolerance: Scalar, wanted: Wanted
) -> tuple[Minima, Array]:
    """Each device takes its part of the jobs, in which the real ones come first."""

    def on_one(problem: Searchable, tolerance: Scalar, wanted: Wanted, own: Jobs, is_real: Array) -> Any:
        found, spent = minimised(problem, own, is_real.sum(), tolerance, wanted)
        return found, spent[None]

    return across_devices(on_one, (problem, tolerance, wanted), jobs, is_real)


@large_program("the optimiser")
def _minimised_for_many(problems: Searchable, jobs: Jobs, count: Whole, tolerance: Scalar, wanted: Wanted) -> Minima:
    """The problems' arrays are stacked, and each job's arguments say which is its own."""

    def one_of_them(at: Whole) -> Searchable:
        return jax.tree.map(lambda leaf: leaf[at] if eqx.is_array(leaf) else leaf, problems)

    def objective(u: Coordinates, arguments: tuple[tuple[Penalty, Any], Array]) -> Any:
        (penalty, variant), owner = arguments
        return _penalised(u, one_of_them(owner).with_variant(variant), penalty, wanted)

    return _minimised(objective, one_of_them(0), jobs, count, tolerance)[0]


def _minimised(
    objective: Objective, problem: Searchable, jobs: Jobs, count: Whole, tolerance: Scalar
) -> tuple[Minima, Array]:
    zero = jnp.zeros(())
    blank = Measurement(zero, zero, jnp.zeros(len(problem.space.names)), jnp.zeros(len(problem.row_names)))
    if on_cpu():  # where lanes gain nothing, and take longer to compile
        return minimise_in_turn(objective, jobs, count, tolerance, blank)
    return minimise_in_lanes(objective, jobs, count, tolerance, blank, min(devices.LANES, len(jobs.start)))


def _for_many(calls: list[tuple[Searchable, Jobs]], tolerance: Scalar, wanted: Wanted) -> list[Minima]:
    """The jobs of several problems of one shape, in the same lanes."""
    problems, own_jobs = zip(*calls, strict=True)

    def stacked(*leaves: Any) -> Any:
        padded = np.resize(np.arange(len(leaves)), gathering.MOST_TASKS)
        return np.stack(leaves)[padded] if eqx.is_array(leaves[0]) else leaves[0]

    resident = on_device(jax.tree.map(stacked, *problems))
    owners = np.repeat(np.arange(len(calls)), [len(each.start) for each in own_jobs])
    jobs = jax.tree.map(lambda *each: np.concatenate(each), *own_jobs)
    jobs = jobs._replace(arguments=(jobs.arguments, owners))
    room = _GATHERED_JOBS_PER_LANE * devices.LANES
    parts = []
    for share in np.array_split(np.arange(len(owners)), math.ceil(len(owners) / room)):
        padded = jax.tree.map(itemgetter(np.resize(share, room)), jobs)
        part = to_numpy(_minimised_for_many(resident, padded, np.int64(len(share)), tolerance, wanted))
        parts.append(jax.tree.map(itemgetter(slice(len(share))), part))
    found = jax.tree.map(lambda *each: np.concatenate(each), *parts)
    return [jax.tree.map(itemgetter(owners == at), found) for at in range(len(calls))]


def in_standard_calls(
    problem: Searchable, jobs: Jobs, count: Any, tolerance: Scalar, wanted: Wanted
) -> tuple[Any, Any]:
    """`minimised` from the host, for any number of jobs. Those past `count` are left out."""
    if (others := gathering.current.get()) is not None:
        own = (problem, jax.tree.map(itemgetter(slice(count)), jobs))
        shape = (shape_of((problem, jax.tree.map(itemgetter(0), jobs))), float(tolerance), *map(bool, wanted))
        found = others.joined(shape, own, functools.partial(_for_many, tolerance=tolerance, wanted=wanted))
        return found, found.evaluations.sum()
    sharing = len(devices.working_devices())
    room = sharing * (_CPU_JOBS if on_cpu() else devices.items_per_call(problem.working_bytes))
    # As many calls as the jobs need, and on one CPU one for each core, unless threads would take longer to start.
    threads = 1 if is_sharded() else spare_cores()
    is_worth_sharing = int(jobs.budget[:count].sum()) > room
    calls = max(math.ceil(count / room), min(threads, count) * is_worth_sharing)
    shares = [np.arange(first, count, calls) for first in range(calls)]
    resident = on_all_devices(problem)
    dealt = np.arange(room).reshape(-1, sharing).T.ravel()  # in turn, so that every device gets some of a short call

    def call(share: np.ndarray) -> tuple[Minima, Array]:
        padded = jax.tree.map(itemgetter(np.resize(share, room)[dealt]), jobs)
        if is_sharded():
            found, spent = to_numpy(minimised_on_devices(resident, padded, dealt < len(share), tolerance, wanted))
        else:
            found, spent = to_numpy(minimised(resident, padded, np.int64(len(share)), tolerance, wanted))
        return jax.tree.map(itemgetter(np.argsort(dealt)[: len(share)]), found), spent.sum()

    order = np.argsort(np.concatenate(shares))
    parts, spent = zip(*(in_threads(call, shares) if min(calls, threads) > 1 else map(call, shares)), strict=True)
    return jax.tree.map(lambda *each: np.concatenate(each)[order], *parts), sum(spent)


def plain_basis(problem: Searchable) -> np.ndarray:
    """Steps for a start of which nothing is known: a few standard errors, which shrink with the root of the cases."""
    if problem.space.path_map is not None:
        return np.diag(problem.space.path_map.steps)
    return np.eye(len(problem.space.names)) * min(1.0, 3 / problem.cases**0.5)


def run(
    problem: Searchable,
    starts: np.ndarray,
    budget: int,
    *,
    penalty: Penalty | None = None,
    basis: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    variants: Any = None,
    wanted: Wanted | None = None,
    least: Scalar = -np.inf,
) -> Points:
    """Minimise from each start for at most `budget` evaluations. By default, rows come only with a `penalty`.

    A run that is still below `least` after a short trial is given up.
    """
    count, size = starts.shape
    if variants is None:
        variants = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), problem.variant)
    penalties = Penalty(*(np.full(count, each, float) for each in penalty or Penalty()))
    jobs = Jobs(
        start=problem.space.unfold(starts, margin=START_MARGIN if budget > 1 else 0),
        basis=np.broadcast_to(plain_basis(problem) if basis is None else basis, (count, size, size)),
        budget=np.full(count, budget),
        bar=-np.full(count, least, float),
        arguments=(penalties, variants),
    )
    wanted = wanted or Wanted(np.True_, np.bool_(penalty is not None), np.bool_(penalty is not None))
    found, _ = in_standard_calls(problem, jobs, count, np.float64(tolerance), wanted)
    return Points(
        x=problem.space.fold(found.point),
        converged=found.converged,
        evaluations=found.evaluations,
        objective=np.where(np.isfinite(found.value), found.extra.objective, -np.inf),
        log_likelihood=found.extra.log_likelihood,
        gradient=found.extra.gradient,
        rows=found.extra.rows,
    )


def measure(problem: Searchable, points: np.ndarray, variants: Any = None, *, gradient: bool = False) -> Points:
    """The likelihood and the rows at each point, and if asked for, the gradient."""
    return run(problem, points, 1, variants=variants, wanted=Wanted(np.bool_(gradient), np.True_))
