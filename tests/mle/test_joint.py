import dataclasses
import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import dsajax as dsa
from benchmarks.groups import coverage_of_centre
from dsajax import cli
from dsajax.mle.joint.arrow import arrow_of
from tests.helpers import GAMMA, codes, daily, write_cases

RATES = {"a": 0.2, "b": 0.24, "c": 0.3, "d": 0.36}
POOLED = dsa.SIR(dsa.Varying(pooled=False), dsa.Exponential(dsa.Varying()), dsa.Gamma())


@pytest.fixture(scope="module")
def outbreaks():
    models = {name: dsa.SIR(0.005, dsa.Exponential(rate), dsa.Gamma(9, 2.5)) for name, rate in RATES.items()}
    return {name: dsa.simulate(each, 9950, seed=ord(name)).data(80, interval=1) for name, each in models.items()}


@pytest.fixture(scope="module")
def pooled(outbreaks):
    return dsa.fit(POOLED, outbreaks)


def test_the_arrow_solves_the_whole_system():
    random = np.random.default_rng(0)
    roots = random.normal(size=(3, 5, 7))
    own, slopes = roots @ roots.mT, random.normal(size=(3, 5))
    places = [[0, 1, *range(2 + 3 * at, 5 + 3 * at)] for at in range(3)]
    whole, right = np.zeros((11, 11)), np.zeros(11)
    for at, each in enumerate(places):
        whole[np.ix_(each, each)] += own[at]
        right[each] += slopes[at]
    np.testing.assert_allclose(arrow_of(own, 2).solved(slopes), np.linalg.solve(whole, right)[places])
    assert arrow_of(own, 2).log_volume() == pytest.approx(-np.linalg.slogdet(whole)[1] / 2)


def test_shared_slots_maximise_the_sum_of_the_log_likelihoods():
    datasets = {seed: daily(seed) for seed in range(3)}
    joint = dsa.fit(GAMMA, datasets)

    def loss(x):
        rho, rate, mean, sd = np.exp(x)
        model = dsa.SIR(rho, dsa.Exponential(rate), dsa.Gamma(mean, sd))
        return -sum(dsa.log_likelihood(model, each, step=joint.members[0].step) for each in datasets.values())

    x = np.log(joint.summary()["estimate"].to_numpy()[:4])
    assert joint.converged and joint.log_likelihood == pytest.approx(-loss(x), abs=1e-3)
    assert optimize.minimize(loss, x, method="Nelder-Mead", options={"maxfev": 150}).fun > loss(x) - 0.01


def test_one_outbreak_thrice_narrows_its_calibrated_interval_by_the_root_of_three(fitted):
    rows = ["contact.rate", "infectious.mean", "R0"]
    once, thrice = (np.log(dsa.fit(GAMMA, dict.fromkeys(names, daily())).summary().loc[rows]) for names in ("a", "abc"))
    np.testing.assert_allclose(thrice["estimate"], np.log(fitted.summary().loc[rows, "estimate"]), atol=1e-3)
    np.testing.assert_allclose(3**0.5 * (thrice["upper"] - thrice["lower"]), once["upper"] - once["lower"], rtol=0.08)


def test_a_varying_slot_has_a_centre_a_spread_and_a_row_for_each(pooled, outbreaks):
    table = pooled.summary()
    logs = np.log(list(RATES.values()))
    assert table.loc["contact.rate", "estimate"] == pytest.approx(np.exp(logs.mean()), rel=0.02)
    assert table.loc["contact.rate.spread", "lower"] < logs.std(ddof=1) < table.loc["contact.rate.spread", "upper"]
    own = table.loc[[f"contact.rate[{name}]" for name in RATES], "estimate"]
    np.testing.assert_allclose(own, list(RATES.values()), rtol=0.05)
    assert pooled.members["c"].model.contact.rate == pytest.approx(own.iloc[2]) and not codes(pooled)
    assert "outbreaks_differ" in codes(dsa.fit(dataclasses.replace(GAMMA, rho=dsa.Varying()), outbreaks))


@pytest.mark.slow
def test_with_a_given_spread_the_centres_error_is_that_over_the_root_of_their_number(outbreaks):
    joint = dsa.fit(dataclasses.replace(POOLED, contact=dsa.Exponential(dsa.Varying(spread=0.4))), outbreaks)
    assert np.log(joint.draws["contact.rate"]).std() == pytest.approx(0.4 / 4**0.5, rel=0.05)


@pytest.mark.slow
def test_each_outbreak_may_have_its_own_number_prior_or_empty_slot(outbreaks):
    import numpyro.distributions as dist

    rates = dsa.Varying({"a": 0.2, "b": dist.LogNormal(np.log(0.25), 1e-4), "c": None, "d": None})
    table = dsa.fit(dataclasses.replace(POOLED, contact=dsa.Exponential(rates)), outbreaks).summary()["estimate"]
    assert "contact.rate[a]" not in table and table["contact.rate[b]"] == pytest.approx(0.25, rel=1e-3)
    assert table["contact.rate[d]"] == pytest.approx(0.36, rel=0.05)


