"""Tables of counts, long or wide, as streams."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError
from dsajax._text import counted, listed
from dsajax.data.streams import Counts
from dsajax.reading.columns import Plan, find_column, labels
from dsajax.reading.dates import Dates, parse_dates, time_of_day
from dsajax.reading.header import kind
from dsajax.reading.numbers import parse_numbers, strict_numbers
from dsajax.reading.options import Log, Options, option, some_rows
from dsajax.reading.series import calendar_of, spans

_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|sum|summe|gesamt|insgesamt|all|overall|world)\b.*", re.IGNORECASE)


def from_long(table: pd.DataFrame, dates: Dates | None, plan: Plan, options: Options, log: Log) -> dict[str, Any]:
    if dates is None:
        dates = Dates(np.arange(len(table)) * (options.interval or 1.0), np.zeros(len(table), bool), "number")
        log.note("The file has no dates, so its rows were read as consecutive intervals.")
    undated = np.isnan(dates.days)
    if undated.any():
        _account_for_undated(table.loc[undated], dates.bad[undated], plan, options, log)
        table = table.loc[~undated]
        dates = dates.take(~undated)
    if not len(table):
        raise InputError(f"No row has a date in '{plan.date[0]}'. Name the right column with {option('date')}.")
    if len(np.unique(dates.days)) < len(table) and dates.unit == "day" and len(plan.date) == 1:
        moments = dates.days + time_of_day(table[plan.date[0]])
        if len(np.unique(moments)) > 1.5 * len(np.unique(dates.days)):  # counts by the hour, say
            dates = dates._replace(days=moments)
    days, first, position = np.unique(dates.days, return_index=True, return_inverse=True)
    group = _groups(table, dates, position, plan, options, log)

    def parts(column: str) -> np.ndarray:
        values = strict_numbers(table[column], options, log)
        spread = np.full((group.max() + 1, len(days)), np.nan)
        spread[group, position] = values
        return spread

    streams = {name: np.concatenate([parts(each) for each in columns]) for name, columns in plan.streams.items()}
    return _assembled(dates.take(first), table.index.to_numpy()[first], streams, " ".join(plan.date), options, log)


def _account_for_undated(rows: pd.DataFrame, bad: np.ndarray, plan: Plan, options: Options, log: Log) -> None:
    texts = rows[plan.date].astype(str).fillna("").agg(" ".join, axis=1)
    counts = np.nansum(
        [
            parse_numbers(rows[each], options, Log(), counts=False)[0]
            for names in plan.streams.values()
            for each in names
        ],
        0,
    )
    is_total = rows.astype(str).map(lambda cell: bool(_TOTAL.fullmatch(str(cell).strip()))).any(axis=1).to_numpy()
    is_total = is_total & (~bad | texts.str.strip().str.fullmatch(_TOTAL.pattern, case=False).to_numpy())
    mistyped = bad & ~is_total & (counts != 0) & texts.str.contains(r"\d").to_numpy()
    if mistyped.any():
        at = int(mistyped.argmax())
        raise InputError(
            f"Row {rows.index[at]} has {texts.iloc[at]!r} as its date, which cannot be read. "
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


def _groups(
    table: pd.DataFrame, dates: Dates, position: np.ndarray, plan: Plan, options: Options, log: Log
) -> np.ndarray:
    """Which series each row belongs to, so that no series has a date twice."""
    asked = [find_column(table, name) for name, values in options.where.items() if len(values) > 1]
    keys = pd.DataFrame({name: labels(table[name])[0] for name in asked}, index=table.index).assign(**{"": position})
    repeats = keys.duplicated(keep=False).to_numpy()
    if repeats.any():
        clash = table.loc[(keys == keys[repeats].iloc[0]).all(axis=1)]
        counted_columns = [each for names in plan.streams.values() for each in names]
        differing = [
            name
            for name in table.columns.unique()
            if name not in counted_columns + plan.date and clash[[name]].nunique().max() > 1
        ]
        differing = [name for name in differing if table[[name]].nunique().max() <= 2 * np.bincount(position).max()]
        if options.repeated != "sum":
            hint = f" They differ in {listed([repr(each) for each in differing[:4]])}." if differing else ""
            raise InputError(
                f"The date {dates.text(dates.days[repeats][0])} is repeated "
                f"({some_rows(clash.index)}).{hint} Choose rows "
                f"with {option('where')}, or if none is a total of the others, add them with "
                f"{option('repeated', 'sum')}."
            )
        # Running totals must be added series by series, since one may skip a date.
        keys = keys.assign(**{name: labels(table[name])[0] for name in differing if options.cumulative})
        keys["copy "] = keys.groupby(list(keys.columns)).cumcount()
    others = [name for name in keys.columns if name]
    group = keys.groupby(others).ngroup().to_numpy() if others else np.zeros(len(table), int)
    if group.max():
        log.note(f"Rows with the same date were added, up to {np.bincount(position).max():,} of them.")
    return group


def from_wide(table: pd.DataFrame, plan: Plan, options: Options, log: Log) -> dict[str, Any]:
    dates = parse_dates([pd.Series(plan.date, name="the header")], options, log)[0]
    if dates.bad.any() or len(np.unique(dates.days)) < len(plan.date):
        at = int((dates.bad | pd.Series(dates.days).duplicated().to_numpy()).argmax())
        raise InputError(f"The column {plan.date[at]!r} is no real date, or repeats another. Correct the header.")
    names = table.drop(columns=plan.date).astype(str).fillna("")
    cells = table[plan.date].to_numpy(object)
    values = strict_numbers(
        pd.Series(cells.ravel(), np.repeat(table.index, len(plan.date)), name="the counts"), options, log
    ).reshape(cells.shape)
    order = np.argsort(dates.days)
    streams = {}
    for name, wanted in (("infections", options.infections), ("recoveries", options.recoveries)):
        if wanted or (name == "infections" and not options.recoveries):
            rows = _labelled(names, wanted) & ~np.isnan(values).all(1)
            _check_addable(names.loc[rows], values[rows], bool(wanted or options.where), options, log)
            streams[name] = values[rows][:, order]
    return _assembled(dates.take(order), np.ones(len(order), int), streams, "", options, log)


def _labelled(names: pd.DataFrame, wanted: list[str]) -> np.ndarray:
    """In a wide table, a stream is named by its rows' label."""
    cells = np.char.lower(np.char.strip(names.to_numpy(str)))
    for each in wanted:
        if each.strip().lower() not in cells:
            raise InputError(
                f"This table has a column for each date, and no row is labelled {each!r}. Choose rows "
                f"with {option('where')} alone."
            )
    return np.isin(cells, [each.strip().lower() for each in wanted]).any(1) | np.full(len(names), not wanted)


