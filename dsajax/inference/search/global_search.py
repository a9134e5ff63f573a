"""The global search, which spares the user starting values.

An epidemic's likelihood has long ridges and several modes, and most local runs end on a poor one. So the
search narrows in stages: it screens many points, makes short runs from the best at each generation time,
finishes the best few of those, and polishes the winner. `best_fit` then confirms it on a finer grid.
"""

import numpy as np

from dsajax.common.errors import InputError
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.problem.space import Space
from dsajax.inference.search.local_runs import Points, joined, measure, run

# Evaluations for a run that should finish. Most need a tenth of it, and those on bending ridges the rest.
FULL_RUN = 400

# The effort grows with the square of the number of parameters, counted as at least 3 and at most 7. Past
# that, further parameters (weekdays, noise) seldom add modes.
_EFFORT_LIMITS = (3, 7)
_SCREENED_POINTS = 24
_SHORT_RUNS = 1.4
# Evaluations for each parameter, counted as at least 4: enough to reach a ridge, and to climb along it.
_SHORT_RUN = 5
_LONG_RUN = 30
_RANKING_TOLERANCE = 1e-3  # enough to tell modes apart

# Points nearer than this in every coordinate count as one. Unfinished runs lie further from their mode.
_STARTS_APART = 0.1
_UNFINISHED_APART = 0.3
_MODES_APART = 0.15
_MOST_MODES = 12

_SAME_PEAK = 0.05  # in log-likelihood
_DYING_OUT_HANDICAP = 8.0  # an epidemic is preferred to a model in which nothing spreads

_MOST_RESTARTS = 5
_POLISHING_TOLERANCE = 1e-7
_NO_GAIN = 2e-3  # log-likelihood units

# The logs of a start's durations lie within these offsets of a common time scale. A law's standard
# deviation may be far below its mean, but seldom above it.
_DURATION_OFFSETS = (-0.7, 1.4)  # the least, and the range
_WIDTH_OFFSETS = (-2.9, 3.2)
_ONE_INDEPENDENT_IN = 4


def search(problem: Problem, seed: int) -> tuple[Points, Points]:
    """The modes found, best first, and every other place where a run stopped."""
    parameters = len(problem.space.names)
    _, explored = _explored(problem, seed)
    leading = _leading(problem, explored, _effort(problem) + 1)
    finished = run(problem, leading.x, _LONG_RUN * max(parameters, 4), tolerance=_RANKING_TOLERANCE)
    return polished(problem, finished), joined(explored, finished)


def short_search(problem: Searchable, seed: int) -> Points:
    """The modes, best first, of a likelihood that seldom has more than one."""
    screened = _screened(problem, _SCREENED_POINTS, seed)
    leading = distinct(screened, _UNFINISHED_APART, _EFFORT_LIMITS[0])
    return polished(problem, run(problem, leading.x, FULL_RUN, tolerance=_RANKING_TOLERANCE))


