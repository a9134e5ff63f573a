"""A place's plots, as the shapes of plain SVG. Matplotlib would take minutes over thousands of places."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from dsajax.data.dataset import Data
from dsajax.output.brief.places import SHARES, Place, noun_in
from dsajax.output.forecast import draw_counts, is_summed
from dsajax.output.nowcast import unfinished
from dsajax.output.wording import amount_of, capitalised
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.estimate import Estimate

_HEADROOM = 2  # times the highest value or median, above which a band is cut off
_COUNTS_IN_FULL = 110
_FEWEST_IN_SKETCH = 12
_MOST_DATES = 5
_NOWCASTS_DRAWN = 4


class Box(NamedTuple):
    width: int
    height: int
    left: int
    right: int
    bottom: int


SKETCH = Box(120, 36, 0, 2, 2)
FULL = Box(520, 200, 58, 30, 24)


class Plot(NamedTuple):
    """Shapes are the points of SVG's polylines and polygons."""

    title: str
    box: Box
    line: str
    band: str
    median: str
    nowcast: str
    levels: list[tuple[float, str]]
    dates: list[tuple[float, str]]


class _Curve(NamedTuple):
    times: np.ndarray
    middle: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def since(self, time: float) -> "_Curve":
        return _Curve(*(each[self.times > time] for each in self))

    def last(self, count: int) -> "_Curve":
        return _Curve(*(each[-count:] for each in self))


_NOTHING = _Curve(*np.zeros((4, 0)))


def plots_of(place: Place, days: float | None) -> tuple[Plot, list[Plot]]:
    """A sketch of the first stream, and then each stream and R_t in full."""
    assert place.result is not None
    result = replace(place.result)
    data = result.data
    step = usual_interval(data)
    ahead = int(np.ceil((days or 0) / step)) if result.is_usable else 0
    curves = {each.stream: _curves(result, each.stream, ahead) for each in place.series}
    since = data.horizon - step * max(3 * ahead, _FEWEST_IN_SKETCH)
    sketch = _plot("", data, SKETCH, *(each.since(since) for each in next(iter(curves.values()))))
    since = data.horizon - step * _COUNTS_IN_FULL
    full = []
    for name, own in curves.items():
        title = amount_of(data, name).replace("cases", noun_in(data, name), name == "infections")
        full.append(_plot(capitalised(title), data, FULL, *(each.since(since) for each in own)))
    return sketch, [*full, _reproduction(result, since)]


def _named_times(data: Data, edges: np.ndarray) -> np.ndarray:
    return edges[1:] - 1 if data.reading.dates_end else edges[:-1]


def _curves(result: Estimate, stream: str, ahead: int) -> tuple[_Curve, _Curve, _Curve]:
    """The values, their forecast and their nowcast."""
    data = result.data
    counts = observed_counts(data, stream)
    step = usual_interval(data)
    times = _named_times(data, counts.edges)
    per_step = step / np.diff(counts.edges) if is_summed(result, stream) else np.ones(len(times))
    values = (counts.values * per_step)[counts.observed]
    coming = filling = _NOTHING
    if ahead:
        edges = data.horizon + step * np.arange(ahead + 1)
        coming = _Curve(_named_times(data, edges), *np.quantile(draw_counts(result, edges, stream), SHARES, axis=0))
    if stream == next(iter(data.events)) and len((found := unfinished(result)).rows):
        filling = _Curve(times[found.rows], *np.quantile(found.draws, SHARES, axis=0) * per_step[found.rows])
    return _Curve(times[counts.observed], values, values, values), coming, filling.last(_NOWCASTS_DRAWN)


def _reproduction(result: Estimate, since: float) -> Plot:
    """Over the part that has been fitted already."""
    data = result.data
    edges = np.arange(data.horizon, max(since, result.curves.at_hand, 0) - 1e-9, -usual_interval(data))[::-1]
    draws = result.curves.over(edges).reproduction[1:]
    curve = _Curve(_named_times(data, edges), *np.quantile(draws, SHARES, axis=0))
    return _plot("Reproduction number, R", data, FULL, _NOTHING, curve, _NOTHING)


def _plot(title: str, data: Data, box: Box, past: _Curve, banded: _Curve, filling: _Curve) -> Plot:
    highest = np.concatenate([past.middle, banded.middle, filling.middle]).max(initial=0) or 1.0
    top = 1.05 * np.clip(np.append(banded.upper, filling.upper).max(initial=0), highest, _HEADROOM * highest)
    bottom = 0.0 if len(past.times) else 0.95 * banded.lower.min(initial=1)  # R is read against 1, and not zero
    times = np.append(past.times, banded.times)
    first, last = (times.min(), max(times.max(), times.min() + 1)) if len(times) else (0, 1)

    def across(time: float) -> float:
        return round(box.left + (box.width - box.left - box.right) * (time - first) / (last - first), 1)

    def down(value: float) -> float:
        return round(6 + (box.height - box.bottom - 6) * (1 - min((value - bottom) / (top - bottom), 1)), 1)

    def points(times: np.ndarray, values: np.ndarray) -> str:
        return " ".join(f"{across(x):g},{down(y):g}" for x, y in zip(times, values, strict=True))

    band = points(np.append(banded.times, banded.times[::-1]), np.append(banded.lower, banded.upper[::-1]))
    bars = " ".join(f"M{across(x):g},{down(low):g}V{down(high):g}" for x, _, low, high in zip(*filling, strict=True))
    levels = [(down(each), f"{each:,.10g}") for each in _round_values(bottom, top)] if box.left else []
    dates = _dates(data, first, last, across) if box.left else []
    return Plot(title, box, points(*past[:2]), band, points(*banded[:2]), bars, levels, dates)


def _round_values(low: float, high: float) -> list[float]:
    return [each for each in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= each <= high]


def _dates(data: Data, first: float, last: float, across: Callable[[float], float]) -> list[tuple[float, str]]:
    start, end = data.label([first, last])
    if not data.is_dated:
        return [(across(first + each - start), f"{each:g}") for each in _round_values(start, end)]
    days = pd.date_range(start, end, freq="MS" if last - first > 100 else "7D")
    days = days[:: len(days) // _MOST_DATES + 1]
    texts = [f"{each:%b %Y}" if last - first > 100 else f"{each.day} {each:%b}" for each in days]
    return [(across(data.time_of(day)), text) for day, text in zip(days, texts, strict=True)]
