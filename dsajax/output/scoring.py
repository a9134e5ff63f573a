"""How forecast hubs score quantiles, and the flat baseline that they compare with."""

import numpy as np

HUB_QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
_BASELINE_HISTORY = 20  # periods
_BASELINE_PATHS = 4000


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss over `HUB_QUANTILES`, the last axis (Bracher et al. 2021). Lower is better."""
    miss = observed[..., None] - quantiles
    return 2 * (miss * (HUB_QUANTILES - (miss < 0))).mean(-1)


def central_band(quantiles: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    at = int(np.abs(HUB_QUANTILES - (1 - level) / 2).argmin())
    return quantiles[..., at], quantiles[..., -1 - at]


def flat_baseline(history: np.ndarray, periods: int) -> np.ndarray:
    """(periods, quantiles): the last count plus sums of recent changes of either sign, and never below zero."""
    recent = history[np.isfinite(history)][-_BASELINE_HISTORY:]
    changes = np.diff(recent)
    steps = np.random.default_rng(0).choice(np.append(changes, -changes), (_BASELINE_PATHS, periods))
    sums = np.vstack([steps, -steps]).cumsum(1)
    return np.maximum(recent[-1] + np.quantile(sums, HUB_QUANTILES, axis=0).T, 0)
