"""The joint maximum, from many starts at once.

Each outbreak keeps its own quasi-Newton curvature, and the arrow joins them (Griewank and Toint 1982). So a step costs
one evaluation of each outbreak, by the program that fits one alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from dsajax.inference.problem.objective import Problem, Variant
from dsajax.inference.search.information import informations_at
from dsajax.inference.search.local_runs import TOLERANCE, run
from dsajax.mle.joint.arrow import arrow_of
from dsajax.mle.joint.hierarchy import LEAST_PRECISION, Hierarchy, centres_prior
from dsajax.runtime.gathering import REFITS_PER_FIT, side_by_side

_LONGEST_STEP = 1.0  # on a log scale
_SHORTEST_SHARE = 1e-6  # of Newton's step
_HELD = 1e12  # the precision that keeps a coordinate on its limit
_LEAST_KEPT_CURVATURE = 0.2  # Powell's damping
_ROUNDS = 12
_STEPS_PER_ROUND = 25


class JointObjective(NamedTuple):
    """What is climbed. The spreads, the offsets and the variants have a leading axis of lanes."""

    hierarchy: Hierarchy
    problems: Sequence[Problem]
    spreads: np.ndarray
    offsets: np.ndarray  # (lanes, outbreaks, pooled), by which a bootstrap moves the centres
    variants: Sequence[Variant] | None = None
    refits: int = REFITS_PER_FIT  # for each outbreak, in the whole of the work that this is part of


class Top(NamedTuple):
    points: np.ndarray
    heights: np.ndarray
    converged: np.ndarray


def objective_for(hierarchy: Hierarchy, problems: Sequence[Problem], spreads: np.ndarray, lanes: int) -> JointObjective:
    return JointObjective(
        hierarchy, problems, np.tile(spreads, (lanes, 1)), np.zeros((lanes, len(problems), len(spreads)))
    )


def curvatures_at(objective: JointObjective, points: np.ndarray) -> np.ndarray:
    """Away from its own peak, an outbreak's likelihood may bend the wrong way. Only the size of a bend is kept."""

    def of_one(given: tuple[Problem, np.ndarray]) -> np.ndarray:
        bends, axes = np.linalg.eigh([each.matrix for each in informations_at(*given)])
        return np.asarray(axes * np.maximum(np.abs(bends), LEAST_PRECISION)[:, None] @ axes.mT)

    pairs = list(zip(objective.problems, objective.hierarchy.own_points(points), strict=True))
    return objective.hierarchy.precisions(list(side_by_side(of_one, pairs)))


def _evaluated(objective: JointObjective, points: np.ndarray, lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outbreaks' summed objective, and each one's slopes."""
    own = objective.hierarchy.own_points(points)

    def of_one(at: int) -> tuple[np.ndarray, np.ndarray]:
        variants = objective.variants and jax.tree.map(lambda leaf: leaf[lanes], objective.variants[at])
        found = run(objective.problems[at], own[at], 1, variants=variants or None)
        return found.objective, -np.nan_to_num(found.gradient, posinf=0, neginf=0)

    heights, slopes = zip(*side_by_side(of_one, range(len(own)), objective.refits), strict=True)
    return np.sum(heights, 0), objective.hierarchy.slopes(slopes)


def _updated(curvatures: np.ndarray, steps: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """By BFGS, from how far each outbreak's slopes fell over a step."""
    expected = np.matvec(curvatures, steps)
    claimed = np.vecdot(steps, expected)[..., None] + 1e-300
    seen = np.vecdot(steps, falls)[..., None]
    kept = (1 - _LEAST_KEPT_CURVATURE) * claimed / np.maximum(claimed - seen, (1 - _LEAST_KEPT_CURVATURE) * claimed)
    falls = kept * falls + (1 - kept) * expected
    gained = falls[..., None] * (falls / (np.vecdot(steps, falls)[..., None] + 1e-300))[..., None, :]
    return np.asarray(curvatures + gained - expected[..., None] * (expected / claimed)[..., None, :])


def _newton(hierarchy: Hierarchy, points: np.ndarray, slopes: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    gradient = slopes.copy()
    gradient[..., : hierarchy.common] = slopes[..., : hierarchy.common].sum(-2, keepdims=True)
    lower, upper = hierarchy.limits
    is_held = ((points <= lower) & (gradient < 0)) | ((points >= upper) & (gradient > 0))
    held = _HELD * is_held[..., None] * np.eye(points.shape[-1])
    return arrow_of(precisions + held, hierarchy.common).solved(slopes)


def climbed(
    objective: JointObjective, starts: np.ndarray, curvatures: np.ndarray, steps: int, tolerance: float = TOLERANCE
) -> Top:
    hierarchy = objective.hierarchy
    departures = hierarchy.departures

    def with_centres(points: np.ndarray, lanes: np.ndarray) -> tuple:
        return centres_prior(departures, points @ departures.T - objective.offsets[lanes], objective.spreads[lanes])

    lanes = np.arange(len(starts))
    points = starts.copy()
    curvatures = np.array(np.broadcast_to(curvatures, (*points.shape, points.shape[-1])))
    heights, slopes = _evaluated(objective, points, lanes)
    heights += with_centres(points, lanes)[0]
    shares = np.ones(len(points))
    converged = np.zeros(len(points), bool)
    for _ in range(steps):
        _, gradient, precision = with_centres(points[lanes], lanes)
        newton = _newton(hierarchy, points[lanes], slopes[lanes] + gradient, curvatures[lanes] + precision)
        converged[lanes] = (newton * (slopes[lanes] + gradient)).sum((1, 2)) / 2 < tolerance
        goes_on = ~converged[lanes] & (shares[lanes] > _SHORTEST_SHARE) & np.isfinite(heights[lanes])
        lanes, newton = lanes[goes_on], newton[goes_on]
        if not len(lanes):
            break
        lengths = shares[lanes] * np.minimum(1, _LONGEST_STEP / np.abs(newton).max((1, 2)))
        tried = np.clip(points[lanes] + lengths[:, None, None] * newton, *hierarchy.limits)
        new_heights, new_slopes = _evaluated(objective, tried, lanes)
        new_heights += with_centres(tried, lanes)[0]
        is_better = new_heights > heights[lanes]
        better = lanes[is_better]
        moves = (tried - points[lanes])[is_better], slopes[better] - new_slopes[is_better]
        curvatures[better] = _updated(curvatures[better], *moves)
        points[better], heights[better], slopes[better] = (
            tried[is_better],
            new_heights[is_better],
            new_slopes[is_better],
        )
        shares[lanes] = np.where(is_better, np.minimum(3 * shares[lanes], 1), shares[lanes] / 4)
    return Top(points, heights, converged & np.isfinite(heights))


def highest(hierarchy: Hierarchy, problems: Sequence[Problem], spreads: np.ndarray, starts: np.ndarray) -> Top:
    """Of one lane. The curvatures are measured afresh until that gains nothing."""
    height = -np.inf
    for round_ in range(_ROUNDS):
        objective = objective_for(hierarchy, problems, spreads, len(starts))
        found = climbed(objective, starts, curvatures_at(objective, starts), _STEPS_PER_ROUND)
        best = Top(*(each[[found.heights.argmax()]] for each in found))
        if best.heights[0] < height + 10 * TOLERANCE * len(problems):
            return best._replace(converged=np.isfinite(best.heights))
        height = best.heights[0]
        starts = best.points if round_ else found.points[~found.converged | (found.heights == height)]
    return best
