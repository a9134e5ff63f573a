import dataclasses
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.batches import many
from dsajax.storage.encoding import decode_model, encode_model
from tests.helpers import GAMMA, Gompertz, counted, daily
from tests.output.keep_results import said_by

KEPT = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["fitted", "booted", "posterior"])
def test_a_loaded_result_is_the_same(name, request, tmp_path):
    result = request.getfixturevalue(name)
    dsa.save(result, tmp_path / "result")
    loaded = dsa.load(tmp_path / "result")
    assert (type(loaded), repr(loaded), loaded.data, loaded.provenance) == (
        type(result),
        repr(result),
        result.data,
        result.provenance,
    )
    pd.testing.assert_frame_equal(loaded.summary(0.8), result.summary(0.8))
    pd.testing.assert_frame_equal(loaded.draws, result.draws)
    pd.testing.assert_frame_equal(loaded.curve_draws, result.curve_draws)


@pytest.mark.parametrize("kind", ["fit", "bootstrap", "posterior"])
def test_format_1_still_opens(kind):
    """These files are never written again: they stand for what users have kept."""
    loaded, expected = dsa.load(KEPT / f"{kind}.dsa"), json.loads((KEPT / "expected.json").read_text())[kind]
    np.testing.assert_allclose(loaded.summary().loc["R0"], expected, rtol=1e-9)
    assert loaded.data.infections.values.sum() == 8460 and loaded.data.origin.year == 2021
    assert dsa.forecast(loaded, 3)["value"].notna().all()


def test_format_1_tables_and_profiles_still_open():
    table, profile = dsa.load(KEPT / "fits.dsa"), dsa.load(KEPT / "profile.dsa")
    assert list(table["verdict"]) == ["ok", "failed"] and table.fits["north"].converged
    assert [profile.estimate, profile.lower, profile.upper] == pytest.approx(
        json.loads((KEPT / "expected.json").read_text())["fit"]
    )


@pytest.mark.parametrize("kind", ["track", "drifting"])
def test_format_2_still_opens(kind):
    folder = KEPT.with_name("format_2")
    loaded, expected = dsa.load(folder / f"{kind}.dsa"), json.loads((folder / "expected.json").read_text())[kind]
    np.testing.assert_allclose(loaded.summary().loc["R0"], expected["R0"], rtol=1e-9)
    assert loaded.data.completeness == (0.9,) and loaded.model.generation.mean == 5.5
    np.testing.assert_allclose(loaded.model.drift.path, expected["path"], atol=1e-6)
    if kind == "track":
        assert dsa.forecast(loaded, 7)["value"].notna().all()


def test_every_part_of_a_model_is_kept():
    model = dsa.SIR(
        dist.Uniform(0, 0.1),
        dsa.Weibull(dist.TruncatedNormal(2, 1, low=0)),
        dsa.LogNormal(1.5),
        dsa.Gamma(3, 1),
        dsa.Exponential(),
        [dsa.Intervention(4, dist.Beta(2, 2)), dsa.Intervention()],
        dsa.LogLogistic(),
        "negbin",
        True,
    )
    assert repr(decode_model(json.loads(json.dumps(encode_model(model))), [])) == repr(model)


@pytest.mark.usefixtures("unoptimised")
def test_a_users_own_law_is_asked_for(tmp_path):
    periods = dsa.Intervals([1, 2, 3, 5, 4.5], [2, 2, np.inf, 6, 4.5], truncated_below=0.5)
    fit = dsa.fit(dsa.SIR(0.01, dsa.Exponential(0.5), Gompertz(0.1)), dsa.Data(periods=periods))
    dsa.save(fit, tmp_path / "own")
    with pytest.raises(dsa.InputError, match=r"custom=\[Gompertz\]"):
        dsa.load(tmp_path / "own")
    loaded = dsa.load(tmp_path / "own", custom=[Gompertz])
    assert (loaded.model, loaded.data) == (fit.model, fit.data)


def rewritten(path, change):
    with zipfile.ZipFile(KEPT / "fit.dsa") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


