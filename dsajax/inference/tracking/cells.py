"""Amounts by cell, for many draws at once."""

import math

import numpy as np
import scipy


def interpolated(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    before = np.clip(position.astype(int), 0, values.shape[1] - 2)
    return values[:, before] + (position - before) * (values[:, before + 1] - values[:, before])


def between(amounts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sums between edges that may cut cells. A running total would lose a small count after a large wave."""
    edges = np.clip(edges, 0, amounts.shape[1])
    cuts = np.union1d(edges, np.arange(math.ceil(edges[0]), edges[-1]))
    pieces = amounts[:, cuts[:-1].astype(int)] * np.diff(cuts)
    return np.add.reduceat(pieces, np.minimum(np.searchsorted(cuts, edges[:-1]), len(cuts) - 2), axis=1)


def delayed(infections: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Before the first cell, infections are taken to have grown as they do there, or else to have been level."""
    growth = np.clip(np.log(infections[:, 1:2] / infections[:, :1]), 0, 1)
    history = infections[:, :1] * np.exp(growth * np.arange(-len(weights), 0))
    return scipy.signal.lfilter(weights, 1, np.hstack([history, infections]))[:, len(weights) :]