@pytest.mark.slow
def test_the_bootstrap_and_the_posterior_agree_with_the_fit(pooled, outbreaks, tmp_path):
    def widths(result):
        table = np.log(result.summary(0.8).loc[["contact.rate", "infectious.mean", "contact.rate[b]"]])
        return table["upper"] - table["lower"]

    dsa.bootstrap(pooled, 40, checkpoint=tmp_path / "kept")
    boot = dsa.bootstrap(pooled, 300, checkpoint=tmp_path / "kept")
    assert boot.replicates["converged"].all() and boot.draws[:40].equals(dsa.bootstrap(pooled, 40).draws)
    np.testing.assert_allclose(widths(boot), widths(pooled), rtol=0.25)
    posterior = dsa.sample(POOLED, outbreaks, draws=500, warmup=300)
    assert posterior.diagnostics["r_hat"].max() < 1.05 and "contact.rate.spread" in posterior.idata["posterior"]
    assert (widths(posterior) > 0.75 * widths(pooled)).all() and (widths(posterior) < 2 * widths(pooled)).all()
    for each in (boot, posterior):
        dsa.save(each, tmp_path / "saved.dsa")
        loaded = dsa.load(tmp_path / "saved.dsa")
        assert repr(loaded) == repr(each) and loaded.members["a"].summary().equals(each.members["a"].summary())


@pytest.mark.slow
def test_members_are_ordinary_results_and_what_if_sums_them(pooled, tmp_path):
    member = pooled.members["b"]
    assert member.summary().loc["final_size", "lower"] >= member.data.cases("infections")
    table = dsa.forecast(pooled, 3)
    np.testing.assert_allclose(table.loc[table["member"] == "b", "value"], dsa.forecast(member, 3)["value"])
    scenario = dsa.what_if(pooled, {"contact.rate[b]": 0.3})
    averted = {name: each.summary().iloc[0, 0] for name, each in scenario.members.items()}
    assert averted["a"] == 0 < averted["b"] == pytest.approx(scenario.summary().iloc[0, 0])
    for subject in (member, scenario):
        dsa.save(subject, tmp_path / "saved.dsa")
        dsa.report(dsa.load(tmp_path / "saved.dsa"), tmp_path / "report.html")
        assert "contact.rate" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_centres_intervals_are_calibrated():
    assert coverage_of_centre(24)["R0"] >= 20 / 24  # at 95%, fewer has a chance of 0.6%


def printed(monkeypatch, capsys, line):
    monkeypatch.setattr(sys, "argv", ["dsajax", *line.split()])
    with pytest.raises(SystemExit) as stop:
        cli.run()
    assert stop.value.code == 0
    return capsys.readouterr().out


@pytest.mark.slow
def test_the_command_line_fits_jointly(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_cases("cases.csv", north=0, south=1)
    flags = (
        "--by region --infectious gamma --varying rho --what-if contact.rate=0.2 --forecast 2 --csv ahead.csv --json"
    )
    record = json.loads(printed(monkeypatch, capsys, f"fit cases.csv {flags}"))
    wanted = dsa.fit(dataclasses.replace(GAMMA, rho=dsa.Varying()), {"north": daily(0), "south": daily(1)})
    assert record["estimates"]["rho[south]"]["estimate"] == pytest.approx(
        wanted.summary().loc["rho[south]", "estimate"]
    )
    assert record["what_if"]["estimates"]["averted.infections"]["upper"] < 0
    assert set(pd.read_csv("ahead.csv")["member"]) == set(record["members"]) == {"north", "south"}


@pytest.mark.slow
def test_europes_deaths_alone_show_the_lockdowns(real_data):
    from benchmarks.groups import europe

    joint = europe(real_data / "groups")
    assert joint.converged and joint.summary().loc["covariates.lockdown", "upper"] < 0.5
    deaths = dsa.what_if(joint, {"covariates.lockdown": 1}).summary().loc["as_fitted.deaths"]
    assert deaths["lower"] < sum(each.cases("deaths") for each in joint.data.values()) < deaths["upper"]


def test_compare_prefers_varying_rates_only_where_they_vary(outbreaks, pooled):
    shared = dsa.SIR(dsa.Varying(pooled=False), dsa.Exponential(), dsa.Gamma())
    table = dsa.compare({"shared": dsa.fit(shared, outbreaks), "pooled": pooled})
    assert list(table.index) == ["pooled", "shared"] and table.loc["pooled", "weight"] > 0.99
    # A rho for each, the period's mean and sd, and either one rate or four well-known ones and their spread.
    assert table["parameters"].tolist() == pytest.approx([4 + 2 + 4 + 1, 4 + 2 + 1], abs=0.2)
    alike = {seed: daily(seed) for seed in range(4)}
    assert dsa.compare({"shared": dsa.fit(shared, alike), "pooled": dsa.fit(POOLED, alike)}).index[0] == "shared"


def test_one_outbreak_is_compared_as_a_fit_of_it_is(fitted):
    alone, joint = (dsa.compare([each]).iloc[0] for each in (fitted, dsa.fit(GAMMA, {"only": daily()})))
    assert joint[["AIC", "dependence"]].tolist() == pytest.approx(alone[["AIC", "dependence"]].tolist(), abs=0.3)


def test_a_joint_nowcast_completes_each_outbreaks_last_count():
    whole = {seed: dsa.Data(daily(seed).until(30).infections) for seed in range(2)}
    halved = {
        seed: dsa.Data(dsa.Counts(np.round(each.infections.values * ([1] * 29 + [0.5]))), completeness=0.5)
        for seed, each in whole.items()
    }
    table = dsa.nowcast(dsa.fit(dsa.SIR(infectious=dsa.Gamma(9, 2.5)), halved), quantiles=[0.5])
    assert table["member"].tolist() == ["0", "1"]
    np.testing.assert_allclose(table["value"], [each.infections.values[-1] for each in whole.values()], rtol=0.1)
