"""The precision of a joint fit. Given what they share, outbreaks are independent, so the matrix is an arrow.

A *point* is (..., outbreaks, coordinates). Its first coordinates are common, and the same for every outbreak.
"""

from typing import Any, NamedTuple

import numpy as np

from dsajax.runtime.arrays import Array


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None, :]).sum(-1)


def _transposed_times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None]).sum(-2)


def _inverse_root(matrix: Array, xp: Any) -> Array:
    """Of the Cholesky factor, for small matrices. Unlike LAPACK's, it compiles for every device."""
    size = matrix.shape[-1]
    table = xp.concatenate([matrix, xp.broadcast_to(xp.eye(size), matrix.shape)], -1)
    rows = []
    for at in range(size):
        row = table[..., at, :] / xp.sqrt(xp.maximum(table[..., at, at, None], 1e-12))
        table = table - row[..., :size, None] * row[..., None, :]
        rows.append(row[..., size:])
    return xp.stack(rows, -2) if rows else matrix


class Arrow(NamedTuple):
    common: Array  # (..., g, g): the inverse root of what is left once each outbreak's own are integrated out
    own: Array  # (..., outbreaks, o, o): inverse roots
    links: Array  # (..., outbreaks, o, g)
    left: Array  # (..., outbreaks, g, g): each one's part in the common precision

    def gradients(self, slopes: Array) -> tuple[Array, Array]:
        """From each outbreak's slopes: its gradient in the common coordinates, and its own, whitened."""
        size = self.common.shape[-1]
        own = _times(self.own, slopes[..., size:])
        return slopes[..., :size] - _transposed_times(self.links, own), own

    def whitened(self, slopes: Array) -> tuple[Array, Array]:
        common, own = self.gradients(slopes)
        return _times(self.common, common.sum(-2)), own

    def moved(self, common: Array, own: Array, xp: Any = np) -> Array:
        """The step to a point that lies so many deviations away."""
        step = _transposed_times(self.common, common)[..., None, :]
        own = _transposed_times(self.own, own - _times(self.links, step))
        return xp.concatenate([xp.broadcast_to(step, (*own.shape[:-1], step.shape[-1])), own], -1)

    def solved(self, slopes: Array) -> np.ndarray:
        """Newton's step."""
        return np.asarray(self.moved(*self.whitened(slopes)))

    def log_volume(self, xp: Any = np) -> Array:
        """Minus half the log of the determinant."""
        common, own = (xp.log(xp.diagonal(each, 0, -2, -1)).sum(-1) for each in (self.common, self.own))
        return common + own.sum(-1)


def arrow_of(precisions: Array, common: int, xp: Any = np) -> Arrow:
    """From each outbreak's, (..., outbreaks, coordinates, coordinates)."""
    own = _inverse_root(precisions[..., common:, common:], xp)
    links = (own[..., None] * precisions[..., None, common:, :common]).sum(-2)
    left = precisions[..., :common, :common] - (links[..., None] * links[..., None, :]).sum(-3)
    return Arrow(_inverse_root(left.sum(-3), xp), own, links, left)
