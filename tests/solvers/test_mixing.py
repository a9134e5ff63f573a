"""Networks and frailty, against their differential equations, exact outbreaks and the plain model."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import integrate, optimize

import dsajax as dsa
from dsajax.models.depletion import herd_immunity_threshold
from dsajax.simulation.graphs import degrees_of
from dsajax.solvers import quantities
from dsajax.solvers.flows import flows
from dsajax.solvers.grid import Grid
from tests.helpers import MARKOV

pytestmark = pytest.mark.usefixtures("unoptimised")

TIMES = np.linspace(0, 60, 31)
TABLE = {0: 5, 1: 20, 3: 50, 12: 25}
PAIRS = dsa.SIR(0.01, dsa.Exponential(0.1), dsa.Exponential(0.2), network=dsa.Degrees(6, 18))
SHARP = dsa.SIR(0.005, dsa.Weibull(1.6, 8), dsa.Gamma(5, 2), network=dsa.Degrees(6, 18))


def solved(slope, start, times):
    return integrate.solve_ivp(slope, (0, max(times)), start, "DOP853", times, rtol=1e-11, atol=1e-13).y


def generating_function(network):
    """G0 and its slope."""
    if network.table is not None:
        degrees, people = np.array(network.table).T
        series = np.polynomial.Polynomial(np.bincount(degrees.astype(int), people) / people.sum())
        return series, series.deriv()
    mean, variance = network.mean, network.variance
    if mean == variance:
        return (lambda x: np.exp(mean * (x - 1))), (lambda x: mean * np.exp(mean * (x - 1)))
    odds, size = variance / mean - 1, mean**2 / (variance - mean)
    return (lambda x: (1 + odds * (1 - x)) ** -size), (lambda x: mean * (1 + odds * (1 - x)) ** (-size - 1))


def by_edges(model, times=TIMES):
    """The edge-based equations of Miller, Slim and Volz (2012): the share susceptible, and R_t."""
    whole, slope_of = generating_function(model.network)
    share = 1 / (1 + model.rho)
    gamma = model.infectious.rate

    def beta(t):
        return model.contact.rate * np.prod([each.factor for each in model.interventions if t >= each.time])

    def bend(x):
        return (slope_of(x + 1e-6) - slope_of(x - 1e-6)) / 2e-6 / slope_of(1)

    def slope(t, y):
        theta, latent, recovered = y
        infectious = theta - share * slope_of(theta) / slope_of(1) - latent - recovered
        waiting = share * bend(theta) * beta(t) * infectious - model.latent.rate * latent if model.latent else 0
        return [-beta(t) * infectious, waiting, gamma * infectious]

    theta = solved(slope, [1, (1 - share) * bool(model.latent), 0], times)[0]
    rates = np.array([beta(t) for t in times])
    return whole(theta), bend(theta) * rates / (rates + gamma)


def attack_rate(model, span):
    with jax.enable_x64(True):
        grid = Grid(span / 192, 192, 192)
        rows = jax.jit(
            lambda each: quantities.quantities(each, grid, quantities.pressure_so_far(each, flows(each, grid)))
        )
        return np.array(rows(model))


@pytest.mark.parametrize(
    "network",
    [dsa.Degrees(6, 18), dsa.Degrees(6, 6), dsa.Degrees(6, 2), dsa.Degrees(6, 0), dsa.Degrees(table=TABLE)],
    ids=repr,
)
def test_a_network_matches_its_equations(network):
    model = replace(PAIRS, network=network)
    found = dsa.solve(model, TIMES)
    np.testing.assert_allclose([found.susceptible, found.reproduction_number], by_edges(model), atol=1e-5)


@pytest.mark.parametrize("latent", [None, dsa.Exponential(0.5)], ids=repr)
@pytest.mark.slow
def test_edges_stay_open_through_an_intervention(latent):
    model = replace(PAIRS, latent=latent, interventions=[dsa.Intervention(10, 0.2), dsa.Intervention(20, 4)])
    found = dsa.solve(model, TIMES)
    np.testing.assert_allclose([found.susceptible, found.reproduction_number], by_edges(model), atol=2e-5)
    assert attack_rate(model, 40)[3] == pytest.approx(1 - by_edges(model, [0, 600])[0][1], abs=3e-4)


@pytest.mark.parametrize("cv", [0, 0.5, 2])
def test_a_frailty_matches_its_equations(cv):
    def slope(t, y):
        new = 0.4 * (0.6 if t >= 20 else 1) * y[0] ** (1 + cv**2) * y[1]
        return [-new, new - 0.2 * y[1]]

    model = replace(MARKOV, frailty=dsa.Frailty(cv), interventions=dsa.Intervention(20, 0.6))
    susceptible, infected = solved(slope, [1, 0.01], TIMES)
    found = dsa.solve(model, TIMES)
    np.testing.assert_allclose([found.susceptible, found.infected], [susceptible, infected], atol=1e-5)
    np.testing.assert_allclose(found.reproduction_number[:10], 2 * susceptible[:10] ** (1 + cv**2), atol=1e-5)
    if cv == 2:
        assert attack_rate(model, 40)[3] == pytest.approx(1 - solved(slope, [1, 0.01], [0, 2000])[0, 1], abs=1e-5)
    assert herd_immunity_threshold(model, 2) == pytest.approx(1 - 2 ** (-1 / (1 + cv**2)), abs=1e-5)


def test_many_weak_contacts_give_the_plain_model():
    weak = replace(PAIRS, contact=dsa.Exponential(0.4 * 1.01 / 1e7), network=dsa.Degrees(1e7, 1e7))
    np.testing.assert_allclose(dsa.solve(weak, TIMES).susceptible, dsa.solve(MARKOV, TIMES).susceptible, atol=1e-6)


def test_a_networks_quantities():
    reproduction, growth, generation, attack = attack_rate(PAIRS, 40)
    assert (reproduction, growth, generation) == pytest.approx((8 / 3, 0.8 - 0.3, 1 / 0.3), rel=1e-6)
    assert attack == pytest.approx(1 - by_edges(PAIRS, [0, 600])[0][1], abs=1e-6)
    turning = optimize.brentq(lambda t: by_edges(PAIRS, [0, t])[1][1] - 1, 1, 60)
    assert herd_immunity_threshold(PAIRS, 8 / 3) == pytest.approx(1 - by_edges(PAIRS, [0, turning])[0][1], abs=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        SHARP,
        replace(SHARP, network=dsa.Degrees(5.5, 1.3)),
        replace(SHARP, network=dsa.Degrees(table=TABLE), seed_age=4.0),
        replace(SHARP, seed_age="stable", latent=dsa.Gamma(2, 1), interventions=dsa.Intervention(12, 0.4)),
        replace(SHARP, drift=dsa.Drift(0.3, 28, 7, [0, -0.5, -0.8, 0.3, 0.5, 0])),
        replace(SHARP, contact=dsa.Weibull(1.6, 2.8), network=None, frailty=dsa.Frailty(1.2)),
    ],
    ids=["varied", "binomial", "table and aged seeds", "every part", "drift", "frailty"],
)
@pytest.mark.slow
def test_large_outbreaks_follow_the_mean_field(model):
    size = 300_000
    outbreak, mean = dsa.simulate(model, size), dsa.solve(model, TIMES)
    for events, expected in (
        (outbreak.infection_times, 1 - mean.susceptible),
        (outbreak.recovery_times, mean.recovered),
    ):
        assert np.abs(np.searchsorted(np.sort(events), TIMES) / size - expected).max() < 0.012


def test_sellkes_construction_takes_a_frailty():
    model = replace(MARKOV, rho=0.05, frailty=dsa.Frailty(1.5))
    sizes = [dsa.simulate(model, 1000, seed=seed, method="sellke").final_size for seed in range(20)]
    assert np.mean(sizes) == pytest.approx(1000 * (1 - dsa.solve(model, [400]).susceptible[0]), rel=0.1)


@pytest.mark.parametrize(("mean", "variance"), [(6, 18), (6, 6), (5.5, 1.3), (6, 0), (2.3, 2.2)])
def test_drawn_degrees_have_their_moments(mean, variance):
    drawn = degrees_of(dsa.Degrees(mean, variance), 400_000, np.random.default_rng(0))
    assert (drawn.mean(), drawn.var()) == pytest.approx((mean, variance), rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        replace(SHARP, network=dsa.Degrees(6, 6), outcomes={"deaths": dsa.Outcome(0.1, dsa.Exponential(0.2))}),
        replace(MARKOV, frailty=dsa.Frailty(0.8), interventions=dsa.Intervention(12.3, 0.6)),
        replace(PAIRS, interventions=dsa.Intervention(12.3, 0.6)),
    ],
    ids=["network", "frailty", "network with an intervention"],
)
def test_gradients_match_finite_differences(model):
    counts = np.round(40 * np.exp(-((np.arange(32) - 14) ** 2) / 90))
    data = dsa.Data(
        dsa.Counts(counts),
        prevalence=dsa.Snapshots(4 * counts, np.arange(32) + 0.5),
        outcomes={name: dsa.Counts(counts // 9) for name in model.outcomes or ()},
    )
    leaves, structure = jax.tree.flatten(model)
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(lambda x: dsa.log_likelihood(structure.unflatten(x), data, step=0.5)))
        x = np.array(leaves)
        differences = [(both(x + step)[0] - both(x - step)[0]) / 2 for step in 1e-6 * np.diag(x)]
        np.testing.assert_allclose(x * both(x)[1], 1e6 * np.array(differences), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: dsa.SIR(network=dsa.Degrees(), frailty=dsa.Frailty()), "one such rule"),
        (lambda: dsa.SIR(network=dsa.Degrees(), generation=dsa.Gamma()), "follow from the degrees"),
        (lambda: dsa.SIR(network=6), "must be Degrees"),
        (lambda: dsa.Degrees(0.5, 0.25), "nobody has two contacts"),
        (lambda: dsa.Degrees(table=[1, 2.5]), "whole numbers"),
        (lambda: dsa.Degrees(3, table=[1, 4]), "not both"),
        (lambda: dsa.simulate(PAIRS, 1000, method="sellke"), "network"),
        (lambda: dsa.solve(PAIRS, TIMES, method="semi-lagrangian"), "no network"),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt()
