"""For each kind of censoring and truncation, a fit recovers what was simulated."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from tests.helpers import TRUTH, standard_errors_off

KINDS = ["left", "right", "interval", "left-truncated", "right-truncated", "unobserved"]


def degraded(times, kind):
    """Seen in whole units and then further, so that every kind compiles to much the same program."""
    low, high = np.floor(np.quantile(times, [0.3, 0.7]))
    lower, upper, window = np.floor(times), np.floor(times) + 1, {}
    if kind == "left":
        lower, upper = np.where(times < low, 0, lower), np.maximum(upper, low)
    elif kind == "right":
        lower, upper = np.minimum(lower, high), np.where(times > high, np.inf, upper)
    elif kind == "interval":
        lower, upper = lower // 3 * 3, lower // 3 * 3 + 3
    window, kept = {
        "left-truncated": ({"truncated_below": low}, times > low),
        "right-truncated": ({"truncated_above": high}, times < high),
        "unobserved": ({"unobserved": [(low, high)]}, (times < low) | (times > high)),
    }.get(kind, ({}, times > 0))
    return dsa.Intervals(lower[kept], upper[kept], **window)


@pytest.fixture(scope="module")
def outbreak():
    return dsa.simulate(TRUTH, 2_000_000, seed=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("unoptimised")
def test_periods(kind):
    periods = degraded(np.random.default_rng(0).gamma(13.5, 2 / 3, 5000), kind)
    fit = dsa.fit(dataclasses.replace(TRUTH, infectious=dsa.Gamma()), dsa.Data(periods=periods))
    assert standard_errors_off(fit, {"infectious.mean": 9, "infectious.sd": 6**0.5}).max() < 3.5
    assert np.ptp(fit.summary().loc["infectious.mean"]) < 1.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.slow
def test_infections_and_recoveries(outbreak, kind):
    sample = outbreak.data(46, sample=5000)
    data = dsa.Data(degraded(sample.infections, kind), degraded(sample.recoveries, kind), horizon=48)
    data = dataclasses.replace(
        data,
        horizon=48,
        **{
            name: dataclasses.replace(each, truncated_above=np.minimum(each.truncated_above, 46))
            for name, each in data.events.items()
        },
    )
    fit = dsa.fit(dsa.SIR(infectious=TRUTH.infectious), data)
    assert standard_errors_off(fit, {"rho": TRUTH.rho, "contact.rate": 0.25}).max() < 3.5
    assert np.ptp(fit.summary().loc["contact.rate"]) < 0.05


@pytest.mark.parametrize("ongoing", ["censored", "truncated"])
@pytest.mark.usefixtures("unoptimised")
def test_a_line_list_of_dates_with_same_day_periods(ongoing):
    outbreak = dsa.simulate(dsa.SIR(0.002, dsa.Exponential(0.9), dsa.Gamma(2.0, 1.6)), 100_000)
    day = pd.Timestamp("2022-01-03") + pd.to_timedelta(
        np.floor([outbreak.infection_times, outbreak.recovery_times[:-200]]).ravel(), "D"
    )
    table = pd.DataFrame(np.reshape(day, (2, -1)).T, columns=["onset", "outcome"])
    data = dsa.read(table, infections="onset", recoveries="outcome", end="2022-01-14", ongoing=ongoing)
    fit = dsa.fit(dsa.SIR(0.002, dsa.Exponential(0.9), dsa.Gamma()), dsa.Data(periods=data.periods))
    np.testing.assert_allclose(fit.summary()["estimate"][["infectious.mean", "infectious.sd"]], [2, 1.6], rtol=0.05)


@pytest.mark.usefixtures("unoptimised")
def test_a_known_population_narrows_an_early_fit(outbreak):
    data, model = outbreak.data(20, interval=1, streams="infections"), dsa.SIR(infectious=TRUTH.infectious)
    sample = data.subsample(3000, seed=0)
    unknown, known = dsa.fit(model, sample), dsa.fit(model, dataclasses.replace(sample, population=2_000_000))
    assert known.summary().loc["n_effective", "estimate"] == pytest.approx(2_000_000)
    assert np.ptp(known.summary().loc["rho"]) < np.ptp(unknown.summary().loc["rho"])
    assert standard_errors_off(known, {"rho": TRUTH.rho, "contact.rate": 0.25}).max() < 3.5


@pytest.mark.slow
def test_noise_and_weekdays_in_fit_bootstrap_and_sample():
    truth = dataclasses.replace(TRUTH, noise=dsa.NegativeBinomial(30), weekday=dsa.Weekday(1, 1, 1, 1, 1, 0.5))
    data = dsa.simulate(truth, 1_000_000).data(60, interval=1, streams="infections")
    model = dsa.SIR(infectious=TRUTH.infectious, noise="negbin", weekday=dsa.Weekday(1, 1, 1, 1, 1))
    fit, expected = (
        dsa.fit(model, data, intervals="profile"),
        {"contact.rate": 0.25, "noise.dispersion": 30, "weekday.sunday": 0.5},
    )
    assert standard_errors_off(fit, expected).max() < 3.5
    results = [dsa.bootstrap(fit, 200, method=method) for method in ("outbreak", "parametric", "resample")]
    for result in [*results, dsa.sample(model, data, chains=2, draws=400, warmup=400, calibrated=False)]:
        ratios = np.ptp(result.summary().loc[list(expected)], axis=1) / np.ptp(
            fit.summary().loc[list(expected)], axis=1
        )
        assert (ratios > 0.6).all() and (ratios < 1.7).all()
