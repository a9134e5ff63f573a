"""`Estimate`: what a fit, a bootstrap, a posterior and a track of one outbreak share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dsajax.common.errors import tail_probability
from dsajax.common.steps import Steps
from dsajax.data.dataset import Data
from dsajax.data.units import has_count
from dsajax.inference.problem.limits import free_slots, is_informed
from dsajax.models.depletion import herd_immunity_threshold, is_mixed
from dsajax.models.drift import fill_with_path, is_path
from dsajax.models.reporting.anomalies import Anomaly
from dsajax.models.roles import has_turnover
from dsajax.models.sir import Model
from dsajax.models.slots import fill, slots
from dsajax.results import bands
from dsajax.results.bands import growth_of_curve
from dsajax.results.curves import MOST_DRAWS, Curves, FittedCurves, require_curve
from dsajax.results.presentation import (
    PEOPLE,
    Presentation,
    covariate_facts,
    setting,
    shown_table,
    transmission_facts,
)
from dsajax.results.result import Result
from dsajax.results.seen import least_values
from dsajax.solvers.grid import Grid


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """A result for one outbreak, which has curves.

    Attributes:
        data: The observations.
    """

    data: Data
    grid: Grid
    _recent_curves: dict[bytes, Curves] = field(default_factory=dict, init=False)

    susceptibility_note: ClassVar[str | None] = None  # what is assumed of the groups', if their slots do not say
    picture_names: ClassVar[tuple[str, ...]] = ("R0", "laws")  # in a report, by the names in `output/report.py`
    needing_a_count: ClassVar[tuple[str, ...]] = tuple(PEOPLE)
    group_row: ClassVar[str] = "attack_rate"  # by which a report compares groups

    @property
    def free_slots(self) -> list[str]:
        return [each.name for each in free_slots(self.specification, self.data)]

    @property
    def outline(self) -> Model:
        """The model as a heading shows it. Its estimates are left to the table."""
        return fill(self.specification, dict.fromkeys(self.free_slots))

    @property
    def central_draw(self) -> dict[str, float]:
        return self.estimates

    @cached_property
    def model(self) -> Model:
        """The model with a number in every slot."""
        names = [*self.free_slots, *filter(is_path, self.estimates)]
        return fill_with_path(self.specification, {name: float(self.central_draw[name]) for name in names})

    @property
    def step(self) -> float:
        """The solver's step."""
        return float(self.grid.step)

    @property
    def curve_draws(self) -> pd.DataFrame:
        """Draws for the curve of this very outbreak."""
        return self.draws

    @property
    def least_values(self) -> dict[str, float]:
        return least_values(self.data) if self.specification.immunity is None else {}

    def has_row(self, name: str) -> bool:
        is_counted = name not in self.needing_a_count or has_count(self.data) or self.data.population is not None
        has_meaning = name not in ("attack_rate", "final_size") or not has_turnover(self.specification)
        return super().has_row(name) and has_meaning and is_counted and is_informed(name, self.data)

    def certain_bounds(self, name: str) -> tuple[float, float]:
        """Those that hold whatever the model."""
        kind = next((each.kind for each in slots(self.specification) if each.name == name), None)
        is_signed = name.startswith("growth_rate") or kind in ("real", "log_time")
        is_share = name in ("attack_rate", "transmission_share") or kind == "fraction"
        most = (self.data.population or np.inf) if name == "final_size" else np.inf
        return self.least_values.get(name, -np.inf if is_signed else 0.0), 1.0 if is_share else most

    def bands(self, level: float = 0.95, *, kind: bands.Kind = "curve") -> pd.DataFrame:
        """The fitted counts and a band around them, for each stream and interval of the data.

        Args:
            level: The band's probability.
            kind: "curve" for the expected counts; "observations" for the counts themselves, scatter
                included; "adjusted" for the paper's variance adjustment from the 7-day moving average.
        """
        return bands.bands(self.curves, level, kind)

    def reproduction_numbers(self, level: float = 0.95) -> pd.DataFrame:
        """R_t over the data's window: R0, times any change in transmission, times the share still susceptible."""
        return bands.reproduction_numbers(self.curves, level)

    def herd_immunity_threshold(self, level: float = 0.95) -> pd.Series:
        """The share infected by the time that the epidemic can no longer grow, with an interval.

        It is 1 - 1 / R0 if everyone is alike. With a network or a frailty it is usually less, since the most exposed
        fall ill first. Vaccination at random does not pick them out, and needs more.
        """
        require_curve(self.data)
        tail = tail_probability(level)
        mixing = [name for name in self.free_slots if name.startswith(("network.", "frailty."))]

        def threshold(row: Mapping[Any, float]) -> float:
            return herd_immunity_threshold(fill(self.model, {name: row[name] for name in mixing}), row["R0"])

        ends = [threshold({"R0": each}) for each in self.summary(level).loc["R0"][1:]] if not mixing else [np.nan] * 2
        if mixing and self.is_usable:
            draws = self.draws.iloc[:: len(self.draws) // MOST_DRAWS + 1].to_dict("records")
            ends = np.quantile([threshold(each) for each in draws], [tail, 1 - tail]).tolist()
        return pd.Series([threshold(self.estimates), *ends], ["estimate", "lower", "upper"])

    def covariate_facts(self) -> list[str]:
        return covariate_facts(self.data, self.specification)

    def presentation(self) -> Presentation:
        return Presentation(
            title=self.title,
            setting=setting(self.data, self.model, self.outline, self.covariate_facts(), self.susceptibility_note),
            method=[*self.method_facts(), *transmission_facts(self.members)],
            table=shown_table(self.bounded_summary(), self.estimates, self.open_ends()),
        )

    @property
    def finding_names(self) -> tuple[str, ...]:
        if not self.data.events:
            return ("infectious.mean",)
        # Under a drift, the sizes take transmission to return to its usual level, which no forecast does.
        sizes = ("final_size", "n_effective", "attack_rate") if self.specification.drift is None else ("n_effective",)
        herd_immunity = ("herd_immunity",) if is_mixed(self.specification) else ()
        return (
            "R0",
            "covariates",
            "growth_rate",
            "generation_time",
            "infectious.mean",
            *sizes,
            "endemic_incidence",
            "immunity.mean",
            "vaccination.efficacy",
            "outcomes",
            *herd_immunity,
        )

    def growth_rates(self, level: float = 0.95) -> pd.DataFrame:
        """The growth rate of the infections, per unit of time, and the chance that it is positive."""
        return growth_of_curve(self.curves, level)

    @property
    def anomalies(self) -> tuple[Anomaly, ...]:
        """Of reporting, in the first stream's last counts."""
        return ()

    @property
    def closed_model(self) -> Model:
        """The model as one closed population, which has states."""
        return self.model

    @property
    def curves(self) -> FittedCurves:
        seed = self.provenance["options"]["seed"]
        has_noise = self.specification.noise is not None
        return FittedCurves(has_noise, self.data, seed, self.solve_curves, self._recent_curves)

    def solve_curves(self, edges: np.ndarray, uncertain: bool) -> Curves:
        raise NotImplementedError

    def altered(
        self, changes: Mapping[str, float], covariates: Mapping[str, Steps], doses: Mapping[str, Steps]
    ) -> "Estimate":
        """The same draws and people, with other values in some slots, or other series for some covariates or groups.

        The slots of the next intervention add it.
        """
        raise NotImplementedError

    def all_cases(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        """(the estimate and the draws, intervals): each stream of events, whether or not the data sample it."""
        raise NotImplementedError
