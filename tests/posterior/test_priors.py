"""Every family of prior, at its edges."""

import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import biject_to
from scipy import stats

import dsajax as dsa
from dsajax.inference.problem.limits import space_for
from dsajax.models.priors import PRIORS, draw_from, parse_prior
from dsajax.output.recipe import as_code
from dsajax.storage.encoding import decode_model, encode_model
from tests.helpers import codes

pytestmark = pytest.mark.usefixtures("unoptimised")

PERIODS = np.random.default_rng(0).exponential(2.5, 30)
DATA = dsa.Data(periods=PERIODS)
POSITIVE = """
    Uniform(0,1e9) Uniform(0.4,0.400001) LogUniform(1e-200,1e200) LogNormal(0,100) LogNormal(-1,1e-6) HalfNormal(1e6)
    TruncatedNormal(0.4,0.2,low=0,high=inf) TruncatedNormal(-5,1,low=0) TruncatedNormal(0.4,0.2,low=0.3,high=0.5)
    Gamma(0.001,0.001) InverseGamma(0.001,0.001) Exponential(1e-6) Weibull(1,0.05) Beta(0.5,0.5) Chi2(0.1)
    Pareto(0.1,0.01) HalfCauchy(1e-3) TruncatedCauchy(0,1,low=0,high=inf) TruncatedStudentT(3,0.4,0.2,low=0)
    TruncatedLaplace(0.4,0.2,low=0,high=inf) TruncatedLogistic(0.4,0.2,low=0,high=inf) Kumaraswamy(0.5,0.5)
    ImproperUniform(low=0) ImproperUniform(low=1e9) ImproperUniform(0,2)
""".split()  # noqa: SIM905
SIGNED = """
    Normal(0,1e6) Cauchy(0,1) StudentT(0.5,0,1) Laplace(0,1) Logistic(0,1) Gumbel(0,1) ImproperUniform()
    TruncatedNormal(1,1,low=-inf,high=3) TruncatedNormal(1,1,low=-inf,high=inf) ImproperUniform(high=2)
""".split()  # noqa: SIM905


def with_rate(prior):
    return dsa.SIR(0.01, dsa.Exponential(0.5), dsa.Exponential(prior))


def test_every_family_is_tried():
    assert {each.partition("(")[0] for each in POSITIVE + SIGNED} == set(PRIORS)


@pytest.mark.parametrize("text", POSITIVE + SIGNED)
def test_a_prior_can_be_searched_sampled_and_saved(text):
    with jax.enable_x64(True):
        prior = parse_prior(text)
        model = with_rate(prior) if text in POSITIVE else dsa.SIR(0.01, dsa.Exponential(0.5), dsa.LogNormal(prior, 1))
        kept = jax.tree.leaves(model.infectious, is_leaf=lambda each: hasattr(each, "log_prob"))[0]
        space = space_for(model, DATA)
        assert (
            np.isfinite(space.limits).all()
            and (np.diff([space.limits[0], *space.likely, space.limits[1]], axis=0) >= 0).all()
        )
        found = jax.jit(jax.value_and_grad(lambda free: kept.log_prob(biject_to(kept.support)(free))))(0.3)
        assert np.isfinite(found).all()
    assert repr(decode_model(json.loads(json.dumps(encode_model(model), allow_nan=False)), [])) == repr(model)
    if "Improper" in text:
        assert repr(eval(as_code(model), {"dsa": dsa, "dist": dist})) == repr(model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Uniform(0,inf)", "no density"),
        ("LogNormal(0,inf)", "no density"),
        ("LogUniform(0,1)", "make no LogUniform"),
        ("TruncatedNormal(-50,1,low=0)", "far out in its tail"),
        ("TruncatedNormal(1,1,low=-inf,high=3)", "allows negative"),
        ("ImproperUniform()", "allows negative"),
    ],
)
def test_a_prior_that_cannot_work_is_refused(text, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.sample(with_rate(parse_prior(text)), DATA)


def test_a_family_without_a_sampler_is_drawn_from_its_density():
    with jax.enable_x64(True):
        drawn = draw_from(parse_prior("TruncatedStudentT(3,0,2,low=0)"), 4000, np.random.default_rng(0))
    assert stats.kstest(drawn, lambda x: 2 * stats.t(3, scale=2).cdf(x) - 1).pvalue > 0.001


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (dist.TruncatedNormal(0.4, 0.2, low=0, high=np.inf), stats.norm(0.4, 0.2).pdf),
        (dist.ImproperUniform(dist.constraints.positive, (), ()), np.ones_like),
        pytest.param(dist.Gamma(0.001, 0.001), stats.gamma(0.001, scale=1000).pdf, marks=pytest.mark.slow),
        pytest.param(dist.Beta(0.5, 0.5), stats.beta(0.5, 0.5).pdf, marks=pytest.mark.slow),
    ],
)
def test_the_posterior_matches_quadrature(prior, density):
    post = dsa.sample(with_rate(prior), DATA, chains=2, draws=1500)
    rates = np.linspace(0.01, 0.99, 2000)
    weights = density(rates) * stats.gamma(len(PERIODS) + 1, scale=1 / PERIODS.sum()).pdf(rates)
    exact = np.interp([0.5, 0.025, 0.975], weights.cumsum() / weights.sum(), rates)
    np.testing.assert_allclose(post.summary().loc["infectious.rate"], exact, rtol=0.05)
    assert not codes(post) and "infectious.rate" in post.idata["posterior"]