def promising_start(problem: Problem, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """For another optimiser: the screened point that lies under the highest peak, and roughly that peak."""
    starts, explored = _explored(problem, seed)
    ends = run(problem, explored.x, _LONG_RUN * max(len(problem.space.names), 4), tolerance=_RANKING_TOLERANCE)
    heights = np.where(
        is_epidemic(problem, measure(problem, ends.x)), ends.objective, ends.objective - _DYING_OUT_HANDICAP
    )
    candidates = np.flatnonzero(heights >= heights.max() - _SAME_PEAK)
    best = candidates[starts.objective[candidates].argmax()]
    return starts.x[best], ends.x[best]


def _effort(problem: Problem) -> int:
    return int(np.clip(len(problem.space.names), *_EFFORT_LIMITS))


def _screened(problem: Searchable, count: int, seed: int) -> Points:
    screened = measure(problem, _candidates(problem.space, count, np.random.default_rng(seed)))
    if not np.isfinite(screened.objective).any():
        raise InputError(
            "The likelihood is not finite anywhere that the search looked. Check that the fixed parameters "
            "use the data's unit of time, and that a law of your own gives a finite log_survival."
        )
    return screened


def _explored(problem: Problem, seed: int) -> tuple[Points, Points]:
    """The starts of the short runs, and their ends."""
    effort = _effort(problem)
    screened = _screened(problem, _SCREENED_POINTS * effort**2, seed)
    starts = _by_generation_time(problem, screened, round(_SHORT_RUNS * effort**2))
    return starts, run(problem, starts.x, _SHORT_RUN * max(len(problem.space.names), 4))


def _candidates(space: Space, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube. Most points share one time scale: durations drawn apart seldom give an R0 of a few."""
    shape = (count, len(space.names) + 1)
    hypercube = (random.random(shape).argsort(0) + random.random(shape)) / count
    common_share = hypercube[:, :1]
    own_shares = hypercube[:, 1:]
    kinds = np.array(space.kinds)
    low, high = space.likely
    independent = low + (high - low) * own_shares

    time_scale = low + (high - low) * np.where(kinds == "rate", 1 - common_share, common_share)
    least, spread = np.where(kinds[:, None] == "width", _WIDTH_OFFSETS, _DURATION_OFFSETS).T
    together = np.clip(time_scale + (spread * own_shares + least), *space.limits)

    is_duration = np.isin(kinds, ["time", "width", "log_time", "rate"])
    shares_scale = np.arange(count) % _ONE_INDEPENDENT_IN > 0
    return np.where(is_duration & shares_scale[:, None], together, independent)


def distinct(points: Points, apart: float, most: int) -> Points:
    """The best points of which no two are within `apart` in every coordinate."""
    points = points.ranked()
    kept: list[int] = []
    for index in np.flatnonzero(np.isfinite(points.objective)).tolist():
        if len(kept) < most and (np.abs(points.x[kept] - points.x[index]).max(1) > apart).all():
            kept.append(index)
    return points.take(kept)


def is_epidemic(problem: Problem, points: Points) -> np.ndarray:
    """Whether it grows at first, at points that have their rows. With covariates, R0 does not say that."""
    return points.rows[:, problem.row_names.index("growth_rate" if problem.template.covariates else "R0")] >= 0


def _by_generation_time(problem: Problem, screened: Points, runs: int) -> Points:
    """The best point at each of many generation times, and a few at which nothing spreads.

    An epidemic curve's modes differ in how many generations they fit into it, and some have narrow basins.
    """
    usable = np.isfinite(screened.objective)
    spreads = usable & is_epidemic(problem, screened)
    epidemics = screened.take(spreads)
    generation_times = epidemics.rows[:, problem.row_names.index("generation_time")]
    groups = np.array_split(np.argsort(generation_times), runs)
    best = epidemics.take([group[epidemics.objective[group].argmax()] for group in groups if len(group)])
    dying_out = distinct(screened.take(usable & ~spreads), _STARTS_APART, max(3, runs - len(best.x)))
    return joined(best, dying_out)


def _leading(problem: Problem, points: Points, most: int) -> Points:
    """The best distinct points. Those with R0 below 1 form one flat valley, which must not crowd out the rest."""
    points = measure(problem, points.x)._replace(converged=points.converged)
    spreads = is_epidemic(problem, points)
    epidemics = distinct(points.take(spreads), _UNFINISHED_APART, most)
    dying_out = distinct(points.take(~spreads), _UNFINISHED_APART, max(2, most - len(epidemics.x)))
    return joined(epidemics, dying_out)


def polished(problem: Searchable, points: Points) -> Points:
    """Distinct modes, the best of which has been restarted until that gained nothing.

    A restart forgets the curvature, which is what frees a run that has stalled on a bending ridge.
    """
    modes = distinct(points, _MODES_APART, _MOST_MODES)
    best = modes.take([0])
    for _ in range(_MOST_RESTARTS):
        again = run(problem, best.x, FULL_RUN, tolerance=_POLISHING_TOLERANCE)
        gained = again.objective[0] - best.objective[0]
        # Rounding in a large log-likelihood can defeat so tight a tolerance; gaining nothing is as good.
        settled = bool(gained < _NO_GAIN and (again.converged[0] or best.converged[0]))
        if gained > 0:
            best = again
        best = best._replace(converged=np.array([settled or again.converged[0]]))
        if settled:
            break
    return joined(best, modes.take(slice(1, None)))
