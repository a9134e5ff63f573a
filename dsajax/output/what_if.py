"""`what_if`: the trajectory that the model gives with other slots, covariates or doses, beside the fitted one."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, positive_number, tail_probability
from dsajax.common.labels import ByName, label_among
from dsajax.common.text import listed, printable, whole_figure
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.data.units import has_count
from dsajax.models.interventions import Intervention
from dsajax.models.signals import scale_row, signals_of
from dsajax.output import scenario_inputs
from dsajax.output.scenario_inputs import Series, for_member, split_name
from dsajax.output.what_if_words import change_in_words, difference_in_words, series_in_words
from dsajax.results.bands import usual_edges, usual_interval
from dsajax.results.curves import require_curve
from dsajax.results.estimate import Estimate
from dsajax.results.result import Result, check_result

UNVACCINATED = "unvaccinated"
_USUAL_DAYS = 28  # for a tracked result
_MOST_INTERVALS = 3660


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """Two trajectories from the same draws: as fitted, and with something changed.

    Attributes:
        result: The result whose draws these are.
        changes: The new value of each slot.
        days: How far past the data they go.
    """

    result: Any
    changes: dict[str, float]
    series: dict[str, Series] = field(default_factory=dict)  # by outbreak. One alone has an empty name
    days: float = 0.0

    @cached_property
    def members(self) -> ByName["WhatIf"]:
        """The same for each group or outbreak."""

        def of(name: str, result: Any) -> WhatIf:
            own = {"": self.series[name]} if name in self.series else {} if self.result.is_joint else self.series
            return WhatIf(result, for_member(self.changes, name), own, self.days)

        return ByName((name, of(name, each)) for name, each in self.result.members.items())

    @property
    def outbreaks(self) -> Mapping[Any, "WhatIf"]:
        return self.members if self.result.is_joint else {None: self}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of the result."""
        return tuple(self.result.warnings)

    @property
    def own_series(self) -> Series:
        return self.series.get("", Series({}, {}))

    @cached_property
    def changed(self) -> Estimate:
        if not self.changes and not any(self.own_series):
            return self.result
        return self.result.altered(self.changes, *self.own_series)

    @property
    def edges(self) -> np.ndarray:
        """Of one outbreak. A tracked one's past cannot be changed, and is left out."""
        data = self.result.data
        step = usual_interval(data)
        coming = data.horizon + np.minimum(step * np.arange(1, math.ceil(self.days / step - 1e-9) + 1), self.days)
        return np.append(data.horizon if self.result.is_current else usual_edges(data), coming)

    @cached_property
    def both_trajectories(self) -> dict[str, np.ndarray]:
        """Of one outbreak: (as fitted and otherwise, the estimate and the draws, intervals), by stream."""
        fitted, changed = (each.all_cases(self.edges) for each in (self.result, self.changed))
        model = self.result.specification
        unmatched = [name for name in signals_of(model) if scale_row(model, name) in self.result.undetermined_rows]
        names = [name for name in fitted if name not in unmatched] or list(fitted)
        return {name: np.stack([fitted[name], changed[name]]) for name in names}

    @cached_property
    def _totals(self) -> dict[str, np.ndarray]:
        """Of one outbreak: (as fitted and otherwise, the estimate and the draws)."""
        totals = {name: each.sum(-1) for name, each in self.both_trajectories.items()}
        if self.own_series.doses or any(name.startswith("vaccination.") for name in self.changes):
            both: tuple[Any, Any] = (self.result, self.changed)
            middles = (self.edges[1:] + self.edges[:-1]) / 2
            dosed = np.max([each.specification.doses.by(middles, np).T for each in both], 0)
            totals[UNVACCINATED] = np.stack([each.cases_without_dose(self.edges, dosed).sum(-1) for each in both])
        return totals

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The infections and outcomes expected `as_fitted` and `otherwise`, in the window and the `days` after it.

        `averted` is the second less the first: what the real trajectory spared, against the changed one. The rows for
        `unvaccinated` are the infections of those who had had no dose by then in either. Groups have rows of their own.
        """
        tail = tail_probability(level)
        totals: dict[str, np.ndarray] = {}
        for part in self.outbreaks.values():
            for name, both in part._totals.items():
                totals[name] = totals.get(name, 0) + both
        rows = {f"averted.{name}": otherwise - fitted for name, (fitted, otherwise) in totals.items()}
        for at, trajectory in enumerate(("as_fitted", "otherwise")):
            rows |= {f"{trajectory}.{name}": both[at] for name, both in totals.items()}
        for group, part in () if self.result.is_joint else self.members.items():
            rows |= {f"averted.{name}[{group}]": both[1] - both[0] for name, both in part._totals.items()}
        table = [
            [np.median(each[1:]) if self.result.is_current else each[0], *np.quantile(each[1:], [tail, 1 - tail])]
            for each in rows.values()
        ]
        return pd.DataFrame(table, list(rows), ["estimate", "lower", "upper"])

    @staticmethod
    def side_by_side(scenarios: Mapping[Any, "WhatIf"]) -> pd.DataFrame:
        """For `compare`: a row for each scenario and stream."""
        tables = {}
        for name, each in over_one_period(scenarios).items():
            summary = each.summary()
            streams = list(next(iter(each.outbreaks.values())).both_trajectories)
            totals, more = (
                summary.loc[[f"{kind}.{own}" for own in streams]].set_axis(streams) for kind in ("otherwise", "averted")
            )
            tables[name] = totals.join(more.set_axis(["difference", "difference_lower", "difference_upper"], axis=1))
        return pd.concat(tables, names=["scenario", "stream"])

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.warnings]
        return "\n".join([in_words(self), "", shown(self).to_string(), "", *warnings]).rstrip()

    def _repr_html_(self) -> str:
        return f"<div><p>{html.escape(in_words(self))}</p>{shown(self).to_html()}</div>"


def over_one_period(scenarios: Any) -> dict[Any, WhatIf]:
    """By name, and each as far ahead as the longest. Those in a list are named by their changes."""
    given = list(scenarios.values() if isinstance(scenarios, Mapping) else scenarios)
    if not all(isinstance(each, WhatIf) for each in given) or any(
        each.result.estimates != given[0].result.estimates and each.result is not given[0].result for each in given
    ):
        raise InputError("Scenarios can be set side by side only if what_if made all of them from one result.")
    names = list(scenarios) if isinstance(scenarios, Mapping) else [changes_in_words(each) for each in given]
    if len(set(names)) < len(names):
        names = [f"{at}: {name}" for at, name in enumerate(names, 1)]
    days = max(each.days for each in given)
    return {
        name: each if each.days == days else replace(each, days=days) for name, each in zip(names, given, strict=True)
    }


def what_if(
    result: Result,
    changes: Mapping[str, Any] | Intervention | None = None,
    *,
    covariates: Mapping[str, ArrayLike] | None = None,
    doses: ArrayLike | Mapping[str, ArrayLike] | None = None,
    days: float | None = None,
) -> WhatIf:
    """What the model says would have happened, or will happen, with something changed, for each of a result's draws.

    Args:
        result: From `fit`, `bootstrap` or `sample`; or from `track`, of which only the future can be changed.
        changes: A number for each slot, by its row in the summary, or a date for an intervention's time. A covariate
            or an intervention with a factor of 1 does nothing. A covariate's factor of 0 is refused, since 1 is usually
            meant. In a joint result, "R0" changes every outbreak's, and "R0[Italy]" one. An `Intervention` is added.
        covariates: Other values by name: one number, one for each interval from the start, or a series with dates.
        doses: Other numbers of people vaccinated in each interval, given likewise. With groups or outbreaks, by name.
        days: How far past the data to go. By default 0, and for a tracked result 28.

    Returns:
        A `WhatIf`. Its `summary()` says what was averted, and `plot` shows both trajectories.

    Examples:
        >>> truth = dsa.SIR(0.005, dsa.Exponential(0.4), dsa.Exponential(0.2), covariates={"closed": 0.5})
        >>> data = dsa.simulate(truth, 20_000, covariates={"closed": [0] * 15 + [1]}).data(60, interval=1)
        >>> fit = dsa.fit(dsa.SIR(covariates=["closed"]), data)
        >>> bool(dsa.what_if(fit, covariates={"closed": 0}).summary().loc["averted.infections", "lower"] > 0)
        True
    """
    check_result(result, "what_if")
    parts = result.outbreaks
    for each in parts.values():
        require_curve(each.data)
        _check_determined(each)
    first = next(iter(parts.values()))
    if result.is_current and not has_count(first.data):
        raise InputError("A scenario adds up cases, and these data count none. Use counts, or fit with a population.")
    days = positive_number("days", days) if days else float(_USUAL_DAYS if result.is_current else 0)
    if days > _MOST_INTERVALS * usual_interval(first.data):
        raise InputError(f"days is {days:g}, past the limit of {_MOST_INTERVALS:,} intervals.")
    outbreaks = result.members if result.is_joint else ()
    given = scenario_inputs.checked_changes(first.specification, changes or {}, outbreaks, result.is_current)
    is_by_outbreak = result.is_joint and isinstance(doses, Mapping)
    by_name: Any = doses if is_by_outbreak else dict.fromkeys(parts, doses)
    for name in [each for each in by_name if each not in parts]:
        raise InputError(f"There are doses for {name!r}, which is none of the outbreaks.")
    series = {
        name or "": scenario_inputs.series_for(each, covariates, by_name.get(name), each.data.horizon + days)
        for name, each in parts.items()
    }
    scenario = WhatIf(result, scenario_inputs.timed(given, parts), series, days)
    _check_period(scenario)
    return scenario


def _check_determined(result: Estimate) -> None:
    """Every changed trajectory follows from the reproduction number."""
    row = "R_now" if result.is_current else "R0"
    if row in result.undetermined_rows:
        reason = next(each.message for each in result.warnings if row in each.rows)
        raise InputError(f"{row} is not determined, so neither is any scenario. {reason}")


def _check_period(scenario: WhatIf) -> None:
    parts = list(scenario.outbreaks.values())
    starts = [scenario_inputs.first_change(each.result, each.changes, each.own_series) for each in parts]
    data = parts[0].result.data
    if np.isinf(starts).all():
        raise InputError(
            'This scenario changes nothing. what_if takes new values by name, such as {"covariates.lockdown": 1}, an '
            "Intervention whose factor is not 1, or covariates or doses that differ from the data's."
        )
    if all(start >= each.edges[-1] for start, each in zip(starts, parts, strict=True)):
        raise InputError(
            f"This scenario changes nothing by {moment(data, parts[0].edges[-1], closing=True)}, where it ends. "
            "To look further ahead, give days= (--what-if-days)."
        )
    if scenario.result.is_current and starts[0] < data.horizon - 1e-9:
        raise InputError(
            f"A tracked result's past cannot be changed, and this scenario starts on {moment(data, starts[0])}. Start "
            f"it on {moment(data, data.horizon)} or later, or use fit."
        )
    for each in parts:
        if each.own_series.doses:
            each.result.with_other_doses(each.own_series.doses)  # refuses more than there are people


def changes_in_words(scenario: WhatIf) -> str:
    own = [f"{name} = {value:g}" for name, value in scenario.changes.items()]
    own = (
        own
        if not any(name.startswith("interventions.") for name in scenario.changes)
        else _all_changes(scenario, False)
    )
    return printable(listed([*own, *_series_in_words(scenario)] or ["no change"]))


def _series_in_words(scenario: WhatIf) -> list[str]:
    found = [
        words if name is None else f"{words} in {printable(name)}"
        for name, part in scenario.outbreaks.items()
        for words in series_in_words(part.result, part.own_series, part.edges)
    ]
    return list(dict.fromkeys(found))


def _change_in_words(scenario: WhatIf, name: str) -> str | None:
    result = scenario.result
    slot, outbreak = split_name(name) if result.is_joint else (name, None)
    changes = scenario.changes
    if outbreak is not None:
        result = result.members[label_among(outbreak, result.members)]
        changes = for_member(changes, outbreak)
    data = None if result.is_joint else result.data
    further = f"interventions.{len(next(iter(result.outbreaks.values())).specification.interventions)}"
    if slot == f"{further}.factor":
        return None
    if slot == f"{further}.time":
        start = f"time {changes[slot]:g}" if data is None else moment(data, round(changes[slot], 2))
        factor = changes.get(f"{further}.factor", math.nan)
        words = f"transmission {'falls' if factor < 1 else 'rises'} by {abs(100 * factor - 100):.3g}% from {start}"
    else:
        words = change_in_words(slot, scenario.changes[name], result.summary()["estimate"].get(slot, math.nan), data)
    return words if outbreak is None else f"{words} in {printable(outbreak)}"


def _all_changes(scenario: WhatIf, with_series: bool = True) -> list[str]:
    of_slots = filter(None, (_change_in_words(scenario, name) for name in scenario.changes))
    return [*of_slots, *(_series_in_words(scenario) if with_series else ())]


def in_words(scenario: WhatIf) -> str:
    summary = scenario.summary()
    streams = next(iter(scenario.outbreaks.values())).both_trajectories
    differences = listed([difference_in_words(name, *summary.loc[f"averted.{name}"]) for name in streams])
    supposed = f"Suppose that {listed(_all_changes(scenario) or ['nothing changes'])}."
    unit = "days" if next(iter(scenario.result.outbreaks.values())).data.is_dated else "units of time"
    if scenario.result.is_current:
        return (
            f"{supposed} Over the next {scenario.days:g} {unit} there would then be {differences}. This is the "
            "forecast with only that change: nothing else, such as people's own caution, makes up for it."
        )
    outcome = f"Over the data's window there would then have been {differences}."
    if scenario.days:
        outcome = f"Over the data's window and the {scenario.days:g} {unit} after it, there would be {differences}."
    if f"averted.{UNVACCINATED}" in summary.index:
        among = difference_in_words("infections", *summary.loc[f"averted.{UNVACCINATED}"])
        outcome += f" Among those with no dose either way, that is {among}."
    return (
        f"{supposed} {outcome} This is the model's counterfactual, and no observation: it assumes that the model is "
        "right, that the fitted effects are causal, and that nothing else, such as people's own caution, would have "
        "been different."
    )


def shown(scenario: WhatIf) -> pd.DataFrame:
    """Where the real trajectory was the worse one, it averted nothing, and the words give the difference."""
    summary = scenario.summary()
    is_negative = summary.index.str.startswith("averted.") & (summary["estimate"] < 0)
    table = summary[~is_negative].map(whole_figure).rename(index=printable)
    return table.rename(columns={"lower": "lower 95%", "upper": "upper 95%"})
