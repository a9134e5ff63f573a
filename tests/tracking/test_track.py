import dataclasses

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from dsajax.output.recipe import code_for
from tests.helpers import COVID, codes, counted, renewal_counts, rise_and_fall

DAYS = np.arange(140) + 0.5
SHAPES = {
    "step": np.where(DAYS < 60, 1.35, 0.8),
    "ramp": np.interp(DAYS, [20, 110], [1.45, 0.7]),
    "second wave": np.interp(DAYS, [25, 40, 65, 80, 110, 125], [1.6, 0.75, 0.75, 1.4, 1.4, 0.8]),
}
GROWING = np.round(20 * 1.5 ** np.arange(9))


def reproduction_for(growth, mean=5.5, sd=3):
    """The Euler-Lotka equation for a gamma law."""
    return (1 + growth * sd**2 / mean) ** (mean / sd) ** 2


def coming(result, days=28, quantile=0.5):
    return dsa.forecast(result, days, quantiles=[quantile])["value"].to_numpy()


@pytest.fixture(scope="module")
def tracked():
    return dsa.track(counted(rise_and_fall()), COVID)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_band_holds_the_true_reproduction_number(shape):
    truth = SHAPES[shape]
    tables = [dsa.track(counted(renewal_counts(truth, seed)), COVID).reproduction_numbers() for seed in range(5)]
    assert np.mean([(each["lower"] <= truth) & (truth <= each["upper"]) for each in tables]) >= 0.9
    assert np.sqrt(np.mean([(each["estimate"] - truth)[14:] ** 2 for each in tables])) < 0.06


@pytest.mark.parametrize("growth", [-0.05, 0.08])
@pytest.mark.parametrize("edges", [np.arange(61), np.arange(0, 85, 7), np.cumsum([0, *[1, 3, 2, 5, 4] * 5])])
def test_steady_growth_gives_the_euler_lotka_value_at_any_intervals(growth, edges):
    counts = np.diff(2e4 * np.exp(growth * edges)) / growth
    result = dsa.track(dsa.Data(dsa.Counts(counts, edges)), COVID)
    middle = len(result.growth_rates()) // 2
    assert result.reproduction_numbers()["estimate"][middle] == pytest.approx(reproduction_for(growth), rel=0.01)
    assert result.growth_rates()["estimate"][middle] == pytest.approx(growth, abs=0.002)
    assert result.probability_growing == pytest.approx(float(growth > 0), abs=0.1)


def test_the_unit_of_time_does_not_matter():
    in_days = dsa.track(dsa.Data(dsa.Counts(GROWING, 7 * np.arange(10))), COVID)
    in_hours = dsa.track(dsa.Data(dsa.Counts(GROWING, 168 * np.arange(10))), dsa.Gamma(132, 72))
    np.testing.assert_allclose(in_hours.summary().loc["R_now"], in_days.summary().loc["R_now"], rtol=0.05)


def test_its_model_gives_its_curve_through_the_main_solver(tracked):
    solved = dsa.solve(tracked.model, np.arange(99))
    ratio = np.diff(solved.reported) / tracked.bands()["estimate"]
    assert np.ptp(ratio[7:] / ratio.mean()) < 0.08


def test_an_exact_outbreak_has_little_drift_and_shows_its_size():
    outbreak = dsa.simulate(dsa.SIR(0.002, generation=COVID, R0=2.2), 100_000)
    result = dsa.track(outbreak.data(70, interval=1), COVID)
    table = result.summary()
    assert table.loc["drift.sd", "estimate"] < 0.08
    assert table.loc["R0", "lower"] < 2.2 < table.loc["R0", "upper"]
    assert table.loc["n_effective", "estimate"] == pytest.approx(100_000, rel=0.1)
    assert dsa.forecast(result, 7)["final_size"].to_numpy() == pytest.approx(outbreak.final_size, rel=0.02)


def test_a_growing_epidemic_has_no_peak_or_size_yet():
    result = dsa.track(counted(GROWING, 7), COVID)
    assert dsa.forecast(result, 28)[["peak_date", "peak_size", "final_size"]].isna().all(axis=None)
    assert result.summary().loc["final_size", "lower"] > GROWING.sum() and "not determined" in repr(result)


