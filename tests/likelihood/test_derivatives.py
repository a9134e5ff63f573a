import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dsajax as dsa
from dsajax.solvers.convolution import convolve
from tests.helpers import LAWS

pytestmark = pytest.mark.usefixtures("unoptimised")

COUNTS = dsa.Counts(np.round(40 * np.exp(-((np.arange(40) - 18) ** 2) / 90)))


class Chosen(dsa.Law):
    """Any of the five laws, with its parameters scaled, so that one compiled program serves every pair."""

    index: dsa.Slot = dsa.parameter("real")
    first: dsa.Slot = dsa.parameter()
    second: dsa.Slot = dsa.parameter()

    def _chosen(self, use):
        def branch(law):
            leaves, structure = jax.tree.flatten(law)
            return lambda: use(
                structure.unflatten([a * b for a, b in zip(leaves, (self.first, self.second), strict=False)])
            )

        return jax.lax.switch(jnp.asarray(self.index).astype(int), [branch(law) for law, _ in LAWS.values()])

    def log_survival(self, t):
        return self._chosen(lambda law: law.log_survival(t))

    def log_density(self, t):
        return self._chosen(lambda law: law.log_density(t))

    def _tabulate(self, mesh):
        return self._chosen(lambda law: law._tabulate(mesh))

    def _bulk(self):
        return 1.5, 0.5


def value_and_gradient(x, pair, data):
    def value(x):
        return dsa.log_likelihood(
            dsa.SIR(0.02 * x[0], Chosen(pair[0], *x[1:3]), Chosen(pair[1], *x[3:])), data, step=1.25
        )

    return jax.value_and_grad(value)(x)


@jax.jit
def along(x, direction, pair):
    return jax.jvp(lambda x: value_and_gradient(x, pair, dsa.Data(COUNTS, COUNTS)), (x,), (direction,))


PAIRS = [pytest.param((first, second), id=f"{a}-{b}") for first, a in enumerate(LAWS) for second, b in enumerate(LAWS)]


@pytest.mark.parametrize("pair", PAIRS)
def test_gradients_and_hessians_match_finite_differences(pair):
    here = np.array([1, 0.8, 0.8, 1, 1])
    with jax.enable_x64(True):
        for at, direction in enumerate(np.eye(5)):
            (_, gradient), (_, hessian_row) = along(here, direction, pair)
            above, below = (along(here + step * direction, direction, pair)[0] for step in (1e-5, -1e-5))
            np.testing.assert_allclose(gradient[at], (above[0] - below[0]) / 2e-5, rtol=1e-5, atol=1e-4)
            np.testing.assert_allclose(hessian_row, (above[1] - below[1]) / 2e-5, rtol=1e-4, atol=1e-2)


MIXED = dsa.Data(COUNTS, np.array([0.3, 4, 11, 39.5]), dsa.Intervals([0, 2, 60], [1, 2, np.inf]))


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.slow
def test_float32_stays_finite_under_a_callers_jit(pair):
    for x in ([1, 0.8, 0.8, 1, 1], [1e-5, 0.3, 0.3, 1, 1], [25, 3, 3, 0.3, 2], [1, 0.2, 5, 5, 0.2]):
        value, gradient = jax.jit(value_and_gradient)(jnp.array(x, float), pair, MIXED)
        assert value.dtype == np.float32
        assert np.isfinite([value, *gradient]).all()


@pytest.mark.versions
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
