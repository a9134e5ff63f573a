"""Whether counts, as they were read, look like counts of an epidemic."""

import calendar

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed, some_rows
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.options import Log, Options

_WEEK = 7
# A count stands out if it is this many times any other nearby, this large, and this share of all cases.
_SPIKE = 5
_LEAST_SPIKE = 50
_SPIKE_SHARE = 0.1
_BUSY = 10  # cases a day, at which a true zero is too unlikely
_FEWEST_ZEROS = 4


def check_counts(values: np.ndarray, lengths: np.ndarray, dates: Dates, name: str, options: Options, log: Log) -> None:
    """`values` are NaN where unobserved."""
    _check_spike(np.nan_to_num(values), lengths, dates, name, log)
    if dates.unit == "day" and (lengths == 1).all() and options.missing != "zero":
        _check_silent_days(values, dates, name, options, log)


def check_whole(values: np.ndarray, column: str, log: Log) -> None:
    fractions = values[np.nan_to_num(values) % 1 != 0]
    if len(fractions):
        log.warn(
            "fractional_counts",
            f"'{column}' holds values that are not whole, such as {fractions[0]:g}, and they were read as numbers of "
            f"cases. If they are a rate or a share, give {option('kind', 'levels')}. If they are an average, "
            f"name the counts with {option('infections')}.",
        )


def _check_spike(values: np.ndarray, lengths: np.ndarray, dates: Dates, name: str, log: Log) -> None:
    rates = values / lengths
    at = int(rates.argmax())
    nearby = np.delete(rates[max(at - _WEEK, 0) : at + _WEEK + 1], min(at, _WEEK))
    is_large = values[at] >= max(_LEAST_SPIKE, _SPIKE_SHARE * values.sum())
    if is_large and len(nearby) >= 5 and rates[at] > _SPIKE * nearby.max():
        log.warn(
            "outlying_count",
            f"The {name} on {dates.text(dates.days[at])}, {values[at]:,.10g}, are over {_SPIKE} times any count near "
            "them. If that is a typing error, a total or a backlog, correct it or leave the cell blank.",
        )


def _check_silent_days(values: np.ndarray, dates: Dates, name: str, options: Options, log: Log) -> None:
    is_busy = pd.Series(values).rolling(_WEEK, center=True, min_periods=4).mean().to_numpy() >= _BUSY
    weekday = (dates.days.astype(int) + 3) % _WEEK  # 1970 began on a Thursday
    zeros = np.bincount(weekday, is_busy & (values == 0), _WEEK)
    chances = np.bincount(weekday, is_busy, _WEEK)
    silent = np.flatnonzero(((zeros >= _FEWEST_ZEROS) & (zeros > chances / 10)) | ((zeros >= 2) & (zeros == chances)))
    if not len(silent):
        return
    days = listed([f"{calendar.day_name[each]}s" for each in silent.tolist()])
    remedy = (
        "delete the rows that repeat the day before"
        if options.cumulative
        else f"give {option('blanks', '0')} and {option('missing', 'carry')}"
    )
    log.warn(
        "silent_days",
        f"The {name} are zero on {days}, even in busy weeks. If nothing was reported then and a later report "
        f"caught up, {remedy}. For a weekday effect instead, the zeros can stay.",
    )


def check_order(dates: Dates, rows: np.ndarray, log: Log) -> None:
    """Flag a date that stands between two neighbours with just room for it, yet belongs far from them."""
    days = dates.days
    if len(days) < 6:
        return
    steps = np.diff(days)
    step = np.median(steps)
    if not step or (steps == step).mean() < 0.7:
        return
    is_misplaced = (days[2:] - days[:-2] == 2 * step) & (np.abs(steps[:-1] - step) > 3 * abs(step))
    misplaced = np.flatnonzero(is_misplaced) + 1
    if len(misplaced):
        at = misplaced[0]
        log.warn(
            "isolated_date",
            f"The date {dates.text(days[at])} stands where {dates.text(days[at - 1] + step)} belongs "
            f"({some_rows(rows[misplaced])}). If it is mistyped, correct it.",
        )


def check_rising(values: np.ndarray, name: str) -> None:
    """For what are said to be running totals."""
    steps = np.diff(values[~np.isnan(values)])
    if -steps[steps < 0].sum() > 0.5 * steps[steps > 0].sum() and (steps < 0).mean() > 0.15:
        raise InputError(
            f"The {name} fall as often as they rise, so they are not cumulative. Leave out {option('cumulative')}."
        )
