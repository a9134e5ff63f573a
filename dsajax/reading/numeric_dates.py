"""Dates that are written as plain numbers: 200320, 201947, 2019.47, or days since some program's first."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, fill, plausible, undecided
from dsajax.reading.axis import Dates
from dsajax.reading.date_parts import from_parts
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers, tidy
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import Spelling, day_number
from dsajax.reading.weeks import dated_weeks, split_by_column

# Each program's day zero, in days since 1970.
EPOCHS = {"excel": -25569, "stata": -3653, "r": 0}
_PROGRAMS = {
    "excel": "a spreadsheet's days since 1900",
    "stata": "Stata's or SAS's days since 1960",
    "r": "R's days since 1970",
}
# From 1974 in a spreadsheet. The other programs reach it in 2033 and 2043.
FIRST_SERIAL = 27_000
LAST_SERIAL = 60_000
_FIRST_DAY_NUMBER = 7_300  # 1990 in R
# A spreadsheet may show 202340 as 202,340.
_WITH_THOUSANDS_MARK = re.compile(r"^((?:19|20)\d)[,. '](\d{3})$")
_MOSTLY = 0.9
_MOST_DISTINCT = 40_000
_LENGTH = {"day": 1, "week": 7, "month": 30.4}


class _Code(NamedTuple):
    """One reading of the column's distinct cells."""

    unit: str
    order: str
    spellings: list[Spelling | None]

    def days(self, weeks: str) -> np.ndarray:
        return np.array([each and day_number(each, self.order, weeks) for each in self.spellings], float)

    @property
    def alternative(self) -> Alternative:
        if self.unit == "week":
            return Alternative("they are a year and a week", f"{option('week', 'iso')} or {option('week', 'mmwr')}")
        meaning = {"ym": "a year and a month", "ymd": "year-first", "dmy": "day-first", "mdy": "month-first"}
        return Alternative(f"they are {meaning[self.order]}", option("date_order", self.order))


def _codes(texts: list[str]) -> list[_Code]:
    def split(kind: str, pattern: str, texts: list[str] = texts) -> list[Spelling | None]:
        found = (re.fullmatch(pattern, text) for text in texts)
        return [each and Spelling(kind, tuple(map(int, each.groups()))) for each in found]

    year = r"(19\d\d|20\d\d)"
    # As a number, 2020.10 is written 2020.1. As text, that may be week 1.
    padded = [re.sub(r"\.\d$", r"\g<0>0", text) for text in texts]
    codes = [_Code("day", order, split("either", rf"(\d\d?)(\d\d)(\d\d|{year[1:-1]})")) for order in ("dmy", "mdy")]
    codes.append(_Code("day", "ymd", split("either", r"(\d\d)(\d\d)(\d\d)")))
    for unit, order in (("week", "ymd"), ("month", "ym")):
        variants = [
            _Code(unit, order, split(unit, rf"{year}\.?(\d\d)", padded)),
            _Code(unit, order, split(unit, rf"{year}\.?(\d\d?)")),
        ]
        codes.append(max(variants, key=_merit))
    return codes


def _merit(code: _Code) -> float:
    days = code.days("iso")
    days = np.where(np.isnan(days), code.days("mmwr"), days) if code.unit == "week" else days
    known = days[~np.isnan(days)]
    if len(known) < _MOSTLY * len(days) or not len(known):
        return 0.0
    # Dates a week apart fill their span as well as consecutive ones do.
    is_weekly = code.unit == "day" and len(known) > 2 and not (np.diff(known) % 7).any()
    return fill(known, 7 if is_weekly else _LENGTH[code.unit]) * (len(np.unique(known)) / len(days)) ** 4


def _distinct_texts(columns: list[pd.Series]) -> tuple[list[np.ndarray], list[str]]:
    """Each column's indices into the texts, with -1 for a cell that is no number."""
    codes, distinct = pd.factorize(pd.concat(columns).astype(object))
    texts = [re.sub(r"\.0+$", "", _WITH_THOUSANDS_MARK.sub(r"\1\2", tidy(each))) for each in distinct]
    is_numeric = np.array([bool(re.fullmatch(r"[\d.]+", text)) for text in texts] + [False])
    renumbered = np.where(is_numeric, is_numeric.cumsum() - 1, -1)[codes]
    by_column = np.split(renumbered, np.cumsum([len(each) for each in columns])[:-1])
    return by_column, list(np.compress(is_numeric[:-1], texts))


def _may_be_coded(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)][:2000]
    is_long = (known >= 10_100) & (known < 32e6) & (known % 1 == 0)
    has_year = (known >= 1900) & (known < 2100) & np.isclose(known * 100, np.round(known * 100)) & (known % 1 > 0)
    return len(known) > 0 and max(is_long.mean(), has_year.mean()) >= _MOSTLY


def _is_spelled_as_code(column: pd.Series) -> bool:
    """As numbers, 001104 and 202.340 are too small to be dates."""
    first = [tidy(cell) for cell in column.iloc[:10]]
    return any(re.fullmatch(r"00\d{4}", text) for text in first) or all(map(_WITH_THOUSANDS_MARK.match, first))


