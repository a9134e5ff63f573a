"""Any number of exact times, reduced once to a few hundred weighted ones."""

import numpy as np

_FEW = 192  # panels: enough to hold the log-likelihood far within the grid's own error


def merged(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a (cases, columns) array, and the total weight of each."""
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(1)))
    return rows[starts], np.add.reduceat(weights[order], starts)


def compress(times: np.ndarray, weights: np.ndarray, jumps: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Positive times and weights over which a smooth function sums to the same as over the originals.

    Each narrow panel's cases become their two-point Gauss rule, which is exact for cubics. No panel
    straddles one of the `jumps`.
    """
    distinct, weights = merged(times[:, None], weights)
    times = distinct[:, 0]
    if len(times) <= _FEW:
        return times, weights
    # Panels are narrow in time, in the share of cases, and in log time, where densities are singular.
    low = max(times[0], times[-1] * 1e-9)
    high = times[-1]
    position = (
        2 * times / high
        + weights.cumsum() / weights.sum()
        + np.log(np.maximum(times, low) / low) / max(np.log(high / low), 1e-9)
    )
    label = np.floor(position * (_FEW - 4 - len(jumps)) / 4) + 1e3 * np.searchsorted(np.sort(jumps), times, "right")
    panel = np.unique(label, return_inverse=True)[1]
    mass = np.bincount(panel, weights)
    mean = np.bincount(panel, weights * times) / mass
    second, third = (np.bincount(panel, weights * (times - mean[panel]) ** power) / mass for power in (2, 3))
    second = np.maximum(second, (1e-13 * mean) ** 2)
    lean = third / (2 * second)
    half = np.sqrt(lean**2 + second)
    upper_share = (half - lean) / (2 * half)
    nodes = np.clip(np.concatenate([mean + lean - half, mean + lean + half]), times[0], high)
    return nodes, np.concatenate([mass * (1 - upper_share), mass * upper_share])
