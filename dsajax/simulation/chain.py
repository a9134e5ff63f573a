"""Whole stochastic outbreaks on the solver's grid, at a cost that does not depend on the population.

Each cell's infections are binomial, given the pressure from earlier cases. The first few cases of a cell
each get a course of infection from a pool drawn beforehand. More cases than that get the mean course, plus
the deviations of those few, scaled so that the variance is right. A last factor on each cell makes the
mean-field solution the chain's exact mean path, which removes the error of the time step.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax._arrays import Array, Scalar
from dsajax.models.sir import SIR
from dsajax.simulation.pools import Pool, pools_for
from dsajax.solvers.flows import Flows

_FOLLOWED = 12
_SEEDS_FOLLOWED = 256
_MOST_TRIES = 200
_TAKE_OFF = 0.1  # of the infections that the mean field has by the horizon


def _summed_courses(pool: Pool, key: Array, cases: Scalar, most: int) -> Array:
    """(3, lags): the contacts, reports and recoveries of `cases` people."""
    chosen = jax.random.randint(key, (most,), 0, len(pool.lags), jnp.int32)
    followed = jnp.minimum(cases, most)
    scale = jnp.sqrt(cases / jnp.maximum(followed, 1))
    weights = jnp.where(jnp.arange(most) < followed, scale, 0)
    ends = pool.lags[chosen][:, :, None] == jnp.arange(pool.mean.shape[1])[None, None]
    courses = jnp.concatenate([pool.contacts[chosen][:, None], ends], 1)
    return (weights[:, None, None] * courses).sum(0) + (cases - scale * followed) * pool.mean


class Chain(eqx.Module):
    cases: Pool
    seeds: Pool
    population: Scalar
    seed_count: Scalar
    seed_weights: Array  # (3, 1): for a whole number of seeds to stand for rho, and for whose recoveries count
    corrections: Array  # (3, cells)
    watched: Array  # (cells,): up to the horizon
    take_off: Scalar

    def _once(self, key: Array) -> tuple[Array, Array]:
        first, rest = jax.random.split(key)
        pending = _summed_courses(self.seeds, first, self.seed_count, _SEEDS_FOLLOWED) * self.seed_weights

        def step(state: tuple[Array, Scalar], cell: tuple[Array, Array]) -> tuple[tuple[Array, Scalar], tuple]:
            pending, susceptible = state
            key, correction = cell
            who, how = jax.random.split(key)
            chance = -jnp.expm1(-correction * jnp.maximum(pending[0, 0], 0) / self.population)
            infected = jax.random.binomial(who, susceptible, chance)
            pending += _summed_courses(self.cases, how, infected, _FOLLOWED)
            return (jnp.pad(pending[:, 1:], ((0, 0), (0, 1))), susceptible - infected), (infected, pending[1:, 0])

        keys = jax.random.split(rest, len(self.watched))
        infected, seen = lax.scan(step, (pending, self.population), (keys, self.corrections[0]))[1]
        return (infected * self.watched).sum(), jnp.maximum(seen.T, 0) * self.corrections[1:]

    def draw(self, key: Array) -> tuple[Array, Array]:
        """(2, cells) reports and recoveries of an outbreak that took off, and whether one did."""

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


def chain_for(
    model: SIR, solved: Flows, width: float, horizon: float, population: float, seed_recoveries: bool, seed: int
) -> Chain:
    cells = len(solved.infections)
    later, first, _ = pools_for(model, width, cells, np.random.default_rng(seed))
    # A cell is drawn before its own cases exist, so their contacts within it wait for the next.
    for contacts in (later.contacts, later.mean[:1]):
        contacts[:, 1] += contacts[:, 0]
        contacts[:, 0] = 0

    population = max(round(population), 1)
    rho = float(model.rho)
    seed_count = max(round(rho * population), 1)
    counted = np.array([[1.0], [0.0], [float(seed_recoveries)]])
    mean = np.stack([np.convolve(row, solved.infections)[:cells] for row in later.mean])
    mean[:, : first.mean.shape[1]] += rho * counted * first.mean
    wanted = np.stack(
        [solved.pressure, solved.reports, solved.all_recoveries if seed_recoveries else solved.recoveries]
    )
    watched = np.arange(cells) * width < horizon
    return Chain(
        later,
        first,
        np.float64(population),
        np.float64(seed_count),
        counted * rho * population / seed_count,
        np.minimum(wanted / (mean + 1e-300), 20),
        watched.astype(float),
        np.float64(_TAKE_OFF * population * solved.infections[watched].sum()),
    )
