"""The fatality ratio so far, from counts and from line lists."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dsajax as dsa
from benchmarks import delay_tasks as tasks
from benchmarks.delays import study
from dsajax import cli
from tests.helpers import codes

TO_DEATH = dsa.Gamma(*tasks.TO_DEATH)


def counted(cases, deaths):
    return dsa.Data(dsa.Counts(cases), outcomes={"deaths": dsa.Counts(deaths)})


def test_ebolas_published_ratio(real_data):
    data = dsa.read(real_data / "delays" / "ebola_1976.csv", infections="cases", outcomes="deaths", end="1976-09-23")
    result = dsa.fatality(data, dsa.Gamma(2.4 * 3.33, 2.4**0.5 * 3.33))
    assert result.estimates == pytest.approx({"ratio": 0.942, "naive": 0.474}, abs=0.005)


@pytest.mark.parametrize("name", ["Ratio from counts", "Ratio from a line list"])
@pytest.mark.parametrize("interval", [1, 7])
def test_outcomes_to_come_leave_no_bias(name, interval):
    bias, held, naive = study(name, interval, 25)
    assert abs(bias) < 0.05 and held >= 0.84 and naive < -0.5


def test_once_all_is_over_it_is_the_binomial_share():
    result = dsa.fatality(counted([40] + [0] * 99, [0] * 9 + [10] + [0] * 90), TO_DEATH)
    expected = [0.25, *stats.beta(10.5, 30.5).ppf([0.025, 0.975])]
    np.testing.assert_allclose(result.summary(), [expected] * 2, rtol=2e-3)


def test_it_never_exceeds_one():
    result = dsa.fatality(counted([5, 10, 20, 40, 80], [0, 3, 8, 15, 30]), TO_DEATH)
    assert result.estimates["ratio"] == 1 and "deaths_outrun" in codes(result)
    assert result.over_time()[["ratio", "lower", "upper", "naive"]].max().max() <= 1


def test_over_time_is_what_was_known_then():
    data = dsa.read(tasks.counts(tasks.cohort(2000, 1, 0), 1), infections="cases", outcomes="deaths")
    row = dsa.fatality(data, TO_DEATH).over_time().set_index("date").loc["2024-02-15"]
    then = dsa.fatality(data.until("2024-02-15"), TO_DEATH).summary().loc["ratio"]
    np.testing.assert_allclose(row[["ratio", "lower", "upper"]], then, rtol=0.005)


def test_counts_that_begin_in_mid_epidemic_are_not_too_high():
    random = np.random.default_rng(0)
    result = dsa.fatality(counted(random.poisson(1000, 50), random.poisson(100, 50)), TO_DEATH)
    assert result.estimates["ratio"] == pytest.approx(0.1, rel=0.05)


def test_an_uncertain_delay_widens_the_interval():
    import numpyro.distributions as dist

    data = dsa.read(tasks.counts(tasks.cohort(20_000, 1, 0), 1), infections="cases", outcomes="deaths")
    uncertain = dsa.fatality(data, dsa.Gamma(dist.LogNormal(np.log(10), 0.15), 5)).summary().loc["ratio"]
    at_ends = [dsa.fatality(data, dsa.Gamma(10 * np.exp(z * 0.15), 5)).estimates["ratio"] for z in (-1.96, 1.96)]
    np.testing.assert_allclose(uncertain[1:], at_ends, rtol=0.06)


def test_a_line_lists_maximum_is_the_independent_one_and_undated_deaths_count(tmp_path):
    random = np.random.default_rng(0)
    ages = random.uniform(0.5, 25, 300)
    ended = tasks.gamma(*tasks.TO_DEATH).cdf(ages)
    died = random.random(300) < 0.4 * ended
    table = pd.DataFrame({"onset": 30 - ages, "outcome": np.where(died, "dead", "alive")})
    result = dsa.fatality(dsa.read_cohort(table, until=30), TO_DEATH)
    best = optimize.minimize_scalar(lambda p: -stats.bernoulli(p * ended).logpmf(died).sum(), bounds=(0, 1)).x
    assert result.estimates == pytest.approx({"ratio": best, "naive": died.mean()}, rel=1e-3)
    dsa.save(result, tmp_path / "kept")
    assert repr(dsa.load(tmp_path / "kept")) == repr(result)
    with pytest.raises(dsa.InputError, match="--delay"):
        dsa.fatality(dsa.read_cohort(table, until=30))


@pytest.mark.slow
def test_recoveries_that_nobody_recorded_do_not_raise_it():
    table = tasks.cohort(20_000, 1, 0).drop(columns="true_date")
    lost = (table["outcome"] == "recovered") & (np.random.default_rng(0).random(len(table)) < 0.6)
    table.loc[lost, ["outcome", "outcome_date"]] = "in hospital", pd.NaT
    result = dsa.fatality(dsa.read_cohort(table))
    _, lower, upper = result.summary(0.99).loc["ratio"]
    assert lower < tasks.RATIO < upper < 0.37
    assert result.over_time()["ratio"].iloc[-4:].between(0.25, 0.37).all()


@pytest.mark.slow
def test_mers_in_one_command_each(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def answer(command, flags):
        file = str(real_data / "delays" / "mers_korea_2015.csv")
        monkeypatch.setattr(sys, "argv", ["dsajax", command, file, *flags.split(), "--json"])
        with pytest.raises(SystemExit, match="0"):
            cli.run()
        return json.loads(capsys.readouterr().out)

    incubation = answer("delay", "--first dt_start_exp --first dt_end_exp --second dt_onset --out incubation.dsa")
    assert incubation["data"]["naive_mean"] < incubation["estimates"]["mean"]["estimate"] < 8
    # Seven deaths have both dates, and a uniform law up to each one's follow-up fits them as well as any.
    assert "mean" in answer("delay", "--first dt_onset --second dt_death --out death.dsa")["not_determined"]
    for flags in ("", "--delay death.dsa"):
        found = answer("fatality", flags)
        assert found["estimates"]["naive"]["estimate"] == pytest.approx(19 / 162)
        assert found["not_determined"] == ["ratio"]
    assert answer("fatality", "--delay 14,8")["estimates"]["ratio"]["lower"] > 19 / 162
    tracked = answer(
        "track", "--infections dt_onset --reported dt_report --generation-time 12.6,2.8 --delay incubation.dsa"
    )
    assert tracked["estimates"]["R_now"]["lower"] < 1 and "delay.mean" in tracked["estimates"]
