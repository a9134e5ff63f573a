import dataclasses

import numpy as np
import numpyro.distributions as dist
import pytest

import dsajax as dsa
from dsajax.models.priors import parse_prior
from dsajax.models.slots import assign


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsa.Gamma(mean=-1), "mean is -1.0, and must be positive"),
        (lambda: dsa.Weibull(shape=np.nan), "must be finite"),
        (lambda: dsa.SIR(rho=0), "rho is 0"),
        (lambda: dsa.Exponential("fast"), "Give a number"),
        (lambda: dsa.Gamma(dist.Normal(5, 1)), "allows negative"),
        (lambda: dsa.SIR(contact=dsa.Weibull), "with brackets"),
        (lambda: dsa.SIR(seed_age="old"), "seed_age"),
        (lambda: dsa.SIR(noise="negbim"), "Did you mean 'negbin'"),
        (lambda: dsa.Intervention(3, date="2020-01-01"), "not both"),
        (lambda: assign(dsa.SIR(), {"contact.rat": 1}), "Did you mean 'contact.rate'"),
        (lambda: dsa.solve(dsa.SIR(0.01), [1]), "contact.rate, infectious.rate"),
    ],
)
def test_impossible_models_are_refused(build, message):
    with pytest.raises(dsa.InputError, match=message):
        build()


def test_models_are_immutable():
    with pytest.raises((dataclasses.FrozenInstanceError, AttributeError)):
        dsa.SIR().rho = 0.1


def test_priors_are_parsed():
    prior = parse_prior("lognormal(2, scale=0.3)")
    assert (type(prior), prior.loc, prior.scale) == (dist.LogNormal, 2, 0.3)
    assert parse_prior("TruncatedNormal(-1, 2, low=0)").support.lower_bound == 0


@pytest.mark.parametrize(
    "text", ["print(1)", "LogNormal(1 + 1, 2)", "LogNormal(abs(2), 1)", "2", "LogNormal(0, -1)", "Beta("]
)
def test_priors_are_never_evaluated(text):
    with pytest.raises(dsa.InputError):
        parse_prior(text)
