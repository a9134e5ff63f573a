"""What a fit, a bootstrap and a posterior share: parameter draws around an estimate."""

import datetime
import html
import platform
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
import pandas as pd

import dsajax
from dsajax._errors import InputError, tail_probability
from dsajax._text import figure, printable
from dsajax.data.dataset import Data, Notice
from dsajax.data.description import in_words, moment
from dsajax.inference import bands
from dsajax.inference.problem import DERIVED
from dsajax.models.sir import Model
from dsajax.models.slots import describe, fill, is_prior, slots
from dsajax.solvers.grid import Grid


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "numpy", "numpyro", "optax")}


def provenance(function: str, **options: Any) -> dict[str, Any]:
    """What it takes to get the same result again."""
    return {
        "function": function,
        "options": options,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"dsajax": dsajax.__version__, "python": platform.python_version(), **_versions()},
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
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
    _estimates: dict[str, float]  # the estimated slots, then the derived quantities
    _grid: Grid = field(repr=False)

    _title: ClassVar[str]

    @property
    def _free(self) -> list[str]:
        return [name for name in self._estimates if name not in DERIVED]

    @property
    def _central(self) -> dict[str, float]:
        """The one draw that stands for the result."""
        return self._estimates

    @cached_property
    def model(self) -> Model:
        """The model with a number in every slot."""
        return fill(self.specification, {name: float(self._central[name]) for name in self._free})

    @property
    def step(self) -> float:
        """The solver's step."""
        return float(self._grid.step)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, with the estimated parameters and the derived quantities."""
        raise NotImplementedError

    @property
    def _curve_draws(self) -> pd.DataFrame:
        """Draws for the curve of this very outbreak."""
        return self.draws

    def _intervals(self, level: float) -> np.ndarray:
        tail = tail_probability(level)
        # Quantiles without interpolation, which an infinite draw would turn into NaN.
        draws = self.draws[list(self._estimates)].to_numpy()
        lower = np.quantile(draws, tail, axis=0, method="lower")
        return np.stack([lower, np.quantile(draws, 1 - tail, axis=0, method="higher")], 1)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimate and an interval for each parameter and derived quantity."""
        return self._table(self._intervals(level))

    def _table(self, intervals: np.ndarray) -> pd.DataFrame:
        pairs = zip(self._estimates.items(), intervals, strict=True)
        found = {name: (estimate, *ends) for (name, estimate), ends in pairs}
        known = {each.name: (float(each.value),) * 3 for each in slots(self.model) if each.name not in found}
        order = [each.name for each in slots(self.model)] + list(DERIVED)
        rows = [(found | known)[name] for name in order]
        return pd.DataFrame(rows, index=order, columns=["estimate", "lower", "upper"], dtype=float)

    def bands(self, level: float = 0.95, *, kind: str = "curve") -> pd.DataFrame:
        """The fitted counts and a band around them, for each stream and interval of the data.

        Args:
            level: The band's probability.
            kind: "curve" for the expected counts; "observations" for the counts themselves, scatter
                included; "adjusted" for the paper's variance adjustment from the 7-day moving average.
        """
        return bands.bands(self, level, kind)

    def reproduction_numbers(self, level: float = 0.95) -> pd.DataFrame:
        """R_t over the data's window: R0 times the interventions' factor times the share still susceptible."""
        return bands.reproduction_numbers(self, level)

    def _facts(self) -> list[str]:
        """Sentences on how the result was reached."""
        raise NotImplementedError

    def _prior_facts(self, lead: str) -> list[str]:
        priors = [f"{each.name} ~ {describe(each.value)}" for each in slots(self.specification) if is_prior(each.value)]
        return [f"{lead}: {'; '.join(priors)}."] if priors else []

    def _head(self) -> list[str]:
        changes = [
            f"Intervention {index} acts from {moment(self.data, round(each.time, 2))} (time {each.time:.4g})."
            for index, each in enumerate(self.model.interventions)
        ]
        model = fill(self.specification, dict.fromkeys(self._free))
        return [*in_words(self.data), f"Model: {printable(repr(model))}", *changes, *self._facts()]

    def _shown(self) -> pd.DataFrame:
        """The summary as text."""
        table = self.summary().map(figure)
        table.loc[[name for name in table.index if name not in self._estimates], ["lower", "upper"]] = "fixed"
        return table.rename(columns={"lower": "lower 95%", "upper": "upper 95%"})

    def _text(self) -> str:
        return "\n".join([self._title, *self._head(), "", self._shown().to_string()])

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.warnings]
        return "\n".join([self._text(), "", *warnings]).rstrip()

    def _repr_html_(self) -> str:
        head = "<br>".join(html.escape(line) for line in self._head())
        warnings = "".join(
            f"<li><b>{html.escape(each.code)}</b>: {html.escape(each.message)}</li>" for each in self.warnings
        )
        return f"<div><b>{self._title}</b><p>{head}</p>{self._shown().to_html()}<ul>{warnings}</ul></div>"


def check_result(result: Any, function: str) -> None:
    if not isinstance(result, Result):
        raise InputError(f"{function} takes a result of fit, bootstrap or sample; got {type(result).__name__}.")
