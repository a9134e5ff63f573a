"""The epidemiological quantities that every summary reports."""

import jax
import jax.numpy as jnp

from dsajax.models import derived
from dsajax.models.depletion import depletion_of
from dsajax.models.groups import final_shares, leading, shares_of, times
from dsajax.models.roles import final_factor, has_jumps, is_modulated, mixing_in, recovery_law, transmission_factor
from dsajax.models.seeds import aged_seeds, is_introduction
from dsajax.models.sir import GeneralSIR, Model
from dsajax.runtime.arrays import Array, Scalar
from dsajax.solvers.curve import Curve
from dsajax.solvers.flows import Flows, flows, latent_share
from dsajax.solvers.grid import Grid

NAMES = ("R0", "growth_rate", "generation_time", "attack_rate")
ENDEMIC = "endemic_incidence"
_ENDEMIC_STEPS = 400

# The general model has no final-size equation, so it is followed for this many times the grid's span.
_LOOK_AHEAD = 4


def pressure_so_far(model: Model, solved: Flows | None) -> Array:
    """The pressure felt and the pressure averted, on a grid that spans all the changes in transmission."""
    if solved is None or not is_modulated(model):
        return jnp.zeros(2 * len(model.groups.sizes) if model.groups else 2)
    solved = solved.groups or solved
    return jnp.append(solved.pressure.sum(-1), solved.averted)


def quantities(model: Model, grid: Grid, so_far: Array) -> Array:
    """In the order of `NAMES`. The growth rate and the generation time hold at time zero."""
    measures = derived.stages(model)
    contacts = derived.infectiousness(model) if model.covariates else measures[0]
    reproduction = contacts.moment(0)
    if isinstance(model, GeneralSIR):
        attack = flows(model, Grid(_LOOK_AHEAD * grid.step, grid.steps, grid.reach)).infections.sum()
    elif model.groups is not None:
        attack = (shares_of(model.groups) * attack_rates(model, so_far)).sum()
    else:
        attack = _attack_rate(model, contacts, jnp.minimum(reproduction, 1e6), so_far)
    return jnp.stack([reproduction, derived.growth_rate(measures), derived.generation_time(measures), attack])


def endemic_incidence(model: Model) -> Array:
    """Infections per person and unit of time once the waves settle, with no vaccine and the final transmission."""
    laws = [each for each in (model.latent, recovery_law(model), model.immunity) if each is not None]
    cycle = derived.generation_time([derived.distribution(each) for each in laws])
    reproduction = final_factor(model) * jnp.minimum(derived.infectiousness(model).moment(0), 1e6)
    if model.groups is None:
        return (1 - 1 / jnp.maximum(reproduction, 1)) / cycle
    mixing = mixing_in(model)

    def settle(_: Array, immune: Array) -> Array:
        odds = reproduction * times(mixing.matrix, immune)
        return odds / (1 + odds)

    return (mixing.shares * jax.lax.fori_loop(0, _ENDEMIC_STEPS, settle, jnp.ones_like(mixing.shares))).sum() / cycle


def _attack_rate(model: Model, contacts: derived.Measure, reproduction: Array, so_far: Array) -> Array:
    depletion = depletion_of(model)
    if model.network is not None:
        # Some edges lead to the seeds.
        last = final_factor(model)
        reproduction = derived.infectiousness(model, last).moment(0) if has_jumps(model) else reproduction
        from_seeds = model.rho * _per_seed(model, contacts, reproduction, last) / (1 + model.rho)
        return derived.final_share(reproduction / (1 + model.rho), from_seeds - so_far[1], depletion)
    from_seeds = model.rho * _per_seed(model, contacts, reproduction, 1.0)
    if model.imports is not None:
        from_seeds += model.imports.per_person * reproduction
    if not is_modulated(model):
        return derived.final_share(reproduction, from_seeds, depletion)
    # Contacts made so far count as they did; only those still to come feel the final factor.
    factor = final_factor(model)
    felt, averted = so_far
    return derived.final_share(factor * reproduction, felt + factor * (from_seeds - felt - averted), depletion)


def attack_rates(model: Model, so_far: Array) -> Array:
    """Of each group."""
    contacts = derived.infectiousness(model)
    reproduction = jnp.minimum(contacts.moment(0), 1e6)
    mixing = mixing_in(model)
    from_seeds = model.rho * _per_seed(model, contacts, reproduction, 1.0) * times(mixing.matrix, mixing.seeds)
    factor = final_factor(model)
    felt, averted = so_far.reshape(2, -1)
    return final_shares(factor * reproduction * mixing.matrix, felt + factor * (from_seeds - felt - averted))


def _per_seed(model: Model, contacts: derived.Measure, reproduction: Array, pair_factor: Scalar) -> Array:
    """The contacts that a seed has yet to make."""
    if is_introduction(model):
        return reproduction
    mesh = contacts.mesh
    rate = aged_seeds(model).infectious.carry(
        lambda ages: derived.log_infectiousness(model, ages, pair_factor)[0], mesh
    )
    return (rate * mesh.weights).sum() + latent_share(model) * reproduction


def mixed_reproduction(model: Model, solved: Flows, grid: Grid, moments: Array) -> Array:
    """R_t over R0, with a network or a frailty."""
    depletion = depletion_of(model)
    assert depletion is not None
    hazard = depletion.hazard(Curve(solved.pressure, grid.width, model).cumulative(moments))
    factor = transmission_factor(model, moments)
    if model.network is not None and is_modulated(model):
        at_each = jax.vmap(lambda each: derived.infectiousness(model, each).moment(0))(jnp.append(1, factor))
        factor = at_each[1:].reshape(factor.shape) / at_each[0]
    return factor * depletion.exposure(depletion.spreading).left(hazard)


def grouped_reproduction(model: Model, susceptible: Array, moments: Array) -> tuple[Array, Array]:
    """R_t over R0; and the same for one case of each group. `susceptible` is (groups, moments)."""
    contacts = mixing_in(model).contacts
    factor = transmission_factor(model, moments)
    overall = jax.vmap(lambda left: leading(left[:, None] * contacts)[0], 1)(susceptible)
    return factor * overall, factor[None] * times(contacts.T[None], susceptible.T).T
