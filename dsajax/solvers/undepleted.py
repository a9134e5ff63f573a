"""The renewal equation of `renewal.py` where nobody is used up, or where the factor holds the share susceptible.

    c[n, g] = factor[n, g] * (sum over k and h of weights[k] * mixing[g, h] * c[n - k, h]) + added[n, g]

It is linear in the infections c, so one banded triangular system gives them, and the same system gives all their
derivatives. That needs no scan and so no compiling. The leading eigenvalue of `mixing` is one, and the few infections
that fall within their infector's own cell are taken to stay in the group.
"""

from functools import cached_property

import numpy as np
import scipy

from dsajax.solvers.renewal import MOST_WITHIN_CELL


def highest_log_factor(weights: np.ndarray) -> np.ndarray:
    """Cases that replaced themselves within their own cell would make the system singular."""
    return np.log(MOST_WITHIN_CELL / np.maximum(weights[..., 0], 1e-4))


class Undepleted:
    """`factor` is (cells, groups). Amounts are (cells, groups, columns), and each column is a problem of its own.

    `passing` is the share of each cell's infections that go on to transmit, if it is not all.
    """

    def __init__(
        self, weights: np.ndarray, mixing: np.ndarray, factor: np.ndarray, passing: np.ndarray | float = 1.0
    ) -> None:
        self.weights = weights
        self.mixing = mixing
        self.factor = factor
        self.passing = np.broadcast_to(passing, factor.shape)

    def caused_by(self, history: np.ndarray) -> np.ndarray:
        """The infections made directly by those in the cells before the first, as many as there are weights."""
        lags = len(self.weights)
        reached = min(lags, len(self.factor))
        apart = lags + np.arange(reached)[:, None] - np.arange(lags)
        pressure = np.zeros((len(self.factor), *history.shape[1:]))
        pressure[:reached] = np.tensordot(np.pad(self.weights, (0, lags))[apart], self.mixing @ history, 1)
        return self.factor[..., None] * pressure

    def infections(self, added: np.ndarray) -> np.ndarray:
        """Those that are added, and all that follow from them."""
        if len(self.mixing) > 1:  # a band would cost the square of the groups
            return self._cell_by_cell(added)
        solved, _ = scipy.linalg.lapack.dtbtrs(self._bands, added[:, 0], uplo="L")
        return np.reshape(solved, added.shape)

    @cached_property
    def _bands(self) -> np.ndarray:
        cells = len(self.factor)
        later = self.factor[np.minimum(np.arange(len(self.weights))[:, None] + np.arange(cells), cells - 1), 0]
        bands = np.asfortranarray(-self.weights[:, None] * later * self.passing[:, 0])
        bands[0] += 1
        return bands

    def _cell_by_cell(self, added: np.ndarray) -> np.ndarray:
        found, passed = np.empty((2, *added.shape))
        kept = 1 - self.weights[0] * self.factor * self.passing
        for cell, factor in enumerate(self.factor):
            by_age = self.weights[min(cell, len(self.weights) - 1) : 0 : -1]
            pressure = self.mixing @ np.tensordot(by_age, passed[cell - len(by_age) : cell], 1)
            found[cell] = (added[cell] + factor[:, None] * pressure) / kept[cell, :, None]
            passed[cell] = found[cell] * self.passing[cell, :, None]
        return found
