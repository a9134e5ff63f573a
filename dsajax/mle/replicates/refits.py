"""A chunk of replicates, drawn and refitted.

A replicate is a new set of weights on the rows of one design, so the program that made the fit refits it. A global
search for each would be too slow. Instead, the original fit's ridges and modes are solved once, each
replicate is scored at all of them, and it is refitted from those that suit it best.

Accelerators get all of that as one program. One CPU has no transfers to save, so there the same steps call the
programs that are compiled already.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.objective import Problem, Variant
from dsajax.inference.search.global_search import FULL_RUN
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.lbfgs import Jobs, Minima
from dsajax.inference.search.local_runs import START_MARGIN, Penalty, Wanted, in_standard_calls, measured, minimised
from dsajax.inference.search.surface import Surface
from dsajax.likelihood.design import Design
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.score import score
from dsajax.runtime.arrays import Array, Whole
from dsajax.runtime.devices import across_devices, mapped
from dsajax.runtime.namespaces import folded
from dsajax.runtime.precision import to_numpy
from dsajax.runtime.programs import large_program, program
from dsajax.simulation.replicates import Replicator

# On a CPU. Drawing waits for the slowest of a batch, and an outbreak may need many tries to take off.
_MOST_DRAWN_TOGETHER = 32
FEWEST_DRAWN = 8
_STARTS = 64
# A start this far from another in some coordinate (a factor of about two) may lead to another mode.
_ELSEWHERE = 0.8
_TRIES_ON_A_WIDE_SURFACE = 3
# Later tries seldom win, and they wander long. Each goes on only if it soon comes this close to the first.
_WORTH_FINISHING = 3.0
# Far below the spread of the replicates' log-likelihoods, and all that percentiles need.
_TOLERANCE = 1e-3
# Of two runs that end about level, the one that converged is kept.
_CONVERGED_BONUS = 10 * _TOLERANCE
_INSIDE = 1e-3  # off the limits of the box, where the gradient vanishes


class Starts(NamedTuple):
    """Points along the original likelihood's ridges and modes."""

    x: np.ndarray
    bases: np.ndarray
    log_prior: np.ndarray
    predictions: Prediction  # batched, so that scoring a replicate at every point needs no solve
    tries: int  # from how many of them each replicate is refitted


class Refits(NamedTuple):
    estimates: Array  # for each replicate: its rows, its log-likelihood, and whether it converged
    work: Array  # (devices, 2): the evaluations that its jobs needed, and that all its lanes made


def starts_from(surface: Surface, problem: Problem) -> Starts:
    kept = surface.landmarks(_STARTS).x
    points = kept[np.resize(np.arange(len(kept)), _STARTS)]
    tries = _TRIES_ON_A_WIDE_SURFACE if np.ptp(points, axis=0).max() > 2 * _ELSEWHERE else 1
    found = expectations_at(problem, points)
    inside = problem.space.fold(problem.space.unfold(points, _INSIDE))
    bases = bases_at(problem, kept) if tries > 1 else surface.basis[None]
    bases = np.resize(bases, (_STARTS, *bases.shape[1:]))
    return Starts(np.asarray(inside), bases, np.add(found.log_prior, found.log_path), found.prediction, tries)


@large_program("the replicates")
def draw(replicator: Replicator, seed: Whole, indices: Array) -> tuple[Variant, Array]:
    """These replicates, and whether each is usable."""

    def one(index: Array) -> tuple[Variant, Array]:
        weights, usable = replicator.draw(seed, index)
        path, bends = replicator.path_centres, replicator.bend_centres
        return Variant(weights, path and path.draw(seed, index), bends and bends.draw(seed, index, 1)), usable

    return mapped(one, indices, math.gcd(len(indices), _MOST_DRAWN_TOGETHER))


@program
def _best_starts(design: Design, starts: Starts, weights: dict[str, Array]) -> Array:
    """(tries, replicates): the start that fits each best, then the best that lies elsewhere, and so on."""

    def of_one(own: dict[str, Array]) -> Array:
        log_likelihoods = jax.vmap(score, (None, 0))(design.with_weights(own), starts.predictions)
        merit = jnp.nan_to_num(log_likelihoods + starts.log_prior, nan=-jnp.inf, neginf=-jnp.inf)
        chosen = []
        for _ in range(starts.tries):
            chosen.append(merit.argmax())
            merit = jnp.where(jnp.abs(starts.x - starts.x[chosen[-1]][None]).max(1) > _ELSEWHERE, merit, -jnp.inf)
        return jnp.stack(chosen)

    return mapped(of_one, weights).T


