"""Whole stochastic outbreaks on the solver's grid, at a cost that does not depend on the population.

Each cell's infections are binomial, given the pressure from earlier cases. The first few cases of a cell
each get a course of infection from a pool drawn beforehand. More cases than that get the mean course, plus
the deviations of those few, scaled so that the variance is right. A last factor on each cell makes the
mean-field solution the chain's exact mean path, which removes the error of the time step.

With a network or a frailty, the chance of infection and each case's contacts also depend on the pressure so far.
With groups, each has a chain of its own, and they are stepped together.
"""

from functools import partial
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.models.depletion import Depletion, depletion_of
from dsajax.models.groups import times
from dsajax.models.reporting.chain import chain_of
from dsajax.models.roles import mixing_in
from dsajax.models.sir import SIR
from dsajax.runtime.arrays import Array, Scalar
from dsajax.simulation.pools import Pool, counts_seeds, pools_for
from dsajax.simulation.turnover import Turnover, susceptible_before, turnover_for
from dsajax.solvers.flows import Flows

_FOLLOWED = 12
_SEEDS_FOLLOWED = 256
_MOST_TRIES = 200
_MOST_CORRECTION = 20
_TAKE_OFF = 0.1  # of the infections that the mean field has by the horizon


def _summed_courses(pool: Pool, key: Array, cases: Scalar, most: int) -> Array:
    """(rows, lags): the contacts, reports, recoveries and so on of `cases` people."""
    chosen = jax.random.randint(key, (most,), 0, len(pool.lags), jnp.int32)
    followed = jnp.minimum(cases, most)
    scale = jnp.sqrt(cases / jnp.maximum(followed, 1))
    weights = jnp.where(jnp.arange(most) < followed, scale, 0)
    ends = pool.lags[chosen][:, :, None] == jnp.arange(pool.mean.shape[1])[None, None]
    stocks = [each[chosen][:, None] for each in pool.stocks]
    courses = jnp.concatenate([pool.contacts[chosen][:, None], ends, *stocks], 1)
    return (weights[:, None, None] * courses).sum(0) + (cases - scale * followed) * pool.mean


class Chain(eqx.Module):
    cases: Pool
    seeds: Pool
    population: Scalar
    seed_count: Scalar
    seed_weights: Array  # (rows, 1): for a whole number of seeds to stand for rho, and for whose recoveries count
    corrections: Array  # (rows, cells)
    watched: Array  # (cells,): up to the horizon
    take_off: Scalar
    depletion: Depletion | None
    imported: Array | None  # (cells,)
    counted: Array  # (rows, 1): whether each takes in the seeds and the imported cases
    turnover: Turnover | None
    rows: tuple[str, ...] = eqx.field(static=True)

    def _susceptibles(self) -> tuple[Any, ...]:
        """At the start: their number, and with a turnover the cell and its pools."""
        if self.turnover is None:
            return (self.population,)
        return self.population, jnp.zeros((), jnp.int32), self.turnover.start(jnp.asarray(self.population))

    def _after(self, key: Any, susceptibles: tuple[Any, ...], infected: Array) -> tuple[Any, ...]:
        if self.turnover is None:
            return (susceptibles[0] - infected,)
        number, cell, pools = susceptibles
        number, pools = self.turnover.step(jax.random.fold_in(key, 3), cell, number - infected, infected, pools)
        return number, cell + 1, pools

    def _mixed(self, so_far: Array, pressure: Array) -> tuple[Array, Array]:
        """The chance of infection in a cell, and the factor on its cases' contacts."""
        assert self.depletion is not None
        hazards = self.depletion.hazard(so_far + pressure * np.array([0, 0.5, 1]))
        before, _, after = self.depletion.people.used(hazards)
        chance = jnp.clip((after - before) / (1 - before + 1e-300), 0, 1)
        return chance, self.depletion.spreading_per_case(hazards[1])

    def _once(self, key: Array) -> tuple[Array, Array]:
        first, rest = jax.random.split(key)
        pending = _summed_courses(self.seeds, first, self.seed_count, _SEEDS_FOLLOWED) * self.seed_weights

        def step(state: tuple[Array, Any, Any], cell: tuple[Any, ...]) -> tuple[tuple, tuple]:
            pending, susceptible, so_far = state
            key, correction, imported = cell
            who, how = jax.random.split(key)
            escape = -correction * jnp.maximum(pending[0, 0], 0) / self.population
            chance, spreading = (-jnp.expm1(escape), 1.0) if so_far is None else self._mixed(so_far, -escape)
            infected = jax.random.binomial(who, susceptible[0], chance)
            courses = _summed_courses(self.cases, how, infected, _FOLLOWED)
            if so_far is not None:
                courses = jnp.concatenate([spreading * courses[:1], courses[1:]])
                so_far -= escape
            if imported is not None:
                courses += self.counted * _summed_courses(self.cases, jax.random.fold_in(key, 2), imported, _FOLLOWED)
            pending += courses
            moved_on = jnp.pad(pending[:, 1:], ((0, 0), (0, 1)))
            return (moved_on, self._after(key, susceptible, infected), so_far), (infected, pending[1:, 0])

        keys = jax.random.split(rest, len(self.watched))
        start = (pending, self._susceptibles(), None if self.depletion is None else jnp.zeros(()))
        infected, seen = lax.scan(step, start, (keys, self.corrections[0], self.imported))[1]
        return (infected * self.watched).sum(), jnp.maximum(seen.T, 0) * self.corrections[1:]

    def draw(self, key: Array) -> tuple[Array, Array]:
        """Every row but the contacts, by cell, of an outbreak that took off, and whether one did."""

        def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            return state[0] + 1, *self._once(jax.random.fold_in(key, state[0]))

        start: tuple[Array, Array, Array] = (
            jnp.zeros((), jnp.int32),
            -jnp.ones(()),
            jnp.zeros_like(self.corrections[1:]),
        )
        _, size, seen = lax.while_loop(
            lambda state: (state[1] < self.take_off) & (state[0] < _MOST_TRIES), again, start
        )
        return seen, size >= self.take_off