def test_a_delay_moves_the_change_back_to_when_it_happened():
    delay = stats.gamma(9, scale=8 / 9)
    reports = np.convolve(renewal_counts(SHAPES["step"], start=300), np.diff(delay.cdf(np.arange(40) - 0.5)))[25:140]
    for law, day in ((dsa.Gamma(8, 8 / 3), 35), (None, 43)):
        table = dsa.track(counted(reports.round()), COVID, delay=law).reproduction_numbers()
        assert np.argmax(table["estimate"] < 1.04) == pytest.approx(day, abs=2)


def test_weekdays_are_found_even_after_they_change():
    pattern = np.array([0, 3, 1, 1, 1, 1, 0])  # from Sunday
    smooth = renewal_counts(np.full(140, 1.05), start=500)
    result = dsa.track(counted(smooth * np.append(np.ones(70), np.tile(pattern, 10))), COVID)
    assert np.abs(result.reproduction_numbers()["estimate"] - 1.05)[14:].max() < 0.06
    np.testing.assert_allclose(coming(result, 7) / smooth[-1], pattern, rtol=0.15, atol=0.01)
    assert "weekday.sunday" not in dsa.track(counted(smooth), COVID).summary().index


def test_missing_reports_and_a_backlog_do_not_move_the_estimate(tracked):
    counts = rise_and_fall()
    counts[50] += counts[44:50].sum()
    counts[44:50] = counts[-1] = 0
    result = dsa.track(counted(counts), COVID)
    assert "unusual_counts" in codes(result) and not codes(tracked)
    assert np.abs(result.reproduction_numbers()["estimate"] - tracked.reproduction_numbers()["estimate"]).max() < 0.12


def test_three_years_of_waves_with_a_gap():
    days = np.arange(1095) + 0.5
    counts = np.random.default_rng(0).poisson(np.exp(7 + 4 * np.sin(days / 40)))
    result = dsa.track(dsa.Data(dsa.Counts(counts, observed=(days < 300) | (days > 330))), COVID)
    ages = np.arange(0.05, 40, 0.1)
    earlier = np.exp(4 * np.sin((days[:, None] - ages) / 40)) @ (0.1 * stats.gamma(5.5**2 / 9, scale=9 / 5.5).pdf(ages))
    table, truth = result.reproduction_numbers(), np.exp(4 * np.sin(days / 40)) / earlier
    assert result.converged and np.abs(table["estimate"] / truth - 1).mean() < 0.03


def test_a_long_run_of_zeros_forecasts_none():
    result = dsa.track(counted([1, 3, 9, 20, 30, 14, 6, 2] + [0] * 60, 7), COVID)
    assert coming(result, quantile=0.95).max() == 0 and "few_cases" in codes(result)
    assert result.summary().loc["final_size", "estimate"] == pytest.approx(85, abs=1)


def test_a_few_level_counts_do_not_suggest_a_wave_that_has_run_out():
    assert dsa.track(counted([3, 5, 4]), COVID).summary().loc["R_now", "lower"] > 0.2


def test_one_sudden_zero_at_the_end_is_not_believed():
    assert coming(dsa.track(counted([400, 420, 390, 410, 0], 7), COVID))[0] > 200


def test_completeness_corrects_the_last_count_and_widens_the_forecast():
    whole = dsa.track(counted(GROWING, 7), COVID)
    halved = GROWING * np.append(np.ones(8), 0.5)
    result = dsa.track(counted(halved, 7, completeness=[0.5]), COVID)
    assert coming(result)[0] == pytest.approx(coming(whole)[0], rel=0.2)
    assert coming(dsa.track(counted(halved, 7), COVID))[0] < 0.6 * coming(whole)[0]
    widths = [np.log(coming(each, 7, 0.9) / coming(each, 7, 0.1)) for each in (result, whole)]
    assert widths[0] > 1.2 * widths[1]
    assert result.bands()["corrected"].iloc[-1] == GROWING[-1]
    assert "Corrected for late reports" in dsa.plot(result).get_legend_handles_labels()[1]


