"""Further signals sharpen a panel's counts only as far as they deserve, and rates may swing more widely than others."""

import numpy as np
import pytest

from dsajax.pooling.departures import loadings
from dsajax.pooling.panel import Panel, logs_of
from dsajax.pooling.settings import Pooling
from dsajax.pooling.signals import sharpened


def panel(counts):
    return Panel(counts.astype(float), np.ones(counts.shape), np.zeros(counts.shape), 7, None)


@pytest.mark.parametrize(("signal", "least", "most"), [("timely", 0, 0.6), ("late", 0.97, 1.03), ("noise", 0.97, 1.03)])
def test_the_error_of_the_counts(signal, least, most):
    random = np.random.default_rng(0)
    logs = np.log(30) + 1.5 * np.sin(np.arange(104) / 4 + random.normal(0, 0.5, (20, 1)))
    behind = {"timely": logs, "late": np.roll(logs, 3, 1), "noise": random.normal(3, 0.3, logs.shape)}[signal]
    counts = panel(random.poisson(np.exp(logs)))
    found = sharpened(counts, panel(random.poisson(40 * np.exp(behind))), Pooling())
    before, after = ((logs_of(each).values - logs).std() for each in (counts, found))
    assert least < after / before < most


def test_loadings_are_found():
    common = 1.5 * np.sin(np.arange(200) / 8)
    truth = np.array([[0.6], [1], [1.7]])
    rates = panel(np.random.default_rng(0).poisson(200 * np.exp(truth * common)))
    np.testing.assert_allclose(loadings(rates, common, Pooling(loading_sd=100)), truth, atol=0.03)
    assert 0.6 < loadings(rates, common, Pooling()).min() < 0.8
