"""A submission for many places, held to a hub's own rules."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import dsajax as dsa
from dsajax.output.hub.file import fault_in_name, write_hub_file

FLU = dsa.Gamma(3.2, 1.8)
SATURDAYS = pd.date_range("2025-10-04", periods=14, freq="7D")
ROUND = "2026-01-10"
TARGET = "wk inc flu hosp"


def panel():
    """One place is level, one doubles every three weeks and is two weeks late, and one has no cases."""
    counts = {"01": np.full(14, 200), "02": np.round(100 * 2 ** (np.arange(12) / 3)), "04": np.zeros(14)}
    return pd.concat(
        pd.DataFrame({"date": SATURDAYS[: len(each)], "location": name, "value": each}) for name, each in counts.items()
    )


def tracked(table, **options):
    return dsa.track_many(dsa.read_many(table, "location", infections="value", **{"date_marks": "end", **options}), FLU)


@pytest.fixture(scope="module")
def fits():
    return tracked(panel(), completeness=0.9)


@pytest.fixture
def config(tmp_path):
    def task(target, outputs, horizons=(-1, 0, 1, 2, 3), **about):
        days = list(pd.date_range("2025-12-06", periods=12, freq="7D").strftime("%Y-%m-%d"))
        ids = {"reference_date": days, "target": [target], "horizon": horizons, "target_end_date": days}
        ids["location"] = ["US", "01", "02", "04"]
        return {
            "task_ids": {name: {"required": None, "optional": each} for name, each in ids.items()},
            "output_type": outputs,
            "target_metadata": [{"target_id": target, **about}],
        }

    quantile = {"quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}}}
    rules = {"type": "character", "min_samples_per_task": 50, "max_samples_per_task": 50}
    tasks = [
        task(TARGET, quantile | {"sample": {"output_type_id_params": rules}}, target_units="count"),
        task("trend", {"pmf": {"output_type_id": {"required": ["up", "down"]}}}),
        task("peak", quantile, None),
        task("visits", quantile, target_units="proportion"),
    ]
    (tmp_path / "tasks.json").write_text(json.dumps({"rounds": [{"model_tasks": tasks}]}))
    return tmp_path / "tasks.json"


def medians(table):
    middle = table[(table["output_type"] == "quantile") & (table["output_type_id"].astype(float) == 0.5)]
    return middle.pivot(index="location", columns="horizon", values="value")


def test_every_place_has_the_same_weeks(fits):
    table = dsa.hub_forecast(fits, TARGET)
    assert set(table["reference_date"]) == {pd.Timestamp(ROUND)}
    assert (table["target_end_date"] == table["reference_date"] + pd.to_timedelta(7 * table["horizon"], "D")).all()
    assert len(table) == 3 * 4 * 23
    found = medians(table)
    assert found.loc["01", 0] == pytest.approx(200, rel=0.1)
    # The late place's horizon 0 is its own third week ahead.
    assert found.loc["02", 0] == pytest.approx(
        dsa.forecast(fits.fits["02"], 21, quantiles=[0.5])["value"].iloc[-1], rel=0.02
    )
    assert (found.loc["04"] == 0).all() and table.query("location == '04'")["value"].max() < 20


def test_a_place_without_cases_is_still_no_data_to_fit_and_survives_saving(fits, tmp_path):
    assert isinstance(dsa.read_many(panel(), "location", infections="value")["04"], dsa.InputError)
    dsa.save(fits, tmp_path / "all.dsa")
    pd.testing.assert_frame_equal(
        dsa.hub_forecast(dsa.load(tmp_path / "all.dsa"), TARGET), dsa.hub_forecast(fits, TARGET)
    )


def test_horizon_minus_one_is_the_nowcast(fits):
    found = medians(dsa.hub_forecast(fits, TARGET, nowcast=True))
    assert found.loc["01", -1] == pytest.approx(dsa.nowcast(fits.fits["01"], [0.5])["value"].item(), abs=1)
    assert found.loc["01", -1] > 200


def test_a_config_sets_the_quantiles_the_samples_and_the_types(fits, config, tmp_path):
    table = dsa.hub_forecast(fits, TARGET, config=config, samples=True)
    quantiles, samples = (rows for _, rows in table.groupby("output_type"))
    assert set(quantiles["output_type_id"]) == {"0.1", "0.5", "0.9"}
    assert (samples.groupby("output_type_id")[["location", "horizon"]].nunique() == [1, 4]).all(axis=None)
    assert (samples.groupby(["location", "horizon"]).size() == 50).all()
    path = tmp_path / f"{ROUND}-team-model.parquet"
    write_hub_file(table, path)
    written = parquet.read_table(path)
    text, date = pa.string(), pa.date32()
    assert written.schema.types == [date, text, pa.int32(), date, text, text, text, pa.float64()]
    assert written["value"].to_pylist() == table["value"].tolist()
    assert fault_in_name(path, table) is None
    assert f"{ROUND}-TEAM-MODEL.csv" in fault_in_name(tmp_path / "2026-01-03-team-model.csv", table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "wk inc flu hos"}, TARGET),
        ({"target": "trend"}, "given as pmf"),
        ({"target": "peak"}, "no weeks of this round"),
        ({"target": "visits"}, "is a share, and the infections are counts"),
        ({"weeks": 5}, "no horizon 4"),
        ({"samples": 20}, "from 50 to 50"),
        ({"reference_date": "2026-01-11"}, "no reference_date 2026-01-11"),
        ({"reference_date": "2026-01-11", "config": None}, "end on Saturdays"),
        ({"reference_date": "2026-01-03"}, "already hold"),
        ({"reference_date": "2026-03-07", "config": None}, "too old"),
        ({"config": __file__}, "not a hub's tasks.json"),
    ],
)
def test_what_the_hub_would_refuse_is_an_error(fits, config, options, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.hub_forecast(fits, **{"target": TARGET, "config": config, **options})


def test_a_failed_place_an_unknown_one_and_shares_for_counts_are_errors(fits, config):
    with pytest.raises(dsa.InputError, match="1 place failed. 02: track needs at least"):
        dsa.hub_forecast(tracked(panel().query("location == '01' or date < '2025-10-12' and location == '02'")), TARGET)
    with pytest.raises(dsa.InputError, match="no location 1 "):
        dsa.hub_forecast(fits.fits["01"], TARGET, "1", config=config)
    with pytest.raises(dsa.InputError, match="is a count, and the infections are levels"):
        dsa.hub_forecast(tracked(panel().query("location == '01'").assign(value=0.02)), TARGET, config=config)


@pytest.mark.parametrize("disease", ["flu", "covid"])
def test_the_cdcs_own_configs_accept_it(fits, real_data, disease):
    table = dsa.hub_forecast(
        fits, f"wk inc {disease} hosp", config=real_data / "hubs" / f"{disease}_tasks.json", samples=True
    )
    assert table.groupby("output_type").size().to_dict() == {
        "quantile": 12 * 23,
        "sample": 1200 * (1 + (disease == "covid")),
    }


def test_daily_averages_are_counts_and_no_rate():
    averaged = dsa.track(dsa.Data(dsa.Counts(np.arange(5, 26) ** 2 // 9), origin="2025-10-05").moving_average(), FLU)
    assert len(dsa.hub_forecast(averaged, "admissions", "01")) == 4 * 23
    with pytest.raises(dsa.InputError, match="in rates for a population"):
        dsa.hub_forecast(averaged, "wk hosp rate", "01")


def test_a_hub_of_whole_numbers_and_of_paths_over_all_places(fits, config, tmp_path):
    rules = json.loads(config.read_text())
    (task,) = rules["rounds"][0]["model_tasks"] = rules["rounds"][0]["model_tasks"][:1]
    task["output_type"]["sample"]["output_type_id_params"]["compound_taskid_set"] = ["reference_date", "target"]
    for output in task["output_type"].values():
        output["value"] = {"type": "integer"}
    config.write_text(json.dumps(rules))
    with pytest.raises(dsa.InputError, match="Pool the places"):
        dsa.hub_forecast(fits, TARGET, config=config, samples=True)
    regions = dsa.read_many(panel(), "location", infections="value", date_marks="end")
    table = dsa.hub_forecast(dsa.track_many(regions, FLU, pooled=True), TARGET, config=config, samples=True)
    assert table.query("output_type == 'sample'")["output_type_id"].nunique() == 50
    write_hub_file(table, tmp_path / "hub.parquet")
    assert parquet.read_schema(tmp_path / "hub.parquet").field("value").type == pa.int32()
