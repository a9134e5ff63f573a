"""How an outbreak's counts vary together, by the linear noise approximation.

Chance enters twice: in how many are infected in each cell of time, and in the course that each infection
takes. With c the expected infections, S the susceptibles and P the infectious contacts, a departure from
the mean passes on as

    dc[n] = c[n] * (dP[n] / P[n] - (dc[0] + ... + dc[n - 1] + dc[n] / 2) / S[n]) + chance,

where dP is the mean course of the extra cases, plus the chance in everyone's own course. That is a
triangular system, so one pass through it gives the covariance of all counts. Dividing by P removes
interventions and drift from the equation, and with them the error of the time step.

With a network or a frailty, extra pressure in the past also lowers the risk of those who are left, and the contacts
of later cases. With groups, each one's cells follow the last one's, and P mixes the contacts of all. With waning
immunity or a vaccine, `susceptibles.py` says what takes the place of the sum of past cases.
"""

from typing import Any, NamedTuple

import numpy as np

from dsajax.inference.calibration.layout import Layout
from dsajax.inference.calibration.susceptibles import susceptibles
from dsajax.models.depletion import Depletion, depletion_of, excess_degree, hazard_at_share, mean_degree
from dsajax.models.groups import Mixing
from dsajax.models.mixing import Degrees
from dsajax.models.roles import mixing_in
from dsajax.models.sir import SIR
from dsajax.simulation import pools
from dsajax.simulation.pools import Pool

_SHIFT = 1e-4  # of the hazard, for a slope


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
    cells = layout.cells
    each_group = np.eye(layout.groups)
    found = pools.pools_for(model, layout.edges[1], cells, _Stratified(np.random.PCG64(0)), layout.events)
    kinds = ["contacts", *layout.events]
    rows = [found.rows.index(kind) for kind in kinds]
    seeds = float(model.rho) * layout.population
    between = mixing_in(model, np) if model.groups else Mixing(each_group, np.ones(1), np.ones(1))
    seeds_counted = np.array([pools.counts_seeds(kind, seed_recoveries) for kind in kinds])
    depleting = _depleting(depletion_of(model, np), infected / layout.population)
    contacts, *passed_on = (np.kron(each_group, _convolution(found.cases.mean[row], cells)) for row in rows)
    from_seeds = _padded(found.seeds.mean[rows], cells) * seeds_counted[:, None]
    means = np.stack([contacts * depleting.spreading, *passed_on]) @ infected
    means += np.kron(seeds * between.shares * between.seeds, from_seeds) + 1e-300
    imported = layout.population * model.imports.between(layout.edges, np) if model.imports else np.zeros(len(infected))
    means += (np.stack([contacts, *passed_on]) @ imported) * seeds_counted[:, None]

    same = np.eye(len(infected))
    so_far = np.kron(each_group, np.tri(cells)) - same / 2
    pressure_so_far = so_far * depleting.pressure
    fewer_contacts = contacts * (infected * depleting.spreading_slope) @ pressure_so_far
    by_pressure = infected[:, None] * (same + depleting.log_risk_slope[:, None] * pressure_so_far)
    to_pressure = np.kron(between.matrix / between.shares, np.eye(cells))
    per_contact = _divided(by_pressure, np.diag(to_pressure @ means[0]) - fewer_contacts) @ to_pressure
    left = susceptibles(model, layout, _Stratified(np.random.PCG64(1)))
    risk = infected / left.mean
    system = same - per_contact @ contacts * depleting.spreading + risk[:, None] * left.by_infection
    # A cell whose cases more than replace themselves within it is too coarse; it need only stay finite.
    np.fill_diagonal(system, np.maximum(np.diag(system), 0.02))
    by_infection = _divided(np.concatenate(passed_on), system)
    by_course = np.concatenate([by_infection @ per_contact, np.eye(len(by_infection))], 1)

    # An outbreak that was seen had at least one case, however few the fitted curve starts with.
    by_chance = infected * np.tile(np.minimum(seeds + layout.infected_so_far, 1), layout.groups)
    courses = _deviations(found.cases, rows)
    scales = np.vstack([depleting.spreading, np.ones((len(rows) - 1, len(infected)))])
    course_noise = _course_covariance(courses, by_chance, scales, cells)
    at_start = np.kron(seeds * min(seeds, 1) * between.shares * between.seeds, np.eye(cells)[0])
    course_noise += _course_covariance(
        _deviations(found.seeds, rows) * seeds_counted[:, None], at_start, scales**0, cells
    )
    if imported.any():
        course_noise += _course_covariance(courses * seeds_counted[:, None], np.asarray(imported), scales**0, cells)
    covariance = by_infection * by_chance @ by_infection.T + by_course @ course_noise @ by_course.T
    if left.covariance is not None:
        covariance += by_infection * risk @ left.covariance @ (by_infection * risk).T
    if model.network is not None:
        by_degree = by_course[:, :cells] @ means[0]
        covariance -= _variance_from_pairing(model.network, layout.population + seeds) * np.outer(by_degree, by_degree)
    excess = covariance - np.diag(means[1:].ravel())
    # The pool's mean course is a little off the model's, and mostly in the far tails.
    correction = np.minimum(np.concatenate(list(layout.events.values())) / means[1:].ravel(), 2)
    excess *= np.outer(correction, correction)
    if layout.period_edges is None:
        return excess

    in_bin = np.eye(len(layout.period_edges) - 1)[np.searchsorted(layout.period_edges[1:-1], found.periods)]
    with_course = _padded(np.einsum("pb,pkl->bkl", in_bin, courses, optimize=True), cells) / pools.SIZE
    by_kind = [
        with_course[:, at] @ _convolution(own, cells).T
        for at, scale in enumerate(scales)
        for own in (by_chance * scale).reshape(-1, cells)
    ]
    with_noise = np.concatenate(by_kind, 1)
    cross = with_noise @ by_course.T * correction
    return np.block([[excess, cross.T], [cross, np.zeros((len(cross), len(cross)))]])


