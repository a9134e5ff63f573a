"""Waning immunity and vaccination, against ordinary differential equations that share nothing with the solver."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dsajax as dsa

TIMES = np.linspace(0, 600, 61)
RATE, START, END = 0.004, 40, 160
DOSES = [0] * START + [RATE] * (END - START)


def erlang(mean, stages):
    return dsa.Exponential(1 / mean) if stages == 1 else dsa.Gamma(mean, mean / stages**0.5)


def by_odes(stages, efficacy, contacts=((0.5,),), shares=(1.0,), rates=(RATE,), lasts=150, waning=100):
    """People who have had no dose, whose dose is yet to act, and whose has, each pass through S, I, and R's stages."""
    contacts, groups = np.array(contacts), len(shares)

    def slopes(t, y, doses):
        seeds, protected = y[:groups], y[groups : 2 * groups]
        people = y[2 * groups :].reshape(3, 2 + stages, groups)
        infected = people[:, 0] * (contacts @ (seeds + people[:, 1].sum(0)))
        leaving = np.concatenate([infected[:, None], people[:, 1:2] / 5, people[:, 2:] * stages / lasts], 1)
        change = np.roll(leaving, 1, 1) - leaving
        dosed = doses * people[0] / people[0].sum(0)
        acting = people[1] / 12
        change += np.stack([-dosed, dosed - acting, acting])
        change[2, 0] += protected / waning - efficacy * acting[0]
        return np.concatenate([-seeds / 5, efficacy * acting[0] - protected / waning, change.ravel()])

    y = np.concatenate([np.full(groups, 0.001), np.zeros(groups), np.ones(groups), np.zeros((5 + 3 * stages) * groups)])
    found = [y[:, None]]
    for start, end, doses in ((0, START, 0), (START, END, np.array(rates)), (END, TIMES[-1], 0)):
        times = TIMES[(start < TIMES) & (end >= TIMES)]
        found.append(
            solve_ivp(slopes, (start, end), found[-1][:, -1], "DOP853", times, args=(doses,), rtol=1e-11, atol=1e-14).y
        )
    y = np.hstack(found)
    people = y[2 * groups :].reshape(3, 2 + stages, groups, -1).sum(0)
    return {"susceptible": people[0], "infected": people[1] + y[:groups], "protected": y[groups : 2 * groups]}


def model_with(stages, efficacy, rate=0.5, lasts=150.0, **parts):
    vaccine = None if efficacy is None else dsa.Vaccination(efficacy, erlang(12, 1), erlang(100, 1))
    return dsa.SIR(
        0.001, dsa.Exponential(rate), erlang(5, 1), immunity=erlang(lasts, stages), vaccination=vaccine, **parts
    )


@pytest.mark.parametrize(
    ("stages", "efficacy"),
    [(1, 0.8), *(pytest.param(*each, marks=pytest.mark.slow) for each in [(1, None), (4, None), (4, 0.8)])],
)
def test_three_waves(stages, efficacy):
    found = dsa.solve(model_with(stages, efficacy), TIMES, doses=efficacy and DOSES)
    expected = by_odes(stages, efficacy or 0)
    assert (np.diff(np.sign(np.diff(expected["infected"][0]))) < 0).sum() >= 3
    for name, shares in expected.items():
        np.testing.assert_allclose(getattr(found, name), shares[0], atol=1e-5, rtol=0)
    np.testing.assert_allclose(found.susceptible + found.protected + found.infected + found.recovered, 1.001)


@pytest.mark.slow
def test_each_group_has_its_own_doses():
    groups = dsa.Groups({"young": 1, "old": 1}, contacts=[[0.8, 0.2], [0.2, 0.8]])
    found = dsa.solve(model_with(2, 0.8, groups=groups), TIMES, doses={"old": DOSES})
    expected = by_odes(2, 0.8, [[0.4, 0.1], [0.1, 0.4]], (0.5, 0.5), (0, RATE))
    for at, own in enumerate(found.groups.values()):
        for name, shares in expected.items():
            np.testing.assert_allclose(getattr(own, name), shares[at], atol=1e-5, rtol=0)


@pytest.mark.slow
def test_gradients_match_finite_differences():
    def infections(x):
        return dsa.solve(model_with(3, x[0], x[1], x[2]), [120.0, 400.0], doses=DOSES, step=1).infections.sum()

    x = np.array([0.7, 0.45, 130])
    with jax.enable_x64():
        steps = 1e-5 * np.diag(x)
        expected = [(infections(x + each) - infections(x - each)) / (2 * each.sum()) for each in steps]
        np.testing.assert_allclose(jax.grad(infections)(x), expected, rtol=1e-6)
        np.testing.assert_allclose(jax.jacfwd(infections)(x), expected, rtol=1e-6)
