"""The global search: a screen, short runs from the best of it, and full runs from the best of those."""

import numpy as np

from dsajax._errors import InputError
from dsajax.inference.optimiser import Points, joined, measure, run
from dsajax.inference.problem import Problem
from dsajax.inference.space import Space

FULL_RUN = 400
_SCREENED = 24  # points, times the square of the number of parameters
_SHORT_RUNS = 1.4  # likewise
_SHORT_RUN = 5  # evaluations for each parameter


def _starts(space: Space, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube. Most points share one time scale: durations drawn apart seldom give an R0 of a few."""
    shape = (count, len(space.names) + 1)
    shares = (random.random(shape).argsort(0) + random.random(shape)) / count
    common, shares = shares[:, :1], shares[:, 1:]
    kinds, (low, high) = np.array(space.kinds), space.likely
    scale = np.where(kinds == "rate", 1 - common, common)
    offset = np.where(kinds == "width", 3.2 * shares - 2.9, 1.4 * shares - 0.7)
    together = np.clip(low + (high - low) * scale + offset, *space.limits)
    timed = np.isin(kinds, ["time", "width", "log_time", "rate"]) & (np.arange(count) % 4 > 0)[:, None]
    return np.where(timed, together, low + (high - low) * shares)


def distinct(points: Points, apart: float, most: int) -> Points:
    """The best points of which no two are within `apart` in every coordinate."""
    points = points.ranked()
    kept: list[int] = []
    for index in np.flatnonzero(np.isfinite(points.objective)).tolist():
        if len(kept) < most and (np.abs(points.x[kept] - points.x[index]).max(1) > apart).all():
            kept.append(index)
    return points.take(kept)


def spreading(problem: Problem, points: Points) -> np.ndarray:
    """Whether R0 is at least 1, at points that have their rows."""
    return points.rows[:, problem.row_names.index("R0")] >= 0  # on a log scale


def _by_generation_time(problem: Problem, screened: Points, runs: int) -> Points:
    """The best point at each of many generation times.

    An epidemic curve's modes differ in how many generations they fit into it, and some have narrow basins.
    """
    usable = np.isfinite(screened.objective)
    spreads = usable & spreading(problem, screened)
    epidemics = screened.take(spreads)
    rungs = np.array_split(np.argsort(epidemics.rows[:, problem.row_names.index("generation_time")]), runs)
    best = epidemics.take([rung[epidemics.objective[rung].argmax()] for rung in rungs if len(rung)])
    return joined(best, distinct(screened.take(usable & ~spreads), 0.1, max(3, runs - len(best.x))))


def _leading(problem: Problem, points: Points, apart: float, most: int) -> Points:
    """The best distinct points. Those with R0 below 1 form one flat valley, which must not crowd out the rest."""
    points = measure(problem, points.x)._replace(converged=points.converged)
    spreads = spreading(problem, points)
    epidemics = distinct(points.take(spreads), apart, most)
    return joined(epidemics, distinct(points.take(~spreads), apart, max(2, most - len(epidemics.x))))


def search(problem: Problem, seed: int) -> tuple[Points, Points]:
    """The modes found, best first, and every other place where a run stopped."""
    parameters = len(problem.space.names)
    size = min(max(parameters, 3), 7)
    screened = measure(problem, _starts(problem.space, _SCREENED * size**2, np.random.default_rng(seed)))
    if not np.isfinite(screened.objective).any():
        raise InputError(
            "The likelihood is not finite anywhere that the search looked. Check that the fixed parameters "
            "use the data's unit of time, and that a law of your own gives a finite log_survival."
        )
    starts = _by_generation_time(problem, screened, round(_SHORT_RUNS * size**2))
    explored = run(problem, starts.x, _SHORT_RUN * max(parameters, 4))
    finished = run(problem, _leading(problem, explored, 0.3, size + 1).x, 30 * max(parameters, 4), tolerance=1e-3)
    return polished(problem, finished), joined(explored, finished)


def polished(problem: Problem, points: Points) -> Points:
    """Distinct modes, the best of which has been restarted until that gained nothing.

    A restart forgets the curvature, which is what frees a run that has stalled on a bending ridge.
    """
    modes = distinct(points, 0.15, 12)
    for _ in range(5):
        again = run(problem, modes.x[:1], FULL_RUN, tolerance=1e-7)
        gained = again.objective[0] - modes.objective[0]
        # Rounding in a large log-likelihood can defeat so tight a tolerance; gaining nothing is as good.
        settled = bool(gained < 2e-3 and (again.converged[0] or modes.converged[0]))
        best = again if gained > 0 else modes.take([0])
        modes = joined(best._replace(converged=np.array([settled or again.converged[0]])), modes.take(slice(1, None)))
        if settled:
            break
    return modes
