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

_ROUNDS = 10
_BUDGET = 120
# A row that moves by more than this for each e-fold of a search limit is held only by that limit.
_HELD_BY_LIMIT = 0.25


def threshold_for(level: float) -> float:
    return NormalDist().inv_cdf(tail_probability(level)) ** 2 / 2


def extremes(land: Landscape, rows: list[int], threshold: float) -> tuple[np.ndarray, Points]:
    """(rows, 2) ends, infinite where there is no bound; and the points known by then."""
    row, sign = np.repeat(rows, 2), np.tile([-1.0, 1.0], len(rows))
    centre = land.peak.rows[0, row]
    width = np.clip(land.curvature.standard_errors()[row] * (2 * threshold) ** 0.5, 1e-9, 1.0)
    slope, known = 2 * threshold / width, land.known
    # From here on, values are signed so that further out is larger.
    ends, settled, overshot = sign * centre, np.zeros(len(row), bool), np.full(len(row), np.inf)

    for round_ in range(_ROUNDS + 1):
        inside = known.take(land.top - known.objective <= 1.001 * threshold)
        outward = np.nan_to_num(inside.rows[:, row] * sign, nan=-np.inf)
        reached = outward.max(0)
        # Another row's search may have found ground beyond this one's end.
        settled &= reached <= ends + 0.01 * (reached - sign * centre)
        ends, at = np.maximum(ends, reached), np.flatnonzero(~settled)
        if not len(at) or round_ == _ROUNDS:
            break
        pull = slope[at] * barrier_slope(1.0)
        tilt = Tilt(land.top, threshold, row[at], sign[at] * pull, 0.0, centre[at])
        starts = inside.x[outward.argmax(0)[at]]
        found = land.admitted(run(land.problem, starts, _BUDGET, tilt=tilt, basis=land.basis, tolerance=3e-4))
        known = joined(known, found)

        share = np.clip((land.top - found.objective) / threshold, 0, 1e6)
        value = sign[at] * found.rows[np.arange(len(at)), row[at]]
        local = pull / barrier_slope(share)
        # Moving a limit raises the peak too, and only the difference moves the end.
        held = np.maximum(_pressing(land.problem, found) / pull - _pressing(land.problem, land.peak) / local, 0)
        close = np.abs(share - 1) < 0.12
        # Under a pull this strong, only a limit or the row's own range can hold it short of the threshold.
        blocked = (share < 1) & (pull * width[at] > 30 * threshold) & (value < reached[at] + 1e-3)
        # The last stretch follows the square root of the drop, which is exact for a parabola.
        finish = np.where(close, 2 * threshold * share**0.5 * (1 - share**0.5) / local, 0)
        ends[at] = np.where(close | blocked, np.where(held > _HELD_BY_LIMIT, np.inf, value + finish + held), ends[at])
        settled[at] = blocked | (close & found.converged)
        overshot[at] = np.where((share > 1) & (value > reached[at]), value, overshot[at])
        slope[at] = local * np.clip(1 / np.maximum(share, 1e-9), 0.5, 4) ** 0.5

    # An end that never settled lies short of the last point that overshot it, if any did.
    near = land.top - inside.objective[outward.argmax(0)] > 0.6 * threshold
    ends = np.where(settled | near, ends, np.maximum(ends, overshot))
    return (sign * ends).reshape(-1, 2), known


def _pressing(problem: Problem, found: Points) -> np.ndarray:
    """How hard each point presses on the search's own limits."""
    artificial = problem.space.touching(found.x) & ~problem.space.binding
    outward = np.stack([found.gradient, -found.gradient], 1)
    return np.nan_to_num(np.where(artificial, np.maximum(outward, 0), 0).sum((1, 2)))
