import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import dsajax as dsa
from tests.helpers import standard_errors_off

TIMES = np.linspace(0, 60, 13)
AGES = dsa.Gamma(30.0, 15.0)


class Waning(dsa.Intensity):
    rate: dsa.Slot = dsa.parameter("rate")
    time: dsa.Slot = dsa.parameter("time")

    def __call__(self, u, v):
        return self.rate * (1 - jnp.exp(-u / self.time))


WANING = dsa.GeneralSIR(0.01, Waning(0.6, 25.0), dsa.Exponential(0.2), AGES)


@pytest.mark.usefixtures("unoptimised")
def test_reduces_to_sir_when_beta_ignores_the_susceptibles_age():
    general = dsa.solve(dsa.GeneralSIR(0.01, lambda u, v: 2 * v / 16, dsa.Gamma(5.0, 2.0), AGES, 3.0), TIMES)
    plain = dsa.solve(dsa.SIR(0.01, dsa.Weibull(2, 4), dsa.Gamma(5.0, 2.0), 3.0), TIMES)
    for name in ("susceptible", "recovered", "reproduction_number"):
        np.testing.assert_allclose(getattr(general, name), getattr(plain, name), atol=2e-5)


@pytest.mark.usefixtures("unoptimised")
def test_matches_an_ode_over_cohorts():
    ages = np.arange(0.25, 200, 0.5)

    def slope(t, y):
        new = 0.6 * (1 - np.exp(-(ages + t) / 25)) * y[1:] * y[0]
        return np.append(new.sum() - 0.2 * y[0], -new)

    expected = integrate.solve_ivp(
        slope, (0, 60), np.append(0.01, AGES.density(ages) / 2), t_eval=TIMES, rtol=1e-9, atol=1e-12
    )
    np.testing.assert_allclose(dsa.solve(WANING, TIMES).infected, expected.y[0], atol=2e-5)


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.slow
def test_algorithm_1_converges_to_it_at_first_order():
    exact = dsa.solve(WANING, TIMES).susceptible
    errors = [
        np.abs(dsa.solve(WANING, TIMES, step=step, method="semi-lagrangian").susceptible - exact).max()
        for step in (0.1, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("model", [WANING, dsa.SIR(0.01, dsa.Weibull(2, 4), dsa.Gamma(5.0, 2.0), "stable")])
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.slow
def test_age_densities_hold_all_the_mass(model):
    ages = np.arange(0.01, 260, 0.02)
    found = dsa.solve(model, TIMES, ages=ages, susceptible_age=AGES)
    for name in ("susceptible", "infected", "recovered"):
        mass = 0.02 * getattr(found.densities, name).sum(1) + found.densities.seeds * (name == "infected")
        np.testing.assert_allclose(mass, getattr(found, name), atol=1e-4, err_msg=name)


@pytest.mark.slow
def test_simulations_approach_it_and_a_fit_recovers_it():
    outbreak = dsa.simulate(WANING, 30_000, seed=1)
    share = 1 - np.searchsorted(outbreak.infection_times, TIMES) / 30_000
    assert np.abs(share - dsa.solve(WANING, TIMES).susceptible).max() < 0.04
    data = outbreak.data(60, interval=1, sample=3000)
    fit = dsa.fit(dsa.GeneralSIR(None, Waning(time=25.0), dsa.Exponential(), AGES), data)
    assert fit.converged
    assert standard_errors_off(fit, {"contact.rate": 0.6, "infectious.rate": 0.2}).max() < 3.5
