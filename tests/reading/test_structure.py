"""Tables that hold their cases more than once, and the advice that they get."""

import itertools
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.cli.commands import app
from dsajax.reading.alternatives import Undecided
from tests.helpers import daily

DATES = pd.date_range("2021-03-01", periods=24).strftime("%Y-%m-%d")
GROUPS = {"sex": ["female", "male"], "age": ["0-19", "20-59", "60+"], "area": ["North", "South", "West"]}


def codes(data):
    return {each.code for each in data.reading.warnings}


def people(random):
    cells = pd.DataFrame(itertools.product(DATES, *GROUPS.values()), columns=["date", *GROUPS])
    wave = np.repeat(2 + 12 * np.sin(np.linspace(0, 3, len(DATES))), 18)
    return cells.assign(cases=random.poisson(wave * np.tile(random.uniform(0.5, 1.5, 18), len(DATES))))


def published(cells, random):
    """In a random one of the ways that agencies lay them out."""

    def by(*names):
        return cells.groupby(["date", *names], as_index=False, sort=False)["cases"].sum()

    chosen = list(random.choice(list(GROUPS), random.integers(1, 4), replace=False))
    levels = [[name] for name in chosen] + [[]] * random.integers(2)
    style = random.choice(["stacked", "one column", "margins", "crossed"])
    if style == "margins":
        table = pd.concat([by(*each) for each in levels]).fillna(str(random.choice(["All", ""])))
    elif style == "crossed":
        subsets = itertools.product(*([[name], []][: random.integers(1, 3)] for name in chosen))
        table = pd.concat([by(*itertools.chain(*each)) for each in subsets]).fillna("Total")
    else:
        parts = [by(*each).rename(columns=dict.fromkeys(each, "group")).assign(kind="".join(each)) for each in levels]
        table = pd.concat(parts).fillna("Total").replace({"kind": {"": "overall"}})
        table = table.drop(columns="kind") if style == "one column" else table
    if random.random() < 0.4:
        earlier = table[table["date"] < DATES[-1]].assign(cases=lambda own: own["cases"] * 3 // 4, version=DATES[-1])
        table = pd.concat([earlier, table.assign(version="2021-03-30")])
    return table.sample(frac=1, random_state=random) if random.random() < 0.5 else table


@pytest.mark.parametrize("seed", range(45))
def test_every_suggestion_gives_a_right_total(seed):
    random = np.random.default_rng(seed)
    cells = people(random)
    table = published(cells, random)
    with pytest.raises(Undecided) as raised:
        dsa.read(table)
    assert raised.value.alternatives
    for alternative in raised.value.alternatives:
        options = alternative.flag.settings
        meant = cells
        for name, known in GROUPS.items():
            chosen = set(known) & set(np.hstack([[], *options.get("where", {}).values()]))
            meant = meant[meant[name].isin(chosen or known)]
        assert dsa.read(table, **options).infections.values.sum() == meant["cases"].sum(), alternative
    try:
        assert dsa.read(table, repeated="sum").infections.values.sum() == cells["cases"].sum()
    except Undecided as refusal:
        assert "version" in table or "breakdowns" in str(refusal)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("level", [0.3, 5, 5000])
def test_separate_places_of_one_size_are_added(seed, level):
    places = pd.DataFrame(itertools.product(DATES, "AB", range(4)), columns=["date", "state", "county"])
    table = places.assign(county=places["state"] + places["county"].astype(str))
    table["cases"] = np.random.default_rng(seed).poisson(level * np.where(table["state"] == "A", 1, 1.3))
    assert dsa.read(table, repeated="sum").infections.values.sum() == table["cases"].sum()


@pytest.mark.parametrize("length", [7, 14])
@pytest.mark.parametrize("seed", range(5))
def test_rolling_sums_are_noticed_without_a_name_and_read_without_overlap(length, seed):
    new = np.random.default_rng(seed).poisson(20 + 200 * np.sin(np.linspace(0, 3, 126)) ** 2)
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=126), "cases": new})
    assert "looks_rolling" not in codes(dsa.read(table))
    table = table.assign(cases=table["cases"].rolling(length).sum()).dropna()
    with pytest.raises(Undecided, match=f"--rolling {length}"):
        dsa.read(table)
    data = dsa.read(table, rolling=length)
    assert list(data.infections.values) == list(new.reshape(-1, length).sum(1))
    assert data.origin == pd.Timestamp("2021-03-01")


