"""`fit`: maximum likelihood."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import choice, random_seed
from dsajax._progress import progress_bar
from dsajax._runtime import in_float64
from dsajax.data.dataset import Data, check_data
from dsajax.inference import seed_driven, verdicts
from dsajax.inference.extremes import extremes, threshold_for
from dsajax.inference.landscape import Landscape, survey
from dsajax.inference.optimiser import Points
from dsajax.inference.optimum import NEARBY, optimum
from dsajax.inference.problem import problem_for
from dsajax.inference.result import Result, provenance
from dsajax.inference.space import space_for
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

    def _without_caches(self) -> "Fit":
        return dataclasses.replace(self)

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
    with progress_bar("Fitting", None, progress) as update:
        best = optimum(model, data, space_for(model, data), seed, step, method, update)
    land, problem = best.land, best.land.problem
    notices = verdicts.weakly_identified(land, best.reproduction) + verdicts.at_bound(land) + best.notices
    good = land.known.take(land.known.objective > land.top - NEARBY)
    return Fit(
        specification=model,
        data=data,
        warnings=tuple(sorted(notices, key=lambda each: each.code != "not_converged")),
        provenance=provenance("fit", seed=seed, step=step, method=method),
        log_likelihood=float(land.peak.log_likelihood[0]),
        converged=best.converged,
        _estimates=dict(zip(problem.row_names, problem.row_values(land.peak.rows)[0].tolist(), strict=True)),
        _grid=problem.grid,
        _visited=problem.row_values(good.rows)[:, : len(problem.space.names)],
    )
