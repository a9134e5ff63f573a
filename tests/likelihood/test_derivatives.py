import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import dsajax as dsa
from dsajax.solvers.convolution import convolve
from tests.helpers import LAWS

COUNTS = dsa.Counts(np.round(40 * np.exp(-((np.arange(40) - 18) ** 2) / 90)))


@pytest.mark.parametrize("infectious", LAWS)
@pytest.mark.parametrize("contact", LAWS)
def test_gradients_and_hessians_match_finite_differences(contact, infectious):
    model = dsa.SIR(0.02, jax.tree.map(lambda each: 0.8 * each, LAWS[contact][0]), LAWS[infectious][0])
    with jax.enable_x64(True):
        start, rebuilt = ravel_pytree(model)
        both = jax.value_and_grad(lambda x: dsa.log_likelihood(rebuilt(start * x), dsa.Data(COUNTS, COUNTS), step=1.25))
        along = jax.jit(lambda x, direction: jax.jvp(both, (x,), (direction,)))
        here = np.ones(len(start))
        for at, direction in enumerate(np.eye(len(start))):
            (_, gradient), (_, hessian_row) = along(here, direction)
            above, below = (along(here + step * direction, direction)[0] for step in (1e-5, -1e-5))
            assert gradient[at] == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-5, abs=1e-4)
            np.testing.assert_allclose(hessian_row, (above[1] - below[1]) / 2e-5, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("name", LAWS)
def test_float32_stays_finite_under_a_callers_jit(name):
    law = LAWS[name][0]
    data = dsa.Data(COUNTS, np.array([0.3, 4, 11, 39.5]), dsa.Intervals([0, 2, 60], [1, 2, np.inf]))
    both = jax.jit(jax.value_and_grad(lambda model: dsa.log_likelihood(model, data)))
    for rho, stretch in ((0.02, 0.8), (1e-7, 0.3), (0.5, 3.0)):
        model = dsa.SIR(rho, jax.tree.map(lambda each, by=stretch: by * each, law), law)
        value, gradient = both(model)
        assert value.dtype == np.float32
        assert np.isfinite([value, *jax.tree.leaves(gradient)]).all()


def test_hessian_and_vmap_over_models():
    def value(model):
        return dsa.log_likelihood(model, dsa.Data(COUNTS))

    models = [dsa.SIR(0.01, dsa.Exponential(rate), dsa.Exponential(0.2)) for rate in (0.4, 0.5)]
    batched = jax.vmap(value)(jax.tree.map(lambda *leaves: jnp.array(leaves), *models))
    np.testing.assert_allclose(batched, [value(each) for each in models], rtol=1e-5)
    hessian = np.reshape(jax.tree.leaves(jax.hessian(value)(models[0])), (3, 3))
    np.testing.assert_allclose(hessian, hessian.T, rtol=1e-2)


def test_convolution_and_its_transposes_match_jax():
    first, second = np.random.default_rng(0).random((2, 9)).astype(np.float32)

    def derivatives(function):
        return jax.tree.leaves(
            jax.jacrev(jax.grad(lambda a, b: (function(a, b) ** 3).sum(), (0, 1)), (0, 1))(first[:5], second)
        )

    for ours, theirs in zip(derivatives(convolve), derivatives(lambda a, b: jnp.convolve(a, b)[:9]), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
