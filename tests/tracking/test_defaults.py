"""Made-up and real series on which a plausible default would give a confident wrong answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import breakaway, panel_tasks
from dsajax.output.forecast import draw_counts
from dsajax.tracking.schedule import new_schedule
from dsajax.tracking.series import series_of
from dsajax.tracking.settings import Settings
from tests.helpers import COVID, codes, counted, renewal_counts, rise_and_fall

EXAMPLES = Path(__file__).parents[1] / "examples"
FLU = dsa.Gamma(3.2, 1.8)


def places(name, by="location"):
    return dsa.read_many(EXAMPLES / name, by, date_marks="end")


def next_week(result, quantile=0.5):
    return dsa.forecast(result, 7, quantiles=[quantile])["value"].sum()


def test_a_place_that_breaks_away_keeps_its_own_trend():
    found = pd.DataFrame([breakaway.scores(seed) for seed in range(8)])
    assert found["R held"].sum() >= 7 and found["count held"].sum() >= 7


def test_one_group_grows_while_the_others_fall():
    groups = dsa.Groups({"children": 2e5, "adults": 6e5, "elderly": 2e5}, [[9, 3, 0.2], [1, 8, 0.3], [0.2, 0.9, 6]])
    members = dsa.track(places("ages.csv", "group"), FLU, groups=groups).members
    assert members["elderly"].probability_growing > 0.9 and next_week(members["elderly"]) > 2117
    assert members["adults"].probability_growing < 0.1


def test_r_is_not_determined_where_reports_have_stopped(tmp_path):
    fits = dsa.track_many(places("zeros_stop.csv"), FLU, pooled=True)
    assert fits.loc["z", "verdict"] == "reports_stopped" and (fits["verdict"] == "ok").sum() == 5
    assert fits.loc["z", ["R_now", "growth_rate_now", "probability_growing"]].isna().all()
    assert "stopped after 2025-10-11" in fits.loc["z", "message"]
    dsa.save(fits, tmp_path / "fits.dsa")
    assert "R_t now is not determined" in repr(dsa.load(tmp_path / "fits.dsa").fits["z"])
    dsa.report(fits, tmp_path / "places.html")
    page = (tmp_path / "places.html").read_text()
    assert "The data are out of date in" in page and ">nan" not in page
    with pytest.raises(dsa.InputError, match="too old"):
        dsa.hub_forecast(fits, "cases")


@pytest.mark.parametrize(
    ("counts", "days"),
    [([400, 420, 390, 410, 0, 0, 0, 0], 7), ([400, 420, 390, 410, 0, 2, 0, 1], 7), ([60] * 40 + [0] * 12, 1)],
)
def test_a_single_series_stops_likewise(counts, days, tmp_path):
    result = dsa.track(counted(counts, days), COVID)
    assert codes(result) == {"reports_stopped"} and np.isnan(result.summary().loc["R_now", "estimate"])
    assert next_week(result, 0.1) < 410 < next_week(result, 0.9)
    dsa.report(result, tmp_path / "stopped.html")
    assert "not determined" in (tmp_path / "stopped.html").read_text()


def test_a_total_does_not_fall_because_a_part_has_stopped():
    parts = np.random.default_rng(0).poisson(300, (3, 16))
    parts[0, -4:] = 0
    named = dict(zip("abc", parts, strict=True)) | {"Total": parts.sum(0)}
    fits = dsa.track_many({name: counted(each, 7) for name, each in named.items()}, FLU, pooled=True)
    assert list(fits["verdict"][["a", "Total"]]) == ["reports_stopped"] * 2 and np.isnan(fits.loc["Total", "R_now"])
    assert next_week(fits.fits["Total"], 0.1) < 900 < next_week(fits.fits["Total"], 0.9)


def test_a_few_deaths_a_day_can_stop_too():
    deaths = np.append(np.full(50, 3), np.zeros(20, int))
    table = pd.DataFrame({"date": pd.date_range("2021-01-04", periods=70), "cases": 150, "deaths": deaths})
    result = dsa.track(dsa.read(table, infections="cases", outcomes=["deaths"]), COVID)
    assert "reports_stopped" in codes(result)
    assert result.summary().loc["outcomes.deaths.share", "estimate"] == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("last", [[450, 0], [450, 0, 0], [900, 0]])
def test_a_backlog_before_empty_days_is_no_surge(last):
    counts = np.append(np.random.default_rng(0).poisson(150, 68), last)
    _, lower, upper = dsa.track(counted(counts), COVID).summary().loc["R_now"]
    assert lower < 1 < upper


def test_a_wave_that_dies_away_has_not_stopped_reporting():
    result = dsa.track(counted([40, 160, 400, 100, 20, 3] + [0] * 5, 7), COVID)
    assert "reports_stopped" not in codes(result) and next_week(result) < 1


def test_each_case_counts_once_in_a_sum_and_in_the_common_trajectory():
    regions = places("subtotals.csv")
    fits = dsa.track_many(regions, FLU, pooled=True)
    summed = dsa.forecast_sum(fits, 7, quantiles=[0.5])["value"].item()
    assert summed == pytest.approx(1175, rel=0.1)
    assert next_week(fits.fits["Region A"]) + next_week(fits.fits["Region B"]) == pytest.approx(summed, rel=0.03)
    assert len(dsa.forecast_sum(fits, 7, places=["Region A", "n2"])) == 5
    with pytest.raises(dsa.InputError, match="Region A and n0 hold the same cases"):
        dsa.forecast_sum(fits, places=["Region A", "n0"])


def spoilt(factors):
    """Counts that grow with an R of 1.3, of which the last are multiplied."""
    counts = renewal_counts(np.full(63, 1.3), start=60).astype(float)
    counts[-len(factors) :] *= factors
    return counted(counts.round())


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ([0.6, 0.3, 0, 0], {"unfinished_counts"}),
        ([4, 1, 1, 0.4], {"unusual_counts", "unfinished_counts"}),
        ([0.1, 0.1, 2.8, 1, 0.3], {"reported_late", "unfinished_counts"}),
    ],
)
def test_explanations_of_the_last_counts_combine(factors, expected):
    result = dsa.track(spoilt(factors), COVID)
    estimate, lower, upper = result.summary().loc["R_now"]
    assert lower < 1.3 < upper and estimate == pytest.approx(1.3, rel=0.1)
    assert codes(result) == expected


def test_counts_that_die_away_show_no_new_schedule():
    assert not codes(dsa.track(dsa.read(EXAMPLES / "fadeout.csv"), COVID))
    random = np.random.default_rng(0)
    for _ in range(300):
        means = random.uniform(10, 80) * np.exp(-(((np.arange(random.integers(55, 75)) - 30) / 13) ** 2))
        assert new_schedule(series_of(counted(random.poisson(means)), "infections", Settings()), Settings()) is None


def test_the_first_week_agrees_with_r_now_and_caution_comes_later():
    result = dsa.track(dsa.read(EXAMPLES / "fast_growth.csv"), COVID)
    assert next_week(result) == pytest.approx(1911, rel=0.2)
    weekly = np.median(
        draw_counts(result, result.data.horizon + np.arange(29), "infections").reshape(-1, 4, 7).sum(2), 0
    )
    growth = np.exp(7 * result.summary().loc["growth_rate_now", "estimate"])
    assert weekly[0] / result.bands()["estimate"][-7:].sum() == pytest.approx(growth, rel=0.15)
    assert weekly[3] / weekly[2] < growth / 1.5


def test_a_long_series_foresees_the_turn_of_its_season(tmp_path):
    means = 300 * np.exp(2 * np.cos(2 * np.pi * (np.arange(-170, 6) - 1) / 52.18))  # the peak is two weeks ahead
    data = counted(np.random.default_rng(0).poisson(means[:170]), 7)
    result = dsa.track(data, FLU)
    medians = dsa.forecast(result, 42, quantiles=[0.5])["value"]
    np.testing.assert_allclose(medians, means[170:], rtol=0.2)
    assert "past seasons" in repr(result) and "past seasons" not in repr(dsa.track(data, FLU, expected_size=4e4))
    dsa.save(result, tmp_path / "seasons.dsa")
    pd.testing.assert_frame_equal(dsa.forecast(dsa.load(tmp_path / "seasons.dsa")), dsa.forecast(result))


@pytest.mark.parametrize("reproduction", [0.65, 1.5])
def test_past_seasons_do_not_hide_a_sudden_change(reproduction):
    usual = 1 + 0.1 * np.sin(2 * np.pi * np.arange(800) / 365.25)
    usual[-10:] = reproduction
    _, lower, upper = dsa.track(counted(renewal_counts(usual, start=200)), COVID).summary().loc["R_now"]
    assert lower < reproduction < upper and not lower < 1 < upper


@pytest.mark.slow
def test_one_states_bands_hold_at_three_and_four_weeks(real_data):
    held = []
    for panel in list(panel_tasks.hub_rounds(real_data, "flu"))[::2]:
        for place in ("06", "36", "48"):
            if (task := panel.tasks.get(place)) is not None:
                ends = dsa.forecast(dsa.track(task.data, FLU), quantiles=[0.025, 0.975])["value"].to_numpy()
                held.append((ends[4::2] <= task.truth[2:]) & (task.truth[2:] <= ends[5::2]))
    assert np.mean(held) >= 0.9


def test_hagellochs_large_next_generation_is_within_the_band(real_data):
    data = dsa.read(real_data / "classic" / "measles_hagelloch_1861.csv", infections="date_of_prodrome")
    result = dsa.track(data.until("1861-11-18"), dsa.Gamma(11.7, 2))
    upper = dsa.forecast(result, 14, quantiles=[0.975])["value"].to_numpy()
    came = data.infections.values[20:34]
    assert (came <= upper).sum() >= 12 and upper.max() >= came.max()


def test_the_deaths_of_ebola_in_1976_are_matched(real_data, tmp_path):
    data = dsa.read(real_data / "delays" / "ebola_1976.csv", infections="cases", outcomes="deaths")
    result = dsa.track(data, dsa.Gamma(15.3, 9.3))
    share, delay = (result.summary().loc[f"outcomes.deaths.{name}"] for name in ("share", "delay.mean"))
    early = dsa.track(data.until("1976-09-30"), dsa.Gamma(15.3, 9.3)).summary().loc["outcomes.deaths.share"]
    assert early["lower"] < 234 / 245 < early["upper"] <= 1
    assert 0.85 < share["estimate"] < share["upper"] <= 1 and 5 < delay["estimate"] < 12
    assert result.bands().query("stream == 'deaths'")["upper"].max() < 2 * data.outcomes["deaths"].values.max()
    dsa.report(result, tmp_path / "ebola.html")
    assert "Fixed by what you gave" not in (tmp_path / "ebola.html").read_text()


def test_r_now_says_what_it_describes_without_a_delay(tmp_path):
    said = "infections behind the latest reports"
    data = counted(rise_and_fall())
    for result in (dsa.track(data, COVID), dsa.track_many({"here": data}, COVID)):
        dsa.report(result, tmp_path / "report.html")
        assert said in repr(result) and said in (tmp_path / "report.html").read_text().split("<h2>Method")[0]
    assert said not in repr(dsa.track(data, COVID, delay=dsa.Gamma(5, 2)))


def test_true_growth_is_read_as_new_cases():
    result = dsa.track(dsa.read(EXAMPLES / "rate_count.csv"), FLU)
    assert not result.warnings and next_week(result) == pytest.approx(1.25 * 4393, rel=0.1)
