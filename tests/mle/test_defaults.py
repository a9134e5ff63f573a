"""Outbreaks on which a plausible default would give a confident wrong answer, or rows that contradict each other."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dsajax as dsa
from benchmarks.coverage import study
from benchmarks.settings import SETTINGS
from dsajax.inference.calibration.remainder import Remainder
from dsajax.results.agreement import disagreement
from tests.helpers import COVID, codes, counted

EXAMPLES = Path(__file__).parents[1] / "examples"
SIZES = ["attack_rate", "n_effective", "final_size"]


@pytest.fixture(scope="module")
def in_kelvin():
    data = dsa.read(EXAMPLES / "humidity.csv", infections="cases", covariates="kelvin", population=200_000)
    return dsa.fit(dsa.SIR(generation=COVID, covariates=["kelvin"]), data)


def test_a_covariate_far_from_zero_has_its_true_effect(in_kelvin, tmp_path):
    estimate, lower, upper = in_kelvin.summary().loc["covariates.kelvin"]
    assert lower < 0.9 < upper and estimate == pytest.approx(0.9, abs=0.005)
    assert "R0 is for kelvin = 281.15" in repr(in_kelvin) and "at_bound" not in codes(in_kelvin)
    dsa.save(in_kelvin, tmp_path / "kelvin.dsa")
    again = dsa.load(tmp_path / "kelvin.dsa")
    assert dsa.log_likelihood(again.model, again.data) == pytest.approx(in_kelvin.log_likelihood, abs=0.05)


def test_an_effect_of_zero_is_questioned(in_kelvin):
    with pytest.raises(dsa.InputError, match="What should covariates.kelvin = 0 mean.*no effect, give 1"):
        dsa.what_if(in_kelvin, {"covariates.kelvin": 0})


@pytest.mark.slow
def test_a_scenario_says_what_changed_and_which_way_the_cases_went():
    truth = dsa.SIR(0.005, generation=COVID, R0=2, interventions=dsa.Intervention(20, 0.4))
    data = counted(dsa.simulate(truth, 20_000).data(60, interval=1).infections.values, population=20_000)
    fit = dsa.fit(dsa.SIR(generation=COVID, interventions=dsa.Intervention(20)), data)
    earlier, never = (dsa.what_if(fit, each) for each in ({"interventions.0.time": 13}, {"interventions.0.factor": 1}))
    saved = -earlier.summary().loc["averted.infections", "estimate"]
    assert "acts from 2021-01-16 instead of 2021-01-23" in repr(earlier)
    assert f"{saved:,.0f} fewer cases" in repr(earlier) and "averted" not in repr(earlier)
    assert "intervention 0 has no effect" in repr(never) and "more cases" in repr(never)


def test_a_rejected_model_gives_only_the_bounds_that_hold(tmp_path):
    fit = dsa.fit(dsa.SIR(generation=COVID), dsa.read(EXAMPLES / "lockdown.csv", end="2025-02-16"))
    dsa.save(fit, tmp_path / "lockdown.dsa")
    for result in (fit, dsa.load(tmp_path / "lockdown.dsa")):
        assert result.summary().loc[SIZES, ["lower", "upper"]].to_numpy().tolist() == [[0, 1], *[[8767, np.inf]] * 2]
        assert all("not determined" in line for line in repr(result).splitlines() if line.startswith(tuple(SIZES)))


@pytest.mark.slow
def test_so_do_its_bootstrap_its_forecast_and_a_table_of_fits():
    data = dsa.read(EXAMPLES / "lockdown.csv", end="2025-02-16")
    fits = dsa.fit_many(dsa.SIR(generation=COVID), {"here": data})
    assert fits.loc["here", "final_size_upper"] == np.inf
    assert dsa.bootstrap(fits.fits["here"], 64).summary().loc["final_size", "upper"] == np.inf
    assert dsa.forecast(fits.fits["here"], 3)["final_size"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("end", ["1967-09-30", None])
def test_the_rows_of_abakaliki_agree(real_data, end):
    path = real_data / "classic" / "smallpox_abakaliki_1967.csv"
    data = dsa.read(path, infections="date_of_onset", where={"ftc": "y"}, population=120, end=end)
    fit = dsa.fit(dsa.SIR(generation=dsa.Gamma(16, 4), interventions=dsa.Intervention(date="1967-05-25")), data)
    for table in (fit.summary(), dsa.bootstrap(fit, 200).summary()):
        np.testing.assert_allclose(120 * table.loc["attack_rate"], table.loc["final_size"])
        assert table.loc["final_size", "lower"] == 30
    start = fit.reproduction_numbers().iloc[0][["estimate", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(start, fit.summary().loc["R0"], rtol=0.01)


def test_the_cases_to_come_are_negative_binomial():
    law = stats.nbinom(12 / 3, 1 / 4)  # a mean of 12, and four times that variance
    remainder = Remainder(100, 4)
    np.testing.assert_array_equal(remainder.widened(112, np.full(2, 112.0), 0.025), 100 + law.ppf([0.025, 0.975]))
    drawn = remainder.draw(np.full(100_000, 112.0), np.random.default_rng(0)) - 100
    assert [drawn.mean(), drawn.var()] == pytest.approx(law.stats(), rel=0.03)


@pytest.mark.slow
def test_small_outbreaks_are_covered_in_every_row():
    # At a true 95%, 40 outbreaks have more than 6 misses in one row of 300.
    assert (study(SETTINGS[8], "calibrated", 40)["covered"] >= 34 / 40).all()


def test_the_check_passes_chance_and_stops_a_wrong_total_band_or_timing():
    mean = 100 * np.exp(-(((np.arange(60) - 30) / 10) ** 2))
    counts = np.random.default_rng(0).poisson(mean).astype(float)
    draws = mean * np.random.default_rng(1).lognormal(0, [[0], *[[1]] * 200])
    assert disagreement(counts, mean[None], mean) is None
    assert "in all" in disagreement(counts, 2 * mean[None], 2 * mean)
    assert "its band" in disagreement(counts, draws, mean)
    assert "wrong time" in disagreement(counts, np.roll(mean, 9)[None], np.roll(mean, 9))


@pytest.mark.slow
def test_a_fit_that_cannot_match_its_counts_reports_no_estimate():
    wave = 300 * np.exp(-(((np.arange(50) - 25) / 6) ** 2))
    two_waves = counted(np.random.default_rng(0).poisson(np.tile(wave, 2)))
    fit = dsa.fit(dsa.SIR(generation=COVID), two_waves)
    assert "stream_not_matched" in codes(fit)
    assert fit.summary().loc["R0", ["lower", "upper"]].tolist() == [0, np.inf]
    assert fit.summary().loc["generation_time"].tolist() == pytest.approx([5.5] * 3)
