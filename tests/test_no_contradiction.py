"""No result says what its data rule out, and exact times meet the checks that counts do."""

import dataclasses

import numpy as np
import pytest

import dsajax as dsa
from tests.helpers import codes

PERIOD = dsa.Exponential(0.2)
MODEL = dsa.SIR(infectious=PERIOD)


def stopped_midway(seed):
    """The cases so far, among people whose number is known or not; and the size that the outbreak came to."""
    random = np.random.default_rng(seed)
    truth = dsa.SIR(0.01, dsa.Exponential(random.uniform(0.35, 0.6)), PERIOD)
    counts = dsa.simulate(truth, 3000, seed=seed).data(400, interval=1).infections.values
    days = int(np.searchsorted(counts.cumsum(), random.uniform(0.7, 0.98) * counts.sum()))
    return dsa.Data(dsa.Counts(counts[:days]), population=3000 if seed % 2 else None), counts.sum()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit", "outbreak", "parametric", "resample", "sample"])
def test_a_final_size_is_the_cases_seen_and_those_forecast_and_holds_the_truth(method):
    missed = rejected = 0
    for seed in range(2 if method == "sample" else 6):
        data, truth = stopped_midway(seed)
        result = (
            dsa.sample(MODEL, data, chains=2, draws=200, warmup=100) if method == "sample" else dsa.fit(MODEL, data)
        )
        if method not in ("fit", "sample"):
            result = dsa.bootstrap(result, 128, method=method)
        estimate, lower, upper = result.summary().loc["final_size"]
        coming = dsa.forecast(result, 150, quantiles=[0.5], kind="curve").query("stream == 'infections'")["value"].sum()
        assert estimate - data.cases("infections") == pytest.approx(coming, rel=0.15)
        # A check rejects a true model about once in 100 fits, and only the bounds that always hold are then left.
        is_rejected = "final_size" in result.undetermined_rows
        assert (lower == data.cases("infections")) == is_rejected
        assert data.cases("infections") <= lower < estimate < upper
        missed += not lower <= truth <= upper
        rejected += is_rejected
    assert missed <= 1 and rejected <= 1


def test_a_bootstraps_final_size_is_that_of_this_outbreak(fitted):
    seen = fitted.data.cases("infections")
    sizes = dsa.bootstrap(fitted, 64).draws["final_size"]
    assert sizes.min() == seen < sizes.max() < 1.002 * seen  # it is all but over


def test_a_curve_that_turns_with_hardly_anyone_counted_is_explained():
    whole = dsa.Data(dsa.simulate(dsa.SIR(0.02, dsa.Exponential(0.4), PERIOD), 2000).data(60, interval=1).infections)
    among_many = dataclasses.replace(whole, population=100_000)
    warning = next(each for each in dsa.fit(MODEL, among_many).warnings if each.code == "turned_early")
    assert all(each in warning.message for each in ("under-reporting", "fall in transmission", "sampled=", "track"))
    assert "turned_early" not in codes(dsa.fit(MODEL, dataclasses.replace(among_many, sampled=0.02)))


def test_an_outbreak_below_the_tested_sizes_is_told_so():
    truth = dsa.SIR(0.02, dsa.Exponential(0.4), PERIOD)
    small, large = (dsa.Data(dsa.simulate(truth, each).data(60, interval=1).infections) for each in (150, 2000))
    assert "small_outbreak" in codes(dsa.fit(MODEL, small)) - codes(dsa.fit(MODEL, large))


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
def test_exact_times_are_checked_and_calibrated_as_counts_are():
    counts = dsa.datasets.fmd(end=None)
    by_count, by_time = (dsa.fit(MODEL, each) for each in (counts, counts.spread(seed=0)))
    assert {"overdispersed", "autocorrelated"} <= codes(by_count) & codes(by_time)
    widths = [np.ptp(each.summary().loc["R0"].to_numpy()) for each in (by_count, by_time)]
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


@pytest.mark.slow
def test_times_that_were_rounded_to_days_do_not_seem_scattered():
    times = dsa.simulate(dsa.SIR(0.01, dsa.Exponential(0.3), PERIOD), 30_000).data(140).infections
    assert "overdispersed" not in codes(dsa.fit(MODEL, dsa.Data(np.floor(times) + 0.5, horizon=140)))


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
def test_a_summary_reaches_as_far_as_a_profile():
    fit = dsa.fit(dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma()), dsa.datasets.fmd())
    summary = fit.summary()
    for name in ("R0", "attack_rate", "n_effective"):
        found = dsa.profile(fit, name)
        assert [found.lower, found.upper] == pytest.approx(summary.loc[name][1:].tolist(), rel=0.05)
