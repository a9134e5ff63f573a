"""One place's figures: its trend, its latest value and the coming ones. Days are added up to weeks."""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.text import figure, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import per_interval
from dsajax.data.streams import is_count, is_instant
from dsajax.output.forecast import WEEK, draw_counts, forecast, is_summed
from dsajax.output.nowcast import unfinished
from dsajax.output.wording import amount_of, noun_of, shown_as
from dsajax.reading import names
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.estimate import Estimate

SHARES = (0.5, 0.025, 0.975)
GROWING, LIKELY_GROWING, UNCLEAR, LIKELY_FALLING, FALLING, UNKNOWN, STALE, NO_CASES, FAILED = TRENDS = (
    "Growing",
    "Likely growing",
    "No clear trend",
    "Likely falling",
    "Falling",
    "Not determined",
    "Out of date",
    "No recent cases",
    "Failed",
)
_LEAST_CHANCES = (0.9, 0.75, 0.25, 0.1, 0)  # of growth, for each trend
_QUIET_PERIODS = 3
_MOST_IN_GAP = 4  # periods between a place's last value and the end of its panel


class Range(NamedTuple):
    middle: float
    lower: float
    upper: float


class Period(NamedTuple):
    """As the data name it: by its first day, or by its last."""

    first: Any
    last: Any
    is_named_by_end: bool

    @property
    def date(self) -> Any:
        return self.last if self.is_named_by_end else self.first

    @property
    def is_dated(self) -> bool:
        return isinstance(self.date, datetime.date)

    def short(self) -> str:
        return f"{self.date.day} {self.date:%b}" if self.is_dated else f"{self.date:g}"

    def kind(self) -> str:
        return f"{self.noun} {'ending' if self.is_named_by_end else 'from'}"

    @property
    def noun(self) -> str:
        days = (self.last - self.first).days + 1 if self.is_dated else 0
        return "week" if days == WEEK else "month" if 28 <= days <= 31 and self.first.day == 1 else "period"

    def in_words(self) -> str:
        when = f"{self.date.day} {self.date:%B %Y}" if self.is_dated else f"time {self.date:g}"
        return f"the {self.kind()} {when}"


class Latest(NamedTuple):
    period: Period
    span: tuple[float, float]  # in the data's own time
    value: float
    draws: np.ndarray | None  # of what it will come to, if it is unfinished
    is_whole: bool  # whether all of the period was observed

    @property
    def nowcast(self) -> Range | None:
        return None if self.draws is None else range_of(self.draws)

    @property
    def expected(self) -> float:
        return self.value if self.draws is None else float(np.median(self.draws))


class Series(NamedTuple):
    """One stream of a place."""

    stream: str
    data: Data
    latest: Latest
    coming: dict[Period, Range]

    @property
    def noun(self) -> str:
        return noun_in(self.data, self.stream)

    @property
    def unit(self) -> str:
        own = self.data.streams[self.stream]
        is_flow = is_count(own) and not is_instant(own)
        rate = "per month" if self.latest.period.noun == "month" else per_interval(self.data, period_length(self.data))
        return f"{self.noun} {rate}" if is_flow else self.noun

    def beside(self, periods: list[Period]) -> list[tuple[Period, Range] | None]:
        """Its forecast for each of these. On a calendar of its own, it is for its own first periods."""
        if self.coming.keys().isdisjoint(periods):
            return [*self.coming.items(), *[None] * len(periods)][: len(periods)]
        return [(each, self.coming[each]) if each in self.coming else None for each in periods]

    def exactly(self, value: float) -> str:
        return whole_figure(value) if is_count(self.data.streams[self.stream]) else figure(value)

    def rounded(self, value: float) -> str:
        return shown_as(self.data, self.stream)(value)

    def ends(self, found: Range) -> str:
        return f"{self.rounded(found.lower)} to {self.rounded(found.upper)}"

    def with_range(self, found: Range) -> str:
        return f"{self.rounded(found.middle)} ({self.ends(found)})"


class Place(NamedTuple):
    key: Any
    name: str
    result: Estimate | None  # None if it failed
    failure: str = ""
    series: tuple[Series, ...] = ()
    no_trend: str = ""  # why its R says nothing of today

    @property
    def chance(self) -> float:
        """That it is growing."""
        return (
            np.nan if self.result is None or self.no_trend else self.result.headline.get("probability_growing", np.nan)
        )

    @property
    def trend(self) -> str:
        fitting = (words for least, words in zip(_LEAST_CHANCES, TRENDS, strict=False) if self.chance >= least)
        return FAILED if self.result is None else next(fitting, self.no_trend or UNKNOWN)

    @property
    def reproduction(self) -> Range | None:
        if self.result is None or np.isnan(self.chance):
            return None
        return Range(self.result.estimates["R_now"], *np.quantile(self.result.draws["R_now"], SHARES[1:]))


