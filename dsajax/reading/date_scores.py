"""Which columns may date a table's rows, and how plausibly each does, as a rough log odds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading import names
from dsajax.reading.alternatives import Undecided, fill
from dsajax.reading.axis import Dates
from dsajax.reading.column_types import has_fractions
from dsajax.reading.date_parts import from_parts, has_month_names, is_a_season, parts_among, role_of
from dsajax.reading.dates import looks_like_dates, parse_dates
from dsajax.reading.names import is_called
from dsajax.reading.numeric_dates import is_coded
from dsajax.reading.options import Log, Options
from dsajax.reading.value_scores import ABSURD

_UNITS = ("day", "week", "month", "number")  # from the most that each says
_MOSTLY = 0.6


class Axis(NamedTuple):
    columns: list[str]
    days: np.ndarray  # of each row; NaN throughout if they cannot be read yet
    unit: str
    ranks: np.ndarray  # of the rows in time, or else in the file; -1 where blank
    is_settled: bool = True  # or else the order of day and month is a guess

    @property
    def name(self) -> str:
        return " ".join(self.columns)

    @property
    def size(self) -> int:
        return int(self.ranks.max()) + 1

    @property
    def step(self) -> float:
        gaps = np.diff(np.unique(self.days[~np.isnan(self.days)]))
        return float(np.median(gaps)) if len(gaps) else np.inf


def dates_in(table: pd.DataFrame, columns: list[str], options: Options, log: Log) -> Dates:
    cells = [table[name] for name in columns]
    if len(cells) > 1 or has_month_names(cells[0]):
        return from_parts(cells, options, log)
    return parse_dates(cells, options, log)[0]


def axis_of(table: pd.DataFrame, columns: list[str], options: Options) -> Axis:
    unknown = np.full(len(table), np.nan)
    if not columns:
        return Axis(columns, unknown, "number", np.arange(len(table)))
    try:
        dates = dates_in(table, columns, options, Log())
    except InputError as error:  # its question is put if this axis is chosen
        if isinstance(error, Undecided) and options.date_order is None:
            both = [axis_of(table, columns, replace(options, date_order=each)) for each in ("dmy", "mdy")]
            return min(both, key=lambda each: each.step)._replace(is_settled=False)
        return Axis(columns, unknown, "number", table.groupby(columns, sort=False, dropna=False).ngroup().to_numpy())
    return Axis(columns, dates.days, dates.unit, pd.factorize(dates.days, sort=True)[0])


def dated_axes(table: pd.DataFrame, columns: list[str], options: Options) -> dict[str, Axis]:
    """Of those that hold dates. Numbers that do so in some code must also be named as a time."""
    found = {}
    for name in columns:
        is_named = any(is_called(name, each) for each in (names.DATE, names.TIME, names.WEEK, names.MONTH))
        if is_a_season(table[name]):
            continue
        if looks_like_dates(table[name]):
            found[name] = axis_of(table, [name], options)
        elif is_named and not is_called(name, names.LIKELY_COUNT) and role_of(table[name]) is None:
            axis = axis_of(table, [name], options)
            found |= {name: axis} if axis.unit != "number" or is_coded(table[name]) else {}
    return found


def possible_dates(table: pd.DataFrame, rest: list[str], dated: list[str], options: Options) -> list[list[str]]:
    """Columns of dates, and columns that make up one. Plain numbers serve only if there is neither."""
    parts = parts_among(table, [name for name in rest if name not in dated], by_values=not dated)
    if dated or parts:
        return [[name] for name in dated] + parts
    candidates = [name for name in rest if not is_called(name, names.LIKELY_COUNT)]
    coded = [name for name in candidates[:3] if len(rest) > 1 and is_coded(table[name])]
    is_headless = all(name.isdigit() for name in table.columns) and table.shape[1] > 1
    first = rest[:1] if is_headless and not has_fractions(table.iloc[:, -1], options) else []
    times, weeks, months, dates = (
        [name for name in candidates if is_called(name, pattern)]
        for pattern in (names.TIME, names.WEEK, names.MONTH, names.DATE)
    )
    likeliest = times or weeks or [name for name in months if len(name) > 1] or coded or dates or first
    return [likeliest[:1]]


def is_period(start: Axis, end: Axis) -> bool:
    """Whether these are the first and the last day of what each row counts."""
    is_known = ~np.isnan(start.days + end.days)
    if {start.unit, end.unit} != {"day"} or not is_known.any() or is_called(end.name, names.VINTAGE):
        return False
    firsts, lasts = np.unique(np.stack([start.days, end.days])[:, is_known], axis=1)
    if len(firsts) > 1.5 * min(start.size, end.size) or np.mean(lasts >= firsts) < 0.9 or (lasts - firsts).max() < 2:
        return False
    adjoin = firsts[1:] == lasts[:-1] + 1
    is_named = names.names_an_end(end.name) or names.names_a_start(start.name)
    return is_named or adjoin.sum() >= _MOSTLY * max(len(firsts) - 1, 2)


def scores_as_dates_of_counts(axes: list[Axis]) -> list[float]:
    is_kept = [
        not any(_outdoes(other, axis, at < own) for at, other in enumerate(axes)) for own, axis in enumerate(axes)
    ]
    kept = [axis for axis, holds in zip(axes, is_kept, strict=True) if holds] or axes
    scores = []
    for axis in axes:
        weighed = [
            (not any(axis is each for each in kept), ABSURD),
            (any(_is_later(axis, other) for other in kept), -3.0),
            (is_called(axis.name, names.VINTAGE), -3.0),
            (is_called(axis.name, names.TIME) or names.names_an_end(axis.name), 2.0),
            (is_called(axis.name, names.ONSET), 2.0),
        ]
        scores.append(sum(weight for holds, weight in weighed if holds) - 5 * float(np.mean(axis.ranks < 0)))
    return [each - max(scores) for each in scores]


def _is_later(axis: Axis, other: Axis) -> bool:
    """As a date of publication is."""
    lags = axis.days - other.days
    # ISO weeks start a day after MMWR weeks, and neither is a date of publication.
    return bool((lags > (axis.step >= 7)).any() and not (lags < 0).any())


def _outdoes(axis: Axis, other: Axis, comes_first: bool) -> bool:
    """Whether `other` adds nothing: it is the same dates, their periods' ends, a coarser label or a time stamp."""
    if axis is other or is_period(other, axis):
        return False
    if is_period(axis, other):
        return True
    if np.array_equal(axis.days, other.days, equal_nan=True) and axis.unit == other.unit != "number":
        return comes_first if axis.is_settled == other.is_settled else axis.is_settled
    is_known = axis.ranks >= 0
    pairs = np.unique(axis.ranks[is_known] * (other.size + 1) + other.ranks[is_known])
    if len(pairs) > axis.size or is_known.mean() < _MOSTLY or (is_called(axis.name, names.VINTAGE) and other.size > 1):
        return False
    if other.size > 1 and other.unit != "day" and (np.abs(axis.days - other.days) > other.step + 1).any():
        return False
    if other.size == axis.size:
        return _UNITS.index(axis.unit) < _UNITS.index(other.unit)
    if other.unit != axis.unit or other.size == 1:
        return other.size < axis.size
    return fill(axis.days, axis.step) >= 0.5 and not (axis.days - other.days >= other.step + 3).any()


def score_as_dates_of_people(axis: Axis) -> float:
    is_an_outcome = any(is_called(axis.name, each) for each in (names.DEATH, names.RECOVERY, names.OUTCOME))
    rows = np.bincount(axis.ranks + 1)[1:]
    is_even = axis.size > 2 and np.mean(rows == np.median(rows)) > 0.9
    is_flat = is_even and (axis.unit == "number" or fill(axis.days, axis.step) > 0.8)
    weighed = [
        (axis.size == 1 or rows.sum() < 4 or is_flat or is_called(axis.name, names.BIRTH), ABSURD),
        (is_called(axis.name, names.ONSET), 3.5),
        (is_an_outcome or is_called(axis.name, names.VINTAGE), -3.0),
    ]
    return sum(weight for holds, weight in weighed if holds) - 3 * float(np.mean(axis.ranks < 0))
