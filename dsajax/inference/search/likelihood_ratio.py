"""Likelihood-ratio intervals: how far each row can go before the log-likelihood drops by a threshold.

A run with a quadratic penalty on one row stops at a point of that row's profile. The penalty's gradient is the
profile's slope there. Each end is then the root of "drop = threshold", found by Newton's method within a bracket. That
works alike for parameters and for derived rows such as R0. All ends advance together, and every point reached along the
way may serve any other row as a start.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dsajax.common.errors import tail_probability
from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.local_runs import Penalty, Points, joined, run
from dsajax.inference.search.surface import Surface

# A parabola takes one round. An open end takes several to reach a limit of the search.
_ROUNDS = 10
_BUDGET = 120  # evaluations for each end in each round
_TOLERANCE = 3e-4
_USUAL_THRESHOLDS = 10.0  # past this drop, the tolerance grows with it
# A penalty is this many times as stiff as a parabola that drops by the threshold over the step.
_STIFFNESS = 30
# In a round, an end's distance from the estimate grows at most this many times.
_GROWTH = 3
# An end is settled once it is known to within this share of that distance. A last Newton step then refines it.
_NEAR = 0.06
# It is sought again if another row's run passes it by this share.
_PASSED = 0.01
# A row that moves by more than this for each e-fold of a search limit is held only by that limit.
_HELD_BY_LIMIT = 0.25
_RESTARTS = 4  # tried at once for an end, and the most times that an end is restarted
_HOPELESS = 2  # thresholds, by which a restart still falls short after a short trial
_ELSEWHERE = 1.5  # in some coordinate, for a point that may lie on another ridge
_ROUGH = 1e-2  # a tolerance that tells ridges apart
_IMMATERIAL = 1e-3  # so near the estimate, a penalty is too stiff for its run to finish, and no reader could tell
_ROUNDING = 1e-9  # by which a row that follows from fixed values alone may seem to move


def threshold_for(level: float) -> float:
    """The drop in log-likelihood at the ends of an interval: half the chi-squared quantile."""
    return NormalDist().inv_cdf(tail_probability(level)) ** 2 / 2


@dataclass
class _Ends:
    """Every end being sought. Its position is its distance from the estimate, on the search's scale."""

    row: np.ndarray
    sign: np.ndarray
    threshold: np.ndarray
    estimate: np.ndarray
    wald: np.ndarray  # the distance by the Wald interval, kept within an e-fold
    guess: np.ndarray  # Newton's latest, which is the answer once the end is settled
    outside: np.ndarray  # the nearest distance known to be past the threshold
    settled: np.ndarray

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """(points, ends)."""
        return np.nan_to_num(self.sign * (rows[:, self.row] - self.estimate), nan=-np.inf)


def interval_ends(
    surface: Surface, rows: list[int], thresholds: float | np.ndarray, every_ridge: bool = True
) -> tuple[np.ndarray, Points]:
    """(rows, 2) ends, infinite where there is no bound; and the points known by then."""
    ends = _first_guesses(surface, rows, thresholds)
    known = _sought(surface, ends, surface.known)
    needs_restart = np.full(len(ends.row), every_ridge)
    for _ in range(_RESTARTS):
        restarts = _from_elsewhere(surface, ends, known, needs_restart)
        if restarts is None:
            break
        before = ends.guess.copy()
        known = _sought(surface, ends, joined(known, restarts))
        # The restart that led just past an end need not be the one that reaches furthest.
        needs_restart = ends.guess > (1 + _NEAR) * before
    # An end that never settled is put where it is known to be too far, so that the interval errs on the wide side.
    found = np.maximum(np.where(ends.settled, ends.guess, ends.outside), _inside(surface, ends, known).max(0))
    return (ends.estimate + ends.sign * found).reshape(-1, 2), known


def _inside(surface: Surface, ends: _Ends, known: Points) -> np.ndarray:
    """(points, ends): the distances of the points that are within each end's threshold."""
    is_inside = (surface.top - known.objective)[:, None] <= ends.threshold
    return np.where(is_inside, ends.distances(known.rows), -np.inf)


def _from_elsewhere(surface: Surface, ends: _Ends, known: Points, wanted: np.ndarray) -> Points | None:
    """Each end follows one ridge, and another may reach further. So other good points are restarted just past it."""
    distances = _inside(surface, ends, known)
    jobs = []
    for at in np.flatnonzero(wanted & ends.settled & np.isfinite(ends.guess)):
        left = distances[:, at]
        for restart in range(1 + _RESTARTS):
            furthest = left.argmax()
            if restart and np.isfinite(left[furthest]):
                jobs.append((at, furthest))
            left = np.where(np.abs(known.x - known.x[furthest]).max(1) > _ELSEWHERE, left, -np.inf)
    if not jobs:
        return None
    at, starts = np.array(jobs).T
    target = np.maximum((1 + _NEAR) * ends.guess[at], _ROUNDING)
    stiffness = _STIFFNESS * 2 * ends.threshold[at] / (target / 2) ** 2
    penalty = Penalty(ends.row[at], stiffness, ends.estimate[at] + ends.sign[at] * target)
    least = surface.top - _HOPELESS * ends.threshold[at]
    found = run(
        surface.problem, known.x[starts], _BUDGET, penalty=penalty, basis=surface.basis, tolerance=_ROUGH, least=least
    )
    return surface.admitted(found._replace(converged=np.zeros(len(at), bool)))


