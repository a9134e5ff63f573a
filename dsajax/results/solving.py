"""A model solved at each of its draws: the curves that it expects, and the rows that follow from it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax.data.dataset import Data
from dsajax.data.streams import is_count
from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Evaluation, Problem, problem_for
from dsajax.likelihood.design import spans_between
from dsajax.likelihood.prediction import counted_shares, per_person, stream_curve
from dsajax.models.depletion import is_mixed
from dsajax.models.drift import continued, memory_of, spacing_of
from dsajax.models.groups import reported_shares
from dsajax.models.imports import with_continuing_imports
from dsajax.models.reporting.chain import chain_of
from dsajax.models.roles import group_shares, last_jump, transmission_factor
from dsajax.models.signals import signals_of
from dsajax.models.sir import GeneralSIR, Model
from dsajax.results.curves import MOST_DRAWS, Curves
from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.precision import in_float64
from dsajax.runtime.programs import program
from dsajax.solvers import quantities
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve, WholeCells
from dsajax.solvers.flows import Flows, net_gain
from dsajax.solvers.grid import Grid, bucket, reaching


class ModelDraws(NamedTuple):
    """A model with a row of values for the estimate, and then for each draw."""

    model: Model
    data: Data
    grid: Grid
    table: pd.DataFrame
    seed: int


def with_estimate(central: dict[str, float], draws: pd.DataFrame | None) -> pd.DataFrame:
    table = pd.DataFrame([central])
    if draws is None:
        return table
    thinned = draws.iloc[:: math.ceil(len(draws) / MOST_DRAWS)]
    return pd.concat([table, thinned[table.columns]], ignore_index=True)


class Solved(NamedTuple):
    """Each array has a leading axis of draws. One population is one group."""

    amounts: dict[str, Array]  # (groups, intervals), per person of each group. "behind" are the infections themselves
    people: dict[str, Array]  # behind each stream, as the data sample them
    counted_shares: Array  # (groups,)
    reproduction: Array  # (1 + groups, intervals): R_t over R0, overall and then for a case of each group
    without_dose: Array | None = None  # like an amount: the infections per person who has had none


class _Intervals(NamedTuple):
    lower: Array
    upper: Array
    on_cells: bool  # whether their ends and middles all lie on the edges of the solver's cells


def _amounts(problem: Problem, model: Model, solved: Flows, intervals: _Intervals) -> tuple[dict[str, Array], Array]:
    """By stream; and the share that is susceptible in the middle of each interval."""
    grid = problem.grid
    lower, upper, on_cells = intervals
    infections = WholeCells(solved.infections, grid.width) if on_cells else Curve(solved.infections, grid.width, model)
    amounts = {} if model.delay is None else {"behind": infections.between(lower, upper)}
    for name, cells in solved.signals.items():
        if name == "recoveries" and model.infectious is None:
            continue
        is_whole = on_cells and not chain_of(model, name).is_stock
        curve = WholeCells(cells, grid.width) if is_whole else stream_curve(model, name, cells, grid)
        amounts[name] = per_person(model, name, curve, lower, upper)
    middles = (lower + upper) / 2
    return amounts, 1 - infections.cumulative(middles) + net_gain(solved, grid.width, middles)


@program
def _solved(problem: Problem, points: Array, expectations: Evaluation, intervals: _Intervals) -> Solved:
    design, grid = problem.design, problem.grid
    middles = (intervals.lower + intervals.upper) / 2

    worth = 1 if design.worth is None else design.worth

    def people_behind(name: str, expected: Evaluation) -> Array:
        name = "infections" if name == "behind" else name
        basis = name if name in design.per_case else design.leading_stream
        return (
            expected.totals[basis] / expected.prediction[basis].seen * (design.sampled / design.per_case[basis]) * worth
        )

    def one(given: tuple[Coordinates, Evaluation]) -> Solved:
        x, expected = given
        model = problem.model(x)
        solved = expected.flows
        assert solved is not None
        by_group = solved.groups or jax.tree.map(lambda each: each[None], solved)
        amounts, susceptible = jax.vmap(lambda own: _amounts(problem, model, own, intervals))(by_group)
        people = {name: people_behind(name, expected) for name in amounts}
        without_dose = None
        if model.vaccination is not None and by_group.moves is not None:
            curves = (Curve(each, grid.width) for each in by_group.moves.infected_unvaccinated)
            without_dose = jnp.stack([each.between(intervals.lower, intervals.upper) for each in curves])
        if model.groups is not None:
            relative: Array = jnp.vstack(quantities.grouped_reproduction(model, susceptible, middles))
            return Solved(amounts, people, counted_shares(model, design), relative, without_dose)
        if isinstance(model, GeneralSIR):
            from_start = reproduction_number(model, grid, solved.pressure, jnp.append(0, middles))
            relative = from_start[1:] / from_start[0]
        elif is_mixed(model):
            relative = quantities.mixed_reproduction(model, solved, grid, middles)
        else:
            relative = transmission_factor(model, middles) * susceptible[0]
        return Solved(amounts, people, jnp.ones(1), relative[None], without_dose)

    return lax.map(one, (points, expectations))


def _located(drawn: ModelDraws, end: float) -> tuple[Problem, np.ndarray]:
    model, data, grid, table, seed = drawn
    grid = reaching(grid, end)
    space = space_for(model, data, span=float(grid.steps * grid.step))
    return problem_for(model, data, space, grid), space.coordinates(_with_future_drift(model, table, space.names, seed))


@in_float64
def solve_draws(drawn: ModelDraws, edges: np.ndarray) -> Solved:
    drawn = drawn._replace(model=with_continuing_imports(drawn.model, drawn.data.horizon))
    problem, points = _located(drawn, edges[-1])
    count = len(edges) - 1
    padded = np.minimum(np.arange(bucket(count)), count - 1)
    in_cells = np.append(edges, (edges[1:] + edges[:-1]) / 2) / problem.grid.width
    on_cells = np.allclose(in_cells, in_cells.round(), rtol=0, atol=1e-7)
    intervals = _Intervals(edges[padded], edges[padded + 1], on_cells)
    found = expectations_at(problem, points, lambda x, expected: _solved(problem, x, expected, intervals))
    by_interval = {name: getattr(found, name) for name in ("amounts", "reproduction", "without_dose")}
    return found._replace(**jax.tree.map(lambda each: each[..., :count], by_interval))


def _summed(solved: Solved, weights: np.ndarray, group: int | None) -> dict[str, np.ndarray]:
    chosen = slice(None) if group is None else [group]
    return {
        name: np.asarray(solved.people[name][:, None] * (weights[..., None] * each)[:, chosen].sum(1))
        for name, each in solved.amounts.items()
    }


def curves_of(drawn: ModelDraws, solved: Solved, edges: np.ndarray, group: int | None = None) -> Curves:
    """Of one group, or of everybody."""
    model, data, _, table, _ = drawn
    smooth = _summed(solved, np.asarray(solved.counted_shares), group)
    counted = {}
    for name in smooth:
        chain = chain_of(model, name)
        counted[name] = chain.counting.at(table).effect(spans_between(edges, data, name, chain.is_stock), np)
    relative = solved.reproduction[:, 0 if group is None else 1 + group]
    return Curves(edges, table, smooth, counted, relative * table[["R0"]].to_numpy())


def all_cases(drawn: ModelDraws, solved: Solved, group: int | None = None) -> dict[str, np.ndarray]:
    """(draws, intervals): the infections and each signal of events, whether or not the data sample them."""
    found = _summed(solved, np.asarray(group_shares(drawn.model)) / drawn.data.sampled, group)
    outcomes = {
        name: found[name]
        for name, each in signals_of(drawn.model).items()
        if each.duration is None and is_count(drawn.data.streams.get(name))
    }
    return {"infections": found.get("behind", found["infections"]), **outcomes}


def cases_without_dose(drawn: ModelDraws, solved: Solved, dosed: np.ndarray, group: int | None) -> np.ndarray:
    """(draws, intervals): the infections outside the shares that are `dosed`, which are (groups, intervals)."""
    assert solved.without_dose is not None
    own = solved._replace(amounts={"infections": solved.without_dose * (1 - dosed)})
    return _summed(own, np.asarray(group_shares(drawn.model)) / drawn.data.sampled, group)["infections"]


class Derived(NamedTuple):
    """With a leading axis of draws, and then of groups if the model has any."""

    quantities: Array  # those of `quantities.NAMES`, and any endemic level
    attack_rates: Array
    reported_shares: Array
    caused: Array  # the share of the window's infections that each group's cases caused


@program
def _derived(problem: Problem, points: Array, expectations: Evaluation, is_within: Array) -> Derived:
    def one(given: tuple[Coordinates, Evaluation]) -> Derived:
        x, expected = given
        model = problem.model(x)
        found = quantities.quantities(model, problem.grid, expected.carried[:-2])
        if model.immunity is not None:
            found = jnp.append(found, quantities.endemic_incidence(model))
        if model.groups is None:
            return Derived(found, found[3:4], jnp.ones(1), jnp.ones(1))
        assert expected.flows is not None and expected.flows.groups is not None
        assert expected.flows.groups.caused is not None
        caused = (expected.flows.groups.caused * is_within[None]).sum(1)
        attack_rates = quantities.attack_rates(model, expected.carried[:-2])
        return Derived(found, attack_rates, reported_shares(model.groups), caused / caused.sum())

    return lax.map(one, (points, expectations))


@in_float64
def derive(drawn: ModelDraws) -> Derived:
    times = [
        drawn.table[name].max() for name in drawn.table if name.startswith("interventions.") and name.endswith(".time")
    ]
    problem, points = _located(drawn, max([last_jump(drawn.model), *times]))
    is_within = (np.arange(problem.grid.cells) + 0.5) * problem.grid.width < drawn.data.horizon
    return expectations_at(problem, points, lambda x, expected: _derived(problem, x, expected, is_within))


def _with_future_drift(model: Model, table: pd.DataFrame, names: tuple[str, ...], seed: int) -> pd.DataFrame:
    """Each draw's path goes on at random, and the estimate's as it would on average."""
    future = [name for name in names if name not in table]
    if model.drift is None or not future:
        return table
    last = table[names[-len(future) - 1]].to_numpy()
    sd = np.array(table["drift.sd"] if "drift.sd" in table else [model.drift.sd] * len(table), float)
    sd[0] = 0
    memory = memory_of(model.drift) / spacing_of(model.drift)
    paths = continued(last, sd, len(future), memory, np.random.default_rng([seed, 1]))
    return pd.concat([table, pd.DataFrame(paths, columns=future)], axis=1)
