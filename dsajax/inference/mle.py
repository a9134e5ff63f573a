"""`fit`: maximum likelihood."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from dsajax._errors import choice, random_seed
from dsajax._progress import Update, progress_bar
from dsajax._programs import program
from dsajax._runtime import Array, in_float64, to_numpy
from dsajax.data.dataset import Data, Notice, check_data
from dsajax.inference import seed_driven, verdicts
from dsajax.inference.extremes import extremes, threshold_for
from dsajax.inference.landscape import Landscape, survey
from dsajax.inference.optimiser import Points, joined, run
from dsajax.inference.problem import Problem, problem_for
from dsajax.inference.residuals import Scatter, scatter
from dsajax.inference.result import Result, provenance
from dsajax.inference.search import FULL_RUN, distinct, polished, search
from dsajax.inference.space import space_for
from dsajax.likelihood.prediction import Prediction
from dsajax.likelihood.resolution import SETTLED, can_refine, choose_grid, with_short_reach
from dsajax.likelihood.score import expected_total
from dsajax.models.sir import Model, on_calendar, with_reporting


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A maximum-likelihood estimate, with likelihood-ratio intervals.

    Attributes:
        log_likelihood: At the estimate, without any prior.
        converged: Whether the optimiser stopped at a maximum that a finer grid confirms.
    """

    log_likelihood: float
    converged: bool
    _visited: np.ndarray  # (points, parameters): values where the search found a good fit, the estimate first
    _ends: dict[float, np.ndarray] = field(default_factory=dict)  # intervals by level, once asked for

    _title = "Maximum-likelihood fit"

    def summary(self, level: float = 0.95, *, method: str = "profile") -> pd.DataFrame:
        """The estimate and an interval for each parameter and derived quantity.

        Intervals are from the profile likelihood; an end is 0 or infinite where the data set no bound.
        `method="wald"` gives those from the curvature, for comparison.
        """
        choice("method", method, ["profile", "wald"])
        return self._table(self._intervals(level) if method == "profile" else self._wald(level))

    @cached_property
    def draws(self) -> pd.DataFrame:
        """200 parametric bootstrap replicates, drawn on first use, for bands and forecasts."""
        from dsajax.inference.bootstrap import bootstrap

        return bootstrap(self, 200, method="parametric", seed=self.provenance["options"]["seed"]).draws

    @cached_property
    @in_float64
    def _landscape(self) -> Landscape:
        space = space_for(self.specification, self.data)
        problem = problem_for(self.specification, self.data, space, self._grid)
        points = space.coordinates(dict(zip(space.names, self._visited.T, strict=True)))
        return survey(problem, points, any(each.code == seed_driven.CODE for each in self.warnings))

    @cached_property
    def _surveyed(self) -> dict[float, tuple[np.ndarray, Points]]:
        return {}

    def _extremes(self, level: float) -> tuple[np.ndarray, Points]:
        if level not in self._surveyed:
            land = self._landscape
            rows = np.flatnonzero(np.isfinite(land.peak.rows[0]))
            ends = np.full((len(self._estimates), 2), np.nan)
            ends[rows], known = extremes(land, list(rows), threshold_for(level))
            self._surveyed[level] = ends, known
        return self._surveyed[level]

    def _intervals(self, level: float) -> np.ndarray:
        if level not in self._ends:
            self._ends[level] = self._as_values(self._extremes(level)[0])
        return self._ends[level]

    def _wald(self, level: float) -> np.ndarray:
        land = self._landscape
        half = land.curvature.standard_errors() * (2 * threshold_for(level)) ** 0.5
        return self._as_values(land.peak.rows[0][:, None] + half[:, None] * [-1, 1])

    def _as_values(self, ends: np.ndarray) -> np.ndarray:
        problem = self._landscape.problem
        bounds = np.where(problem.space.binding, problem.space.limits, [[-np.inf], [np.inf]])
        ends, size = ends.T.copy(), bounds.shape[1]
        ends[:, :size] = np.clip(ends[:, :size], *bounds)
        return problem.row_values(ends).T

    def _facts(self) -> list[str]:
        state = "converged" if self.converged else "NOT converged"
        return [
            *self._prior_facts("Maximised: the likelihood times these priors"),
            f"Log-likelihood: {self.log_likelihood:,.3f} ({state}). Intervals: profile likelihood.",
        ]


