"""`observe`, in a numpyro model of the user's own."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide, init_to_median

import dsajax as dsa
from benchmarks.toolkit import PRIORS
from tests.helpers import daily


def outbreak(calibrated=True):
    rho, rate, mean, sd = (numpyro.sample(name, dist.LogNormal(*each)) for name, each in PRIORS.items())
    dsa.observe("cases", dsa.SIR(rho, dsa.Exponential(rate), dsa.Gamma(mean, sd)), daily(), calibrated=calibrated)


def assert_like(draws, posterior, tolerance):
    for name in ("rho", "contact.rate", "infectious.mean"):
        ours, theirs = np.log(draws[name]), np.log(posterior.draws[name])
        assert ours.mean() == pytest.approx(theirs.mean(), abs=2 * tolerance * theirs.std())
        assert ours.std() == pytest.approx(theirs.std(), rel=tolerance)


@pytest.mark.slow
def test_under_nuts_it_gives_the_posterior_of_sample(posterior):
    with jax.enable_x64(True):
        kernel = NUTS(outbreak, dense_mass=True, init_strategy=init_to_median, max_tree_depth=7)
        sampler = MCMC(kernel, num_warmup=400, num_samples=1000, progress_bar=False)
        sampler.run(jax.random.key(0))
    assert_like(sampler.get_samples(), posterior, 0.15)


@pytest.mark.slow
def test_so_it_does_under_variational_inference(posterior):
    guide = autoguide.AutoMultivariateNormal(outbreak, init_loc_fn=init_to_median, init_scale=0.01)
    adam = optax.adam(optax.cosine_decay_schedule(0.02, 8000), b2=0.9)
    found = SVI(outbreak, guide, adam, Trace_ELBO()).run(jax.random.key(0), 8000, progress_bar=False)
    assert_like(guide.sample_posterior(jax.random.key(1), found.params, sample_shape=(2000,)), posterior, 0.3)


def test_the_plain_factor_is_the_log_likelihood():
    model = dsa.SIR(0.005, dsa.Exponential(0.25), dsa.Gamma(9, 2.5))
    sites = numpyro.handlers.trace(lambda: dsa.observe("cases", model, daily(), calibrated=False)).get_trace()
    assert sites["cases"]["fn"].log_factor == pytest.approx(dsa.log_likelihood(model, daily()))
    with pytest.raises(dsa.InputError, match="nothing is being estimated"):
        dsa.observe("cases", model, daily())
