"""Tables that could be read in several ways: which is taken, which is advised, and when neither."""

import itertools
import shlex
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week

import dsajax as dsa
from dsajax.cli.commands import app
from dsajax.reading import containers
from dsajax.reading.alternatives import Undecided
from tests.reading.helpers import read, seen, table, warned

DAYS = pd.date_range("2023-02-06", periods=30)
WAVE = np.random.default_rng(0).poisson(20 + 300 * np.sin(np.linspace(0, 3, 30)) ** 2)
TESTS = 4 * WAVE + np.random.default_rng(1).integers(50, 900, 30)


def question(frame, **options):
    with pytest.raises(Undecided) as raised:
        dsa.read(frame, **options)
    return raised.value


def start_and_values(data):
    return str(data.origin.date()), data.infections.values.tolist()


@pytest.mark.parametrize(
    "beside",
    [
        {"k": 7},
        {"x": DAYS.isocalendar().week.to_numpy()},
        {"x": np.arange(30)},
        {"x": WAVE.cumsum()},
        {"x": np.round(WAVE / 7.3, 1)},
        {"ili_low": WAVE - 9, "ili_high": WAVE + 9},
        {"stand": "2023-03-09 09:15:00"},
        {"published": DAYS + pd.Timedelta(days=2)},
    ],
    ids=["constant", "week", "row", "running total", "rate", "bounds", "stamp", "publication"],
)
def test_a_column_that_cannot_be_the_series_is_passed_over(beside):
    data = dsa.read(pd.DataFrame({**beside, "Datum": DAYS, "ili": WAVE}))
    assert start_and_values(data) == ("2023-02-06", WAVE.tolist())


def test_a_percentage_is_not_offered_and_two_counts_have_no_winner():
    asked = question(pd.DataFrame({"date": DAYS, "a": np.round(100 * WAVE / TESTS), "b": TESTS, "c": WAVE}))
    assert {each.flag.settings["infections"] for each in asked.alternatives} == {"b", "c"} and asked.advised is None


def inspected(frame, tmp_path):
    frame.to_csv(tmp_path / "a file.csv", index=False)
    watched = mock.patch.object(containers, "contents", wraps=containers.contents)
    with watched as loads, pytest.raises(dsa.InputError) as raised:
        app(["inspect", str(tmp_path / "a file.csv")], standalone_mode=False)
    assert loads.call_count == 1
    return str(raised.value)


