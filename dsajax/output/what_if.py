"""`what_if`: the trajectory that the model would have taken with other values in some slots."""

import html
import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, tail_probability, unknown
from dsajax.common.labels import ByName, label_among
from dsajax.common.text import listed, printable, whole_figure
from dsajax.data.notes import Notice
from dsajax.models.sir import DYNAMICS, Model
from dsajax.models.slots import check_value, slots
from dsajax.output.what_if_words import change_in_words, difference_in_words
from dsajax.results.bands import usual_edges
from dsajax.results.curves import require_curve
from dsajax.results.estimate import Estimate
from dsajax.results.result import Result, check_result

_ZERO_EFFECT = (
    "What should {name} = 0 mean? That slot is the factor on transmission for each unit of {covariate}, and not its "
    "value. For no effect, give 1. If any of it is to stop transmission, give 1e-12."
)


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """Two trajectories from the same draws: as fitted, and with some slots changed.

    Attributes:
        result: The result whose draws these are.
        changes: The new value of each slot.
    """

    result: Any
    changes: dict[str, float]

    @cached_property
    def members(self) -> ByName["WhatIf"]:
        """The same for each group or outbreak."""
        return ByName(
            (name, WhatIf(each, _for_member(self.changes, name))) for name, each in self.result.members.items()
        )

    @property
    def outbreaks(self) -> Mapping[Any, "WhatIf"]:
        return self.members if self.result.is_joint else {None: self}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of the result."""
        return tuple(self.result.warnings)

    @cached_property
    def changed(self) -> Estimate:
        return self.result.altered(self.changes, {}) if self.changes else self.result

    @cached_property
    def both_trajectories(self) -> dict[str, np.ndarray]:
        """Of one outbreak: (as fitted and otherwise, the estimate and the draws, intervals), by stream."""
        edges = usual_edges(self.result.data)
        fitted, changed = (each.all_cases(edges) for each in (self.result, self.changed))
        return {name: np.stack([fitted[name], changed[name]]) for name in fitted}

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Over the data's window, the infections and outcomes expected `as_fitted` and `otherwise`.

        `averted` is the second less the first: what the real trajectory spared, against the changed one.
        """
        tail = tail_probability(level)
        totals: dict[str, np.ndarray] = {}
        for part in self.outbreaks.values():
            for name, both in part.both_trajectories.items():
                totals[name] = totals.get(name, 0) + both.sum(-1)
        rows = {f"averted.{name}": otherwise - fitted for name, (fitted, otherwise) in totals.items()}
        for at, trajectory in enumerate(("as_fitted", "otherwise")):
            rows |= {f"{trajectory}.{name}": both[at] for name, both in totals.items()}
        table = [[each[0], *np.quantile(each[1:], [tail, 1 - tail])] for each in rows.values()]
        return pd.DataFrame(table, list(rows), ["estimate", "lower", "upper"])

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.warnings]
        return "\n".join([in_words(self), "", shown(self).to_string(), "", *warnings]).rstrip()

    def _repr_html_(self) -> str:
        return f"<div><p>{html.escape(in_words(self))}</p>{shown(self).to_html()}</div>"


def what_if(result: Result, changes: Mapping[str, float]) -> WhatIf:
    """What the model says would have happened with other values in some slots, for each of a result's draws.

    Args:
        result: From `fit`, `bootstrap` or `sample`.
        changes: A number for each slot, by its row in the summary. A covariate or an intervention with a factor of 1
            does nothing. A covariate's factor of 0 is refused, since 1 is usually meant. In a joint result,
            "R0" changes every outbreak's, and "R0[Italy]" one.

    Returns:
        A `WhatIf`. Its `summary()` says what was averted, and `plot` shows both trajectories.

    Examples:
        >>> truth = dsa.SIR(0.005, dsa.Exponential(0.4), dsa.Exponential(0.2), covariates={"closed": 0.5})
        >>> data = dsa.simulate(truth, 20_000, covariates={"closed": [0] * 15 + [1]}).data(60, interval=1)
        >>> fit = dsa.fit(dsa.SIR(covariates=["closed"]), data)
        >>> bool(dsa.what_if(fit, {"covariates.closed": 1}).summary().loc["averted.infections", "lower"] > 0)
        True
    """
    check_result(result, "what_if")
    parts = list(result.outbreaks.values())
    for each in parts:
        require_curve(each.data)
    if result.is_current:
        raise InputError("what_if changes slots, and a tracked result has none: R_t holds them all. Use fit.")
    outbreaks = result.members if result.is_joint else ()
    return WhatIf(result, checked_changes(parts[0].specification, changes, outbreaks))


