"""The score's variance, against exact outbreaks and against what is known in closed form."""

import dataclasses

import jax
import numpy as np
import pytest

import dsajax as dsa
from benchmarks import settings
from dsajax.inference.calibration.sandwich import sandwich_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.likelihood.resolution import choose_grid
from dsajax.models.slots import slots
from tests.helpers import GAMMA, TRUTH, daily


def sandwich_at_truth(model, truth, data):
    with jax.enable_x64(True):
        space = space_for(model, data)
        problem = problem_for(model, data, space, choose_grid(model, data, None, "renewal"))
        return sandwich_at(model, data, problem, space.coordinates({each.name: each.value for each in slots(truth)}), 0)


def standard_errors(sandwich, variance=None):
    inverse = np.linalg.inv(sandwich.information)
    variance = sandwich.variance[:-1, :-1] if variance is None else variance
    return np.sqrt(np.diag(inverse @ variance @ inverse))


@pytest.mark.parametrize("interval", [1, None])
def test_the_formula_matches_an_independent_backward_pass(interval):
    sandwich = sandwich_at_truth(GAMMA, TRUTH, dsa.simulate(TRUTH, 9950).data(80, interval=interval))
    assert not sandwich.scatter
    np.testing.assert_allclose(
        standard_errors(sandwich, sandwich.information), [0.049, 0.0122, 0.0145, 0.088], rtol=0.03
    )
    np.testing.assert_allclose(standard_errors(sandwich), [0.164, 0.0189, 0.0054, 0.105], rtol=0.04)


FULL = dataclasses.replace(
    TRUTH, rho=0.02, latent=dsa.Gamma(2, 1), delay=dsa.Gamma(3, 2), interventions=dsa.Intervention(20, 0.6), seed_age=4
)
TWO_CLOCKS = dsa.SIR(0.02, generation=dsa.Gamma(5, 3), R0=1.8, infectious=dsa.Gamma(7, 2))
SETTINGS = {
    "every part of the model": (FULL, {"rho": None, "contact": dsa.Exponential(), "infectious": dsa.Gamma()}, {}, 7),
    "two clocks": (TWO_CLOCKS, {"rho": None, "R0": None, "infectious": dsa.Gamma(sd=2)}, {}, 2),
    "a known population": (FULL, {"rho": None, "contact": dsa.Exponential()}, {"population": 5000}, 7),
}


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("name", SETTINGS)
def test_the_formula_matches_the_scores_of_exact_outbreaks(name):
    truth, free, facts, interval = SETTINGS[name]
    model = dataclasses.replace(truth, **free)
    observed = [dsa.simulate(truth, 5000, seed=seed).data(56, interval=interval) for seed in range(500)]
    sandwich = sandwich_at_truth(model, truth, dataclasses.replace(observed[0], **facts))
    scores = [
        sum(data.streams[stream].values @ rows.worth for stream, rows in sandwich.linear.streams.items())
        for data in observed
    ]
    # 500 outbreaks leave a standard error uncertain by 3%, and the first one's size is off by as much.
    expected = standard_errors(sandwich, np.cov(np.transpose(scores)))
    np.testing.assert_allclose(standard_errors(dataclasses.replace(sandwich, scatter={})), expected, rtol=0.12)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_censored_periods_are_those_of_the_same_people():
    truth = dsa.SIR(0.02, dsa.Exponential(0.4), dsa.Exponential(0.2))
    observed = [dsa.simulate(truth, 3000, seed=seed).data(25, streams=["infections", "periods"]) for seed in range(500)]
    sandwich = sandwich_at_truth(dsa.SIR(), truth, observed[0])
    rows = sandwich.linear.streams["infections"]

    def score(data):
        of_periods = np.isfinite(data.periods.upper).sum() - 0.2 * data.periods.lower.sum()
        return np.histogram(data.infections, np.append(rows.lower, 25))[0] @ rows.worth + [0, 0, of_periods]

    expected = standard_errors(sandwich, np.cov(np.transpose([score(each) for each in observed])))
    np.testing.assert_allclose(standard_errors(sandwich), expected, rtol=0.12)


def test_a_small_sample_of_a_huge_outbreak_is_independent_cases():
    sandwich = sandwich_at_truth(GAMMA, TRUTH, dataclasses.replace(daily(), sampled=1e-6))
    np.testing.assert_allclose(standard_errors(sandwich), standard_errors(sandwich, sandwich.information), rtol=0.01)


def test_weighting_each_case_up_adds_no_precision():
    plain, tripled = (sandwich_at_truth(GAMMA, TRUTH, each) for each in (daily(), daily().rescale(25_500)))
    np.testing.assert_allclose(standard_errors(tripled), standard_errors(plain), rtol=0.05)


def with_factors(logs):
    random = np.random.default_rng(0)
    whole = daily()
    return dsa.Data(*(dsa.Counts(random.poisson(each.values * np.exp(logs(random)))) for each in whole.events.values()))


def test_scatter_widens_by_its_variance_and_streaks_by_more():
    def streaky(random):
        logs = [random.normal(0, 0.3)]
        for _ in range(79):
            logs.append(0.85 * logs[-1] + random.normal(0, 0.3 * (1 - 0.85**2) ** 0.5))
        return np.array(logs)

    scattered = sandwich_at_truth(GAMMA, TRUTH, with_factors(lambda random: random.normal(0, 0.3, 80)))
    added = sum(
        rows.worth.T * (rows.mean + rows.mean**2 * np.expm1(0.3**2)) @ rows.worth
        for rows in scattered.linear.streams.values()
    )
    exact = sandwich_at_truth(GAMMA, TRUTH, daily()).variance[:-1, :-1] + added
    np.testing.assert_allclose(standard_errors(scattered), standard_errors(scattered, exact), rtol=0.25)
    in_streaks = sandwich_at_truth(GAMMA, TRUTH, with_factors(streaky))
    assert (standard_errors(in_streaks) > 1.3 * standard_errors(scattered, exact)).all()


def test_replicates_of_a_small_outbreak_give_the_spread_of_its_estimates():
    """From 100 fits of such outbreaks, the log of the contact rate has a standard deviation of 0.11."""
    truth = dataclasses.replace(TRUTH, rho=2 / 300)
    outbreak = settings.SETTINGS[8].outbreak(0)
    assert standard_errors(sandwich_at_truth(GAMMA, truth, outbreak.data(80, interval=1)))[1] == pytest.approx(
        0.11, 0.25
    )