def test_a_total_that_is_revised_down_looks_cumulative():
    totals = np.arange(100, 340, 10) - 35 * (np.arange(24) > 7) - 40 * (np.arange(24) > 15)
    assert "looks_cumulative" in codes(dsa.read(pd.DataFrame({"date": DATES, "cases": totals})))


@pytest.mark.parametrize(
    ("name", "first", "week", "start"),
    [
        ("w/e", "2024-01-07", {}, "2024-01-01"),
        ("date", "2024-01-07", {"iso_week": [1, 2, 3]}, "2024-01-01"),
        ("date", "2024-01-06", {"week": ["2024-W01", "2024-W02", "2024-W03"]}, "2023-12-31"),
        ("date", "2024-01-07", {"mmwr_week": [2, 3, 4]}, "2024-01-07"),
    ],
)
def test_dates_that_end_their_weeks(name, first, week, start):
    dates = pd.date_range(first, periods=3, freq="7D")
    table = pd.DataFrame({name: dates, **week, "cases": [4, 9, 5]})
    assert dsa.read(table, date=name).origin == pd.Timestamp(start)


def test_days_and_months_are_read_once_they_have_a_year():
    table = pd.DataFrame({"day": [29.10, 30.10, 31.10, 1.11, 2.11], "cases": [1, 4, 9, 5, 2]})
    data = dsa.read(table, year=2020)
    assert (data.origin, data.horizon) == (pd.Timestamp("2020-10-29"), 5)


def test_inspect_prints_a_command_that_reads_a_hubs_target_file(tmp_path, capsys):
    weeks = pd.date_range("2024-11-09", periods=6, freq="7D")
    rows = [
        (issued + pd.Timedelta(days=4), week, place, "wk inc flu hosp", size * (5 + at % 3) + (issued > week), 0.25)
        for issued in weeks
        for at, week in enumerate(weeks[weeks <= issued])
        for place, size in (("06", 3), ("12", 2))
    ]
    path = tmp_path / "time series.csv"
    columns = ["as_of", "target_end_date", "location", "target", "observation", "weekly_rate"]
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
    with pytest.raises(dsa.InputError, match="'location' labels the rows(.|\n)*'as_of' gives 6 vintages") as raised:
        app(["inspect", str(path)], standalone_mode=False)
    app([*shlex.split(str(raised.value).splitlines()[-1])[1:], "--json"], standalone_mode=False)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["data"]["infections"]["total"], shown["data"]["start"]) == (3 * 36 + 5, "2024-11-03")
    assert "--where location=06" in shown["command"]


@pytest.mark.parametrize(
    "laws", [{"generation": dsa.Gamma(132, 72)}, {"generation": dsa.Gamma(5.5, 3), "delay": dsa.Gamma(168, 48)}]
)
def test_a_time_in_another_unit_is_questioned(laws):
    first = dsa.track(daily(), **laws).warnings[0]
    assert first.code == "doubtful_unit" and first.message.startswith(f"{list(laws)[-1]}.mean")
    with pytest.raises(dsa.InputError, match="another unit"):
        dsa.track(daily(), dsa.Gamma(475200, 259200))


def test_a_line_list_may_run_for_decades():
    onsets = pd.DataFrame({"onset": pd.date_range("1990-01-01", "2011-12-31", freq="5D")})
    assert dsa.read(onsets, end="2012-01-05").infections.values.sum() == len(onsets)
    assert (
        list(dsa.read(pd.DataFrame({"onset": pd.date_range("2020-01-06", periods=10, freq="7D")})).infections.values)
        == [1] * 10
    )


def test_a_hubs_oracle_file_is_not_added_over_its_horizons():
    weeks = pd.date_range("2024-11-09", periods=5, freq="7D")
    table = pd.DataFrame(
        itertools.product(weeks, ["06", "12"], range(4)), columns=["target_end_date", "location", "horizon"]
    )
    table["oracle_value"] = np.repeat(np.arange(10) + 20, 4)
    with pytest.raises(Undecided) as raised:
        dsa.read(table, repeated="sum")
    assert [dsa.read(table, **each.flag.settings).infections.values.sum() for each in raised.value.alternatives] == [
        125,
        245,
    ]
