import dataclasses
import json

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import coverage, selection
from benchmarks.settings import SETTINGS
from dsajax.cli.commands import app
from tests.helpers import GAMMA, TRUTH, codes, daily

ROWS = ["rho", "contact.rate", "infectious.mean", "infectious.sd", "R0"]


def widths(table):
    return np.log(table["upper"] / table["lower"])


@pytest.mark.parametrize("setting", [1, 2, 7])
@pytest.mark.slow
def test_a_small_coverage_study(setting):
    assert coverage.study(SETTINGS[setting], "calibrated", 12)["covered"].mean() >= 0.85


@pytest.mark.slow
def test_a_small_study_of_needless_parameters():
    table = selection.study(7, 16, ["A Weibull contact interval"])
    assert table["compare"].item() <= 0.375 < table["AIC"].item()


def test_the_default_is_as_wide_as_whole_outbreaks_make_it(fitted):
    table = fitted.summary()
    assert table.equals(fitted.summary(method="calibrated"))
    np.testing.assert_allclose(widths(table)[ROWS], widths(dsa.bootstrap(fitted, 1000).summary())[ROWS], rtol=0.2)
    np.testing.assert_allclose(widths(table)[ROWS], 3.92 * np.log(fitted.draws[ROWS]).std(), rtol=0.3)
    assert widths(table)["rho"] > 3 * widths(fitted.summary(method="profile"))["rho"]


def test_a_profile_crosses_its_cutoff_at_the_ends_of_the_interval(fitted):
    # The calibrated interval for rho reaches further up, since an outbreak that starts late may start very late.
    for name, method, sides in [
        ("rho", "calibrated", ["lower"]),
        ("contact.rate", "calibrated", ["lower", "upper"]),
        ("rho", "profile", ["lower", "upper"]),
    ]:
        ends = fitted.summary(method=method).loc[name, sides].to_numpy()
        found = dsa.profile(fitted, name, ends, method=method)
        drop = fitted.log_likelihood - found.cutoff
        np.testing.assert_allclose(fitted.log_likelihood - found.log_likelihood, drop, rtol=0.02)
        assert f"95% {method} interval" in repr(found)
    assert drop == pytest.approx(1.92, abs=0.01)


@pytest.mark.slow
def test_what_follows_from_fixed_values_is_shown_as_fixed_and_people_as_whole_numbers(tmp_path):
    fit = dsa.fit(
        dsa.SIR(infectious=TRUTH.infectious), dsa.simulate(TRUTH, 600).data(80, interval=1, streams="infections")
    )
    rows = {words[0]: words[1:] for words in map(str.split, repr(fit).splitlines()) if words}
    assert rows["generation_time"] == [f"{(81 + 6) / 18:.4g}", "fixed", "fixed"]  # E[D^2] / (2 E[D])
    assert all(each.isdigit() for each in rows["n_effective"] + rows["final_size"])
    dsa.report(fit, tmp_path / "page.html", days=None)
    assert "4.83 to 4.83" not in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["profile", "calibrated"])
def test_a_row_that_cannot_move_has_no_width_whichever_way_it_rounds(method, seed):
    data = dsa.simulate(TRUTH, 600, seed=seed).data(80, interval=1, streams="infections")
    summary = dsa.fit(dsa.SIR(infectious=TRUTH.infectious), data).summary(method=method)
    np.testing.assert_allclose(summary.loc["generation_time"], (81 + 6) / 18, rtol=1e-7)


def test_open_ends_stay_open():
    fit = dsa.fit(GAMMA, dsa.simulate(TRUTH, 9950).data(18, interval=1, streams="infections"))
    plain, calibrated = (fit.summary(method=each)[["lower", "upper"]].to_numpy() for each in ("profile", "calibrated"))
    is_open = (plain == 0) | np.isinf(plain)
    assert is_open.any()
    np.testing.assert_array_equal(calibrated[is_open], plain[is_open])


def test_every_output_names_its_intervals_and_what_they_assume(fitted, booted, tmp_path):
    sample = dsa.fit(GAMMA, dataclasses.replace(daily(), sampled=0.1))
    plain = dsa.fit(GAMMA, daily(), intervals="profile")
    assert "calibrated profile likelihood. They assume that the data hold every case of one outbreak" in repr(fitted)
    assert "a random 10% of one outbreak's cases" in repr(sample)
    assert "Intervals: profile likelihood. They assume independent cases" in repr(plain)
    assert "outbreak replicates. They assume that the data hold every case" in repr(booted)
    assert plain.summary().equals(fitted.summary(method="profile"))
    assert fitted.summary(method="wald").attrs["intervals"]["kind"] == "wald"
    table = dsa.fit_many(GAMMA, {"north": daily()})
    assert table.loc["north", "rho_upper"] == fitted.summary().loc["rho", "upper"]
    assert "Intervals: calibrated" in repr(table)
    dsa.report(table, tmp_path / "many.html")
    assert "every case of one outbreak" in (tmp_path / "many.html").read_text()
    with pytest.raises(dsa.InputError, match="kind of interval"):
        dsa.fit(GAMMA, daily(), intervals="sandwich")


@pytest.mark.parametrize("kind", ["calibrated", "wald"])
def test_the_command_line_takes_the_kind(kind, fitted, tmp_path, capsys):
    pd.DataFrame({name: each.values for name, each in daily().events.items()}).to_csv(tmp_path / "a", index_label="day")
    app(["fit", str(tmp_path / "a"), "--infectious", "gamma", "--json", "--intervals", kind], standalone_mode=False)
    found = json.loads(capsys.readouterr().out)
    assert found["intervals"]["kind"] == kind
    assert found["estimates"]["rho"]["upper"] == pytest.approx(fitted.summary(method=kind).loc["rho", "upper"], 1e-3)


