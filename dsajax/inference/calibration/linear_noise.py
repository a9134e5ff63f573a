"""How an outbreak's counts vary together, by the linear noise approximation.

Chance enters twice: in how many are infected in each cell of time, and in the course that each infection
takes. With c the expected infections, S the susceptibles and P the infectious contacts, a departure from
the mean passes on as

    dc[n] = c[n] * (dP[n] / P[n] - (dc[0] + ... + dc[n - 1] + dc[n] / 2) / S[n]) + chance,

where dP is the mean course of the extra cases, plus the chance in everyone's own course. That is a
triangular system, so one pass through it gives the covariance of all counts. Dividing by P removes
interventions and drift from the equation, and with them the error of the time step.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from dsajax.inference.calibration.layout import Layout
from dsajax.models.sir import SIR
from dsajax.simulation import pools
from dsajax.simulation.pools import Pool

_ROW_OF = {"contacts": 0, "infections": 1, "recoveries": 2}  # in a pool's mean


class _Stratified(np.random.Generator):
    """One draw from each of as many equal strata, which makes a small pool stand for a very large one."""

    def random(self, size: Any = None) -> Any:  # type: ignore[override]
        return (self.permutation(size) + super().random(size)) / size

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + (high - low) * self.random(size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return -scale * np.log1p(-self.random(size))


def excess_covariance(model: SIR, layout: Layout, seed_recoveries: bool) -> np.ndarray:
    """Of the layout's counts, less the variance that independent Poisson counts would have."""
    infected = layout.infected
    cells = len(infected)
    found = pools.pools_for(model, layout.edges[1], cells, _Stratified(np.random.PCG64(0)))
    kinds = ["contacts", *layout.events]
    seeds = float(model.rho) * layout.population
    seeds_counted = np.array([kind == "contacts" or (kind == "recoveries" and seed_recoveries) for kind in kinds])
    passed_on = [_convolution(found.cases.mean[_ROW_OF[kind]], cells) for kind in kinds]
    from_seeds = _padded(found.seeds.mean[[_ROW_OF[kind] for kind in kinds]], cells) * seeds_counted[:, None]
    means = np.stack(passed_on) @ infected + seeds * from_seeds + 1e-300

    per_contact = infected / means[0]
    susceptible = np.maximum(layout.population - infected.cumsum() + infected / 2, infected / 2 + 1e-300)
    depletion = (infected / susceptible)[:, None] * (np.tri(cells) - np.eye(cells) / 2)
    system = np.eye(cells) - per_contact[:, None] * passed_on[0] + depletion
    # A cell whose cases more than replace themselves within it is too coarse; it need only stay finite.
    np.fill_diagonal(system, np.maximum(np.diag(system), 0.02))
    by_infection = solve_triangular(system, np.concatenate(passed_on[1:]).T, lower=True, trans="T").T
    by_course = np.concatenate([by_infection * per_contact, np.eye(len(by_infection))], 1)

    # An outbreak that was seen had at least one case, however few the fitted curve starts with.
    by_chance = infected * np.minimum(seeds + infected.cumsum(), 1)
    courses = _deviations(found.cases, kinds)
    course_noise = _course_covariance(courses, by_chance)
    course_noise += _course_covariance(
        _deviations(found.seeds, kinds) * seeds_counted[:, None], seeds * min(seeds, 1) * np.eye(cells)[0]
    )
    covariance = by_infection * by_chance @ by_infection.T + by_course @ course_noise @ by_course.T
    excess = covariance - np.diag(means[1:].ravel())
    # The pool's mean course is a little off the model's, and mostly in the far tails.
    correction = np.minimum(np.concatenate(list(layout.events.values())) / means[1:].ravel(), 2)
    excess *= np.outer(correction, correction)
    if layout.period_edges is None:
        return excess

    in_bin = np.eye(len(layout.period_edges) - 1)[np.searchsorted(layout.period_edges[1:-1], found.periods)]
    with_course = _padded(np.einsum("pb,pkl->bkl", in_bin, courses, optimize=True), cells) / pools.SIZE
    with_noise = (with_course @ _convolution(by_chance, cells).T).reshape(len(with_course), -1)
    cross = with_noise @ by_course.T * correction
    return np.block([[excess, cross.T], [cross, np.zeros((len(cross), len(cross)))]])


def _padded(by_lag: np.ndarray, cells: int) -> np.ndarray:
    return np.pad(by_lag, [(0, 0)] * (by_lag.ndim - 1) + [(0, cells - by_lag.shape[-1])])


def _convolution(by_lag: np.ndarray, cells: int) -> np.ndarray:
    return toeplitz(_padded(by_lag, cells), np.zeros(cells))


def _deviations(pool: Pool, kinds: list[str]) -> np.ndarray:
    """(people, kinds, lags): each course, less the mean course."""
    lags = np.arange(pool.contacts.shape[1])
    courses = [pool.contacts, *(column[:, None] == lags for column in pool.lags.T)]
    return np.stack([courses[_ROW_OF[kind]] - pool.mean[_ROW_OF[kind]] for kind in kinds], 1)


def _course_covariance(deviations: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """By kind and cell, summed over everyone infected."""
    people, kinds, lags = deviations.shape
    cells = len(infected)
    flat = deviations.reshape(people, -1)
    of_one = (flat.T @ flat / people).reshape(kinds, lags, kinds, lags)
    total = np.zeros((kinds, cells, kinds, cells))
    for start in np.flatnonzero(infected):
        reach = min(lags, cells - start)
        during = slice(start, start + reach)
        total[:, during, :, during] += infected[start] * of_one[:, :reach, :, :reach]
    return total.reshape(kinds * cells, -1)
