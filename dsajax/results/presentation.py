"""A result as text and HTML, for the terminal, notebooks and the report."""

import html
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from dsajax.common.labels import quoted
from dsajax.common.text import factor_figure, figure, listed, printable, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import in_words, moment
from dsajax.data.notes import Notice
from dsajax.models.drift import is_path
from dsajax.models.flexible import is_bend
from dsajax.models.roles import has_turnover
from dsajax.models.sir import Model
from dsajax.models.slots import describe, is_prior, whole_slots

NOT_DETERMINED = "not determined"
PEOPLE = ["n_effective", "final_size"]  # the rows that count them


class Presentation(NamedTuple):
    title: str
    setting: list[str]  # the data and the model
    method: list[str]  # how the result was reached
    table: pd.DataFrame  # the summary, as text

    def text(self) -> str:
        return "\n".join([self.title, *self.setting, *self.method, "", self.table.to_string()])

    def text_with(self, warnings: Sequence[Notice]) -> str:
        lines = [printable(f"Warning ({each.code}): {each.message}") for each in warnings]
        return "\n".join([self.text(), "", *lines]).rstrip()

    def html_with(self, warnings: Sequence[Notice]) -> str:
        head = "<br>".join(html.escape(line) for line in [*self.setting, *self.method])
        items = "".join(f"<li><b>{html.escape(each.code)}</b>: {html.escape(each.message)}</li>" for each in warnings)
        return f"<div><b>{self.title}</b><p>{head}</p>{self.table.to_html()}<ul>{items}</ul></div>"


def has_row(name: str) -> bool:
    """A drift's knots and a flexible law's bends mean little one by one."""
    return not is_path(name) and not is_bend(name)


def setting(
    data: Data, model: Model, outline: Model, of_covariates: list[str], susceptibility: str | None
) -> list[str]:
    """`model` is the fitted one, and `outline` is shown."""
    changes = [
        f"Intervention {index} acts from {moment(data, round(float(each.time), 2))} (time {each.time:.4g})."
        for index, each in enumerate(model.interventions)
    ]
    return [
        *in_words(data),
        printable(f"Model: {outline!r}" if data.events else f"Infectious period: {outline.infectious!r}"),
        *changes,
        *of_covariates,
        *group_facts(outline, data, susceptibility),
    ]


def covariate_facts(data: Data, model: Model) -> list[str]:
    used = list(model.covariates or ())
    references = {} if model.covariate_values is None else model.covariate_values.references
    meaning = "R0 is for values of zero."
    if references:
        at_start = listed([f"{name} = {value:.6g}" for name, value in references.items()])
        meaning = f"R0 is for {at_start}, as at the start"
        meaning += ", and for zero in the others." if len(references) < len(used) else "."
    power = "the change in its value" if references else "its value"
    facts = [printable(f"Each covariate multiplies transmission by its row, to the power of {power}. {meaning}")]
    unused = [name for name in data.covariates if name not in used]
    if unused:
        left_out = printable(f"The model leaves out {quoted(unused)}. To use a covariate, name it in SIR(covariates=).")
        return [*(facts if used else []), left_out]
    return facts if used else []


def group_facts(model: Model, data: Data, susceptibility: str | None) -> list[str]:
    """What was assumed of the two things that make one group's counts higher than another's."""
    groups = model.groups
    if groups is None:
        return []

    def assumed(own: Mapping[str, Any] | None, alike: str) -> str:
        free = [name for name, each in (own or {}).items() if not isinstance(each, float)]
        if free:
            return f"is estimated for {quoted(free)}, relative to the rest"
        return alike if set((own or {}).values()) <= {1.0} else "is assumed to be as given"

    alike = "is assumed to be the same in all"
    susceptibility = susceptibility or assumed(groups.susceptibility, alike)
    is_sampled_alike = len({each.sampled for each in data.groups.values()}) < 2
    reporting = assumed(groups.reporting, alike if is_sampled_alike else "is assumed to be as given")
    return [
        printable(
            f"Groups: susceptibility {susceptibility}, and the share of cases reported "
            f"{reporting}. Until a group's epidemic slows, either one could pass for the other."
        )
    ]


def transmission_facts(members: Mapping[str, Any]) -> list[str]:
    shares = [f"{name} {each.estimates['transmission_share']:.0%}" for name, each in members.items()]
    return (
        [printable(f"Share of the infections that each group's cases caused: {', '.join(shares)}.")] if shares else []
    )


def prior_facts(model: Model, lead: str) -> list[str]:
    priors = [f"{each.name} ~ {describe(each.value)}" for each in whole_slots(model) if is_prior(each.value)]
    return [f"{lead}: {'; '.join(priors)}."] if priors else []


def model_facts(model: Model, lead: str = "Maximised: the likelihood times these priors") -> list[str]:
    """Its priors, and what a drift and imported cases mean for the rows."""
    facts = prior_facts(model, lead)
    if model.drift is not None and not has_turnover(model):
        facts.append(
            "Transmission wanders around R0. attack_rate and final_size take it to return there; a forecast does not."
        )
    if model.immunity is not None:
        facts.append("endemic_incidence is per person and unit of time, once the waves settle, with no vaccine.")
    if model.imports is not None and not has_turnover(model):
        facts.append(
            "attack_rate and final_size allow for no more imported cases. A forecast has them go on as lately."
        )
    return facts


def lag_facts(model: Model) -> list[str]:
    """For wherever R_t now is stated."""
    if model.delay is not None:
        return []
    return [
        "No delay from infection to report was given, so R_t now describes the infections behind the latest reports, "
        "and not today's."
    ]


def is_fixed(name: str, lower: float, upper: float) -> bool:
    """Whether an estimated row follows from given numbers alone, so that its interval is only rounding error."""
    may_follow = name in ("R0", "growth_rate", "generation_time", "n_effective")
    return may_follow and math.isfinite(upper) and upper != 0 and math.isclose(lower, upper, rel_tol=1e-6)


def shown_table(summary: pd.DataFrame, estimated: Collection[str], undetermined: Collection[str]) -> pd.DataFrame:
    table = summary.map(figure)
    for name in [each for each in summary.index if each.startswith("covariates.")]:
        table.loc[name] = summary.loc[name].map(factor_figure)
    sizes = summary.index.intersection(PEOPLE)
    table.loc[sizes] = summary.loc[sizes].map(whole_figure)
    table.loc[summary.index.intersection(list(undetermined)), "estimate"] = NOT_DETERMINED
    fixed = [
        name
        for name, row in summary.iterrows()
        if name not in estimated or is_fixed(str(name), row["lower"], row["upper"])
    ]
    table.loc[fixed, ["lower", "upper"]] = "fixed"
    return table.rename(columns={"lower": "lower 95%", "upper": "upper 95%"})
