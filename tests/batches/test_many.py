import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.batches import many
from tests.helpers import COVID, GAMMA, counted, daily, rise_and_fall

REGIONS = {f"region {seed}": daily(seed).until(64 + 2 * seed) for seed in range(6)}


def test_a_bad_region_is_reported_and_the_others_finish():
    table = dsa.fit_many(GAMMA, REGIONS | {"=list": [1, 2], "unread": dsa.InputError("No dates.")})
    assert list(table["verdict"]) == ["ok"] * 6 + ["failed"] * 2
    assert "Expected Data" in table.loc["=list", "message"]
    alone = dsa.fit(GAMMA, REGIONS["region 2"]).summary().loc["R0"]
    np.testing.assert_allclose(table.loc["region 2", ["R0", "R0_lower", "R0_upper"]].astype(float), alone)
    assert "\n'=list," in table.to_csv()
    assert len(dsa.plot(table).get_xticklabels()) == 8


def test_the_effective_population_settles_over_time():
    table = dsa.fit_over_time(GAMMA, daily(), ["2021-03-20", "2021-04-05", "2021-05-19"])
    assert list(table.index) == ["2021-03-20", "2021-04-05", "2021-05-19"]
    assert (np.diff(table["n_effective_upper"] / table["n_effective_lower"]) < 0).all()
    assert table["n_effective"].iloc[-1] == pytest.approx(9950, rel=0.04)


def test_no_part_of_the_table_writes_a_formula():
    table = dsa.fit_many(GAMMA, {"=1+1": daily(), "b": dsa.InputError("=2+2")})
    parts = [
        table[:1],
        table[["R0"]],
        table["R0"],
        table.sort_values("R0"),
        table.reset_index(),
        table.T,
        table["message"],
    ]
    for part in parts:
        assert "'=1+1" in part.to_csv() and not re.search("(^|,)=", part.to_csv(), re.MULTILINE)


def test_a_batch_resumes_and_redoes_only_what_changed(tmp_path, monkeypatch):
    some = dict(list(REGIONS.items())[:3])
    first = dsa.fit_many(GAMMA, some, checkpoint=tmp_path / "progress")
    refitted = []
    monkeypatch.setattr(
        many, "fit", lambda model, data, **options: refitted.append(data) or dsa.fit(model, data, **options)
    )
    again = dsa.fit_many(GAMMA, some, checkpoint=tmp_path / "progress")
    pd.testing.assert_frame_equal(again.summary(), first.summary())
    assert not refitted
    changed = dataclasses.replace(some["region 1"], sampled=0.5)
    dsa.fit_many(GAMMA, some | {"region 1": changed}, checkpoint=tmp_path / "progress")
    assert refitted == [changed]

    (tmp_path / "other").write_text("date,cases\n" * 100)
    with pytest.raises(dsa.InputError, match="cannot serve as this checkpoint"):
        dsa.fit_many(GAMMA, some, checkpoint=tmp_path / "other")
    assert (tmp_path / "other").read_text() == "date,cases\n" * 100
    for model, seed in ((dsa.SIR(), 0), (GAMMA, 1)):
        with pytest.raises(dsa.InputError, match="another model, option or seed"):
            dsa.fit_many(model, some, seed=seed, checkpoint=tmp_path / "progress")


def test_tracks_resume_too(tmp_path, monkeypatch):
    series = {"north": counted(rise_and_fall()[:40])}
    first = dsa.track_many(series, COVID, expected_size=5000, checkpoint=tmp_path / "progress")
    monkeypatch.setattr(many, "tracked_with_seasons", lambda *_: pytest.fail("tracked again"))
    again = dsa.track_many(series, COVID, expected_size=5000, checkpoint=tmp_path / "progress")
    pd.testing.assert_frame_equal(dsa.forecast(again.fits["north"]), dsa.forecast(first.fits["north"]))
