"""A kind of observation that the package has never heard of works under every method."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from tests.signals.capped import Capped

CAP = 50
GENERATION = dsa.Gamma(5.5, 3)
VISIT = dsa.Gamma(4, 2)
TRUTH = dsa.SIR(0.002, generation=GENERATION, R0=1.8, signals={"visits": dsa.Signal(VISIT, scale=0.2)})
MODEL = dsa.SIR(generation=GENERATION, signals={"visits": dsa.Signal(VISIT)})
METHODS = {
    "fit": lambda data: dsa.fit(MODEL, data),
    "bootstrap": lambda data: dsa.bootstrap(result_of("fit"), 64),
    "sample": lambda data: dsa.sample(MODEL, data, chains=2, draws=200, warmup=200),
    "track": lambda data: dsa.track(data, GENERATION, signals=MODEL.signals),
}


@functools.cache
def uncapped():
    return dsa.simulate(TRUTH, 20_000).data(64, interval=1, streams=["infections", "visits"])


@functools.cache
def result_of(method):
    visits = Capped(np.minimum(uncapped().signals["visits"].values, CAP), cap=CAP)
    return METHODS[method](dsa.Data(uncapped().infections, signals={"visits": visits}))


def test_its_family_is_scipys_censored_negative_binomial():
    family, values, logs = Capped([60, 60], cap=CAP).family, np.array([60.0, 60]), np.log([40.0, 90])

    def exact(logs):
        return stats.nbinom(20, 20 / (20 + np.exp(logs))).logsf(CAP - 1)

    below, middle, above = (exact(logs + shift) for shift in (-1e-3, 0, 1e-3))
    np.testing.assert_allclose(family.log_density(values, logs, 0.05, np), middle)
    expected = [(above - below) / 2e-3, (2 * middle - above - below) / 1e-6]
    np.testing.assert_allclose(family.slope_and_curvature(values, np.exp(logs), 0.05, np), expected, rtol=1e-3)


@pytest.mark.parametrize(
    "method", [pytest.param(each, marks=[pytest.mark.slow] * (each == "sample")) for each in METHODS]
)
def test_it_is_fitted_forecast_plotted_and_saved(method, tmp_path):
    result = result_of(method)
    visits = uncapped().signals["visits"].values
    assert np.minimum(visits, CAP).sum() < 0.8 * visits.sum()  # so that taking them for counts would fail
    _, lower, upper = result.summary().loc["signals.visits.scale"]
    assert 0.14 < lower < 0.2 < upper < 0.28 and "stream_not_matched" not in [each.code for each in result.warnings]
    curve, single = (result.bands(kind=kind).query("stream == 'visits'") for kind in ("curve", "observations"))
    assert curve["estimate"].max() == pytest.approx(np.sort(visits)[-8:].mean(), rel=0.15)
    assert single["upper"].max() == CAP
    assert dsa.plot(result, stream="visits", days=7).get_ylabel().startswith("Visits")
    dsa.plot(result, "residuals")
    dsa.save(result, tmp_path / "kept.dsa")
    again = dsa.load(tmp_path / "kept.dsa")
    assert again.data == result.data and again.data.signals["visits"].cap == CAP
    pd.testing.assert_frame_equal(dsa.forecast(again, 7), dsa.forecast(result, 7))
