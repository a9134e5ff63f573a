"""Line lists as they are kept during an outbreak: with planned dates, slips, long exposures and a late start."""

import io

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import delay_tasks as tasks

TO_DEATH = dsa.Gamma(*tasks.TO_DEATH)


def codes(result):
    return [each.code for each in result.warnings]


def holds(result, row, truth):
    _, lower, upper = result.summary(0.99).loc[row]
    return lower <= truth <= upper


def line_list(count=1500):
    return tasks.cohort(count, 1, 0).drop(columns="true_date")


def test_parsed_dates_may_stand_in_further_columns():
    path = "examples/line_list.csv"
    table = pd.read_csv(path, parse_dates=["exposed_from", "exposed_to", "onset", "report", "died_on", "recovered_on"])
    assert dsa.read_delays(table, "onset", "died_on") == dsa.read_delays(path, "onset", "died_on")


@pytest.mark.parametrize("spread", [1, 15])
def test_planned_dates_do_not_lengthen_the_follow_up(spread):
    table = line_list()
    days = pd.to_timedelta(14 + np.random.default_rng(0).integers(spread, size=len(table)), "D")
    planned = table.assign(next_visit=table["onset"] + days)
    assert dsa.read_cohort(planned).until == dsa.read_cohort(table).until
    assert dsa.read_delays(planned, "onset", "outcome_date") == dsa.read_delays(table, "onset", "outcome_date")


def test_a_later_export_does_lengthen_it_once_the_outcomes_have_dwindled():
    random = np.random.default_rng(0)
    onsets = random.uniform(0, 10, 200)
    table = pd.DataFrame({"onset": tasks.dated(onsets), "died": tasks.dated(onsets + random.gamma(4, 2, 200))})
    assert (dsa.read_delays(table.assign(exported="2024-04-09"), "onset", "died").until == 100).all()


@pytest.mark.parametrize("days", [31, 366])
def test_a_mistyped_month_or_year_is_named(days):
    table = line_list()
    row = table["outcome_date"].idxmax()
    table.loc[row, "outcome_date"] += pd.Timedelta(days=days)
    text = table.to_csv(index=False)
    with pytest.raises(dsa.InputError, match=rf"much later \(row {row + 2}\)"):
        dsa.read_cohort(io.StringIO(text))
    with pytest.raises(dsa.InputError, match=rf"much later \(row {row + 2}\)"):
        dsa.read_delays(io.StringIO(text), "onset", "outcome_date")


def test_long_exposures_during_growth():
    random = np.random.default_rng(0)
    exposure = tasks.onsets(4000, random, 0.2)
    onset = exposure + tasks.gamma(5, 2.5).rvs(4000, random_state=random)
    length = random.integers(1, 15, 4000)
    earliest = tasks.MONDAY + pd.to_timedelta(np.floor(exposure) - random.integers(length), "D")
    latest = earliest + pd.to_timedelta(length - 1, "D")
    table = pd.DataFrame({"from": earliest, "to": latest, "onset": tasks.dated(onset)}).dropna()
    delays = dsa.read_delays(table, ["from", "to"], "onset")
    assert delays.growth == pytest.approx(0.2, abs=0.03)
    assert holds(dsa.fit(dsa.Gamma(), delays), "mean", 5)
    assert "growth_ignored" in codes(dsa.fit(dsa.Gamma(), dsa.read_delays(table, ["from", "to"], "onset", False)))


def test_a_file_of_recent_deaths_is_noticed():
    table = tasks.cohort(8000, 1, 0, ratio=1).dropna(subset="true_date")
    recent = table[table["true_date"] >= tasks.MONDAY + pd.Timedelta(days=tasks.DAYS - 10)]
    found = [codes(dsa.fit(dsa.Gamma(), dsa.read_delays(each, "onset", "true_date"))) for each in (table, recent)]
    assert ["late_second_events" in each for each in found] == [False, True]


@pytest.mark.parametrize(("interval", "days"), [(1, 14), (1, 21), (7, 21)])
def test_counts_that_begin_in_mid_epidemic(interval, days):
    counts = tasks.counts(tasks.cohort(60_000, interval, 0), interval)[-days // interval :]
    result = dsa.fatality(dsa.read(counts, infections="cases", outcomes="deaths"), TO_DEATH)
    assert holds(result, "ratio", tasks.RATIO) and result.estimates["ratio"] == pytest.approx(tasks.RATIO, rel=0.07)


def test_a_case_of_which_only_the_id_is_known_counts():
    text = "id,onset,outcome\nPX01Q,2024-01-02,died\nPX02Q,,\nPX03Q,2024-01-04,recovered\n"
    assert dsa.read_cohort(io.StringIO(text)).weights.sum() == 3


def test_labels_that_are_given_add_to_those_that_are_known():
    outcomes = ["died", "DOA", "recovered", "moved with PX0003Q"]
    table = pd.DataFrame({"onset": pd.date_range("2024-01-01", periods=4), "outcome": outcomes})
    words = repr(dsa.read_cohort(table, died="DOA"))
    assert "2 died, 1 recovered and 1 are open" in words and "PX0003Q" not in words


def test_infectors_cannot_be_groups():
    with pytest.raises(dsa.InputError, match="names people"):
        dsa.read_delays("examples/line_list.csv", "onset", "report", by="infector")


@pytest.fixture(scope="module")
def serial():
    random = np.random.default_rng(0)
    first = tasks.onsets(900, random, 0.15)
    table = pd.DataFrame({"first": tasks.dated(first), "second": tasks.dated(first + random.normal(6, 5, 900))})
    return dsa.read_delays(table.dropna(), "first", "second", serial=True)


def test_a_law_far_beyond_the_follow_up_is_unlikely(serial):
    near, far = (dsa.log_likelihood(dsa.Shifted(dsa.Gamma(60 + mean, 5), 60), serial) for mean in (6, 200))
    assert far < near - 100


@pytest.mark.parametrize("law", [dsa.Gamma(), dsa.LogNormal()])
def test_the_draws_of_a_shifted_law_agree_with_its_interval(law, serial):
    fit = dsa.fit(law, serial)
    assert holds(fit, "mean", 6) and not codes(fit)
    np.testing.assert_allclose(fit.draws["mean"].quantile([0.025, 0.975]), fit.summary().loc["mean"][1:], atol=0.4)


def test_what_is_given_for_a_serial_interval_describes_the_interval(serial):
    assert dsa.fit(dsa.Gamma(mean=5), serial).estimates["mean"] == pytest.approx(5, abs=1e-3)
    with pytest.raises(dsa.InputError, match="shape would no longer describe"):
        dsa.fit(dsa.Weibull(shape=2), serial)
