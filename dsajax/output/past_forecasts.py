"""One series in a backtest: which of its cut-offs can be scored, and a past forecast beside what followed."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.data.dataset import Data, as_known_at, end_time
from dsajax.data.observations import vintages_of
from dsajax.data.streams import is_instant
from dsajax.inference.problem.preparation import completed
from dsajax.inference.problem.silence import silent_slots
from dsajax.mle.fit import fit
from dsajax.models.signals import with_signals_in
from dsajax.models.sir import Model
from dsajax.models.slots import fill, slots
from dsajax.output.forecast import draw_counts
from dsajax.output.scoring import HUB_QUANTILES, central_band, flat_baseline, weighted_interval_score
from dsajax.pooling.seasons import tracked_with_seasons
from dsajax.results.bands import observed_counts, reported_of, usual_interval
from dsajax.results.estimate import Estimate
from dsajax.signals.kind import Binned
from dsajax.tracking.request import ExpectedSize, Request, check_trackable

_FEWEST_PERIODS = 3  # before a cut-off, so that the baseline has changes to draw on
_FEWEST_COUNTS = 5
NEEDS = (
    f"A cut-off needs some cases, {_FEWEST_COUNTS} counts and {_FEWEST_PERIODS} periods (weeks, for daily counts) "
    "before it, and a complete period after it. If there are vintages, one of them must end there."
)


class Fitting(NamedTuple):
    model: Model
    seed: int


Method = Request | Fitting


def forecaster(method: Method, size: ExpectedSize, known: Data) -> Estimate:
    """The result at one cut-off. It leaves out what the data cannot yet inform."""
    model: Any = with_signals_in(method.model, known.events)
    if isinstance(method, Request):
        return tracked_with_seasons(method._replace(model=model, expected_size=size), known)
    is_empty = {each.name for each in slots(model) if each.value is None}
    unseen = [f"covariates.{name}" for name, each in known.covariates.items() if not np.ptp(each.values)]
    unseen += [name for name in silent_slots(completed(model, known), known) if name.endswith((".factor", ".ratio"))]
    return fit(fill(model, dict.fromkeys(is_empty.intersection(unseen), 1.0)), known, seed=method.seed, progress=False)


class Study(NamedTuple):
    data: Data
    counts: Binned  # those that are complete are observed
    days: float

    @property
    def is_by_week(self) -> bool:
        """Daily counts are scored as weekly totals, since a flat rule knows no weekdays. Levels have no total."""
        return self.data.is_dated and usual_interval(self.data) < 7 and self.counts.is_count

    def periods(self, cut_off: float) -> np.ndarray:
        """The edges of the periods that are scored, before and after a cut-off."""
        edges = self.counts.edges
        if not self.is_by_week:
            return edges
        return cut_off + 7 * np.arange(-((cut_off - edges[0]) // 7), (edges[-1] - cut_off) // 7 + 1)

    def totals(self, periods: np.ndarray) -> np.ndarray:
        """NaN where a period was not counted in full."""
        edges = self.counts.edges
        at = np.searchsorted((edges[1:] + edges[:-1]) / 2, periods)
        is_edge = np.isclose(edges[at], periods)
        cases, gaps = (np.diff(np.append(0, each.cumsum())[at]) for each in (self.counts.values, ~self.counts.observed))
        return np.where(is_edge[1:] & is_edge[:-1] & (gaps == 0), cases, np.nan)

    def candidates(self) -> list[float]:
        """The cut-offs that can be scored, a period apart."""
        edges = self.counts.edges
        last_complete = edges[1:][self.counts.observed].max(initial=edges[0])
        # Weekly vintages of daily counts end on the weekday that the newest does.
        periods = self.periods(self.data.horizon if vintages_of(self.data) else last_complete)
        return [each for each in periods.tolist() if each in edges and self.can_score(each)]

    def cut_off_at(self, end: Moment) -> float:
        edges = self.counts.edges
        return float(edges[edges <= end_time(self.data, end) + 1e-9].max(initial=edges[0]))

    def can_score(self, cut_off: float) -> bool:
        periods = self.periods(cut_off)
        totals = self.totals(periods)
        is_past = periods[1:] <= cut_off
        has_history = np.isfinite(totals[is_past]).sum() >= _FEWEST_PERIODS and np.nansum(totals[is_past]) > 0
        has_counts = self.counts.observed[self.counts.edges[1:] <= cut_off].sum() >= _FEWEST_COUNTS
        has_future = np.isfinite(totals[~is_past][:1]).any()
        return bool(has_history and has_counts and has_future and as_known_at(self.data, cut_off) is not None)


def study_of(data: Data, days: float) -> Study:
    """Only the first stream is scored. The others inform its forecast."""
    check_trackable(data)
    stream = next(iter(data.events))
    if is_instant(data.streams[stream]):
        raise InputError("A backtest scores sums over periods, and snapshots have no sum. Add the cases.")
    counts = observed_counts(data, stream)
    is_known = counts.observed & reported_of(data, stream, counts).is_settled
    return Study(data, replace(counts, observed=is_known), days)


def scored(study: Study, cut_off: float, result: Estimate, known: Data) -> pd.DataFrame:
    """`result` is from the data that were `known` at the cut-off."""
    periods = study.periods(cut_off)
    as_then = study._replace(counts=known.infections) if vintages_of(known) else study
    rates = as_then.totals(periods) / np.diff(periods)
    now = int(np.abs(periods - cut_off).argmin())
    length = 7 if study.is_by_week else usual_interval(study.data)
    coming = periods[now : now + math.ceil(study.days / length - 1e-9) + 1]
    observed = study.totals(coming)

    edges = np.union1d(coming, study.counts.edges[(study.counts.edges > cut_off) & (study.counts.edges < coming[-1])])
    totals = np.add.reduceat(
        draw_counts(result, edges, next(iter(study.data.events))), np.searchsorted(edges, coming[:-1]), axis=1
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
