"""Likelihood-ratio intervals: how far each row can go before the log-likelihood drops by a threshold.

Each end is found by pulling on the row against a barrier on the drop, and adjusting the pull until the
drop is the threshold. Every point reached along the way may serve any other row as a start.
"""

from statistics import NormalDist

import numpy as np

from dsajax._errors import tail_probability
from dsajax.inference.landscape import Landscape
from dsajax.inference.optimiser import Points, Tilt, barrier_slope, joined, run
from dsajax.inference.problem import Problem

_ROUNDS = 8
_BUDGET = 120
# A row that moves by more than this for each e-fold of a search limit is held only by that limit.
_HELD_BY_LIMIT = 0.25


def threshold_for(level: float) -> float:
    return NormalDist().inv_cdf(tail_probability(level)) ** 2 / 2


def extremes(land: Landscape, rows: list[int], threshold: float) -> tuple[np.ndarray, Points]:
    """(rows, 2) ends, infinite where there is no bound; and the points known by then."""
    row, sign = np.repeat(rows, 2), np.tile([-1.0, 1.0], len(rows))
    centre, every = land.peak.rows[0, row], np.arange(2 * len(rows))
    width = np.clip(land.curvature.standard_errors()[row] * (2 * threshold) ** 0.5, 1e-9, 1.0)
    slope = 2 * threshold / width
    known, ends, settled = land.known, sign * centre, np.zeros(len(row), bool)

    def furthest() -> Points:
        inside = known.take(land.top - known.objective <= 1.001 * threshold)
        return inside.take(np.nan_to_num(inside.rows[:, row] * sign, nan=-np.inf).argmax(0))

    for _ in range(_ROUNDS):
        starts = furthest()
        reached = sign * starts.rows[every, row]
        # Another row's search may have found ground beyond this one's end.
        settled &= reached <= ends + 0.01 * (reached - sign * centre)
        open_ = np.flatnonzero(~settled)
        if not len(open_):
            break
        pull = slope[open_] * barrier_slope(1.0)
        tilt = Tilt(land.top, threshold, row[open_], sign[open_] * pull, 0.0, centre[open_])
        found = run(land.problem, starts.x[open_], _BUDGET, tilt=tilt, basis=land.basis, tolerance=3e-4)
        found = land.admitted(found)
        known = joined(known, found)
        drop = np.clip(land.top - found.objective, 0, 1e6)
        value = sign[open_] * found.rows[np.arange(len(open_)), row[open_]]
        local = pull / barrier_slope(drop / threshold)
        close = np.abs(drop / threshold - 1) < 0.12
        # The last stretch follows the square root of the drop, which is exact for a parabola.
        finish = np.where(close, 2 * drop**0.5 * (threshold**0.5 - drop**0.5) / local, 0)
        held = _held_by_limits(land.problem, found) / pull
        stuck = (drop < threshold) & (value < reached[open_] + 1e-3) & (slope[open_] * width[open_] > 50 * threshold)
        unbounded = (drop < 1.12 * threshold) & (held > _HELD_BY_LIMIT)
        usable = (close | (drop < threshold)) & np.isfinite(value)
        ends[open_] = np.where(unbounded, np.inf, np.where(usable, value + finish + held, ends[open_]))
        settled[open_] = unbounded | stuck | (close & found.converged)
        slope[open_] = local * np.clip(threshold / np.maximum(drop, 1e-9), 0.5, 4) ** 0.5
    ends = np.maximum(ends, sign * furthest().rows[every, row])
    # An end that never settled is no bound.
    ends = np.where(settled | (land.top - furthest().objective > 0.7 * threshold) | _near(ends, known, row, sign, land, threshold), ends, np.inf)
    return (sign * ends).reshape(-1, 2), known


def _near(ends: np.ndarray, known: Points, row: np.ndarray, sign: np.ndarray, land: Landscape, threshold: float) -> np.ndarray:
    """Whether a point beyond the threshold lies past each end, so that the end is bracketed."""
    outside = known.take(land.top - known.objective > threshold)
    return (outside.rows[:, row] * sign >= ends).any(0)


def _held_by_limits(problem: Problem, found: Points) -> np.ndarray:
    """How hard each point presses on the search's own limits."""
    artificial = problem.space.touching(found.x) & ~problem.space.binding
    outward = np.stack([found.gradient, -found.gradient], 1)
    return np.nan_to_num(np.where(artificial, np.maximum(outward, 0), 0).sum((1, 2)))
