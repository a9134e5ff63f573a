"""Infections from a path of R_t.

This is the renewal equation of `solvers/renewal.py`, with the share susceptible absorbed into R_t. That makes
it linear: one banded triangular system gives the infections, and another all their derivatives. Before the
first cell, infections grow at the rate that its R_t implies, unless the epidemic opens with an introduction.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

# Cases that replace themselves within their own cell would make the system singular.
_MOST_WITHIN_CELL = 0.9
_NEWTON_STEPS = 100
_NEXT_TO_NONE = 1e-9  # infections before an introduction, so that they have a log


class Incidence(NamedTuple):
    """Over the cells before the first, as many as there are weights, and then the window's own."""

    infections: np.ndarray  # relative to their rate at the window's start, or to the seeds
    slopes: np.ndarray  # (cells, knots): by the log of R_t at each knot


def highest_log_reproduction(weights: np.ndarray) -> np.ndarray:
    return np.log(_MOST_WITHIN_CELL / np.maximum(weights[..., 0], 1e-4))


def growth_per_cell(weights: np.ndarray, log_reproduction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots of the Euler-Lotka equation, and the mean lag under each one's discount."""
    lags = np.arange(len(weights))
    log_weights = np.log(weights + 1e-300)
    target = np.minimum(log_reproduction, highest_log_reproduction(weights))
    growth = np.zeros_like(target)
    for _ in range(_NEWTON_STEPS):
        exponents = log_weights - growth[..., None] * lags
        top = exponents.max(-1)
        terms = np.exp(exponents - top[..., None])
        mean_lag = terms @ lags / terms.sum(-1)
        miss = target + top + np.log(terms.sum(-1))
        growth = growth + miss / mean_lag
        if np.abs(miss).max() < 1e-10:
            break
    return growth, mean_lag


def _from_fresh_seeds(weights: np.ndarray, introduction: int, cells: int) -> np.ndarray:
    """The share of their infections that fall in each cell, for seeds infected at the start of one."""
    shares = (weights + np.append(weights[1:], 0)) / 2
    shares[0] += weights[0] / 2
    return np.pad(shares, (introduction, cells))[:cells]


def incidence(
    weights: np.ndarray, to_cells: np.ndarray, log_reproduction: np.ndarray, introduction: int | None
) -> Incidence:
    """`to_cells` takes the knots' `log_reproduction` to the cells. `introduction` is a cell."""
    lags = len(weights)
    cells = len(to_cells)
    log_factor = np.minimum(to_cells @ log_reproduction, highest_log_reproduction(weights))
    factor = np.exp(log_factor)

    growth, mean_lag = growth_per_cell(weights, log_factor[:1])
    times = np.arange(-lags, 0) + 0.5
    earlier = np.exp(growth * times)
    earlier_slopes = earlier * times / mean_lag  # by the first cell's log R_t
    from_seeds = np.zeros(cells)
    if introduction is not None:
        earlier = np.full(lags, _NEXT_TO_NONE)
        earlier_slopes = np.zeros(lags)
        from_seeds = _from_fresh_seeds(weights, introduction, cells)

    def pressure_from(history: np.ndarray) -> np.ndarray:
        return factor * np.convolve(np.append(history, np.zeros(cells)), weights)[lags : lags + cells]

    later_cell = np.minimum(np.arange(lags)[:, None] + np.arange(cells), cells - 1)
    bands = -weights[:, None] * factor[later_cell]
    bands[0] += 1
    infections = lapack.dtbtrs(bands, pressure_from(earlier) + factor * from_seeds, uplo="L")[0]
    added = infections[:, None] * to_cells + np.outer(pressure_from(earlier_slopes), to_cells[0])
    slopes = lapack.dtbtrs(bands, added, uplo="L")[0]
    return Incidence(np.append(earlier, infections), np.vstack([np.outer(earlier_slopes, to_cells[0]), slopes]))
