"""Laplace's method, against Gaussian formulas and against quadrature."""

import numpy as np
import pytest
from scipy import linalg, special, stats

from dsajax.inference.latent.axes import principal_axes
from dsajax.inference.latent.laplace import expand, find_mode, quadratic_at
from dsajax.inference.latent.model import Block, Effect, Latent, Linear, Stream
from dsajax.signals.counts import COUNTS


@pytest.mark.parametrize("other_sd", [0.0, 0.7])
def test_the_axes_give_the_evidence_and_the_posterior_of_a_normal_model(other_sd):
    random = np.random.default_rng(0)
    slopes, observed, weights = random.normal(size=(9, 5)), random.normal(size=9), random.uniform(1, 4, 9)
    blocks = {
        "other": Block(np.array([0.5, -1.0]), other_sd * np.array([[1, 0], [0.4, 1]])),
        "own": Block(np.zeros(3), np.tri(3)),
    }
    at_zero = stats.norm(0, weights**-0.5).logpdf(observed).sum()
    likelihood = quadratic_at(np.zeros(5), at_zero, weights * observed @ slopes, slopes, weights)
    axes = principal_axes(likelihood, blocks, "own")

    sd, centre = np.array([0.6]), np.array([0.3, -0.2, 0.9])
    mean = np.append(blocks["other"].mean, centre)
    root = linalg.block_diag(blocks["other"].root, sd * np.tri(3))
    prior = root @ root.T
    of_data = slopes @ prior @ slopes.T + np.diag(1 / weights)
    slope, stiffness = axes.centre_effects(sd)
    on_axes = axes.from_block @ centre
    evidence = axes.log_evidence(sd) + slope @ on_axes - stiffness @ on_axes**2 / 2
    assert evidence.item() == pytest.approx(stats.multivariate_normal(slopes @ mean, of_data).logpdf(observed))

    gain = prior @ slopes.T @ np.linalg.inv(of_data)
    draws = axes.draw(np.repeat(sd, 200_000), centre, random)
    np.testing.assert_allclose(draws.mean(0), mean + gain @ (observed - slopes @ mean), atol=0.004)
    np.testing.assert_allclose(np.cov(draws.T), prior - gain @ slopes @ prior, atol=0.002)


@pytest.mark.parametrize(
    ("counts", "firsts"), [([31, 52, 18, 40], [0, 1, 2, 3]), ([83, 58], [0, 2]), ([0, 0, 0, 1], [0, 1, 2, 3])]
)
def test_the_evidence_of_counts_matches_quadrature(counts, firsts):
    counts = np.array(counts, float)
    slopes = np.array([[1.0], [1.1], [0.8], [1.0]])
    blocks = {"level": Block(np.zeros(1), np.eye(1))}
    term = Linear(Effect(slice(4), np.zeros(4), {"level": slopes}))
    latent = Latent(blocks, (term,), (Stream("cases", counts, COUNTS),), {"cases": 12.0}, np.isin(range(4), firsts))
    mode = find_mode(latent.scaled("level", 3.0))
    found = principal_axes(expand(mode, latent), blocks, "level").log_evidence(np.array([3.0])).item()

    levels, step = np.linspace(-15, 10, 20_001, retstep=True)
    means = np.add.reduceat(np.exp(slopes * levels), firsts)
    logs = stats.nbinom(12, 12 / (12 + means)).logpmf(counts[:, None]).sum(0) + stats.norm(0, 3).logpdf(levels)
    assert mode.converged
    assert found - special.gammaln(counts + 1).sum() == pytest.approx(special.logsumexp(logs) + np.log(step), abs=0.06)
