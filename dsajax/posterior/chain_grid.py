"""The grid on which the chains run, and its checks.

A fit's first grid is often finer than its model needs. The chains solve the model some hundred thousand times, so
they take twice the step wherever that leaves the shape of the likelihood as it is. A step's length is an array,
so trying another compiles nothing.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.inference.search.local_runs import joined, measure
from dsajax.inference.search.surface import NEARBY, Surface
from dsajax.likelihood.resolution import SETTLED
from dsajax.mle.best_fit import check
from dsajax.models.sir import Model
from dsajax.posterior.target import measure_anywhere
from dsajax.solvers.grid import Grid

# Besides the good points that the search knows, probes lie this many standard errors out along each axis.
_PROBES = (-3, -1, 1, 3)
_DRAWS_CHECKED = 40
# The draws' log-likelihoods may move by this much on a finer grid before the user is told.
_MOST_MOVED = 0.1


class ChainGrid(NamedTuple):
    """Both problems give the same log-likelihood."""

    for_chains: Problem
    for_checks: Problem  # in the shapes of the search, whose compiled program it can use


def chain_grid(model: Model, data: Data, surface: Surface, may_coarsen: bool) -> ChainGrid:
    problem = surface.problem
    if not may_coarsen:
        return ChainGrid(problem, problem)
    grid = problem.grid
    doubled = problem_for(model, data, problem.space, Grid(2 * grid.step, grid.steps, grid.reach))
    if _shapes(doubled) != _shapes(problem) or not _agree(surface, doubled):
        return ChainGrid(problem, problem)
    halved = Grid(2 * grid.step, grid.steps // 2, grid.reach // 2)
    return ChainGrid(problem_for(model, data, problem.space, halved), doubled)


def _shapes(problem: Problem) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(problem)
    return structure, [np.shape(leaf) for leaf in leaves]


def _agree(surface: Surface, other: Problem) -> bool:
    """Up to a constant, wherever the likelihood is high."""
    axes = surface.information.root(10.0).T
    probes = surface.peak.x[0] + np.concatenate([distance * axes for distance in _PROBES])
    points = joined(surface.known, measure(surface.problem, np.clip(probes, *surface.problem.space.limits)))
    nearby = points.take(points.objective > surface.top - NEARBY)
    moved = measure(other, nearby.x).log_likelihood - nearby.log_likelihood
    return len(moved) > len(axes) and bool(np.std(moved) < SETTLED)


def grid_notices(model: Model, data: Data, problem: Problem, used: Problem, x: np.ndarray) -> list[Notice]:
    """The grid was confirmed near the mode, and the draws `x` range further."""
    some = x[:: max(1, len(x) // _DRAWS_CHECKED)]
    finer = problem_for(model, data, problem.space, problem.grid.finer())
    moved = np.std(expectations_at(finer, some).log_likelihood - measure_anywhere(used, some).log_likelihood)
    if moved < _MOST_MOVED * check(finer, data, some[0]).excess_variance:
        return []
    advice = (
        f"A finer grid moves the draws' log-likelihoods by about {moved:.2g}. Sample with "
        f"step={problem.grid.step / 4:.6g}."
    )
    return [Notice("coarse_grid", advice)]
