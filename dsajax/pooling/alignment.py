"""Data sets brought to one end, so that their forecasts start together."""

import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data, with_gap_until
from dsajax.data.description import moment
from dsajax.data.streams import is_instant
from dsajax.results.bands import usual_interval
from dsajax.tracking.request import check_trackable

_MOST_DAYS_AHEAD = 28  # or four counts. A place that ends still later than most do has a mistaken date


def start_of(data: Data) -> float:
    """Its time zero, on an axis that all data sets share: days since 1970, or their own day numbers."""
    return -data.time_of("1970-01-01") if data.is_dated else float(data.origin or 0)


def end_of(data: Data) -> float:
    return start_of(data) + data.horizon


def can_be_pooled(data: Data) -> bool:
    return not is_instant(next(iter(data.events.values())))


def _checked(data: Data | InputError) -> Data | InputError:
    if isinstance(data, InputError):
        return data
    try:
        check_trackable(data)
    except InputError as error:
        return error
    if not can_be_pooled(data):
        return InputError(
            "Pooling sums counts over periods, and snapshots have no sum. Add cases, or leave out pooled."
        )
    return data


def aligned(datasets: Mapping[Any, Data | InputError]) -> dict[Any, Data | InputError]:
    """A late place gets missing counts up to the panel's end. One that cannot be lined up becomes an error."""
    checked = {name: _checked(data) for name, data in datasets.items()}
    usable = [each for each in checked.values() if isinstance(each, Data)]
    if not usable:
        return checked
    is_dated = statistics.mode(each.is_dated for each in usable)
    usable = [each for each in usable if each.is_dated == is_dated]
    interval = statistics.median_high(usual_interval(each) for each in usable)
    ends = np.array([end_of(each) for each in usable])
    # The commonest end is the one to trust, and the latest of those if there is a tie.
    usual = statistics.mode(sorted(ends.round(6), reverse=True))
    after = ends - usual
    is_in_step = np.isclose(after / interval, np.round(after / interval), rtol=0, atol=1e-4)
    end = ends[is_in_step & (after <= max(4 * interval, _MOST_DAYS_AHEAD * is_dated))].max()
    return {
        name: data if isinstance(data, InputError) else _ending_at(end, is_dated, data)
        for name, data in checked.items()
    }


def _ending_at(end: float, is_dated: bool, data: Data) -> Data | InputError:
    if data.is_dated != is_dated:
        return InputError("Either all pooled places have dates or none has, and this one differs. Set its origin.")
    horizon = end - start_of(data)
    if np.isclose(horizon, data.horizon):
        return data
    ends = (
        f"These data end at {moment(data, data.horizon, closing=True)}, and the other places' at "
        f"{moment(data, horizon, closing=True)}."
    )
    if horizon < data.horizon:
        return InputError(f"{ends} Check their dates, or cut them with end= (--end).")
    try:
        return with_gap_until(data, horizon)
    except InputError as error:
        return InputError(f"{ends} {error}")
