"""`read`: a file or a DataFrame in, `Data` out."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice
from dsajax._hints import FilePath, Moment
from dsajax._text import listed
from dsajax.data.completeness import as_shares
from dsajax.data.dataset import Data
from dsajax.data.notes import Reading
from dsajax.data.observations import EVENTS
from dsajax.reading import counts, linelist
from dsajax.reading.columns import find_column, labels, make_plan, wanted_rows
from dsajax.reading.dates import Dates, from_parts, parse_dates
from dsajax.reading.options import Log, Options
from dsajax.reading.tables import load_table

Columns: TypeAlias = str | Sequence[str] | None
Source: TypeAlias = FilePath | IO[Any] | pd.DataFrame


def read(
    source: Source,
    *,
    infections: Columns = None,
    recoveries: Columns = None,
    periods: str | None = None,
    date: Columns = None,
    where: Mapping[str, Any] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    cumulative: bool = False,
    layout: Literal["counts", "wide", "linelist"] | None = None,
    missing: Literal["zero", "unobserved", "carry"] | None = None,
    negatives: Literal["recent", "proportional", "error"] = "recent",
    repeated: Literal["error", "sum"] = "error",
    first: Literal["history", "cases"] = "history",
    interval: float | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    date_marks: Literal["start", "end"] | None = None,
    week: Literal["iso", "mmwr"] | None = None,
    ongoing: Literal["censored", "truncated"] = "censored",
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    population: float | None = None,
    sampled: float = 1.0,
    seed_recoveries: bool = True,
    completeness: float | Sequence[float] | None = None,
) -> Data:
    """Read counts or a line list from CSV, TSV, whitespace, xlsx or Parquet, or from a DataFrame.

    Whatever is left out is worked out from the file, and `print(data)` shows every decision.

    Args:
        source: A path, an open file or a DataFrame.
        infections: The column of counts, or several to add. In a line list, the date of infection.
        recoveries: Likewise for recoveries and deaths. In a line list, the first date among several counts.
        periods: A column of lengths of infectious periods.
        date: The column of dates, weeks or day numbers; or a year and a week; or year, month and day.
        where: Keeps rows whose column has this value. With a list of values, their rows are added.
        start: The first date to use, which becomes time zero.
        end: The last date to use, inclusive.
        cumulative: Whether the counts are running totals.
        layout: "counts" (a row for each date), "wide" (a column for each date) or "linelist".
        missing: Absent dates and blank cells are "zero", "unobserved", or "carry" into the next report.
        negatives: Corrections come off the most "recent" earlier counts, off all in "proportional"
            shares, or are an "error".
        repeated: Rows with the same date are an "error", or you may ask to "sum" them.
        first: A first cumulative value is earlier "history", or that date's "cases".
        interval: The length of a reporting interval, if the spacing of the dates would mislead.
        date_order: "dmy", "mdy" or "ymd".
        date_marks: Whether a date is the "start" or the "end" of an interval longer than a day.
        week: "iso" or "mmwr".
        ongoing: In a line list, people without a recovery are still ill ("censored"), or else only the
            periods that ended are used ("truncated").
        separator: One character, or "tab", "space" or "none".
        decimal: "." or ",".
        encoding: Such as "cp1250".
        sheet: The name of a workbook's sheet.
        population: How many were initially susceptible, if known.
        sampled: The share of all cases that the file holds, if it is a random sample.
        seed_recoveries: Whether the recoveries include the seeds' own.
        completeness: The shares of the last intervals' infections that have been reported so far, in date order.
    """
    completeness = list(as_shares(completeness)) or None
    given = {name: value for name, value in locals().items() if name != "source"}
    opened = _Opened(source, Options(**given))
    asked = "".join(f", {name}={value!r}" for name, value in given.items() if value != getattr(Options, name))
    return opened.data(opened.wanted, opened.name, f"dsa.read({opened.name!r}{asked})")


def read_many(source: Source, by: str, **options: Any) -> dict[str, Data | InputError]:
    """Read one data set for each value of the column `by`, for `fit_many`. The options are those of `read`.

    A group that cannot be read has its error in place of its data, so that the others are not held up.
    """
    for name in options:
        choice("option", name, [each.name for each in dataclasses.fields(Options)])
    opened = _Opened(source, Options(**options, by=by))
    codes, names = labels(opened.table[opened.by])
    order = np.flatnonzero(opened.wanted)[np.argsort(codes[opened.wanted], kind="stable")]
    found: dict[str, Data | InputError] = {}
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        name = names[codes[rows[0]]]
        try:
            found[name] = opened.data(rows, f"{opened.name}, {opened.by} {name}")
        except InputError as error:
            found[name] = error
    return found


class _Opened:
    """A table with its dates parsed. That is done for the whole file, since any row may settle their order."""

    def __init__(self, source: Any, options: Options) -> None:
        self.options = options
        self.log = Log()
        self.table, self.name = load_table(source, options, self.log)
        self.wanted = wanted_rows(self.table, options.where)
        if options.where:
            conditions = [f"'{name}' is {' or '.join(map(str, values))}" for name, values in options.where.items()]
            self.log.note(f"Only the {self.wanted.sum():,} rows where {listed(conditions)} were used.")
        if options.by is not None:
            self.by = find_column(self.table, options.by)
            options.where.setdefault(self.by, [])
        self.plan = make_plan(self.table, options, self.log)
        self.dates = self._dates()

    def _dates(self) -> dict[str, Dates]:
        plan = self.plan
        arguments = (self.options, self.log)
        if plan.layout == "counts" and plan.date:
            columns = [self.table[name] for name in plan.date]
            return {
                "date": from_parts(columns, *arguments) if len(columns) > 1 else parse_dates(columns, *arguments)[0]
            }
        pairs = [(name, column) for name in EVENTS for column in plan.streams.get(name, [])]
        if plan.layout != "linelist" or not pairs:
            return {}
        found: dict[str, Dates] = {}
        for (name, _), each in zip(
            pairs, parse_dates([self.table[column] for _, column in pairs], *arguments), strict=True
        ):
            other = found.setdefault(name, each)
            if other is not each:
                found[name] = each._replace(days=np.fmin(each.days, other.days), bad=each.bad | other.bad)
        return found

    def data(self, rows: np.ndarray, source: str, call: str = "") -> Data:
        plan = self.plan
        options = self.options
        log = self.log.copy()
        chosen = slice(None) if rows.dtype == bool and rows.all() else rows
        table = self.table.iloc[chosen]
        dates = {name: each.take(chosen) for name, each in self.dates.items()}
        if plan.layout == "wide":
            found = counts.from_wide(table, plan, options, log)
        elif plan.layout == "counts":
            found = counts.from_long(table, dates.get("date"), plan, options, log)
        else:
            found = linelist.from_people(table, dates, plan, options, log)
        columns = plan.streams | ({"date": plan.date} if plan.layout == "counts" else {})
        return Data(
            **found,
            seed_recoveries=options.seed_recoveries,
            population=options.population,
            sampled=options.sampled,
            completeness=options.completeness,
            reading=Reading(source, columns, tuple(log.adjustments), tuple(log.warnings), call),
        )
