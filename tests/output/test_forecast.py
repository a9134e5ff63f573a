import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import backtest
from tests.helpers import GAMMA, daily


def test_a_forecast_continues_the_curve_and_holds_what_happened():
    boot = dsa.bootstrap(dsa.fit(GAMMA, daily().until(32)), 200)
    table = dsa.forecast(boot, 20)
    assert len(table) == 2 * 20 * 5 and table["date"].min() == pd.Timestamp("2021-04-02")
    for name, counts in daily().events.items():
        wide = table[table["stream"] == name].pivot(index="date", columns="quantile", values="value")
        assert (np.diff(wide) >= 0).all()
        assert pd.Series(counts.values[32:52], wide.index).between(wide[0.025], wide[0.975]).mean() >= 0.8
    middle = dsa.forecast(boot, 20, quantiles=[0.5], kind="curve").query("stream == 'infections'")
    expected = (
        -np.diff(dsa.solve(boot.model, np.arange(53)).susceptible) * boot.summary().loc["n_effective", "estimate"]
    )
    np.testing.assert_allclose(middle["value"], expected[32:], rtol=0.05)
    assert middle["peak_date"].iloc[0] == pytest.approx(
        pd.Timestamp("2021-03-01") + pd.Timedelta(days=expected.argmax()), abs=pd.Timedelta(days=1)
    )
    assert middle["peak_size"].iloc[0] == pytest.approx(expected.max(), rel=0.02)
    assert middle["final_size"].iloc[0] == pytest.approx(daily().infections.values.sum(), rel=0.03)


def test_before_the_peak_little_is_known():
    ends = dsa.forecast(dsa.fit(GAMMA, daily().until(12)), 20, quantiles=[0.025, 0.975])["final_size"][:2]
    assert ends[0] < daily().infections.values.sum() < ends[1] and ends[1] > 100 * ends[0]


def test_rescaled_data_are_forecast_in_real_cases(fitted):
    whole, scaled = (
        dsa.forecast(each, 5, quantiles=[0.5], kind="curve") for each in (fitted, dsa.fit(GAMMA, daily().rescale(4000)))
    )
    np.testing.assert_allclose(scaled["peak_size"], whole["peak_size"], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"days": 0}, "positive"), ({"days": 1e7}, "limit"), ({"quantiles": [95]}, "between 0 and 1")],
)
def test_bad_requests_are_refused(fitted, options, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.forecast(fitted, **options)


def test_the_backtests_score_and_baselines():
    quantiles = np.full((1, len(backtest.QUANTILES)), 7.0)
    assert backtest.scores(quantiles, np.array([10.0]))["WIS"] == pytest.approx(3)  # a point forecast's is its error
    doubling = backtest.log_linear(1000 * 2.0 ** np.arange(20))
    assert doubling[0, backtest.QUANTILES.index(0.5)] == pytest.approx(1000 * 2**20, rel=1e-3)
