"""A round's calendar, and one place's draws of each week."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.output.forecast import draw_counts
from dsajax.output.hub.config import Task
from dsajax.output.nowcast import unfinished
from dsajax.results.bands import observed_counts
from dsajax.results.estimate import Estimate

SATURDAY = 5
DAY = pd.Timedelta(days=1)
WEEK = 7 * DAY
MARKS = 'If your file dates each week by its end, read it with date_marks="end" (--date-marks end).'
_MOST_WEEKS_LATE = 4  # beyond which the first week would be further ahead than forecasts have been tested


class Round(NamedTuple):
    date: pd.Timestamp  # by which the hub names it
    first_end: pd.Timestamp  # of the first week that is forecast
    first_horizon: int

    def ends(self, ahead: np.ndarray) -> pd.DatetimeIndex:
        return self.first_end + pd.to_timedelta(7 * ahead, "D")


def _weekday_of(dates: list[str]) -> int | None:
    return pd.Timestamp(dates[-1]).day_of_week if dates else None


def round_of(task: Task, given: pd.Timestamp | None, datasets: list[Data]) -> Round:
    """If a round falls on another weekday than weeks end, the last week that ended before it has horizon 1."""
    end_day, round_day = (_weekday_of(task.allowed(name)) for name in ("target_end_date", task.round_id))
    days_after = 0 if end_day is None or round_day is None else (round_day - end_day) % 7
    horizon = 1 if days_after or min(task.allowed("horizon") or [0]) > 0 else 0
    to_round = DAY * days_after if days_after else -WEEK * horizon
    if given is None:
        first_end = max(_first_open_week(each, SATURDAY if end_day is None else end_day) for each in datasets)
    else:
        first_end = given if days_after and given.day_of_week == end_day else given - to_round
    return Round(first_end + to_round, first_end, horizon)


def _next_day(data: Data) -> pd.Timestamp:
    return pd.Timestamp(data.label(data.horizon).item()).ceil("D")


def interval_of(data: Data, stream: str) -> float:
    return float(np.median(np.diff(observed_counts(data, stream).edges)))


def _first_open_week(data: Data, weekday: int) -> pd.Timestamp:
    """Its last day."""
    next_day = _next_day(data)
    is_daily = interval_of(data, next(iter(data.events))) <= 1
    return next_day + DAY * ((weekday - next_day.day_of_week) % 7 if is_daily else 6)


def _last_counted(data: Data, stream: str) -> pd.Timestamp:
    counts = observed_counts(data, stream)
    return pd.Timestamp(data.label(counts.edges[1:][counts.observed][-1]).item()).ceil("D") - DAY


def is_current(data: Data, stream: str, first_end: pd.Timestamp) -> bool:
    return first_end - _last_counted(data, stream) <= WEEK * (_MOST_WEEKS_LATE + 1)


def check_reaches(data: Data, stream: str, first_end: pd.Timestamp, place: str) -> None:
    last_day = _last_counted(data, stream) if interval_of(data, stream) > 1 else _next_day(data) - DAY
    if interval_of(data, stream) > 1 and (first_end - last_day).days % 7:
        raise InputError(
            f"The weeks of {place} end on {last_day.day_name()}s, and the round's first, {first_end:%Y-%m-%d}, on a "
            f"{first_end.day_name()}. {MARKS} Otherwise change the reference date."
        )
    if first_end <= last_day:
        raise InputError(
            f"The data of {place} run to {last_day:%Y-%m-%d}, so they already hold the week to {first_end:%Y-%m-%d}. "
            "For a past round, cut them off before it with end= (--end)."
        )
    if not is_current(data, stream, first_end):
        raise InputError(
            f"The data of {place} end on {_last_counted(data, stream):%Y-%m-%d}, which is too old for the round of "
            f"{first_end:%Y-%m-%d}. They may be at most {_MOST_WEEKS_LATE} weeks late. Get newer data, or check the "
            "reference date."
        )


def weekly_values(result: Estimate, stream: str, ends: pd.DatetimeIndex, is_share: bool) -> pd.DataFrame:
    """(draws, weeks), by their ends. Values that are in stand as they are, and unfinished ones as they are nowcast.

    Days add up to a week, or for a share are averaged.
    """
    data = result.data
    step = 1 if interval_of(data, stream) <= 1 else 7
    edges = data.time_of(ends[0]) - 6 + np.arange(0, 7 * len(ends) + 1, step)
    counts = observed_counts(data, stream)
    final = dict(enumerate(counts.values))
    if edges[1] <= data.horizon and (filling := unfinished(result)).stream == stream:
        final |= dict(zip(filling.rows.tolist(), filling.draws.T, strict=True))
    known: dict[int, np.ndarray | float] = dict.fromkeys(np.flatnonzero(edges[1:] <= 0).tolist(), 0.0)
    for at in np.flatnonzero(edges[1:] <= data.horizon).tolist():
        is_same = np.isclose(counts.edges[:-1], edges[at]) & np.isclose(counts.edges[1:], edges[at + 1])
        for row in np.flatnonzero(is_same & counts.observed).tolist():
            known[at] = final[row]
    first = min(set(range(len(edges) - 1)) - set(known))
    drawn = np.pad(draw_counts(result, np.maximum(edges[first:], 0), stream), ((0, 0), (first, 0)))
    for at, each in known.items():
        drawn[:, at] = each
    result.curves.recent.clear()  # or those of every place would be kept at once
    by_week = drawn.reshape(-1, len(ends), 7 // step)
    return pd.DataFrame(by_week.mean(2) if is_share else by_week.sum(2), columns=ends)
