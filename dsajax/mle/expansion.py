"""Fitting with a drift: the map of `problem/path_map.py`, measured at a fit and renewed until the fit stays put."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.inference.latent.axes import principal_axes
from dsajax.inference.latent.laplace import quadratic_at
from dsajax.inference.latent.model import Block
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.path_map import PathMap
from dsajax.inference.problem.space import SPREADS
from dsajax.inference.search.global_search import FULL_RUN, polished
from dsajax.inference.search.information import basis_at, information_at
from dsajax.inference.search.local_runs import Points, measure, plain_basis, run
from dsajax.likelihood.design import Bins, Cases
from dsajax.models.drift import memory_of, shock_root, spacing_of
from dsajax.models.reporting.chain import has_own_noise
from dsajax.models.slots import slots
from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.precision import tiny, to_numpy
from dsajax.runtime.programs import large_program
from dsajax.signals.counts import weight_of

_SHIFT = 1e-3  # for the slopes of the information, which need not be exact
_STEEPEST = 5.0  # of log h. Steeper ones belong to directions about which the data say nothing
_SLOT_STEP = 0.1
_MOST_ROUNDS = 10
_SETTLED = 0.01  # log-likelihood units
# The search holds the drift's sd fixed, so it may rank the modes wrongly. This many are followed up.
_CANDIDATES = 3


class _Linearised(NamedTuple):
    slopes: Array  # (rows, coordinates): of each row's log expectation
    gradient: Array  # of the log-likelihood
    expected: Array
    is_noisy: Array


def _information(stream: Bins, mean: Array, variance: Array | None) -> Array:
    """On each log mean."""
    variance = jnp.zeros_like(mean) if variance is None else variance
    return stream.observed * stream.family.slope_and_curvature(mean, mean, variance, jnp)[1]


def _is_counted(stream: Bins | Cases) -> bool:
    return isinstance(stream, Bins) and stream.counted


@large_program("the drift")
def _linearised(problem: Problem, with_path: Coordinates) -> _Linearised:
    design = problem.design

    def log_expectations(point: Coordinates) -> tuple[Array, tuple[Array, Array]]:
        found = problem.evaluate(point)
        logs = []
        cases = []
        noisy = []
        for name in design.per_case:
            stream = design.streams[name]
            total = found.totals[name]
            logs.append(found.prediction[name].log_chance + jnp.log(total))
            # Rows of single cases do not cover all times, so they count as they were observed.
            own = found.prediction[name].variance if has_own_noise(problem.template, name) else None
            cases.append(_information(stream, jnp.exp(logs[-1]), own) if isinstance(stream, Bins) else stream.weights)
            has_shared_noise = problem.template.noise is not None and own is None
            noisy.append(jnp.full(len(stream.weights), float(has_shared_noise)) * _is_counted(stream))
            if name == "infections" and design.population is not None and design.is_binomial:
                escaped = jnp.maximum(design.population - total, tiny())[None]
                logs.append(jnp.log(escaped))
                cases.append(escaped * (1 - noisy[-1][0]))
                noisy.append(jnp.zeros(1))
        return jnp.append(jnp.concatenate(logs), found.log_likelihood), (jnp.concatenate(cases), jnp.concatenate(noisy))

    slopes, (expected, noisy) = jax.jacfwd(log_expectations, has_aux=True)(with_path)
    return _Linearised(slopes[:-1], slopes[-1], expected, noisy)


def _linearised_at(problem: Problem, with_path: Array) -> _Linearised:
    return _Linearised(*map(np.nan_to_num, to_numpy(_linearised(problem.with_path_map(None), with_path))))


def _settings(problem: Problem) -> np.ndarray:
    names = problem.space.names[: problem.space.slot_count]
    known = {entry.name: entry.value for entry in slots(problem.template) if entry.value is not None}
    return np.array([[*(name == each for name in names), np.log(known.get(each, 1.0))] for each in SPREADS], float)


def _prior_root(problem: Problem) -> np.ndarray:
    drift = problem.template.drift
    assert drift is not None
    return shock_root(problem.space.kinds.count("path"), memory_of(drift) / spacing_of(drift))


def unexpanded(problem: Problem) -> Problem:
    """For the global search: the map of data that say nothing, with the drift's sd held where it starts."""
    space = problem.space
    if "path" not in space.kinds:
        return problem
    blank = jax.tree.map(np.zeros_like, expanded_at(problem, np.mean(space.likely, 0)).space.path_map)
    steps = np.diag(plain_basis(problem)) * [name != "drift.sd" for name in space.names]
    return problem.with_path_map(blank._replace(axes=_prior_root(problem), settings=_settings(problem), steps=steps))