class _Best(NamedTuple):
    """Of each replicate's runs so far."""

    point: Array
    value: Array
    converged: Array
    bar: Array  # for its later tries
    work: Array


def _refitted(problem: Problem, starts: Starts, variants: Variant, is_drawn: Array, count: Whole, xp: Any) -> Refits:
    """The first `count` replicates: a climb for each try, and then the rows of the best."""
    size = len(is_drawn)
    chosen = xp.asarray(_best_starts(problem.design, starts, variants.weights))
    places = problem.space.unfold(starts.x, START_MARGIN, xp)
    no_penalty = Penalty(*[xp.zeros(size)] * 3)

    def climbed(points: Array, bases: Array, bar: Array, budget: int, wanted: Wanted) -> tuple[Minima, Array]:
        jobs = Jobs(points, bases, xp.full(size, budget), bar, (no_penalty, variants))
        if xp is not np:
            return minimised(problem, jobs, count, xp.asarray(_TOLERANCE), wanted)
        new, spent = in_standard_calls(problem, jobs, count, xp.asarray(_TOLERANCE), wanted)
        return jax.tree.map(lambda each: np.resize(each, (size, *each.shape[1:])), new), spent

    def one_try(best: _Best, given: tuple[Array, Array]) -> _Best:
        number, at = given
        # What is wanted is a constant here, so an accelerator's steps do not branch on it.
        new, spent = climbed(places[at], starts.bases[at], best.bar, FULL_RUN, Wanted())
        is_better = new.value - _CONVERGED_BONUS * new.converged < best.value - _CONVERGED_BONUS * best.converged
        return _Best(
            point=xp.where(is_better[:, None], new.point, best.point),
            value=xp.where(is_better, new.value, best.value),
            converged=xp.where(is_better, new.converged, best.converged),
            bar=xp.where(number == 0, new.value + _WORTH_FINISHING, best.bar),
            work=best.work + xp.stack([new.evaluations.sum(), spent]),
        )

    unknown = xp.full(size, np.inf, places.dtype)
    first = _Best(places[chosen[0]], unknown, xp.zeros(size, bool), unknown, xp.zeros(2, int))
    best = folded(one_try, first, (xp.arange(starts.tries), chosen), xp)
    if xp is np:
        last = climbed(best.point, starts.bases[chosen[0]], unknown, 1, Wanted(np.False_, np.True_))[0].extra
    else:
        last = measured(problem, best.point, variants)
    is_usable = is_drawn & xp.isfinite(best.value)
    found = xp.where(is_usable[:, None], xp.column_stack([last.rows, last.log_likelihood]), np.nan)
    return Refits(xp.column_stack([found, is_usable & best.converged]), best.work[None])


def _real(indices: Array) -> Any:
    return (indices >= 0).sum()


@large_program("the bootstrap")
def whole_chunk(problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, indices: Array) -> Refits:
    """An index of -1 pads the end of a device's part, and is not refitted."""

    def on_one(problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, own: Array) -> Refits:
        return _refitted(problem, starts, *draw(replicator, seed, jnp.maximum(own, 0)), _real(own), jnp)

    return across_devices(on_one, (problem, replicator, starts, seed), indices)


@large_program("the replicates")
def draw_in_float32(replicator: Replicator, seed: Whole, indices: Array) -> tuple[Variant, Array, Array]:
    """The very replicates of float64, rounded, and left on their devices."""

    def on_one(replicator: Replicator, seed: Whole, own: Array) -> tuple[Variant, Array, Array]:
        variants, is_drawn = draw(replicator, seed, jnp.maximum(own, 0))
        return jax.tree.map(lambda each: each.astype(np.float32), variants), is_drawn, own.astype(np.int32)

    return across_devices(on_one, (replicator, seed), indices)


@large_program("the bootstrap")
def refitted_where_they_are(
    problem: Problem, starts: Starts, variants: Variant, is_drawn: Array, indices: Array
) -> Refits:
    def on_one(problem: Problem, starts: Starts, variants: Variant, is_drawn: Array, own: Array) -> Refits:
        return _refitted(problem, starts, variants, is_drawn, _real(own), jnp)

    return across_devices(on_one, (problem, starts), variants, is_drawn, indices)


def in_steps(problem: Problem, replicator: Replicator, starts: Starts, seed: Whole, indices: np.ndarray) -> Refits:
    """For one CPU."""
    count = int(_real(indices))
    found = to_numpy(draw(replicator, seed, np.maximum(indices, 0)))
    return _refitted(problem, starts, *found, count, np)