def range_of(draws: np.ndarray) -> Range:
    return Range(*np.quantile(draws, SHARES))


def noun_in(data: Data, stream: str) -> str:
    """The name of its column, if that says more than "cases" does."""
    columns = data.reading.columns.get(stream, [])
    is_plain = len(columns) != 1 or data.reading.is_line_list or names.is_called(columns[0], names.GENERIC_COUNT)
    if stream == "infections" and not is_plain and not names.is_called(columns[0], names.COUNT):
        return columns[0]
    return noun_of(stream) if is_count(data.streams[stream]) else amount_of(data, stream)


def period_length(data: Data) -> float:
    return WEEK if usual_interval(data) == 1 and data.is_dated and data.horizon >= WEEK else usual_interval(data)


def period_of(data: Data, start: float, end: float) -> Period:
    is_named_by_end = data.reading.dates_end or period_length(data) != usual_interval(data)
    if not data.is_dated:
        is_numbered = data.origin is not None and end - start >= 1
        return Period(float(data.label(start)), float(data.label(end)) - is_numbered, is_named_by_end)
    first, after = (pd.Timestamp(data.label(each).item()) for each in (start, end))
    return Period(first.date(), (after - pd.Timedelta(seconds=1)).date(), is_named_by_end)


def value_until(result: Estimate, stream: str, end: float | None = None) -> Latest | None:
    """Of the period that ends then, or by default with the last value. None if nothing of it was observed."""
    data = result.data
    counts = observed_counts(data, stream)
    ends = counts.edges[1:]
    end = float(ends[counts.observed].max(initial=0)) if end is None else end
    is_of_days = period_length(data) != usual_interval(data)
    rows = np.flatnonzero(counts.observed & (ends > end - (WEEK if is_of_days else 0.5)) & (ends <= end + 1e-6))
    if not len(rows):
        return None
    start = min(end - WEEK, counts.edges[rows[0]]) if is_of_days else counts.edges[rows[0]]
    is_sum = is_summed(result, stream)
    joined = np.sum if is_sum else np.mean
    draws = None
    if stream == next(iter(data.events)) and np.isin(rows, (filling := unfinished(result)).rows).any():
        final = np.tile(counts.values, (len(filling.draws), 1))
        final[:, filling.rows] = filling.draws
        draws = joined(final[:, rows], axis=1)
    is_whole = not is_sum or np.isclose(np.diff(counts.edges)[rows].sum(), end - start)
    return Latest(period_of(data, start, end), (start, end), float(joined(counts.values[rows])), draws, bool(is_whole))


def _ranges_in(table: pd.DataFrame, data: Data) -> dict[Period, Range]:
    """From one stream's forecast."""
    length = period_length(data)
    values = table["value"].to_numpy().reshape(-1, len(SHARES))
    starts = data.horizon + length * np.arange(len(values))
    return {period_of(data, start, start + length): Range(*own) for start, own in zip(starts, values, strict=True)}


def place_of(key: Any, name: str, kept: Estimate, days: float | None) -> Place:
    result = replace(kept)  # so that the curves of every place are not kept at once
    data = result.data
    is_weekly = period_length(data) != usual_interval(data)
    ahead = forecast(result, days, quantiles=SHARES, weekly=is_weekly) if days and result.is_usable else None
    series = []
    for stream in data.events:
        if latest := value_until(result, stream):
            coming = {} if ahead is None else _ranges_in(ahead[ahead["stream"] == stream], data)
            gap = summed_ranges([result], stream, latest.span[1] - data.horizon, 0) if coming else {}
            series.append(Series(stream, data, latest, gap | coming))
    counts = observed_counts(data, next(iter(data.events)))
    is_quiet = not counts.values[counts.observed][
        -round(_QUIET_PERIODS * period_length(data) / usual_interval(data)) :
    ].any()
    return Place(key, name, kept, series=tuple(series), no_trend=NO_CASES if is_quiet and counts.is_count else "")


def summed_ranges(results: list[Estimate], stream: str, start: float, end: float) -> dict[Period, Range]:
    """Of the whole periods between two times, which count from the data's end. The draws must be joint."""
    data = results[0].data
    step = usual_interval(data)
    length = period_length(data)
    first, last = int(np.ceil(start / length - 1e-6)), int(np.ceil(end / length - 1e-6))
    if last <= max(first, -_MOST_IN_GAP):
        return {}
    first = max(first, -_MOST_IN_GAP)
    edges = np.arange(first * length, last * length + step / 2, step)
    draws: Any = sum(draw_counts(replace(each), each.data.horizon + edges, stream) for each in results)
    by_period = draws.reshape(len(draws), last - first, -1)
    joined = by_period.sum(2) if is_summed(results[0], stream) else by_period.mean(2)
    starts = data.horizon + length * np.arange(first, last)
    return {period_of(data, at, at + length): range_of(own) for at, own in zip(starts, joined.T, strict=True)}