def expanded_at(problem: Problem, with_path: np.ndarray) -> Problem:
    """The problem with its map measured at this point. Information is Fisher's, as in the Gauss-Newton method."""
    space = problem.space
    if "path" not in space.kinds:
        return problem
    expansion_point, path = space.split(with_path)
    settings = _settings(problem)
    sd, dispersion = np.exp(settings @ np.append(expansion_point, 1))

    def weights_of(found: _Linearised) -> Array:
        return found.expected * weight_of(found.expected, found.is_noisy / dispersion)

    found = _linearised_at(problem, with_path)
    by_slots, by_path = space.split(found.slopes)
    weights = weights_of(found)
    likelihood = quadratic_at(path, 0.0, space.split(found.gradient)[1], by_path, np.asarray(weights))
    principal = principal_axes(likelihood, {"path": Block(np.zeros(len(path)), _prior_root(problem))}, "path")
    axes = principal.to_block
    by_axes = (by_path @ axes).T
    information = by_axes**2 @ weights  # unlike an eigenvalue, it keeps its relative accuracy where it is small
    gradient_slopes = -(by_axes * weights) @ by_slots

    # As a parameter moves, the best path moves with it, and the information is that of the pair.
    information_slopes = np.zeros_like(gradient_slopes)
    for at in np.flatnonzero(~settings[:, :-1].any(0)):
        response = axes @ (gradient_slopes[:, at] / (information + sd**-2))
        moved = _linearised_at(problem, with_path + _SHIFT * np.append(np.eye(len(expansion_point))[at], response))
        there = (space.split(moved.slopes)[1] @ axes).T ** 2 @ weights_of(moved)
        information_slopes[:, at] = np.log((there + 1e-9) / (information + 1e-9)) / _SHIFT

    path_map = PathMap(
        expansion_point=expansion_point,
        axes=axes,
        centre=np.zeros(len(path)),
        settings=settings,
        leverage=np.ascontiguousarray(by_axes**2),
        expected=found.expected,
        is_noisy=found.is_noisy,
        information=information,
        information_slopes=np.clip(information_slopes, -_STEEPEST, _STEEPEST),
        gradient=principal.gradient,
        gradient_slopes=gradient_slopes,
        steps=np.append(np.full(len(expansion_point), _SLOT_STEP), np.ones(len(path))),
    )
    return problem.with_path_map(path_map)


class _Settled(NamedTuple):
    problem: Problem
    x: np.ndarray
    objective: float  # at the expansion point itself, where nothing is extrapolated


def _settled(problem: Problem, with_path: np.ndarray) -> _Settled:
    """Expand and climb in turn."""
    tried = []
    for _ in range(_MOST_ROUNDS):
        problem = expanded_at(problem, with_path)
        x = problem.space.standardised(with_path)
        tried.append(_Settled(problem, x, float(measure(problem, x[None]).objective[0])))
        found = run(problem, x[None], FULL_RUN, basis=basis_at(problem, x, information_at(problem, x)))
        if not found.objective[0] > tried[-1].objective + _SETTLED:
            break
        with_path = np.asarray(problem.space.with_path(found.x[0]))
    return max(tried, key=lambda each: each.objective)


def expanded_at_best(problem: Problem, modes: Points) -> tuple[Problem, Points]:
    """The problem expanded at the best of its modes, and that mode. Without a drift, nothing changes."""
    if problem.space.path_map is None:
        return problem, modes
    candidates = [_settled(problem, np.asarray(each)) for each in problem.space.with_path(modes.x[:_CANDIDATES])]
    best = max(candidates, key=lambda each: each.objective)
    return best.problem, polished(best.problem, run(best.problem, best.x[None], FULL_RUN))
