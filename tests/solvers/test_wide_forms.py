"""The forms that an accelerator is given, compiled for this CPU, against the CPU's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dsajax as dsa
from dsajax.inference.search import directions
from dsajax.solvers import loops
from dsajax.solvers.convolution import convolve
from dsajax.solvers.flows import flows
from dsajax.solvers.grid import Grid


def in_both_forms(function, *arguments):
    found = []
    for choose in (loops.for_a_cpu, lambda _, wide: wide):
        with pytest.MonkeyPatch.context() as patch, jax.enable_x64(True):
            patch.setattr(loops, "for_a_cpu", choose)
            lowered = jax.jit(lambda *given: function(*given)).lower(*arguments)
            assert ("xla_cpu_small_call" in lowered.as_text()) == (not found)
            found.append(jax.tree.map(np.array, lowered.compile()(*arguments)))
    return found


@pytest.mark.parametrize("lags", [50, 900])
def test_the_dense_convolution_keeps_its_relative_accuracy(lags):
    weights, signal = np.exp(-0.2 * np.arange(lags)), np.exp(-0.3 * np.arange(1000))

    def with_slopes(*arrays):
        value, back = jax.vjp(convolve, *arrays)
        return value, *back(value)

    loop, dense = in_both_forms(with_slopes, weights, signal)
    np.testing.assert_allclose(dense[0], np.convolve(weights, signal)[:1000], rtol=1e-12)
    for found, expected in zip(dense, loop, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


MODELS = {
    "plain": {},
    "groups": {"groups": dsa.Groups({"a": 1e4, "b": 3e4}, [[2, 3], [1, 2]])},
    "network": {"network": dsa.Degrees(8, 20)},
    "waning": {"immunity": dsa.Gamma(60, 20)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_cell_and_its_gradient_agree_into_the_tails(name):
    def log_infections(x):
        model = dsa.SIR(x[0], dsa.Exponential(x[1]), dsa.Gamma(x[2], x[3]), **MODELS[name])
        return jnp.log(flows(model, Grid(1.0, 96, 96)).infections)

    def with_slopes(x):
        logs, back = jax.vjp(log_infections, x)
        return logs, jax.vmap(back)(jnp.eye(len(logs))[::12])[0] * x

    (logs, slopes), (wide_logs, wide_slopes) = in_both_forms(with_slopes, np.array([1e-9, 0.9, 3.0, 1.5]))
    assert np.ptp(logs) > 15
    np.testing.assert_allclose(wide_logs, logs, rtol=0, atol=1e-10)
    assert (np.abs(wide_slopes - slopes) < 1e-10 * np.abs(slopes).max(1, keepdims=True)).all()


def test_two_triangular_solves_give_the_direction_of_the_two_loops():
    random = np.random.default_rng(0)
    gradients, steps = random.normal(size=(2, 40, 5))  # more than the memory holds
    steps[::7] = 0

    def all_directions(gradients, steps):
        def one(memory, given):
            return directions.next_direction(given[0], memory, given[1], np.arange(1, 6) * given[1])[::-1]

        return jax.lax.scan(one, directions.blank_memory(5), (gradients, steps))[1]

    np.testing.assert_allclose(*in_both_forms(all_directions, gradients, steps), rtol=1e-10)
