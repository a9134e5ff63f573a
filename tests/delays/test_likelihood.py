"""The likelihood of delays, against SciPy's quadrature."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import dsajax as dsa
from tests.helpers import LAWS, Gompertz

# Days, weeks, a long exposure, overlapping windows, and each kind of exact time.
FIRST = np.array([[0, 3, 0, 0, 4, 2.5, 1.0, 2.2, 7], [1, 4, 7, 30, 6, 2.5, 3.0, 2.2, 14]])
SECOND = np.array([[4, 3, 14, 31, 5, 6.0, 9.5, 7.7, 7], [5, 4, 21, 32, 8, 7.0, 9.5, 7.7, 14]])
GAMMA, OF_SCIPY = LAWS["gamma"]


def averaged(function, a, b, rate, kinks):
    if a == b:
        return function(a)
    inside = [each for each in kinks if a < each < b]
    total = integrate.quad(lambda u: np.exp(rate * (u - a)) * function(u), a, b, points=inside or None, epsabs=0)[0]
    return total / integrate.quad(lambda u: np.exp(rate * (u - a)), a, b)[0]


def by_quadrature(law, first, second, until=np.inf, rates=0.0, is_second_cohort=False):
    total = 0
    for a, b, c, d, rate in zip(*first, *second, np.broadcast_to(rates, len(first[0])), strict=True):

        def chance(u, c=c, d=d):
            return law.pdf(c - u) if c == d else law.sf(c - u) - law.sf(min(d, until) - u)

        total += np.log(averaged(chance, a, b, rate, [c, d]))
        if not is_second_cohort:
            total -= np.log(averaged(lambda u: law.cdf(until - u), a, b, rate, [until]))
            continue
        grown = [
            np.exp(rate * x) if x == y else (np.exp(rate * y) - np.exp(rate * x)) / rate for x, y in ((a, b), (c, d))
        ]
        total += np.log(grown[0] / grown[1] / law.expect(lambda x, rate=rate: np.exp(-rate * x)))
    return total


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize(("until", "growth"), [(np.inf, 0.0), (33, 0.0), (33, 0.2), (400, -0.1)])
def test_every_kind_of_window(family, until, growth, unoptimised):
    ours, theirs = LAWS[family]
    found = dsa.log_likelihood(ours, dsa.Delays(FIRST, SECOND, until, growth=growth))
    assert found == pytest.approx(by_quadrature(theirs, FIRST, SECOND, until, growth), abs=1e-5)


def test_growth_by_case_and_a_cohort_chosen_by_its_second_event(unoptimised):
    rates = np.linspace(-0.12, 0.3, 9)
    found = dsa.log_likelihood(GAMMA, dsa.Delays(FIRST, SECOND, 33, growth=rates))
    assert found == pytest.approx(by_quadrature(OF_SCIPY, FIRST, SECOND, 33, rates), abs=1e-5)
    found = dsa.log_likelihood(GAMMA, dsa.Delays(FIRST, SECOND, growth=0.15, cohort="second"))
    assert found == pytest.approx(by_quadrature(OF_SCIPY, FIRST, SECOND, rates=0.15, is_second_cohort=True), abs=1e-5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (dsa.Gamma(3, 5), stats.gamma(0.36, scale=25 / 3)),  # infinite at zero
        (dsa.Gamma(400, 100), stats.gamma(16, scale=25)),  # all in its lower tail
        (dsa.Gamma(0.5, 0.3), stats.gamma(25 / 9, scale=0.18)),  # all in its upper tail
        (Gompertz(0.1, 0.3), stats.gompertz(0.1, scale=1 / 0.3)),
    ],
)
def test_awkward_laws(ours, theirs, unoptimised):
    class Precise:
        cdf, pdf = theirs.cdf, theirs.pdf
        sf = staticmethod(lambda x: -theirs.cdf(x) if theirs.mean() > 100 else theirs.sf(x))

    found = dsa.log_likelihood(ours, dsa.Delays(FIRST, SECOND, 33))
    assert found == pytest.approx(by_quadrature(Precise, FIRST, SECOND, 33), abs=1e-4)


def test_negative_and_censored_intervals(unoptimised):
    second = SECOND - 6
    second[1, 0] = np.inf
    found = dsa.log_likelihood(dsa.Shifted(dsa.Gamma(14, 4), 10), dsa.Delays(FIRST, second, serial=True))
    assert found == pytest.approx(by_quadrature(stats.gamma(12.25, -10, 16 / 14), FIRST, second), abs=1e-5)
    with pytest.raises(dsa.InputError, match="Shifted"):
        dsa.log_likelihood(GAMMA, dsa.Delays(FIRST, second, serial=True))


def test_jax_transforms_it(unoptimised):
    delays = dsa.Delays(FIRST, SECOND, 33)

    def of_mean(mean):
        return dsa.log_likelihood(dsa.Gamma(mean, 2.2), delays)

    slope = (of_mean(5.001) - of_mean(4.999)) / 0.002
    assert jax.grad(of_mean)(5.0) == pytest.approx(slope, rel=1e-3)
    values = jax.vmap(of_mean)(np.array([5.0, -1.0]))
    assert values[0] == pytest.approx(of_mean(5.0), rel=1e-4) and np.isnan(values[1])
    assert jax.jit(dsa.log_likelihood)(GAMMA, delays) == pytest.approx(of_mean(5.0), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"second": ([4, 1, 7], [5, 2, 8])}, r"wholly before the first.*row 1,"),
        ({"until": 9}, r"after until.*row 1,"),
        ({"first": ([0, 2], [1, 3]), "second": ([4, 9], [5, 10])}, r"three pairs.*rows 0, 1"),
        ({"first": ([0, 2, 5], [1, 3, 4])}, r"ends before it starts.*row 2,"),
        ({"first": ([0, np.nan, 3], [1, 3, 4])}, r"missing.*row 1,"),
        ({"first": [0, 2, 3]}, r"\(lower, upper\)"),
        ({"cohort": "second"}, "growth="),
        ({"growth": 15}, "far too fast"),
    ],
)
def test_faulty_pairs_are_named(arguments, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.Delays(**{"first": ([0, 2, 3], [1, 3, 4]), "second": ([4, 9, 7], [5, 10, 8])} | arguments)
