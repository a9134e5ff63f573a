"""What a fit, a bootstrap, a posterior and a track share: draws around an estimate. See `output/protocol.py`."""

import datetime
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from dsajax._version import __version__
from dsajax.common.errors import InputError, tail_probability
from dsajax.common.labels import ByName
from dsajax.common.steps import Steps
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.models.depletion import herd_immunity_threshold, is_mixed
from dsajax.models.drift import fill_with_path, is_path
from dsajax.models.reporting.accidents import Accident
from dsajax.models.sir import Model
from dsajax.models.slots import fill, slots
from dsajax.results import bands
from dsajax.results.bands import growth_of_curve
from dsajax.results.curves import MOST_DRAWS, Curves, FittedCurves, require_curve
from dsajax.results.presentation import (
    Presentation,
    has_row,
    is_fixed,
    setting,
    shown_table,
    transmission_facts,
)
from dsajax.results.seen import least_values
from dsajax.solvers.grid import Grid

SAMPLER_FAILED = "unusable_draws"  # the code of the warning that leaves a result without intervals


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "numpy", "numpyro", "optax")}


def provenance(function: str, **options: Any) -> dict[str, Any]:
    """What it takes to get the same result again."""
    return {
        "function": function,
        "options": options,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"dsajax": __version__, "python": platform.python_version(), **_versions()},
    }


class Code(str):
    """An option that a result knows only as the text that made it."""

    def __repr__(self) -> str:
        return str(self)


class Call(NamedTuple):
    """How to get a result again. An argument may be data, a model or another call."""

    function: str
    arguments: dict[str, Any]  # given by position
    options: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """An estimate and its uncertainty.

    Attributes:
        specification: The model as it was given, with its empty slots and priors.
        data: The observations.
        warnings: Each has a `.code` that never changes and a `.message` that says what to do.
        provenance: The call, its seed and the versions of the libraries.
    """

    specification: Model
    data: Data
    warnings: tuple[Notice, ...]
    provenance: dict[str, Any]
    estimates: dict[str, float]  # the estimated slots, a drift's knots, then the derived quantities
    grid: Grid
    stored_draws: pd.DataFrame | None = None  # a result that makes them on demand overrides `draws`
    _recent_curves: dict[bytes, Curves] = field(default_factory=dict, init=False)

    title: ClassVar[str]
    susceptibility_note: ClassVar[str | None] = None  # what is assumed of the groups', if their slots do not say
    picture_names: ClassVar[tuple[str, ...]] = ("R0", "laws")

    @property
    def free_slots(self) -> list[str]:
        return [each.name for each in slots(self.specification) if each.is_free]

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
    def draws(self) -> pd.DataFrame:
        """One row for each draw, with the estimated parameters and the derived quantities."""
        assert self.stored_draws is not None
        return self.stored_draws

    @property
    def curve_draws(self) -> pd.DataFrame:
        """Draws for the curve of this very outbreak."""
        return self.draws

    @property
    def is_usable(self) -> bool:
        return True

    def interval_ends(self, level: float) -> np.ndarray:
        tail = tail_probability(level)
        if not self.is_usable:
            return np.full((len(self.estimates), 2), np.nan)
        # Quantiles without interpolation, which an infinite draw would turn into NaN.
        draws = self.draws[list(self.estimates)].to_numpy()
        lower = np.quantile(draws, tail, axis=0, method="lower")
        return np.stack([lower, np.quantile(draws, 1 - tail, axis=0, method="higher")], 1)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimate and an interval for each parameter and derived quantity."""
        return self.summary_table(self.interval_ends(level), self.uncertainty)

    @property
    def leading_rows(self) -> list[str]:
        return [each.name for each in slots(self.specification)]

    def summary_table(self, intervals: np.ndarray, uncertainty: Uncertainty) -> pd.DataFrame:
        rows = {each.name: [each.value] * 3 for each in slots(self.specification) if not each.is_free}
        for (name, estimate), (lower, upper) in zip(self.estimates.items(), intervals, strict=True):
            ends = self.certain_bounds(name) if name in self.undetermined_rows else (lower, upper)
            rows[name] = [estimate, *ends]
        names = [name for name in dict.fromkeys([*self.leading_rows, *rows]) if has_row(name)]
        table = pd.DataFrame([rows[name] for name in names], names, ["estimate", "lower", "upper"], float)
        table.attrs["intervals"] = uncertainty._asdict()
        return table

    @cached_property
    def undetermined_rows(self) -> list[str]:
        """The rows that a failed check leaves not determined."""
        named = {row for each in self.warnings for row in each.rows}
        if not named:
            return []
        rows = zip(self.estimates, self.interval_ends(0.95), strict=True)
        return [name for name, ends in rows if name in named and not is_fixed(name, *ends)]

    @property
    def least_values(self) -> dict[str, float]:
        return least_values(self.data)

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

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        """The rows whose intervals are open, even if the model is right."""
        return {}

    def open_ends(self) -> dict[str, tuple[bool, bool]]:
        return self.unbounded_rows() | dict.fromkeys(self.undetermined_rows, (False, False))

    def bounded_summary(self) -> pd.DataFrame:
        table = self.summary()
        for name, (below, above) in self.open_ends().items():
            if below:
                table.loc[name, "lower"] = 0 if table.loc[name, "lower"] >= 0 else -np.inf
            if above:
                table.loc[name, "upper"] = np.inf
        return table

    def presentation(self) -> Presentation:
        return Presentation(
            title=self.title,
            setting=setting(self.data, self.model, self.outline, self.susceptibility_note),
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
            "outcomes",
            *herd_immunity,
        )

    @property
    def call(self) -> Call:
        return Call(self.provenance["function"], {"model": self.specification, "data": self.data}, self.call_options)

    @property
    def call_options(self) -> dict[str, Any]:
        """Those of the call, with any that a result of an earlier format does not record."""
        return dict(self.provenance["options"])

    def growth_rates(self, level: float = 0.95) -> pd.DataFrame:
        """The growth rate of the infections, per unit of time, and the chance that it is positive."""
        return growth_of_curve(self.curves, level)

    @property
    def anomalies(self) -> tuple[Accident, ...]:
        return ()

    @property
    def headline(self) -> dict[str, float]:
        return {}

    def details(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def closed_model(self) -> Model:
        return self.model

    def profile_of(self, name: str, level: float) -> Any:
        raise InputError(f"profile takes the result of fit, and got {type(self).__name__}.")

    def method_facts(self) -> list[str]:
        """Sentences on how the result was reached."""
        raise NotImplementedError

    @property
    def uncertainty(self) -> Uncertainty:
        raise NotImplementedError

    @property
    def curves(self) -> FittedCurves:
        seed = self.provenance["options"]["seed"]
        has_noise = self.specification.noise is not None
        return FittedCurves(has_noise, self.data, seed, self.solve_curves, self._recent_curves)

    def solve_curves(self, edges: np.ndarray, uncertain: bool) -> Curves:
        raise NotImplementedError

    @property
    def members(self) -> ByName[Any]:
        """If the model has groups, each one's part of this result: an ordinary result."""
        return ByName()

    def altered(self, changes: Mapping[str, float], covariates: Mapping[str, Steps]) -> "Estimate":
        raise InputError("A tracked result has no slots or covariates to change, since R_t holds them all. Use fit.")

    def all_cases(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.presentation().text_with(self.warnings)

    def _repr_html_(self) -> str:
        return self.presentation().html_with(self.warnings)
