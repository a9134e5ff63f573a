"""Laws that are fitted to delays, by every method, and what they then serve for."""

import functools
import sys
import zipfile
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, stats

import dsajax as dsa
from benchmarks import delay_tasks as tasks
from benchmarks.delays import study
from dsajax import cli
from tests.helpers import Gompertz, codes

EXAMPLE = Path(__file__).parents[2] / "examples" / "line_list.csv"


def by_day(first, delays, until=np.inf, **options):
    first, second = np.floor([first, first + delays])
    seen = np.maximum(first, second) < until
    return dsa.Delays((first[seen], first[seen] + 1), (second[seen], second[seen] + 1), until, **options)


def level(mean, sd, count, seed):
    random = np.random.default_rng(seed)
    return by_day(random.uniform(0, 30, count), tasks.gamma(mean, sd).rvs(count, random_state=random))


def holds(result, row, truth):
    _, lower, upper = result.summary(0.99).loc[row]
    return lower < truth < upper


@functools.cache
def fitted():
    return dsa.fit(dsa.Gamma(), dsa.read_delays(tasks.pairs(500, 1, 0), "onset", "report"))


def test_exact_times_give_the_closed_form():
    times = np.random.default_rng(0).gamma(4, 1.5, 60)
    fit = dsa.fit(dsa.Gamma(), dsa.Delays((0, 0), (times, times)))
    shape, _, scale = stats.gamma.fit(times, floc=0)
    law = stats.gamma(shape, scale=scale)
    expected = [law.mean(), law.std(), law.median(), law.ppf(0.95)]
    np.testing.assert_allclose(fit.summary().loc[["mean", "sd", "median", "q95"], "estimate"], expected, rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(law.logpdf(times).sum(), abs=1e-4)

    def drop(mean):
        found = optimize.minimize_scalar(lambda k: -stats.gamma(k, scale=mean / k).logpdf(times).sum(), bounds=(1, 20))
        return fit.log_likelihood + found.fun

    assert [drop(each) for each in fit.summary().loc["mean"][1:]] == pytest.approx([1.92, 1.92], abs=0.02)
    assert isinstance(fit.model, dsa.Gamma) and not fit.warnings


def test_the_published_incubation_period(real_data):
    windows = [[f"{event}_from", f"{event}_to"] for event in ("first", "second")]
    fit = dsa.fit(dsa.LogNormal(), dsa.read_delays(real_data / "delays" / "covid_incubation.csv", *windows, False))
    assert [round(fit.estimates[name], 3) for name in ("mu", "sigma")] == [1.621, 0.418]


@pytest.mark.parametrize("interval", [1, 7])
def test_truncation_and_growth_leave_no_bias(interval):
    bias, held, naive = study("Mean delay", interval, 30)
    assert abs(bias) < 0.05 and held >= 0.85 and naive < -0.15


def test_weekly_windows_without_their_growth_are_too_long_and_say_so():
    read = dsa.read_delays(tasks.pairs(20_000, 7, 0), "onset", "report")
    fit = dsa.fit(dsa.Gamma(), dsa.Delays(read.first, read.second, read.until, weights=read.weights))
    assert fit.estimates["mean"] > 5.3 and "growth_ignored" in codes(fit)


def test_a_cohort_of_one_months_deaths_takes_its_growth_from_a_track():
    random = np.random.default_rng(0)
    onsets = tasks.onsets(12_000, random)
    deaths = onsets + tasks.gamma(10, 5).rvs(len(onsets), random_state=random)
    table = pd.DataFrame({"onset": tasks.dated(onsets), "death": tasks.dated(deaths)})
    tracked = dsa.track(dsa.read(table[["onset"]], infections="onset"), dsa.Gamma(5.5, 3))
    for growth in (tasks.GROWTH, tracked):
        delays = dsa.read_delays(table, "onset", "death", start="2024-02-15", cohort="second", growth=growth)
        assert delays.naive_mean < 8.2
        assert dsa.fit(dsa.Gamma(), delays).estimates["mean"] == pytest.approx(10, rel=0.05)


def test_heavy_truncation_leaves_the_mean_not_determined():
    random = np.random.default_rng(0)
    fit = dsa.fit(dsa.Gamma(), by_day(random.uniform(0, 10, 3000), random.gamma(2, 30, 3000), 10))
    assert "delay_not_determined" in codes(fit) and "not determined" in repr(fit)
    for result in (fit, dsa.bootstrap(fit, 32)):
        assert result.summary().loc["mean", "upper"] == np.inf
    assert 0 < fit.summary().loc["mean", "lower"] < 60
    with pytest.raises(dsa.InputError, match="not determined"):
        dsa.SIR(generation=fit)


def test_the_bootstrap_agrees_with_the_profile_and_resumes(tmp_path):
    booted = dsa.bootstrap(fitted(), 300, checkpoint=tmp_path / "kept")
    np.testing.assert_allclose(booted.summary().loc["mean"], fitted().summary().loc["mean"], rtol=0.05)
    pd.testing.assert_frame_equal(dsa.bootstrap(fitted(), 40, chunk_size=7).replicates, booted.replicates[:40])
    pd.testing.assert_frame_equal(dsa.bootstrap(fitted(), 300, checkpoint=tmp_path / "kept").draws, booted.draws)


def test_a_wrong_family_is_named():
    humps = [level(4, 1, 400, 0), level(14, 2, 400, 1)]
    both = dsa.Delays(*(np.hstack([getattr(each, event) for each in humps]) for event in ("first", "second")))
    assert "law_misfits" in codes(dsa.fit(dsa.Gamma(), both))


def test_its_uncertainty_goes_with_it_into_track():
    few = dsa.fit(dsa.Gamma(), level(6, 3, 12, 0))
    cases = dsa.Data(dsa.Counts(np.random.default_rng(0).poisson(300 * np.exp(0.12 * np.arange(30)))))
    uncertain, certain = (dsa.track(cases, each).summary().loc["R_now"] for each in (few, few.model))
    assert uncertain["estimate"] == pytest.approx(certain["estimate"], rel=0.05)
    assert np.ptp(uncertain[1:]) > 1.15 * np.ptp(certain[1:])
    prior = dsa.Outcome(delay=few).delay.mean
    assert 3.92 * prior.scale == pytest.approx(np.log(few.summary().loc["mean"][1:]).diff().iloc[-1])


def test_what_needs_a_curve_says_so():
    with pytest.raises(dsa.InputError, match="describes a delay"):
        dsa.forecast(fitted())
    with pytest.raises(dsa.InputError, match="fitted by a law"):
        dsa.fit(dsa.SIR(), fitted().data)
    with pytest.raises(dsa.InputError, match="fitted to Delays"):
        dsa.fit(dsa.Gamma(), dsa.Data([1, 2, 3]))


def test_the_command_saves_and_reports_no_id(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--first onset --infector infector --out serial.dsa --report serial.html --json"
    monkeypatch.setattr(sys, "argv", ["dsajax", "delay", str(EXAMPLE), *flags.split()])
    with pytest.raises(SystemExit, match="0"):
        cli.run()
    with zipfile.ZipFile("serial.dsa") as archive:
        saved = b"".join(map(archive.read, archive.namelist()))
    page = Path("serial.html").read_text()
    words = page[: page.index("base64,")] + page[page.rindex("<figcaption>") :] + capsys.readouterr().out
    assert b"C00" not in saved and "C00" not in words
    serial = dsa.load("serial.dsa")
    # The generation time, and the difference of two incubation periods.
    assert holds(serial, "mean", 6) and holds(serial, "sd", (9 + 2 * 2.5**2) ** 0.5)
    assert serial.model.survival(0) < 0.95
    assert np.exp(dsa.SIR(generation=serial).generation.mean.loc) == pytest.approx(serial.estimates["mean"])


def test_periods_alone_need_and_give_only_their_law():
    periods = np.random.default_rng(0).exponential(5, 200)
    for model in (dsa.SIR(), dsa.SIR(0.01, dsa.Exponential(0.5))):
        fit = dsa.fit(model, dsa.Data(periods=periods))
        assert list(fit.summary().index) == ["infectious.rate"] and "R0" not in repr(fit)
        assert fit.model.infectious.rate == pytest.approx(1 / periods.mean(), rel=1e-4)


@pytest.mark.slow
def test_periods_alone_under_every_method(tmp_path):
    data = dsa.Data(periods=np.random.default_rng(0).gamma(4, 1.5, 200))
    fit = dsa.fit(dsa.SIR(infectious=dsa.Gamma()), data)
    posterior = dsa.sample(fit.specification, data, chains=2, draws=300, warmup=200)
    for result in (fit, dsa.bootstrap(fit, 100), posterior):
        dsa.save(result, tmp_path / "kept")
        dsa.report(dsa.load(tmp_path / "kept"), tmp_path / "page.html")
        assert list(result.summary().index) == ["infectious.mean", "infectious.sd"]
        assert holds(result, "infectious.mean", 6)
    assert "infectious.mean" in posterior.idata.posterior


@pytest.mark.slow
def test_the_posterior_is_the_exact_one(tmp_path):
    import numpyro.distributions as dist

    times = np.random.default_rng(0).exponential(5, 12)
    delays = dsa.Delays((0, 0), (times, times))
    posterior = dsa.sample(dsa.Exponential(dist.Gamma(3, 10)), delays, draws=2000)
    exact = stats.gamma(3 + 12, scale=1 / (10 + times.sum()))
    np.testing.assert_allclose(posterior.summary().loc["rate"], exact.ppf([0.5, 0.025, 0.975]), rtol=0.05)
    pointwise = posterior.idata.log_likelihood["observations"].to_numpy()[0, 0]
    assert pointwise.sum() == pytest.approx(stats.expon(scale=1 / posterior.draws["rate"][0]).logpdf(times).sum())
    dsa.save(posterior, tmp_path / "kept")
    assert repr(dsa.load(tmp_path / "kept")) == repr(posterior)


@pytest.mark.slow
def test_flexible_and_own_laws_are_compared():
    humps = [level(4, 1, 400, 0), level(14, 2, 400, 1)]
    both = dsa.Delays(*(np.hstack([getattr(each, event) for each in humps]) for event in ("first", "second")))
    fits = [dsa.fit(each, both) for each in (dsa.Gamma(), Gompertz(), dsa.Flexible())]
    assert dsa.compare(fits).index[0] == "Flexible"
    assert holds(fits[2], "mean", 9) and fits[2].model.survival(9) == pytest.approx(0.5, abs=0.04)
    cases = dsa.Counts(np.random.default_rng(0).poisson(200, (60,)))
    data = dsa.Data(cases, outcomes={"deaths": dsa.Counts(np.random.default_rng(1).poisson(20, 60))})
    tracked = dsa.track(data, fits[2], outcomes={"deaths": dsa.Outcome(delay=fits[2])})
    assert tracked.estimates["outcomes.deaths.delay.mean"] == pytest.approx(9, rel=0.05)


@pytest.mark.slow
def test_an_optimiser_of_ones_own_reaches_the_maximum():
    fit = dsa.fit(dsa.Gamma(), fitted().data, optimizer=optax.adam(0.05), steps=500)
    assert fit.converged and fit.log_likelihood == pytest.approx(fitted().log_likelihood, abs=0.01)


@pytest.mark.slow
def test_groups_apart_and_pooled(tmp_path):
    means = np.exp(np.random.default_rng(0).normal(np.log(6), 0.2, 8))
    groups = {f"group {at}": level(mean, 2, 5 if at == 0 else 80, at) for at, mean in enumerate(means)}
    apart = dsa.fit(dsa.Gamma(dsa.Varying(pooled=False), dsa.Varying(pooled=False)), groups)
    alone = dsa.fit(dsa.Gamma(), groups["group 3"])
    pd.testing.assert_frame_equal(apart.members["group 3"].summary(), alone.summary(), rtol=0.005)

    law = dsa.Gamma(dsa.Varying())
    pooled, posterior = dsa.fit(law, groups | {"few": dsa.InputError("Too few.")}), dsa.sample(law, groups, chains=2)
    rows = ["sd", "mean", "mean.spread", "mean[group 0]", "q95[group 1]"]
    np.testing.assert_allclose(
        pooled.summary().loc[rows[:2] + rows[3:]], posterior.summary().loc[rows[:2] + rows[3:]], rtol=0.05
    )
    assert holds(pooled, "mean.spread", 0.2) and "group_left_out" in codes(pooled)
    pointwise = posterior.idata.log_likelihood["observations"].to_numpy()[0, 0]
    draw = posterior.draws.iloc[0]
    expected = sum(
        dsa.log_likelihood(dsa.Gamma(draw[f"mean[{name}]"], draw["sd"]), each) for name, each in groups.items()
    )
    assert pointwise.sum() == pytest.approx(expected)
    for result in (pooled, dsa.bootstrap(pooled, 32), posterior, pooled.members["group 0"]):
        dsa.save(result, tmp_path / "kept")
        assert repr(dsa.load(tmp_path / "kept")) == repr(result)
        dsa.report(result, tmp_path / "page.html")
