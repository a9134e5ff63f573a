"""What must change nothing, on seeded random data."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import breakaway
from tests.helpers import COVID, counted

FLU = dsa.Gamma(3.2, 1.8)
SEEDS = range(3)


def panel(seed, places=4, weeks=40):
    random = np.random.default_rng(seed)
    trajectory = np.cumsum(random.normal(0, 0.03, weeks).cumsum())
    counts = random.poisson(random.uniform(30, 500, (places, 1)) * np.exp(np.clip(trajectory - trajectory[-1], -3, 3)))
    return {f"place {at}": counted(each, 7) for at, each in enumerate(counts)}


def assert_alike(one, other):
    """Up to the error of 1,000 draws: a 2.5% quantile's is 2% of the 95% range, and they are compared in pairs."""
    for table_of in (lambda each: each.summary().loc["R_now"], lambda each: np.log1p(coming(each))):
        first, second = np.asarray(table_of(one)), np.asarray(table_of(other))
        np.testing.assert_allclose(first, second, atol=0.12 * np.ptp(first))


def coming(result):
    edges = result.data.infections.edges
    return dsa.forecast(result, edges[-1] - edges[-2], quantiles=[0.025, 0.5, 0.975], kind="curve")["value"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_and_the_names_of_places_and_a_subtotal(seed):
    regions = panel(seed)
    plain = dsa.track_many(regions, FLU, pooled=True)
    subtotal = counted(regions["place 0"].infections.values + regions["place 2"].infections.values, 7)
    reordered = dsa.track_many({"both": subtotal} | dict(reversed(regions.items())), FLU, pooled=True)
    pd.testing.assert_frame_equal(dsa.forecast_sum(reordered), dsa.forecast_sum(plain))
    new_names = dict(zip(regions, ["Total", "z", "all", "A"], strict=True))
    renamed = dsa.track_many({new_names[name]: each for name, each in regions.items()}, FLU, pooled=True)
    for name, member in plain.fits.items():
        pd.testing.assert_frame_equal(reordered.fits[name].summary(), member.summary())
        assert_alike(renamed.fits[new_names[name]], member)


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_the_order_and_the_names_of_groups(seed):
    regions = list(panel(seed, 3).values())
    contacts = np.array([[8, 2, 1], [2, 6, 1], [1, 1, 4]])

    def tracked(names, order):
        groups = dsa.Groups({names[at]: 1e5 for at in order}, contacts[np.ix_(order, order)])
        return dsa.track(dict(zip(names, regions, strict=True)), FLU, groups=groups)

    first, second = tracked("abc", [0, 1, 2]), tracked("zyx", [2, 0, 1])
    assert_alike(first, second)
    for one, other in zip("abc", "zyx", strict=True):
        assert_alike(first.members[one], second.members[other])
        shares = [
            each.summary().loc["transmission_share", "estimate"] for each in (first.members[one], second.members[other])
        ]
        assert shares[0] == pytest.approx(shares[1], abs=0.005)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_unit_of_time(seed):
    counts = panel(seed, 1)["place 0"].infections.values

    def tracked(unit):
        data = dsa.Data(dsa.Counts(counts, 7 * unit * np.arange(len(counts) + 1)))
        return dsa.track(data, dsa.Gamma(3.2 * unit, 1.8 * unit))

    assert_alike(tracked(1), tracked(np.random.default_rng(seed).choice([24, 1 / 365])))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("first_mean", "days"), [(0.7, 1), (30, 1), (4, 7)])
def test_more_zeros_before_the_first_case(seed, first_mean, days):
    random = np.random.default_rng(seed)
    counts = random.poisson(first_mean * np.exp(0.08 * np.arange(random.integers(15, 40))))
    longer = np.append(np.zeros(random.integers(1, 9)), counts)
    assert_alike(dsa.track(counted(counts, days), COVID), dsa.track(counted(longer, days), COVID))


@pytest.mark.parametrize("seed", range(100, 104))
def test_pooling_leaves_each_place_within_what_its_own_counts_allow(seed):
    datasets = breakaway.simulated(seed).datasets
    pooled = dsa.track_many(datasets, FLU, pooled=True)
    for name, data in datasets.items():
        undated = dataclasses.replace(data, origin=None)  # so that no season informs it
        _, lower, upper = dsa.track(undated, FLU).summary().loc["R_now"]
        assert lower < pooled.loc[name, "R_now"] < upper


def with_covariate(seed):
    random = np.random.default_rng(seed)
    humidity = 3 * np.sin(np.arange(60) / 7 + random.uniform(0, 6))
    truth = dsa.SIR(0.002, generation=COVID, R0=1.7, covariates={"x": 0.9})
    counts = dsa.simulate(truth, 50_000, seed=seed, covariates={"x": humidity}).data(60, interval=1).infections
    return counts, humidity


def fitted_with(counts, values, method=dsa.fit, **options):
    data = dsa.Data(counts, population=50_000, covariates={"x": values})
    return method(dsa.SIR(generation=COVID, covariates=["x"]), data, **options)


@pytest.mark.parametrize(("seed", "zero", "unit"), [(0, -273.15, 1), (1, 0, 1e-3), (2, -2000, 1e5)])
def test_a_covariates_zero_and_unit(seed, zero, unit):
    counts, values = with_covariate(seed)
    plain, other = fitted_with(counts, values), fitted_with(counts, (values - zero) * unit)
    assert other.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.01) and other.warnings == plain.warnings
    first, second = plain.summary(), other.summary()
    np.testing.assert_allclose(second.loc["covariates.x"] ** unit, first.loc["covariates.x"], rtol=1e-3)
    rows = ["rho", "growth_rate", "attack_rate", "final_size"]
    np.testing.assert_allclose(second.loc[rows], first.loc[rows], rtol=0.02)


@pytest.mark.slow
def test_a_covariates_zero_and_unit_under_sample_and_in_a_joint_fit():
    (counts, values), (other_counts, other_values) = with_covariate(0), with_covariate(1)
    plain = fitted_with(counts, values).summary().loc["covariates.x"]
    posterior = fitted_with(counts, (values + 280) * 1e4, dsa.sample, draws=500, warmup=300)
    np.testing.assert_allclose(posterior.summary().loc["covariates.x"] ** 1e4, plain, atol=0.15 * np.ptp(plain))

    def joint(zero, unit):
        pairs = {"a": (counts, values), "b": (other_counts, other_values)}
        data = {
            name: dsa.Data(y, population=50_000, covariates={"x": (x - zero) * unit}) for name, (y, x) in pairs.items()
        }
        model = dsa.SIR(dsa.Varying(pooled=False), generation=COVID, covariates=["x"])
        return dsa.fit(model, data).summary().loc["covariates.x"] ** unit

    np.testing.assert_allclose(joint(-280, 1e4), joint(0, 1), rtol=2e-3)


@pytest.mark.slow
def test_more_zeros_before_the_first_case_under_fit():
    counts = dsa.simulate(dsa.SIR(2e-4, generation=COVID, R0=2), 20_000).data(110, interval=1).infections.values
    first, second = (
        dsa.fit(dsa.SIR(generation=COVID), counted(np.pad(counts, (zeros, 0)))).summary() for zeros in (0, 4)
    )
    rows = ["R0", "n_effective", "final_size"]
    np.testing.assert_allclose(second.loc[rows], first.loc[rows], rtol=0.02)
