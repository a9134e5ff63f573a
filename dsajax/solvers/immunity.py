"""The renewal equation when people lose their immunity, or are vaccinated.

With S the share that is susceptible, s that among those whose dose has not yet acted, and V the share whose has,

    dS = -S dA + returns - e s dV + waning,    ds = -s dA + their own returns.

Returns are past infections, weighted by the time until one is susceptible again, and likewise for waning. A cell takes
half of these changes, then its infections, and then the other half, which keeps the scheme symmetric in time.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from dsajax.runtime.arrays import Array
from dsajax.solvers import grouped, volterra
from dsajax.solvers.convolution import convolve
from dsajax.solvers.renewal import plain_cell, risk_of


class Turnover(NamedTuple):
    """On one level of the grid. A part that the model lacks is None."""

    returning: Array | None  # (cells,): weights for the time from infection until one is susceptible again
    waning: Array | None  # and for that from protection
    taking: Array | None  # (cells, groups): e dV


class Moves(NamedTuple):
    """(cells, groups): the pressure, and the shares that change their state."""

    pressure: Array
    infected: Array
    returned: Array
    protected: Array
    waned: Array
    infected_unvaccinated: Array  # per person whose dose has not acted
    returned_unvaccinated: Array


class _Channels(NamedTuple):
    """What a cell emits, each for every group. The two states reach only the next cell."""

    names: tuple[str, ...]
    groups: int
    reach: int  # of the contacts' weights

    def split(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.names, values.reshape(len(self.names), self.groups), strict=True))

    def advance(self, constants: Array, inputs: Array, sums: Array) -> tuple[Array, Moves]:
        own_contacts, own_returns, own_waning = constants[:3]
        start, factor, forcing, taking = inputs.reshape(4, self.groups)
        found = self.split(sums)
        nothing = jnp.zeros_like(forcing)
        returned, waned, unvaccinated_back = (found.get(name, nothing) for name in ("returns", "waning", "own returns"))
        unvaccinated = start + found.get("unvaccinated", nothing)
        lasting = taking * (1 - own_waning) / 2
        susceptible = jnp.maximum(start + found["susceptible"] + (returned + waned) / 2 - lasting * unvaccinated, 0)
        sources = forcing + jnp.maximum(found["contacts"], 0)
        if self.groups == 1:
            pressure = plain_cell(susceptible, factor * sources, factor * own_contacts).result
        else:
            mixing = constants[3:].reshape(self.groups, -1)
            pressure = grouped.cell_pressure(mixing, factor, sources, own_contacts * susceptible)
        risk = risk_of(pressure)
        infected = susceptible * risk
        own_infected = (unvaccinated + unvaccinated_back / 2) * risk
        later = unvaccinated + unvaccinated_back - own_infected * (1 - own_returns)
        protected = taking * (unvaccinated + later) / 2
        emitted = {
            "susceptible": susceptible - infected * (1 - own_returns) + (returned + waned) / 2 - lasting * later,
            "unvaccinated": later,
            "contacts": infected,
            "returns": infected,
            "own returns": own_infected,
            "waning": protected,
        }
        moves = Moves(
            pressure,
            infected,
            returned + own_returns * infected,
            protected,
            waned + own_waning * protected,
            own_infected,
            unvaccinated_back + own_returns * own_infected,
        )
        return jnp.concatenate([emitted[name] for name in self.names]), moves

    def __call__(self, constants: Array, inputs: Array, sums: Array) -> Array:
        return self.advance(constants, inputs, sums)[0]

    def summed(self, weights: Array, emitted: Array) -> Array:
        """Contacts keep their relative accuracy, which the trough between two waves needs."""
        contacts = self.groups * self.names.index("contacts")
        rest = contacts + self.groups
        of_contacts = jax.vmap(convolve, (None, 1), 1)(weights[: self.reach, contacts], emitted[:, contacts:rest])
        parts = [jnp.pad(emitted[:-1, :contacts], ((1, 0), (0, 0))), of_contacts]
        if rest < emitted.shape[1]:
            parts.append(volterra.long_convolution(weights[:, rest:], emitted[:, rest:]))
        return jnp.concatenate(parts, 1)


def moves(weights: Array, mixing: Array, factor: Array, forcing: Array, turnover: Turnover) -> Moves:
    """The arguments are those of `grouped.pressure`. One population is one group."""
    cells, groups = forcing.shape
    returning, waning, taking = turnover
    next_cell = jnp.zeros(cells).at[1].set(1)
    kernels = {
        "susceptible": next_cell,
        "unvaccinated": None if taking is None else next_cell,
        "contacts": jnp.pad(weights, (0, cells - len(weights))),
        "returns": returning,
        "own returns": None if taking is None else returning,
        "waning": waning,
    }
    present = {name: each for name, each in kernels.items() if each is not None}
    channels = _Channels(tuple(present), groups, len(weights))
    lagged = jnp.repeat(jnp.stack(list(present.values()), 1).at[0].set(0), groups, 1)
    at_once = jnp.stack([0.0 if each is None else each[0] for each in (weights, returning, waning)])
    constants = jnp.append(at_once, mixing)
    by_cell = (jnp.arange(cells)[:, None] == 0, factor[:, None], forcing, 0.0 if taking is None else taking)
    inputs = jnp.concatenate([jnp.broadcast_to(each, forcing.shape) for each in by_cell], 1)
    sums = volterra.solve(channels, channels.summed, constants, lagged, inputs)
    found = jax.vmap(functools.partial(channels.advance, constants))(inputs, sums)[1]
    return jax.tree.map(lambda each: jnp.maximum(each, 0), found)
