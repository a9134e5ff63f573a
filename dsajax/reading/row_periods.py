"""Rows that say what time they cover: by a first and a last day, or as the two parts of a week that spans New Year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import counted, some_rows
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.column_types import labels_among
from dsajax.reading.numbers import parse_numbers, strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.plan import Plan

_SATURDAY = 2  # days after 1970 began
_SUNDAY = 3


def with_lengths(dates: Dates, other: Dates, column: pd.Series, options: Options, log: Log) -> tuple[Dates, Options]:
    """`other` holds the other end of each period, from `column`."""
    apart = other.days - dates.days
    is_start = np.nanmedian(apart) >= 0
    firsts, lasts = (dates.days, other.days) if is_start else (other.days, dates.days)
    if (is_reversed := lasts < firsts).any():
        raise InputError(f"A period ends before it starts ({some_rows(column.index[is_reversed])}). Correct its dates.")
    # Some files give the next period's first day as the last.
    is_exclusive = np.isin(lasts, firsts).sum() > np.isin(lasts + 1, firsts).sum()
    lengths = lasts - firsts + (not is_exclusive)
    lengths = np.where(lengths > 0, lengths, np.nanmedian(lengths))
    log.note(f"Each row covers its own period, which {'ends' if is_start else 'starts'} with '{column.name}'.")
    days = dates.days - (is_exclusive and not is_start)
    return dates._replace(days=days, lengths=lengths), replace(options, date_marks="start" if is_start else "end")


def first_days(dates: Dates, options: Options) -> np.ndarray:
    assert dates.lengths is not None
    return dates.days + 1 - dates.lengths if options.date_marks == "end" else dates.days


def _series_of(table: pd.DataFrame, plan: Plan, *keys: np.ndarray) -> np.ndarray:
    labels = labels_among(table.drop(columns=plan.used))
    return table.groupby([np.zeros(len(table)), *keys, *labels], dropna=False).ngroup().to_numpy()


def _of_rows_within(amounts: np.ndarray, firsts: np.ndarray, lengths: np.ndarray, series: np.ndarray) -> np.ndarray:
    """For each row, the sum over the shorter periods of its series that start within it."""
    # The series are laid end to end, so that one search serves them all.
    starts = firsts - firsts.min() + series * (np.ptp(firsts) + lengths.max())
    order = np.lexsort((-lengths, starts))
    starts, lengths, running = starts[order], lengths[order], amounts[order].cumsum()
    sums = np.zeros(len(order))
    is_longer = np.append(lengths[1:], np.inf) < lengths
    sums[order] = is_longer * (running[np.searchsorted(starts, starts + lengths) - 1] - running)
    return sums


def without_sums_over_time(
    table: pd.DataFrame, dates: Dates, plan: Plan, options: Options, log: Log
) -> tuple[pd.DataFrame, Dates]:
    """A year beside all of its months holds their cases again."""
    if dates.lengths is None or dates.lengths.max() < 2 * dates.lengths.min():
        return table, dates
    firsts = first_days(dates, options)
    lengths = dates.lengths
    is_sum = _of_rows_within(lengths, firsts, lengths, _series_of(table, plan)) >= lengths
    # A label may only say how long the period is. The values must then add up too.
    labels = labels_among(table.drop(columns=plan.used))
    extremes = [pd.Series(lengths).groupby(each.to_numpy()).agg(["min", "max"]) for each in labels]
    sizing = [each.name for each, own in zip(labels, extremes, strict=True) if (own["max"] < 2 * own["min"]).all()]
    if sizing:
        values = parse_numbers(table[plan.used[-1]], options, Log(), counts=False)[0]
        within = _of_rows_within(np.nan_to_num(values), firsts, lengths, _series_of(table.drop(columns=sizing), plan))
        is_sum |= (values > 0) & (within == values)
    if is_sum.any():
        finding = f"{counted(is_sum.sum(), 'row')} covered shorter periods again ({some_rows(table.index[is_sum])})"
        log.flag("total_left_out", f"{finding}, and went unused.", "To use those, delete the shorter ones.")
    return table.loc[~is_sum], dates.take(~is_sum)


def settled_lengths(table: pd.DataFrame, dates: Dates, options: Options) -> tuple[Dates, Options]:
    """Periods of one length are an interval, or rolling sums. Others keep their own, and may not overlap."""
    if dates.lengths is None:
        return dates, options
    firsts = first_days(dates, options)
    starts, lengths = np.unique(np.stack([firsts, dates.lengths]), axis=1)
    gaps = np.diff(starts)
    if not np.ptp(lengths) and not (gaps % lengths[0]).any():
        return dates._replace(lengths=None), replace(options, interval=float(lengths[0]))
    if not np.ptp(lengths) and np.median(gaps) < lengths[0]:
        return dates._replace(lengths=None), replace(options, rolling=int(lengths[0]))
    for at in np.flatnonzero(gaps < lengths[:-1])[:1]:
        rows = some_rows(table.index[np.isin(firsts, starts[at : at + 2])])
        raise InputError(
            f"Two periods overlap on {dates.text(starts[at + 1])} ({rows}), so their cases cannot be told apart. "
            f"Choose one series with {option('where')}, or correct the dates."
        )
    edges = np.append(starts, starts + lengths).astype(int).astype("datetime64[D]")
    are_months = len(starts) > 2 and lengths.max() <= 31 and (edges == edges.astype("datetime64[M]")).all()
    return dates._replace(lengths=None) if are_months else dates, options


def with_split_weeks_joined(
    table: pd.DataFrame, dates: Dates, plan: Plan, options: Options, log: Log
) -> tuple[pd.DataFrame, Dates]:
    if not dates.has_split_weeks or options.cumulative:
        return table, dates
    key = _series_of(table, plan, dates.days)
    spellings = table.groupby(plan.date).ngroup().groupby(key).transform("nunique").to_numpy()
    is_part = (spellings == 2) & (np.bincount(key)[key] == 2)
    columns = list(dict.fromkeys(each for own in plan.streams.values() for each in own))
    numbers = pd.DataFrame({name: strict_numbers(table[name], options, log) for name in columns})
    if not is_part.any() or (numbers % 1 > 0).any(axis=None):  # levels have no sum
        return table, dates
    key = np.where(is_part, key, -1 - np.arange(len(key)))
    sums = numbers.groupby(key).transform("sum", min_count=1)
    kept = ~pd.Series(key).duplicated().to_numpy()
    return table.assign(**{name: sums[name].to_numpy() for name in columns}).loc[kept], dates.take(kept)


def are_week_ends(days: np.ndarray, name: str) -> bool:
    """Weeks seldom start on a Saturday, and MMWR weeks end on one."""
    return bool(np.ptp(days) and (days % 7 == _SATURDAY).all()) and not names.names_a_start(name)


def numbered_by_their_ends(others: pd.DataFrame, dates: Dates) -> str | None:
    """The column of ISO weeks, if the dates are the Sundays that end those."""
    if dates.unit != "day" or (dates.days % 7 != _SUNDAY).any():
        return None
    days = pd.to_datetime(dates.days[:500], unit="D")
    iso = days.isocalendar().week.to_numpy()
    mmwr = (((days + pd.Timedelta(days=3)).day_of_year - 1) // 7 + 1).to_numpy()  # a week has its Wednesday's number
    for name, column in others.items():
        if names.is_called(name, names.WEEK):
            weeks = column.iloc[:500].astype(str).str.extract(r"(\d\d?)(?:\.0)?\s*$")[0].astype(float).to_numpy()
            if np.array_equal(weeks, iso) and ("iso" in names.plain(name) or not np.array_equal(weeks, mmwr)):
                return str(name)
    return None
