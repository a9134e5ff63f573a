"""Imported cases, and outbreaks so small that chance matters."""

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import small_outbreaks
from dsajax.tracking.infections import START, TRANSMISSION, Infections
from dsajax.tracking.sources import Sources


def test_known_sources_enter_the_renewal_equation_and_its_slopes():
    weights = np.array([0.1, 0.5, 0.3, 0.1])
    random = np.random.default_rng(0)
    sources = Sources(random.uniform(0.1, 1, (10, 1)), random.uniform(1, 5, (10, 1)))
    sources.expected[:4] = 1
    term = Infections(weights, np.ones((1, 1)), {TRANSMISSION: np.eye(6)[:, None]}, sources)
    point = {START: np.log([7.0]), TRANSMISSION: random.normal(0, 0.3, 6)}
    found = term.incidence(point)
    infections = found.infections[:, 0]
    transmitting = sources.expected[:, 0] * infections + sources.known[:, 0]
    np.testing.assert_allclose(infections[4:], np.exp(point[TRANSMISSION]) * np.convolve(transmitting, weights)[4:10])
    moved = term.incidence(point | {TRANSMISSION: point[TRANSMISSION] + 1e-7 * np.eye(6)[1]}).infections
    np.testing.assert_allclose((moved - found.infections) / 1e-7, found.slopes[..., 2], atol=1e-5)


@pytest.mark.parametrize("delay", [None, dsa.Gamma(5, 2)])
def test_imported_cases_hold_local_ones_level_below_an_r_of_one(delay, tmp_path):
    """Each imported case leads to R / (1 - R) local ones, which is 1.5 at 0.6."""
    random = np.random.default_rng(0)
    data = dsa.Data(dsa.Counts(random.poisson(300, 70)), imported=dsa.Counts(random.poisson(200, 70)))
    result = dsa.track(data, dsa.Gamma(5.5, 3), delay=delay)
    assert result.summary().loc["R_now", "estimate"] == pytest.approx(0.6, abs=0.05)
    ahead = dsa.forecast(result, 21, quantiles=[0.5])
    np.testing.assert_allclose(ahead["value"], 300, rtol=0.1)
    dsa.save(result, tmp_path / "imported.dsa")
    again = dsa.load(tmp_path / "imported.dsa")
    assert again.data == data != dsa.Data(data.infections)
    pd.testing.assert_frame_equal(dsa.forecast(again, 21, quantiles=[0.5]), ahead)


def test_imported_cases_are_cut_with_the_data():
    data = dsa.Data(dsa.Counts([3, 4, 5, 6]), imported=dsa.Counts([1, 0, 2, 0]))
    assert data.until(3).imported.values.tolist() == [1, 0, 2]
    assert dsa.Data(data.infections, imported=[1, 0, 2, 0]) == data
    with pytest.raises(dsa.InputError, match="4 counts of infections and 2 of imported"):
        dsa.Data(data.infections, imported=[1, 0])


def test_a_quiet_gap_between_generations_is_not_the_end():
    generations = [[1, 1], [1, 3, 3, 1], [2, 6, 9, 8, 4, 1]]
    counts = np.zeros(33)
    for first, cases in zip([0, 11, 22], generations, strict=True):
        counts[first : first + len(cases)] = cases
    result = dsa.track(dsa.Data(dsa.Counts(counts)), dsa.Gamma(12, 1.5))
    assert result.probability_growing > 0.75
    ahead = dsa.forecast(result, 9, quantiles=[0.5], kind="curve")["value"]
    # The last generation's 30 cases had their mean at time 24.7, so the next has its own in the day from 36.
    assert ahead.sum() > 30 and ahead.idxmax() == 3


@pytest.mark.slow
def test_bands_hold_the_next_two_weeks_of_small_real_outbreaks(real_data):
    for outbreak in small_outbreaks.outbreaks(real_data).values():
        assert np.mean([small_outbreaks.scores(each)["held"] for each in small_outbreaks.cut_offs(*outbreak)]) >= 0.88