@pytest.mark.parametrize("as_prior", [False, True])
def test_an_expected_size_turns_the_forecast(as_prior):
    small, large = (dist.Uniform(size / 2, 2 * size) if as_prior else size for size in (3000, 300_000))
    soon, later = (coming(dsa.track(counted(GROWING, 7), COVID, expected_size=size))[-1] for size in (small, large))
    assert later > 2 * soon


def test_an_expected_size_below_the_cases_seen_is_overruled():
    result = dsa.track(counted(GROWING, 7), COVID, expected_size=20)
    assert "expected_size_passed" in codes(result)
    assert coming(result)[0] == pytest.approx(coming(dsa.track(counted(GROWING, 7), COVID))[0], rel=0.1)


def test_a_prior_on_the_generation_time_widens_r_t():
    data = counted(np.round(500 * np.exp(0.1 * np.arange(40))))
    result = dsa.track(data, dsa.Gamma(dist.Uniform(3, 8), 3))
    row = result.reproduction_numbers(0.8).iloc[20]
    assert [row["lower"], row["upper"]] == pytest.approx([reproduction_for(0.1, mean) for mean in (3.5, 7.5)], rel=0.05)


def test_it_is_an_ordinary_result(tracked, tmp_path):
    dsa.save(tracked, tmp_path / "track")
    loaded = dsa.load(tmp_path / "track")
    assert repr(loaded) == repr(tracked)
    pd.testing.assert_frame_equal(dsa.forecast(loaded, 14), dsa.forecast(tracked, 14))
    for kind in ("curve", "Rt", "R0", "residuals", "pairs"):
        assert np.size(dsa.plot(loaded, kind))
    dsa.report(loaded, tmp_path / "report.html")
    assert "Reproduction number now" in (tmp_path / "report.html").read_text()
    names = {"data": tracked.data, "dsa": dsa}
    exec(code_for(tracked).splitlines()[-1], names)
    pd.testing.assert_frame_equal(names["result"].draws, tracked.draws)


def test_many_are_tracked_on_a_cluster_as_they_are_here():
    distributed = pytest.importorskip("distributed")
    regions = {"up": counted(GROWING, 7), "down": counted(GROWING[::-1], 7), "short": counted([4, 5], 7)}
    here = dsa.track_many(regions, COVID, expected_size={"up": 5000})
    assert list(here["verdict"]) == ["ok", "ok", "failed"] and here["R_now"]["up"] > 1 > here["R_now"]["down"]
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        there = dsa.track_many(regions, COVID, expected_size={"up": 5000}, client=client)
    pd.testing.assert_frame_equal(there.summary(), here.summary())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda data: dsa.track(data), "needs the generation time"),
        (lambda data: dsa.track(data, dsa.Gamma(5)), "generation.sd"),
        (lambda data: dsa.track(data, dsa.Gamma(0.2, 0.1)), "35 generations"),
        (lambda data: dsa.track(data, COVID, expected_size=-3), "expected_size must be a positive"),
        (lambda data: dsa.track(data, COVID, weekday=True), "needs daily counts"),
        (lambda data: dataclasses.replace(data, completeness=93), "Write 93% as 0.93"),
        (lambda data: dataclasses.replace(data, completeness=[0.9, 0]), "above 0"),
        (lambda data: dataclasses.replace(data, completeness=[0.9] * 10), "only 9 counts"),
        (lambda data: dsa.track(counted(np.zeros(9)), COVID), "hold no cases"),
    ],
)
def test_bad_input_gets_a_clear_error(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt(counted(GROWING, 7))


def test_italy_in_april_2020(real_data):
    """A model of constant transmission forecast 29 to 113 cases for 13 May."""
    path = real_data / "forecasting" / "covid_countries.csv"
    result = dsa.track(dsa.read(path, where={"country": "Italy"}, end="2020-04-15"), COVID)
    assert (
        coming(result, quantile=0.1)[-1] < 888 < coming(result, quantile=0.9)[-1] and result.probability_growing < 0.2
    )
