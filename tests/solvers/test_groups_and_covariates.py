import dataclasses

import jax
import numpy as np
import pytest

import dsajax as dsa
from tests.helpers import CONTACTS, MARKOV, SIZES, SUSCEPTIBILITY, erlang, grouped_ode

TIMES = np.linspace(0, 100, 21)
GROUPS = dsa.Groups(SIZES, CONTACTS, SUSCEPTIBILITY)
ERLANG = dsa.SIR(0.002, dsa.Exponential(0.4), erlang(5, 3), groups=GROUPS)


def test_three_groups_agree_with_an_ode():
    susceptible, recovered, _ = grouped_ode(TIMES, 0.002, 0.4, 5, 3, [1.5, 1, 0.7])
    found = dsa.solve(ERLANG, TIMES)
    np.testing.assert_allclose([each.susceptible for each in found.groups.values()], susceptible, atol=1e-5)
    np.testing.assert_allclose([each.recovered for each in found.groups.values()], recovered, atol=1e-5)
    np.testing.assert_allclose(found.susceptible, np.average(susceptible, 0, list(SIZES.values())), atol=1e-5)
    exposure = np.array([[1.5], [1], [0.7]]) * CONTACTS
    radii = np.array([np.linalg.eigvals(each[:, None] * exposure).real.max() for each in susceptible.T])
    np.testing.assert_allclose(found.reproduction_number, 2 * radii / radii[0], rtol=1e-4)


@pytest.mark.parametrize(
    "groups",
    [pytest.param(dsa.Groups({"all": 9}, [[4.0]]), marks=pytest.mark.slow), dsa.Groups(SIZES, [[1, 4, 2]] * 3)],
)
def test_one_group_and_identical_groups_give_the_plain_model(groups):
    plain = dsa.solve(dataclasses.replace(ERLANG, groups=None), TIMES)
    for each in dsa.solve(dataclasses.replace(ERLANG, groups=groups), TIMES).groups.values():
        np.testing.assert_allclose(each.probabilities, plain.probabilities, atol=1e-8)


@pytest.mark.slow
def test_other_laws_match_the_mean_of_exact_outbreaks():
    parts = {"latent": dsa.Gamma(2, 1), "seed_age": "stable", "groups": GROUPS, "covariates": {"x": 0.6}}
    model = dsa.SIR(0.01, dsa.Weibull(1.6, 3.5), dsa.LogNormal(1.6, 0.4), **parts)
    covariates = {"x": np.sin(np.arange(100) / 6)}
    solved = dsa.solve(model, TIMES, covariates=covariates)
    outbreaks = [dsa.simulate(model, 56_000, seed=seed, covariates=covariates) for seed in range(16)]
    for name, own in solved.groups.items():
        parts = [each.groups[name] for each in outbreaks]
        shares = np.array([np.searchsorted(each.infection_times, TIMES) / each.population for each in parts])
        error = np.abs(shares.mean(0) - (1 - own.susceptible))
        assert (error <= 4 * shares.std(0) / len(shares) ** 0.5 + 1e-4).all()


@pytest.mark.slow
def test_derivatives_through_groups_match_differences():
    def infected(x):
        groups = dsa.Groups(SIZES, CONTACTS, {"young": x[0]})
        model = dsa.SIR(x[1], dsa.Exponential(x[2]), dsa.Exponential(0.2), groups=groups, covariates={"x": x[3]})
        return dsa.solve(model, [30.0], step=0.5, covariates={"x": [0] * 12 + [1]}).groups["old"].infected[0]

    x = np.array([1.4, 0.01, 0.4, 0.7])
    differences = [(infected(x + step) - infected(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.grad(infected))(x), differences, rtol=1e-4)
        np.testing.assert_allclose(jax.jit(jax.jacfwd(infected))(x), differences, rtol=1e-4)


def test_covariates_multiply_transmission_by_their_slots_to_the_power_of_their_values():
    model = dataclasses.replace(MARKOV, covariates={"closed": 0.5, "heat": 1.1})
    values = {"closed": [0] * 12 + [1], "heat": [0] * 20 + [-3]}
    steps = dataclasses.replace(MARKOV, interventions=[dsa.Intervention(12, 0.5), dsa.Intervention(20, 1.1**-3)])
    found, wanted = dsa.solve(model, TIMES + 0.3, covariates=values), dsa.solve(steps, TIMES + 0.3)
    np.testing.assert_allclose(found.probabilities, wanted.probabilities, atol=1e-5)
    np.testing.assert_allclose(found.reproduction_number, wanted.reproduction_number, rtol=1e-4)
    simulated = dsa.simulate(model, 2000, covariates=values).infection_times
    np.testing.assert_allclose(simulated, dsa.simulate(steps, 2000).infection_times)
