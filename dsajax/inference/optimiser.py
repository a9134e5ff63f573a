"""The one compiled program behind searches, curvatures and profiles."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax._programs import program
from dsajax._runtime import Array, cores, in_threads, to_numpy
from dsajax.inference.lbfgs import Jobs, Minima, Objective, minimise
from dsajax.inference.problem import Problem

_ROOM = 64  # jobs in one call
TOLERANCE = 1e-4


class Tilt(NamedTuple):
    """With D the drop in log-likelihood from `top` and g one row, a job minimises

    barrier(D) - pull * g + stiffness * (g - target) ** 2 / 2.
    """

    top: Any = 0.0
    threshold: Any = 0.0  # the barrier rises near this drop; zero means that barrier(D) = D
    row: Any = 0
    pull: Any = 0.0
    stiffness: Any = 0.0
    target: Any = 0.0


def _barrier(drop: Array, threshold: Array) -> Array:
    scale = jnp.where(threshold > 0, threshold, 1)
    return jnp.where(threshold > 0, 0.1 * drop + scale * jax.nn.softplus(4 * (drop / scale - 1.3)), drop)


def barrier_slope(share: np.ndarray | float) -> np.ndarray:
    """At a drop of `share` times the threshold."""
    return 0.1 + 2 + 2 * np.tanh(2 * (share - 1.3))


class Seen(NamedTuple):
    objective: Array  # log-likelihood plus log prior
    log_likelihood: Array
    gradient: Array  # of what was minimised, by the coordinates in the box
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
    return 2 if jax.default_backend() == "cpu" else _ROOM


def _tilted(problem: Problem, with_rows: Array) -> Objective:
    def likelihood(x: Array) -> tuple[tuple[Array, Array], Array]:
        found = problem.evaluate(x)
        return (found.log_likelihood + found.log_prior, found.carried), found.log_likelihood

    def pulling(x: Array, carried: Array, tilt: Tilt) -> tuple[Array, Array]:
        rows = problem.rows(x, carried)
        row = jnp.where(jnp.arange(len(rows)) == tilt.row, rows, 0).sum()
        return (tilt.stiffness * (row - tilt.target) / 2 - tilt.pull) * (row - tilt.target), rows

    def objective(u: Array, tilt: Tilt) -> tuple[Array, Array, Seen]:
        x, unfold = jax.vjp(lambda u: problem.space.fold(u, jnp), u)
        (total, carried), pull_back, log_likelihood = jax.vjp(likelihood, x, has_aux=True)
        value, slope = jax.value_and_grad(_barrier)(tilt.top - total, tilt.threshold)
        # Rows cost as much as the likelihood, so searches skip them.
        unused = (jnp.zeros(()), jnp.zeros(len(problem.row_names))), (jnp.zeros_like(x), jnp.zeros_like(carried))
        (added, rows), (by_x, by_carried) = lax.cond(
            with_rows, jax.value_and_grad(pulling, (0, 1), has_aux=True), lambda *_: unused, x, carried, tilt
        )
        gradient = pull_back((-slope, by_carried))[0] + by_x
        return value + added, unfold(gradient)[0], Seen(total, log_likelihood, gradient, rows)

    return objective


@program
def _program(problem: Problem, jobs: Jobs, count: Array, tolerance: Array, with_rows: Array) -> Minima:
    size, zero = len(problem.space.names), jnp.zeros(())
    blank = Seen(zero, zero, jnp.zeros(size), jnp.zeros(len(problem.row_names)))
    return minimise(_tilted(problem, with_rows), jobs, count, tolerance, lanes(), blank)


def plain_basis(problem: Problem) -> np.ndarray:
    """Steps for a start of which nothing is known: the curvature grows with the number of cases."""
    cases = sum(float(np.sum(stream.weights)) for stream in problem.design.streams.values())
    return np.eye(len(problem.space.names)) * min(1.0, 3 / cases**0.5)


def run(
    problem: Problem,
    starts: np.ndarray,
    budget: int,
    *,
    tilt: Tilt | None = None,
    basis: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
) -> Points:
    """Minimise from each start for at most `budget` evaluations. Rows are given only with a `tilt`."""
    count, size = starts.shape
    arguments = Tilt(*(np.broadcast_to(np.asarray(each, float), count) for each in tilt or Tilt()))
    jobs = Jobs(
        problem.space.unfold(starts, margin=1e-4 if budget > 1 else 0),
        np.broadcast_to(plain_basis(problem) if basis is None else basis, (count, size, size)),
        np.full(count, budget),
        arguments,
    )
    calls = max(-(-count // _ROOM), min(cores(), -(-count // lanes())))
    shares = [np.arange(first, count, calls) for first in range(calls)]

    def call(share: np.ndarray) -> Minima:
        padded = jax.tree.map(lambda leaf: leaf[np.resize(share, _ROOM)], jobs)
        found = _program(problem, padded, np.int64(len(share)), np.float64(tolerance), np.bool_(tilt is not None))
        return jax.tree.map(lambda leaf: leaf[: len(share)], to_numpy(found))

    order = np.argsort(np.concatenate(shares))
    found = jax.tree.map(lambda *parts: np.concatenate(parts)[order], *in_threads(call, shares))
    seen = found.extra._replace(objective=np.where(np.isfinite(found.value), found.extra.objective, -np.inf))
    return Points(problem.space.fold(found.point), found.converged, found.evaluations, *seen)


def measure(problem: Problem, points: np.ndarray) -> Points:
    """The likelihood, its gradient and the rows at each point."""
    return run(problem, points, 1, tilt=Tilt())
