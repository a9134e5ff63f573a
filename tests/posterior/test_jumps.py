"""The mixture, its search, and the chain that jumps by it."""

import numpy as np
import pytest
import scipy

import dsajax as dsa
from dsajax.posterior import beginnings, jumps
from dsajax.posterior.importance import Proposal, proposal_for
from dsajax.posterior.mixture import DEGREES, mixture_of
from tests.helpers import GAMMA, daily

BROAD = mixture_of(np.ones(1), np.zeros((1, 2)), 100 * np.eye(2)[None])


def test_the_density_and_the_draws_are_those_of_a_mixture_of_t_laws():
    scales = np.array([[[1, 0.6], [0.6, 2]], [[0.2, 0], [0, 0.1]]])
    mixture = mixture_of(np.array([3.0, 1]), np.array([[0.0, 0], [4, 1]]), scales).padded(5)
    points = mixture.draw(40_000, np.random.default_rng(0))
    first, second = (
        scipy.stats.multivariate_t(at, each, DEGREES) for at, each in zip([[0, 0], [4, 1]], scales, strict=True)
    )
    assert np.ptp(mixture.log_density(points) - np.log(3 * first.pdf(points) + second.pdf(points))) < 1e-9
    assert points.mean(0) == pytest.approx([1, 0.25], abs=0.04)


def test_the_search_finds_a_small_far_mode_beside_a_curved_ridge():
    def log_density(points):
        x, y = points.T
        ridge = scipy.stats.norm.logpdf(x) + scipy.stats.norm.logpdf(y, x**2, 0.1)
        far = scipy.stats.norm.logpdf(points, [8, -8], 0.3).sum(1)
        return np.logaddexp(np.log(0.9) + ridge, np.log(0.1) + far)

    random = np.random.default_rng(0)
    mixture, efficiency = proposal_for(log_density, BROAD, BROAD, random)
    points = mixture.draw(20_000, random)
    weights = scipy.special.softmax(log_density(points) - mixture.log_density(points))
    assert efficiency > 0.3 and weights[points[:, 1] < -4].sum() == pytest.approx(0.1, abs=0.01)


def test_a_landmark_keeps_a_far_ridge_that_is_too_thin_to_be_hit():
    def log_density(points):
        bulk = scipy.stats.norm.logpdf(points).sum(1)
        far = scipy.stats.norm.logpdf(points, [9, -9], [0.5, 1e-4]).sum(1)
        return np.logaddexp(np.log(0.99) + bulk, np.log(0.01) + far)

    landmark = mixture_of(np.ones(1), np.array([[9.5, -9]]), np.diag([0.2, 2e-4])[None] ** 2)
    random = np.random.default_rng(0)
    mixture, _ = proposal_for(log_density, BROAD, landmark, random)
    points = mixture.draw(100_000, random)
    weights = scipy.special.softmax(log_density(points) - mixture.log_density(points))
    assert weights[points[:, 1] < -8].sum() == pytest.approx(0.01, rel=0.2)


def test_the_search_gives_up_where_no_mixture_serves():
    def thin_rings(points):
        return -1e5 * np.sin(np.hypot(*points.T)) ** 2 - (points**2).sum(1) / 200

    assert proposal_for(thin_rings, BROAD, BROAD, np.random.default_rng(0)) is None


@pytest.mark.slow
def test_a_poor_mixture_leaves_the_posterior_as_it_is(posterior, monkeypatch):
    def spoilt(target, proposal, *rest, real=jumps.run_chains):
        shares, centres, roots, _ = proposal.mixture
        scales = 1.5 * roots @ roots.swapaxes(1, 2)
        return real(target, Proposal(mixture_of(shares, centres + roots.sum(2) / 2, scales), 2.0), *rest)

    monkeypatch.setattr(jumps, "run_chains", spoilt)
    assert_alike(dsa.sample(GAMMA, daily(), draws=2500, warmup=200), posterior)


@pytest.mark.slow
def test_long_trees_give_the_same_posterior(posterior, monkeypatch):
    monkeypatch.setattr(beginnings, "for_jumps", lambda *_: None)
    assert_alike(dsa.sample(GAMMA, daily()), posterior)


def assert_alike(first, second):
    for name in first.diagnostics.index:
        one, other = np.log(first.draws[name]), np.log(second.draws[name])
        assert one.mean() == pytest.approx(other.mean(), abs=0.12 * other.std())
        assert one.std() == pytest.approx(other.std(), rel=0.08)
