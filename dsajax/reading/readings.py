"""Whole readings of a table, each scored by how plausible a series it gives.

A reading is a choice of dates, with either a column of values or one person to a row. If one leads by far, it is used.
Otherwise the question lists those that are left, and a clear leader among them is our advice.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading import names
from dsajax.reading.advice import Advice, option, together
from dsajax.reading.alternatives import DECISIVE, Alternative, Undecided, undecided
from dsajax.reading.column_types import is_code, is_numeric, sample_rows
from dsajax.reading.date_parts import role_of
from dsajax.reading.date_scores import (
    Axis,
    axis_of,
    dated_axes,
    is_period,
    possible_dates,
    score_as_dates_of_people,
    scores_as_dates_of_counts,
)
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.value_scores import ABSURD, GENERIC_NAME, value_scores

_LINE_LIST = -7.5  # any dated table can be read as one, so it takes evidence
_LEAST = ABSURD + GENERIC_NAME
_MOST_LISTED = 6


class Reading(NamedTuple):
    date: list[str]
    values: str | None  # None in a line list
    score: float


def quoted(columns: list[str]) -> str:
    return listed([f"'{name}'" for name in columns[:20]])


class Readings:
    """Of the columns in `rest`, which the user has not spoken for. `date` is the user's, if there is one."""

    def __init__(self, table: pd.DataFrame, rest: list[str], date: list[str], options: Options) -> None:
        self.table = table.iloc[sample_rows(len(table))]
        self.options = options
        self.dated = dated_axes(self.table, rest, options)
        self.undated = [name for name in rest if name not in self.dated]
        possible = [date] if date else possible_dates(self.table, rest, list(self.dated), options)
        self.axes = [self.dated.get(" ".join(each)) or axis_of(self.table, each, options) for each in possible]

    def other_end(self, date: list[str]) -> str | None:
        """The column that, with this one, bounds each row's period."""
        own = next(each for each in self.axes if each.columns == date)
        partners = [name for name, each in self.dated.items() if is_period(own, each) or is_period(each, own)]
        return partners[0] if partners and len(date) == 1 else None

    def of_dates(self) -> list[Reading]:
        scores = scores_as_dates_of_counts(self.axes)
        return _ranked([Reading(axis.columns, None, each) for axis, each in zip(self.axes, scores, strict=True)])

    def of_counts(self) -> list[Reading]:
        dates = self.of_dates()
        scores = self.of_values(next(each for each in self.axes if each.columns == dates[0].date))
        return _ranked(
            [
                Reading(each.date, name, each.score + score)
                for each in dates
                for name, score in scores.items()
                if name not in each.date and score >= _LEAST
            ]
        )

    def of_values(self, axis: Axis) -> dict[str, float]:
        columns = [self.table[name] for name in self.undated if name not in axis.columns]
        columns = [each for each in columns if not _names_no_count(str(each.name))]
        labels = [each for each in columns if not is_numeric(each) or is_code(each)]
        numeric = [each for each in columns if not any(each is label for label in labels) and not role_of(each)]
        values = {str(each.name): _numbers(each, self.options) for each in numeric}
        return value_scores(values, axis.ranks, [pd.factorize(each)[0] for each in labels])

    def of_people(self) -> list[Reading]:
        if self.options.layout or self.options.cumulative:
            return []
        columns = [self.table[name] for name in self.undated]
        has_ids = any(_identifies(each) for each in columns)
        is_personal = any(names.names_a_fact_about_a_person(str(each.name)) for each in columns)
        score = _LINE_LIST + 7.5 * has_ids + 2.5 * is_personal
        axes = [each for each in self.axes if len(each.columns) == 1]
        return _ranked([Reading(each.columns, None, score + score_as_dates_of_people(each)) for each in axes])

    def best_dates(self) -> list[str]:
        """For a table whose values the user has named."""
        dates = self.of_dates()
        if len(dates) > 1:
            finding = f"Several columns hold dates: {quoted([' '.join(each.date) for each in dates])}."
            raise undecided(finding, [_dating(each) for each in dates[:_MOST_LISTED]])
        return dates[0].date

    def best(self) -> Reading:
        """A line list is never assumed."""
        counts = self.of_counts()
        has_series = bool(counts) and counts[0].score > _LINE_LIST
        left = _ranked(counts + [each for each in self.of_people() if each.score > _LINE_LIST or not has_series])
        if len(left) == 1 and left[0].values is not None:
            return left[0]
        raise self._question(left)

    def _question(self, left: list[Reading]) -> InputError:
        counts = [each for each in left if each.values is not None]
        # The dates are asked about once the values are settled.
        has_several_dates = len({each.values for each in counts}) == 1 < len(counts)
        listed_ones = [each for each in left if has_several_dates or each.values is None or each.date == counts[0].date]
        alternatives = [self._alternative(each, has_several_dates) for each in listed_ones[:_MOST_LISTED]]
        if left and left[0].score <= ABSURD:  # it is named, but not advised
            alternatives = [each._replace(flag=str(each.flag)) for each in alternatives]
        if self.options.stream == "infections":
            states = [each for each in counts if is_called(each.values, names.PREVALENCE)]
            alternatives += [_as_prevalence(each) for each in states[:1]]
        finding = f"Say which column holds the cases, with {self.options.naming()}."
        if has_several_dates and len({each.values for each in left}) == 1:
            finding = f"Several columns hold dates: {quoted([' '.join(each.date) for each in left])}."
        return undecided(f"{finding} The columns are {quoted(list(self.table.columns))}.", alternatives)

    def _alternative(self, reading: Reading, with_date: bool) -> Alternative:
        if reading.values is None:
            flag = together(self.options.naming(reading.date[0]), option("layout", "linelist"))
            return Alternative(f"each row is one person, dated by '{reading.date[0]}'", flag, reading.score)
        meaning = f"'{reading.values}' counts them"
        flag = self.options.naming(reading.values)
        if with_date:
            meaning = f"{meaning} by {quoted(reading.date)}"
            flag = together(_date_option(reading.date), flag)
        return Alternative(meaning, flag, reading.score)

    def check_line_list(self) -> None:
        """The user named the dates as the cases, but each row may stand for several."""
        (axis,) = self.axes
        (people,) = self.of_people() or [Reading(axis.columns, None, 0)]
        least = GENERIC_NAME - 1 if people.score > ABSURD or axis.size < 7 else -1
        counts = [each for each in self.of_counts() if each.score >= least]
        counts = [each for each in counts if np.nanmax(_numbers(self.table[each.values], self.options)) > 1]
        if not counts or axis.unit == "number":
            return
        alternatives = [self._alternative(each, True) for each in (*counts[:_MOST_LISTED], people)]
        raise undecided(f"'{axis.name}' holds dates, and '{counts[0].values}' may hold counts.", alternatives)


