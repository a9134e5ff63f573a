"""The panel's model, on counts whose truth is known."""

import numpy as np
import pytest
import scipy

from dsajax.pooling.common import common_trajectory
from dsajax.pooling.departures import departures_from
from dsajax.pooling.ensemble import averaged
from dsajax.pooling.panel import Panel
from dsajax.pooling.settings import Pooling
from dsajax.pooling.totals import totals_among

WEEKS_IN_A_YEAR = 365.25 / 7


def panel_from(means, seed=0, end=20_000.0):
    counts = np.random.default_rng(seed).poisson(means).astype(float)
    return Panel(counts, np.ones_like(counts), np.zeros_like(counts), 7, end)


def coming(panel, settings=None):
    return common_trajectory(panel, 2000, settings or Pooling(), np.random.default_rng(0)).coming


def test_places_with_hardly_any_cases_do_not_flatten_the_common_growth():
    sizes = np.append(np.full(2000, 0.02), np.zeros(1000))
    panel = panel_from(sizes[:, None] * np.exp(0.2 * np.arange(15)))
    past = common_trajectory(panel, 10, Pooling(), np.random.default_rng(0)).past
    assert (past[-1] - past[-9]) / 8 == pytest.approx(0.2, abs=0.03)


def test_one_wild_place_does_not_move_the_common_growth():
    means = np.full((12, 10), 500.0)
    means[0, -1] = 500_000
    past = common_trajectory(panel_from(means), 10, Pooling(), np.random.default_rng(0)).past
    assert abs(past[-1] - past[-2]) < 0.07


def test_a_season_foretells_a_turn_that_the_last_weeks_do_not_show():
    trajectory = 2 * np.cos(2 * np.pi * (np.arange(-207, 9) - 1) / WEEKS_IN_A_YEAR)  # its peak is a week ahead
    panel = panel_from(np.full((10, 1), 100) * np.exp(trajectory[:-8]))
    assert np.median(coming(panel)[:, 8]) == pytest.approx(trajectory[-1] - trajectory[-9], abs=0.25)


def test_a_disease_without_a_season_gets_none():
    trajectory = 0.1 * np.random.default_rng(1).standard_normal(208).cumsum()
    panel = panel_from(np.full((10, 1), 1000) * np.exp(trajectory))
    without = coming(panel._replace(end=None))
    assert np.median(coming(panel), 0)[:5] == pytest.approx(np.median(without, 0)[:5], abs=0.06)


def test_depletion_bends_an_unheard_of_rise():
    panel = panel_from(np.full((10, 1), 20) * np.exp(0.5 * np.arange(12)))
    free = coming(panel, Pooling(depletion=(0, 0, 0)))
    assert np.quantile(coming(panel)[:, -1], 0.95) < np.quantile(free[:, -1], 0.95) - 1


def test_on_large_counts_the_filter_is_gaussian_conditioning():
    settings = Pooling(
        excess_persistences=(0.8,), excess_variances=(0.01,), trend_variances=(0,), count_variances=(0.02,)
    )._replace(usual_variance=0)
    shares = 0.3 * np.sin(np.arange(20))
    panel = panel_from(1e9 * np.exp(shares)[None])
    found = departures_from(panel, np.full((1, 20), np.log(1e9)), np.arange(1), settings)
    signal = 1 + scipy.linalg.toeplitz(0.8 ** np.arange(20)) * 0.01 / (1 - 0.8**2)
    gains = np.linalg.solve(signal + 0.02 * np.eye(20), signal[-1])
    prior = np.log(np.exp(shares).mean())
    assert found.means[-1, 0, :2].sum() == pytest.approx(prior + gains @ (shares - prior), abs=1e-3)
    assert found.covariances[-1, 0, :2, :2].sum() == pytest.approx(signal[-1, -1] - gains @ signal[-1], rel=1e-3)


def test_a_total_is_told_from_a_place_that_is_merely_large():
    parts = panel_from(np.array([[300], [200], [100]]) * np.ones(20))
    with_total = parts._replace(counts=np.vstack([parts.counts, parts.counts.sum(0)]), exposure=np.ones((4, 20)))
    assert totals_among(parts) == ({}, None)
    assert {total: sorted(each) for total, each in totals_among(with_total).parts.items()} == {3: [0, 1, 2]}


def with_rows(counts):
    counts = np.array(counts, float)
    return Panel(counts, np.ones_like(counts), np.zeros_like(counts), 7, None)


@pytest.mark.parametrize("weeks", [16, 150])
def test_regions_and_their_country_are_found_among_fifty_places(weeks):
    random = np.random.default_rng(0)
    states = random.poisson(random.uniform(20, 900, (50, 1)) * np.exp(np.sin(np.arange(weeks) / 8)))
    regions = states.reshape(10, 5, weeks).sum(1)
    found = totals_among(with_rows([*states, *regions, states.sum(0)]))
    wanted = {50 + at: list(range(5 * at, 5 * at + 5)) for at in range(10)} | {60: list(range(50))}
    assert {total: sorted(each) for total, each in found.parts.items()} == wanted


def test_large_places_whose_sizes_add_up_are_no_subtotal():
    means = 1e5 * np.array([[1], [2], [3], [4.5]]) * np.exp(np.sin(np.arange(100) / 8))
    assert totals_among(panel_from(means)) == ({}, None)


def test_two_breakdowns_leave_only_their_total_to_be_summed():
    cells = np.random.default_rng(0).poisson([[90, 200, 60], [120, 170, 80]], (40, 2, 3))
    assert totals_among(with_rows([*cells.sum(1).T, *cells.sum(2).T, cells.sum((1, 2))])).whole == 5


def test_the_average_is_of_quantiles_and_keeps_the_panels_order():
    random = np.random.default_rng(0)
    own, from_panel = random.normal(0, 1, (4000, 2)), random.normal(3, 2, (4000, 2))
    found = averaged(own, from_panel, 0.75)
    assert found.mean() == pytest.approx(2.25, abs=0.06) and found.std() == pytest.approx(1.75, abs=0.06)
    assert (found.argsort(0) == from_panel.argsort(0)).all()
