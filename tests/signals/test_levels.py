"""Levels, positives, exposure and changes in reporting, on data from an independent simulation."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dsajax as dsa
from benchmarks import levels, surveys
from benchmarks.signals import BEFORE, DAYS, GENERATION, counted, infections_under
from dsajax.signals.levels import LevelFamily
from dsajax.signals.positives import PositiveFamily
from tests.helpers import codes

FLU = dsa.Gamma(3.2, 1.8)
WEEKS = 7 * np.arange(21)
# The R at which flu grows by a quarter in a week, from the gamma law's moment generating function.
R = (1 + np.log(1.25) / 7 * 1.8**2 / 3.2) ** (3.2 / 1.8) ** 2


def growing(seed=0):
    return np.random.default_rng(seed).poisson(60 * 1.25 ** np.arange(20)).astype(float)


def tracked(stream, **options):
    return dsa.track(dsa.Data(stream, origin="2025-08-17"), FLU, **options)


def holds(result, row, truth):
    _, lower, upper = result.summary().loc[row]
    return lower < truth < upper


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (LevelFamily(np.full(4, 2.0)), np.array([0, 2.5, 31.7, 400])),
        (PositiveFamily(np.full(4, 60.0), np.full(4, 0.02)), np.array([0, 2.5, 30, 50])),
    ],
)
@pytest.mark.parametrize("mean", [0.7, 25, 48])
def test_a_familys_slope_is_that_of_its_density(family, values, mean):
    above, below = (family.log_density(values, np.log(mean) + np.full(4, each), 0.05, np) for each in (1e-5, -1e-5))
    slope, curvature = family.slope_and_curvature(values, np.full(4, mean), 0.05, np)
    np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-4, atol=1e-6)
    assert (curvature >= 0).all()


def test_positives_without_scatter_are_binomial():
    family = PositiveFamily(np.array([80.0]), np.array([1.0]))
    ours = [family.log_density(np.array([30 / 80]), np.log([each]), 1e-12, np)[0] for each in (0.2, 0.5, 0.8)]
    np.testing.assert_allclose(np.diff(ours), np.diff(stats.binom.logpmf(30, 80, [0.2, 0.5, 0.8])), rtol=1e-7)


@settings(max_examples=8)
@given(st.floats(-6, 6))
def test_a_levels_unit_changes_no_r_and_scales_the_forecast(power):
    rates = np.append(0, (growing()[1:] / 830).round(2))
    plain, scaled = (tracked(dsa.Levels(rates * each, WEEKS)) for each in (1, 10**power))
    np.testing.assert_allclose(scaled.summary().loc["R_now"], plain.summary().loc["R_now"], rtol=1e-6)
    np.testing.assert_allclose(dsa.forecast(scaled)["value"], dsa.forecast(plain)["value"] * 10**power, rtol=1e-6)


def test_a_rate_has_the_r_of_its_counts_and_no_size(tmp_path):
    dsa.save(tracked(dsa.Levels(growing() / 8.3e5, WEEKS)), tmp_path / "kept.dsa")
    result = dsa.load(tmp_path / "kept.dsa")
    table = dsa.forecast(result, 7, quantiles=[0.5])
    assert holds(result, "R_now", R) and result.probability_growing > 0.99
    assert table["value"].item() == pytest.approx(60 * 1.25**20 / 8.3e5, rel=0.1) and table["final_size"].isna().all()
    assert {"final_size", "n_effective"}.isdisjoint(result.summary().index)
    dsa.report(result, tmp_path / "page.html", days=7)
    assert (
        f"Level for the interval from 2026-01-04: {table['value'].item():.3g} (" in (tmp_path / "page.html").read_text()
    )


@pytest.mark.parametrize(
    "stream", [dsa.Levels(growing() / 5000, WEEKS, ceiling=1), dsa.Positives(growing(), 5000, WEEKS)]
)
def test_a_share_stays_below_one(stream):
    values = dsa.forecast(tracked(stream), 56)["value"]
    assert 0.9 < values.max() < 1


@pytest.mark.parametrize("kind", levels.KINDS)
def test_r_now_is_held(kind):
    held, _, bias = levels.study(levels.tracked, kind, 6)
    assert held >= 5 / 6 and abs(bias) < 0.1


@pytest.mark.parametrize(
    "kind", [each if each == "Wastewater" else pytest.param(each, marks=pytest.mark.slow) for each in levels.KINDS]
)
def test_a_fit_finds_r0(kind):
    (estimate, lower, upper), truth = levels.fitted(kind, 0)
    assert estimate == pytest.approx(truth, rel=0.1) and lower < truth < upper


def with_serosurvey():
    """A fifth of the infections are counted."""
    random = np.random.default_rng(0)
    infections = levels.outbreak(random)
    converted = levels.after(infections, dsa.Gamma(12, 4))[BEFORE:]
    shares = (converted.cumsum() - converted / 2) / levels.PEOPLE
    tested = 2000 * (np.arange(DAYS) % 20 == 9)
    signals = {
        "sero": dsa.Positives(random.binomial(tested, shares), tested),
        "level": levels.share(infections, random)[0].infections,
    }
    laws = {"sero": dsa.Signal(dsa.Gamma(12, 4), dsa.Gamma(1e5, 1e3), 1), "level": dsa.Signal(None)}
    return (
        dsa.Data(dsa.Counts(random.binomial(infections[BEFORE:].astype(int), 0.2)), signals=signals),
        laws,
        infections,
    )


def test_a_serosurvey_gives_the_share_infected():
    data, laws, infections = with_serosurvey()
    result = dsa.track(data, GENERATION, signals=laws)
    assert result.estimates["infected_share"] == pytest.approx(infections.sum() / levels.PEOPLE, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit", "bootstrap", "sample"])
def test_levels_and_a_serosurvey_beside_cases(method, tmp_path):
    data, laws, infections = with_serosurvey()
    model = dsa.SIR(generation=GENERATION, signals=laws)
    result = dsa.sample(model, data, chains=2, draws=100, warmup=200) if method == "sample" else dsa.fit(model, data)
    dsa.save(dsa.bootstrap(result, 32) if method == "bootstrap" else result, tmp_path / "kept.dsa")
    result = dsa.load(tmp_path / "kept.dsa")
    estimate, lower, upper = result.summary().loc["R0"]
    assert estimate == pytest.approx(levels.R0, rel=0.05) and upper < 1.1 * lower
    assert result.estimates["signals.level.scale"] == pytest.approx(0.08 / (0.2 * infections.max()), rel=0.1)
    coming = dsa.forecast(result, 1, quantiles=[0.5]).set_index("stream")["value"]
    converted = levels.after(infections, dsa.Gamma(12, 4)).sum()
    assert coming["sero"] == pytest.approx(converted / levels.PEOPLE, rel=0.05)


def test_an_outlier_in_the_last_sample_hardly_moves_r():
    values = 1e4 * np.random.default_rng(0).lognormal(0, 0.2, 60)
    is_sampled = np.arange(60) % 3 == 2
    plain, spoilt = (
        tracked(dsa.Levels(np.append(values[:-1], each * values[-1]), observed=is_sampled)).estimates["R_now"]
        for each in (1, 10)
    )
    assert spoilt == pytest.approx(plain, abs=0.07)


def test_fewer_reporting_sites_are_no_fall():
    sites = np.append(np.full(16, 120), [114, 102, 84, 66])
    result = tracked(
        dsa.Counts(np.random.default_rng(0).binomial(growing().astype(int), sites / 120), WEEKS, exposure=sites)
    )
    latest, full = (dsa.forecast(result, 7, quantiles=[0.5], exposure=each) for each in (None, 120))
    assert holds(result, "R_now", R) and "latest exposure, 66" in repr(latest) and "exposure of 120" in repr(full)
    assert full["value"].item() == pytest.approx(60 * 1.25**20, rel=0.1)
    assert latest["value"].item() == pytest.approx(full["value"].item() * 66 / 120, rel=0.03)


@pytest.mark.parametrize("since", [30, 150, 395])
def test_a_wider_definition_is_no_rise(since):
    random = np.random.default_rng(0)
    infections = infections_under(np.ones(400), 5000, random)
    cases = counted(infections, dsa.Gamma(1, 0.5), 0.2 * np.where(np.arange(400) >= since, 1.8, 1), random)
    result = dsa.track(dsa.Data(dsa.Counts(cases)), GENERATION, reporting_changes=[since])
    assert holds(result, "reporting.change_1.ratio", 1.8)
    assert np.abs(result.reproduction_numbers()["estimate"][10:] - 1).max() < 0.1
    np.testing.assert_allclose(
        result.bands()["estimate"][10:],
        infections[70:] * 0.2 * np.where(np.arange(10, 400) >= since, 1.8, 1),
        rtol=0.25,
    )


def test_a_change_of_unit_is_found():
    stream = dsa.Levels(growing() * np.where(np.arange(20) < 12, 1e-5, 1e-3), WEEKS)
    result = tracked(stream)
    assert "unit_changed" in codes(result) and holds(result, "R_now", R)
    with pytest.raises(dsa.InputError, match="jump at 84 "):
        dsa.fit(dsa.SIR(generation=FLU), dsa.Data(stream))


def test_a_signal_that_never_overlaps_the_cases_still_gives_r():
    values = growing()
    later = dsa.Levels(values[10:] / 7e3, WEEKS[10:])
    result = dsa.track(dsa.Data(dsa.Counts(values[:9], WEEKS[:10]), signals={"rate": later}), FLU)
    assert holds(result, "R_now", R) and result.probability_growing > 0.9


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: dsa.Positives([3, 12], [10, 10]), "more positives than tests at position 1"),
        (lambda: dsa.Levels([0.1, -0.2]), "negative"),
        (lambda: dsa.Levels([0.1, 0.2], limit=5), "No level is above"),
        (lambda: dsa.Counts([1, 2], exposure=[3, 0]), "exposure is zero"),
        (lambda: dsa.Data(dsa.Counts([1, 2]), signals={"rate": dsa.Levels([0, 0])}), "all zero"),
        (lambda: dsa.Data(dsa.Levels([0.1, 0.2]), population=100), "no numbers of people"),
        (lambda: tracked(dsa.Levels(growing(), WEEKS), expected_size=100), "count none"),
        (lambda: tracked(dsa.Counts(growing(), WEEKS), reporting_changes="2020-01-01"), "not after the data begin"),
        (
            lambda: dsa.read(io.StringIO("day,positive,n\n1,3,9\n2,8,7\n3,2,9"), tested="n"),
            "more positives than tests on 2",
        ),
        (lambda: dsa.read(io.StringIO("day,rate\n1,0.3\n2,-0.8\n3,0.2")), "negative on 2"),
        (
            lambda: dsa.read(io.StringIO("day,age,rate\n1,a,.3\n1,b,.8\n2,a,.2\n2,b,.1"), where={"age": ["a", "b"]}),
            "cannot be added",
        ),
    ],
)
def test_bad_input_gets_a_clear_error(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt()


def test_samples_are_read_with_their_replicates_and_flow():
    text = "date,replicate,conc,flow\n2022-01-03,1,4.5,9\n2022-01-03,2,5.5,9\n2022-01-06,1,0,12\n2022-01-10,1,7.25,6\n"
    stream = dsa.read(io.StringIO(text), infections="conc", flow="flow", detection_limit=2).infections
    assert np.flatnonzero(stream.observed).tolist() == [0, 3, 7] and stream.limit == 2
    assert stream.values[stream.observed].tolist() == [5, 0, 7.25] and stream.flow[stream.observed].tolist() == [
        9,
        12,
        6,
    ]


def test_tests_go_with_the_column_of_positives():
    table = pd.DataFrame({"day": [1, 2, 3], "cases": [5, 9, 4], "positive": [1, 0, 3], "n": [10, 0, 12]})
    data = dsa.read(table, infections="cases", signals="positive", tested="n")
    assert isinstance(data.infections, dsa.Counts) and data.signals["positive"].values.tolist() == [0.1, 0, 0.25]
    assert data.signals["positive"].observed.tolist() == [True, False, True]


def test_an_unfinished_rate_is_nowcast_in_its_unit():
    values = growing() / 8.3e5
    data = dsa.Data(dsa.Levels(np.append(values[:-1], 0.6 * values[-1]), WEEKS), completeness=0.6)
    assert dsa.nowcast(dsa.track(data, FLU), [0.5])["value"].item() == pytest.approx(values[-1], rel=0.1)
    past = dsa.backtest(dataclasses.replace(data, completeness=None).until(133), FLU, days=7, ends=[126])
    assert past.forecasts["median"].item() == pytest.approx(values[-2], rel=0.1)


def test_the_published_figures(real_data):
    assert surveys.from_episewer(real_data, surveys.zurich(real_data)).abs().mean() < 0.03
    assert 1.05 < surveys.react(real_data) < 1.27