def is_coded(column: pd.Series) -> bool:
    """Whether a column holds dates in one of these codes, as far as its numbers can show."""
    sample = column.iloc[:2000]
    values = parse_numbers(sample, Options(), Log(), counts=False)[0]
    is_candidate = _may_be_coded(values) or _is_spelled_as_code(sample)
    return is_candidate and max(map(_merit, _codes(_distinct_texts([sample])[1]))) > 0.02


def from_numbers(columns: list[pd.Series], options: Options, log: Log) -> list[Dates]:
    name = str(columns[0].name)
    parsed = [parse_numbers(column, options, log, counts=False) for column in columns]
    plain = [Dates(values, bad, "number") for values, bad in parsed]
    everything = np.concatenate([values for values, _ in parsed])
    known = everything[~np.isnan(everything)]
    if options.epoch == "none" or not len(known):
        return plain
    if options.epoch is not None:
        log.note(f"'{name}' was read as {_PROGRAMS[options.epoch]}.")
        shift = EPOCHS[options.epoch]
        return [
            Dates(np.floor(np.where(abs(each.days) < 1e5, each.days, np.nan)) + shift, each.bad, "day")
            for each in plain
        ]
    if options.year is not None and known.max() <= 53 and len(columns) == 1:
        return [from_parts(columns, options, log)]
    for per_day in (86_400, 86_400e3, 86_400e6, 86_400e9):
        if ((known > 5000 * per_day) & (known < 40_000 * per_day)).all():
            log.note(f"'{name}' was read as Unix time, in UTC.")
            late = is_local_midnight(known / per_day % 1, True, name, log)
            return [Dates(np.floor(each.days / per_day + late / 2), each.bad, "day") for each in plain]
    if (
        (_may_be_coded(known) or _is_spelled_as_code(columns[0]))
        and len(pd.unique(known)) <= _MOST_DISTINCT
        and (found := _decoded(columns, plain, options, log))
    ):
        return found
    if known.min() >= _FIRST_DAY_NUMBER and known.max() < LAST_SERIAL:
        _flag_day_numbers(known.min(), name, log)
    return plain


def _decoded(columns: list[pd.Series], plain: list[Dates], options: Options, log: Log) -> list[Dates]:
    name = str(columns[0].name)
    indices, texts = _distinct_texts(columns)
    codes = _codes(texts)
    if options.date_order is not None:
        codes = [each for each in codes if each.unit != "week" and each.order == options.date_order]
    elif options.week is not None:
        codes = [each for each in codes if each.unit == "week"]
    # Five digits may be a count of days, and 2019.47 a time, unless a code explains their gaps or the name says so.
    numbers = np.array(texts, object)[[text.count(".") < 2 for text in texts]].astype(float)
    is_short = np.median(numbers) < 1e5 and not (options.date_order or options.week)
    by_name = [unit for unit, pattern in (("week", names.WEEK), ("month", names.MONTH)) if is_called(name, pattern)]
    merits = [_merit(each) for each in codes]
    if not max(merits) or (is_short and not by_name and max(merits) < 0.8):
        return []
    named = [at for at, each in enumerate(codes) if merits[at] and each.unit in by_name]
    left = [codes[at] for at in named or plausible(merits)]
    if is_called(name, names.DATE):
        left = [each for each in left if each.unit == "day"] or left
    if any(not np.array_equal(each.days("iso"), left[0].days("iso"), equal_nan=True) for each in left):
        finding = f"In '{name}', numbers such as {texts[0]} are dates in more than one way."
        raise undecided(finding, [each.alternative for each in left])

    code = left[0]
    log.note(f"In '{name}', numbers such as {texts[0]} were read as dates: {code.alternative.meaning}.")
    rows = np.concatenate(indices)
    is_written = (rows >= 0) | np.concatenate([each.bad for each in plain])
    if code.unit == "week":
        years, weeks = np.array([each.numbers if each else (None, None) for each in [*code.spellings, None]], float).T
        dates = dated_weeks(years[rows], weeks[rows], name, options, log)
    else:
        dates = Dates(np.append(code.days("iso"), np.nan)[rows], is_written, code.unit)
    return split_by_column(dates._replace(bad=np.isnan(dates.days) & is_written), [len(each) for each in indices])


def _flag_day_numbers(first: float, name: str, log: Log) -> None:
    dated = Dates(np.zeros(0), np.zeros(0, bool), "day")
    epochs = ["excel"] if first >= FIRST_SERIAL else ["stata", "r"]
    readings = " ".join(
        f"If they are {_PROGRAMS[each]}, and start on {dated.text(first + EPOCHS[each])}, give {option('epoch', each)}."
        for each in epochs
    )
    log.warn("numbers_may_be_dates", f"The numbers in '{name}' were read as days without dates. {readings}")


def is_local_midnight(times_of_day: np.ndarray, is_utc: bool, name: str, log: Log) -> bool:
    """Whether timestamps are midnights east of Greenwich, written in UTC. Summer time gives them away."""
    hours = np.unique(np.round(24 * times_of_day, 3) % 24)
    is_found = list(hours) == [0, 23] or (is_utc and len(hours) == 2 and hours[1] == hours[0] + 1 >= 21)
    if is_found:
        log.note(
            f"The times in '{name}' are local midnights written in UTC, so each was read as the day that it starts."
        )
    return bool(is_found)
