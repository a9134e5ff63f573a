import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import dsajax as dsa
from tests.helpers import LAWS, MARKOV, staged_ode

pytestmark = pytest.mark.usefixtures("unoptimised")

W, G, E = dsa.Weibull, dsa.Gamma, dsa.Exponential
AUTHORS = dsa.SIR(0.00823025, W(2.136231, 4.750986), G(4.978397, 3.291313))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (dsa.SIR(0.01130, E(0.17467), E(0.06541)), -6612.323),
        (AUTHORS, -6644.433),
        (dataclasses.replace(AUTHORS, seed_age=5), -6618.919),
        (dsa.SIR(0.01493, W(2.6588, 7.1761), G(8.5987, 0.7)), -6608.227),
        (dsa.SIR(0.03007, W(2.2655, 6.6468), G(6.992, 6.7397)), -6610.416),
        (dsa.SIR(0.1259, W(1.9076, 19.5042), G(40, 4.1646)), -6612.079),
    ],
)
def test_foot_and_mouth_matches_the_independent_solver(real_data, model, expected):
    assert dsa.log_likelihood(model, dsa.datasets.fmd()) == pytest.approx(expected, abs=0.02)


def test_india_matches_the_independent_solver(real_data):
    data = dsa.datasets.india().rescale(3000)
    assert dsa.log_likelihood(dsa.SIR(0.001108, G(6.055, 3.601), G(8.984, 7.941)), data) == pytest.approx(
        -27108.56, abs=0.02
    )
    without = dataclasses.replace(data, seed_recoveries=False)
    assert dsa.log_likelihood(dsa.SIR(0.000598, G(5.1, 4.161), G(8.021, 7.424)), without) == pytest.approx(
        -27131.15, abs=0.02
    )


def ode(times):
    return staged_ode(times, 0.01, 0.4, (5.0, 1))


def test_unequal_and_unobserved_intervals():
    edges, values = np.array([1.5, 4, np.e * 4, 19, 33.3, 50]), np.array([3, 20, 99, 70, 9])
    seen = np.array([True, True, False, True, True])
    expected = 0
    for chances in (-np.diff(ode(edges)["susceptible"])[seen], np.diff(ode(edges)["recovered"])[seen]):
        expected += values[seen] @ np.log(chances / chances.sum())
    counts = dsa.Counts(values, edges, observed=seen)
    assert dsa.log_likelihood(MARKOV, dsa.Data(counts, counts)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("size", [50, 20_000])
def test_exact_times_of_all_three_streams(size):
    random = np.random.default_rng(0)
    times, periods = np.sort(random.uniform(0, 50, size)), random.exponential(5, size)
    found = ode(np.append(times, 50))
    infected = (1.01 - found["susceptible"] - found["recovered"])[:-1]
    expected = np.log(0.4 * infected * found["susceptible"][:-1] / (1 - found["susceptible"][-1])).sum()
    expected += np.log(0.2 * infected / found["recovered"][-1]).sum() + stats.expon(scale=5).logpdf(periods).sum()
    assert dsa.log_likelihood(MARKOV, dsa.Data(times, times, periods, 50)) == pytest.approx(expected, abs=0.02)


def test_a_known_population_adds_those_who_escaped():
    values, left = np.array([30, 200, 350, 100]), ode(np.arange(0, 41, 10.0))["susceptible"]
    expected = values @ np.log(-np.diff(left)) + (1000 - values.sum()) * np.log(left[-1])
    data = dsa.Data(dsa.Counts(values, np.arange(0, 41, 10)), population=1000)
    assert dsa.log_likelihood(MARKOV, data) == pytest.approx(expected, abs=0.01)


def test_negative_binomial_with_weekdays_matches_scipy():
    values = np.random.default_rng(0).integers(0, 60, 42)
    effects = np.array([1, 1.2, 0.9, 1.1, 1, 0.5, 0.3])
    chances = -np.diff(ode(np.arange(43.0))["susceptible"]) * np.roll(np.tile(effects, 6), -2)
    best = optimize.minimize_scalar(
        lambda total: -stats.nbinom.logpmf(values, 4, 4 / (4 + np.exp(total) * chances)).sum()
    )
    # The constant that takes a Poisson likelihood to the paper's.
    constant = -stats.poisson.logpmf(values, values).sum() + stats.entropy(values) * -values.sum()
    model = dataclasses.replace(MARKOV, noise=dsa.NegativeBinomial(4), weekday=dsa.Weekday(*effects[1:]))
    data = dsa.Data(dsa.Counts(values), origin="2021-03-03")  # a Wednesday
    assert dsa.log_likelihood(model, data) == pytest.approx(constant - best.fun, abs=0.01)


WINDOWS = [{}, {"truncated_below": 2.0}, {"truncated_above": 9.0}, {"unobserved": [(4.0, 6.0)]}]


@pytest.mark.parametrize("window", WINDOWS, ids=str)
@pytest.mark.parametrize("stream", ["infections", "recoveries", "periods"])
def test_chances_and_densities_add_to_one(stream, window):
    model = dataclasses.replace(MARKOV, infectious=LAWS["weibull"][0])

    def chance(lower, upper):
        return np.exp(
            dsa.log_likelihood(model, dsa.Data(**{stream: dsa.Intervals([lower], [upper], **window)}, horizon=30))
        )

    # Left-, interval- and right-censored, with exact times in between.
    nodes, weights = np.polynomial.legendre.leggauss(5)
    exact = sum(
        weight * chance(7.5 + node / 2, 7.5 + node / 2) / 2 for node, weight in zip(nodes, weights, strict=True)
    )
    middle = chance(3, 4) + chance(6, 7) + (0 if "unobserved" in window else chance(4, 6))
    assert chance(0, 3) + middle + exact + chance(8, np.inf) == pytest.approx(1, abs=2e-4)


def test_underflow_is_no_perfect_fit():
    periods = dsa.Intervals([3, 5], [4, 6], truncated_above=10)
    assert dsa.log_likelihood(dsa.SIR(infectious=G(80, 2)), dsa.Data(periods=periods)) < -100


def test_periods_between_dates_add_to_one_with_the_same_day():
    def chance(lower, upper):
        periods = dsa.Intervals([lower], [upper], start_width=1.0)
        return np.exp(dsa.log_likelihood(dsa.SIR(infectious=E(0.7)), dsa.Data(periods=periods)))

    assert chance(0, 1) == pytest.approx(1 - (1 - np.exp(-0.7)) / 0.7, abs=1e-6)
    assert chance(0, 1) + chance(1, 2) + chance(2, np.inf) == pytest.approx(1, abs=1e-9)


def test_an_interval_across_an_unobserved_stretch_has_only_its_seen_chance():
    periods = dsa.Intervals([3], [7], unobserved=[(4, 6)])
    law = stats.expon(scale=5)
    hidden = law.sf(4) - law.sf(6)
    assert np.exp(dsa.log_likelihood(MARKOV, dsa.Data(periods=periods))) == pytest.approx(
        (law.sf(3) - law.sf(7) - hidden) / (1 - hidden)
    )
