"""The stated model of the future, against where its formulas lead."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import dsajax as dsa
from benchmarks.ablation import WITHOUT
from benchmarks.forecast_tasks import weekly
from dsajax.tracking.future import Outlook, Paths, future
from dsajax.tracking.request import checked_request
from dsajax.tracking.scenarios import Scenarios
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import Timeline
from dsajax.tracking.track import tracked
from tests.helpers import COVID, rise_and_fall

WEIGHTS = stats.poisson(5).pmf(np.arange(24)) / stats.poisson(5).cdf(23)
TIMELINE = Timeline(start=0.0, width=1.0, cells=4, cells_per_knot=4, memory=16.0, generation_time=5.0, lags=24)


def coming(reproduction, cells, draws=1, **given):
    """From 100 infections in every cell so far."""
    fields = dict.fromkeys(Outlook._fields, 0.0) | {"level": np.log(reproduction), "wave_cases": 1e3, "saturation": 450}
    outlook = Outlook(**{name: np.full((draws, 1), each) for name, each in (fields | given).items()})
    outlook = outlook._replace(sources=np.tile([[1.0], [0.0]], (draws, 1, 1, 24)))
    now = outlook.level + np.log1p(-outlook.depletion)
    paths = Paths(np.full((draws, 1, 28), np.log(100)), np.tile(now[..., None], 2), np.tile(WEIGHTS, (draws, 1)))
    return future(paths, outlook, TIMELINE, cells, 0)


def test_caution_and_relaxation_stop_an_epidemic_where_r_t_is_one():
    assert coming(1.5, 600, caution=2).infections[0, 0, -1] == pytest.approx(550 * 1.5**0.5 - 450, rel=1e-4)
    assert coming(0.9, 1500, relaxation=0.08).infections[0, 0, -1] == pytest.approx(100 * 0.9 ** (1 / 0.08), rel=1e-4)


def test_a_wave_uses_up_its_population_by_the_final_size_equation():
    population = 1e3 / 0.01
    still_to_spread = 100 * (np.arange(24) @ WEIGHTS)

    def miss(cases):
        return cases - 0.99 * population * -np.expm1(-2 * (cases + still_to_spread) / population)

    total = coming(2.0, 500, depletion=0.01).infections.sum()
    assert total == pytest.approx(optimize.brentq(miss, 1e3, 1e5), rel=1e-4)


def test_the_drift_settles_to_its_stated_size():
    far = coming(1.0, 200, 20_000, drift_sd=0.1, drift_spread=0.4).log_reproduction[:, 0, -1]
    # The last cell's middle is an eighth of the way between two knots.
    between = 1 - 2 * (1 / 8) * (7 / 8) * (1 - np.exp(-4 / 16))
    assert far.var() == pytest.approx(0.1**2 * np.exp(2 * 0.4**2) * between, rel=0.06)


def without(part, counts):
    request = checked_request(COVID, None, None, None, 0)._replace(settings=WITHOUT.get(part, Settings()))
    return tracked(request, weekly(counts))


def in_eight_weeks(result, quantile):
    return dsa.forecast(result, 56, quantiles=[quantile], kind="curve")["value"].iloc[-1]


RISING = np.round(200 * 1.4 ** np.arange(10) * np.exp(0.2 * np.sin(np.arange(10))))


def test_caution_lowers_the_upper_quantiles_of_a_rise():
    assert in_eight_weeks(without("Caution", RISING), 0.975) > 2 * in_eight_weeks(without(None, RISING), 0.975)


def test_relaxation_raises_the_lower_quantiles_of_a_fall():
    usual, unrelaxed = (in_eight_weeks(without(part, RISING[::-1]), 0.025) for part in (None, "Relaxation"))
    assert usual > 1.5 * unrelaxed


def test_without_scenarios_that_run_out_nobody_is_used_up():
    wave = rise_and_fall().reshape(-1, 7).sum(1)
    request = checked_request(COVID, None, None, None, 0)
    never_new = WITHOUT["Scenarios that run out"]._replace(newest=0, novelty=1e-9)  # a new outbreak always runs out
    usual, endless = (
        tracked(request._replace(settings=each), weekly(wave)).trajectory.outlook.depletion
        for each in (Settings(), never_new)
    )
    assert (usual > 0).mean() > 0.5 and not endless.any()


def test_bursts_keep_a_lockdown_from_making_calm_weeks_seem_wild():
    counts = np.round(100 * np.cumprod([1.5] * 8 + [0.7] * 6 + [1] * 14))
    usual, uniform = (without(part, counts).draws["drift.sd"].median() for part in (None, "Bursts of drift"))
    assert usual < 0.8 * uniform


def test_tempering_halves_a_small_lead_and_keeps_the_rest_of_a_decisive_one():
    scenarios = Scenarios(None, None, None, None, log_chances=np.zeros(3))
    evidence = np.array([[0.0, -2, -20]])
    for settings, leads in ((Settings(), [0, -1, -17]), (WITHOUT["Tempering"], [0, -2, -20])):
        np.testing.assert_allclose(scenarios.chances(evidence, settings)[0], special.softmax(leads))
