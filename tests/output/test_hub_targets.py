"""Every kind of a hub's targets, in one file."""

import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import dsajax as dsa
from dsajax.output.hub.file import fault_in_name, write_hub_file

FLU = dsa.Gamma(3.2, 1.8)
SATURDAYS = pd.date_range(end="2026-01-03", periods=14, freq="7D")
ADMISSIONS, VISITS = "wk inc flu hosp", "wk inc flu prop ed visits"
PEOPLE = {"01": 5e6, "02": 1e6, "04": 2e6}


@pytest.fixture(scope="module")
def fits():
    """One place rises, one peaked on 6 December, and one has no visits."""
    random = np.random.default_rng(0)
    weeks = np.arange(14)
    curves = {"01": 30 * 1.3**weeks, "02": 900 * np.exp(-np.abs(weeks - 9) / 2.5), "04": 20 * 1.2**weeks}
    rows = []
    for place, curve in curves.items():
        named = {"target_end_date": SATURDAYS, "location": place, "weekly_rate": random.random(14)}
        rows.append(pd.DataFrame(named | {"target": ADMISSIONS, "observation": random.poisson(curve)}))
        if place != "04":
            rows.append(pd.DataFrame(named | {"target": VISITS, "observation": random.poisson(5 * curve) / 1e5}))
    return dsa.track_many(dsa.read_many(pd.concat(rows, ignore_index=True), "location"), FLU, pooled=True)


def test_a_hubs_targets_are_read_as_signals(fits):
    assert fits.fits["01"].data.signals[VISITS].ceiling == 1 and not fits.fits["04"].data.signals


def test_all_of_flusights_targets_come_from_the_same_draws(fits, real_data, tmp_path):
    with pytest.warns(UserWarning, match="left out for 04"):
        table = dsa.hub_forecast(fits, config=real_data / "hubs" / "flu_tasks.json", samples=True, populations=PEOPLE)
    assert table["target"].nunique() == 5
    chances = table[table["output_type"] == "pmf"]
    np.testing.assert_allclose(chances.groupby(["target", "location", "horizon"], dropna=False)["value"].sum(), 1)
    likeliest = chances.sort_values("value").groupby(["target", "location", "horizon"], dropna=False).last()
    assert likeliest.loc[("wk flu hosp rate change", "01", 0), "output_type_id"] == "large_increase"
    assert likeliest.loc[("peak week inc flu hosp", "02"), "output_type_id"].item() == "2025-12-06"

    medians = table[table["output_type_id"] == "0.5"].set_index(["target", "location", "horizon"])["value"].sort_index()
    assert medians["peak inc flu hosp", "02"].item() == fits.fits["02"].data.infections.values.max()
    assert medians["peak inc flu hosp", "01"].item() >= medians[ADMISSIONS, "01"].max()
    assert medians[VISITS, "01", 0] == pytest.approx(5e-5 * medians[ADMISSIONS, "01", 0], rel=0.15)
    paths = table[table["output_type"] == "sample"].groupby("output_type_id")
    assert (paths["target"].nunique() == 1).all() and set(paths["location"].nunique()) == {2, 3}

    path = tmp_path / "2026-01-10-team-model.snappy.parquet"
    write_hub_file(table, path)
    assert parquet.read_table(path)["horizon"].null_count == 3 * (23 + 27) and fault_in_name(path, table) is None
    assert fault_in_name(tmp_path / "2026-01-10-téam-model.csv", table)


def test_categories_follow_the_hubs_thresholds(fits):
    one = dsa.hub_forecast(
        fits.fits["04"], [ADMISSIONS, "wk flu hosp rate change"], "04", samples=1000, populations=PEOPLE
    )
    changes = (
        one.query("output_type == 'sample' and horizon == 1")["value"] - fits.fits["04"].data.infections.values[-1]
    )
    # Among two million people, 0.5 and 3 per 100,000 are 10 and 60.
    expected = np.histogram(changes, [-1e9, -59.5, -9.5, 9.5, 59.5, 1e9])[0] / 1000
    np.testing.assert_allclose(one.query("output_type == 'pmf' and horizon == 1")["value"], expected, atol=0.04)


@pytest.fixture
def europe(tmp_path):
    def dates(first):
        return {"optional": list(pd.date_range(first, periods=12, freq="7D").strftime("%Y-%m-%d"))}

    ids = {
        "origin_date": dates("2025-12-03"),
        "target": {"required": ["ILI incidence"]},
        "target_end_date": dates("2025-12-07"),
        "horizon": {"optional": [-1, 0, 1, 2, 3, 4]},
        "location": {"optional": ["BE", "FR"]},
    }
    task = {
        "task_ids": ids,
        "output_type": {"quantile": {"output_type_id": {"required": [0.5]}}, "median": {"output_type_id": {}}},
        "target_metadata": [{"target_id": "ILI incidence", "target_units": "cases per 100,000 population"}],
    }
    config = {"schema": "https://example.org/x", "rounds": [{"round_id": "origin_date", "model_tasks": [task]}]}
    (tmp_path / "tasks.json").write_text(json.dumps(config).replace('"rounds"', '// influenza\n"rounds"'))
    return tmp_path / "tasks.json"


def rates():
    return dsa.track(dsa.Data(dsa.Levels(2.5 * 1.1 ** np.arange(10), range(0, 71, 7)), origin="2025-10-27"), FLU)


@pytest.mark.parametrize("date", [None, "2026-01-14"])
def test_a_round_on_a_wednesday_counts_horizons_from_one(europe, date):
    table = dsa.hub_forecast(rates(), location="BE", config=europe, reference_date=date, nowcast=True)
    assert list(table)[0] == "origin_date" and set(table["origin_date"]) == {pd.Timestamp("2026-01-14")}
    medians = table[table["output_type"] == "median"].set_index("horizon")
    assert medians["target_end_date"].dt.strftime("%m-%d").to_dict() == {
        0: "01-04",
        1: "01-11",
        2: "01-18",
        3: "01-25",
        4: "02-01",
    }
    np.testing.assert_allclose(medians["value"][:2], 2.5 * 1.1 ** np.array([9, 10]), rtol=0.05)


def test_a_required_target_may_not_be_left_out(europe):
    europe.write_text(europe.read_text().replace('["ILI incidence"]', '["ILI incidence", "ARI incidence"]'))
    with pytest.raises(dsa.InputError, match="requires the target ARI incidence"):
        dsa.hub_forecast(rates(), "ILI incidence", "BE", config=europe)


def test_one_series_is_not_sent_for_three_diseases(fits, real_data):
    config = real_data / "hubs" / "canada_tasks.json"
    of_flu = fits.fits["04"]
    unnamed = dsa.track(dsa.Data(of_flu.data.infections, origin=of_flu.data.origin), FLU)
    with pytest.raises(dsa.InputError, match="would get the same forecast"):
        dsa.hub_forecast(unnamed, location="Ontario", config=config)
    assert dsa.hub_forecast(unnamed, "wk inc rsv hosp", "Ontario", config=config)["value"].dtype == int
    with pytest.warns(match="named for another disease"):
        assert set(dsa.hub_forecast(of_flu, location="Ontario", config=config)["target"]) == {ADMISSIONS}
