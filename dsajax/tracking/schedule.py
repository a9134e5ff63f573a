"""Daily reports that have stopped on some weekdays, so that those days' cases come with the next report."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.signals.counts import counts_people
from dsajax.tracking.counting import WEEKDAY_SLOTS
from dsajax.tracking.series import Series
from dsajax.tracking.settings import Settings

_NEXT_TO_NONE = 1e-9  # of a report, on a silent day


class Schedule(NamedTuple):
    since: float
    is_silent: np.ndarray  # by weekday, from Monday on

    def moved(self, slots: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Draws of the weekdays' slots, once each silent day has passed its cases on."""
        ones = np.ones(len(slots["noise.dispersion"]))
        usual = np.stack([ones, *(slots.get(name, ones) for name in WEEKDAY_SLOTS)])
        reporting = np.flatnonzero(~self.is_silent)
        receiver = reporting[np.searchsorted(reporting, np.arange(7)) % len(reporting)]
        days = np.eye(7)[receiver].T @ usual + _NEXT_TO_NONE
        return slots | dict(zip(WEEKDAY_SLOTS, days[1:] / days[0], strict=True))


def new_schedule(series: Series, settings: Settings) -> Schedule | None:
    """The latest, if it is clear. A weekday has fallen silent if it had cases, and has had none twice or more since.

    A zero is evidence by how unlikely that weekday's earlier counts make it, but never more than one odd count is.
    A new schedule moves cases and removes none, so the cases since must also be too many to miss those days by chance.
    """
    if (
        series.spans.weekdays is None
        or series.interval != 1
        or len(series.counts) < 14
        or not counts_people(series.family)
    ):
        return None
    counts = series.counts
    days = np.eye(7)[series.spans.weekdays.argmax(1)]
    rates = scipy.ndimage.uniform_filter1d(counts, 7, mode="mirror", origin=3)
    rates[-14:] = np.maximum(rates[-14:], scipy.ndimage.uniform_filter1d(counts, 14, mode="mirror", origin=6)[-14:])

    def onward(values: np.ndarray) -> np.ndarray:
        """(rows, weekdays): sums from each row to the end."""
        return (days * values[:, None])[::-1].cumsum(0)[::-1]

    def before(values: np.ndarray) -> np.ndarray:
        return values @ days - onward(values)

    cases_left = onward(counts)
    days_left = onward(np.ones(len(counts)))
    is_silent = (cases_left == 0) & (days_left > 0)
    usual = before(counts) / (before(rates) + 1)
    zeros = days_left * is_silent
    surprise = np.log1p(usual * onward(rates) / np.maximum(zeros, 1) / 3) * 3
    evidence = (zeros * np.minimum(surprise, -np.log(settings.odd_chance))).sum(1)
    evidence *= ((zeros > 1) & (usual > 0)).any(1) & (counts == 0) & (cases_left.sum(1) > 0)
    # Silent days come in the same place each week, so the other days must have had their reports.
    evidence -= (onward((counts == 0) * np.minimum(rates, -np.log(settings.odd_chance))) * ~is_silent).sum(1)
    due = usual * days_left
    share_reporting = (due * ~is_silent).sum(1) / np.maximum(due.sum(1), _NEXT_TO_NONE)
    by_missing = -cases_left.sum(1) * np.log(np.maximum(share_reporting, _NEXT_TO_NONE))
    evidence = np.minimum(evidence, by_missing - np.log(scipy.special.comb(7, is_silent.sum(1))))
    first = int(evidence.argmax())
    if evidence[first] < settings.schedule_change or not is_silent[first] @ days[first]:
        return None
    return Schedule(float(series.spans.lower[first]), is_silent[first])


def on_schedule(series: Series, schedule: Schedule) -> Series:
    """Each silent day is added to the next report, and those that still wait for theirs are left out."""
    assert series.spans.weekdays is not None
    is_since = np.asarray(series.spans.lower) >= schedule.since
    is_silent = is_since & schedule.is_silent[series.spans.weekdays.argmax(1)]
    # A zero on a day that does report, as on a holiday, is still unusual.
    is_explained = is_silent | (is_since & (series.counts > 0))
    pooled = series.excused(is_explained)._replace(is_first=~np.append(False, is_silent[:-1]))
    return pooled.within(-1, float(series.spans.upper[np.flatnonzero(~is_silent)[-1]]))
