"""`Result`: the base of every method's result. Summaries, forecasts, plots, reports and storage are written for it."""

import datetime
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from dsajax._version import __version__
from dsajax.common.errors import InputError, tail_probability
from dsajax.common.labels import ByName
from dsajax.data.description import describe
from dsajax.data.notes import Notice
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.models.reporting.calendar import holidays_of, without_added_parts
from dsajax.models.sir import Model
from dsajax.models.slots import slots
from dsajax.results.presentation import (
    Presentation,
    has_row,
    is_fixed,
)
from dsajax.runtime.gathering import where_run

SAMPLER_FAILED = "unusable_draws"  # the code of the warning that leaves a result without intervals


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "numpy", "numpyro", "optax")}


def provenance(function: str, **options: Any) -> dict[str, Any]:
    """What it takes to get the same result again."""
    return {
        "function": function,
        "options": options,
        "device": where_run(),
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
class Result:
    """Draws around an estimate, with members.

    Attributes:
        specification: The model as it was given, with its empty slots and priors.
        warnings: Each has a `.code` that never changes and a `.message` that says what to do.
        provenance: The call, its seed and the versions of the libraries.
    """

    specification: Model
    warnings: tuple[Notice, ...]
    provenance: dict[str, Any]
    estimates: dict[str, float]  # the estimated slots, a drift's knots, then the derived quantities
    stored_draws: pd.DataFrame | None = None  # a result that makes them on demand overrides `draws`

    title: ClassVar[str]
    subject: ClassVar[str] = "epidemic"  # or "delay" or "fatality", which have no curves
    is_joint: ClassVar[bool] = False  # its members are separate outbreaks, and it has no curve of its own
    is_current: ClassVar[bool] = False  # it says how things stand now, and has no slots that could be changed

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, with the estimated parameters and the derived quantities."""
        assert self.stored_draws is not None
        return self.stored_draws

    @property
    def members(self) -> ByName[Any]:
        """Each group's or outbreak's part of this result, which is an ordinary result."""
        return ByName()

    @property
    def outbreaks(self) -> Mapping[Any, Any]:
        """The results that have curves. One outbreak has the name None."""
        return self.members if self.is_joint else {None: self}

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

    def has_row(self, name: str) -> bool:
        return has_row(name)

    def summary_table(self, intervals: np.ndarray, uncertainty: Uncertainty) -> pd.DataFrame:
        rows = {each.name: [each.value] * 3 for each in slots(self.specification) if not each.is_free}
        for (name, estimate), (lower, upper) in zip(self.estimates.items(), intervals, strict=True):
            ends = self.certain_bounds(name) if name in self.undetermined_rows else (lower, upper)
            rows[name] = [estimate, *ends]
        names = [name for name in dict.fromkeys([*self.leading_rows, *rows]) if name in rows and self.has_row(name)]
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
        """Of the rows that count what has been seen already."""
        return {}

    def certain_bounds(self, name: str) -> tuple[float, float]:
        """Those that hold whatever the model."""
        return -np.inf, np.inf

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        """The rows whose intervals are open, even if the model is right."""
        return {}

    def open_ends(self) -> dict[str, tuple[bool, bool]]:
        return self.unbounded_rows() | dict.fromkeys(self.undetermined_rows, (False, False))

    def bounded_summary(self) -> pd.DataFrame:
        table = self.summary()
        for name, (below, above) in self.open_ends().items():
            if not self.has_row(name):
                continue
            if below:
                table.loc[name, "lower"] = 0 if table.loc[name, "lower"] >= 0 else -np.inf
            if above:
                table.loc[name, "upper"] = np.inf
        return table

    @property
    def call(self) -> Call:
        arguments = {"model": without_added_parts(self.specification), "data": self.data}  # type: ignore[attr-defined]
        return Call(self.provenance["function"], arguments, self.call_options)

    @property
    def call_options(self) -> dict[str, Any]:
        """Those of the call, with any that a result of an earlier format does not record."""
        holidays = holidays_of(self.specification)
        return {"holidays": holidays and holidays.calendar, **self.provenance["options"]}

    @property
    def headline(self) -> dict[str, float]:
        """Whether it converged, and the one figure that goes with that."""
        return {}

    def details(self) -> dict[str, Any]:
        """What the command line's JSON holds for this kind of result."""
        return self.headline

    def described_data(self) -> dict[str, Any]:
        """Likewise for its data."""
        data = self.data  # type: ignore[attr-defined]
        return {name: describe(each) for name, each in data.items()} if isinstance(data, Mapping) else describe(data)

    def profile_of(self, name: str, level: float) -> Any:
        raise InputError(f"profile takes the result of fit for one outbreak, and got {type(self).__name__}.")

    @property
    def uncertainty(self) -> Uncertainty:
        raise NotImplementedError

    def method_facts(self) -> list[str]:
        """Sentences on how the result was reached."""
        raise NotImplementedError

    @property
    def finding_names(self) -> tuple[str, ...]:
        """What a report leads with, by the names in `output/findings.py`."""
        return ("R0", "covariates")

    def presentation(self) -> Presentation:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.presentation().text_with(self.warnings)

    def _repr_html_(self) -> str:
        return self.presentation().html_with(self.warnings)


def check_result(result: Any, function: str) -> None:
    if not isinstance(result, Result):
        raise InputError(f"{function} takes a result of fit, bootstrap, sample or track; got {type(result).__name__}.")
    if result.subject != "epidemic" and function != "report":
        raise InputError(f"{function} needs an epidemic's curve, and this result describes a {result.subject}.")
