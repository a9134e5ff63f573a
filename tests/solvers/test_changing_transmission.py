"""Generation times and drift, against ordinary differential equations."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import dsajax as dsa
from tests.helpers import erlang, staged_ode

pytestmark = pytest.mark.usefixtures("unoptimised")
TIMES = np.linspace(0, 80, 33)
PATH = np.array([0.2, -0.1, 0.3, -0.5, -0.4, 0.4, 0.1])
DRIFTING = dsa.SIR(0.01, generation=dsa.Exponential(0.2), R0=1.8, drift=dsa.Drift(0.3, 20, 10, PATH))


def drifting_ode(times):
    def slope(t, y):
        x = np.interp(t, 10 * np.arange(len(PATH)), PATH) * np.exp(-max(t - 60, 0) / 20)
        new = 1.8 * 0.2 * np.exp(x) * y[0] * y[1]
        return [-new, new - 0.2 * y[1]]

    return integrate.solve_ivp(slope, (0, times[-1]), [1, 0.01], "DOP853", times, rtol=1e-11, atol=1e-13).y[0]


def test_an_erlang_generation_time_is_the_seir_model():
    found = dsa.solve(dsa.SIR(0.01, generation=erlang(6, 2), R0=2), TIMES)
    expected = staged_ode(TIMES, 0.01, 2 / 3, infectious=(3, 1), latent=(3, 1))
    np.testing.assert_allclose(found.susceptible, expected["susceptible"], atol=1e-5)
    np.testing.assert_allclose(found.reproduction_number, 2 * expected["susceptible"], atol=1e-4)


@pytest.mark.parametrize("seed_age", [0, "stable"])
def test_an_infectious_law_beside_it_times_only_the_recoveries(seed_age):
    """With exponential laws, the seeds' ages do not matter."""
    model = dsa.SIR(0.01, None, dsa.Exponential(0.1), seed_age, generation=dsa.Exponential(0.25), R0=2)

    def slope(t, y):
        new = 0.5 * y[0] * y[1]
        return [-new, new - 0.25 * y[1], 0.1 * (1.01 - y[0] - y[2])]

    expected = integrate.solve_ivp(slope, (0, 80), [1, 0.01, 0], "DOP853", TIMES, rtol=1e-11, atol=1e-13).y
    found = dsa.solve(model, TIMES)
    np.testing.assert_allclose([found.susceptible, found.recovered], expected[[0, 2]], atol=1e-5)


def test_a_simulation_has_the_final_size_and_the_periods():
    model = dsa.SIR(0.002, infectious=dsa.Gamma(9, 2), generation=dsa.Gamma(5, 2), R0=2)
    outbreak = dsa.simulate(model, 100_000)
    attack = optimize.brentq(lambda tau: 1 - np.exp(-2 * (tau + 0.002)) - tau, 0.1, 1)
    assert outbreak.final_size / 100_000 == pytest.approx(attack, abs=0.012)
    periods = outbreak.data(streams="periods").periods
    assert stats.kstest(periods, stats.gamma(81 / 4, scale=4 / 9).cdf).pvalue > 0.001


def test_a_drift_multiplies_transmission():
    np.testing.assert_allclose(dsa.solve(DRIFTING, TIMES).susceptible, drifting_ode(TIMES), atol=1e-5)


def test_the_papers_scheme_converges_to_it_at_first_order():
    coarse, fine = (dsa.solve(DRIFTING, TIMES, method="semi-lagrangian", step=step).susceptible for step in (0.1, 0.05))
    assert np.abs(coarse - drifting_ode(TIMES)).max() / np.abs(fine - drifting_ode(TIMES)).max() == pytest.approx(
        2, rel=0.1
    )


def test_the_gradient_by_the_path_matches_finite_differences():
    data = dsa.Data(dsa.Counts([30, 70, 90, 40, 20], [0, 10, 20, 30, 40, 50]))

    def value(path):
        return dsa.log_likelihood(dataclasses.replace(DRIFTING, drift=dsa.Drift(0.3, 20, 10, path)), data, step=0.5)

    with jax.enable_x64(True):
        gradient = jax.grad(value)(PATH)
    differences = [(value(PATH + step) - value(PATH - step)) / 2e-5 for step in 1e-5 * np.eye(len(PATH))]
    np.testing.assert_allclose(gradient, differences, atol=1e-5)


def test_a_simulated_drift_follows_the_equations():
    outbreak = dsa.simulate(DRIFTING, 200_000)
    share = np.searchsorted(outbreak.infection_times, TIMES) / 200_000
    np.testing.assert_allclose(1 - share, drifting_ode(TIMES), atol=0.02)


def test_a_drawn_path_has_the_stated_sd_and_memory():
    model = dataclasses.replace(DRIFTING, drift=dsa.Drift(0.3))
    paths = np.stack([dsa.simulate(model, 100, seed=seed).model.drift.path for seed in range(20)])
    assert paths.std() == pytest.approx(0.3, rel=0.06)
    assert (paths[:, 4:] * paths[:, :-4]).mean() / paths.var() == pytest.approx(np.exp(-1), abs=0.06)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: dsa.SIR(contact=dsa.Exponential(), generation=dsa.Gamma(5, 2)), "takes the place of contact"),
        (lambda: dsa.SIR(latent=dsa.Gamma(), generation=dsa.Gamma(5, 2)), "takes the place of latent"),
        (lambda: dsa.SIR(R0=2), "only beside a generation time"),
        (lambda: dsa.SIR(generation=5.5), "must be a law"),
        (lambda: dsa.SIR(drift=0.2), r"Drift\(\)"),
        (lambda: dsa.Drift(path=[0, np.nan]), "finite numbers"),
        (lambda: dsa.solve(dataclasses.replace(DRIFTING, drift=dsa.Drift(0.2)), TIMES), "needs its path"),
        (lambda: dsa.simulate(DRIFTING, 500, method="sellke"), "not available with a drift"),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt()
