"""A result as text and HTML, for the terminal, notebooks and the report."""

import html
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd

from dsajax.common.text import figure, printable, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import in_words, moment
from dsajax.data.notes import Notice
from dsajax.models.drift import is_path
from dsajax.models.flexible import is_bend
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


def setting(data: Data, model: Model, outline: Model) -> list[str]:
    """`model` is the fitted one, and `outline` is shown."""
    changes = [
        f"Intervention {index} acts from {moment(data, round(float(each.time), 2))} (time {each.time:.4g})."
        for index, each in enumerate(model.interventions)
    ]
    return [*in_words(data), f"Model: {printable(repr(outline))}", *changes]


def prior_facts(model: Model, lead: str) -> list[str]:
    priors = [f"{each.name} ~ {describe(each.value)}" for each in whole_slots(model) if is_prior(each.value)]
    return [f"{lead}: {'; '.join(priors)}."] if priors else []


def model_facts(model: Model, lead: str = "Maximised: the likelihood times these priors") -> list[str]:
    """Its priors, and what its drift means for the rows."""
    if model.drift is None:
        return prior_facts(model, lead)
    drift = "Transmission wanders around R0. attack_rate and final_size take it to return there; a forecast does not."
    return [*prior_facts(model, lead), drift]


def is_fixed(lower: float, upper: float) -> bool:
    """Whether a row follows from given numbers alone, so that its interval is only rounding error."""
    return math.isfinite(upper) and upper != 0 and math.isclose(lower, upper, rel_tol=1e-6)


def shown_table(summary: pd.DataFrame, estimated: Collection[str], undetermined: Collection[str]) -> pd.DataFrame:
    table = summary.map(figure)
    sizes = summary.index.intersection(PEOPLE)
    table.loc[sizes] = summary.loc[sizes].map(whole_figure)
    table.loc[list(undetermined), "estimate"] = NOT_DETERMINED
    fixed = [name for name, row in summary.iterrows() if name not in estimated or is_fixed(row["lower"], row["upper"])]
    table.loc[fixed, ["lower", "upper"]] = "fixed"
    return table.rename(columns={"lower": "lower 95%", "upper": "upper 95%"})
