"""`Result`: all that forecasts, plots, reports and the command line may ask of a result.

Every public attribute of a result is kept for good, so what only the package needs starts with an underscore.
"""

import inspect
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.models.reporting.accidents import Accident
from dsajax.models.sir import Model
from dsajax.results.bands import Kind
from dsajax.results.curves import FittedCurves
from dsajax.results.presentation import Presentation
from dsajax.results.result import Call


class Result(Protocol):
    @property
    def specification(self) -> Model: ...

    @property
    def model(self) -> Model: ...

    @property
    def data(self) -> Data: ...

    @property
    def warnings(self) -> tuple[Notice, ...]: ...

    @property
    def provenance(self) -> dict[str, Any]: ...

    @property
    def draws(self) -> pd.DataFrame: ...

    def summary(self, level: float = 0.95) -> pd.DataFrame: ...

    def bands(self, level: float = 0.95, *, kind: Kind = "curve") -> pd.DataFrame: ...

    def reproduction_numbers(self, level: float = 0.95) -> pd.DataFrame: ...

    def herd_immunity_threshold(self, level: float = 0.95) -> pd.Series: ...

    @property
    def members(self) -> Mapping[str, Any]: ...

    def altered(self, changes: Mapping[str, float], covariates: Mapping[str, Steps]) -> "Result":
        """The same draws and people, with other values in some slots or other series for some covariates."""

    def all_cases(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        """(the estimate and the draws, intervals): infections and outcomes, whether or not the data sample them."""

    @property
    def estimates(self) -> dict[str, float]:
        """Of the estimated slots, a drift's knots and the derived quantities."""

    @property
    def free_slots(self) -> list[str]:
        """The names of the estimated slots."""

    @property
    def central_draw(self) -> dict[str, float]:
        """The one draw that stands for the result."""

    @property
    def is_usable(self) -> bool:
        """Whether the draws say anything of the uncertainty."""

    @property
    def uncertainty(self) -> Uncertainty: ...

    def interval_ends(self, level: float) -> np.ndarray:
        """(rows, 2), in the order of the estimates."""

    @property
    def undetermined_rows(self) -> list[str]:
        """The rows that a failed check leaves not determined."""

    def open_ends(self) -> dict[str, tuple[bool, bool]]:
        """The rows that the data do not bound, and whether each is open below and above."""

    def bounded_summary(self) -> pd.DataFrame:
        """The summary with only the bounds that hold. A bootstrap's percentiles stop at the limits of the search."""

    @property
    def curves(self) -> FittedCurves: ...

    @property
    def anomalies(self) -> tuple[Accident, ...]:
        """Of reporting, which the first stream's last counts seem to have met with."""

    @property
    def closed_model(self) -> Model:
        """The model as one closed population, which has states. A result without one raises an error."""

    def profile_of(self, name: str, level: float) -> Any:
        """A row's `Profile`. A result without a maximum raises an error."""

    def growth_rates(self, level: float) -> pd.DataFrame:
        """Over the intervals of `reproduction_numbers`, with the chance that each is positive."""

    def presentation(self) -> Presentation: ...

    @property
    def finding_names(self) -> tuple[str, ...]:
        """What a report leads with, by the names in `output/findings.py`."""

    @property
    def picture_names(self) -> tuple[str, ...]:
        """What a report shows besides the curve, R_t and the residuals, by the names in `output/report.py`."""

    @property
    def headline(self) -> dict[str, float]:
        """Whether it converged, and the one figure that goes with that."""

    def details(self) -> dict[str, Any]:
        """What the command line's JSON holds for this kind of result."""

    @property
    def call(self) -> Call: ...


MEMBERS = tuple(
    name
    for name, member in vars(Result).items()
    if isinstance(member, property) or (inspect.isfunction(member) and not name.startswith("__"))
)


def is_result(thing: object) -> bool:
    """Unlike `isinstance`, this evaluates no property, and so draws no replicates."""
    return all(hasattr(type(thing), name) or name in getattr(thing, "__dict__", ()) for name in MEMBERS)


def check_result(result: Any, function: str) -> None:
    if not is_result(result) and hasattr(result, "members"):
        raise InputError(f"{function} is for one outbreak. Give it one of this result's members.")
    if not is_result(result):
        raise InputError(f"{function} takes a result of fit, bootstrap, sample or track; got {type(result).__name__}.")
