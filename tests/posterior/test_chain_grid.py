import dataclasses

import jax
import numpy as np
import pytest

import dsajax as dsa
from dsajax.inference.problem.objective import problem_for
from dsajax.posterior import beginnings
from dsajax.posterior.chain_grid import chain_grid, grid_notices
from dsajax.solvers.grid import Grid
from tests.helpers import GAMMA, TRUTH


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def smooth():
    return dsa.fit(GAMMA, dsa.simulate(TRUTH, 9950).data(80, interval=1, sample=300))


def test_a_smooth_likelihood_gets_half_the_steps_and_keeps_its_shape(smooth):
    surface = smooth.surface
    problem = chain_grid(GAMMA, smooth.data, surface, may_coarsen=True).for_chains
    assert problem.grid.steps == surface.problem.grid.steps // 2
    points = surface.peak.x[0] + np.random.default_rng(0).normal(size=(20, 4)) @ surface.information.root(10.0).T
    found = jax.jit(jax.vmap(lambda x: problem.evaluate(x).log_likelihood))(points)
    models = [jax.tree.map(float, problem.model(x)) for x in points]
    exact = [dsa.log_likelihood(model, smooth.data, step=0.25) for model in models]
    assert np.std(exact) > 1 and np.std(found - np.array(exact)) < 0.01


@pytest.mark.slow
def test_a_sharp_likelihood_keeps_its_grid():
    brief = dataclasses.replace(TRUTH, contact=dsa.Exponential(0.9), infectious=dsa.Gamma(3.0, 0.8))
    fit = dsa.fit(GAMMA, dsa.simulate(brief, 100_000).data(20, interval=0.25))
    surface = fit.surface
    assert chain_grid(GAMMA, fit.data, surface, may_coarsen=True).for_chains is surface.problem


class Reached(Exception):
    pass


@pytest.mark.parametrize(("is_given", "factor"), [(True, 1), (False, 2)])
def test_the_users_own_step_is_kept(is_given, factor, smooth, monkeypatch):
    def stop(target, *_):
        raise Reached(float(target.for_chains.grid.step))

    monkeypatch.setattr(beginnings, "for_jumps", stop)
    with pytest.raises(Reached) as reached:
        dsa.sample(GAMMA, smooth.data, step=smooth.step if is_given else None)
    assert reached.value.args == (factor * smooth.step,)


def test_draws_that_a_finer_grid_would_move_are_flagged(smooth):
    problem = smooth.surface.problem
    peak = smooth.surface.peak.x[0]
    near = peak + np.random.default_rng(0).normal(0, 0.01, (20, 4))
    assert not grid_notices(GAMMA, smooth.data, problem, problem, near)
    doubled = problem_for(GAMMA, smooth.data, problem.space, Grid(2.0, problem.grid.steps, problem.grid.reach))
    much_faster = np.vstack([near[:10], near[10:] + np.log([1, 8, 1 / 8, 1 / 8])])
    assert [each.code for each in grid_notices(GAMMA, smooth.data, problem, doubled, much_faster)] == ["coarse_grid"]
