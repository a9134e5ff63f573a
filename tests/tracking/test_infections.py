"""The renewal equation under `track`, with one group and with several."""

import numpy as np
import pytest
from scipy import stats

import dsajax as dsa
from dsajax.models.drift import between_knots
from dsajax.solvers.delays import cell_weights
from dsajax.tracking.future import future
from dsajax.tracking.infections import START, TRANSMISSION, Infections
from dsajax.tracking.kernels import gamma_weights
from tests.helpers import COVID, counted, rise_and_fall

WEIGHTS = stats.poisson(4).pmf(np.arange(16)) / stats.poisson(4).cdf(15)
TO_CELLS = between_knots(np.eye(7), (np.arange(30) + 0.5) / 5, np).T
MIXINGS = [np.ones((1, 1)), np.array([[0.7, 0.2, 0.1], [0.4, 0.6, 0.0], [0.1, 0.3, 0.6]])]


def design_for(groups):
    return {TRANSMISSION: np.kron(np.eye(groups), TO_CELLS[:, None])}


def point_for(groups):
    random = np.random.default_rng(0)
    return {START: random.normal(size=groups), TRANSMISSION: random.normal(0.1, 0.3, 7 * groups)}


@pytest.mark.parametrize("mixing", MIXINGS)
def test_the_infections_are_those_of_a_plain_loop(mixing):
    point = point_for(len(mixing))
    found = Infections(WEIGHTS, mixing, design_for(len(mixing))).incidence(point).infections
    factors = np.exp(TO_CELLS @ point[TRANSMISSION].reshape(len(mixing), 7).T)
    cases = list(found[:16])
    for factor in factors:
        pressure = mixing @ sum(WEIGHTS[lag] * cases[-lag] for lag in range(1, 16))
        cases.append(factor * pressure / (1 - factor * WEIGHTS[0]))
    np.testing.assert_allclose(found, cases, rtol=1e-12)


@pytest.mark.parametrize("mixing", MIXINGS)
@pytest.mark.parametrize("introduction", [None, 2])
def test_their_slopes_match_finite_differences(mixing, introduction):
    term = Infections(WEIGHTS, mixing, design_for(len(mixing)), introduction=introduction)
    point = point_for(len(mixing))
    differences = [
        np.subtract(*(term.incidence(point | {name: point[name] + sign * step}).infections for sign in (1, -1))) / 2e-6
        for name in (START, TRANSMISSION)
        for step in 1e-6 * np.eye(len(point[name]))
    ]
    np.testing.assert_allclose(term.incidence(point).slopes, np.stack(differences, -1), atol=1e-6)


def test_groups_that_are_alike_have_the_future_of_one_population():
    trajectory = dsa.track(counted(rise_and_fall()), COVID).trajectory
    one = trajectory.outlook._replace(chance=np.zeros((1000, 1)))
    thirds = one._replace(wave_cases=one.wave_cases / 3, saturation=one.saturation / 3)
    three = type(thirds)(*(np.repeat(each, 3, 1) for each in thirds))
    paths = trajectory.paths._replace(log_infections=np.repeat(trajectory.paths.log_infections - np.log(3), 3, 1))
    alone = future(trajectory.paths, one, trajectory.timeline, 28, 0)
    together = future(paths, three, trajectory.timeline, 28, 0, mixing=MIXINGS[1])
    np.testing.assert_allclose(together.infections.sum(1), alone.infections[:, 0], rtol=1e-4)


@pytest.mark.parametrize(("mean", "sd"), [(5.5, 3.0), (2.0, 2.8), (7.0, 0.05)])
def test_a_laws_weights_are_its_density_under_a_triangle(mean, sd):
    law = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    ages = law.ppf((np.arange(200_000) + 0.5) / 200_000) / 0.5
    exact = np.array([np.maximum(1 - np.abs(ages - lag), 0).mean() for lag in range(100)])
    np.testing.assert_allclose(cell_weights(dsa.Gamma(mean, sd), 0.5, 100), exact / exact.sum(), atol=3e-4)
    np.testing.assert_allclose(gamma_weights(np.array(2 * mean), np.array(2 * sd), 100), exact / exact.sum(), atol=3e-4)
