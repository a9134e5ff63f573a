"""Counts with a row for each date."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import counted, some_rows
from dsajax.data.notes import UNDATED_WEEKS
from dsajax.reading import kinds, names
from dsajax.reading.advice import option
from dsajax.reading.assembly import Parts, assembled, in_window
from dsajax.reading.axis import Dates
from dsajax.reading.column_types import is_numeric
from dsajax.reading.date_parts import check_no_wrap
from dsajax.reading.dates import with_times_of_day
from dsajax.reading.limits import MOST_CELLS, check_size
from dsajax.reading.numbers import parse_numbers, strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.overlaps import Cells, is_beyond_chance, is_sum
from dsajax.reading.plan import Plan
from dsajax.reading.repeats import series_of
from dsajax.reading.row_periods import (
    numbered_by_their_ends,
    settled_lengths,
    with_split_weeks_joined,
    without_sums_over_time,
)
from dsajax.reading.sense import check_order


def from_long(
    table: pd.DataFrame, dates: Dates | None, plan: Plan, options: Options, log: Log
) -> tuple[dict[str, Any], pd.Index]:
    """The streams, and the rows that they were made of."""
    if dates is None:
        dates = Dates(np.arange(len(table)) * (options.interval or 1.0), np.zeros(len(table), bool), "number")
        log.note("The file has no dates, so its rows were read as consecutive intervals.")
    undated = np.isnan(dates.days)
    if undated.any():
        _account_for_undated(table.loc[undated], dates.take(undated), plan, options, log)
        table = table.loc[~undated]
        dates = dates.take(~undated)
    if not len(table):
        raise InputError(f"No row has a date in '{plan.date[0]}'. Name the right column with {option('date')}.")
    if len(plan.date) == 1:
        dates = with_times_of_day(dates, table[plan.date[0]], log)
        if dates.unit == "number" and options.epoch is None:
            check_no_wrap(dates.days, plan.date[0], _is_one_series(table, plan))
            _warn_if_undated(dates, plan.date[0], log)
    check_order(dates, table.index.to_numpy(), log)

    table, dates = with_split_weeks_joined(table, dates, plan, options, log)
    table, dates = without_sums_over_time(table, dates, plan, options, log)
    counted_columns = list(dict.fromkeys(each for columns in plan.streams.values() for each in columns))
    table, dates = kinds.replicates_averaged(table, dates, counted_columns, options, log)

    is_open = options.date_marks is None and not names.names_an_end(" ".join(plan.date))
    if is_open and (weeks := numbered_by_their_ends(table.drop(columns=plan.used), dates)):
        log.note(f"Each date is the last day of the week in '{weeks}'. If not, give {option('date_marks', 'start')}.")
        options = replace(options, date_marks="end")

    days, first, position, rows_on = np.unique(dates.days, return_index=True, return_inverse=True, return_counts=True)
    needed = in_window(dates, options)
    are_counts = {
        name: kinds.declared_kind(stream, name, options) in (None, "counts", "positives")
        for stream, columns in plan.streams.items()
        for name in columns
    }
    values = {
        name: strict_numbers(table[name], options, log, counts=each, needed=needed) for name, each in are_counts.items()
    }
    cells = Cells(np.arange(len(table)), position, np.nansum(list(values.values()), 0))
    kept, group = series_of(table, cells, dates.text(days[rows_on.argmax()]), plan, options, log)
    dates, options = settled_lengths(table, dates, options)
    check_size((group.max() + 1) * len(days), MOST_CELLS // 4, "series times dates")

    def parts(stream: str) -> Parts:
        columns = plan.streams[stream]
        own = _rows_of(stream, table, plan)[kept]
        groups, own_group = np.unique(group[own], return_inverse=True)
        if not len(groups):
            raise InputError(f"No chosen row holds the {stream}. Check {option('where')}.")
        spread = np.full((len(columns), len(groups), len(days)), np.nan)
        spread[:, own_group, position[kept][own]] = [values[name][kept][own] for name in columns]
        _check_no_total(columns, np.nansum(spread, 1), stream, log)
        has_row = np.bincount(position[kept][own], minlength=len(days)) > 0
        return Parts(" + ".join(columns), spread.reshape(-1, len(days)), has_row, len(groups))

    streams = {stream: parts(stream) for stream in plan.streams}
    found = assembled(dates.take(first), table.index.to_numpy()[first], streams, " ".join(plan.date), options, log)
    return found, table.index[kept]


def _warn_if_undated(dates: Dates, name: str, log: Log) -> None:
    unit = "week" if names.is_called(name, names.WEEK) else "month" if names.is_called(name, names.MONTH) else None
    if unit and names.plain(name) != "m" and (np.diff(np.unique(dates.days)) == 1).any():
        message = (
            f"The {unit}s in '{name}' have no year, so time is in {unit}s and not in days. For days, give the year of "
            f"the first as {option('year')}. If your own times are in {unit}s, give {option('epoch', 'none')}."
        )
        log.warn(UNDATED_WEEKS, message)


def _is_one_series(table: pd.DataFrame, plan: Plan) -> bool:
    others = table.drop(columns=plan.used)
    return all(
        is_numeric(column) and column.nunique() > len(column) / 4 or column.nunique() < 2
        for _, column in others.items()
    )


def _rows_of(stream: str, table: pd.DataFrame, plan: Plan) -> np.ndarray:
    if plan.statuses is None:
        return np.ones(len(table), bool)
    return plan.statuses.rows_of(stream, table)


def _check_no_total(columns: list[str], sums: np.ndarray, stream: str, log: Log) -> None:
    largest = int(sums.sum(1).argmax())
    if len(columns) > 2 and is_sum(sums[largest], sums.sum(0) - sums[largest]):
        finding = f"'{columns[largest]}' looks like a total of the other columns of the {stream}"
        if is_beyond_chance(sums[largest], sums.sum(0) - sums[largest]):
            raise InputError(f"{finding}, and would count each case twice. Name it alone, or leave it out.")
        log.warn("total_added", f"{finding}, and was added to them. If so, name it alone.")


def _account_for_undated(rows: pd.DataFrame, dates: Dates, plan: Plan, options: Options, log: Log) -> None:
    bad = dates.bad
    texts = rows[plan.date].astype(str).fillna("").agg(" ".join, axis=1)
    counts = np.nansum(
        [
            parse_numbers(rows[each], options, Log(), counts=False)[0]
            for columns in plan.streams.values()
            for each in columns
        ],
        0,
    )
    is_total = rows.astype(str).map(lambda cell: bool(names.TOTAL.fullmatch(str(cell).strip()))).any(axis=1).to_numpy()
    is_total = is_total & (~bad | texts.str.strip().str.fullmatch(names.TOTAL.pattern, case=False).to_numpy())
    mistyped = bad & ~is_total & (counts != 0) & texts.str.contains(r"\d").to_numpy()
    if mistyped.any():
        at = int(mistyped.argmax())
        raise InputError(
            f"Row {rows.index[at]} has {texts.iloc[at]!r} as its date, which {dates.fault}. "
            "Write it as YYYY-MM-DD, or "
            f"check {option('date')}, {option('date_order')} and {option('week')}."
        )
    lost = ~is_total & (counts != 0)
    if lost.any():
        message = (
            f"{counted(counts[lost].sum(), 'case')} without a date ({some_rows(rows.index[lost])}) "
            "could not be used. Give them dates to count them."
        )
        log.warn("unusable_rows", message)
    log.note(
        f"{counted(len(rows), 'row')} without a date, such as totals or remarks, went unused ({some_rows(rows.index)})."
    )
