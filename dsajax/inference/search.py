"""The global search: a screen, short runs from the best of it, and full runs from the best of those."""

import numpy as np

from dsajax._errors import InputError
from dsajax.inference.optimiser import Points, joined, run
from dsajax.inference.problem import Problem

_SHORT_RUN = 25
FULL_RUN = 400


def _spread_out(count: int, size: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube. SciPy's would cost a command half a second to import."""
    return (random.random((count, size)).argsort(0) + random.random((count, size))) / count


def distinct(points: Points, apart: float, most: int) -> Points:
    """The best points of which no two are within `apart` in every coordinate."""
    points = points.ranked()
    kept: list[int] = []
    for index in np.flatnonzero(np.isfinite(points.objective)):
        if len(kept) < most and (np.abs(points.x[kept] - points.x[index]).max(1) > apart).all():
            kept.append(index)
    return points.take(kept)


def search(problem: Problem, seed: int) -> tuple[Points, Points]:
    """The modes found, best first, and every other place where a run stopped."""
    likely = problem.space.likely
    size = min(likely.shape[1], 10)
    starts = likely[0] + np.ptp(likely, axis=0) * _spread_out(40 * size, likely.shape[1], np.random.default_rng(seed))
    screened = distinct(run(problem, starts, 1), 0.1, 4 * size + 4)
    if not len(screened.x):
        raise InputError(
            "The likelihood is not finite anywhere that the search looked. Check that the fixed parameters "
            "use the data's unit of time, and that a law of your own gives a finite log_survival."
        )
    explored = run(problem, screened.x, _SHORT_RUN * max(1, likely.shape[1] // 5))
    finished = run(problem, distinct(explored, 0.3, size + 3).x, FULL_RUN)
    return polished(problem, finished), joined(explored, finished)


def polished(problem: Problem, points: Points) -> Points:
    """Distinct modes, the best of which has been restarted until that gained nothing.

    A restart forgets the curvature, which is what frees a run that has stalled on a bending ridge.
    """
    modes = distinct(points, 0.15, 8)
    for _ in range(4):
        again = run(problem, modes.x[:1], FULL_RUN, tolerance=1e-7)
        gained = again.objective[0] - modes.objective[0]
        # Rounding in a large log-likelihood can defeat so tight a tolerance; gaining nothing is as good.
        settled = bool(gained < 1e-3 and (again.converged[0] or modes.converged[0]))
        best = again if gained > 0 else modes.take([0])
        modes = joined(best._replace(converged=np.array([settled])), modes.take(slice(1, None)))
        if settled:
            break
    return modes
