"""Counts that are still filling in: their learnt shares, and what follows from them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from dsajax.data.observations import reported_so_far

COVID = dsa.Gamma(5.5, 3)
SHARES = np.array([0.2, 0.5, 0.75, 0.9, 1])


def reports(level=1000, days=70, seed=0, shares=lambda day: SHARES, published=lambda day: day):
    """Level cases, by the day on which they were added; and the counts that they come to."""
    random = np.random.default_rng(seed)
    final = random.poisson(level, days)
    rows = [
        (day, published(day + age), added)
        for day in range(days)
        for age, added in enumerate(random.multinomial(final[day], np.diff(shares(day), prepend=0)))
    ]
    table = pd.DataFrame(rows, columns=["date", "report", "cases"]).groupby(["date", "report"], as_index=False).sum()
    table = table[table["report"] < days]
    for name in ("date", "report"):
        table[name] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table[name], "D")
    return table, final


def read(table):
    return dsa.read(table, reported="report")


def last_shares(data, count=5):
    return reported_so_far(data).over(int(data.horizon)).shares[::-1][:count]


def test_shares_are_learnt_despite_right_truncation():
    np.testing.assert_allclose(last_shares(read(reports(days=12)[0])), SHARES, rtol=0.06)


def test_shares_follow_a_delay_that_has_changed():
    quick = np.array([0.5, 0.8, 0.9, 1, 1])
    table, _ = reports(shares=lambda day: SHARES if day < 55 else quick)
    np.testing.assert_allclose(last_shares(read(table)), quick, rtol=0.06)


def test_a_missed_vintage_has_no_hold_on_them():
    table, _ = reports(published=lambda day: 67 if day == 66 else day)
    np.testing.assert_allclose(last_shares(read(table)), SHARES, rtol=0.06)


def test_they_depend_on_the_weekday_where_reports_do():
    """Nothing is added on Saturdays and Sundays, and the data end on a Monday."""
    table, _ = reports(days=71, published=lambda day: day + {5: 2, 6: 1}.get(day % 7, 0))
    np.testing.assert_allclose(last_shares(read(table)), SHARES, rtol=0.06)
    on_friday = read(table[table["report"] <= "2024-03-08"])
    np.testing.assert_allclose(last_shares(on_friday), SHARES, rtol=0.06)
    table, _ = reports(
        days=69, published=lambda day: day + {6: 1}.get(day % 7, 0), shares=lambda day: SHARES ** (1 + (day % 7 == 5))
    )
    assert last_shares(read(table))[0] == pytest.approx(SHARES[0] ** 2, rel=0.2)


def test_counts_that_are_revised_down_are_nowcast_below_themselves():
    final = np.random.default_rng(0).poisson(1000, 30)
    rows = [(week, week + age, round(final[week] * over)) for week in range(30) for age, over in enumerate([1.2, 1])]
    table = pd.DataFrame(rows, columns=["day", "vintage", "cases"]).query("vintage < 30")
    found = dsa.nowcast(dsa.track(dsa.read(table, as_of="vintage", date="day"), COVID), quantiles=[0.5])
    assert found["time"].tolist() == [29]
    assert found["value"].item() == pytest.approx(final[-1], rel=0.02)


@pytest.fixture(scope="module")
def tracked():
    return dsa.track(read(reports()[0]), COVID)


def test_the_unfinished_days_do_not_bend_r(tracked):
    _, lower, upper = tracked.summary().loc["R_now"]
    assert 0.9 < lower < 1 < upper < 1.1
    assert not tracked.warnings


def test_a_nowcast_is_the_count_so_far_and_a_poisson_remainder(tracked):
    table = dsa.nowcast(tracked)
    assert list(table) == list(dsa.forecast(tracked, 1))
    assert table["date"].is_monotonic_increasing and table["date"].iloc[-1] == pd.Timestamp("2024-03-10")
    quantiles = table["value"].to_numpy().reshape(-1, 5)
    remainder = stats.poisson(1000 * (1 - SHARES[3::-1, None])).ppf([0.025, 0.25, 0.5, 0.75, 0.975])
    np.testing.assert_allclose(quantiles, tracked.data.infections.values[-4:, None] + remainder, rtol=0.04)


def test_small_counts_are_covered():
    held = []
    for seed in range(12):
        table, final = reports(level=8, days=42, seed=seed)
        found = (
            dsa.nowcast(dsa.track(read(table), COVID), quantiles=[0.05, 0.95])["value"].to_numpy().reshape(-1, 2)[-3:]
        )
        held += list((found[:, 0] <= final[-3:]) & (final[-3:] <= found[:, 1]))
    assert np.mean(held) >= 0.8


def test_doubt_about_the_delay_widens_r():
    def width(shares):
        results = [dsa.track(read(reports(shares=shares, seed=seed)[0]), COVID) for seed in range(5)]
        return np.mean([np.ptp(each.summary().loc["R_now"]) for each in results])

    powers = np.random.default_rng(1).lognormal(0, 0.5, 70)
    assert width(lambda day: SHARES ** powers[day]) > 1.1 * width(lambda day: SHARES)


def test_vintages_survive_saving_and_reach_the_plot_and_the_report(tracked, tmp_path):
    dsa.save(tracked, tmp_path / "vintages.dsa")
    again = dsa.load(tmp_path / "vintages.dsa")
    assert again.data == tracked.data
    pd.testing.assert_frame_equal(dsa.nowcast(again), dsa.nowcast(tracked))
    assert "Reported so far" in dsa.plot(again, "nowcast").get_legend_handles_labels()[1]
    dsa.report(again, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Nowcast</h2>" in page and f"{tracked.data.infections.values[-1]:,.0f} so far" in page


def test_a_single_series_has_a_nowcast_only_if_it_looks_unfinished():
    counts = np.random.default_rng(0).poisson(500, 50)
    whole = dsa.nowcast(dsa.track(dsa.Data(dsa.Counts(counts)), COVID))
    assert whole.empty and "as_of=" in repr(whole)
    counts[-2:] = 250, 60
    short = dsa.nowcast(dsa.track(dsa.Data(dsa.Counts(counts)), COVID), quantiles=[0.5])
    np.testing.assert_allclose(short["value"][-2:], 500, rtol=0.05)


def test_a_backtest_sees_each_cut_offs_own_vintage():
    table, final = reports()
    end = "2024-02-18"
    past = dsa.backtest(read(table), COVID, days=7, ends=[end]).forecasts
    assert past["observed"].item() == final[49:56].sum()
    changed = table.assign(cases=table["cases"] * np.where(table["report"] > end, 3, 1))
    other = dsa.backtest(read(changed), COVID, days=7, ends=[end]).forecasts
    forecast = ["median", "lower_95", "upper_95"]
    pd.testing.assert_frame_equal(other[forecast], past[forecast])
    assert other["observed"].item() > past["observed"].item()


def test_a_backtest_of_weekly_vintages_cuts_off_where_they_end():
    table, _ = reports(days=42)
    sundays = pd.date_range("2024-01-07", "2024-02-11", freq="7D")
    stood = [
        table[table["report"] <= day].groupby("date")["cases"].sum().reset_index().assign(as_of=day) for day in sundays
    ]
    past = dsa.backtest(dsa.read(pd.concat(stood), as_of="as_of"), COVID, days=7).forecasts
    assert set(past["cut_off"].dt.day_name()) == {"Monday"}
    np.testing.assert_allclose(past["median"], 7000, rtol=0.1)
