"""A report's table of tracked places: R now, the trend, and a small plot of each.

The plots are plain SVG, since Matplotlib would take minutes over thousands of places.
"""

from typing import Any, NamedTuple

import numpy as np

from dsajax.common.text import chance_in_words
from dsajax.data.description import moment
from dsajax.output.forecast import draw_counts
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.estimate import Estimate

WIDTH = 180
HEIGHT = 44
_PAST_FORECASTS = 3  # a plot goes back this many times as far as it goes ahead
_FEWEST_COUNTS = 12
_HEADROOM = 2  # times the highest count or median, above which the band is cut off
_TRENDS = (
    (0.9, "Growing"),
    (0.75, "Likely growing"),
    (0.25, "No clear trend"),
    (0.1, "Likely falling"),
    (0, "Falling"),
)


class Sketch(NamedTuple):
    """Each is the points of an SVG shape."""

    counts: str
    band: str
    median: str


class Place(NamedTuple):
    name: str
    reproduction: tuple[float, float, float]  # the estimate and its limits
    chance: float  # that it is growing
    trend: str
    latest: float
    until: Any
    warnings: list[str]
    sketch: Sketch

    @property
    def is_determined(self) -> bool:
        return not np.isnan(self.chance)


def place_of(name: Any, result: Estimate, days: float | None) -> Place:
    data = result.data
    counts = observed_counts(data, next(iter(data.events)))
    chance = result.headline["probability_growing"]
    trends = (f"{words} ({chance_in_words(chance)})" for least, words in _TRENDS if chance >= least)
    return Place(
        name=str(name),
        reproduction=tuple(result.summary().loc["R_now"]),
        chance=chance,
        trend=next(trends, "Not determined"),
        latest=float(counts.values[counts.observed][-1]),
        until=moment(data, counts.edges[1:][counts.observed][-1], closing=True),
        warnings=list(dict.fromkeys(each.code for each in result.warnings)),
        sketch=_sketch(result, days),
    )


def _sketch(result: Estimate, days: float | None) -> Sketch:
    data = result.data
    stream = next(iter(data.events))
    counts = observed_counts(data, stream)
    step = usual_interval(data)
    ahead = int(np.ceil((days or 0) / step))
    shown = counts.observed & (counts.edges[1:] > data.horizon - step * max(_PAST_FORECASTS * ahead, _FEWEST_COUNTS))
    past = counts.edges[1:][shown]
    heights = (counts.values * step / np.diff(counts.edges))[shown]
    coming = data.horizon + step * np.arange(ahead + 1)
    lower, median, upper = np.zeros((3, 0))
    if ahead:
        lower, median, upper = np.quantile(draw_counts(result, coming, stream), [0.025, 0.5, 0.975], axis=0)
        result.curves.recent.clear()  # or those of every place would be kept at once
    highest = max(heights.max(initial=counts.unit), median.max(initial=0))
    top = np.clip(upper.max(initial=0), highest, _HEADROOM * highest)
    first = past.min(initial=data.horizon - step)

    def points(times: np.ndarray, values: np.ndarray) -> str:
        across = WIDTH * (times - first) / (coming[-1] - first)
        down = 1 + (HEIGHT - 2) * (1 - np.minimum(values / top, 1))
        return " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across, down, strict=True))

    band = points(np.append(coming[1:], coming[:0:-1]), np.append(lower, upper[::-1]))
    return Sketch(points(past, heights), band, points(coming[1:], median))
