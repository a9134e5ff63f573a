"""Data sets as one pytree."""

import dataclasses

import jax
import numpy as np
import pytest

import dsajax as dsa

MODEL = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))
pytestmark = pytest.mark.usefixtures("unoptimised", "in_float64")


@pytest.fixture
def in_float64():
    with jax.enable_x64(True):
        yield


def outbreak(seed):
    return dsa.simulate(MODEL, 1000, seed=seed)


def test_a_stack_of_unequal_lengths_matches_the_single_calls():
    datasets = [outbreak(0).data(60, interval=1), outbreak(1).data(35, interval=7), outbreak(2).data(130, interval=1)]
    datasets[1] = dataclasses.replace(datasets[1], completeness=0.8)
    single = [dsa.log_likelihood(MODEL, each) for each in datasets]
    stacked = dsa.stack(datasets)
    assert jax.jit(jax.vmap(dsa.log_likelihood, (None, 0)))(MODEL, stacked) == pytest.approx(single, abs=0.01)
    assert dsa.log_likelihood(MODEL, stacked) == pytest.approx(single, abs=0.01)


def test_exact_times_stack_too():
    datasets = [outbreak(0).data(60), outbreak(1).data(20)]
    single = [dsa.log_likelihood(MODEL, each) for each in datasets]
    assert dsa.log_likelihood(MODEL, dsa.stack(datasets)) == pytest.approx(single, abs=0.01)


def test_the_gradient_by_a_count_is_the_log_of_its_chance():
    data = dsa.Data(dsa.Counts([5, 21, 60, 48, 17], edges=range(0, 36, 7)))
    infected = -np.diff(dsa.solve(MODEL, data.infections.edges).susceptible)
    expected = np.log(infected / infected.sum())
    by_member = jax.vmap(jax.grad(dsa.log_likelihood, 1), (None, 0))(MODEL, dsa.stack([data, data]))
    assert by_member.counts["infections"][1, :5] == pytest.approx(expected, abs=1e-4)


def test_new_counts_need_no_new_trace():
    traces = []

    @jax.jit
    def value(data):
        traces.append(None)
        return dsa.log_likelihood(MODEL, data)

    first, second, third = (outbreak(seed).data(60, interval=1) for seed in range(3))
    assert value(dsa.stack([first, second]))[1] == pytest.approx(value(dsa.stack([third, second]))[1])
    assert len(traces) == 1


@pytest.mark.slow
def test_transformations_compose_in_any_order():
    stacked = dsa.stack([outbreak(seed).data(60, interval=1) for seed in range(2)])

    def value(rate, data):
        return dsa.log_likelihood(dataclasses.replace(MODEL, contact=dsa.Exponential(rate)), data)

    slopes = jax.jit(jax.vmap(jax.grad(value), (None, 0)))
    bends = np.array(slopes(0.4001, stacked) - slopes(0.3999, stacked)) / 2e-4
    assert jax.vmap(jax.hessian(value), (None, 0))(0.4, stacked) == pytest.approx(bends, rel=1e-4)
    assert jax.jacfwd(jax.jit(jax.jacrev(value)))(0.4, stacked) == pytest.approx(bends, rel=1e-4)


def test_a_failure_under_a_transformation_is_nan():
    data = dsa.stack([outbreak(0).data(60, interval=1)])

    @jax.jit
    @jax.value_and_grad
    def found(sd, rate, data):
        return dsa.log_likelihood(dsa.SIR(0.01, dsa.Exponential(rate), dsa.Gamma(5, sd)), data)[0]

    assert np.isfinite(found(2.0, 0.4, data)).all()
    assert np.isnan(found(-2.0, 0.4, data)).all()  # the formula takes only its square
    assert np.isnan(found(2.0, 400.0, data)).all()  # all is over within one step
    negative = dataclasses.replace(data, counts={name: each - 1 for name, each in data.counts.items()})
    assert np.isnan(found(2.0, 0.4, negative)).all()


def test_plain_data_still_pass_through_a_map_over_models():
    data = outbreak(0).data(60, interval=1)
    models = jax.tree.map(lambda each: np.full(2, each), MODEL)
    assert jax.vmap(dsa.log_likelihood)(models, data)[1] == pytest.approx(dsa.log_likelihood(MODEL, data), abs=0.01)


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ([], "the list is empty"),
        (dsa.Data(dsa.Counts([1, 2])), "Put it in brackets"),
        ([dsa.Data(dsa.Counts([1, 2])), dsa.Data([1.0, 2.0])], "has counts of infections, and 1 has exact times"),
        ({"a": dsa.Data(dsa.Counts([1, 2])), "b": dsa.Data(recoveries=dsa.Counts([1, 2]))}, "'b' has counts of rec"),
        ([dsa.Data(dsa.Counts([1, 2])), dsa.Data(dsa.Counts([1, 2]), population=9)], "a known population"),
        ([[1, 2]], "Expected Data"),
    ],
)
def test_what_cannot_be_stacked_is_named(datasets, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.stack(datasets)
