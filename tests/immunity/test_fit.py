"""Fits with waning immunity or a vaccine, and what is asked of them afterwards."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import immunity as tasks
from tests.test_docs import run_command

ONE_CURVE = dsa.SIR(0.004, generation=tasks.GENERATION, R0=1.6, vaccination=dsa.Vaccination(0.7))
DOSES = [0] * 10 + [0.015] * 30


def codes(result):
    return [each.code for each in result.warnings]


def holds(result, row, truth):
    _, lower, upper = result.summary(0.99).loc[row]
    return lower <= truth <= upper


@pytest.fixture(scope="module")
def two_waves():
    data = dataclasses.replace(tasks.two_waves(0), population=50_000)
    return dsa.fit(dsa.SIR(generation=tasks.GENERATION, immunity=dsa.Gamma()), data)


@pytest.fixture(scope="module")
def campaign():
    data = dsa.simulate(ONE_CURVE, 50_000, doses=DOSES).data(100, streams="infections", interval=1)
    return dsa.fit(dsa.SIR(generation=tasks.GENERATION), dataclasses.replace(data, origin="2021-01-01"))


def test_the_time_to_waning_comes_back_from_more_cases_than_people(two_waves):
    assert two_waves.data.cases("infections") > 50_000
    assert two_waves.estimates["immunity.mean"] == pytest.approx(80, rel=0.1) and holds(two_waves, "immunity.mean", 80)
    assert not {"final_size", "attack_rate"} & set(two_waves.summary().index)
    with pytest.raises(dsa.InputError, match="population, 50,000, is below .* immunity="):
        dsa.fit(dsa.SIR(), two_waves.data)


@pytest.mark.slow
def test_the_endemic_level_is_where_the_solution_settles(two_waves):
    assert two_waves.estimates["endemic_incidence"] == pytest.approx(dsa.solve(two_waves.model, 3000).incidence, 2e-3)


@pytest.mark.slow
def test_replicate_outbreaks_agree_with_the_calibrated_interval(two_waves, tmp_path):
    booted = dsa.bootstrap(two_waves, 200)
    widths = [np.ptp(each.summary().loc["immunity.mean"][1:]) for each in (two_waves, booted)]
    assert widths[1] == pytest.approx(widths[0], rel=0.25)
    table = dsa.forecast(booted, 60, quantiles=[0.5], kind="curve")
    expected = 50_000 * np.diff(dsa.solve(two_waves.model, [230, 290]).infections)[0]
    assert table["value"].sum() == pytest.approx(expected, rel=0.05) and table["final_size"].isna().all()
    dsa.report(booted, tmp_path / "report.html")
    assert "Endemic level" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_posterior_agrees_with_the_fit(campaign):
    posterior = dsa.sample(campaign.specification, campaign.data, chains=2, draws=400, warmup=300)
    found, expected = (each.summary().loc["vaccination.efficacy"] for each in (posterior, campaign))
    np.testing.assert_allclose(found, expected, atol=0.2 * np.ptp(expected))


@pytest.mark.slow
def test_an_epidemic_that_dies_out_does_not_show_how_long_immunity_lasts():
    truth = dataclasses.replace(tasks.WANING, R0=2.5, immunity=dsa.Gamma(120, 20))
    data = dsa.simulate(truth, 20_000, horizon=230).data(230, streams="infections", interval=1)
    fit = dsa.fit(dsa.SIR(generation=tasks.GENERATION, immunity=dsa.Gamma()), data)
    assert "deep_trough" in codes(fit) and fit.summary().loc["immunity.mean"].tolist()[1:] == [0, np.inf]


@pytest.mark.slow
def test_one_curve_gives_an_efficacy_and_says_what_it_rests_on(campaign):
    assert holds(campaign, "vaccination.efficacy", 0.7) and "efficacy_confounded" in codes(campaign)
    assert "Protected" in [each.get_label() for each in dsa.plot(campaign, "states").lines]


@pytest.mark.slow
def test_what_a_campaign_averted(campaign, tmp_path):
    scenario = dsa.what_if(campaign, doses=0, days=20)
    times = np.arange(121.0)
    real, without = dsa.solve(campaign.model, times), dsa.solve(campaign.model, times, doses=[0])
    # Without waning, a share "efficacy" of the vaccinated is out of reach, and the rest escape as the unvaccinated do.
    undosed = 1 - np.interp(times, range(41), np.append(0, np.cumsum(DOSES)))
    escaped = real.susceptible / (1 - campaign.estimates["vaccination.efficacy"] * (1 - undosed))
    among_undosed = (undosed[1:] + undosed[:-1]) / 2 @ np.diff(escaped - without.susceptible)
    expected = 50_000 * np.array([without.infections[-1] - real.infections[-1], among_undosed])
    summary = scenario.summary()
    np.testing.assert_allclose(summary.loc[["averted.infections", "averted.unvaccinated"], "estimate"], expected, 2e-3)
    assert "0 people are vaccinated instead of 22,500" in repr(scenario)
    dsa.save(scenario, tmp_path / "scenario.dsa")
    pd.testing.assert_frame_equal(dsa.load(tmp_path / "scenario.dsa").summary(), summary)


@pytest.mark.slow
def test_scenarios_side_by_side(campaign):
    earlier = pd.Series(750.0, pd.date_range("2021-01-02", periods=30))
    scenarios = {
        "none": dsa.what_if(campaign, doses=0),
        "earlier": dsa.what_if(campaign, doses=earlier),
        "closure": dsa.what_if(campaign, dsa.Intervention(date="2021-01-21", factor=0.8)),
    }
    table = dsa.compare(scenarios).xs("infections", level="stream")
    closed = dataclasses.replace(campaign.model, interventions=dsa.Intervention(20, 0.8))
    assert table.loc["closure", "estimate"] == pytest.approx(50_000 * dsa.solve(closed, 100).infections, 2e-3)
    assert table.loc["earlier", "difference_upper"] < 0 < table.loc["none", "difference_lower"]
    assert [each.get_label() for each in dsa.plot(scenarios).lines][:4] == ["As fitted", *scenarios]
    assert "transmission falls by 20% from 2021-01-21" in repr(scenarios["closure"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "changes nothing"),
        ({"doses": 50_000 * np.array(DOSES)}, "changes nothing"),
        ({"changes": dsa.Intervention(120, 0.5)}, "changes nothing by .* give days="),
        ({"doses": 1000}, "100,000 doses for 50,000 people"),
    ],
)
@pytest.mark.slow
def test_scenarios_that_cannot_work(campaign, options, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.what_if(campaign, **options)


def test_no_scenario_follows_from_a_reproduction_number_that_is_not_determined():
    counts = np.append(np.random.default_rng(0).poisson(200, 50), np.zeros(12))
    result = dsa.track(dsa.Data(dsa.Counts(counts)), tasks.GENERATION)
    with pytest.raises(dsa.InputError, match="R_now is not determined, so neither is any scenario"):
        dsa.what_if(result, dsa.Intervention(65, 0.8))


@pytest.mark.slow
def test_groups_that_were_vaccinated_at_different_times():
    figures = tasks.study(tasks.vaccine, 4)
    assert all(held >= 0.75 and width < 0.3 for held, _, width in figures.values())


@pytest.mark.slow
def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = "--generation-time 5,2.5 --immunity 200,50 --vaccine-delay 7,3 --population 30000"
    truth = "--fix rho=0.004 --fix R0=1.6 --efficacy 0.7 --doses 0.008 --horizon 90"
    run_command(f"dsajax simulate {model} {truth} --out cases.csv", monkeypatch)
    run_command(
        f"dsajax fit cases.csv --infections infections --doses doses {model} --what-if doses=0 --json", monkeypatch
    )
    found = json.loads(capsys.readouterr().out)
    assert found["estimates"]["vaccination.efficacy"]["estimate"] == pytest.approx(0.7, abs=0.15)
    assert found["what_if"]["estimates"]["averted.infections"]["lower"] > 0


def test_a_tracked_future_follows_the_renewal_equation():
    data = dsa.Data(dsa.Counts(np.random.default_rng(0).poisson(2000, 60)), origin="2021-01-01")
    result = dsa.track(data, tasks.GENERATION)
    summary = dsa.what_if(result, dsa.Intervention(date="2021-03-09", factor=0.8)).summary()["estimate"]
    steady = dsa.SIR(1e-9, generation=tasks.GENERATION, R0=1, interventions=dsa.Intervention(67, 0.8))
    past, now, later = dsa.solve(steady, [32, 60, 88]).infections
    ratio = summary["otherwise.infections"] / summary["as_fitted.infections"]
    assert ratio == pytest.approx((later - now) / (now - past), rel=0.02)
    with pytest.raises(dsa.InputError, match="past cannot be changed"):
        dsa.what_if(result, dsa.Intervention(date="2021-02-09", factor=0.8))
