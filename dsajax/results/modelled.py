"""Results whose curves come from solving their model, and two kinds that borrow their draws from such a one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.labels import ByName
from dsajax.common.steps import Steps
from dsajax.data.dataset import Data
from dsajax.data.observations import dose_shares
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.likelihood.resolution import can_refine
from dsajax.models.interventions import Intervention
from dsajax.models.sir import SIR, Model, with_covariates, with_doses
from dsajax.models.slots import fill
from dsajax.results import bands, solving
from dsajax.results.curves import Curves
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import Presentation
from dsajax.results.result import Call
from dsajax.results.seen import at_least_seen
from dsajax.results.solving import Derived, ModelDraws, Solved
from dsajax.solvers.quantities import ENDEMIC, NAMES

_SETTLED = 1e-3  # the share by which a finer grid may move the cases of a changed model
_SETTLING_INTERVALS = 8
_OWN_ROWS = ("attack_rate", "n_effective", "final_size", "transmission_share")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Modelled(Estimate):
    _last_solved: dict[tuple[bytes, bool], Solved] = field(default_factory=dict, init=False)  # which groups share

    def _at(self, table: pd.DataFrame) -> ModelDraws:
        return ModelDraws(self.specification, self.data, self.grid, table, self.provenance["options"]["seed"])

    @property
    def central_curve(self) -> dict[str, float]:
        return self.central_draw

    def model_draws(self, uncertain: bool) -> ModelDraws:
        if uncertain and not self.is_usable:
            raise InputError("The sampler failed, so its draws give no band or forecast. Its warnings say what to try.")
        return self._at(solving.with_estimate(self.central_curve, self.curve_draws if uncertain else None))

    def _solved(self, edges: np.ndarray, uncertain: bool) -> Solved:
        key = edges.tobytes(), uncertain
        found = self._last_solved.get(key) or solving.solve_draws(self.model_draws(uncertain), edges)
        self._last_solved.clear()
        self._last_solved.update({key: found} if self.specification.groups or self.specification.vaccination else {})
        return found

    def solve_curves(self, edges: np.ndarray, uncertain: bool, group: int | None = None) -> Curves:
        return solving.curves_of(self.model_draws(uncertain), self._solved(edges, uncertain), edges, group)

    def all_cases(self, edges: np.ndarray, group: int | None = None) -> dict[str, np.ndarray]:
        return solving.all_cases(self.model_draws(True), self._solved(edges, True), group)

    def cases_without_dose(self, edges: np.ndarray, dosed: np.ndarray, group: int | None = None) -> np.ndarray:
        return solving.cases_without_dose(self.model_draws(True), self._solved(edges, True), dosed, group)

    def with_other_doses(self, doses: Mapping[str, Steps]) -> Model:
        """The specification, with these numbers of people for some groups."""
        parts = self.data.groups or {"": self.data}
        changed = {name: replace(each, doses=doses.get(name, each.doses)) for name, each in parts.items()}
        whole = replace(self.data, _groups=changed) if self.data.groups else changed[""]
        return with_doses(self.specification, dose_shares(whole))

    def reproduction_numbers(self, level: float = 0.95) -> pd.DataFrame:
        """R_t over the data's window: R0, times any change in transmission, times the share still susceptible."""
        return bands.reproduction_numbers(self.curves, level, self.summary(level).loc["R0"].to_numpy()[1:])

    @cached_property
    def _derived_centre(self) -> Derived:
        return solving.derive(self._at(pd.DataFrame([self.central_draw])))

    @cached_property
    def _derived_draws(self) -> Derived:
        return solving.derive(self._at(self.draws))

    @cached_property
    def members(self) -> ByName[Any]:
        if self.specification.groups is None:
            return ByName()
        return ByName((name, _part_of(self, at, data)) for at, (name, data) in enumerate(self.data.groups.items()))

    def altered(
        self, changes: Mapping[str, float], covariates: Mapping[str, Steps], doses: Mapping[str, Steps]
    ) -> Estimate:
        model = self.with_other_doses(doses) if doses else self.specification
        if f"interventions.{len(model.interventions)}.time" in changes:
            if not isinstance(model, SIR):
                raise InputError("The general model has no interventions. Use SIR.")
            model = replace(model, interventions=[*model.interventions, Intervention(0, 1)])
        fixed = {name: value for name, value in changes.items() if name not in self.free_slots}
        model = with_covariates(fill(model, fixed), covariates)
        altered = Altered(**_borrowed(self, specification=model), original=self, _changes=dict(changes))
        altered = replace(altered, estimates=altered._changed(pd.DataFrame([self.central_draw])).iloc[0].to_dict())
        while (changes or doses) and can_refine(altered.grid):  # a changed model may spread faster than the fitted one
            finer = replace(altered, grid=altered.grid.finer())
            edges = np.linspace(0, self.data.horizon, _SETTLING_INTERVALS + 1)
            coarse, fine = (each._solved(edges, False).amounts["infections"] for each in (altered, finer))
            if np.abs(fine - coarse).sum() <= _SETTLED * fine.sum():
                break
            altered = finer
        return altered


