"""Slots that hold arrays, and the flexible law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import dsajax as dsa
from benchmarks.toolkit import TwoHumps, survival_error
from tests.helpers import codes, daily

BENT = dsa.Flexible(2, 6, np.sin(np.arange(14)) / 3, middle=5)


class Steps(dsa.Law):
    """One hazard before age 2, and another after it."""

    rates: dsa.Slot = dsa.parameter("rate", shape=2)

    def log_survival(self, t):
        return -self.rates[0] * jnp.minimum(t, 2) - self.rates[1] * jnp.maximum(t - 2, 0)


@pytest.mark.parametrize("given", [0.5, [1, 2, 3], [[1, 2], [3]], np.ones((2, 3))])
def test_an_array_of_the_wrong_shape_is_refused(given):
    with pytest.raises(dsa.InputError, match=r"holds an array of shape \(2,\)"):
        Steps(given)


def test_an_array_is_estimated_element_by_element_and_saved(tmp_path):
    periods = np.random.default_rng(0).gamma(3, 1, 600)
    fit = dsa.fit(dsa.SIR(0.01, dsa.Exponential(1), Steps()), dsa.Data(periods=periods))
    ended_over_time_at_risk = [
        (periods < 2).sum() / np.minimum(periods, 2).sum(),
        (periods >= 2).sum() / np.maximum(periods - 2, 0).sum(),
    ]
    assert fit.model.infectious.rates == pytest.approx(ended_over_time_at_risk, rel=0.02)
    assert fit.summary().loc["infectious.rates.1", "estimate"] == fit.model.infectious.rates[1]
    dsa.save(fit, tmp_path / "steps.dsa")
    assert repr(dsa.load(tmp_path / "steps.dsa", custom=[Steps])) == repr(fit)


def test_without_bends_it_is_a_weibull_law():
    ages = np.array([0.01, 0.7, 3, 6, 25])
    expected = scipy.stats.weibull_min.logsf(ages, 2, scale=6)
    assert dsa.Flexible(2, 6, np.zeros(14), middle=5).log_survival(ages) == pytest.approx(expected, rel=1e-9)


def test_its_survival_is_the_integral_of_its_hazard():
    ages = np.linspace(0, 25, 50_001)[1:]
    integral = scipy.integrate.cumulative_simpson(BENT.hazard(ages), x=ages, initial=0)
    assert -BENT.log_survival(ages) == pytest.approx(integral, rel=1e-5, abs=1e-6)


@pytest.mark.usefixtures("unoptimised")
def test_it_can_be_solved_simulated_tracked_and_differentiated():
    model = dsa.SIR(0.01, dsa.Exponential(0.4), BENT, seed_age="stable")
    outbreak = dsa.simulate(model, 50_000)
    assert outbreak.final_size / 50_000 == pytest.approx(1 - dsa.solve(model, [200]).susceptible[0], abs=0.015)
    data = outbreak.data(60, interval=1)
    assert np.isfinite(jax.grad(dsa.log_likelihood)(model, data).infectious.bends).all()
    assert dsa.track(data, BENT).probability_growing < 0.1


@pytest.mark.slow
def test_it_finds_two_humps_that_no_family_can():
    errors = [survival_error(TwoHumps(), 0.5, family, 0) for family in (dsa.Flexible(), dsa.Gamma())]
    assert errors[0] < 0.05 < errors[1]


@pytest.mark.slow
def test_a_fit_has_a_band_and_survives_saving(tmp_path):
    fit = dsa.fit(dsa.SIR(infectious=dsa.Flexible()), daily())
    assert not any("bends" in name for name in fit.summary().index) and fit.converged
    assert len(dsa.plot(fit, "laws").collections) == 2
    dsa.save(fit, tmp_path / "flexible.dsa")
    assert repr(dsa.load(tmp_path / "flexible.dsa")) == repr(fit)
    ranked = dsa.compare({"flexible": fit, "gamma": dsa.fit(dsa.SIR(infectious=dsa.Gamma()), daily())})
    assert 4 <= ranked.loc["flexible", "parameters"] < 8


@pytest.mark.slow
def test_infections_alone_do_not_determine_the_shape():
    fit = dsa.fit(dsa.SIR(infectious=dsa.Flexible()), dsa.Data(daily().infections))
    assert "shape_not_determined" in codes(fit)
