"""Likelihood-ratio intervals: how far each row can go before the log-likelihood drops by a threshold.

Each end is found by pulling on the row against a barrier on the drop, and adjusting the pull until the
drop is the threshold. That works alike for parameters and for derived rows such as R0. All ends advance
together, and every point reached along the way may serve any other row as a start.

Where the profile levels off, a pull leaps past the end. The row is then held by a spring at chosen values instead.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dsajax._errors import tail_probability
from dsajax.inference.optimise.local_runs import Penalty, Points, barrier_slope, joined, run
from dsajax.inference.optimise.surface import Surface
from dsajax.inference.problem.objective import Problem

# A parabola takes one round. An open end needs the pull doubled until it reaches a limit, in several.
_ROUNDS = 10
_BUDGET = 120  # evaluations for each end in each round
_TOLERANCE = 3e-4
_USUAL_THRESHOLDS = 10.0  # past this drop, the tolerance grows with it
# A drop within this share of the threshold is near enough to finish along a parabola.
_CLOSE = 0.12
# A pull that would gain this many thresholds over one Wald half-width can be resisted only by a limit.
_IRRESISTIBLE = 30
# A row that moves by more than this for each e-fold of a search limit is held only by that limit.
_HELD_BY_LIMIT = 0.25
# An end is sought again if another row's run passes it by this share of its distance from the estimate.
_PASSED = 0.01
_ROUNDING = 1e-9  # by which a row that follows from fixed values alone may seem to move
# An end that never settled still stands if its drop is at least this share of the threshold.
_FAR_ENOUGH = 0.6
# Between rounds, the pull changes by at most the square root of these.
_PULL_CHANGE = (0.5, 4)
# A run has leapt if it stops this many thresholds down, at twice the distance of any point inside.
_LEAP = 1.35
# A spring is this many times as stiff as a parabola through the end.
_STIFFNESS = 30
# An end at a cliff is placed to within this share of its distance from the estimate.
_NARROW = 0.03


def threshold_for(level: float) -> float:
    """The drop in log-likelihood at the ends of an interval: half the chi-squared quantile."""
    return NormalDist().inv_cdf(tail_probability(level)) ** 2 / 2


@dataclass
class _Ends:
    """Every end being sought. Values are multiplied by `sign`, so that further out is always larger."""

    row: np.ndarray
    sign: np.ndarray
    threshold: np.ndarray
    estimate: np.ndarray
    wald_width: np.ndarray
    slope: np.ndarray  # of the profile log-likelihood at the end, as far as it is known
    value: np.ndarray
    settled: np.ndarray
    overshot: np.ndarray  # the last value found beyond the threshold
    is_held: np.ndarray  # by a spring


def interval_ends(
    surface: Surface, rows: list[int], thresholds: float | np.ndarray, with_springs: bool = False
) -> tuple[np.ndarray, Points]:
    """(rows, 2) ends, infinite where there is no bound; and the points known by then."""
    ends = _first_guesses(surface, rows, thresholds)
    known = surface.known
    for rounds_left in reversed(range(_ROUNDS + 1)):
        is_inside = (surface.top - known.objective)[:, None] <= 1.001 * ends.threshold  # with room for rounding
        outward = np.where(is_inside, np.nan_to_num(known.rows[:, ends.row] * ends.sign, nan=-np.inf), -np.inf)
        furthest = known.take(outward.argmax(0))
        reached = outward.max(0)
        ends.settled &= reached <= ends.value + _PASSED * (reached - ends.estimate) + _ROUNDING
        ends.value = np.maximum(ends.value, reached)
        if ends.settled.all() or not rounds_left:
            break
        known = joined(known, _pull_further(surface, ends, furthest, reached, with_springs))

    # An end that never settled lies short of the last point that overshot it, if any did.
    far_enough = surface.top - furthest.objective > _FAR_ENOUGH * ends.threshold
    values = np.where(ends.settled | far_enough, ends.value, np.maximum(ends.value, ends.overshot))
    return (ends.sign * values).reshape(-1, 2), known


def _first_guesses(surface: Surface, rows: list[int], thresholds: float | np.ndarray) -> _Ends:
    """From the Wald interval, kept within an e-fold of the estimate."""
    row = np.repeat(rows, 2)
    sign = np.tile([-1.0, 1.0], len(rows))
    threshold = np.repeat(np.broadcast_to(thresholds, len(rows)), 2)
    estimate = sign * surface.peak.rows[0, row]
    width = np.clip(surface.information.standard_errors()[row] * (2 * threshold) ** 0.5, 1e-9, 1.0)
    return _Ends(
        row=row,
        sign=sign,
        threshold=threshold,
        estimate=estimate,
        wald_width=width,
        slope=2 * threshold / width,
        value=estimate.copy(),
        settled=np.zeros(len(row), bool),
        overshot=np.full(len(row), np.inf),
        is_held=np.zeros(len(row), bool),
    )


def _spring_targets(ends: _Ends, reached: np.ndarray, drop: np.ndarray) -> np.ndarray:
    """Where a parabola through the furthest point would end, but at most half way to the last that overshot."""
    distance = np.maximum(reached - ends.estimate, _NARROW * ends.wald_width)
    step = distance * np.clip(np.maximum(drop, 1e-9) ** -0.5 - 1, _NARROW, 1)
    return np.minimum(reached + step, (reached + ends.overshot) / 2)


def _pull_further(surface: Surface, ends: _Ends, furthest: Points, reached: np.ndarray, with_springs: bool) -> Points:
    """One run for each unsettled end, which updates `ends`. Returns where the runs stopped."""
    problem = surface.problem
    at = np.flatnonzero(~ends.settled)
    row = ends.row[at]
    sign = ends.sign[at]
    threshold = ends.threshold[at]
    estimate = ends.estimate[at]
    is_held = ends.is_held[at] & (ends.overshot[at] > reached[at])
    targets = _spring_targets(ends, reached, (surface.top - furthest.objective) / ends.threshold)
    target = np.where(is_held, targets[at], estimate)
    stiffness = is_held * _STIFFNESS * 2 * threshold / np.maximum(target - estimate, 1e-9) ** 2
    pull = ~is_held * ends.slope[at] * barrier_slope(1.0)
    penalty = Penalty(surface.top, ~is_held * threshold, row, sign * pull, stiffness, sign * target)
    tolerance = _TOLERANCE * max(1, threshold.min() / _USUAL_THRESHOLDS)
    found = run(problem, furthest.x[at], _BUDGET, penalty=penalty, basis=surface.basis, tolerance=tolerance)
    found = surface.admitted(found)

    value = sign * found.rows[np.arange(len(at)), row]
    drop = np.clip((surface.top - found.objective) / threshold, 0, 1e6)  # in thresholds
    # Where a run stops, the pull balances the barrier, and that gives the profile's slope.
    least_force = 0.2 * threshold / np.maximum(target - estimate, 1e-9)
    pull = np.where(is_held, np.maximum(stiffness * (target - value), least_force), pull)
    slope = pull / np.where(is_held, 1, barrier_slope(drop))
    is_close = np.abs(drop - 1) < _CLOSE
    is_irresistible = ~is_held * pull * ends.wald_width[at] > _IRRESISTIBLE * threshold
    is_blocked = (drop < 1) & is_irresistible & (value < reached[at] + 1e-3)
    # The last stretch follows the square root of the drop, which is exact for a parabola.
    last_stretch = np.where(is_close, 2 * threshold * drop**0.5 * (1 - drop**0.5) / slope, 0)
    # Moving a limit raises the peak too, and only the difference moves the end.
    held = np.maximum(_force_on_limits(problem, found) / pull - _force_on_limits(problem, surface.peak) / slope, 0)
    end = np.where(held > _HELD_BY_LIMIT, np.inf, value + last_stretch + held)

    ends.value[at] = np.where(is_close | is_blocked, end, ends.value[at])
    ends.settled[at] = is_blocked | (is_close & found.converged)
    ends.overshot[at] = np.where((drop > 1) & (value > reached[at]), value, ends.overshot[at])
    ends.overshot[at] = np.where(is_held & (drop > 1), np.minimum(ends.overshot[at], target), ends.overshot[at])
    has_leapt = (drop > _LEAP) & (value - reached[at] > reached[at] - estimate)
    # A spring that slides back lies on a slope, where a pull does better.
    ends.is_held[at] = np.where(is_held, value > reached[at], with_springs & has_leapt)
    is_cornered = is_held & (ends.overshot[at] - reached[at] < _NARROW * (reached[at] - estimate))
    ends.settled[at] |= is_cornered
    ends.slope[at] = slope * np.clip(1 / np.maximum(drop, 1e-9), *_PULL_CHANGE) ** 0.5
    return found


def _force_on_limits(problem: Problem, found: Points) -> np.ndarray:
    """How hard each point presses on the search's own limits, as against the user's bounds."""
    on_search_limit = problem.space.touching(found.x) & ~problem.space.binding
    outward = np.stack([found.gradient, -found.gradient], 1)
    return np.nan_to_num(np.where(on_search_limit, np.maximum(outward, 0), 0).sum((1, 2)))
