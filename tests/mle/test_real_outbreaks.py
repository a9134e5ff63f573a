import re

import numpy as np
import pytest

import dsajax as dsa
from tests.helpers import codes

pytestmark = pytest.mark.usefixtures("real_data")
FLEXIBLE = dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma())
GAMMAS = dsa.SIR(contact=dsa.Gamma(), infectious=dsa.Gamma())


@pytest.mark.parametrize(
    ("model", "load", "least"),
    [
        (dsa.SIR(), dsa.datasets.fmd, -6612.34),
        (FLEXIBLE, dsa.datasets.fmd, -6610.5),
        (GAMMAS, lambda: dsa.datasets.india().rescale(3000), -27108.6),
    ],
)
@pytest.mark.slow
def test_the_search_succeeds_from_every_seed(model, load, least):
    fits = [dsa.fit(model, load(), seed=seed) for seed in range(10)]
    assert all(each.converged and each.log_likelihood >= least for each in fits)


def test_foot_and_mouth_is_weakly_identified():
    fit = dsa.fit(FLEXIBLE, dsa.datasets.fmd())
    assert {"weakly_identified", "seed_driven_alternative"} <= codes(fit)
    assert "Quite different values of R0 fit about as well" in repr(fit)
    curve = dsa.profile(fit, "R0", method="profile")
    assert np.interp(2.77, curve.values, curve.log_likelihood) >= -6610.5
    assert dsa.profile(fit, "R0", [2.77]).log_likelihood[0] >= -6610.5
    assert curve.upper > 2 * curve.lower
    lowest = float(re.search(r"about as well: from ([\d.]+)", repr(fit))[1])
    assert fit.log_likelihood - dsa.profile(fit, "R0", [lowest]).log_likelihood[0] <= 4  # as it says


@pytest.mark.slow
def test_replicates_reach_what_a_full_search_finds():
    boot = dsa.bootstrap(dsa.fit(FLEXIBLE, dsa.datasets.fmd()), 128, method="parametric")
    gaps = np.array(
        [
            dsa.fit(FLEXIBLE, boot.replicate(at)).log_likelihood - boot.replicates["log_likelihood"][at]
            for at in range(30)
        ]
    )
    assert boot.replicates["converged"].mean() >= 0.98
    assert (gaps <= 0.1).mean() >= 0.9


@pytest.mark.slow
def test_all_of_indias_cases_give_intervals_that_reflect_their_scatter():
    plain, noisy = (dsa.fit(GAMMAS, dsa.datasets.india(), noise=noise) for noise in (None, "negbin"))
    assert "overdispersed" in codes(plain) and noisy.converged
    narrow, wide = (np.ptp(each.summary(method="profile").loc["R0"]) for each in (plain, noisy))
    assert wide > 20 * narrow


@pytest.mark.slow
def test_the_whole_record_favours_an_intervention():
    data = dsa.datasets.fmd(end=None)
    table = dsa.compare(
        {"plain": dsa.fit(dsa.SIR(), data), "changed": dsa.fit(dsa.SIR(interventions=dsa.Intervention()), data)}
    )
    assert table.loc["plain", "AIC"] > table.loc["changed", "AIC"] + 10
    assert table.loc["changed", "weight"] > 0.9


@pytest.mark.slow
def test_the_foot_and_mouth_posterior_mixes():
    post = dsa.sample(FLEXIBLE, dsa.datasets.fmd())
    assert (post.diagnostics["r_hat"] <= 1.01).all() and (post.diagnostics["ess_bulk"] >= 400).all()
    assert post.sample_stats["diverging"].mean() <= 0.001
