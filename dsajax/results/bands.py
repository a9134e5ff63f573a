"""Bands around a result's curves, set beside the observed counts."""

import dataclasses
from statistics import NormalDist
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from dsajax.common.errors import choice, tail_probability
from dsajax.data.completeness import Reported
from dsajax.data.dataset import Data
from dsajax.data.observations import reported_so_far
from dsajax.data.preprocessing import running_mean
from dsajax.data.streams import as_intervals, histogram, is_count, is_instant
from dsajax.data.units import below_ceiling, has_count, unit_in
from dsajax.results.curves import Curves, FittedCurves, require_curve
from dsajax.signals.counts import COUNTS, LEAST_VARIANCE, Counts
from dsajax.signals.kind import Binned, Family, Measured, family_at, working_values

Kind: TypeAlias = Literal["curve", "observations", "adjusted"]

_NORMAL_90 = 1.645  # deviations on each side that hold 90%
# Extra variance shows only in counts of about this size and up, and takes a handful of them to measure.
_LARGE_COUNT = 5
_FEWEST_COUNTS = 5
# Counts drawn around each curve. A few hundred curves alone would leave a band's edges ragged.
_COUNTS_PER_CURVE = 8


def usual_interval(data: Data) -> float:
    """That of the counts; for individual times, a round length that suits a histogram."""
    lengths = [np.median(np.diff(each.edges)) for each in data.events.values() if isinstance(each, Binned)]
    instants = [each.lower for each in data.events.values() if is_instant(each)]
    lengths += [np.median(np.diff(each)) for each in instants if len(each) > 1]
    return float(lengths[0] if lengths else 10.0 ** np.floor(np.log10(data.horizon / 15)))


def usual_edges(data: Data) -> np.ndarray:
    return np.append(np.arange(0, data.horizon * (1 - 1e-9), usual_interval(data)), data.horizon)


def observed_counts(data: Data, name: str) -> Binned:
    """A stream over intervals, as it was before any rescaling."""
    stream = data.streams[name]
    scale = data.scales.get(name, 1.0)
    if isinstance(stream, Measured):
        binned = stream.over_intervals(data.horizon)
        return binned if scale == 1 else dataclasses.replace(binned, values=binned.values / scale)
    step = usual_interval(data)
    rows = as_intervals(stream)
    edges = np.append(np.arange(0, data.horizon - step / 2, step), data.horizon)
    hidden = ((edges[:-1, None] < rows.unobserved[:, 1]) & (edges[1:, None] > rows.unobserved[:, 0])).any(1)
    hidden |= (edges[:-1] < rows.truncated_below.min()) | (edges[1:] > rows.truncated_above.max())
    return Counts(histogram(stream, edges) / scale, edges, observed=~hidden)


def family_over(data: Data, name: str, edges: np.ndarray) -> Family:
    """For each of these intervals, that of the stream's own there. Later ones have that of an unobserved value."""
    if name not in data.streams:
        return COUNTS
    counts = observed_counts(data, name)
    counts = counts.extended(np.append(counts.edges, counts.edges[-1] + 1), 0)
    return family_at(counts.family, np.searchsorted(counts.edges[1:-1], (edges[1:] + edges[:-1]) / 2))


def reported_of(data: Data, name: str, counts: Binned) -> Reported:
    return reported_so_far(data, name).over(len(counts.values))


def complete_counts(data: Data, name: str) -> Binned:
    """`observed_counts`, with those that are still incomplete taken as unobserved."""
    counts = observed_counts(data, name)
    return dataclasses.replace(counts, observed=counts.observed & reported_of(data, name, counts).is_final)


def counted_between(data: Data, name: str, edges: np.ndarray) -> np.ndarray:
    """The cases between other edges than the data's own; NaN where they were not counted in full."""
    if name not in data.streams or is_instant(data.streams[name]):
        return np.full(len(edges) - 1, np.nan)
    counts = complete_counts(data, name)
    cases, covered = (
        np.diff(np.interp(edges, counts.edges, np.append(0, each.cumsum())))
        for each in (counts.values, counts.observed * np.diff(counts.edges))
    )
    return np.where(np.isclose(covered, np.diff(edges)), cases, np.nan)


def extra_variance(counts: Binned, mean: np.ndarray) -> float:
    """The v in variance = mean + v * mean ** 2 at which a 90% band holds 90% of the larger counts.

    Matching moments would let the few intervals where the curve is near zero decide it.
    """
    used = counts.observed & (mean >= _LARGE_COUNT)
    if used.sum() < _FEWEST_COUNTS:
        return 0.0
    values, variance = working_values(counts.family, counts.values, mean, LEAST_VARIANCE)
    needed = (((values - mean) / _NORMAL_90) ** 2 - variance)[used] / mean[used] ** 2
    return max(float(np.quantile(needed, 0.9)), 0.0)


def observations(fitted: FittedCurves, name: str, curves: Curves) -> np.ndarray:
    """Counts as they might be observed: each draw's curve with scatter, fitted or else seen in the residuals."""
    unit = unit_in(fitted.data, name)
    mean = np.tile(curves.expected(name)[1:] / unit, (_COUNTS_PER_CURVE, 1))
    variance = np.tile(curves.variance(name)[1:], (_COUNTS_PER_CURVE, 1))
    if not fitted.has_noise and is_count(fitted.data.streams.get(name)) and has_count(fitted.data):
        variance = np.maximum(variance, _variance_in_residuals(fitted, name))
    family = family_over(fitted.data, name, curves.edges)
    drawn = unit * np.asarray(family.draw(mean, variance, np.random.default_rng(fitted.seed), np), float)
    return below_ceiling(fitted.data, name, drawn)