def checked_changes(model: Model, changes: Any, outbreaks: Collection[str] = ()) -> dict[str, float]:
    if not isinstance(changes, Mapping) or not changes:
        raise InputError('what_if takes new values by name, such as {"covariates.lockdown": 1}.')
    entries = {each.name: each for each in slots(model) if each.name.startswith(DYNAMICS)}
    for name, value in changes.items():
        slot, outbreak = _split(str(name)) if outbreaks else (name, None)
        if slot not in entries:
            raise unknown("slot in what_if", slot, entries)
        if outbreak is not None and label_among(outbreak, outbreaks) is None:
            raise unknown("outbreak in what_if", outbreak, outbreaks)
        if not isinstance(value, numbers.Real):
            raise InputError(f"what_if takes a number for {name}; got {value!r}.")
        if slot.startswith("covariates.") and value == 0:
            raise InputError(printable(_ZERO_EFFECT.format(name=name, covariate=slot.removeprefix("covariates."))))
        check_value(name, entries[slot].kind, value)
    return {name: float(value) for name, value in changes.items()}


def _split(name: str) -> tuple[str, str | None]:
    slot, _, outbreak = name.partition("[")
    return (slot, outbreak[:-1]) if outbreak.endswith("]") and not slot.startswith("groups.") else (name, None)


def _for_member(changes: dict[str, float], member: str) -> dict[str, float]:
    """A change for one outbreak overrides one for all."""
    found = {name: value for name, value in changes.items() if _split(name)[1] is None}
    for name, value in changes.items():
        slot, outbreak = _split(name)
        if outbreak is not None and label_among(outbreak, [member]) is not None:
            found[slot] = value
    return found


def changes_in_words(scenario: WhatIf) -> str:
    return printable(listed([f"{name} = {value:g}" for name, value in scenario.changes.items()] or ["no change"]))


def _change_in_words(scenario: WhatIf, name: str) -> str:
    result = scenario.result
    slot, outbreak = _split(name) if result.is_joint else (name, None)
    if outbreak is not None:
        result = result.members[label_among(outbreak, result.members)]
    fitted = result.summary()["estimate"].get(slot, math.nan)
    words = change_in_words(slot, scenario.changes[name], fitted, None if result.is_joint else result.data)
    return words if outbreak is None else f"{words} in {printable(outbreak)}"


def in_words(scenario: WhatIf) -> str:
    changes = [_change_in_words(scenario, name) for name in scenario.changes] or ["nothing changes"]
    differences = [
        difference_in_words(name.removeprefix("averted."), *row)
        for name, *row in scenario.summary().itertuples()
        if name.startswith("averted.")
    ]
    return (
        f"Suppose that {listed(changes)}. Over the data's window there would then have been {listed(differences)}. "
        "This is the model's counterfactual, and no observation: it assumes that the model is right, that the fitted "
        "effects are causal, and that nothing else, such as people's own caution, would have been different."
    )


def shown(scenario: WhatIf) -> pd.DataFrame:
    """Where the real trajectory was the worse one, it averted nothing, and the words give the difference."""
    summary = scenario.summary()
    is_negative = summary.index.str.startswith("averted.") & (summary["estimate"] < 0)
    table = summary[~is_negative].map(whole_figure).rename(index=printable)
    return table.rename(columns={"lower": "lower 95%", "upper": "upper 95%"})
