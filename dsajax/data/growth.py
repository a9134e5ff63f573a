"""How fast events were growing, which tilts where each one lies within its window."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError

_BANDWIDTH = 1.5  # in windows
_NEIGHBOURS = np.arange(-5, 6)
_NEWTON_STEPS = 25


def local_growth(counts: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Per window, by local Poisson regression with a unit normal prior. `seen` is the share of each that is counted."""
    nearby, shares = (
        np.lib.stride_tricks.sliding_window_view(np.pad(each, _NEIGHBOURS[-1]), len(_NEIGHBOURS))
        for each in (counts, seen)
    )
    kernel = np.exp(-((_NEIGHBOURS / _BANDWIDTH) ** 2) / 2)
    total = nearby @ kernel
    observed = nearby @ (kernel * _NEIGHBOURS)
    rates = np.zeros(len(counts))
    for _ in range(_NEWTON_STEPS):
        expected = kernel * shares * np.exp(rates[:, None] * _NEIGHBOURS)
        expected /= expected.sum(1, keepdims=True) + 1e-300
        centre = expected @ _NEIGHBOURS
        spread = expected @ _NEIGHBOURS**2 - centre**2
        rates += np.clip((observed - total * centre - rates) / (total * spread + 1), -0.5, 0.5)
    return rates


def growth_of_starts(starts: np.ndarray, width: float, weights: np.ndarray, seen: Any = None) -> np.ndarray:
    """Per unit of time, at windows that start on a grid. `seen` takes a start to the share that is counted there."""
    window = np.round((starts - starts.min()) / width).astype(int)
    counts = np.bincount(window, weights)
    shares = np.ones(len(counts)) if seen is None else seen(starts.min() + width * np.arange(len(counts)))
    return np.asarray(local_growth(counts, shares)[window] / width)


def share_ended(delays: np.ndarray, longest: np.ndarray, weights: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The distribution function of delays that were seen only up to `longest`: Lynden-Bell's estimator."""
    values, at = np.unique(delays, return_inverse=True)
    events = np.bincount(at, weights)
    order = np.argsort(longest)
    out_of_sight = np.append(0, weights[order].cumsum())[np.searchsorted(longest[order], values)]
    # One more at risk keeps a gap in few data from putting all the mass after it.
    not_then = 1 - events / (events.cumsum() - out_of_sight + 1)
    from_each = np.append(not_then[::-1].cumprod()[::-1], 1)
    return np.asarray(from_each[np.searchsorted(values, by, "right")])


def expected_after(firsts: np.ndarray, seconds: np.ndarray, weights: np.ndarray, time: float, until: float) -> float:
    """How many more second events were due between `time` and `until`, if all could be seen up to then."""
    is_before = seconds <= time
    ended = [share_ended(seconds - firsts, until - firsts, weights, each - firsts[is_before]) for each in (time, until)]
    return float(weights[is_before] @ np.log(ended[1] / ended[0]))


def mean_growth(times: np.ndarray, weights: np.ndarray, width: float) -> float:
    """Over all events, from their shares in the first and the last stretch of this width. A whole wave's is zero."""
    if not np.ptp(times) >= 2 * width > 0:
        return 0.0
    gain = (weights[times > times.max() - width].sum() - weights[times < times.min() + width].sum()) / weights.sum()
    return float(-np.sign(gain) * np.log1p(-min(abs(gain), 0.99)) / width)


def tracked_growth(result: Any, times: np.ndarray, origin: datetime.datetime | float | None) -> np.ndarray:
    """A result's growth rate at these times. Outside its own data, the nearest one holds."""
    table = result.growth_rates().dropna(subset="estimate")
    if (table["start"].dtype.kind == "M") != isinstance(origin, datetime.datetime):
        raise InputError(
            "Of the tracked result and the delays, only one has dates. Give the delays their origin=, or give growth "
            "as a number."
        )
    starts, ends = (_since(table[each], origin) for each in ("start", "end"))
    if not ((starts.min() <= times) & (times <= ends.max())).any():
        raise InputError("The tracked result covers none of these events. Track their own dates, or give a number.")
    return np.interp(times, (starts + ends) / 2, table["estimate"])


def _since(moments: pd.Series, origin: Any) -> np.ndarray:
    if moments.dtype.kind == "M":
        return ((moments - origin) / pd.Timedelta(days=1)).to_numpy()
    return moments.to_numpy(float) - (origin or 0)