@in_float64
def fit(
    model: Model,
    data: Data,
    *,
    seed: int = 0,
    noise: Any = None,
    weekday: Any = None,
    step: float | None = None,
    method: str = "renewal",
    progress: bool | None = None,
) -> Fit:
    """Estimate a model's empty slots by maximum likelihood. Needs no starting values or bounds.

    With priors in some slots, the likelihood times those priors is maximised; `Uniform` is a pair of bounds.

    Args:
        model: The model; numbers in it are kept.
        data: The observations.
        seed: For the global search.
        noise: "negbin" for overdispersed counts. The same as the model's own field.
        weekday: True for a day-of-the-week effect. The same as the model's own field.
        step: The solver's step. By default it is halved until the maximum moves by less than 0.01.
        method: "renewal", or "semi-lagrangian" for the paper's Algorithm 1.
        progress: Whether to show progress; by default, in a terminal or a notebook.
    """
    check_data(data)
    model, seed = on_calendar(with_reporting(model, noise, weekday), data.origin), random_seed(seed)
    chosen = step is not None or method != "renewal"
    grid = choose_grid(model, data, step, method)
    problem = problem_for(model, data, space_for(model, data), grid if chosen else with_short_reach(grid))
    with progress_bar("Compiling and searching", None, progress) as update:
        modes, stops = search(problem, seed)
        modes, alternative = seed_driven.set_aside(problem, data, modes)
        others = distinct(stops.take(stops.objective > modes.objective[0] - 12), 0.1, 24)
        for _ in range(3):
            problem, modes, checked, moved = _confirmed(model, data, problem, modes, chosen, update)
            update(description="Looking for other good fits")
            land = survey(problem, joined(modes, others).x, bool(alternative))
            land, reproduction = _explored(land, bool(data.events))
            converged = bool(modes.converged[0])
            if land.known.objective.max() < land.top + 0.01:
                break
            modes, late = seed_driven.set_aside(problem, data, polished(problem, land.known))
            alternative = alternative or late

    notices = list(data.reading.warnings)
    if not converged:
        notices.append(verdicts.not_converged("The optimiser stopped before it reached a maximum."))
    if moved and chosen:
        advice = f"Halving the step moves the log-likelihood by {moved:.2g}. Give a smaller step, or none."
        notices.append(Notice("coarse_grid", advice))
    elif moved:
        converged = False
        notices.append(verdicts.not_converged(f"The log-likelihood still moved by {moved:.2g} on the finest grid."))
    notices += verdicts.at_bound(land) + verdicts.weakly_identified(land, reproduction) + alternative
    notices += verdicts.misfit(model, checked.scatter) + verdicts.before_peak(data, checked.rate)

    good = land.known.take(land.known.objective > land.top - 12)
    size = len(problem.space.names)
    return Fit(
        specification=model,
        data=data,
        warnings=tuple(notices),
        provenance=provenance("fit", seed=seed, step=step, method=method),
        log_likelihood=float(land.peak.log_likelihood[0]),
        converged=converged,
        _estimates=dict(zip(problem.row_names, problem.row_values(land.peak.rows)[0].tolist(), strict=True)),
        _grid=problem.grid,
        _visited=problem.row_values(good.rows)[:, :size],
    )


def _explored(land: Landscape, has_events: bool) -> tuple[Landscape, np.ndarray | None]:
    """With the range of R0 that fits about as well as the best."""
    if not has_events:
        return land, None
    ends, known = extremes(land, [land.problem.row_names.index("R0")], verdicts.ABOUT_AS_WELL)
    return land._replace(known=known), np.exp(ends[0])


class _Checked(eqx.Module):
    log_likelihood: float
    scatter: Scatter | None
    rate: np.ndarray | None


@program
def _evaluated(problem: Problem, x: Array) -> tuple[Array, Prediction, dict[str, Array], Array]:
    found = problem.evaluate(x)
    totals = {name: expected_total(problem.design, found.prediction, name) for name in problem.design.per_case}
    return found.log_likelihood, found.prediction, totals, found.cells


def check(problem: Problem, data: Data, x: np.ndarray) -> _Checked:
    value, prediction, totals, cells = to_numpy(_evaluated(problem, x))
    rate = None if cells is None else cells[: max(1, int(data.horizon / problem.grid.width + 1e-6))]
    return _Checked(float(value), scatter(problem.design, prediction, totals, len(x)), rate)


def _confirmed(
    model: Model, data: Data, problem: Problem, modes: Points, chosen: bool, update: Update
) -> tuple[Problem, Points, _Checked, float]:
    """Refine the grid until a finer one agrees, since an optimiser exploits discretisation error.

    The last result is zero, or how far the log-likelihood still moved.
    """
    while True:
        update(description="Checking on a finer grid")
        finer = problem_for(model, data, problem.space, problem.grid.finer())
        checked = check(finer, data, modes.x[0])
        moved = abs(checked.log_likelihood - modes.log_likelihood[0])
        # Overdispersed counts inflate every difference in log-likelihood by their excess variance.
        if moved < SETTLED * max(1, checked.scatter.ratio if checked.scatter else 1):
            return problem, modes, checked, 0.0
        if chosen or not can_refine(finer.grid):
            return problem, modes, checked, float(np.nan_to_num(moved, nan=np.inf))
        update(description="Refitting on a finer grid")
        rivals = modes.take(modes.objective >= modes.objective[0] - 5 - 2 * np.nan_to_num(moved, nan=np.inf))
        problem, modes = finer, polished(finer, run(finer, rivals.x[:4], FULL_RUN))
