"""Dates that are spread over several columns, or that lack their year."""

import collections
import itertools
import re

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.alternatives import fill
from dsajax.reading.axis import Dates
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers, tidy
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import Spelling, day_number, full_year, month_number, spelling
from dsajax.reading.weeks import dated_weeks

_SAMPLE = 5000
_LENGTHS = {"day": 1, "week": 7, "month": 30.4}
_IN_ORDER = 0.9  # of the rows, for their order to show when a year turns
_WEEKS_IN_YEAR = 53


def is_a_season(column: pd.Series) -> bool:
    """Such as 2023/24, which is no week 24."""
    cells = column.iloc[:: len(column) // 300 + 1].dropna().unique() if column.dtype.kind == "O" else []
    found = [re.fullmatch(r"(\d{4}) ?[-/–] ?(?:\d\d)?(\d\d)", tidy(each)) for each in cells]
    return bool(found) and all(each and (int(each[1]) + 1) % 100 == int(each[2]) for each in found)


def _years_of_seasons(firsts: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """A season starts where its label changes, or else after the longest stretch of the year without rows."""
    distinct = np.unique(parts[~np.isnan(parts)])
    gaps = np.diff(distinct)
    changes = np.flatnonzero(np.diff(firsts))
    if gaps.max(initial=0) > 1:
        start = distinct[gaps.argmax() + 1]
    elif len(changes) and distinct[0] == 1 and distinct[-1] in (12, 52, 53):
        start = np.median(parts[changes + (np.diff(firsts)[changes] > 0)])
    elif distinct[0] == 1 and distinct[-1] in (12, 52, 53):
        start = parts[0] + (parts[1] == parts[0] - 1)
    else:
        start = 27 if distinct[-1] > 12 or distinct[0] == 1 else 7
    return firsts + (parts < start)


def _check_no_wrap_within_year(years: np.ndarray, weeks: np.ndarray, name: str) -> None:
    """A year that names a season could be its first or its second."""
    is_new = np.diff(years * 100 + weeks, prepend=0) != 0
    years, weeks = years[is_new], weeks[is_new]
    for at in np.flatnonzero((weeks[:-3] >= 52) & (weeks[1:-2] == 1) & (weeks[3:] == 3) & (years[:-3] == years[3:]))[
        :1
    ]:
        before = weeks[: at + 1][years[: at + 1] == years[at]]
        if len(before) > 1 and before.min() > 3:  # a single one may be the first days of a calendar year
            raise InputError(
                f"The weeks start again within the year {years[at]:.0f}, so it names a season. Give "
                f"{option('date', name)}, and the year of the earliest week as {option('year')}."
            )


def _part_values(column: pd.Series) -> tuple[np.ndarray, np.ndarray, str | None]:
    """The numbers, the cells that hold something else, and "month" or "week" if the cells spell one."""
    values, bad = parse_numbers(column, Options(), Log(), counts=False)
    if not bad.any():
        return values, bad, None
    if is_a_season(column):
        return (
            parse_numbers(column.astype(str).str.strip().str[:4], Options(), Log(), counts=False)[0],
            bad & False,
            "year",
        )
    codes, distinct = pd.factorize(column[bad])
    texts = [tidy(each) for each in distinct]
    months = np.array([month_number(text) for text in texts], float)[codes]
    spelled = [spelling(text) for text in texts]
    weeks = np.array([each.numbers[0] if each and each.kind == "week alone" else None for each in spelled], float)[
        codes
    ]
    values = values.copy()
    values[bad] = np.fmin(months, weeks)
    role = "month" if np.isfinite(months).mean() > 0.5 else "week" if np.isfinite(weeks).mean() > 0.5 else None
    return values, bad & np.isnan(values), role


def _range(column: pd.Series) -> tuple[float, float, str | None]:
    """Of its whole numbers, and what they spell. NaN if it holds anything else."""
    values, bad, spelled = _part_values(column.iloc[:: len(column) // _SAMPLE + 1])
    known = values[~np.isnan(values)]
    if len(known) <= bad.sum() or (known % 1).any() or is_called(column.name, names.LIKELY_COUNT):
        return np.nan, np.nan, None
    low, high = np.quantile(known, [0.02, 0.98], method="nearest")
    return low, high, spelled


def role_of(column: pd.Series) -> str | None:
    """The part of a date that it is. A year shows in the values alone, and the others need the name too."""
    low, high, spelled = _range(column)
    if low >= 1900 and high <= 2100 and high - low < column.nunique() <= len(column) / 3:
        return "year"
    is_year = (low >= 1000 and high <= 2200) or (names.plain(column.name) in ("year", "yr", "yy") and high < 100)
    for role, pattern, fits in (
        ("year", names.YEAR, is_year),
        ("week", names.WEEK, high <= _WEEKS_IN_YEAR),
        ("month", names.MONTH, high <= 12),
        ("day", names.DAY, high <= 31),
        ("day of year", names.TIME, high <= 366),
    ):
        if fits and (spelled == role or is_called(column.name, pattern)):
            return role
    return None


def has_month_names(column: pd.Series) -> bool:
    return _part_values(column.iloc[:_SAMPLE])[2] == "month"


def parts_among(table: pd.DataFrame, candidates: list[str], by_values: bool) -> list[list[str]]:
    """Each set of columns that may make up a date. With `by_values`, they may be called anything."""
    by_role: dict[str | None, list[str]] = collections.defaultdict(list)
    for name in candidates:
        by_role[role_of(table[name])].append(name)
    # Beside a week, its own year is better than the calendar's, and one that is called a year than one that is not.
    years = sorted(by_role["year"], key=lambda name: not is_called(name, names.YEAR))
    years = by_role["year"] = sorted(years, key=lambda name: not re.search("iso|epi|mmwr", names.plain(name)))

    def having(*roles: str) -> list[list[str]]:
        return [[by_role[role][0] for role in roles]] if all(by_role[role] for role in roles) else []

    small = [name for name in candidates[:30] if years and by_values and _may_be_a_part(table[name])]
    unnamed = [name for name in small if name not in by_role["week"]]
    as_days = [[years[0], *pair] for pair in itertools.permutations(unnamed[:6], 2)]
    as_longer = [[years[0], name] for name in small if name in by_role[None]]
    turns = bool(years) and table[years[0]].nunique() > 1
    return (
        having("year", "month", "day")
        or having("month", "day")
        or having("year", "week")
        or [each for each in as_days if _runs_in_step(table, each)][:1]
        or having("year", "month")
        or (having("year", "day of year") if turns else [])
        or [each for each in as_longer if _runs_in_step(table, each)]
    )


def _may_be_a_part(column: pd.Series) -> bool:
    low, high, _ = _range(column)
    return low >= 1 and high <= _WEEKS_IN_YEAR and not is_called(column.name, names.NO_COUNT)


def _runs_in_step(table: pd.DataFrame, columns: list[str]) -> bool:
    """Whether, as a date, they go from each day, week or month to the next, or else take each equally often."""
    years, *parts = (_part_values(table[name])[0] for name in columns)
    unit = "day" if len(parts) == 2 else _unit_by_values(years, parts[0])
    if unit is None:
        return False
    days = _days(unit, np.stack([years, *parts], 1), "iso")
    times = pd.Series(days).value_counts()
    if len(times) < 5 or times.sum() < _IN_ORDER * len(days):
        return False
    steps = np.round(np.abs(np.diff(days)) / _LENGTHS[unit])
    is_even = fill(days, _LENGTHS[unit]) >= _IN_ORDER and (times == times.median()).mean() >= _IN_ORDER
    return bool(is_even or np.mean(steps[steps > 0] == 1) >= _IN_ORDER)


def _unit_by_values(years: np.ndarray, parts: np.ndarray) -> str | None:
    """Numbers up to 12 within one year could be either."""
    if np.nanmax(parts, initial=0) > 12:
        return "week"
    return "month" if np.nanmax(years) > np.nanmin(years) and np.nanmax(parts) == 12 else None


def _days(unit: str, table: np.ndarray, weeks: str) -> np.ndarray:
    whole = np.where(table % 1 == 0, np.clip(table, -1, 1e6), -1).astype(int)
    distinct, codes = np.unique(whole, axis=0, return_inverse=True)
    return np.array([day_number(Spelling(unit, tuple(row)), "ymd", weeks) for row in distinct.tolist()], float)[codes]


def from_parts(columns: list[pd.Series], options: Options, log: Log) -> Dates:
    """A year with a week, a month, or a month and a day. `options.year` stands in for a column of years."""
    name = " ".join(str(column.name) for column in columns)
    parsed = [_part_values(column) for column in columns]
    values = [each for each, _, _ in parsed]
    roles = [role_of(column) or spelled for column, (_, _, spelled) in zip(columns, parsed, strict=True)]
    years = [at for at, each in enumerate(values) if roles[at] == "year" or (each > 1000).any()]
    others = [at for at in range(len(columns)) if at not in years]
    if len(years) > 1 or len(others) not in (1, 2):
        raise InputError(
            f"Several columns for {option('date')} must be a year and a week, or a year, a month and a day."
        )

    def is_finer(at: int) -> tuple[bool, bool, bool]:
        return roles[at] not in ("month", "week"), roles[at] == "day", bool((values[at] > 12).any())

    others.sort(key=is_finer)
    parts = np.stack([values[at] for at in others], 1)
    first_role = roles[others[0]]
    if first_role is None and years and len(others) == 1:
        first_role = _unit_by_values(values[years[0]], parts[:, 0])
    unit = _unit_of(first_role, len(others))
    if years:
        codes, distinct = pd.factorize(np.nan_to_num(values[years[0]], nan=1e6))
        year = np.array([full_year(each) for each in distinct])[codes]
        if is_a_season(columns[years[0]]):
            year = _years_of_seasons(year, parts[:, 0])
        elif unit == "week":
            _check_no_wrap_within_year(year, parts[:, 0], str(columns[others[0]].name))
    else:
        year = with_years(share_of_year(unit, parts), name, options, log)

    is_written = ~np.isnan(np.stack(values)).all(0) | np.any([bad for _, bad, _ in parsed], 0)
    if first_role == "day of year" and len(others) == 1:
        dates = Dates(
            _days("month", np.stack([year, np.ones_like(year)], 1), "iso") + parts[:, 0] - 1, is_written, "day"
        )
    elif unit == "week" and len(others) == 1:
        dates = dated_weeks(year, parts[:, 0], f"{name} {columns[others[0]].iloc[0]}", options, log)
    else:
        weeks = options.week or ("mmwr" if names.names_epi_weeks(name) else "iso")
        dates = Dates(
            _days(unit, np.column_stack([year, parts]), weeks), is_written, unit if len(others) == 1 else "day"
        )
    return dates._replace(bad=np.isnan(dates.days) & is_written)


def _unit_of(first_role: str | None, parts: int) -> str:
    """Of a date with this many parts besides its year."""
    if first_role != "week" and parts == 2:
        return "day"
    return "month" if first_role == "month" else "week"


def share_of_year(unit: str, parts: np.ndarray) -> np.ndarray:
    """Roughly how far into its year each week, month, or month and day lies."""
    if unit == "week":
        return parts[:, 0] / (_WEEKS_IN_YEAR + 1)
    return (parts[:, 0] - 1 + (parts[:, 1] / 32 if unit == "day" else 0)) / 12


def with_years(shares: np.ndarray, name: str, options: Options, log: Log) -> np.ndarray:
    """The year of each date that has none, from the year in which the data begin."""
    if options.year is None:
        raise InputError(
            f"The dates in '{name}' have no year. Add it, or give the year of the earliest as {option('year')}."
        )
    known = ~np.isnan(shares)
    # Where rows hold several series, each may run through the same year again.
    is_one_series = not options.where and options.repeated != "sum"
    codes, order = (np.arange(known.sum()), shares[known]) if is_one_series else pd.factorize(shares[known])
    steps = np.diff(order)
    turns = np.round(steps)
    direction = np.sign(steps - turns)[steps != 0]
    if len(direction) and abs(direction.mean()) >= 2 * _IN_ORDER - 1:
        later = np.append(0, -turns.cumsum())
    else:
        # The data begin after the longest stretch of the year that has no dates.
        distinct = np.unique(order)
        later = order < distinct[np.diff(distinct, prepend=distinct[-1] - 1).argmax()]
    years = np.full(len(shares), np.nan)
    years[known] = options.year + (later.astype(float) - later.min())[codes]
    finding = (
        f"The dates in '{name}' have no year, and were read as running from {options.year} to {np.nanmax(years):.0f}."
    )
    if np.ptp((years + shares)[known]) >= 1:
        log.flag("dates_repaired", finding, "That rests on the order of the rows. If it is wrong, add the years.")
    else:
        log.note(finding)
    return years


def check_no_wrap(numbers: np.ndarray, name: str, is_one_series: bool) -> None:
    """Refuse plain numbers that are only part of a date, such as weeks that start again at New Year."""
    if (numbers % 1).any() or numbers.min() < 0:
        return
    order = numbers[np.append(True, np.diff(numbers) != 0)]
    order = order if (np.diff(order) > 0).mean() >= 0.5 else order[::-1]
    steps = np.diff(order)
    if len(steps) < 2:
        return
    step = np.median(np.abs(steps))
    top = numbers.max()
    ends_a_cycle = any(low - step < top <= high for low, high in ((7, 7), (12, 12), (28, 31), (52, 53), (365, 366)))
    turns = np.flatnonzero((order[:-1] > top - 3 - step) & (order[1:] <= step + 1) & (steps < -top / 2))
    is_sorted_between = len(turns) == (steps < 0).sum()
    is_repeated = len(np.unique(order)) < len(order)
    wraps = len(turns) and is_sorted_between and (is_one_series or not is_repeated)
    is_cycle = is_called(name, names.WEEK) or is_called(name, names.MONTH)
    # A sorted file hides the turn, but then has a gap in the middle of the year.
    has_gap = is_cycle and numbers.min() <= 1 and np.diff(np.unique(numbers)).max() > 0.35 * top
    if ends_a_cycle and (wraps or has_gap):
        remedy = f"give the year of the earliest as {option('year')}, or " if is_cycle else ""
        raise InputError(
            f"The numbers in '{name}' start again after {top:g}, so they are only part of a date. For the whole, "
            f"{remedy}name the columns of the year and month too with {option('date')}. If they are plain numbers, "
            f"give {option('epoch', 'none')}."
        )
