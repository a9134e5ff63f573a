"""`Fit`: the result of `fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import choice
from dsajax.common.hints import INTERVAL_KINDS, IntervalKind
from dsajax.data.dataset import Data
from dsajax.mle import fit_warnings
from dsajax.mle.best_fit import BestFit
from dsajax.mle.maximum import Maximum
from dsajax.mle.profile import Profile, profile
from dsajax.mle.replicates.own_draws import OwnDraws, own_draws
from dsajax.models.sir import Model
from dsajax.results.curves import Curves
from dsajax.results.presentation import model_facts
from dsajax.results.result import Code, provenance
from dsajax.results.seen import at_least_seen
from dsajax.results.solving import solve_draws
from dsajax.runtime.threads import in_background

_NAMES = {"calibrated": "calibrated profile likelihood", "profile": "profile likelihood", "wald": "Wald"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Maximum):
    """A maximum-likelihood estimate, with intervals from the profile likelihood.

    Attributes:
        log_likelihood: At the estimate, without any prior. A drift's path is integrated out.
        converged: Whether the optimiser stopped at a maximum that a finer grid confirms.
    """

    title = "Maximum-likelihood fit"
    picture_names = ("profile", "laws")

    def summary(self, level: float = 0.95, *, method: IntervalKind | None = None) -> pd.DataFrame:
        """The estimate and an interval for each parameter and derived quantity.

        An end is 0 or infinite where the data set no bound. The table's `attrs` say which kind it holds.

        Args:
            level: The intervals' confidence.
            method: "calibrated" allows for the outbreak's own chance and for extra scatter in the counts.
                "profile" and "wald" take cases to be independent. By default, the kind that `fit` was given.
        """
        if method is not None:
            choice("method", method, INTERVAL_KINDS)
        kind = method or self.interval_kind
        return self.summary_table(self.interval_ends(level, kind), self._uncertainty_of(kind, level))

    @cached_property
    def own_draws(self) -> OwnDraws:
        return own_draws(self)

    @property
    def draws(self) -> pd.DataFrame:
        """200 bootstrap replicates, drawn on first use, for bands and forecasts."""
        return self.own_draws.parameters

    @property
    def curve_draws(self) -> pd.DataFrame:
        return self.own_draws.curves

    def solve_curves(self, edges: np.ndarray, uncertain: bool, group: int | None = None) -> Curves:
        if uncertain and "own_draws" not in vars(self):
            estimate = self.model_draws(False)
            with in_background(lambda: solve_draws(estimate, edges)):  # compiles what will solve the replicates
                self.model_draws(True)
        return super().solve_curves(edges, uncertain, group)

    @property
    def call_options(self) -> dict[str, Any]:
        options = super().call_options | {"intervals": self.interval_kind}
        return options | ({"optimizer": Code("...")} if options.get("optimizer") else {})

    @property
    def headline(self) -> dict[str, float]:
        return {"converged": self.converged, "log_likelihood": self.log_likelihood}

    def details(self) -> dict[str, Any]:
        return self.headline

    def profile_of(self, name: str, level: float) -> Profile:
        return profile(self, name, level=level)

    def method_facts(self) -> list[str]:
        state = "converged" if self.converged else "NOT converged"
        return [
            *model_facts(self.specification),
            f"Log-likelihood: {self.log_likelihood:,.3f} ({state}).",
            self.uncertainty.sentence(_NAMES[self.interval_kind]),
        ]


def fit_at(best: BestFit, model: Model, data: Data, **options: Any) -> Fit:
    surface = best.surface
    problem = surface.problem
    notices = [
        *fit_warnings.weakly_identified(surface, best.reproduction),
        *fit_warnings.at_bound(surface),
        *best.notices,
    ]
    return Fit(
        specification=model,
        data=data,
        warnings=tuple(sorted(notices, key=lambda each: (each.code != "not_converged", each.code != "turned_early"))),
        provenance=provenance("fit", **options),
        log_likelihood=float(surface.peak.log_likelihood[0]),
        converged=best.converged,
        estimates=at_least_seen(problem.table(surface.peak.rows), data).iloc[0].to_dict(),
        grid=problem.grid,
        visited=problem.row_values(surface.nearby.rows)[:, : len(problem.space.names)],
    )