def _borrowed(result: Estimate, **own: Any) -> dict[str, Any]:
    names = ("specification", "data", "warnings", "provenance", "estimates", "grid")
    return {name: getattr(result, name) for name in names} | own


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Borrowing(Estimate):
    original: Modelled

    @property
    def is_usable(self) -> bool:
        return self.original.is_usable

    @property
    def uncertainty(self) -> Uncertainty:
        return self.original.uncertainty

    @property
    def headline(self) -> dict[str, float]:
        return self.original.headline

    @property
    def call(self) -> Call:
        return self.original.call

    def details(self) -> dict[str, Any]:
        return self.headline

    def method_facts(self) -> list[str]:
        return self.original.method_facts()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Altered(_Borrowing, Modelled):
    """The same draws and the same people, with some slots or the covariates' values changed."""

    _changes: dict[str, float]

    title = "Changed model"

    def _with_changes(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{name: value for name, value in self._changes.items() if name in self.free_slots})

    def _changed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the derived rows too."""
        changed = self._with_changes(table)
        before, after = solving.derive(self.original._at(table)), solving.derive(self._at(changed))
        gained = (after.reported_shares * (after.attack_rates - before.attack_rates)).sum(1) * table["n_effective"]
        derived = dict(zip((*NAMES, ENDEMIC), np.asarray(after.quantities).T, strict=False))
        derived["final_size"] = np.maximum(table["final_size"] + gained, 0)
        if self.data.population is not None and not self.data.groups:
            derived["attack_rate"] = np.minimum(derived["final_size"] / table["n_effective"], 1)
        return changed.assign(**derived)

    @cached_property
    def draws(self) -> pd.DataFrame:
        return self._changed(self.original.draws)

    @cached_property
    def _changed_curves(self) -> pd.DataFrame:
        return self._changed(self.original.model_draws(True).table)

    def model_draws(self, uncertain: bool) -> ModelDraws:
        return self._at(self._with_changes(self.original.model_draws(uncertain).table))

    def solve_curves(self, edges: np.ndarray, uncertain: bool, group: int | None = None) -> Curves:
        return solving.curves_of(self._at(self._changed_curves), self._solved(edges, True), edges, group)

    def _solved(self, edges: np.ndarray, uncertain: bool) -> Solved:
        # How many were at risk was learnt from the real trajectory, and must not be learnt again from this one.
        return super()._solved(edges, uncertain)._replace(people=self.original._solved(edges, uncertain).people)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupPart(_Borrowing):
    """One group's part of a result. Its sizes and its share in transmission are its own, and the rest is shared."""

    _group: int

    title = "One group of an epidemic"

    @property
    def name(self) -> str:
        return list(self.original.members)[self._group]

    @cached_property
    def central_draw(self) -> dict[str, float]:
        return self.original.central_draw | {name: self.estimates[name] for name in _OWN_ROWS}

    @cached_property
    def draws(self) -> pd.DataFrame:
        return _with_own_rows(self.original.draws, self.original._derived_draws, self._group, self.data)

    def interval_ends(self, level: float) -> np.ndarray:
        shared = np.pad(self.original.interval_ends(level), ((0, 1), (0, 0)))
        return np.where(np.isin(list(self.estimates), _OWN_ROWS)[:, None], super().interval_ends(level), shared)

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        return self.original.unbounded_rows()

    @property
    def finding_names(self) -> tuple[str, ...]:
        return ("transmission_share", *super().finding_names)

    def presentation(self) -> Presentation:
        return super().presentation()._replace(title=f"{self.original.title}: the group {self.name}")

    def solve_curves(self, edges: np.ndarray, uncertain: bool) -> Curves:
        curves = self.original.solve_curves(edges, uncertain, self._group)
        return curves._replace(draws=solving.with_estimate(self.central_draw, self.draws if uncertain else None))

    def all_cases(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        return self.original.all_cases(edges, self._group)

    def cases_without_dose(self, edges: np.ndarray, dosed: np.ndarray) -> np.ndarray:
        return self.original.cases_without_dose(edges, dosed, self._group)

    def altered(
        self, changes: Mapping[str, float], covariates: Mapping[str, Steps], doses: Mapping[str, Steps]
    ) -> Estimate:
        return self.original.altered(changes, covariates, doses).members[self.name]


def _with_own_rows(table: pd.DataFrame, derived: Derived, group: int, data: Data) -> pd.DataFrame:
    cases = derived.reported_shares * derived.attack_rates
    own = table.assign(
        attack_rate=derived.attack_rates[:, group],
        n_effective=table["n_effective"] * derived.reported_shares[:, group],
        final_size=table["final_size"] * cases[:, group] / cases.sum(1),
        transmission_share=derived.caused[:, group],
    )
    return at_least_seen(own, data)


def _part_of(whole: Modelled, group: int, data: Data) -> GroupPart:
    own = _with_own_rows(pd.DataFrame([whole.estimates]), whole._derived_centre, group, data)
    return GroupPart(**_borrowed(whole, data=data, estimates=own.iloc[0].to_dict()), original=whole, _group=group)