def _sought(surface: Surface, ends: _Ends, known: Points) -> Points:
    for rounds_left in reversed(range(_ROUNDS + 1)):
        distances = _inside(surface, ends, known)
        inside = distances.max(0)
        is_passed = ends.settled & (inside > (1 + _PASSED) * ends.guess + _ROUNDING)
        # What was too far on a poorer ridge is no bound on the one that passed it.
        ends.outside[is_passed | (ends.outside <= inside)] = np.inf
        ends.settled &= ~is_passed
        if ends.settled.all() or not rounds_left:
            break
        furthest = known.take(distances.argmax(0))
        targets = _targets(ends, inside, (surface.top - furthest.objective) / ends.threshold)
        known = joined(known, _advanced(surface, ends, inside, targets, furthest.x))
    return known


def _first_guesses(surface: Surface, rows: list[int], thresholds: float | np.ndarray) -> _Ends:
    row = np.repeat(rows, 2)
    threshold = np.repeat(np.broadcast_to(thresholds, len(rows)), 2)
    wald = np.clip(surface.information.standard_errors()[row] * (2 * threshold) ** 0.5, _ROUNDING, 1.0)
    return _Ends(
        row=row,
        sign=np.tile([-1.0, 1.0], len(rows)),
        threshold=threshold,
        estimate=surface.peak.rows[0, row],
        wald=wald,
        guess=wald.copy(),
        outside=np.full(len(row), np.inf),
        settled=np.zeros(len(row), bool),
    )


def _targets(ends: _Ends, inside: np.ndarray, drop: np.ndarray) -> np.ndarray:
    """Newton's guess if it lies in the bracket, or else the middle, or where a parabola would end.

    `drop` is in thresholds, at the furthest points inside.
    """
    by_parabola = inside / np.sqrt(np.maximum(drop, _ROUNDING))
    otherwise = np.where(np.isfinite(ends.outside), (inside + ends.outside) / 2, by_parabola)
    is_bracketed = (inside < ends.guess) & (ends.guess < ends.outside)
    return np.minimum(np.where(is_bracketed, ends.guess, otherwise), _GROWTH * np.maximum(inside, ends.wald))


def _advanced(surface: Surface, ends: _Ends, inside: np.ndarray, targets: np.ndarray, starts: np.ndarray) -> Points:
    """Make one run for each unsettled end, and learn from where it stops."""
    at = np.flatnonzero(~ends.settled)
    threshold = ends.threshold[at]
    inside = inside[at]
    target = np.maximum(targets[at], _ROUNDING)
    stiffness = _STIFFNESS * 2 * threshold / np.maximum(target - inside, target / 2) ** 2
    penalty = Penalty(ends.row[at], stiffness, ends.estimate[at] + ends.sign[at] * target)
    tolerance = _TOLERANCE * max(1, threshold.min() / _USUAL_THRESHOLDS)
    bases = _bases_for(surface, starts[at])
    found = surface.admitted(
        run(surface.problem, starts[at], _BUDGET, penalty=penalty, basis=bases, tolerance=tolerance)
    )

    distance = ends.distances(found.rows)[np.arange(len(at)), at]
    drop = np.clip((surface.top - found.objective) / threshold, 0, 1e6)  # in thresholds
    slope = np.maximum(stiffness * (target - distance), _ROUNDING)
    # The step follows the square root of the drop, which is exact for a parabola.
    guess = distance + 2 * threshold * (drop**0.5 - drop) / slope
    # A run that was cut short bounds nothing, but the next one must not repeat it.
    guess = np.where((drop > 1) & (guess <= inside), (inside + distance) / 2, guess)
    precision = _NEAR * np.maximum(inside, np.minimum(distance, target)) + _ROUNDING
    is_near = np.abs(1 - drop) * threshold / slope < np.maximum(precision, _NEAR * ends.wald[at])
    is_root = is_near & found.converged & (distance > inside - precision)

    is_outside = (drop > 1) & (found.converged | np.isinf(found.objective) | (distance < _IMMATERIAL))
    ends.outside[at] = np.where(is_outside, np.where(distance > inside, distance, target), ends.outside[at])
    is_cliff = ends.outside[at] - inside < precision
    # Moving a limit raises the peak too, and only the difference moves the end.
    pressing = _force_on_limits(surface.problem, found) - _force_on_limits(surface.problem, surface.peak)
    past_limits = np.maximum(pressing, 0) / slope
    root = np.where(past_limits > _HELD_BY_LIMIT, np.inf, guess + past_limits)
    ends.guess[at] = np.select([is_root, is_cliff], [root, ends.outside[at]], guess)
    ends.settled[at] = is_root | is_cliff
    return found._replace(converged=np.zeros(len(at), bool))  # a point that a penalty holds is no maximum


def _bases_for(surface: Surface, starts: np.ndarray) -> np.ndarray:
    """Far from the peak a ridge runs another way, and steps that suit the peak would stop early on it."""
    bases = np.tile(surface.basis, (len(starts), 1, 1))
    is_far = np.abs(starts - surface.peak.x[0]).max(1) > _ELSEWHERE
    if is_far.any():
        bases[is_far] = bases_at(surface.problem, starts[is_far])
    return bases


def _force_on_limits(problem: Searchable, found: Points) -> np.ndarray:
    """How hard each point presses on the search's own limits, as against the user's bounds."""
    on_search_limit = problem.space.touching(found.x) & ~problem.space.binding
    outward = np.stack([found.gradient, -found.gradient], 1)
    return np.nan_to_num(np.where(on_search_limit, np.maximum(outward, 0), 0).sum((1, 2)))