def test_damaged_and_newer_files_get_clear_errors(tmp_path):
    whole = (KEPT / "fit.dsa").read_bytes()
    for content in (b"", b"date,cases", whole[: len(whole) // 2], whole[:200] + b"xx" + whole[202:]):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(dsa.InputError, match="damaged"):
            dsa.load(tmp_path / "bad")
    with pytest.raises(dsa.InputError, match="newer.*Upgrade"):
        dsa.load(rewritten(tmp_path / "new", lambda name, text: text.replace(b'"version": 1', b'"version": 99')))
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(dsa.InputError, match="damaged"):
        dsa.load(
            rewritten(
                tmp_path / "objects",
                lambda name, text: text if "json" in name else (tmp_path / "objects.npy").read_bytes(),
            )
        )


def test_a_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    (tmp_path / "result").write_text("old")

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(dsa.InputError, match="No space"):
        dsa.save(dataclasses.replace(fitted), tmp_path / "result")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result", "old")]


def test_a_format_1_checkpoint_still_resumes(tmp_path):
    checkpoint = shutil.copy(KEPT / "checkpoint.npz", tmp_path)
    resumed = dsa.bootstrap(dsa.load(KEPT / "fit.dsa"), 8, seed=1, checkpoint=checkpoint)
    with np.load(KEPT / "checkpoint.npz") as stored:
        np.testing.assert_array_equal(resumed.replicates["log_likelihood"], stored["rows"][:, -2])
        np.testing.assert_allclose(resumed.replicates["rho"], np.exp(stored["rows"][:, 0]), rtol=1e-12)


TRACKS = {
    f"{folder}/{name}": expected
    for folder in ("format_2", "format_3")
    for name, expected in json.loads((KEPT.with_name(folder) / "expected_tracks.json").read_text()).items()
}


@pytest.mark.parametrize("name", TRACKS)
def test_a_saved_track_has_the_summary_and_the_forecast_that_it_had(name):
    loaded, expected = dsa.load(KEPT.parent / f"{name}.dsa"), TRACKS[name]
    # A size whose lower bound was infinite now has the wave's cases so far, and an open attack rate may reach 1.
    printed = [line.split() for line in repr(loaded).splitlines()]
    corrected = re.compile(r"unbounded.*unbounded|attack_rate +not determined")
    assert all(line.split() in printed for line in expected["printed"].splitlines() if not corrected.search(line))
    summary = np.array(expected["summary"], float)
    summary[(loaded.summary().index == "attack_rate") & np.isnan(summary[:, 0]), 2] = 1
    had_none = np.isposinf(summary[:, 1])
    summary[had_none, 1] = loaded.summary()["lower"][had_none]
    assert np.isfinite(summary[had_none, 1]).all()
    np.testing.assert_array_equal(loaded.summary(), summary)
    np.testing.assert_allclose(loaded.reproduction_numbers()["estimate"], expected["R_t"], rtol=1e-6)
    np.testing.assert_allclose(loaded.bands()["estimate"], expected["fitted"], rtol=1e-5)
    for kind, key in (("curve", "forecast"), ("observations", "counts")):
        found = dsa.forecast(loaded, 28, quantiles=[0.1, 0.5, 0.9], kind=kind)["value"].to_numpy().reshape(-1, 3)
        before = np.reshape(expected[key], (-1, 3))
        # From 1,000 normal draws, a decile's standard error is 2% of the range between the deciles.
        assert (np.abs(found - before) <= 0.06 * np.ptp(before, axis=1, keepdims=True) + (kind != "curve")).all()


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        (folder, name)
        for folder in ("format_3", "format_4")
        for name in json.loads((KEPT.with_name(folder) / "expected.json").read_text())
    ],
)
def test_each_kind_of_result_says_what_it_said(folder, name):
    folder = KEPT.with_name(folder)
    expected = json.loads((folder / "expected.json").read_text())[name]
    if (folder.name, name) == ("format_3", "bootstrap"):  # its attack rate did not agree with its final size
        attack_rate, population, final_size = expected[-3:]
        attack_rate[1:] = np.divide(final_size, population)[1:]
    # A forecast is drawn again, and a scenario refits its replicates.
    tolerance = {"pooled": 0.05, "what_if": 0.05, "campaign": 0.05}.get(name, 1e-9)
    np.testing.assert_allclose(said_by(dsa.load(folder / f"{name}.dsa")), expected, rtol=tolerance)


def test_an_old_track_can_be_saved_anew(tmp_path):
    old = dsa.load(KEPT.with_name("format_2") / "track_deaths.dsa")
    dsa.save(old, tmp_path / "new")
    pd.testing.assert_frame_equal(dsa.forecast(dsa.load(tmp_path / "new")), dsa.forecast(old))


def test_format_1_checkpoints_of_many_regions_still_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(many, "_attempt", lambda *_: pytest.fail("A finished member was done again."))
    tracks, fits = (
        shutil.copy(KEPT.with_name("format_2") / f"{name}_many.checkpoint", tmp_path) for name in ("track", "fit")
    )
    growing = counted(np.round(20 * 1.5 ** np.arange(9)), 7)
    table = dsa.track_many({"up": growing}, dsa.Gamma(11, 4), expected_size=5000, checkpoint=tracks)
    assert table["R_now"]["up"] > 1 and dsa.forecast(table.fits["up"], 7)["value"].notna().all()
    assert dsa.fit_many(GAMMA, {"north": daily()}, checkpoint=fits)["R0"]["north"] == pytest.approx(2.25, rel=0.1)