def test_inspect_prints_a_command_only_for_a_clear_winner(tmp_path):
    places = [pd.DataFrame({"date": DAYS, "area": "a=b", "positives": WAVE, "admitted": WAVE // 9})]
    places.append(places[0].assign(area="c", positives=WAVE // 2))
    command = shlex.split(inspected(pd.concat(places), tmp_path).splitlines()[-1])
    assert command[3:] == ["--infections", "positives", "--where", "area=a=b"]
    assert "dsajax inspect" not in inspected(pd.DataFrame({"date": DAYS, "north": WAVE, "south": TESTS}), tmp_path)
    either_order = pd.DataFrame({"date": [f"{day:02}/01/2023" for day in range(1, 13)], "cases": WAVE[:12]})
    assert "dsajax inspect" not in inspected(either_order, tmp_path)


def weeks_from(first, count, system):
    return [Week(*first, system) + at for at in range(count)]


@pytest.mark.parametrize("names", [("Ano da notificação", "Semana"), ("rok2", "t2"), ("A", "B")])
def test_years_and_weeks_are_found_by_their_values(names):
    weeks = weeks_from((2023, 41), 30, "iso")
    frame = pd.DataFrame({"n": WAVE, names[1]: [each.week for each in weeks], names[0]: [each.year for each in weeks]})
    assert start_and_values(dsa.read(frame)) == ("2023-10-09", WAVE.tolist())


def test_a_generation_time_is_not_set_against_undated_weeks():
    frame = pd.DataFrame({"week": range(1, 31), "cases": WAVE})
    with pytest.raises(dsa.InputError, match="time is in weeks"):
        dsa.track(dsa.read(frame), dsa.Gamma(3.2, 1.8))
    in_days = dsa.track(dsa.read(frame, year=2023), dsa.Gamma(7, 3.5)).summary().loc["R_now", "estimate"]
    in_weeks = dsa.track(dsa.read(frame, epoch="none"), dsa.Gamma(1, 0.5)).summary().loc["R_now", "estimate"]
    assert in_weeks == pytest.approx(in_days, rel=0.05)


@pytest.mark.parametrize(
    ("name", "cell", "start"),
    [
        ("week", "2026-EW{:02}", "2026-01-04"),
        ("semana", "SE {}/2026", "2026-01-04"),
        ("Epidemiological week", "2026-{:02}", "2026-01-04"),
        ("ISO epi week", "2026-{:02}", "2025-12-29"),
        ("week", "2026-W{:02}", "2025-12-29"),
    ],
)
def test_epidemiological_weeks_are_mmwr_weeks(name, cell, start):
    data = read(table(map(cell.format, range(1, 6)), WAVE[:5], f"{name},cases"))
    assert start_and_values(data) == (start, WAVE[:5].tolist())


@pytest.mark.parametrize("year", [2018, 2020, 2021, 2022, 2024])
@pytest.mark.parametrize("spelled", [False, True])
@pytest.mark.parametrize("length", [140, 700])
def test_the_calendar_year_beside_an_iso_week(year, spelled, length):
    days = pd.date_range(Week(year, 45, "iso").startdate(), periods=length)
    daily = np.random.default_rng(0).poisson(30, length)
    rows = pd.DataFrame({"year": days.year, "week": days.isocalendar().week.to_numpy(), "cases": daily})
    runs = rows[["year", "week"]].diff().any(axis=1).cumsum()
    rows = rows.groupby(runs).agg({"year": "first", "week": "first", "cases": "sum"}).reset_index(drop=True)
    if spelled:
        rows["week"] = [f"{a}-W{b:02}" for a, b in zip(rows.pop("year"), rows["week"], strict=True)]
    assert start_and_values(dsa.read(rows)) == (str(days[0].date()), daily.reshape(-1, 7).sum(1).tolist())


MONTHS = pd.period_range("2021-01", periods=12, freq="M")
PERIODS = pd.DataFrame(
    {
        "from": [pd.Timestamp("2020-01-01"), *MONTHS.start_time],
        "to": [pd.Timestamp("2020-12-31"), *MONTHS.end_time.normalize()],
        "cases": [900, *WAVE[:12]],
    }
)


@pytest.mark.parametrize("date", [None, "from", "to"])
@pytest.mark.parametrize("extra_day", [0, 1])
def test_each_row_covers_its_own_period(date, extra_day):
    data = dsa.read(PERIODS.assign(to=PERIODS["to"] + pd.Timedelta(days=extra_day)), date=date)
    assert start_and_values(data) == ("2020-01-01", PERIODS["cases"].tolist())
    assert np.diff(data.infections.edges).tolist() == [366, *MONTHS.days_in_month]


def test_periods_that_leave_a_gap_or_overlap():
    assert seen(dsa.read(PERIODS.drop(index=[7, 8])))[6:9] == [WAVE[5], None, WAVE[8]]
    year = PERIODS[:1].assign(to=PERIODS["to"].iloc[-1], cases=WAVE[:12].sum(), **{"from": PERIODS["from"][1]})
    with_total = dsa.read(pd.concat([PERIODS, year]))
    assert seen(with_total) == PERIODS["cases"].tolist() and "total_left_out" in warned(with_total)
    with pytest.raises(dsa.InputError, match="Two periods overlap on 2021-02-01"):
        dsa.read(PERIODS.assign(to=PERIODS["to"].mask(PERIODS.index == 1, pd.Timestamp("2021-02-10"))))


def test_a_total_for_some_dates_and_its_parts_for_others_are_one_series():
    parts = [pd.DataFrame({"date": DAYS[:20], "area": area, "cases": WAVE[:20] * n}) for n, area in enumerate("NS", 1)]
    frame = pd.concat([*parts, pd.DataFrame({"date": DAYS[12:], "area": "Total", "cases": 3 * WAVE[12:]})])
    assert seen(dsa.read(frame, **question(frame).advised[1].settings)) == (3 * WAVE).tolist()


def test_each_gap_is_judged_by_its_neighbours():
    weeks = pd.date_range("2023-06-05", periods=13, freq="7D")
    values = [1, None, 0, None, 2, None, 1, 40, 150, None, 160, 50, 9]
    data = dsa.read(pd.DataFrame({"date": weeks, "cases": values}).dropna())
    assert seen(data) == [1, 0, 0, 0, 2, 0, 1, 40, 150, None, 160, 50, 9]


def test_saturdays_end_their_weeks_unless_they_are_called_starts():
    saturdays = pd.date_range("2024-10-05", periods=10, freq="7D")
    wide = pd.DataFrame([["North", *WAVE[:10]]], columns=["area", *saturdays.strftime("%Y-%m-%d")])
    people = pd.DataFrame({"onset": saturdays.repeat(WAVE[:10])})
    for frame in (pd.DataFrame({"date": saturdays, "cases": WAVE[:10]}), wide, people):
        assert start_and_values(dsa.read(frame)) == ("2024-09-29", WAVE[:10].tolist())
    assert dsa.read(pd.DataFrame({"week_start": saturdays, "cases": WAVE[:10]})).origin == saturdays[0]


@pytest.mark.parametrize("with_total", [False, True])
@pytest.mark.parametrize("everyone", ["All ages", "", "any"])
def test_a_nation_beside_its_ages_and_its_states_counts_once(with_total, everyone):
    cells = pd.DataFrame(itertools.product(DAYS, ["0-19", "20-59", "60+"], "ABCD"), columns=["date", "age", "place"])
    cells["cases"] = np.random.default_rng(0).poisson(np.repeat(WAVE, 12) / 5)
    levels = [["age"], ["place"], *[[]] * with_total]
    frame = pd.concat([cells.groupby(["date", *each], as_index=False)["cases"].sum() for each in levels])
    frame = frame.fillna({"age": everyone, "place": "Arvia"})
    assert dsa.read(frame, repeated="sum").infections.values.sum() == cells["cases"].sum()
    assert dsa.read(frame, **question(frame).advised[1].settings).infections.values.sum() == cells["cases"].sum()
    frame["cases"] -= (frame["age"] == "60+") * frame["cases"] // 5  # some ages are unknown
    advice = question(frame, repeated="sum").advised[1]
    assert dsa.read(frame, **advice.settings).infections.values.sum() == cells["cases"].sum()


@pytest.mark.parametrize(("label", "slip"), [("case", "csae"), ("pos", "poa"), ("ill", "il"), ("sick", "sikc")])
def test_a_slip_in_a_short_label_is_named(label, slip):
    frame = pd.concat([pd.DataFrame({"date": DAYS, "status": each, "n": WAVE}) for each in (label, "dead")])
    frame.iloc[11, 1] = slip
    assert any(repr(slip) in each.message for each in dsa.read(frame, infections=label).reading.warnings)


def test_holidays_need_a_region_where_most_are_regional():
    data = dsa.read(pd.DataFrame({"date": DAYS, "cases": WAVE}))
    for country in ("GB", "CH"):
        with pytest.raises(dsa.InputError, match=f"Add the region, as in {country}-"):
            dsa.track(data, dsa.Gamma(5, 2), holidays=country)
    for code in ("DE", "US", "DE-Augsburg", "de-augsburg"):
        assert dsa.track(data, dsa.Gamma(5, 2), holidays=code).specification.reporting["holidays"].calendar == code


@pytest.mark.parametrize("label", ["{}/{:02}", "{}-20{:02}"])
@pytest.mark.parametrize(("count", "order"), [(30, 1), (30, -1), (120, 1), (120, -1)])
def test_a_season_beside_its_weeks(label, count, order):
    weeks = weeks_from((2022, 40), count, "iso")
    firsts = [each.year - (each.week < 40) for each in weeks]
    values = np.resize(WAVE, count)
    frame = pd.DataFrame({"season": [label.format(each, each % 100 + 1) for each in firsts], "cases": values})
    frame["week"] = [each.week for each in weeks]
    assert start_and_values(dsa.read(frame[::order])) == ("2022-10-03", values.tolist())
    with pytest.raises(dsa.InputError, match="names a season"):
        dsa.read(frame.assign(season=firsts))


def test_tests_are_not_added_to_positives_in_any_language():
    kinds = {"muestras": TESTS, "positivos": WAVE}
    frame = pd.concat(pd.DataFrame({"fecha": DAYS, "indicador": each, "valor": own}) for each, own in kinds.items())
    assert question(frame, repeated="sum").advised[1].settings == {"where": {"indicador": "positivos"}}


def test_a_label_for_the_length_of_a_period_makes_no_series():
    months = PERIODS[1:].assign(resolution="Month")
    year = months[:1].assign(to=months["to"].iloc[-1], cases=months["cases"].sum(), resolution="Year")
    assert seen(dsa.read(pd.concat([year, months]))) == months["cases"].tolist()
