"""A chunk of replicates, drawn and refitted.

A replicate is a new set of weights on the rows of one design, so the program that made the fit refits it. A global
search for each would be too slow. Instead, the original fit's ridges and modes are solved once, each
replicate is scored at all of them, and it is refitted from those that suit it best.

An accelerator takes the same steps as a CPU. One program for them all would save transfers of a few milliseconds, and
take most of a minute longer to compile.
"""

import math
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.objective import Problem, Variant
from dsajax.inference.search.global_search import FULL_RUN
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.lbfgs import Jobs, Minima
from dsajax.inference.search.local_runs import START_MARGIN, Penalty, Wanted, in_standard_calls
from dsajax.inference.search.surface import Surface
from dsajax.likelihood.design import Design
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.score import score
from dsajax.runtime.arrays import Array, Whole
from dsajax.runtime.devices import across_devices, is_sharded, mapped, on_cpu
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
    estimates: np.ndarray  # for each replicate: its rows, its log-likelihood, and whether it converged
    work: np.ndarray  # the evaluations that the jobs needed, and those that all the lanes made


class Drawn(NamedTuple):
    """Each field has a leading axis of replicates."""

    variants: Variant
    is_usable: Array
    starts: Array  # (replicates, tries)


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

    if on_cpu():
        return mapped(one, indices, math.gcd(len(indices), _MOST_DRAWN_TOGETHER))
    return jax.vmap(one)(indices)  # thousands of tiny kernels, which take no longer for more lanes


@program
def _best_starts(design: Design, starts: Starts, weights: dict[str, Array]) -> Array:
    """(replicates, tries): the start that fits each best, then the best that lies elsewhere, and so on."""

    def of_one(own: dict[str, Array]) -> Array:
        log_likelihoods = jax.vmap(score, (None, 0))(design.with_weights(own), starts.predictions)
        merit = jnp.nan_to_num(log_likelihoods + starts.log_prior, nan=-jnp.inf, neginf=-jnp.inf)
        chosen = []
        for _ in range(starts.tries):
            chosen.append(merit.argmax())
            merit = jnp.where(jnp.abs(starts.x - starts.x[chosen[-1]][None]).max(1) > _ELSEWHERE, merit, -jnp.inf)
        return jnp.stack(chosen)

    return mapped(of_one, weights)


def _drawn(design: Design, replicator: Replicator, starts: Starts, seed: Whole, indices: Array) -> Drawn:
    variants, is_usable = draw(replicator, seed, indices)
    return Drawn(variants, is_usable, _best_starts(design, starts, variants.weights))


@large_program("the replicates")
def drawn_on_devices(design: Design, replicator: Replicator, starts: Starts, seed: Whole, indices: Array) -> Drawn:
    return across_devices(_drawn, (design, replicator, starts, seed), indices)


def drawn(design: Design, replicator: Replicator, starts: Starts, seed: Whole, indices: np.ndarray, size: int) -> Drawn:
    """These replicates with their starts, drawn in a batch that is padded to `size`."""
    padded = np.pad(indices, (0, size - len(indices)))
    found = (drawn_on_devices if is_sharded() else _drawn)(design, replicator, starts, seed, padded)
    return jax.tree.map(lambda each: np.asarray(each)[: len(indices)], found)


def refitted(problem: Problem, starts: Starts, replicates: Drawn) -> Refits:
    """A climb for each try, and then the rows of the best."""
    count = len(replicates.is_usable)
    chosen = np.asarray(replicates.starts).T
    places = problem.space.unfold(starts.x, START_MARGIN).astype(starts.x.dtype)
    arguments = (Penalty(*np.zeros((3, count), places.dtype)), replicates.variants)
    no_bar = np.full(count, np.inf, places.dtype)
    work = np.zeros(2, int)

    def climbed(points: Array, at: np.ndarray, bar: Array, budget: int, wanted: Wanted) -> Minima:
        jobs = Jobs(points, starts.bases[at], np.full(count, budget), bar, arguments)
        found, spent = in_standard_calls(problem, jobs, count, places.dtype.type(_TOLERANCE), wanted)
        if wanted.gradient:
            work[:] += found.evaluations.sum(), spent
        return found

    first = climbed(places[chosen[0]], chosen[0], no_bar, FULL_RUN, Wanted())
    later = [climbed(places[at], at, first.value + _WORTH_FINISHING, FULL_RUN, Wanted()) for at in chosen[1:]]
    tries = jax.tree.map(lambda *each: np.stack(each), first, *later)
    winners = np.argmin(tries.value - _CONVERGED_BONUS * tries.converged, 0)
    best = jax.tree.map(itemgetter((winners, np.arange(count))), tries)
    last = climbed(best.point, chosen[0], no_bar, 1, Wanted(np.False_, np.True_)).extra
    is_usable = replicates.is_usable & np.isfinite(best.value)
    found = np.where(is_usable[:, None], np.column_stack([last.rows, last.log_likelihood]), np.nan)
    return Refits(np.column_stack([found, is_usable & best.converged]).astype(float), work)