def _variance_from_pairing(network: Degrees, people: float) -> float:
    """How much the formula overstates the relative variance of the mean degree.

    It lets a sociable case add edges to everyone else. In a real network, each person's degree is their own.
    """
    mean = float(mean_degree(network))
    spread = max(float(excess_degree(network, np)) / mean - 1, 0)
    return (3 * spread + 1 / mean) / people


class _Depleting(NamedTuple):
    """By cell. The slopes are by the pressure so far."""

    pressure: np.ndarray
    spreading: np.ndarray  # the factor on each case's contacts
    spreading_slope: np.ndarray
    log_risk_slope: np.ndarray  # of a susceptible's risk for a unit of pressure


def _depleting(depletion: Depletion | None, infected: np.ndarray) -> _Depleting:
    zeros = np.zeros(len(infected))
    if depletion is None:
        return _Depleting(zeros, zeros + 1, zeros, zeros)
    at_edges = hazard_at_share(depletion.people, 1 - np.append(0, infected.cumsum()))
    hazards = (at_edges[1:] + at_edges[:-1]) / 2 + np.array([[0], [_SHIFT]])
    per_hazard = np.exp(np.clip(depletion.curvature * hazards[0], -30, 30))  # the pressure that adds a unit
    spreading = depletion.spreading_per_case(hazards, np)
    exposed = depletion.exposure(depletion.people).left(hazards, np)
    log_risks = np.log(exposed + 1e-300) - np.log(depletion.people.left(hazards, np) + 1e-300)
    slopes = ((each[1] - each[0]) / (_SHIFT * per_hazard) for each in (spreading, log_risks))
    return _Depleting(np.diff(at_edges) * per_hazard, np.asarray(spreading[0]), *slopes)


def _padded(by_lag: np.ndarray, cells: int) -> np.ndarray:
    return np.pad(by_lag, [(0, 0)] * (by_lag.ndim - 1) + [(0, cells - by_lag.shape[-1])])


def _convolution(by_lag: np.ndarray, cells: int) -> np.ndarray:
    return np.tril(_padded(by_lag, cells)[np.subtract.outer(np.arange(cells), np.arange(cells))])


def _divided(matrix: np.ndarray, triangle: np.ndarray) -> np.ndarray:
    """Times the inverse of a lower triangle. SciPy's own solver takes longer to import than a fit takes to run."""
    return np.linalg.solve(triangle.T, matrix.T).T


def _deviations(pool: Pool, rows: list[int]) -> np.ndarray:
    """(people, kinds, lags): each course, less the mean course."""
    lags = np.arange(pool.contacts.shape[1])
    courses = [pool.contacts, *(column[:, None] == lags for column in pool.lags.T), *pool.stocks]
    return np.stack([courses[row] - pool.mean[row] for row in rows], 1)


def _course_covariance(deviations: np.ndarray, infected: np.ndarray, scales: np.ndarray, span: int) -> np.ndarray:
    """By kind and cell, summed over everyone infected. `scales` are (kinds, cells), by the cell of infection.

    Each group has `span` cells.
    """
    people, kinds, lags = deviations.shape
    cells = len(infected)
    flat = deviations.reshape(people, -1)
    of_one = (flat.T @ flat / people).reshape(kinds, lags, kinds, lags)
    total = np.zeros((kinds, cells, kinds, cells))
    for start in np.flatnonzero(infected):
        reach = min(lags, span - start % span)
        during = slice(start, start + reach)
        weights = infected[start] * np.outer(scales[:, start], scales[:, start])
        total[:, during, :, during] += weights[:, None, :, None] * of_one[:, :reach, :, :reach]
    return total.reshape(kinds * cells, -1)
