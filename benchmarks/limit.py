"""Our own scheme as a plain compiled loop: how fast one value of the log-likelihood can be."""

import math

import numba
import numpy as np

from dsajax.models.quadrature import FIRST_CELL_PANELS, unit_cells

AGES, WEIGHTS = (each.T.copy() / 2 for each in unit_cells(160))


@numba.njit(fastmath=True)
def _march(masses: np.ndarray, spill: np.ndarray, rho: float) -> np.ndarray:
    weights, pending, pressure, left = masses - spill, rho * masses, np.empty(len(masses)), 1.0
    weights[1:] += spill[:-1]
    for cell in range(len(masses)):
        known, own = pending[cell], weights[0] * left
        guess = known / (1 - own)
        hit = -math.expm1(-guess)
        pressure[cell] = guess + (known + own * hit - guess) / (1 - own * (1 - hit))
        infected = -left * math.expm1(-pressure[cell])
        left -= infected
        for lag in range(1, len(masses) - cell):
            pending[cell + lag] += weights[lag] * infected
    return pressure


@numba.njit(fastmath=True)
def log_likelihood(parameters: tuple[float, ...], counts: np.ndarray) -> float:
    """For 80 daily counts, a Weibull contact interval and a gamma period that ends well within them."""
    rho, shape, scale, mean, sd = parameters
    power, rate = (mean / sd) ** 2, mean / sd**2
    masses, spill, later = np.zeros(160), np.zeros(160), 0.0
    constant, log_scale = power * math.log(rate) - math.lgamma(power), math.log(scale)
    for panel in range(len(AGES) - 1, -1, -1):
        cell = max(panel - FIRST_CELL_PANELS + 1, 0)
        for node in (2, 1, 0):
            age, log_age = AGES[panel, node], math.log(AGES[panel, node])
            mass = WEIGHTS[panel, node] * math.exp((power - 1) * log_age - rate * age + constant)
            contacts = WEIGHTS[panel, node] * shape / age * math.exp(shape * (log_age - log_scale)) * (later + mass / 2)
            masses[cell] += contacts
            spill[cell] += contacts * (2 * age - cell)
            later += mass
    fine = _march(masses, spill, rho)
    coarse = _march(masses[::2] + masses[1::2], (spill[::2] + spill[1::2] + masses[1::2]) / 2, rho)
    pressure = (4 * (fine[::2] + fine[1::2]) - coarse) / 3
    chances = np.exp(pressure - np.cumsum(pressure)) * -np.expm1(-pressure)
    return (counts * np.log(chances / chances.sum())).sum()
