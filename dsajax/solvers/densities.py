"""The densities y_S, y_I and y_R over time and age, read off along the characteristics."""

from typing import NamedTuple

import jax.numpy as jnp

from dsajax.common.errors import InputError
from dsajax.models.law import Law, cohorts
from dsajax.models.roles import recovery_law
from dsajax.models.seeds import Stable, aged_seeds, is_introduction
from dsajax.models.sir import GeneralSIR, Model
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import tiny
from dsajax.solvers.age_structured import cubic_weights
from dsajax.solvers.curve import Curve
from dsajax.solvers.flows import Flows
from dsajax.solvers.grid import Grid


class AgeDensities(NamedTuple):
    """Arrays of shape (times, ages). The infected age from infection and the recovered from recovery."""

    ages: Array
    susceptible: Array | None  # None unless the susceptibles' ages are given
    infected: Array
    recovered: Array
    seeds: Array  # (times,): seeds of age zero still infected. They all have age t, so they have no density


def age_densities(
    model: Model, grid: Grid, solved: Flows, times: Array, ages: Array, susceptible_age: Law | None
) -> AgeDensities:
    if model.latent is not None:
        raise InputError("Age densities are for models without a latent period. Leave out ages.")
    entered = times[:, None] - ages[None]  # when the age was zero
    since_start = entered >= 0
    initial_age = jnp.maximum(-entered, tiny())
    log_lasting = recovery_law(model).log_survival(jnp.maximum(ages, tiny()))[None]
    infections = Curve(solved.infections, grid.width, model)
    log_entering = jnp.where(since_start, infections.log_rate(entered), _log_seed_weight(model, initial_age))
    recovered = jnp.exp(Curve(solved.signals["recoveries"], grid.width).log_rate(entered))

    susceptible = None
    law = model.susceptible_age if isinstance(model, GeneralSIR) else susceptible_age
    if law is not None:
        escaped = (1 - infections.cumulative(times))[:, None]
        if isinstance(model, GeneralSIR):
            escaped = jnp.exp(-_pressure_by_age(law, grid, solved.pressure, times, initial_age))
        susceptible = jnp.where(entered <= 0, jnp.exp(law.log_density(initial_age)) * escaped, 0)

    seeds = model.rho * recovery_law(model).survival(times) * is_introduction(model)
    infected = jnp.exp(log_entering + log_lasting)
    return AgeDensities(ages, susceptible, infected, jnp.where(since_start, recovered, 0), seeds)


def _log_seed_weight(model: Model, age: Array) -> Array:
    """The log rate of the infections before time zero that would leave the seeds as they are."""
    if is_introduction(model):
        return jnp.asarray(-jnp.inf)
    if isinstance(model.seed_age, str):
        stable = aged_seeds(model, recovery_law(model)).infectious
        assert isinstance(stable, Stable)
        return jnp.log(model.rho) + stable.log_scale - stable.growth * age
    if isinstance(model.seed_age, Law):
        log_density = model.seed_age.log_density(age)
    else:
        log_density = jnp.where(age <= model.seed_age, -jnp.log(model.seed_age), -jnp.inf)
    return jnp.log(model.rho) + log_density - recovery_law(model).log_survival(age)


def _pressure_by_age(law: Law, grid: Grid, pressure: Array, times: Array, initial_age: Array) -> Array:
    totals = jnp.cumsum(jnp.pad(pressure, ((1, 0), (0, 0))), 0)
    index, blend = cubic_weights(jnp.arange(len(totals)) * grid.width, times)
    by_cohort = (totals[index] * blend[..., None]).sum(1)
    ages = cohorts(law, pressure.shape[1])[0]
    index, blend = cubic_weights(ages, jnp.clip(initial_age, ages[0], ages[-1]))
    return (by_cohort[jnp.arange(len(times))[:, None, None], index] * blend).sum(-1)