def _ranked(readings: list[Reading]) -> list[Reading]:
    """Without those that the best rules out."""
    ranked = sorted(readings, key=lambda each: -each.score)
    return [each for each in ranked if ranked[0].score - each.score < DECISIVE]


def _numbers(column: pd.Series, options: Options) -> np.ndarray:
    try:
        return parse_numbers(column, options, Log(), counts=not names.names_a_level(str(column.name)))[0]
    except Undecided:  # its question is put if this column is chosen
        return parse_numbers(column, options, Log(), counts=False)[0]


def _names_no_count(name: str) -> bool:
    return is_called(name, names.NO_COUNT) or names.names_a_fact_about_a_person(name)


def _identifies(column: pd.Series) -> bool:
    is_distinct = len(column) > 5 and column.nunique() > 0.9 * len(column)
    return is_distinct and (is_called(column.name, names.PERSON_ID) or not is_numeric(column))


def _date_option(date: list[str]) -> Advice:
    return option("date", date[0] if len(date) == 1 else date)


def _dating(reading: Reading) -> Alternative:
    return Alternative(f"the counts are dated by {quoted(reading.date)}", _date_option(reading.date), reading.score)


def _as_prevalence(reading: Reading) -> Alternative:
    meaning = f"'{reading.values}' is how many are infectious at a time"
    return Alternative(meaning, option("prevalence", reading.values), reading.score + 4)