def _variance_in_residuals(fitted: FittedCurves, name: str) -> float:
    observed_stream = name if name in fitted.data.events else next(iter(fitted.data.events))
    counts = observed_counts(fitted.data, observed_stream)
    mean = fitted.over(counts.edges, uncertain=False).expected(observed_stream)[0]
    mean = mean * reported_of(fitted.data, observed_stream, counts).shares
    return extra_variance(counts, mean)


def bands(fitted: FittedCurves, level: float, kind: Kind) -> pd.DataFrame:
    choice("kind of band", kind, get_args(Kind))
    tail = tail_probability(level)
    require_curve(fitted.data)
    return pd.concat([_of_stream(fitted, name, tail, kind) for name in fitted.data.events], ignore_index=True)


def _of_stream(fitted: FittedCurves, name: str, tail: float, kind: Kind) -> pd.DataFrame:
    data = fitted.data
    counts = observed_counts(data, name)
    curves = fitted.over(counts.edges)
    estimate = curves.expected(name)[0]
    paths = observations(fitted, name, curves) if kind == "observations" else curves.expected(name)[1:]
    ends = np.quantile(paths, [tail, 1 - tail], axis=0)
    if kind == "adjusted":
        ends = np.maximum(estimate + _inflation(counts) * (ends - estimate), 0)
    table = by_interval(data, counts.edges, estimate, *ends)
    table.insert(0, "stream", name)
    table.insert(3, "observed", np.where(counts.observed, counts.values, np.nan))
    if is_instant(stream := data.streams[name]):
        moments = data.label(stream.lower)
        return table[counts.observed].assign(start=moments, end=moments)
    if any(len(reported_so_far(data, each).shares) for each in data.events):
        shares, variance = reported_of(data, name, counts)
        corrected = table["observed"] / shares
        margin = np.exp(-NormalDist().inv_cdf(tail) * np.sqrt(variance))
        lowest = np.maximum(corrected / margin, table["observed"] * (shares <= 1))
        table = table.assign(corrected=corrected, corrected_lower=lowest, corrected_upper=corrected * margin)
    if name == "infections" and "behind" in curves.smooth:
        behind = curves.smooth["behind"]
        lower, upper = np.quantile(behind[1:], [tail, 1 - tail], axis=0)
        table = table.assign(behind=behind[0], behind_lower=lower, behind_upper=upper)
    return table


def reproduction_numbers(fitted: FittedCurves, level: float, of_r0: np.ndarray | None = None) -> pd.DataFrame:
    """`of_r0` is the result's interval for R0, if that need not be the one of the draws behind its curves."""
    data = fitted.data
    tail = tail_probability(level)
    edges = usual_edges(data)
    curves = fitted.over(edges)
    values = curves.reproduction
    ends = np.quantile(values[1:], [tail, 1 - tail], axis=0, method="inverted_cdf")
    if of_r0 is not None:
        ends = _following_r0(ends, values[1:], curves.draws["R0"].to_numpy()[1:], of_r0, tail)
        ends = np.stack([np.minimum(ends[0], values[0]), np.maximum(ends[1], values[0])])
    return by_interval(data, edges, values[0], *ends)


def _following_r0(ends: np.ndarray, draws: np.ndarray, r0: np.ndarray, interval: np.ndarray, tail: float) -> np.ndarray:
    """The band starts at R0's interval, and goes over to the draws' own as R_t ceases to depend on R0."""
    logs = np.log(np.clip(np.column_stack([r0, draws]), 1e-300, 1e300))
    covariance = (logs - logs.mean(0)).T @ (logs[:, 0] - logs[:, 0].mean()) / len(logs)
    if covariance[0] < 1e-12:
        return ends
    variance = logs[:, 1:].var(0)
    explained = np.maximum(covariance[1:], 0) ** 2 / covariance[0] / (variance + 1e-300)
    weight = explained * np.minimum(np.sqrt(variance / covariance[0]), 1)
    own = np.quantile(np.exp(logs[:, 0]), [tail, 1 - tail], method="inverted_cdf")
    is_open = (interval == 0) | np.isinf(interval)
    moved = ends * np.where(is_open, 1, interval / own)[:, None] ** weight
    return np.where(is_open[:, None] & (explained > 0.5), interval[:, None], moved)


def growth_of_curve(fitted: FittedCurves, level: float) -> pd.DataFrame:
    """The slope of the log of the infections, between the two halves of each interval."""
    edges = usual_edges(fitted.data)
    smooth = fitted.over(np.union1d(edges, (edges[1:] + edges[:-1]) / 2)).smooth
    logs = np.log(np.maximum(smooth.get("behind", smooth["infections"]), 1e-300))
    return growth_table(fitted.data, edges, 2 * (logs[:, 1::2] - logs[:, ::2]) / np.diff(edges), level)


def growth_table(data: Data, edges: np.ndarray, rates: np.ndarray, level: float) -> pd.DataFrame:
    """Row 0 is the estimate, and the others are draws."""
    tail = tail_probability(level)
    lower, upper = np.quantile(rates[1:], [tail, 1 - tail], axis=0)
    return by_interval(data, edges, rates[0], lower, upper).assign(probability_growing=(rates[1:] > 0).mean(0))


def by_interval(
    data: Data, edges: np.ndarray, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    times = {"start": data.label(edges[:-1]), "end": data.label(edges[1:])}
    return pd.DataFrame(times | {"estimate": estimate, "lower": lower, "upper": upper})


def _inflation(counts: Binned) -> float:
    """The paper's factor: the standard deviation of the counts around their trailing 7-day mean."""
    gaps = counts.in_units - running_mean(counts.in_units, counts.observed, 7, centred=False)
    return max(float(gaps[counts.observed].std()), 1.0)
