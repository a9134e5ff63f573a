"""`nowcast`: what the counts that are still filling in will come to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from dsajax.data.lateness import DEGREES
from dsajax.data.observations import vintages_of
from dsajax.data.units import below_ceiling
from dsajax.inference.latent.averaging import stratified
from dsajax.models.reporting.anomalies import UNFINISHED
from dsajax.output.forecast import by_outbreak, forecast, under_warning
from dsajax.results.bands import observations, observed_counts, reported_of, usual_interval
from dsajax.results.curves import require_curve
from dsajax.results.estimate import Estimate
from dsajax.results.result import Result, check_result
from dsajax.signals.counts import COUNTS

_NOTHING_UNFINISHED = (
    "No count is known to be unfinished. To learn how counts fill in, read the data with as_of= (--as-of) or reported= "
    "(--reported)."
)


class Unfinished(NamedTuple):
    stream: str
    rows: np.ndarray  # of that stream's counts
    draws: np.ndarray  # (draws, rows): what they will come to


def nowcast(result: Result, quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975)) -> pd.DataFrame:
    """Quantiles of what each count that may still change will come to.

    How complete a count is comes from the data's vintages or report dates, or else from their `completeness`. Without
    either, the counts are those that `track` found to look unfinished, if any. The epidemic's curve informs
    them too, which matters where little has come in.

    Args:
        result: From `track`, `fit`, `bootstrap` or `sample`. Separate outbreaks get a column, `member`.
        quantiles: Which to give.

    Returns:
        A table with the columns of `forecast`'s, in date order. Each date starts its interval.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 370], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05", completeness=0.6)
        >>> table = dsa.nowcast(dsa.track(data, dsa.Gamma(3.2, 1.8)), quantiles=[0.5])
        >>> bool(550 < table["value"].item() < 750)
        True
    """
    check_result(result, "nowcast")
    return by_outbreak(result.outbreaks, lambda each: _nowcast(each, quantiles))


def _nowcast(result: Estimate, quantiles: Sequence[float]) -> pd.DataFrame:
    data = result.data
    stream, rows, draws = unfinished(result)
    ahead = forecast(result, usual_interval(data), quantiles=quantiles)
    one = pd.DataFrame(ahead[ahead["stream"] == stream])
    table = one.iloc[np.tile(np.arange(len(one)), len(rows))].reset_index(drop=True)
    table[table.columns[1]] = data.label(np.repeat(observed_counts(data, stream).edges[rows], len(one)))
    table["value"] = np.quantile(draws, one["quantile"], axis=0).T.ravel()
    warning = ahead.attrs.get("warning") if len(rows) else _NOTHING_UNFINISHED
    return table if warning is None else under_warning(table, warning)


def counts_so_far(result: Estimate) -> pd.Series:
    """Of the stream that has a nowcast, by the dates of its table."""
    counts = observed_counts(result.data, next(iter(result.data.events)))
    return pd.Series(counts.values, result.data.label(counts.edges[:-1]))


def open_rows(result: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The first stream's counts that may still change, and `track`'s chance that each is short."""
    data = result.data
    require_curve(data)
    stream = next(iter(data.events))
    counts = observed_counts(data, stream)
    chances = np.zeros(len(counts.values))
    for each in result.anomalies:
        if each.kind == UNFINISHED:
            chances[(counts.edges[:-1] >= each.start) & (counts.edges[1:] <= each.end)] = each.chance
    # A pooled place's earlier years are not fitted for the sake of revisions that are long over.
    is_recent = counts.edges[:-1] >= result.curves.at_hand
    rows = np.flatnonzero(counts.observed & is_recent & (~reported_of(data, stream, counts).is_final | (chances > 0)))
    return rows, chances[rows]


def unfinished(result: Estimate) -> Unfinished:
    data = result.data
    rows, chances = open_rows(result)
    stream = next(iter(data.events))
    if not len(rows):
        return Unfinished(stream, rows, np.zeros((1, 0)))

    counts = observed_counts(data, stream)
    reported = reported_of(data, stream, counts)
    fitted = result.curves
    curves = fitted.over(counts.edges[rows[0] :])
    own = rows - rows[0]
    random = np.random.default_rng([fitted.seed, 5])
    due = observations(fitted, stream, curves)[:, own] / counts.unit
    means, variances = (
        np.resize(each[1:, own], due.shape) for each in (curves.expected(stream) / counts.unit, curves.variance(stream))
    )
    if not fitted.has_noise:
        variances = np.maximum(variances, (due.var(0) - means.var(0) - means.mean(0)) / means.mean(0) ** 2)
    vintages = vintages_of(data).get(stream)
    may_fall = vintages is not None and bool((vintages.added < 0).any())
    so_far = counts.values[rows] / counts.unit
    shares = _draw_shares(reported.shares[rows], reported.variances[rows], len(due), may_fall, random)
    completed = _draw_final_counts(so_far, shares, means, np.maximum(variances, 1e-9), random, counts.is_count)
    is_short = random.random((len(due), 1)) < chances
    final = counts.unit * np.where(is_short, np.maximum(due, completed), completed)
    return Unfinished(stream, rows, below_ceiling(data, stream, final))


def _draw_shares(
    shares: np.ndarray, variances: np.ndarray, count: int, may_fall: bool, random: np.random.Generator
) -> np.ndarray:
    errors = random.standard_t(DEGREES, (count, len(shares))) * np.sqrt(variances * (DEGREES - 2) / DEGREES)
    return np.minimum(shares * np.exp(np.clip(errors, -20, 20)), np.inf if may_fall else 1)


def _draw_final_counts(
    so_far: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    random: np.random.Generator,
    is_count: bool,
) -> np.ndarray:
    """Each draw is kept by how well it explains the count so far. The cases to come are then negative binomial."""
    log_weights = COUNTS.log_density(so_far, np.log(means * shares + 1e-300), variances, np)
    kept = np.column_stack([stratified(scipy.special.softmax(each), len(each), random)[0] for each in log_weights.T])
    shares, means, variances = (np.take_along_axis(each, kept, 0) for each in (shares, means, variances))
    rates = random.gamma(1 / variances + so_far, variances * means / (1 + variances * means * shares))
    if not is_count:
        return np.asarray(so_far / np.maximum(shares, 1) + random.gamma(rates * np.maximum(1 - shares, 0)))
    added = random.poisson(rates * np.maximum(1 - shares, 0))
    withdrawn = random.binomial(so_far.astype(int), np.maximum(1 - 1 / shares, 0))
    return np.asarray(so_far + added - withdrawn)
