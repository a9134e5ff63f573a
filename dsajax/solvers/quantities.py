"""The epidemiological quantities that every summary reports."""

import jax.numpy as jnp

from dsajax._arrays import Array
from dsajax.models import derived
from dsajax.models.roles import is_modulated
from dsajax.models.seeds import aged_seeds, is_introduction
from dsajax.models.sir import GeneralSIR, Model
from dsajax.solvers.flows import Flows, flows, latent_share
from dsajax.solvers.grid import Grid

NAMES = ("R0", "growth_rate", "generation_time", "attack_rate")

# The general model has no final-size equation, so it is followed for this many times the grid's span.
_LOOK_AHEAD = 4


def pressure_so_far(model: Model, solved: Flows | None) -> Array:
    """The pressure felt and the pressure averted, on a grid that spans all the changes in transmission."""
    if solved is None or not is_modulated(model):
        return jnp.zeros(2)
    return jnp.stack([solved.pressure.sum(), solved.averted])


def quantities(model: Model, grid: Grid, so_far: Array) -> Array:
    """In the order of `NAMES`. The first three hold at time zero."""
    measures = derived.stages(model)
    reproduction = measures[0].moment(0)
    if isinstance(model, GeneralSIR):
        attack = flows(model, Grid(_LOOK_AHEAD * grid.step, grid.steps, grid.reach)).infections.sum()
    else:
        attack = _attack_rate(model, measures[0], jnp.minimum(reproduction, 1e6), so_far)
    return jnp.stack([reproduction, derived.growth_rate(measures), derived.generation_time(measures), attack])


def _attack_rate(model: Model, contacts: derived.Measure, reproduction: Array, so_far: Array) -> Array:
    per_seed = reproduction
    if not is_introduction(model):
        mesh = contacts.mesh
        rate = aged_seeds(model).infectious.carry(lambda ages: derived.log_infectiousness(model, ages)[0], mesh)
        per_seed = (rate * mesh.weights).sum() + latent_share(model) * reproduction
    if not is_modulated(model):
        return derived.final_share(reproduction, model.rho * per_seed)
    # Contacts made so far count as they did; only those still to come feel the final factor.
    factor = jnp.prod(jnp.array([each.factor for each in model.interventions]))
    felt, averted = so_far
    return derived.final_share(factor * reproduction, felt + factor * (model.rho * per_seed - felt - averted))
