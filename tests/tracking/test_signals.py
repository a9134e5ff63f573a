"""All signals inform R_t together, on epidemics from an independent simulation."""

import dataclasses
import re

import numpy as np
import pytest

import dsajax as dsa
from benchmarks import signals
from benchmarks.signals import DAYS, GENERATION, TO_ADMISSION, TO_REPORT, by_day, counted, epidemic, infections_under
from dsajax.inference.latent.model import Block
from dsajax.tracking.kernels import Kernel, Wait
from tests.helpers import codes

DAY = np.arange(DAYS)


def message(result, code):
    return next(each.message for each in result.warnings if each.code == code)


def holds(result, row, truth):
    _, lower, upper = result.summary().loc[row]
    return lower < truth < upper


@pytest.mark.parametrize("blank", [True, False])
def test_admissions_show_a_fall_after_cases_stop_being_counted(blank):
    found = epidemic(0, np.where(DAY < 62, 1.15, 0.7))
    cases = dsa.Counts(found.cases * (DAY < 55), observed=DAY < 55 if blank else None)
    result = signals.tracked(cases, found.admissions)
    table = result.reproduction_numbers()
    assert table["upper"][66:80].max() < 1 < table["lower"][40] and holds(result, "R_now", 0.7)
    assert ("reports_stopped" in codes(result)) != blank


@pytest.mark.slow
def test_two_signals_give_a_narrower_interval_that_holds():
    table = signals.study(20, ["Cases", "Admissions", "Both"])
    assert table.loc["Both", "width"] < table["width"].drop("Both").min() and table.loc["Both", "held"] >= 0.85


@pytest.mark.parametrize("setting", list(signals.SETTINGS)[-3:])
def test_bad_admissions_are_named_and_do_not_spoil_good_cases(setting):
    found = epidemic(0)
    alone, spoilt = (signals.SETTINGS[each](found) for each in ("Cases", setting))
    estimate, lower, upper = alone.summary().loc["R_now"]
    assert abs(spoilt.summary().loc["R_now", "estimate"] - estimate) < (upper - lower) / 8
    assert message(spoilt, "signal_disagrees").startswith("The admissions disagree")
    assert "signal_disagrees" not in codes(signals.SETTINGS["Both"](found))


def test_a_signals_name_changes_nothing():
    found = epidemic(0, np.exp(0.1 * np.sin(np.arange(400) / 58)))
    weekly = [
        dsa.Counts(each[:399].reshape(-1, 7).sum(1), range(0, 400, 7)) for each in (found.cases, found.admissions)
    ]
    results = [
        dsa.track(dsa.Data(weekly[0], outcomes={name: weekly[1]}, origin="2024-01-01"), GENERATION) for name in "az"
    ]
    first, second = (dsa.forecast(each, 14).query("stream == 'infections'")["value"].to_numpy() for each in results)
    np.testing.assert_allclose(first, second)
    assert first[2] == pytest.approx(weekly[0].values[-1], rel=0.3)
    assert results[0].estimates["noise.dispersion"] == results[1].estimates["noise.dispersion"]


def test_without_cases_admissions_may_come_before_the_deaths():
    random = np.random.default_rng(0)
    infections = infections_under(np.interp(DAY, [25, 35, 55, 65], [1.4, 0.8, 0.8, 1.2]), 2000, random)
    admissions, deaths = (dsa.Counts(counted(infections, dsa.Gamma(lag, 4), 0.02, random)) for lag in (7, 16))
    result = dsa.track(dsa.Data(outcomes={"deaths": deaths}, signals={"admissions": admissions}), GENERATION)
    assert "signal_disagrees" not in codes(result) and holds(result, "R_now", 1.2)


