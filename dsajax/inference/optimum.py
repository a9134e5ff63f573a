"""The best point of a problem: searched for, confirmed on a finer grid, and compared with its rivals."""

from typing import NamedTuple

import numpy as np

from dsajax._programs import program
from dsajax._progress import Update
from dsajax._runtime import Array, meanwhile, to_numpy
from dsajax.data.dataset import Data, Notice
from dsajax.inference import seed_driven, verdicts
from dsajax.inference.extremes import extremes
from dsajax.inference.landscape import Landscape, survey
from dsajax.inference.optimiser import Points, joined, run
from dsajax.inference.problem import Problem, problem_for
from dsajax.inference.residuals import Scatter, scatter
from dsajax.inference.search import FULL_RUN, distinct, polished, search
from dsajax.inference.space import Space
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.resolution import SETTLED, can_refine, choose_grid, with_reach_of, with_short_reach
from dsajax.likelihood.score import expected_total
from dsajax.models.sir import Model

NEARBY = 12.0  # points within this many log-likelihood units of the best are kept as starts


class Optimum(NamedTuple):
    land: Landscape
    modes: Points
    converged: bool
    reproduction: np.ndarray | None  # the range of R0 that fits about as well
    notices: list[Notice]  # those that hold however uncertainty is measured


class Checked(NamedTuple):
    log_likelihood: float
    scatter: Scatter | None
    rate: np.ndarray | None  # of the first stream, up to the horizon


@program
def _evaluated(problem: Problem, x: Array) -> tuple[Array, Prediction, dict[str, Array], Array]:
    found = problem.evaluate(x)
    totals = {name: expected_total(problem.design, found.prediction, name) for name in problem.design.per_case}
    return found.log_likelihood, found.prediction, totals, found.cells


def check(problem: Problem, data: Data, x: np.ndarray) -> Checked:
    value, prediction, totals, cells = to_numpy(_evaluated(problem, x))
    rate = None if cells is None else cells[: max(1, int(data.horizon / problem.grid.width + 1e-6))]
    return Checked(float(value), scatter(problem.design, prediction, totals, len(x)), rate)


def optimum(
    model: Model, data: Data, space: Space, seed: int, step: float | None, method: str, update: Update
) -> Optimum:
    chosen, grid = step is not None or method != "renewal", choose_grid(model, data, step, method)
    problem = problem_for(model, data, space, grid if chosen else with_short_reach(grid))
    update(description="Compiling and searching")
    finer = problem_for(model, data, space, problem.grid.finer())
    with meanwhile(lambda: _evaluated(finer, space.likely.mean(0))):  # compiles the later check
        modes, stops = search(problem, seed)
    modes, alternative = seed_driven.set_aside(problem, data, modes)
    others = distinct(stops.take(stops.objective > modes.objective[0] - NEARBY), 0.1, 24)
    for rounds_left in (2, 1, 0):
        problem, modes, checked, moved = _confirmed(model, data, problem, modes, chosen, update)
        update(description="Looking for other good fits")
        land, reproduction = survey(problem, joined(modes, others).x, bool(alternative)), None
        if data.events:
            ends, known = extremes(land, [problem.row_names.index("R0")], verdicts.ABOUT_AS_WELL)
            land, reproduction = land._replace(known=known), np.exp(ends[0])
        bettered = land.known.objective.max() > land.top + 0.01
        if not bettered or not rounds_left:
            break
        modes, late = seed_driven.set_aside(problem, data, polished(problem, land.known))
        alternative = alternative or late

    converged, notices = bool(modes.converged[0] and not bettered), list(data.reading.warnings)
    if not converged:
        notices.append(verdicts.not_converged("The optimiser stopped before it reached a maximum."))
    if moved and chosen:
        advice = f"Halving the step moves the log-likelihood by {moved:.2g}. Give a smaller step, or none."
        notices.append(Notice("coarse_grid", advice))
    elif moved:
        converged = False
        notices.append(verdicts.not_converged(f"The log-likelihood still moved by {moved:.2g} on the finest grid."))
    notices += alternative + verdicts.misfit(model, checked.scatter) + verdicts.before_peak(data, checked.rate)
    return Optimum(land, modes, converged, reproduction, notices)


def _confirmed(
    model: Model, data: Data, problem: Problem, modes: Points, chosen: bool, update: Update
) -> tuple[Problem, Points, Checked, float]:
    """Refine the grid until a finer one agrees, since an optimiser exploits discretisation error.

    The last result is zero, or how far the log-likelihood still moved.
    """
    while True:
        update(description="Checking on a finer grid")
        finer = problem_for(model, data, problem.space, problem.grid.finer())
        checked = check(finer, data, modes.x[0])
        moved = float(np.nan_to_num(abs(checked.log_likelihood - modes.log_likelihood[0]), nan=1e9))
        # Overdispersed counts inflate every difference in log-likelihood by their excess variance.
        if moved < SETTLED * max(1, checked.scatter.ratio if checked.scatter else 1):
            return problem, modes, checked, 0.0
        grid = problem.grid
        if grid.reach < grid.steps and not can_refine(finer.grid):
            finer = problem_for(model, data, problem.space, with_reach_of(grid, finer.grid))
        elif chosen or not can_refine(finer.grid):
            return problem, modes, checked, moved
        update(description="Refitting on a finer grid")
        rivals = modes.take(modes.objective >= modes.objective[0] - 5 - 2 * moved)
        problem, modes = finer, polished(finer, run(finer, rivals.x[:4], FULL_RUN))
