"""What we assume of interfaces that JAX does not promise to keep. A failure here names the assumption."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsajax.inference.search import directions
from dsajax.runtime.devices import setting
from dsajax.runtime.precision import is_traced
from dsajax.solvers.convolution import convolve

pytestmark = pytest.mark.versions


def test_the_direction_is_that_of_bfgs():
    random = np.random.default_rng(0)
    hessian, inverse = np.diag([1.0, 4, 9]), np.eye(3)
    with jax.enable_x64(True):
        memory = directions.blank_memory(3)
        for at in range(6):
            gradient, step = random.normal(size=3), random.normal(size=3) * (at != 2)
            change = hessian @ step
            if step.any():
                shear = np.eye(3) - np.outer(step, change) / (step @ change)
                inverse = shear @ inverse @ shear.T + np.outer(step, step) / (step @ change)
            found, memory = directions.next_direction(gradient, memory, step, change)
            np.testing.assert_allclose(found, -inverse @ gradient)


def test_a_marked_loop_becomes_one_kernel():
    compiled = jax.jit(convolve).lower(jnp.ones(64), jnp.ones(200)).compile().as_text()
    calls = [line for line in compiled.splitlines() if " call(" in line and "xla_cpu_small_call" in line]
    assert calls, "XLA no longer keeps a marked call whole, so the solver is several times slower."


def test_settings_are_read_as_each_thread_has_them():
    with jax.default_device(jax.devices()[0]), jax.enable_x64(True), ThreadPoolExecutor(1) as pool:
        assert setting("jax_default_device") == jax.devices()[0]
        assert pool.submit(setting, "jax_default_device").result() is None
        assert pool.submit(jax.dtypes.canonicalize_dtype, float).result() != jax.dtypes.canonicalize_dtype(float)


def test_tracing_is_noticed_without_a_traced_argument():
    noticed = [is_traced()]
    jax.jit(lambda: noticed.append(is_traced()))()
    assert noticed == [False, True]
