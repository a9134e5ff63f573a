import dataclasses
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import coverage
from benchmarks.settings import SETTINGS
from dsajax.mle.replicates import refits
from dsajax.simulation.replicates import Watched
from tests.helpers import GAMMA, TRUTH, codes, daily


@pytest.mark.parametrize("method", ["parametric", "resample"])
def test_independent_cases_reproduce_the_curvature(method):
    # Counts that lie on the curve, for which the observed and the expected information are the same.
    found = dsa.solve(TRUTH, np.arange(81))
    fitted = dsa.fit(
        GAMMA, dsa.Data(*(dsa.Counts(np.round(9950 * np.diff(each))) for each in (-found.susceptible, found.recovered)))
    )
    boot = dsa.bootstrap(fitted, 800, method=method)
    profile = fitted.summary(method="profile")
    np.testing.assert_allclose(np.ptp(boot.summary()[:-1], axis=1), np.ptp(profile[:-1], axis=1), rtol=0.2)
    assert boot.replicates["converged"].all()
    assert boot.replicate(3).recoveries.values.sum() == fitted.data.recoveries.values.sum()


def test_replicate_outbreaks_vary_as_exact_ones_do(fitted, booted):
    def features(data):
        return [
            (stream.values.sum(), stream.values @ stream.edges[1:] / stream.values.sum())
            for stream in data.events.values()
        ]

    size = round(fitted.summary().loc["n_effective", "estimate"])
    exact = np.array(
        [features(dsa.simulate(fitted.model, size, seed=seed).data(80, interval=1)) for seed in range(300)]
    )
    ours = np.array([features(booted.replicate(at)) for at in range(128)])
    assert (np.abs(ours.mean(0) - exact.mean(0)) < 0.4 * exact.std(0)).all()
    np.testing.assert_allclose(ours.std(0), exact.std(0), rtol=0.25)


@pytest.mark.slow
def test_a_small_coverage_study():
    assert coverage.study(SETTINGS[1], "outbreak", 16)["covered"].mean() >= 0.85
    assert coverage.study(SETTINGS[1], "wald", 16).loc["rho", "covered"] < 0.75


@pytest.mark.slow
def test_a_sample_of_a_huge_population_is_thinned(fitted):
    fit = dsa.fit(GAMMA, dataclasses.replace(daily(), sampled=1e-5))
    assert fit.summary().loc["n_effective", "estimate"] == pytest.approx(
        1e5 * fitted.summary().loc["n_effective", "estimate"], rel=1e-3
    )
    boot = dsa.bootstrap(fit, 200)
    # Among a billion people nothing is left to chance but the sample.
    assert np.ptp(boot.summary().loc["rho"]) == pytest.approx(np.ptp(fit.summary().loc["rho"]), rel=0.3)
    assert boot.replicate(0).infections.values.sum() == pytest.approx(fit.data.infections.values.sum(), rel=0.05)


def test_bins_that_cut_cells_keep_every_event():
    edges = np.array([[0.0, 0.4, 2.5, 2.5], [0.4, 2.5, 4.0, 4.0]])
    with jax.enable_x64(True):
        source = Watched(0, edges, np.array([1.0, 1, 1, 0]), None, None, None)
        drawn = np.array(
            jax.vmap(lambda key: source.draw(key, jax.numpy.full((1, 4), 100.0)))(
                jax.random.split(jax.random.key(0), 4000)
            )
        )
    np.testing.assert_allclose(drawn.mean(0), [40, 210, 150, 0], atol=0.5)
    assert drawn[:, 0].var() == pytest.approx(24, rel=0.1)


@pytest.mark.slow
def test_exact_times_and_periods_are_replicated():
    data = dsa.simulate(TRUTH, 200_000).data(streams=["infections", "periods"], sample=1500)
    fit = dsa.fit(GAMMA, data, intervals="profile")
    for method in ("parametric", "resample"):
        boot = dsa.bootstrap(fit, 300, method=method)
        np.testing.assert_allclose(np.ptp(boot.summary()[:5], axis=1), np.ptp(fit.summary()[:5], axis=1), rtol=0.25)
        assert boot.replicate(1).periods.weights.sum() == pytest.approx(1500)


def test_chunks_do_not_change_the_replicates(fitted, booted):
    other = dsa.bootstrap(fitted, 20, seed=1, chunk_size=8)
    pd.testing.assert_frame_equal(other.replicates, booted.replicates[:20], rtol=1e-6)


def test_a_killed_run_resumes_to_the_same_result(fitted, tmp_path, monkeypatch):
    saved, checkpoint = tmp_path / "fit.dsa", tmp_path / "progress"
    dsa.save(fitted, saved)
    flags = ["-n", "100000", "--seed", "1", "--checkpoint", checkpoint]
    with subprocess.Popen([sys.executable, "-m", "dsajax", "bootstrap", saved, *flags]) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    with np.load(checkpoint) as stored:
        done = len(stored["indices"])
    resumed, whole = (dsa.bootstrap(fitted, done + 50, seed=1, checkpoint=each) for each in (checkpoint, None))
    pd.testing.assert_frame_equal(resumed.replicates, whole.replicates, rtol=1e-6)
    monkeypatch.setattr(refits, "refitted", lambda *_: pytest.fail("refitted again"))
    assert len(dsa.bootstrap(fitted, done + 50, seed=1, checkpoint=checkpoint).draws) == done + 50
    for other, message in ((checkpoint, "another fit, method or seed"), (saved, "not a bootstrap checkpoint")):
        with pytest.raises(dsa.InputError, match=message):
            dsa.bootstrap(fitted, 10, seed=2, checkpoint=other)


def test_failed_replicates_are_counted(fitted, monkeypatch):
    real = refits.refitted

    def spoiled(*arguments):
        found = real(*arguments)
        found.estimates[0], found.estimates[:3, -1] = np.nan, False
        return found

    monkeypatch.setattr(refits, "refitted", spoiled)
    boot = dsa.bootstrap(fitted, 32, seed=5)
    assert (len(boot.replicates), len(boot.draws)) == (32, 31)
    assert "failed_replicates" in codes(boot) and "2 stopped short" in repr(boot)


def test_bands_nest_and_hold_the_counts(booted):
    curve, counts, adjusted = (booted.bands(kind=kind) for kind in ("curve", "observations", "adjusted"))
    assert counts["observed"].between(counts["lower"], counts["upper"]).mean() > 0.92
    busy = curve["estimate"] > 50
    assert (counts["lower"] < curve["lower"])[busy].all() and (curve["upper"] < counts["upper"])[busy].all()
    cases = pd.Series(booted.data.infections.values)
    factor = (cases - cases.rolling(7, min_periods=1).mean()).std(ddof=0)
    np.testing.assert_allclose(
        (adjusted["upper"] - curve["estimate"])[:80], factor * (curve["upper"] - curve["estimate"])[:80]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n": 10**9}, "limit"), ({"n": 0}, "at least 1"), ({"method": "jackknife"}, "Unknown method")],
)
def test_bad_requests_are_refused(fitted, options, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.bootstrap(fitted, **options)


def test_the_replicates_behind_a_fits_bands_are_not_refitted_for_its_bootstrap(fitted, monkeypatch):
    afresh = dsa.bootstrap(dataclasses.replace(fitted), 8)
    fitted.bands()
    monkeypatch.setattr(refits, "refitted", None)
    assert dsa.bootstrap(fitted, 8).replicates.equals(afresh.replicates)