def test_periods_alone_need_no_calibration():
    fit = dsa.fit(dsa.SIR(0.01, dsa.Exponential(0.5)), dsa.Data(periods=np.random.default_rng(0).exponential(5, 200)))
    plain, calibrated = (fit.summary(method=each).loc["infectious.rate"] for each in ("profile", "calibrated"))
    np.testing.assert_allclose(calibrated, plain, rtol=1e-3)


@pytest.mark.slow
def test_scatter_reaches_bands_bootstraps_and_saved_files(tmp_path):
    data = SETTINGS[7].data(0)
    fit = dsa.fit(GAMMA, data)
    plain = dsa.fit(GAMMA, data, intervals="profile")
    assert "widened for the extra scatter" in repr(fit)
    assert widths(fit.bands()).median() > 2.5 * widths(plain.bands()).median()
    boot = dsa.bootstrap(fit, 200)
    np.testing.assert_allclose(widths(boot.summary())[ROWS], widths(fit.summary())[ROWS], rtol=0.35)
    dsa.save(boot, tmp_path / "boot.dsa")
    loaded = dsa.load(tmp_path / "boot.dsa")
    assert (repr(loaded), repr(loaded.fit)) == (repr(boot), repr(fit))
    assert loaded.replicate(3) == boot.replicate(3)

    begun = dsa.bootstrap(plain, 8, checkpoint=tmp_path / "progress")
    resumed = dsa.bootstrap(fit, 8, checkpoint=tmp_path / "progress")
    sizes = ["n_effective", "final_size"]  # which are worked out afterwards, with each fit's own kind of interval
    assert resumed.replicates.drop(columns=sizes).equals(begun.replicates.drop(columns=sizes))
    assert "checkpoint_without_scatter" in codes(resumed)


def test_a_posterior_is_calibrated_and_its_curve_keeps_this_outbreaks_timing(fitted, posterior):
    rows = [*ROWS, "n_effective"]
    np.testing.assert_allclose(widths(posterior.summary())[rows], widths(fitted.summary())[rows], rtol=0.25)
    np.testing.assert_allclose(widths(posterior.bands())[10:40], widths(fitted.bands())[10:40], rtol=0.5)
    assert dsa.log_likelihood(posterior.model, daily()) > fitted.log_likelihood - 4
    assert "calibrated posterior" in repr(posterior)


@pytest.mark.slow
def test_loo_is_that_of_the_plain_posterior(fitted, posterior):
    plain = dsa.sample(GAMMA, daily(), draws=400, warmup=400, calibrated=False)
    np.testing.assert_allclose(widths(plain.summary())[ROWS], widths(fitted.summary(method="profile"))[ROWS], rtol=0.2)
    table = dsa.compare({"plain": plain, "calibrated": posterior})
    assert np.ptp(table["elpd_loo"]) < 0.7
    assert np.ptp(table["p_loo"]) < 0.7


@pytest.mark.slow
def test_a_prior_on_rho_is_weighed_against_the_calibrated_likelihood(fitted):
    """Two normal measurements of log rho combine by their precisions."""
    estimate = np.log(fitted.summary().loc["rho", "estimate"])
    error = widths(fitted.summary())["rho"] / 3.92
    model = dataclasses.replace(GAMMA, rho=dist.LogNormal(estimate + error, error))
    logs = np.log(dsa.sample(model, daily(), draws=400, warmup=400).draws["rho"])
    assert logs.mean() == pytest.approx(estimate + error / 2, abs=0.15 * error)
    assert logs.std() == pytest.approx(error / 2**0.5, rel=0.15)


@pytest.mark.slow
def test_italys_first_wave_needs_no_multiplying(real_data):
    data = dsa.read(real_data / "surveillance" / "italy_dpc.csv", infections="nuovi_positivi", end="2020-05-31")
    fit = dsa.fit(dsa.SIR(), data)
    assert widths(fit.summary())["R0"] > 13 * widths(fit.summary(method="profile"))["R0"]
    assert fit.summary().loc[["n_effective", "final_size"], "lower"].min() >= 233_011 * (1 - 1e-9)


@pytest.mark.slow
def test_a_dispersion_allows_for_the_noise_that_the_curve_takes_up():
    # With large counts, all weigh alike, so the leverages average p / n: rho, R0, the total and six weekdays of 42.
    generation = dsa.Gamma(5, 2)
    truth = dsa.SIR(0.01, generation=generation, R0=1.6)
    means = dsa.simulate(truth, 200_000).data(42, interval=1, streams="infections").infections.values
    random = np.random.default_rng(0)
    data = dsa.Data(dsa.Counts(random.poisson(means * random.gamma(10, 0.1, 42))), origin="2024-01-01")
    model = dsa.SIR(generation=generation, weekday=True, noise="negbin")
    share = 1 - 9 / 42
    fit, plain = dsa.fit(model, data), dsa.fit(model, data, intervals="profile")
    found, expected = (each.summary().loc["noise.dispersion"] for each in (fit, plain))
    np.testing.assert_allclose(found, expected * [1, share, 1], rtol=0.03)
    refits, plain_refits = (dsa.bootstrap(each, 40, method="parametric").draws for each in (fit, plain))
    np.testing.assert_allclose(refits["noise.dispersion"], plain_refits["noise.dispersion"] * share**2, rtol=0.05)
