import mpmath
import numpy as np
import pytest
from scipy import stats

import dsajax as dsa
from tests.helpers import LAWS, Gompertz

pytestmark = pytest.mark.usefixtures("unoptimised")

TIMES = np.array([1e-3, 0.5, 3, 8, 25])


@pytest.mark.parametrize("name", LAWS)
def test_laws_match_scipy(name):
    ours, theirs = LAWS[name]
    np.testing.assert_allclose(ours.survival(TIMES), theirs.sf(TIMES), rtol=1e-8)
    np.testing.assert_allclose(ours.density(TIMES), theirs.pdf(TIMES), rtol=1e-8)
    np.testing.assert_allclose(ours.hazard(TIMES), theirs.pdf(TIMES) / theirs.sf(TIMES), rtol=1e-6)
    np.testing.assert_allclose(ours.quantile([0.01, 0.5, 0.999]), theirs.ppf([0.01, 0.5, 0.999]), rtol=1e-8)


@pytest.mark.parametrize(("mean", "sd"), [(9, 2.4), (1, 5), (50, 0.7)])
def test_gamma_survival_holds_far_past_underflow(mean, sd):
    times = mean + sd * np.array([0.0, 5, 50, 5000, 1e6])
    shape = (mean / sd) ** 2
    expected = [
        float(mpmath.log(mpmath.gammainc(shape, t * shape / mean, mpmath.inf, regularized=True))) for t in times
    ]
    np.testing.assert_allclose(dsa.Gamma(mean, sd).log_survival(times), expected, rtol=1e-8)


def test_other_tails_hold():
    assert dsa.LogNormal(0, 0.2).log_survival(1e6) == pytest.approx(stats.norm.logsf(np.log(1e6) / 0.2), rel=1e-9)
    assert dsa.LogLogistic(8, 1).log_survival(1e60) == pytest.approx(-8 * np.log(1e60))
    assert dsa.Gamma(4, 2).hazard(1e12) == pytest.approx(1.0)


def test_a_users_law_needs_only_its_survival():
    theirs = stats.gompertz(0.1, scale=1 / 0.4)
    np.testing.assert_allclose(Gompertz(0.1, 0.4).density(TIMES[:4]), theirs.pdf(TIMES[:4]), rtol=1e-9)
    model = dsa.SIR(0.01, dsa.Exponential(0.5), Gompertz(0.1, 0.4))
    assert dsa.solve(model, [0, 40]).reproduction_number[0] == pytest.approx(0.5 * theirs.mean(), rel=1e-6)
