"""Counts with a column for each date."""

import difflib
import re
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading.advice import option
from dsajax.reading.alternatives import undecided
from dsajax.reading.assembly import Parts, assembled, in_window
from dsajax.reading.column_types import is_numeric
from dsajax.reading.dates import parse_dates
from dsajax.reading.header import shape
from dsajax.reading.numbers import strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.overlaps import Caption, Cells, each_case_once
from dsajax.reading.plan import Plan
from dsajax.reading.repeats import series_or_sum
from dsajax.reading.selection import find_column


def from_wide(table: pd.DataFrame, plan: Plan, options: Options, log: Log) -> dict[str, Any]:
    dates = parse_dates([pd.Series(plan.date, name="the header")], options, log)[0]
    if dates.bad.any() or len(np.unique(dates.days)) < len(plan.date):
        at = int((dates.bad | pd.Series(dates.days).duplicated().to_numpy()).argmax())
        raise InputError(f"The column {plan.date[at]!r} is no real date, or repeats another. Correct the header.")
    captions = table.drop(columns=plan.date).astype(str).fillna("")
    _warn_of_misspelt_dates(captions, plan.date, log)
    cells = table[plan.date].to_numpy(object)
    values = strict_numbers(
        pd.Series(cells.ravel(), np.repeat(table.index, len(plan.date)), name="the counts"),
        options,
        log,
        needed=np.tile(in_window(dates, options), len(table)),
    ).reshape(cells.shape)
    order = np.argsort(dates.days)
    streams = {}
    for name, wanted in (options.streams or {options.stream: []}).items():
        if name != "periods":
            rows = _labelled(captions, wanted) & ~np.isnan(values).all(1)
            kept = _addable(captions.loc[rows], values[rows], bool(wanted or options.where), options, log)
            streams[name] = Parts("the counts", values[rows][kept][:, order], np.ones(len(order), bool))
    return assembled(dates.take(order), np.ones(len(order), int), streams, "", options, log)


def _warn_of_misspelt_dates(captions: pd.DataFrame, dated: list[str], log: Log) -> None:
    """A footnote or a slip in a date, as in "2021-03-06*", makes a column of counts pass for one of labels."""
    spellings = tuple({shape(name) for name in dated})

    def is_nearly_a_date(name: str) -> bool:
        has_day_and_year = re.search(r"\b\d\d?\b.*\b(19|20)\d\d\b", name)
        is_close = difflib.get_close_matches(name, dated, cutoff=0.75)
        return shape(name).startswith(spellings) or bool(has_day_and_year or is_close)

    lost = [repr(name) for name, cells in captions.items() if is_numeric(cells) and is_nearly_a_date(str(name))]
    if lost:
        log.flag(
            "unusable_columns",
            f"The counts under {listed(lost[:5])} went unused, since a column needs a plain date as its name.",
            "Correct the header.",
        )


def _labelled(captions: pd.DataFrame, wanted: list[str]) -> np.ndarray:
    """In a wide table, a stream is named by its rows' label."""
    cells = np.char.lower(np.char.strip(captions.to_numpy(str)))
    for each in wanted:
        if each.strip().lower() not in cells:
            raise InputError(
                f"This table has a column for each date, and no row is labelled {each!r}. Choose rows "
                f"with {option('where')} alone."
            )
    return np.isin(cells, [each.strip().lower() for each in wanted]).any(1) | np.full(len(captions), not wanted)


def _addable(captions: pd.DataFrame, values: np.ndarray, chosen: bool, options: Options, log: Log) -> np.ndarray:
    """Which rows to add. `chosen` says whether the user chose among them."""
    if not len(values):
        raise InputError(f"The chosen rows are blank. Check {option('where')}.")
    if len(values) == 1:
        return np.ones(1, bool)
    captions = captions.loc[:, ~captions.columns.duplicated()]
    texts = [name for name in captions.columns if not is_numeric(captions[name])] or list(captions.columns)
    by = listed([repr(each) for each in texts[:4]] or ["label"])
    row, position = np.indices(values.shape).reshape(2, -1)
    cells = Cells(row, position, values.ravel())
    labelling = [Caption.of(captions[name]) for name in texts]
    everything = np.ones(len(values), bool)
    if options.repeated != "sum" and not chosen:
        finding = f"The table has {len(values):,} rows, one series each, labelled by {by}."
        raise undecided(finding, series_or_sum(labelling, np.zeros(len(values), int), cells, everything))
    if options.repeated != "sum" and captions.duplicated().any():
        raise InputError(
            f"Row {captions.index[captions.duplicated()][0]} has the same labels as an earlier one. Delete it if it "
            f"is a copy, or add them with {option('repeated', 'sum')}."
        )
    asked = [find_column(captions, name) for name, wanted in options.where.items() if len(wanted) > 1]
    kept = each_case_once(labelling, cells, everything, asked, log)
    log.note(f"{kept.sum():,} rows were added.")
    return kept
