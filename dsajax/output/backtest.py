"""`backtest`: how `track` would have forecast this series in the past."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, positive_number
from dsajax.common.hints import Cluster, Moment
from dsajax.common.progress import progress_bar
from dsajax.common.text import counted, figure
from dsajax.data.dataset import Data, as_known_at
from dsajax.data.description import in_words
from dsajax.data.observations import editions_of
from dsajax.data.streams import Counts
from dsajax.inference.results.bands import complete_counts, usual_interval
from dsajax.inference.tracking.calendar import HolidaysOption
from dsajax.inference.tracking.request import ExpectedSize, Request, checked_request, trackable
from dsajax.inference.tracking.track import tracked
from dsajax.inference.workers.sharing import spread
from dsajax.models.law import Law
from dsajax.models.reporting.part import ReportingPart
from dsajax.output.forecast import drawn_counts
from dsajax.output.scoring import HUB_QUANTILES, central_band, flat_baseline, weighted_interval_score

_FEWEST_PERIODS = 3  # before a cut-off, so that the baseline has changes to draw on
_FEWEST_COUNTS = 5
_MOST_CUT_OFFS = 52
_NEEDS = (
    f"A cut-off needs some cases, {_FEWEST_COUNTS} counts and {_FEWEST_PERIODS} periods (weeks, for daily counts) "
    "before it, and a complete period after it. If there are editions, one of them must end there."
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Past forecasts beside what then happened.

    Attributes:
        data: The whole series.
        forecasts: A row for each `cut_off` and period `ahead`: what was `observed` from `start` to `end`, the
            forecast's median and bands, and the weighted interval scores of the forecast and of a flat baseline.
    """

    data: Data
    forecasts: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """By the number of periods ahead, and over "all". A relative score below 1 beats the baseline."""
        table = self.forecasts
        groups = {**dict(iter(table.groupby("ahead"))), "all": table}
        return pd.DataFrame([_scores(rows) for rows in groups.values()], pd.Index(list(groups), name="ahead"))

    def __repr__(self) -> str:
        lines = ["Backtest", *in_words(self.data), verdict(self)]
        return "\n".join([*lines, "", self.summary().map(lambda value: figure(value, 3)).to_string()])


def _scores(rows: pd.DataFrame) -> dict[str, float]:
    def over_baseline(column: str) -> float:
        baseline = rows[f"baseline_{column}"].sum()
        return rows[column].sum() / baseline if baseline else math.nan

    def coverage(level: int) -> float:
        return rows["observed"].between(rows[f"lower_{level}"], rows[f"upper_{level}"]).mean()

    return {
        "forecasts": len(rows),
        "score": rows["score"].mean(),
        "baseline_score": rows["baseline_score"].mean(),
        "relative_score": over_baseline("score"),
        "relative_log_score": over_baseline("log_score"),
        "coverage_50": coverage(50),
        "coverage_95": coverage(95),
    }


def verdict(result: Backtest) -> str:
    overall = result.summary().loc["all"]
    return (
        f"From {counted(result.forecasts['cut_off'].nunique(), 'cut-off')}, the weighted interval score was "
        f"{figure(overall['relative_score'], 2)} times that of a flat baseline (lower is better). The 95% bands held "
        f"{overall['coverage_95']:.0%} of what followed, and the 50% bands {overall['coverage_50']:.0%}."
    )


