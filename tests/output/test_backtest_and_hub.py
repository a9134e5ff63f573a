import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.output.scoring import HUB_QUANTILES, weighted_interval_score
from tests.helpers import COVID, counted, rise_and_fall

WEEKLY = rise_and_fall().reshape(-1, 7).sum(1)


def test_the_score_is_the_weighted_sum_of_interval_scores():
    """As Bracher et al. (2021) define it."""
    quantiles, observed = np.sort(np.random.default_rng(0).gamma(4, 10, 23)), np.array(61.0)
    lower, upper, alpha = quantiles[:11], quantiles[:11:-1], 2 * HUB_QUANTILES[:11]
    intervals = upper - lower + 2 / alpha * (np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0))
    expected = (abs(observed - quantiles[11]) / 2 + alpha / 2 @ intervals) / 11.5
    assert weighted_interval_score(quantiles, observed) == pytest.approx(expected)


def test_a_backtest_scores_weekly_totals_and_beats_a_flat_rule(tmp_path):
    result = dsa.backtest(counted(rise_and_fall()), COVID, days=14)
    first = result.forecasts.query("ahead == 1")
    np.testing.assert_array_equal(first["observed"], WEEKLY[3:])
    assert result.summary().loc["all", "relative_score"] < 1 and result.summary().loc["all", "coverage_95"] > 0.7
    dsa.report(result, tmp_path / "report.html")
    assert "flat baseline" in (tmp_path / "report.html").read_text()


def test_an_outcome_alone_is_scored_as_cases_are():
    deaths = dsa.Data(outcomes={"deaths": dsa.Counts(WEEKLY, 7 * np.arange(15))}, origin="2021-01-03")
    tables = [dsa.backtest(each, COVID, ends=[70]).forecasts for each in (deaths, counted(WEEKLY, 7))]
    pd.testing.assert_frame_equal(*tables)


def test_a_backtest_sees_a_signal_and_a_covariate_only_up_to_its_cut_off():
    def past(later):
        factor = np.where(np.arange(14) < 8, 1, later)
        edges = 7 * np.arange(15)
        signals = {
            "visits": dsa.Counts(3 * WEEKLY * factor, edges),
            "late": dsa.Counts(factor - 1 + (edges[1:] > 90), edges),
        }
        data = counted(WEEKLY, 7, signals=signals, covariates={"closed": factor * (np.arange(14) > 5)})
        return dsa.backtest(data, COVID, ends=[56], signals={"late": dsa.Signal(None)}).forecasts

    pd.testing.assert_frame_equal(past(1), past(50))
    assert not past(1).equals(dsa.backtest(counted(WEEKLY, 7), COVID, ends=[56]).forecasts)


def test_later_counts_cannot_change_a_past_forecast():
    changed = WEEKLY * np.where(np.arange(14) < 8, 1, 50)
    tables = [dsa.backtest(counted(each, 7), COVID, ends=["2021-02-27"]).forecasts for each in (WEEKLY, changed)]
    pd.testing.assert_frame_equal(*(each.filter(regex="median|lower|upper") for each in tables))
    assert list(tables[1]["observed"]) == list(changed[8:12])


def test_incomplete_and_missing_counts_are_not_scored():
    counts = dsa.Counts(WEEKLY, 7 * np.arange(15), observed=np.arange(14) != 10)
    table = dsa.backtest(dsa.Data(counts, completeness=[0.8]), COVID, days=7).forecasts
    assert list(table["start"] / 7) == [5, 6, 7, 8, 9, 11, 12]
    with pytest.raises(dsa.InputError, match="too short"):
        dsa.backtest(counted(WEEKLY[:5], 7), COVID)


def test_a_hub_forecast_dates_weeks_by_their_end():
    result = dsa.track(counted(WEEKLY, 7), COVID)
    table = dsa.hub_forecast(result, "wk inc flu hosp", "06")
    assert len(table) == 4 * 23 and set(table["location"]) == {"06"}
    assert set(table["reference_date"]) == {pd.Timestamp("2021-04-17")}
    assert (table["target_end_date"] == table["reference_date"] + pd.to_timedelta(7 * table["horizon"], "D")).all()
    values = table["value"].to_numpy().reshape(4, 23)
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(values[:, 11], dsa.forecast(result, 28, quantiles=[0.5])["value"], rtol=0.03)


def test_weeks_that_were_dated_by_their_end_get_a_warning():
    from_saturday = dsa.Data(dsa.Counts(WEEKLY, 7 * np.arange(15)), origin="2021-01-09")
    with pytest.warns(UserWarning, match="Saturdays.*--date-marks end"):
        dsa.hub_forecast(dsa.track(from_saturday, COVID), "cases", "here")


def test_daily_counts_fill_the_week_that_has_begun():
    counts = rise_and_fall()[:97]  # to a Friday
    table = dsa.hub_forecast(dsa.track(counted(counts), COVID), "cases", "here", weeks=1)
    assert set(table["target_end_date"]) == {pd.Timestamp("2021-04-10")}
    assert counts[91:].sum() < table["value"].min() < WEEKLY[-1] < table["value"].max() < 1.1 * WEEKLY[-1]
    with pytest.raises(dsa.InputError, match="with dates"):
        dsa.hub_forecast(dsa.track(dsa.Data(dsa.Counts(counts)), COVID), "cases", "here")
