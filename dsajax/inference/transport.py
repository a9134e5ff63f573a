"""Coordinates in which a posterior's ridges are straight, learned from warm-up draws.

The data fix the growth rate and little else sharply, so the posterior is a thin, curved sheet. Along its
principal axes, widest first, coordinate j is

    y[j] = shift_j(z[:j]) + exp(log_scale_j(z[:j])) * z[j],

with low polynomials for both. The map is triangular, so its log Jacobian is the sum of the log scales, and
the sampler stays exact however well or badly the polynomials fit.
"""

import itertools
import os
from typing import Any, NamedTuple

import numpy as np

from dsajax._runtime import Array

_CURVED = int(os.environ.get("CU", 3))  # the leading coordinates that enter cubics
_PAIRED = 6  # and quadratics
_LEVEL_OFF = float(os.environ.get("LO", 4.0))  # polynomials level off this many deviations out, where no draw has been


def _monomials(size: int) -> np.ndarray:
    """(terms, 3) indices into z, where `size` stands for the constant 1."""
    terms = [(), *((each,) for each in range(size))]
    terms += itertools.combinations_with_replacement(range(min(size - 1, _PAIRED)), 2)
    terms += itertools.combinations_with_replacement(range(min(size - 1, _CURVED)), 3)
    return np.array([(*term, size, size, size)[:3] for term in terms])


def _features(z: Array, xp: Any) -> Array:
    size = z.shape[-1]
    bounded = z / (1 + (z / _LEVEL_OFF) ** 4) ** 0.25
    # Products with constant masks, where indexing would become a slow gather.
    masks = np.eye(size + 1)[_monomials(size).T]
    first, second, third = ((bounded[..., None, :] * mask[:, :-1]).sum(-1) + mask[:, -1] for mask in masks)
    return first * second * third


class Transport(NamedTuple):
    centre: Array
    axes: Array  # columns
    shifts: Array  # (size, terms)
    log_scales: Array

    def forward(self, z: Array, xp: Any = np) -> tuple[Array, Array]:
        """The point, and the log Jacobian up to a constant."""
        features = _features(z, xp)[..., None, :]
        log_scale = (features * self.log_scales).sum(-1)
        y = (features * self.shifts).sum(-1) + xp.exp(log_scale) * z
        return self.centre + (self.axes * y[..., None, :]).sum(-1), log_scale.sum(-1)

    def backward(self, point: np.ndarray) -> np.ndarray:
        y = np.linalg.solve(self.axes, point - self.centre)
        z = np.zeros_like(y)
        for at in range(len(y)):
            features = _features(z, np)
            z[at] = (y[at] - features @ self.shifts[at]) / np.exp(features @ self.log_scales[at])
        return z


def linear(centre: np.ndarray, axes: np.ndarray) -> Transport:
    flat = np.zeros((len(centre), len(_monomials(len(centre)))))
    return Transport(centre, axes, flat, flat.copy())


def learned(draws: np.ndarray, fallback: Transport) -> Transport:
    count, size = draws.shape
    if len(np.unique(draws[:, 0])) < 10 * size:
        return fallback
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(draws.T)))
    transport = linear(draws.mean(0), (vectors * np.sqrt(np.maximum(variances, 1e-14 * variances[-1])))[:, ::-1])
    y, z, terms = np.linalg.solve(transport.axes, (draws - transport.centre).T).T, np.zeros_like(draws), _monomials(size)
    degree = (terms < size).sum(1)
    for at in range(size):
        known = ((terms < at) | (terms == size)).all(1)
        scaling = known & (degree <= int(os.environ.get("SD", 1)))
        features, log_scale = _features(z, np), np.zeros(count)
        for _ in range(6):
            shift = _ridge(features[:, known], y[:, at], np.exp(-2 * log_scale), 3.0 * degree[known])
            residual = y[:, at] - features[:, known] @ shift
            ratio = residual * np.exp(-log_scale)
            log_scale = log_scale + np.log(ratio.std())
            # One step of Fisher scoring for the log scale, with outliers tamed.
            working = log_scale + np.minimum((ratio / ratio.std()) ** 2 - 1, 10) / 2
            slope = _ridge(features[:, scaling], working, np.ones(count), 20.0 * degree[scaling] ** 2)
            log_scale = features[:, scaling] @ slope
        transport.shifts[at, known], transport.log_scales[at, scaling] = shift, slope
        z[:, at] = residual * np.exp(-log_scale)
    return transport


def _ridge(features: np.ndarray, target: np.ndarray, weights: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    weighted = features.T * weights
    return np.linalg.solve(weighted @ features + np.diag(penalty), weighted @ target)
