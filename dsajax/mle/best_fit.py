"""The best point of a likelihood: searched for, confirmed on a finer grid, and compared with the other modes.

`fit` reports this point, and `sample` starts its chains from it. The steps are:

1. Search globally on a first grid.
2. Set aside a maximum at which nothing spreads, if an epidemic fits about as well. With a drift, go on to
   integrate its path out.
3. Refine the grid until a finer one gives the same log-likelihood.
4. Push R0 both ways. That shows whether the data fix it, and if it finds a better point, step 3 is repeated.
"""

from typing import NamedTuple

import numpy as np

from dsajax.common.progress import Update, silent
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.inference.calibration.censoring import imputed, time_edges
from dsajax.inference.calibration.rows import regridded
from dsajax.inference.problem.expectation import expectation_at
from dsajax.inference.problem.objective import Evaluation, Problem, problem_for
from dsajax.inference.problem.space import Space
from dsajax.inference.search.global_search import FULL_RUN, distinct, polished, search
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.likelihood_ratio import interval_ends
from dsajax.inference.search.local_runs import Points, joined, run
from dsajax.inference.search.surface import NEARBY, Surface, survey
from dsajax.likelihood.design import Bins
from dsajax.likelihood.resolution import SETTLED, can_refine, choose_grid, with_reach_of, with_short_reach
from dsajax.mle import fit_warnings, seed_driven
from dsajax.mle.expansion import expanded_at_best, unexpanded
from dsajax.models.sir import Model
from dsajax.results.input_warnings import input_warnings
from dsajax.results.residuals import Compared, Scatter, of_counts, scatter
from dsajax.runtime.threads import in_background

# Besides the modes, this many places where the search stopped are kept as starts for later runs.
_MOST_STOPS = 24
_STOPS_APART = 0.1
# A likelihood that still yields better points after this many rounds has no maximum that we can vouch for.
_MOST_ROUNDS = 3
# A finer grid may reorder the modes, so the best few within this many log-likelihood units are refitted.
_CANDIDATES = 4
_CANDIDATE_MARGIN = 5
# Away from its anchor, the integral over a drift is good only to about this many log-likelihood units.
_DRIFT_MARGIN = 0.5


class Start(NamedTuple):
    """Where to climb from, if an earlier search has been made. Points are in the search's first coordinates."""

    points: np.ndarray
    notices: list[Notice]  # of that search


class BestFit(NamedTuple):
    surface: Surface
    modes: Points
    converged: bool
    reproduction: np.ndarray | None  # the range of R0 that fits about as well
    notices: list[Notice]  # those that hold however uncertainty is measured


class Checked(NamedTuple):
    log_likelihood: float
    scatter: Scatter | None
    rate: np.ndarray | None  # of the first stream, up to the horizon
    not_matched: list[Notice]

    @property
    def excess_variance(self) -> float:
        """Overdispersed counts inflate every difference in log-likelihood by this much."""
        return max(1, self.scatter.ratio if self.scatter else 1)


class _Confirmed(NamedTuple):
    problem: Problem
    modes: Points
    checked: Checked
    grid_error: float  # how far a finer grid still moved the log-likelihood, or zero if it agreed


def check(problem: Problem, data: Data, x: np.ndarray) -> Checked:
    found = expectation_at(problem, x)
    within_data = max(1, int(data.horizon / problem.grid.width + 1e-6))
    rate = None if found.flows is None else np.asarray(found.cells(problem.design.leading_stream, False)[:within_data])
    space = problem.space
    parameters = space.slot_count + (0 if space.path_map is None else space.path_map.freedom(space.split(x)[0]))
    streams = _streams(problem, data, found)
    not_matched = fit_warnings.streams_not_matched(problem, data, streams)
    return Checked(float(found.log_likelihood), scatter(streams, parameters), rate, not_matched)


def _streams(problem: Problem, data: Data, found: Evaluation) -> dict[str, Compared]:
    """Individual times are put in bins, so that they meet the same checks as counts."""
    streams = {}
    for name in data.events:
        rows = problem.design.streams[name]
        if isinstance(rows, Bins):
            streams[name] = of_counts(rows, found.prediction[name], found.totals[name])
            continue
        edges = time_edges(data.streams[name], data.horizon)
        masses = regridded(np.asarray(found.cells(name)), float(problem.grid.width), edges)
        binned = imputed(data.streams[name], edges, np.maximum(masses, 0) + 1e-300)
        streams[name] = Compared(binned.counts, binned.mean, binned.mean)
    return streams


def first_problem(model: Model, data: Data, space: Space, step: float | None, method: str) -> Problem:
    grid = choose_grid(model, data, step, method)
    is_chosen = step is not None or method != "renewal"
    return unexpanded(problem_for(model, data, space, grid if is_chosen else with_short_reach(grid)))


