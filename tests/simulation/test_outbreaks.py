import dataclasses
from math import comb

import jax
import numpy as np
import pytest
from scipy import stats

import dsajax as dsa
from dsajax.simulation.replicates import Multinomial
from tests.helpers import TRUTH

pytestmark = pytest.mark.usefixtures("unoptimised")

SHARP = dsa.SIR(0.01, dsa.Weibull(2, 4), dsa.Gamma(5.0, 2.0))
FULL = dsa.SIR(
    0.01,
    dsa.Weibull(2, 3.5),
    dsa.Gamma(5.0, 2.0),
    6.0,
    dsa.Gamma(3.0, 1.5),
    dsa.Intervention(25, 0.5),
    dsa.Gamma(4.0, 2.0),
)


@pytest.mark.parametrize(
    "model",
    [SHARP, dataclasses.replace(SHARP, seed_age="stable"), FULL, dataclasses.replace(FULL, seed_age="stable")],
    ids=["plain", "stable", "every field", "every field, stable"],
)
def test_large_outbreaks_follow_the_mean_field(model):
    times, size = np.linspace(0, 80, 41), 400_000
    outbreak, mean = dsa.simulate(model, size, seed=0), dsa.solve(model, times)
    for events, expected in (
        (outbreak.infection_times, 1 - mean.susceptible),
        (outbreak.recovery_times, mean.recovered),
        (outbreak.report_times, mean.reported),
    ):
        assert np.abs(np.searchsorted(np.sort(events), times) / size - expected).max() < 0.012


def test_the_error_shrinks_as_the_root_of_the_population():
    times = np.linspace(0, 80, 41)
    mean = 1 - dsa.solve(SHARP, times).susceptible

    def error(size):
        paths = [
            np.searchsorted(dsa.simulate(SHARP, size, seed=seed).infection_times, times) / size for seed in range(30)
        ]
        return np.sqrt(((np.array(paths) - mean) ** 2).mean())

    assert error(1000) / error(25_000) == pytest.approx(5, rel=0.4)


@pytest.mark.parametrize("method", ["network", "sellke"])
@pytest.mark.slow
def test_final_sizes_follow_balls_equations(method):
    size, runs, chances = 6, 3000, []
    for total in range(size + 1):
        escape = (1 + 0.4 * (size - total) / size * 4 / 5) ** -6.25  # the gamma period's Laplace transform
        earlier = sum(comb(size - k, total - k) * chances[k] / escape ** (k + 1) for k in range(total))
        chances.append((comb(size, total) - earlier) * escape ** (total + 1))
    model = dsa.SIR(1 / size, dsa.Exponential(0.4), dsa.Gamma(5.0, 2.0))
    sizes = [dsa.simulate(model, size, seed=seed, method=method).final_size for seed in range(runs)]
    assert stats.chisquare(np.bincount(sizes), runs * np.array(chances)).pvalue > 0.001


def test_the_constructions_agree_in_law():
    model = dataclasses.replace(FULL, rho=0.2, interventions=dsa.Intervention(7, 0.3))

    def features(method):
        outbreaks = [dsa.simulate(model, 15, seed=seed, method=method) for seed in range(500)]
        return np.array(
            [(each.final_size, each.infection_times.sum(), each.recovery_times.max()) for each in outbreaks]
        ).T

    for first, second in zip(features("network"), features("sellke"), strict=True):
        assert stats.ks_2samp(first, second).pvalue > 0.001


def test_people_are_infected_as_the_pressure_passes_their_thresholds():
    outbreak = dsa.simulate(dataclasses.replace(SHARP, rho=0.05), 200, seed=3, method="sellke")
    thresholds, times, pressure = outbreak.sellke
    np.testing.assert_allclose(
        np.interp(outbreak.infection_times, times, pressure), thresholds[: outbreak.final_size], rtol=1e-6
    )
    assert pressure[-1] < thresholds[outbreak.final_size]


def test_data_in_each_form():
    outbreak = dsa.simulate(TRUTH, 9950, seed=2)
    assert len(outbreak.recovery_times) == outbreak.final_size + 50
    np.testing.assert_array_equal(outbreak.data().infections, dsa.datasets.synthetic(2).infections)
    by_thirty = (outbreak.infection_times <= 30).sum()
    assert len(outbreak.data(30).infections) == outbreak.data(30, interval=7).infections.values.sum() == by_thirty
    assert len(outbreak.data(sample=100).recoveries) == 100
    ill = np.isinf(outbreak.data(30, streams=["infections", "periods"]).periods.upper).sum()
    assert ill == by_thirty - (outbreak.recovery_times[:-50] <= 30).sum()


def test_the_batched_multinomial_has_the_right_moments():
    chances = np.array([0.5, 0.0, 0.3, 0.15, 0.05])
    with jax.enable_x64(True):
        source = Multinomial(chances, 40.0, 1.0, 1.0)
        drawn = np.array(jax.vmap(lambda key: source.draw(key, None))(jax.random.split(jax.random.key(0), 20_000)))
    assert (drawn.sum(1) == 40).all()
    np.testing.assert_allclose(np.cov(drawn.T), stats.multinomial(40, chances).cov(), atol=0.3)


@pytest.mark.parametrize(("population", "message"), [(10, "no seed"), (1e12, "limit"), (-5, "whole number")])
def test_impossible_populations_are_refused(population, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.simulate(TRUTH, population)