def _check_addable(names: pd.DataFrame, values: np.ndarray, chosen: bool, options: Options, log: Log) -> None:
    if not len(values):
        raise InputError(f"The chosen rows are blank. Check {option('where')}.")
    if len(values) == 1:
        return
    if options.repeated != "sum":
        texts = [name for name in names.columns if kind(names[name].iloc[-1]) != "number"] or list(names.columns)
        remedy = (
            f"Choose rows with {option('where')}, by "
            f"{listed([repr(each) for each in texts[:4]] or ['label'])}, or add them all with "
            f"{option('repeated', 'sum')}."
        )
        if not chosen:
            raise InputError(f"The table has {len(values):,} rows, one series each. {remedy}")
        sums = np.nansum(values, 1)
        is_sum = len(values) > 2 and np.allclose(
            2 * np.nan_to_num(values[sums.argmax()]), np.nansum(values, 0), rtol=0.02, atol=1
        )
        is_named = any(_TOTAL.fullmatch(cell.strip()) for cell in names.iloc[sums.argmax()][names.nunique() > 1])
        if is_sum or is_named or names.duplicated().any():
            raise InputError(
                f"Row {names.index[sums.argmax()]} looks like a total or a copy of the other chosen rows. {remedy}"
            )
    log.note(f"{len(values):,} rows were added.")


def _added(parts: np.ndarray, days: np.ndarray, name: str, options: Options, log: Log) -> np.ndarray:
    blank = np.isnan(parts)
    partly = blank.any(0) & ~blank.all(0)
    if partly.any() and options.cumulative:
        parts = np.array(
            [
                np.interp(days, days[~gap], row[~gap], left=0)
                for row, gap in zip(parts, blank, strict=True)
                if not gap.all()
            ]
        )
        log.note(
            f"On {counted(partly.sum(), 'date')}, only some of the added {name} were reported; the "
            "others were interpolated."
        )
    elif partly.any():
        if options.missing == "unobserved":
            return parts.sum(0)
        log.note(
            f"On {counted(partly.sum(), 'date')}, some of the added {name} were blank or absent, and count as zero."
        )
    return np.where(blank.all(0), np.nan, np.nansum(parts, 0))


def _assembled(
    dates: Dates, rows: np.ndarray, streams: dict[str, np.ndarray], date_name: str, options: Options, log: Log
) -> dict[str, Any]:
    start, end = dates.window(options)
    end += 0.9999 * (dates.unit == "day")  # counts by the hour run to the end of the last day
    calendar = calendar_of(dates, date_name, options, log)
    inside = (dates.days >= start) & (dates.days <= end)
    if inside.any():
        dates.check_span(dates.days[inside], rows[inside], calendar.step, log)
    found = {
        name: spans(calendar, _added(parts, dates.days, name, options, log), (start, end), name, options, log)
        for name, parts in streams.items()
    }
    origin = min(each.edges[0] for each in found.values())
    if start < dates.days[0] and start < origin and np.isfinite(start):
        dates.check_span(np.array([start, start, origin]), np.array([rows[0]] * 3), calendar.step, Log())
        log.note(f"The file begins on {dates.text(dates.days[0])}, after the start; the time before is unobserved.")
        origin = start
    if np.isfinite(end) and end >= dates.days[-1] + max(calendar.step, 1) and options.missing != "zero":
        log.note(f"The file ends on {dates.text(dates.days[-1])}, before the end that was asked for.")
    counts = {
        name: Counts(np.nan_to_num(each.values), each.edges - origin, observed=~np.isnan(each.values))
        for name, each in found.items()
    }
    return {**counts, "origin": dates.origin(origin)}
