"""What the scatter of a column says of its kind: new cases, running totals or rolling sums.

Cases are counted with at least a Poisson count's noise. That noise is in the values themselves if they are new cases,
and in their increments if they are running totals. In rolling sums, neighbours share it.
"""

import itertools
from typing import TypeAlias

import numpy as np

WEEK = 7
MOST_COMPARED = 90
# The logs of counts follow a trend that wanders, with noise and perhaps a pattern over the week.
_TREND_SDS = (0.005, 0.02, 0.06, 0.2)
# Each noise is a share of a Poisson count's variance, and a further sd of the log.
_OF_COUNTS = ((1.0, 0.0), (1.0, 0.05), (1.0, 0.15), (1.0, 0.4), (1.0, 1.0))
_OF_AVERAGES = ((0.1, 0.0),)
_OF_ROUNDING = ((0.01, 0.0), (0.001, 0.0))
_WEEKDAY_SD = 0.4
_LEVEL_SD = 2.5
_GROWTH_SD = 0.4
_REVISION_CHANCE = 0.02  # that a running total falls at any one step
_STANDSTILL_CHANCE = 0.2  # and that it is not updated
_BUSY = 10  # cases, from which on equal values in a row are unlikely

_Noises: TypeAlias = tuple[tuple[float, float], ...]


def _log_density(
    counts: np.ndarray, times: np.ndarray, centre: float, is_daily: bool, noises: _Noises = _OF_COUNTS, length: int = 1
) -> float:
    """Averaged over the sizes of the trend and the noise. `centre` is the likeliest log of the first count.

    Sums over a `length` of several days share the noise of the days that they have in common.
    """
    logs = np.log(counts + 0.5)
    departures = logs - centre
    since = times - times[0]
    earlier = np.minimum.outer(since, since)
    of_trend = earlier**2 * (3 * np.maximum.outer(since, since) - earlier) / 6
    of_line = _LEVEL_SD**2 + _GROWTH_SD**2 * np.outer(since, since)
    same_weekday = np.equal.outer(times % WEEK, times % WEEK)
    weekday_sds = (0, _WEEKDAY_SD) if is_daily else (0,)
    overlap = np.maximum(1 - np.abs(since[:, None] - since) / length, 0)
    of_counting = overlap * np.exp(-np.add.outer(logs, logs) / 2)
    found = []
    for trend, (share, noise), weekday in itertools.product(_TREND_SDS, noises, weekday_sds):
        covariance = (
            of_line
            + trend**2 * of_trend
            + weekday**2 * same_weekday
            + share * of_counting
            + noise**2 / length * overlap
        )
        misfit = departures @ np.linalg.solve(covariance, departures)
        found.append(-(misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)
    return float(np.logaddexp.reduce(found) - np.log(len(found)) - logs.sum())


def log_odds_of_totals(values: np.ndarray, is_daily: bool) -> float:
    """The log Bayes factor of running totals against new cases. `values` are NaN where there is none."""
    times = np.flatnonzero(values > 0)[-MOST_COMPARED:]
    known = values[times]
    steps = np.diff(known)
    is_rise = steps > 0
    if is_rise.sum() < 2:
        return -np.inf
    first = np.log(known[0] + 0.5)
    # A standstill among large values is judged apart, since logs would take it for an absence of noise.
    stands_still = (steps == 0) & (known[1:] >= _BUSY)
    is_kept = np.append(True, ~stands_still)
    as_new = _log_density(known[is_kept], times[is_kept], first, is_daily)
    as_new -= _log_density(known[:1], times[:1], first, False)
    as_new -= np.log(4 * np.pi * known[1:][stands_still]).sum() / 2

    is_increment = (steps >= 0) & ~stands_still
    as_totals = _log_density(steps[is_increment], times[1:][is_increment], first - 1, is_daily)
    as_totals += stands_still.sum() * np.log(_STANDSTILL_CHANCE)
    # A revision may be of any size, on a log scale.
    falls = -steps[steps < 0]
    as_totals += np.log(_REVISION_CHANCE / falls / np.log1p(known[:-1][steps < 0])).sum()
    return float(as_totals - as_new)


def is_noiseless(values: np.ndarray) -> bool:
    """Whether even the increments are smoother than counts can be, as those of a formula or an average are."""
    steps = np.diff(values[values > 0])
    if len(steps) < 3:
        return False
    # A second difference of independent counts has six times their variance. In logs, growth adds nothing to it.
    steps = np.maximum(steps, 0) + 0.5
    return bool(np.median(np.diff(np.log(steps), 2) ** 2 * steps[1:-1] / 6) < 0.05)


def log_odds_of_rolling(values: np.ndarray, length: int) -> float:
    """The log Bayes factor of sums over `length` days against each day's own cases, for daily values."""
    times = np.flatnonzero(values >= _BUSY)[-MOST_COMPARED:]
    known = values[times]
    if len(times) < 2 * length or not _may_share_noise(known):
        return 0.0
    first = np.log(known[0])
    # Only noise that neighbours share speaks for sums. A formula's values, which have next to none, do not.
    as_sums = _log_density(known, times, first, False, _OF_COUNTS + _OF_AVERAGES, length)
    return as_sums - _log_density(known, times, first, True, _OF_COUNTS + _OF_ROUNDING)


def _may_share_noise(values: np.ndarray) -> bool:
    """A quick test that spares most series the slow one. Independent counts bend as much over one day as over three."""
    logs = np.log(values)
    near, far = (np.abs(logs[2 * lag :] - 2 * logs[lag:-lag] + logs[: -2 * lag]).mean() for lag in (1, 3))
    return bool(near < 0.85 * far)
