"""Files that hold a case many times: running totals, rolling sums and copied rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.cli.commands import app
from dsajax.reading.alternatives import Undecided

CASES = Path(__file__).parents[1] / "tracking" / "cases"
DATES = pd.date_range("2021-03-01", periods=70)
MEANS = 20 + 200 * np.sin(np.linspace(0, 3, 70)) ** 2


def wave(seed=0, scale=1.0):
    return np.random.default_rng(seed).poisson(scale * MEANS)


def table(**columns):
    return pd.DataFrame({"date": DATES[: len(next(iter(columns.values())))], **columns})


def codes(data):
    return {each.code for each in data.reading.warnings}


@pytest.mark.parametrize("seed", range(5))
def test_the_scatter_settles_a_running_total(seed):
    data = dsa.read(table(cases=wave(seed).cumsum()))
    assert list(data.infections.values) == list(wave(seed)[1:]) and "looks_cumulative" in codes(data)


def test_a_revision_and_days_without_an_update_do_not_hide_a_running_total():
    totals = wave().cumsum() - 400 * (np.arange(70) > 30)
    totals[5::7] = totals[6::7] = totals[4::7]
    assert dsa.read(table(cases=totals)).infections.values.sum() == totals[-1] - totals[0]


@pytest.mark.parametrize("name", ["cumulative_cases", "CumCases", "casos acumulados", "cases to date"])
def test_the_name_settles_a_running_total_that_is_too_short_for_its_scatter(name):
    assert list(dsa.read(table(**{name: [0, 3, 8, 10]}), infections=name).infections.values) == [0, 3, 5, 2]


def test_the_name_of_a_place_says_nothing():
    assert list(dsa.read(table(Kumamoto=[0, 3, 8, 10]), infections="Kumamoto").infections.values) == [0, 3, 8, 10]


def test_a_doubtful_column_stops_and_either_answer_reads_it():
    new = np.array([900, 1010, 940, 1100, 1020, 1180, 1090, 1230])
    doubtful = table(cases=new.cumsum())
    with pytest.raises(Undecided, match="--cumulative.*--no-cumulative"):
        dsa.read(doubtful)
    assert list(dsa.read(doubtful, cumulative=True).infections.values) == list(new[1:])
    as_given = dsa.read(doubtful, cumulative=False)
    assert list(as_given.infections.values) == list(new.cumsum()) and not codes(as_given)


def test_true_growth_seldom_raises_an_alarm():
    def is_quiet(seed):
        counts = np.random.default_rng(seed).poisson(60 * 1.25 ** np.arange(20))
        return not codes(dsa.read(table(cases=counts)))

    assert sum(map(is_quiet, range(40))) >= 39


def test_a_fall_outside_the_window_shows_that_a_rise_is_of_new_cases():
    rising = np.array([900, 1010, 940, 1100, 1020, 1180, 1090, 1230]).cumsum()
    data = dsa.read(table(cases=[*rising, 7000, 5200, 3900, 2500]), end="2021-03-08")
    assert list(data.infections.values) == list(rising)


def test_small_deaths_follow_the_cases_beside_them_only_if_they_never_fall():
    deaths = wave(1, 0.005)
    for column in (deaths.cumsum(), deaths):
        data = dsa.read(table(cases=wave().cumsum(), deaths=column), infections="cases", outcomes="deaths")
        assert list(data.outcomes["deaths"].values[-69:]) == list(deaths[1:])


def test_a_place_with_a_handful_of_cases_is_read_as_the_others_are():
    new = {"a": wave(1), "b": wave(2), "tiny": np.bincount([60, 66], minlength=70)}
    rows = pd.concat(table(place=[name] * 70, cases=each.cumsum()) for name, each in new.items())
    for name, data in dsa.read_many(rows, "place").items():
        assert list(data.infections.values[-69:]) == list(new[name][1:])


def test_a_place_that_only_rises_is_read_as_the_others_are():
    rising = np.array([900, 1010, 940, 1100, 1020, 1180, 1090, 1230]).cumsum()
    new = {"a": rising[::-1], "b": rising[::-1] // 3, "c": rising}
    rows = pd.concat(table(place=[name] * 8, cases=each) for name, each in new.items())
    assert list(dsa.read_many(rows, "place")["c"].infections.values) == list(rising)


def test_a_name_settles_rolling_sums_if_the_scatter_agrees():
    sums = table(cases_last_7_days=pd.Series(wave()).rolling(7).sum()).dropna()
    assert list(dsa.read(sums, infections="cases_last_7_days").infections.values) == list(wave().reshape(-1, 7).sum(1))
    within = dsa.read(table(deaths_within_7_days=wave()), infections="deaths_within_7_days")
    assert list(within.infections.values) == list(wave()) and not codes(within)


@pytest.mark.parametrize("means", [30 * np.exp(0.05 * np.arange(70)), np.full(70, 0.7)])
def test_rolling_sums_that_only_grow_or_are_small_are_still_rolling_sums(means):
    daily = np.random.default_rng(0).poisson(means)
    sums = np.convolve(daily, np.ones(7, int))[6:70]
    assert codes(dsa.read(table(cases_7_days=sums), infections="cases_7_days")) == {"looks_rolling"}


@pytest.mark.parametrize("seed", range(4))
def test_growing_sums_without_a_name_are_not_taken_for_running_totals(seed):
    daily = np.random.default_rng(seed).poisson(30 * np.exp(0.05 * np.arange(70)))
    with pytest.raises(Undecided, match="sums"):
        dsa.read(table(cases=np.convolve(daily, np.ones(7, int))[6:70]))


def test_rolling_sums_without_a_name_stop_before_any_file_is_written(tmp_path):
    command = ["track", str(CASES / "rolling_sums.csv"), "--generation-time", "5.5,3", "--hub", str(tmp_path / "h.csv")]
    with pytest.raises(dsa.InputError, match="--rolling 7.*--rolling 1"):
        app(command, standalone_mode=False)
    assert not list(tmp_path.iterdir())
    assert len(dsa.read(CASES / "rolling_sums.csv", rolling=1).infections.values) == 63


PEOPLE = pd.DataFrame({"case_id": [f"C{at}" for at in range(40)], "onset": DATES[np.arange(40) // 2], "ward": "A"})


@pytest.mark.parametrize("copies", [PEOPLE[5:12], pd.concat([PEOPLE] * 6)])
def test_exact_copies_of_a_person_count_once(copies):
    data = dsa.read(pd.concat([PEOPLE, copies], ignore_index=True), infections="onset")
    assert list(data.infections.values) == [2] * 20 and "counted once" in repr(data)


@pytest.mark.parametrize("name", ["MRN", "nhs_number", "Study ID"])
def test_ids_have_other_names(name):
    people = pd.DataFrame({name: [f"x{each}" for each in range(40)], "onset": DATES[:40]})
    assert "repeated_ids" in codes(dsa.read(pd.concat([people, people[:9]], ignore_index=True), infections="onset"))


def test_equal_rows_without_an_id_are_different_people():
    assert dsa.read(PEOPLE.drop(columns="case_id"), infections="onset").infections.values.sum() == 40


def test_one_id_in_rows_that_differ_is_a_question():
    rows = pd.concat([PEOPLE, PEOPLE[:3].assign(ward="B")], ignore_index=True)
    with pytest.raises(Undecided, match="3 values of 'case_id'"):
        dsa.read(rows, infections="onset")
    totals = [dsa.read(rows, infections="onset", repeated=each).infections.values.sum() for each in ("last", "sum")]
    assert totals == [40, 43]


def test_a_total_that_is_named_beside_its_parts_is_refused():
    parts = table(north=wave(1), south=wave(2), whole=wave(1) + wave(2))
    with pytest.raises(dsa.InputError, match="count each case twice"):
        dsa.read(parts, infections=["north", "south", "whole"])
    with pytest.raises(dsa.InputError, match="would count twice"):
        dsa.read(parts.melt("date", var_name="area"), where={"area": ["north", "south", "whole"]})


def test_lost_dates_of_recovery_are_not_taken_for_endless_illness():
    people = PEOPLE.assign(recovered=(PEOPLE["onset"] + pd.Timedelta(days=3)).where(np.arange(40) % 4 > 0))
    options = {"infections": "onset", "recoveries": "recovered"}
    assert set(dsa.read(people, **options).periods.lower) == {3}
    assert np.isinf(dsa.read(people, **options, ongoing="censored").periods.upper).any()


def test_a_table_that_was_pasted_twice_counts_once():
    rows = pd.concat(table(place=[name] * 70, cases=wave(seed)) for seed, name in enumerate("ab"))
    data = dsa.read(pd.concat([rows, rows[:50]], ignore_index=True), repeated="sum")
    assert list(data.infections.values) == list(wave(0) + wave(1))
