"""Years and weeks as dates: which calendar they follow, and the weeks that lie in two years."""

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.options import Log, Options

_CALENDARS = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}
_NEAR = 14  # days
_FAR = 56
_IN_ORDER = 0.8


def dated_weeks(years: np.ndarray, weeks: np.ndarray, text: str, options: Options, log: Log) -> Dates:
    """Of each row. `text` is the columns' names and a cell, which may say that the weeks are epidemiological."""
    is_written = ~np.isnan(years + weeks)
    is_sound = is_written & (years % 1 == 0) & (weeks % 1 == 0) & (years > 0) & (years < 9999) & (weeks < 100)
    rows, distinct = pd.factorize(np.where(is_sound, years * 100 + np.maximum(weeks, 0), 100))
    usual = "mmwr" if names.names_epi_weeks(text) else "iso"
    systems = [options.week] if options.week else sorted(_CALENDARS, key=lambda each: each != usual)
    year, week = np.divmod(distinct.astype(int), 100)
    readings = [_read(year, week, rows, each) for each in systems]
    dates = min(readings, key=lambda each: np.isnan(each.days).sum())
    other = next(each for each in _CALENDARS if each != dates.weeks)
    reason = "" if dates is readings[0] else ", since only those have this week 53"
    remedy = "" if options.week else f" For the other kind, give {option('week', other)}."
    log.note(f"Weeks are {_CALENDARS[dates.weeks]}{reason}.{remedy}")
    if dates.has_split_weeks:
        log.note("The years are calendar years, so a week that spans New Year was put with its neighbours.")
    return dates._replace(bad=np.isnan(dates.days) & is_written)


def split_by_column(dates: Dates, lengths: list[int]) -> list[Dates]:
    ends = np.cumsum(lengths)
    return [dates.take(slice(end - length, end)) for end, length in zip(ends, lengths, strict=True)]


def _new_year(years: np.ndarray) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)


def _starts(years: np.ndarray, weeks: np.ndarray | int, system: str) -> np.ndarray:
    """In both calendars, week 1 holds 4 January."""
    fourths = _new_year(np.stack([years, years + 1])) + 3
    first, following = fourths - (fourths + (3 if system == "iso" else 4)) % 7  # 1970 began on a Thursday
    starts = first + 7 * (weeks - 1)
    return np.where((starts >= first) & (starts < following), starts, np.nan)


def _read(years: np.ndarray, weeks: np.ndarray, rows: np.ndarray, system: str) -> Dates:
    """Beside the calendar year, the days of January in a week 52 or 53 belong to the year before, and likewise."""
    days = _starts(years, weeks, system)
    earlier = _starts(years - 1, weeks, system)
    later = _starts(years + 1, 1, system)
    other = np.select(
        [earlier + 6 >= _new_year(years), (weeks == 1) & (later < _new_year(years + 1))], [earlier, later], np.nan
    )
    certain = days[np.isnan(other) & ~np.isnan(days)]
    if np.isnan(other).all() or not len(certain):
        return Dates(days[rows], np.zeros(len(rows), bool), "week", system)

    def is_within(days: np.ndarray, margin: float) -> np.ndarray:
        return (days >= certain.min() - margin) & (days <= certain.max() + margin)

    is_moved = (is_within(other, _NEAR) & ~is_within(days, _FAR))[rows] | _stands_there(days, other, rows)
    found = np.where(is_moved, other[rows], days[rows])
    return Dates(found, np.zeros(len(rows), bool), "week", system, has_split_weeks=bool(is_moved.any()))


def _stands_there(days: np.ndarray, other: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """In a file that is in order, whether the rows on both sides are close to a row's other date."""
    is_new = np.diff(rows, prepend=-1) != 0
    runs = rows[is_new]
    if len(runs) < 3 or np.mean(np.abs(np.diff(days[runs])) <= _NEAR) < _IN_ORDER:
        return np.zeros(len(rows), bool)
    is_between = np.abs(np.stack([days[runs[:-2]], days[runs[2:]]]) - other[runs[1:-1]]).max(0) <= _NEAR
    return np.asarray(np.pad(is_between, 1)[is_new.cumsum() - 1])
