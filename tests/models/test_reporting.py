"""A reporting part that is written once, in `wider_testing.py`, works everywhere."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import dsajax as dsa
from dsajax.output.recipe import code_for
from dsajax.signals.counts import COUNTS
from tests.helpers import COVID, counted, renewal_counts
from tests.models.wider_testing import WiderTesting

PARTS = {"testing": WiderTesting()}
GAIN = "reporting.testing.gain"
TRUTH = dsa.SIR(0.005, generation=COVID, R0=1.7, seed_age="stable")
MODEL = dsa.SIR(generation=COVID, seed_age="stable", reporting=PARTS)
METHODS = {
    "fit": lambda data: dsa.fit(MODEL, data, intervals="profile"),
    "sample": lambda data: dsa.sample(MODEL, data, chains=2, draws=300, warmup=200, calibrated=False),
    "track": lambda data: dsa.track(data, COVID, reporting=PARTS),
}


@pytest.fixture(scope="module")
def expected():
    """Over 42 days. The gain is put in here, and not by the part."""
    return 20_000 * np.diff(dsa.solve(TRUTH, np.arange(43)).reported) * np.where(np.arange(42) >= 20, 2.5, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_it_is_estimated_forecast_and_saved(method, expected, tmp_path):
    result = METHODS[method](counted(expected[:40].round()))
    estimate, lower, upper = result.summary().loc[GAIN]
    assert estimate == pytest.approx(2.5, rel=0.06) and 1.7 < lower < 2.5 < upper < 3.5
    ahead = dsa.forecast(result, 2, quantiles=[0.5], kind="curve")
    np.testing.assert_allclose(ahead["value"], expected[40:], rtol=0.1)

    dsa.save(result, tmp_path / "kept")
    with pytest.raises(dsa.InputError, match=r"custom=\[WiderTesting\]"):
        dsa.load(tmp_path / "kept")
    loaded = dsa.load(tmp_path / "kept", custom=[WiderTesting])
    assert repr(loaded) == repr(result) and "'testing': WiderTesting(" in code_for(loaded)
    pd.testing.assert_frame_equal(dsa.forecast(loaded, 2, quantiles=[0.5], kind="curve"), ahead)


def test_without_it_track_takes_the_step_for_transmission():
    data = counted(renewal_counts(np.ones(40), start=400) * np.where(np.arange(40) >= 20, 2.5, 1))
    unaware, aware = (dsa.track(data, COVID, reporting=each).reproduction_numbers() for each in (None, PARTS))
    assert unaware["estimate"].max() > 1.4 and aware["estimate"].between(0.93, 1.07).all()


def test_track_keeps_to_a_number_and_to_a_priors_bounds(expected):
    data = counted(expected[:40].round())
    known = dsa.track(data, COVID, reporting={"testing": WiderTesting(2.5)})
    assert list(known.summary().loc[GAIN]) == [2.5] * 3
    np.testing.assert_allclose(known.bands()["estimate"], expected[:40], rtol=0.06)
    bounded = dsa.track(data, COVID, reporting={"testing": WiderTesting(dist.Uniform(1, 2))})
    assert bounded.draws[GAIN].between(1, 2).all() and bounded.draws[GAIN].median() > 1.7


def test_a_simulation_is_counted_through_it():
    models = (TRUTH, dataclasses.replace(TRUTH, reporting={"testing": WiderTesting(2.0)}))
    plain, wider = (dsa.simulate(each, 5000).data(40, interval=1).infections.values for each in models)
    np.testing.assert_array_equal(wider, plain * np.where(np.arange(40) >= 20, 2, 1))


class Closed(dsa.ReportingPart):
    def factor(self, spans, xp):
        return xp.where(spans.lower == 3, 0.0, 1.0)


class Erratic(dsa.ReportingPart):
    size: dsa.Slot = dsa.parameter("positive")

    def variance(self, spans, xp):
        return self.size * (spans.lower > 3)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda data: dsa.SIR(reporting=WiderTesting()), "parts by name"),
        (lambda data: dsa.SIR(reporting={"a.b": WiderTesting()}), "one word"),
        (lambda data: dsa.fit(MODEL, data.spread(seed=0)), "acts on counts"),
        (lambda data: dsa.track(data, COVID, reporting={"closed": Closed()}), "not positive"),
        (lambda data: dsa.track(data, COVID, reporting={"erratic": Erratic()}), "variance"),
    ],
)
def test_bad_input_gets_a_clear_error(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt(counted(np.arange(10, 30)))


def test_the_noise_is_scipys_negative_binomial():
    counts, log_means = np.array([0.0, 3, 40, 900]), np.log([0.2, 9, 35, 1500])

    def exact(logs):
        return stats.nbinom(4, 4 / (4 + np.exp(logs))).logpmf(counts) + special.gammaln(counts + 1)

    np.testing.assert_allclose(COUNTS.log_density(counts, log_means, 0.25, np), exact(log_means))
    below, middle, above = (exact(log_means + shift) for shift in (-1e-3, 0, 1e-3))
    slope, curvature = COUNTS.slope_and_curvature(counts, np.exp(log_means), 0.25, np)
    np.testing.assert_allclose(slope, (above - below) / 2e-3, rtol=1e-5)
    np.testing.assert_allclose(curvature, (2 * middle - above - below) / 1e-6, rtol=1e-4)
    drawn = COUNTS.draw(np.full(200_000, 20.0), 0.25, np.random.default_rng(0), np)
    assert [drawn.mean(), drawn.var()] == pytest.approx([20, 120], rel=0.02)
