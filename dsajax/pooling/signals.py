"""A place's further signals, which sharpen its counts before the panel sees them.

The log ratio of the counts to a signal is a random walk in each place. The counts' log is then moved toward what the
signal implies, by the share of their disagreement that is the counts' own noise. All places together say how fast that
ratio wanders, how far the signal leads, and whose the noise is. So a signal that says nothing moves nothing.
"""

import itertools

import numpy as np

from dsajax.pooling.panel import Logs, Panel, logs_of
from dsajax.pooling.settings import Pooling

_VAGUE = 100.0  # as a variance
_UNSEEN = 1e12
_FEWEST_PERIODS = 6


def _smoothed(
    ratios: np.ndarray, variances: np.ndarray, step: np.ndarray, degrees: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each period's ratio as all the others predict it: its mean and variance; and the log evidence of each place."""

    def predicted(order: range) -> tuple[np.ndarray, np.ndarray]:
        means, spreads = np.zeros((2, *variances.shape))
        mean, spread = np.zeros(variances.shape[:-1]), np.full(variances.shape[:-1], _VAGUE)
        for at in order:
            means[..., at], spreads[..., at] = mean, spread
            gain = spread / (spread + variances[..., at])
            mean = mean + gain * (ratios[..., at] - mean)
            spread = spread * (1 - gain) + step
        return means, spreads

    periods = range(ratios.shape[-1])
    (before, of_before), (after, of_after) = predicted(periods), predicted(periods[::-1])
    total = of_before + variances
    misfit = np.log(total) + (degrees + 1) * np.log1p((ratios - before) ** 2 / total / (degrees - 1))
    spread = 1 / (1 / of_before + 1 / of_after)
    return spread * (before / of_before + after / of_after), spread, -(misfit * (variances < _VAGUE)).sum(-1) / 2


def _own_noise(own: Logs, other: Logs) -> float:
    """The counts' variance beyond the known: the part of their second differences that the signal does not share."""
    is_seen = own.is_seen & other.is_seen
    bends, shared = (np.diff(each.values, 2) for each in (own, other))
    known = own.variances[:, 2:] + 4 * own.variances[:, 1:-1] + own.variances[:, :-2]
    weights = (is_seen[:, 2:] & is_seen[:, 1:-1] & is_seen[:, :-2]) / (known + 0.1) ** 2
    excess = (weights * (bends * (bends - shared) - known)).sum() / (6 * weights.sum() + 1e-300)
    return max(float(excess), 0.0)


def _relevance(own: Logs, other: Logs) -> float:
    """The share of the counts' growth that the signal shows in the same period or before, less what it shows later.

    One that lags, as deaths do, would only pull the counts toward their past.
    """
    counts, signal, variances, is_seen = (
        np.lib.stride_tricks.sliding_window_view(each, 4, 1).reshape(-1, 4)
        for each in (own.values, other.values, own.variances + other.variances, own.is_seen & other.is_seen)
    )
    weights = is_seen.all(1) / (variances.sum(1) + 0.1)
    before, same, later = np.linalg.lstsq(np.diff(signal) * weights[:, None], np.diff(counts)[:, 1] * weights)[0]
    return float(np.clip(before + same - later, 1e-3, 1))


def sharpened(panel: Panel, signal: Panel, settings: Pooling) -> Panel:
    """With the precision that the signal adds, as more exposure."""
    own, other = logs_of(panel), logs_of(signal)
    if panel.counts.shape[1] < _FEWEST_PERIODS:
        return panel
    is_both = own.is_seen & other.is_seen
    of_counts = own.variances + _own_noise(own, other)
    growth = np.diff(other.values, prepend=0) * (other.is_seen & np.roll(other.is_seen, 1, 1))

    def fitted(choices: np.ndarray, periods: slice) -> tuple[np.ndarray, ...]:
        step, noise, weight, lead = choices.T[:, :, None, None]
        of_signal = (weight * other.variances + noise)[..., periods]
        ratios = (own.values - other.values + lead * growth)[..., periods]
        variances = np.where(is_both[:, periods], of_counts[:, periods] + of_signal, _UNSEEN)
        mean, spread, log_evidence = _smoothed(ratios, variances, step[..., 0], settings.degrees)
        # The lead is kept, since it shows where the counts are going.
        return other.values[:, periods] + mean, spread + of_signal, log_evidence

    grids = (settings.ratio_variances, settings.signal_variances, settings.signal_scatters, settings.signal_leads)
    choices = np.array(list(itertools.product(*grids)))
    best = fitted(choices, slice(-settings.place_history, None))[2].sum(1).argmax()
    (implied,), (variance,), _ = fitted(choices[[best]], slice(None))
    variance = variance / _relevance(own, other)
    weight = is_both * of_counts / (of_counts + variance)
    stands_in = other.is_seen & ~own.is_seen & (variance < settings.widest_ratio)
    logs = np.where(stands_in, implied, own.values + weight * (implied - own.values))
    exposure = np.where(stands_in, 1.0, panel.exposure)
    counts = np.maximum(np.exp(logs) * exposure - 0.5, 0)
    return panel._replace(
        counts=counts / (1 - weight),
        exposure=exposure / (1 - weight),
        share_variance=np.where(stands_in, variance, panel.share_variance * (1 - weight)),
    )