def best_fit(
    model: Model,
    data: Data,
    space: Space,
    seed: int,
    step: float | None,
    method: str,
    update: Update,
    start: Start | None = None,
) -> BestFit:
    grid_is_chosen = step is not None or method != "renewal"
    update(description="Searching")
    problem = first_problem(model, data, space, step, method)
    finer = problem_for(model, data, problem.space, problem.grid.finer())
    with in_background(lambda: expectation_at(finer, np.mean(space.likely, 0))):  # compiles the later check
        if start is None:
            modes, stops = search(problem, seed)
        else:
            stops = run(problem, start.points, FULL_RUN, basis=bases_at(problem, start.points))
            modes = polished(problem, stops)
    modes, alternative = seed_driven.set_aside(problem, data, modes)
    stops = distinct(stops.take(stops.objective > modes.objective[0] - NEARBY), _STOPS_APART, _MOST_STOPS)
    is_drifting = problem.space.path_map is not None
    if is_drifting:
        update(description="Integrating out the drift")
        problem, modes = expanded_at_best(problem, modes)
        stops = stops.take([])  # they are in the search's coordinates

    for rounds_left in reversed(range(_MOST_ROUNDS)):
        confirmed = _confirmed(model, data, problem, modes, grid_is_chosen, update)
        problem = confirmed.problem
        modes = confirmed.modes
        update(description="Looking for other good fits")
        surface = survey(problem, joined(modes, stops).x, epidemics_only=bool(alternative))
        reproduction = None
        if data.events:
            row = problem.row_names.index("R0")
            log_ends, known = interval_ends(surface, [row], fit_warnings.ABOUT_AS_WELL, every_ridge=False)
            surface = surface._replace(known=known)
            reproduction = np.exp(log_ends[0])
        is_bettered = surface.known.objective.max() > surface.top + (_DRIFT_MARGIN if is_drifting else SETTLED)
        if not is_bettered or not rounds_left:
            break
        modes, later_alternative = seed_driven.set_aside(problem, data, polished(problem, surface.known))
        alternative = alternative or later_alternative
        problem, modes = expanded_at_best(problem, modes)

    is_maximum = bool(modes.converged[0] and not is_bettered)
    notices = [
        *input_warnings(model, data),
        *data.reading.warnings,
        *([] if is_maximum else [fit_warnings.not_converged("The optimiser stopped before it reached a maximum.")]),
        *fit_warnings.unconfirmed(confirmed.grid_error, grid_is_chosen),
        *fit_warnings.transposed(model.groups),
        *alternative,
        *([] if start is None else start.notices),
        *fit_warnings.turned_early(model, data),
        *confirmed.checked.not_matched,
        *fit_warnings.estimated_mixing(space, data),
        *fit_warnings.confounded_efficacy(model, data),
        *fit_warnings.deep_trough(surface, data, confirmed.checked.rate),
        *fit_warnings.misfit(model, confirmed.checked.scatter),
        *fit_warnings.before_peak(data, confirmed.checked.rate),
        *fit_warnings.small_outbreak(data),
    ]
    converged = is_maximum and (grid_is_chosen or not confirmed.grid_error)
    return BestFit(surface, modes, converged, reproduction, notices)


def confirmed_grid(model: Model, data: Data, problem: Problem, modes: Points) -> tuple[Problem, Points]:
    found = _confirmed(model, data, problem, modes, False, silent)
    return found.problem, found.modes


def _confirmed(
    model: Model, data: Data, problem: Problem, modes: Points, grid_is_chosen: bool, update: Update
) -> _Confirmed:
    """Refine the grid until a finer one agrees, since an optimiser exploits discretisation error."""
    while True:
        update(description="Checking on a finer grid")
        finer = problem_for(model, data, problem.space, problem.grid.finer())
        checked = check(finer, data, modes.x[0])
        moved = float(np.nan_to_num(abs(checked.log_likelihood - modes.log_likelihood[0]), nan=1e9))
        if moved < SETTLED * checked.excess_variance:
            return _Confirmed(problem, modes, checked, 0.0)
        grid = problem.grid
        if grid.reach < grid.steps and not can_refine(finer.grid):
            # The step cannot shrink further, but the laws may have been cut off too soon.
            finer = problem_for(model, data, problem.space, with_reach_of(grid, finer.grid))
        elif grid_is_chosen or not can_refine(finer.grid):
            return _Confirmed(problem, modes, checked, moved)
        update(description="Refitting on a finer grid")
        candidates = modes.take(modes.objective >= modes.objective[0] - _CANDIDATE_MARGIN - 2 * moved)
        problem = finer
        modes = polished(problem, run(problem, candidates.x[:_CANDIDATES], FULL_RUN))
