"""Likelihood-ratio intervals: how far each row can go before the log-likelihood drops by a threshold.

Each end is found by pulling on the row against a barrier on the drop, and adjusting the pull until the
drop is the threshold. That works alike for parameters and for derived rows such as R0. All ends advance
together, and every point reached along the way may serve any other row as a start.

Where the profile levels off, a pull leaps past the end. The row is then held by a spring at chosen values instead.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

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
# A slack spring shows no slope, so its force is taken as at least this many thresholds over its distance.
_LEAST_FORCE = 0.2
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


class _Attempt(NamedTuple):
    """One round's runs, one for each unsettled end. Each has a pull or a spring, and the other is zero."""

    at: np.ndarray  # which ends
    reached: np.ndarray  # the furthest value known to be inside
    is_held: np.ndarray
    pull: np.ndarray
    stiffness: np.ndarray
    target: np.ndarray  # of the spring


def interval_ends(
    surface: Surface, rows: list[int], thresholds: float | np.ndarray, with_springs: bool = False
) -> tuple[np.ndarray, Points]:
    """(rows, 2) ends, infinite where there is no bound; and the points known by then.

    Springs cost more runs, and matter only with the wide thresholds of a calibrated interval.
    """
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
        attempt = _next_attempt(ends, reached, (surface.top - furthest.objective) / ends.threshold)
        found = _attempted(surface, ends, attempt, furthest.x)
        _learn_from(surface, ends, attempt, found)
        ends.is_held &= with_springs
        known = joined(known, found)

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


def _next_attempt(ends: _Ends, reached: np.ndarray, drop: np.ndarray) -> _Attempt:
    """`drop` is in thresholds, at the furthest points inside."""
    is_held = ends.is_held & (ends.overshot > reached)
    target = np.where(is_held, _spring_targets(ends, reached, drop), ends.estimate)
    stiffness = is_held * _STIFFNESS * 2 * ends.threshold / np.maximum(target - ends.estimate, 1e-9) ** 2
    pull = ~is_held * ends.slope * barrier_slope(1.0)
    at = np.flatnonzero(~ends.settled)
    return _Attempt(at, reached[at], is_held[at], pull[at], stiffness[at], target[at])


def _attempted(surface: Surface, ends: _Ends, attempt: _Attempt, starts: np.ndarray) -> Points:
    """Where the runs stop. A spring needs no barrier."""
    at = attempt.at
    penalty = Penalty(
        top=surface.top,
        threshold=~attempt.is_held * ends.threshold[at],
        row=ends.row[at],
        pull=ends.sign[at] * attempt.pull,
        stiffness=attempt.stiffness,
        target=ends.sign[at] * attempt.target,
    )
    tolerance = _TOLERANCE * max(1, ends.threshold[at].min() / _USUAL_THRESHOLDS)
    found = run(surface.problem, starts[at], _BUDGET, penalty=penalty, basis=surface.basis, tolerance=tolerance)
    return surface.admitted(found)


def _learn_from(surface: Surface, ends: _Ends, attempt: _Attempt, found: Points) -> None:
    """Settle the ends that the runs reached, and adjust the others for the next round."""
    at = attempt.at
    threshold = ends.threshold[at]
    value = ends.sign[at] * found.rows[np.arange(len(at)), ends.row[at]]
    drop = np.clip((surface.top - found.objective) / threshold, 0, 1e6)  # in thresholds
    # Where a run stops, the force on its row balances the profile's slope.
    force = np.where(attempt.is_held, _spring_force(ends, attempt, value), attempt.pull)
    slope = force / np.where(attempt.is_held, 1, barrier_slope(drop))
    is_close = np.abs(drop - 1) < _CLOSE
    is_irresistible = attempt.pull * ends.wald_width[at] > _IRRESISTIBLE * threshold
    is_blocked = (drop < 1) & is_irresistible & (value < attempt.reached + 1e-3)
    # The last stretch follows the square root of the drop, which is exact for a parabola.
    last_stretch = np.where(is_close, 2 * threshold * drop**0.5 * (1 - drop**0.5) / slope, 0)
    # Moving a limit raises the peak too, and only the difference moves the end.
    at_peak = _force_on_limits(surface.problem, surface.peak) / slope
    past_limits = np.maximum(_force_on_limits(surface.problem, found) / force - at_peak, 0)
    end = np.where(past_limits > _HELD_BY_LIMIT, np.inf, value + last_stretch + past_limits)

    ends.value[at] = np.where(is_close | is_blocked, end, ends.value[at])
    ends.settled[at] = is_blocked | (is_close & found.converged)
    ends.overshot[at] = np.where((drop > 1) & (value > attempt.reached), value, ends.overshot[at])
    ends.slope[at] = slope * np.clip(1 / np.maximum(drop, 1e-9), *_PULL_CHANGE) ** 0.5
    _update_springs(ends, attempt, value, drop)


def _spring_force(ends: _Ends, attempt: _Attempt, value: np.ndarray) -> np.ndarray:
    distance = np.maximum(attempt.target - ends.estimate[attempt.at], 1e-9)
    least = _LEAST_FORCE * ends.threshold[attempt.at] / distance
    return np.maximum(attempt.stiffness * (attempt.target - value), least)


def _update_springs(ends: _Ends, attempt: _Attempt, value: np.ndarray, drop: np.ndarray) -> None:
    """Hold the ends at which a pull leapt, and settle those that a spring has cornered against a cliff."""
    at = attempt.at
    reached = attempt.reached
    distance = reached - ends.estimate[at]
    is_beyond = attempt.is_held & (drop > 1)
    ends.overshot[at] = np.where(is_beyond, np.minimum(ends.overshot[at], attempt.target), ends.overshot[at])
    ends.settled[at] |= attempt.is_held & (ends.overshot[at] - reached < _NARROW * distance)
    has_leapt = (drop > _LEAP) & (value - reached > distance)
    # A spring that slides back lies on a slope, where a pull does better.
    ends.is_held[at] = np.where(attempt.is_held, value > reached, has_leapt)


def _force_on_limits(problem: Problem, found: Points) -> np.ndarray:
    """How hard each point presses on the search's own limits, as against the user's bounds."""
    on_search_limit = problem.space.touching(found.x) & ~problem.space.binding
    outward = np.stack([found.gradient, -found.gradient], 1)
    return np.nan_to_num(np.where(on_search_limit, np.maximum(outward, 0), 0).sum((1, 2)))
