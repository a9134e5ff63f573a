"""Coordinates in which a posterior's ridges are straight, learned from warm-up draws.

The data fix the growth rate and little else sharply, so the posterior is a thin, curved sheet. Along its
principal axes, widest first, coordinate j is

    y[j] = shift_j(z[:j]) + scale_j * z[j],

with a low polynomial as the shift. No polynomial follows the sheet closely enough across its thinnest
direction, so one parameter, the pivot, comes last and is measured from the value that gives a predicted
growth rate. The map is a shear, so its Jacobian is constant, and the sampler stays exact however well or
badly any of this fits.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied

_CURVED = 4  # the leading coordinates that enter cubics
_PAIRED = 6  # and quadratics
_LEVEL_OFF = 8.0  # polynomials level off this many deviations out, where no draw has been

# (points with a guess at the pivot, growth rates) -> how far to move the pivot
Aim = Callable[[Array, Array], Array]


def _monomials(size: int) -> np.ndarray:
    """(terms, 3) indices into z, where `size` stands for the constant 1."""
    terms: list[tuple[int, ...]] = [(), *((each,) for each in range(size - 1))]
    terms += itertools.combinations_with_replacement(range(min(size - 1, _PAIRED)), 2)
    terms += itertools.combinations_with_replacement(range(min(size - 1, _CURVED)), 3)
    return np.array([(*term, size, size, size)[:3] for term in terms])


def _features(z: Array, xp: Any) -> Array:
    size = z.shape[-1]
    bounded = z / xp.sqrt(1 + (z / _LEVEL_OFF) ** 2)
    # Products with constant masks, where indexing would become a slow gather.
    masks = np.eye(size + 1)[_monomials(size).T]
    with_one = xp.concatenate([bounded, xp.ones_like(z[..., :1])], -1)
    first, second, third = (applied(mask, with_one, xp) for mask in masks)
    return first * second * third


class Transport(NamedTuple):
    centre: Array
    axes: Array  # columns; with a pivot, the last is that parameter's own
    shifts: Array  # (size, terms)
    scales: Array
    aims: Array  # (2, terms): the guess at the pivot, and the growth rate

    def _aimed(self, y: Array, features: Array, aim: Aim | None, xp: Any = np) -> Array:
        """The point whose last coordinate is zero."""
        point = self.centre + applied(self.axes[:, :-1], y[..., :-1], xp)
        if aim is None:
            return point
        wanted = applied(self.aims, features, xp)
        point += wanted[..., :1] * self.axes[:, -1]
        return point + aim(point, wanted[..., 1])[..., None] * self.axes[:, -1]

    def forward(self, z: Array, aim: Aim | None, xp: Any = np) -> Array:
        features = _features(z, xp)
        y = applied(self.shifts, features, xp) + self.scales * z
        return self._aimed(y, features, aim, xp) + y[..., -1:] * self.axes[:, -1]

    def backward(self, points: np.ndarray, aim: Aim | None) -> np.ndarray:
        y = np.linalg.solve(self.axes, (points - self.centre).T).T
        z = np.zeros_like(points)
        for at in range(z.shape[1]):
            features = _features(z, np)
            if at == z.shape[1] - 1:
                y[:, at] = np.linalg.solve(self.axes, (points - self._aimed(y, features, aim)).T)[at]
            z[:, at] = (y[:, at] - features @ self.shifts[at]) / self.scales[at]
        return z


def _principal(centre: np.ndarray, covariance: np.ndarray, pivot: int | None) -> Transport:
    size = len(centre)
    terms = len(_monomials(len(centre)))
    rest = [at for at in range(size) if at != pivot]
    variances, vectors = np.linalg.eigh(covariance[np.ix_(rest, rest)])
    axes = np.zeros((size, size))
    axes[rest, : len(rest)] = (vectors * np.sqrt(np.maximum(variances, 1e-14 * variances.max())))[:, ::-1]
    if pivot is not None:
        axes[pivot, -1] = 1
    return Transport(centre, axes, np.zeros((size, terms)), np.ones(size), np.zeros((2, terms)))


def gaussian(centre: np.ndarray, root: np.ndarray, pivot: int | None, growth: float, slopes: np.ndarray) -> Transport:
    """For a normal approximation, in which the growth rate changes by `slopes` along the columns of `root`."""
    size = len(centre)
    transport = _principal(centre, root @ root.T, pivot)
    if pivot is not None:
        loadings = np.linalg.solve(transport.axes, root)
        transport.aims[:, 1:size] = np.stack([loadings[-1], slopes]) @ loadings[:-1].T
        transport.aims[1, 0] = growth
        transport.scales[-1] = np.linalg.norm(loadings[-1] - transport.aims[0, 1:size] @ loadings[:-1])
    return transport


def learned(draws: np.ndarray, growth: np.ndarray, pivot: int | None, aim: Aim | None) -> Transport:
    size = draws.shape[1]
    terms = _monomials(draws.shape[1])
    transport = _principal(draws.mean(0), np.atleast_2d(np.cov(draws.T)), pivot)
    y = np.linalg.solve(transport.axes, (draws - transport.centre).T).T
    z = np.zeros_like(draws)
    for at in range(size):
        known = ((terms < at) | (terms == size)).all(1)
        features = _features(z, np)
        used = features[:, known]
        degree = (terms[known] < size).sum(1)
        regression = np.linalg.solve(used.T @ used + np.diag(3.0 * np.maximum(degree - 1, 0) ** 2), used.T)
        if at == size - 1 and aim is not None:
            transport.aims[:, known] = regression @ y[:, at], regression @ growth
            y[:, at] = (draws - transport._aimed(y, features, aim))[:, pivot]
        transport.shifts[at, known] = regression @ y[:, at]
        residual = y[:, at] - features @ transport.shifts[at]
        transport.scales[at] = residual.std()
        z[:, at] = residual / residual.std()
    return transport
