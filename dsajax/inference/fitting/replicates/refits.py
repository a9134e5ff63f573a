"""A chunk of replicates, drawn and refitted.

A replicate is a new set of weights on the rows of one design, so the program that made the fit refits it. A global
search for each would be too slow. Instead, the original fit's ridges and modes are solved once, each
replicate is scored at all of them, and it is refitted from those that suit it best.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.objective import Problem, Variant
from dsajax.inference.search.global_search import FULL_RUN, distinct
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.local_runs import Points, joined, measure, run
from dsajax.inference.search.surface import Surface
from dsajax.likelihood.design import Design
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.score import score
from dsajax.runtime.arrays import Array, Whole
from dsajax.runtime.devices import on_cpu
from dsajax.runtime.precision import to_numpy
from dsajax.runtime.programs import large_program, program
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
# Later tries seldom win, and they wander long. Each goes on only if it soon comes this close to the first.
_WORTH_FINISHING = 3.0
# Far below the spread of the replicates' log-likelihoods, and all that percentiles need.
_TOLERANCE = 1e-3
# Of two runs that end about level, the one that converged is kept.
_CONVERGED_BONUS = 10 * _TOLERANCE
_START_MARGIN = 1e-3  # off the limits of the box, where the gradient vanishes


class Starts(NamedTuple):
    """Points along the original likelihood's ridges and modes."""

    x: np.ndarray
    bases: np.ndarray
    log_prior: np.ndarray
    predictions: Prediction  # batched, so that scoring a replicate at every point needs no solve
    tries: int  # from how many of them each replicate is refitted


class Refits(NamedTuple):
    """Each field has a leading axis of replicates."""

    rows: np.ndarray
    log_likelihood: np.ndarray
    converged: np.ndarray


def starts_from(surface: Surface, problem: Problem) -> Starts:
    nearby = surface.nearby
    spacing = _FIRST_SPACING
    while len(kept := distinct(nearby, spacing, _STARTS + 1).x) > _STARTS:
        spacing *= _SPACING_GROWTH
    points = kept[np.resize(np.arange(len(kept)), _STARTS)]
    tries = _TRIES_ON_A_WIDE_SURFACE if np.ptp(points, axis=0).max() > 2 * _ELSEWHERE else 1
    found = expectations_at(problem, points)
    inside = problem.space.fold(problem.space.unfold(points, _START_MARGIN))
    bases = bases_at(problem, kept) if tries > 1 else surface.basis[None]
    bases = np.resize(bases, (_STARTS, *bases.shape[1:]))
    return Starts(np.asarray(inside), bases, np.add(found.log_prior, found.log_path), found.prediction, tries)


@large_program("the replicates")
def drawn(replicator: Replicator, seed: Whole, indices: Array) -> tuple[Variant, Array]:
    """These replicates, and whether each is usable."""

    def one(index: Array) -> tuple[Variant, Array]:
        weights, usable = replicator.draw(seed, index)
        path, bends = replicator.path_centres, replicator.bend_centres
        return Variant(weights, path and path.draw(seed, index), bends and bends.draw(seed, index, 1)), usable

    together = DRAWN_TOGETHER if on_cpu() else len(indices)
    found = lax.map(jax.vmap(one), indices.reshape(-1, together))
    return jax.tree.map(lambda leaf: leaf.reshape(len(indices), *leaf.shape[2:]), found)


@program
def _scores(design: Design, predictions: Prediction, weights: dict[str, Array]) -> Array:
    """(replicates, starts)."""
    return lax.map(lambda own: jax.vmap(score, (None, 0))(design.with_weights(own), predictions), weights)


def _best_starts(problem: Problem, starts: Starts, variants: Variant) -> np.ndarray:
    """(tries, replicates): the start that fits each best, then the best that lies elsewhere, and so on."""
    log_likelihoods = np.asarray(_scores(problem.design, starts.predictions, variants.weights))
    merit = np.nan_to_num(log_likelihoods + starts.log_prior, nan=-np.inf)
    chosen = []
    for _ in range(starts.tries):
        chosen.append(merit.argmax(1))
        is_elsewhere = np.abs(starts.x - starts.x[chosen[-1], None]).max(2) > _ELSEWHERE
        merit = np.where(is_elsewhere, merit, -np.inf)
    return np.stack(chosen)


def draw_and_refit(
    problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, indices: np.ndarray
) -> Refits:
    variants, is_drawn = to_numpy(drawn(replicator, seed, indices))
    chosen = _best_starts(problem, starts, variants)

    def refitted(tries: np.ndarray, worthwhile: np.ndarray) -> Points:
        own = jax.tree.map(lambda leaf: np.concatenate([leaf] * len(tries)), variants)
        at = tries.ravel()
        options = {"basis": starts.bases[at], "variants": own, "worthwhile": np.tile(worthwhile, len(tries))}
        return run(problem, starts.x[at], FULL_RUN, tolerance=_TOLERANCE, **options)

    found = refitted(chosen[:1], np.full(len(indices), -np.inf))
    if starts.tries > 1:
        found = joined(found, refitted(chosen[1:], found.objective - _WORTH_FINISHING))
    merit = (found.objective + _CONVERGED_BONUS * found.converged).reshape(starts.tries, -1)
    best = found.take(len(indices) * merit.argmax(0) + np.arange(len(indices)))
    usable = is_drawn & np.isfinite(best.objective)
    return Refits(
        rows=np.where(usable[:, None], measure(problem, best.x, variants).rows, np.nan),
        log_likelihood=np.where(usable, best.log_likelihood, np.nan),
        converged=np.logical_and(usable, best.converged),
    )