def test_two_signals_outweigh_cases_whose_counting_collapses():
    random = np.random.default_rng(0)
    infections = infections_under(np.full(DAYS, 1.1), 3000, random)
    cases = counted(infections, TO_REPORT, 0.1, random) * 0.93 ** np.maximum(DAY - 65, 0)
    others = {name: dsa.Counts(counted(infections, TO_ADMISSION, 0.03, random)) for name in ("calls", "visits")}
    laws = dict.fromkeys(others, dsa.Signal(TO_ADMISSION))
    result = dsa.track(dsa.Data(dsa.Counts(cases.round()), signals=others), GENERATION, delay=TO_REPORT, signals=laws)
    assert result.reproduction_numbers()["lower"][75] > 0.95 and holds(result, "R_now", 1.1)
    assert [each.message[:15] for each in result.warnings if each.code == "signal_disagrees"] == ["The infections "]


def test_a_wrong_share_is_overruled_and_named():
    found = epidemic(0)
    data = dsa.Data(dsa.Counts(found.cases), outcomes={"admissions": dsa.Counts(found.admissions)})
    result = dsa.track(data, GENERATION, delay=TO_REPORT, outcomes={"admissions": dsa.Outcome(0.03, TO_ADMISSION)})
    shown = re.search(r"show about ([\d.]*\d)", message(result, "signal_disagrees"))
    assert float(shown[1]) == pytest.approx(signals.ADMITTED, rel=0.15)
    assert holds(result, "R_now", found.reproduction[-1]) and "stream_not_matched" not in codes(result)


@pytest.mark.parametrize("ratio", [0.97, 3])
def test_a_share_exceeds_one_only_if_the_deaths_outnumber_the_cases(ratio):
    random = np.random.default_rng(0)
    infections = infections_under(np.where(DAY < 40, 1.2, 0.8), 200, random)
    cases, deaths = counted(infections, TO_REPORT, 0.1, random), counted(infections, TO_ADMISSION, 0.1 * ratio, random)
    result = signals.tracked(dsa.Counts(cases), deaths, dsa.Gamma())
    assert (result.draws["outcomes.admissions.share"].max() > 1) == ("share_above_one" in codes(result)) == (ratio > 1)
    assert holds(result, "outcomes.admissions.share", ratio)


def test_a_long_series_keeps_its_signals_together_across_windows():
    random = np.random.default_rng(0)
    infections = infections_under(np.exp(0.2 * np.cos(np.arange(600) / 20)), 1000, random)
    cases, deaths = counted(infections, TO_REPORT, 0.1, random), counted(infections, dsa.Gamma(19, 7), 0.02, random)
    weekly = dsa.Counts(deaths[5:].reshape(-1, 7).sum(1), np.arange(5, 601, 7))
    result = dsa.track(dsa.Data(dsa.Counts(cases), outcomes={"deaths": weekly}), GENERATION, delay=TO_REPORT)
    assert holds(result, "outcomes.deaths.delay.mean", 19) and holds(result, "outcomes.deaths.share", 0.2)
    band = result.bands(kind="observations").query("stream == 'deaths'")
    assert band["observed"].between(band["lower"], band["upper"]).mean() > 0.9
    assert (band["upper"] / band["estimate"]).median() < 1.5


def test_a_stocks_weights_are_the_chance_of_being_in_its_state():
    """An exponential wait at the rate a, and then an exponential stay at the rate b."""
    a, b = 0.1, 0.05
    waits = {"delay": dsa.Gamma(1 / a, 1 / a), "duration": dsa.Gamma(1 / b, 1 / b)}
    block = Block(None, None)
    kernel = Kernel(dict.fromkeys(waits, Wait(300, block=block)), True, 1.0)
    weights = kernel.weights({name: np.log([each.mean, each.sd]) for name, each in waits.items()})
    ages = np.arange(100) + 0.5
    np.testing.assert_allclose(weights[:100], a / (a - b) * (np.exp(-b * ages) - np.exp(-a * ages)), atol=0.005)


