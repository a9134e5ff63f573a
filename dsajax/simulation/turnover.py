"""What waning immunity and a vaccine add to a cell of `chain.py`.

Each move is binomial, with a chance that keeps the mean-field solution the chain's mean path. The chance of losing
one's immunity also follows the chain's own past cases, so that a late wave is followed by a late return.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.models.sir import SIR
from dsajax.runtime.arrays import Array
from dsajax.simulation import people
from dsajax.simulation.hazards import hazard_of
from dsajax.solvers.immunity import Moves

_SAMPLE = 4096
_MOST_CORRECTION = 20


class Pools(NamedTuple):
    """Any axis of groups comes last."""

    immune: Array  # with those who are still infected
    protected: Array
    pending: Array  # (cells,): the returns that are due, with the last entry for all later ones


class Turnover(NamedTuple):
    """Each is by cell."""

    returning: Array  # the law of the time from infection until one is susceptible again
    correction: Array
    protecting: Array  # chances
    waning: Array

    def start(self, like: Array) -> Pools:
        nobody = jnp.zeros_like(like)
        return Pools(nobody, nobody, jnp.zeros((len(self.returning), *nobody.shape)))

    def step(
        self, key: jax.Array, cell: Array, susceptible: Array, infected: Array, pools: Pools
    ) -> tuple[Array, Pools]:
        """`susceptible` are those whom this cell has left."""
        pending = pools.pending + jnp.tensordot(self.returning, infected, 0)
        immune = pools.immune + infected
        returning = self.correction[cell] * pending[0] / (pending.sum(0) + 1e-300)
        chances = jnp.clip(jnp.stack([returning, self.protecting[cell], self.waning[cell]]), 0, 1)
        trials = jnp.stack([immune, susceptible, pools.protected])
        returned, protected, waned = jax.random.binomial(key, trials, chances)
        moved_on = jnp.concatenate([pending[1:], jnp.zeros_like(pending[:1])])
        after = Pools(immune - returned, pools.protected + protected - waned, moved_on)
        return susceptible + returned + waned - protected, after


def until_susceptible(model: SIR, random: np.random.Generator) -> np.ndarray:
    """A sample of the times from infection."""
    immune = np.inf if model.immunity is None else hazard_of(model.immunity).draw(random, _SAMPLE)
    return people.new_cases(model, _SAMPLE, random).recovery + immune


def susceptible_before(moves: Moves) -> np.ndarray:
    """At the start of each cell, along the last axis."""
    change = np.asarray(moves.returned + moves.waned - moves.infected - moves.protected)
    return np.maximum(1 + change.cumsum(-1) - change, 1e-12)


def turnover_for(model: SIR, moves: Moves, width: float, random: np.random.Generator) -> Turnover:
    infected, returned, protected, waned = map(
        np.asarray, (moves.infected, moves.returned, moves.protected, moves.waned)
    )
    cells = infected.shape[-1]
    lags = np.minimum(until_susceptible(model, random) / width + random.random(_SAMPLE), cells).astype(int)
    returning = np.bincount(lags, minlength=cells + 1) / _SAMPLE
    due = np.apply_along_axis(lambda each: np.convolve(each, returning)[:cells], -1, infected)

    def held(gained: np.ndarray, lost: np.ndarray) -> np.ndarray:
        return np.maximum(gained.cumsum(-1) - lost.cumsum(-1) + lost, 0) + 1e-300

    correction = np.minimum(
        returned / held(infected, returned) / (due / held(infected, due) + 1e-300), _MOST_CORRECTION
    )
    protecting = protected / np.maximum(susceptible_before(moves) - infected, 1e-12)
    return Turnover(
        returning, correction.T, protecting.T, (waned / (np.maximum(held(protected, waned) - protected, 0) + 1e-300)).T
    )
