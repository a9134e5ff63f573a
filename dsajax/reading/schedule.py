"""When reports were due, where a file's dates hide it."""

import numpy as np

from dsajax.common.text import counted
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.options import Log, Options

_WEEK = 7
_MOST_DAYS_OFF = 2
_MOSTLY = 0.6
_FEWEST_WEEKS = 3
_TOO_MANY_FOR_ONE_DAY = 3  # cases in a typical week, for them all to fall on one weekday by chance


def on_schedule(dates: Dates, options: Options, log: Log) -> Dates:
    """Weekly dates, with the few that are a day or two off moved onto their weekday. Dates ascend."""
    days = dates.days
    gaps = np.diff(days)
    step = options.interval or _WEEK
    # A running total covers exactly the time since the last, whenever that was.
    if dates.lengths is not None:
        return dates
    if dates.unit != "day" or options.cumulative or step < _WEEK or len(days) < 4 or (days % 1).any() or step % 1:
        return dates
    usual = np.bincount((days % step).astype(int)).argmax()
    off = (days - usual + step // 2) % step - step // 2
    moved = days - off
    is_regular = (gaps % step == 0).mean() >= _MOSTLY - 2 / len(days) and np.median(gaps) >= step - 1
    if not off.any() or not is_regular or np.abs(off).max() > _MOST_DAYS_OFF or not np.diff(moved).all():
        return dates
    first = np.flatnonzero(off)[0]
    log.note(
        f"{counted(np.count_nonzero(off), 'date')} fell off the schedule of every {step:g} days, and moved onto it: "
        f"{dates.text(days[first])} to {dates.text(moved[first])}. "
        f"For the dates as written, give {option('interval', '1')}."
    )
    return dates._replace(days=moved)


def weekly_reports(dates: Dates, counts: np.ndarray, options: Options, log: Log) -> tuple[np.ndarray, str] | None:
    """If daily rows are weekly totals padded with zeros: the rows of those, and which end of its week each date is."""
    days = dates.days
    if options.missing or options.interval or options.cumulative or len(days) < 2 * _WEEK or (np.diff(days) != 1).any():
        return None
    reported = np.flatnonzero(counts)
    if len(reported) < _FEWEST_WEEKS or np.ptp(reported % _WEEK) or np.median(counts[reported]) < _TOO_MANY_FOR_ONE_DAY:
        return None
    rows = np.arange(reported[0] % _WEEK, len(days), _WEEK)
    is_start = rows[0] == 0 and len(days) % _WEEK == 0
    edge = options.date_marks or ("start" if is_start else "end")
    log.flag(
        "weekly_totals",
        f"Only every seventh day has cases, so each count was read as the total of the week that it {edge}s.",
        f"If the zeros are real, give {option('missing', 'zero')}.",
    )
    return rows, edge


def without_overlap(dates: Dates, options: Options, log: Log) -> np.ndarray:
    """Of rolling sums, the rows whose windows adjoin, up to the last that is wanted."""
    length = options.rolling or 1
    last = dates.days[dates.days <= dates.window(options)[1]].max(initial=dates.days[0])
    rows = np.flatnonzero((last - dates.days) % length == 0)
    log.note(f"The counts are sums over the last {length} days, so only those {length} days apart were used.")
    return rows


def weekly_stretches(absent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Among daily slots, the absent days of stretches in which reports came once a week."""
    present = np.flatnonzero(~absent)
    is_week = np.diff(present) == _WEEK
    holes = np.zeros(len(absent), bool)
    changes = np.flatnonzero(np.diff(is_week, prepend=False, append=False))
    for first, last in zip(changes[::2], changes[1::2], strict=True):
        is_busy = np.nanmax(values[present[first + 1 : last + 1]], initial=0) >= _TOO_MANY_FOR_ONE_DAY
        if last - first >= _FEWEST_WEEKS - is_busy:
            holes[present[first] : present[last]] = True
    return holes & absent