class _Study(NamedTuple):
    request: Request
    data: Data
    counts: Counts  # those that are complete are observed
    days: float

    @property
    def is_by_week(self) -> bool:
        """Daily counts are scored as weekly totals, since a flat rule knows nothing of weekdays."""
        return self.data.is_dated and usual_interval(self.data) < 7

    def periods(self, cut_off: float) -> np.ndarray:
        """The edges of the periods that are scored, before and after a cut-off."""
        edges = self.counts.edges
        if not self.is_by_week:
            return edges
        return cut_off + 7 * np.arange(-((cut_off - edges[0]) // 7), (edges[-1] - cut_off) // 7 + 1)

    def totals(self, periods: np.ndarray) -> np.ndarray:
        """NaN where a period was not counted in full."""
        edges = self.counts.edges
        at = np.abs(edges - periods[:, None]).argmin(1)
        is_edge = np.isclose(edges[at], periods)
        cases, gaps = (np.diff(np.append(0, each.cumsum())[at]) for each in (self.counts.values, ~self.counts.observed))
        return np.where(is_edge[1:] & is_edge[:-1] & (gaps == 0), cases, np.nan)

    def can_score(self, cut_off: float) -> bool:
        periods = self.periods(cut_off)
        totals = self.totals(periods)
        is_past = periods[1:] <= cut_off
        has_history = np.isfinite(totals[is_past]).sum() >= _FEWEST_PERIODS and np.nansum(totals[is_past]) > 0
        has_counts = self.counts.observed[self.counts.edges[1:] <= cut_off].sum() >= _FEWEST_COUNTS
        has_future = np.isfinite(totals[~is_past][:1]).any()
        return bool(has_history and has_counts and has_future and as_known_at(self.data, cut_off) is not None)


def _scored(study: _Study, cut_off: float) -> pd.DataFrame:
    periods = study.periods(cut_off)
    known = as_known_at(study.data, cut_off)
    assert known is not None
    as_then = study._replace(counts=known.infections) if editions_of(known) else study
    rates = as_then.totals(periods) / np.diff(periods)
    now = int(np.abs(periods - cut_off).argmin())
    length = 7 if study.is_by_week else usual_interval(study.data)
    coming = periods[now : now + math.ceil(study.days / length - 1e-9) + 1]
    observed = study.totals(coming)

    result = tracked(study.request, known)
    edges = np.union1d(coming, study.counts.edges[(study.counts.edges > cut_off) & (study.counts.edges < coming[-1])])
    totals = np.add.reduceat(
        drawn_counts(result, edges, next(iter(study.data.events))), np.searchsorted(edges, coming[:-1]), axis=1
    )
    quantiles = np.quantile(totals, HUB_QUANTILES, axis=0).T
    baseline = flat_baseline(rates[:now], len(observed)) * np.diff(coming)[:, None]

    label = study.data.label
    columns = {
        "cut_off": np.repeat(label(cut_off), len(observed)),
        "ahead": np.arange(len(observed)) + 1,
        "start": label(coming[:-1]),
        "end": label(coming[1:]),
        "observed": observed,
        "median": np.median(totals, axis=0),
    }
    for level in (50, 95):
        columns[f"lower_{level}"], columns[f"upper_{level}"] = central_band(quantiles, level / 100)
    for prefix, each in (("", quantiles), ("baseline_", baseline)):
        columns[f"{prefix}score"] = weighted_interval_score(each, observed)
        columns[f"{prefix}log_score"] = weighted_interval_score(np.log1p(each), np.log1p(observed))
    return pd.DataFrame(columns).dropna(subset="observed")


def _cut_offs(study: _Study, ends: Iterable[Moment] | None) -> list[float]:
    edges = study.counts.edges
    if ends is None:
        last_complete = edges[1:][study.counts.observed].max(initial=edges[0])
        # Weekly editions of daily counts end on the weekday that the newest does.
        periods = study.periods(study.data.horizon if editions_of(study.data) else last_complete)
        usable = [each for each in periods.tolist() if each in edges and study.can_score(each)]
        return usable[:: -math.ceil(max(len(usable), 1) / _MOST_CUT_OFFS)][::-1]
    chosen = {end: edges[edges <= study.data.until(end).horizon + 1e-9].max() for end in ends}
    for end, cut_off in chosen.items():
        if not study.can_score(cut_off):
            raise InputError(f"No forecast from {end} can be scored. {_NEEDS} Choose another cut-off.")
    return sorted(set(chosen.values()))


def backtest(
    data: Data,
    generation: Law | None = None,
    *,
    days: float = 28,
    ends: Iterable[Moment] | None = None,
    expected_size: ExpectedSize = None,
    delay: Law | None = None,
    weekday: bool | None = None,
    seed: int = 0,
    reporting: Mapping[str, ReportingPart] | None = None,
    holidays: HolidaysOption = None,
    client: Cluster | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Track the series up to each of many cut-offs, and score the forecasts against the counts that followed.

    Each forecast sees only the counts up to its cut-off. If the data have editions or report dates, it sees them as
    they then stood. Otherwise they are today's counts: if yours get revised, real forecasts will do somewhat worse.

    Args:
        data: The whole series. Counts that are still incomplete are not scored.
        generation: The time from an infection to those that it causes.
        days: How far ahead to forecast, in the data's unit of time.
        ends: The last date or time before each forecast. By default every period, thinned to at most 52.
        expected_size: As in `track`.
        delay: As in `track`.
        weekday: As in `track`.
        seed: The same seed gives the same draws.
        reporting: As in `track`.
        holidays: As in `track`.
        client: A Dask `distributed.Client` whose workers share the cut-offs.
        progress: Whether to show progress; by default, in a terminal or a notebook.

    Returns:
        A `Backtest`. Its `summary()` has the scores, and `forecasts` has every past forecast.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> past = dsa.backtest(data, dsa.Gamma(3.2, 1.8), days=7)
        >>> past.forecasts["observed"].tolist()[-2:]
        [390.0, 610.0]
    """
    request = checked_request(generation, expected_size, delay, weekday, seed, reporting=reporting, holidays=holidays)
    data = trackable(data)
    stream = next(iter(data.events))
    if data.outcomes:  # only the first stream is scored
        data = replace(data, outcomes={name: each for name, each in data.outcomes.items() if name == stream})
    request = request._replace(defers_history=True)
    study = _Study(request, data, complete_counts(data, stream), positive_number("days", days))
    cut_offs = _cut_offs(study, ends)
    if not cut_offs:
        raise InputError(f"These data are too short to backtest. {_NEEDS}")
    tables = {}
    with progress_bar("Backtest", len(cut_offs), progress) as update:
        for at, table in spread(_scored, study, cut_offs, client):
            tables[at] = table
            update(1)
    return Backtest(data, pd.concat([tables[at] for at in sorted(tables)], ignore_index=True))
