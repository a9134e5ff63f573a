"""`Fits`: the results for many data sets, as one table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dsajax.batches.safe_table import SafeTable
from dsajax.common.text import figure, printable
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import NOT_DETERMINED, lag_facts
from dsajax.tracking.result import pooling_in_words, standing_in_words

_VERDICTS = (
    "not_converged",
    "stream_not_matched",
    "reports_stopped",
    "turned_early",
    "weakly_identified",
    "at_bound",
    "overdispersed",
)


class Fits(SafeTable):
    """A table with a row for each data set: its verdict, its estimates and their 95% intervals.

    The verdict is "ok", "failed", or the gravest warning's code. `.fits` holds each result by name.
    """

    _metadata = ["fits"]
    fits: dict[Any, Any]  # each a Fit, or each a Track

    def summary(self) -> pd.DataFrame:
        """The table as a plain DataFrame, whose `to_csv` writes names as they are."""
        return pd.DataFrame(self)

    def __repr__(self) -> str:
        shown = self.summary().drop(columns=["intervals", "message"], errors="ignore").rename(index=printable)
        return "\n".join([repr(shown), *method_facts(self), intervals_sentence(self)]).rstrip()


def intervals_sentence(table: Fits) -> str:
    found = [each.uncertainty for each in table.fits.values()]
    if not found:
        return ""
    assumptions = {each.assumes for each in found}
    assumes = assumptions.pop() if len(assumptions) == 1 else "that each data set is the stated share of one outbreak"
    widened = sum(each.widened for each in found)
    scatter = (
        f" In {widened:,} of {len(found):,} they are widened for the extra scatter in the counts." if widened else ""
    )
    return Uncertainty(found[0].kind, assumes).sentence() + scatter


def method_facts(table: Fits, names: Mapping[Any, str] | None = None) -> list[str]:
    """What the table's R_now describes, and how the places were pooled."""
    if not is_current(table):
        return []
    return [*_pooling_facts(table, names or {}), *lag_facts(next(iter(table.fits.values())).specification)]


def _pooling_facts(table: Fits, names: Mapping[Any, str]) -> list[str]:
    pooled = {name: each.provenance["pooled"] for name, each in table.fits.items() if "pooled" in each.provenance}
    if not pooled:
        return []
    named = {printable(names.get(key, key)): facts for key, facts in pooled.items()}
    exceptions = [line for name, facts in named.items() for line in standing_in_words(name, facts)]
    return [pooling_in_words(next(iter(pooled.values()))), *exceptions]


def is_current(table: Fits) -> bool:
    return any(each.is_current for each in table.fits.values())


def leading_row(table: Fits) -> str:
    return "R_now" if is_current(table) else "R0"


def shown_columns(table: Fits, others: list[str]) -> pd.DataFrame:
    """The reproduction number and some other rows, as text."""
    name = leading_row(table)
    others = ["growth_rate_now", "probability_growing"] if is_current(table) else others
    shown = table.reindex(columns=[name, f"{name}_lower", f"{name}_upper", *others]).map(figure)
    for column in shown:
        row = "R_now" if column == "probability_growing" else column
        is_open = [each in table.fits and row in table.fits[each].open_ends() for each in table.index]
        shown.loc[is_open, column] = NOT_DETERMINED
    return shown


def table_of(outcomes: Mapping[Any, Estimate | str], label: str | None = None) -> Fits:
    """From each data set's fit, or the reason that it has none."""
    rows = []
    for outcome in outcomes.values():
        if isinstance(outcome, str):
            rows.append({"verdict": "failed", "converged": False, "intervals": "", "warnings": "", "message": outcome})
            continue
        notices = sorted(outcome.warnings, key=lambda each: [*_VERDICTS, each.code].index(each.code))
        row = {
            "verdict": notices[0].code if notices else "ok",
            **outcome.headline,
            "intervals": outcome.uncertainty.kind,
            "warnings": ", ".join(dict.fromkeys(each.code for each in notices)),
            "message": " ".join(each.message for each in notices),
        }
        summary = outcome.summary().loc[list(filter(outcome.has_row, outcome.estimates))]
        for name, estimate, lower, upper in summary.itertuples():
            row |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
        rows.append(row)
    table = pd.DataFrame(rows, index=pd.Index(list(outcomes), name=label, tupleize_cols=False))
    in_words = ["intervals", "warnings", "message"]
    found = Fits(table[[*table.columns.drop(in_words), *in_words]])
    found.fits = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, str)}
    return found
