"""Optimisers of the user's own."""

import jax
import numpy as np
import optax
import pytest

import dsajax as dsa
from tests.helpers import GAMMA, codes, daily


@pytest.fixture(scope="module")
def target():
    return dsa.objective(GAMMA, daily())


@pytest.mark.slow
def test_a_loop_of_ones_own_reaches_the_maximum(target, fitted):
    adam = optax.adam(0.05)

    @jax.jit
    def step(x, state):
        changes, state = adam.update(jax.grad(target.loss)(x), state)
        return x + changes, state

    x, state = target.initial, adam.init(target.initial)
    for _ in range(500):
        x, state = step(x, state)
    result = target.result(x)
    assert result.converged and result.log_likelihood == pytest.approx(fitted.log_likelihood, abs=0.5)
    assert dsa.log_likelihood(target.model(x), daily()) == pytest.approx(-target.loss(x), abs=0.02)
    assert result.summary().loc["R0"].to_numpy() == pytest.approx(fitted.summary().loc["R0"], rel=0.01)


def test_a_point_short_of_the_maximum_says_so(target):
    result = target.result(target.initial)
    assert not result.converged and "not_converged" in codes(result)
    assert result.model.rho == pytest.approx(target.model(target.initial).rho)


def test_bad_points_and_options_are_refused(target):
    with pytest.raises(dsa.InputError, match=r"vector of shape \(4,\)"):
        target.loss(np.zeros(3))
    with pytest.raises(dsa.InputError, match="diverged"):
        target.result(np.full(4, np.nan))
    with pytest.raises(dsa.InputError, match="Give optimizer="):
        dsa.fit(GAMMA, daily(), steps=10)
    with pytest.raises(dsa.InputError, match="must come from optax"):
        dsa.fit(GAMMA, daily(), optimizer="adam")


@pytest.mark.slow
@pytest.mark.parametrize(("optimizer", "steps"), [(optax.adam(0.05), None), (optax.lbfgs(), 50)], ids=["adam", "lbfgs"])
def test_fit_takes_any_optax_optimiser(optimizer, steps, fitted, tmp_path):
    result = dsa.fit(GAMMA, daily(), optimizer=optimizer, steps=steps)
    assert result.converged and result.log_likelihood == pytest.approx(fitted.log_likelihood, abs=0.5)
    dsa.save(result, tmp_path / "own.dsa")
    assert repr(dsa.load(tmp_path / "own.dsa")) == repr(result)


@pytest.mark.slow
def test_an_optimiser_that_diverges_is_an_error():
    with pytest.raises(dsa.InputError, match="diverged"):
        dsa.fit(GAMMA, daily(), optimizer=optax.sgd(1e4), steps=300)
