"""Whether counts, as they were read, look like counts of an epidemic."""

import calendar
import re

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading import names
from dsajax.reading.axis import Dates
from dsajax.reading.names import is_called
from dsajax.reading.options import Log, Options, blank_option, option, some_rows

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
            f"cases. If they are a rate, a share or an average, name the counts with {option('infections')}.",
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
        else f"give {blank_option('0')} and {option('missing', 'carry')}"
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


def check_direction(values: np.ndarray, name: str, column: str, cumulative: bool, log: Log) -> None:
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    up = steps[steps > 0].sum()
    down = -steps[steps < 0].sum()
    if cumulative and down > 0.5 * up and (steps < 0).mean() > 0.15:
        raise InputError(
            f"The {name} fall as often as they rise, so they are not cumulative. Leave out {option('cumulative')}."
        )
    if cumulative or is_called(column, names.NEW) or not len(steps):
        return
    rises = (steps > 0).sum()
    seldom_falls = (steps < 0).mean() < 0.12
    hardly_falls = rises >= 5 and down < 0.08 * up and seldom_falls
    # A total stands still between its updates, and rises again after a revision. A wave falls for a while.
    stands_still = rises >= 2 and ((steps == 0) & (known[1:] >= _BUSY)).mean() > 0.5 and down < 0.5 * up
    ends_high = steps[-1] >= 0 and known[-1] > 0.9 * known.max()
    is_revised = rises >= 10 and seldom_falls and down < 0.5 * up and ends_high
    # A total's name needs less evidence, since a slip or a restart makes one large fall.
    is_named = is_called(column, names.RUNNING_TOTAL) and rises >= 2 and seldom_falls
    if hardly_falls or stands_still or is_revised or is_named:
        log.warn(
            "looks_cumulative",
            f"The {name} hardly ever fall, so they look cumulative, but were read as new cases. If they are running "
            f"totals, give cumulative=True (--cumulative).",
        )


def check_overlap(values: np.ndarray, name: str, column: str, log: Log) -> None:
    """For daily values, NaN where there is none."""
    stated = re.search(r"(?<!\d)(7|14|28)(?!\d)", column)
    is_named = is_called(column, names.ROLLING)
    found = [length for length in (_WEEK, 2 * _WEEK) if _is_rolling(values, length)]
    if not (is_named or found) or (np.nan_to_num(values) % 1).any() or np.isnan(values).mean() > 0.5:
        return
    length = int(stated[0]) if is_named and stated else [*found, _WEEK][0]
    log.warn(
        "looks_rolling",
        f"The {name} look like rolling sums over {length} days, which overlap, but were read as new cases. If so, "
        f"each case counts {length} times: give rolling={length} (--rolling {length}).",
    )


def _is_rolling(values: np.ndarray, length: int) -> bool:
    """A day's chance excess enters a rolling sum and leaves it `length` days later, a correlation of minus a half."""
    bends = np.diff(values, 2)
    scaled = np.nan_to_num(bends / np.sqrt(np.maximum(values[1:-1], 1)))
    size = np.square(scaled).sum()
    if len(bends) < 2 * length or np.nanmean(np.square(np.nan_to_num(bends))) < 2:  # no more than rounding
        return False
    correlation = scaled[length:] @ scaled[:-length] / size
    # Bends of counts have a variance of six times their level, or more.
    is_too_smooth = size < 2 * (values[1:-1] >= _BUSY).sum()
    error = np.sqrt(2 * np.sum(scaled**4) / 3) / size
    return bool(correlation < -(0.2 if is_too_smooth else max(0.3, 3.5 * error)))