def test_prevalence_alone_or_beside_cases_gives_r_t():
    outbreak = dsa.simulate(dsa.SIR(0.002, dsa.Exponential(0.4), dsa.Exponential(0.2)), 50_000)
    data = outbreak.data(40, interval=1, streams=["infections", "prevalence"])
    truth = 2 * (1 - data.cases("infections") / 50_000)
    alone, both = (dsa.track(each, dsa.Exponential(0.2)) for each in (dataclasses.replace(data, infections=None), data))
    assert alone.summary().loc["R_now", "estimate"] == pytest.approx(truth, rel=0.1)
    assert both.summary().loc["signals.prevalence.duration.mean", "estimate"] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("days", [90, 400])
def test_a_covariates_effect_is_found_and_carried_into_the_forecast(days, tmp_path):
    random = np.random.default_rng(0)
    closed = (np.arange(days) // 20 + days // 20) % 2
    cases = dsa.Counts(counted(infections_under(1.25 * 0.64**closed, 2000, random), TO_REPORT, 0.1, random))
    result, in_kelvin = (
        dsa.track(dsa.Data(cases, covariates={"closed": each}), GENERATION, delay=TO_REPORT)
        for each in (closed, 273 + 10 * closed)
    )
    assert holds(result, "covariates.closed", 0.64) and np.ptp(result.summary().loc["covariates.closed"]) < 0.2
    effect, by_kelvin = (each.summary().loc["covariates.closed"] for each in (result, in_kelvin))
    np.testing.assert_allclose(by_kelvin**10, effect, rtol=0.005)
    assert "R_t includes that" in repr(result) and "leaves out" not in repr(result)
    dsa.save(result, tmp_path / "kept.dsa")
    again = dsa.load(tmp_path / "kept.dsa")
    shut, opened = (dsa.forecast(again, 28, quantiles=[0.5], covariates={"closed": each}) for each in (1, 0))
    shape, scale = (5.5 / 3) ** 2, 3**2 / 5.5
    rates = (np.array([1.25, 0.8]) ** (1 / shape) - 1) / scale  # Euler and Lotka's, which act for 23 days of reports
    assert np.log(opened["value"].iloc[-1] / shut["value"].iloc[-1]) == pytest.approx(23 * -np.diff(rates)[0], rel=0.3)


def test_a_covariate_that_has_not_changed_has_no_estimate():
    result = dsa.track(dsa.Data(dsa.Counts(epidemic(0).cases), covariates={"closed": [0] * DAYS + [1]}), GENERATION)
    assert "constant_covariate" in codes(result) and np.isnan(result.summary().loc["covariates.closed", "estimate"])


def test_contacts_carry_a_rise_in_one_group_to_another():
    """The young's transmission rose lately. The old's did not, and half of their infections come from the young."""
    random = np.random.default_rng(0)
    weights = by_day(GENERATION)[1:] / by_day(GENERATION)[1:].sum()
    contacts = np.array([[9.0, 1], [1, 1]])
    mixing = contacts / contacts.sum(1, keepdims=True)
    cases = [np.array([2000.0, 2000.0])] * len(weights)
    for day in range(84):
        pressure = mixing @ (weights @ cases[: -len(weights) - 1 : -1])
        cases.append(random.poisson(pressure * [1.4 if day >= 60 else 1, 1]))
    young, old = np.transpose(cases[-84:])
    data = {"young": dsa.Data(dsa.Counts(young[:70])), "old": dsa.Data(dsa.Counts(old[:70]))}
    groups = dsa.Groups({"young": 1e7, "old": 1e7}, contacts)
    result = dsa.track(data, GENERATION, groups=groups)
    everybody, *medians = (
        dsa.forecast(each, 7, quantiles=[0.5])["value"].iloc[-1] for each in (result, *result.members.values())
    )
    assert medians == pytest.approx([young[76], old[76]], rel=0.1) and everybody == pytest.approx(
        sum(medians), rel=0.02
    )