class GroupedChain(Chain):
    """The population and the seeds have a leading axis of groups, whose cells follow one another."""

    mixing: Array  # from each group's contacts to the pressure on one person

    def _once(self, key: Array) -> tuple[Array, Array]:
        groups = len(self.mixing)
        first, rest = jax.random.split(key)

        def courses(pool: Pool, key: Array, cases: Scalar, most: int) -> Array:
            return jax.vmap(partial(_summed_courses, pool, most=most))(jax.random.split(key, groups), cases)

        def step(state: tuple[Array, Any], cell: tuple[Array, Array]) -> tuple[tuple, tuple]:
            pending, susceptible = state
            key, correction = cell
            who, how = jax.random.split(key)
            pressure = correction * times(self.mixing, jnp.maximum(pending[:, 0, 0], 0))
            infected = jax.random.binomial(who, susceptible[0], -jnp.expm1(-pressure))
            pending += courses(self.cases, how, infected, _FOLLOWED)
            moved_on = jnp.pad(pending[..., 1:], ((0, 0), (0, 0), (0, 1)))
            return (moved_on, self._after(key, susceptible, infected)), (infected.sum(), pending[:, 1:, 0])

        start = (courses(self.seeds, first, self.seed_count, _SEEDS_FOLLOWED) * self.seed_weights, self._susceptibles())
        corrections = self.corrections[0].reshape(groups, -1).T
        infected, seen = lax.scan(step, start, (jax.random.split(rest, len(self.watched)), corrections))[1]
        by_row = seen.T.reshape(self.corrections[1:].shape)
        return (infected * self.watched).sum(), jnp.maximum(by_row, 0) * self.corrections[1:]


def chain_for(
    model: SIR, solved: Flows, width: float, horizon: float, population: float, seed_recoveries: bool, seed: int
) -> Chain:
    cells = len(solved.infections)
    random = np.random.default_rng(seed)
    later, first, _, rows = pools_for(model, width, cells, random, solved.signals)
    moves = (solved.groups or solved).moves
    # A cell is drawn before its own cases exist, so their contacts within it wait for the next.
    for contacts in (later.contacts, later.mean[:1]):
        contacts[:, 1] += contacts[:, 0]
        contacts[:, 0] = 0

    population = max(round(population), 1)
    counted = np.array([[counts_seeds(row, seed_recoveries)] for row in rows], float)
    watched = np.arange(cells) * width < horizon
    arrivals = None if model.imports is None else model.imports.between(np.arange(cells + 1) * width, np)
    shared: dict[str, Any] = {
        "imported": None if arrivals is None else np.diff(np.round(population * arrivals.cumsum()), prepend=0),
        "counted": counted,
        "rows": tuple(rows),
        "cases": later,
        "seeds": first,
        "watched": watched.astype(float),
        "take_off": np.float64(_TAKE_OFF * population * solved.infections[watched].sum()),
        "depletion": depletion_of(model, np),
        "turnover": None if moves is None else turnover_for(model, moves, width, random),
    }

    def means(own: Flows, rho: Any) -> tuple[np.ndarray, np.ndarray]:
        """(rows, cells): the chain's, and the mean field's."""
        sources = [own.infections] * len(rows)
        if (depletion := shared["depletion"]) is not None:
            hazards = depletion.hazard(own.pressure.cumsum() - own.pressure / 2, np)
            sources[0] = own.infections * depletion.spreading_per_case(hazards, np)
        mean = np.stack([np.convolve(*pair)[:cells] for pair in zip(later.mean, sources, strict=True)])
        mean[:, : first.mean.shape[1]] += rho * counted * first.mean
        if arrivals is not None:
            mean += counted * np.stack([np.convolve(each, arrivals)[:cells] for each in later.mean])
        seen = [own.signals[row] / (width if chain_of(model, row).is_stock else 1) for row in rows[1:]]
        if own.moves is None:
            return mean, np.stack([own.pressure, *seen])
        risk = np.minimum(own.infections / susceptible_before(own.moves), 1 - 1e-12)
        return mean, np.stack([-np.log1p(-risk), *seen])

    def seeding(people: Any, rho: Any) -> dict[str, Any]:
        count = np.maximum(np.round(rho * people), 1)
        weights = np.multiply.outer(rho, counted) * np.asarray(people)[..., None, None] / count[..., None, None]
        return {"population": people, "seed_count": count, "seed_weights": weights}

    if solved.groups is None:
        mean, wanted = means(solved, float(model.rho))
        corrections = np.minimum(wanted / (mean + 1e-300), _MOST_CORRECTION)
        return Chain(**shared, **seeding(np.float64(population), float(model.rho)), corrections=corrections)
    mixing = mixing_in(model, np)
    people = np.maximum(np.round(population * mixing.shares), 1)
    rhos = float(model.rho) * mixing.seeds
    by_group = [means(jax.tree.map(itemgetter(at), solved.groups), rho) for at, rho in enumerate(rhos)]
    mean, wanted = np.stack(by_group, 2)
    mean[0] = mixing.matrix @ mean[0]
    corrections = np.minimum(wanted / (mean + 1e-300), _MOST_CORRECTION).reshape(len(rows), -1)
    return GroupedChain(**shared, **seeding(people, rhos), corrections=corrections, mixing=mixing.matrix / people)
