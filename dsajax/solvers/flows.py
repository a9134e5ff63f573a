"""A model and a grid in; the shares infected, reported and recovered in each cell out."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from dsajax._arrays import Array
from dsajax._runtime import capped_exp
from dsajax.models.derived import log_infectiousness
from dsajax.models.drift import drift_factor
from dsajax.models.interventions import mean_multiplier
from dsajax.models.law import Law, mesh_for, tabulate
from dsajax.models.quadrature import Mesh, cell_mesh
from dsajax.models.roles import has_two_clocks, is_modulated, recovery_law
from dsajax.models.seeds import Cohorts, Seeds, Stable, aged_seeds, is_introduction
from dsajax.models.sir import GeneralSIR, Model
from dsajax.solvers import age_structured, renewal, semi_lagrangian
from dsajax.solvers.convolution import convolve
from dsajax.solvers.grid import Grid
from dsajax.solvers.kernels import Kernel, extrapolate, kernel, lengthened, level_edges, waiting

_convolve = jax.vmap(convolve)


class Flows(NamedTuple):
    """Increments over the grid's cells, per initially susceptible person.

    The compiler drops whichever of these a caller leaves unused.
    """

    infections: Array
    reports: Array
    onsets: Array  # ends of latency, the seeds' included
    recoveries: Array  # of the initially susceptible
    all_recoveries: Array  # the seeds' included
    averted: Array  # by the grid's end: the pressure that there would be at constant transmission, less the real
    pressure: Array  # (cells,), or (cells, cohorts) in the general model


def flows(model: Model, grid: Grid) -> Flows:
    if grid.method == "semi-lagrangian":
        pressure, infected, own, everyone = semi_lagrangian.march(model, grid)
        return Flows(infected, infected, infected, own, everyone, jnp.zeros(()), pressure)

    mesh = cell_mesh(2 * grid.reach, grid.width)
    seeds = None if is_introduction(model) else aged_seeds(model)
    removal = waiting(recovery_law(model), mesh)
    latency = None if model.latent is None else waiting(model.latent, mesh)

    def carried(mix: Cohorts | Stable, log_rate: Callable[[Mesh], Array]) -> Array:
        return model.rho * lengthened(kernel(mix.carry(log_rate, mesh), mesh).masses, grid.cells)

    seed_onsets = None
    if latency is not None and model.latent is not None:
        fresh = model.rho * lengthened(latency.masses, grid.cells)
        seed_onsets = fresh if seeds is None or seeds.latent is None else carried(seeds.latent, _ends(model.latent))

    def from_seeds(seeds: Seeds | None, after_onset: Kernel, log_rate: Callable[[Mesh], Array]) -> Array:
        through_latency = None if seed_onsets is None else _convolve(after_onset.weights, seed_onsets)
        if seeds is None:
            return (
                model.rho * lengthened(after_onset.masses, grid.cells) if through_latency is None else through_latency
            )
        already_infectious = carried(seeds.infectious, log_rate)
        return already_infectious if through_latency is None else through_latency + already_infectious

    if isinstance(model, GeneralSIR):
        pressure, infected, levels = age_structured.march(model, grid, mesh, seeds)
        averted: Array = jnp.zeros(())
    else:
        log_rate, head = log_infectiousness(model, mesh)
        contacts = kernel(capped_exp(log_rate), mesh, head)
        forcing = from_seeds(seeds, contacts, lambda ages: log_infectiousness(model, ages)[0])
        weights = contacts.weights if latency is None else _convolve(latency.weights, contacts.weights)
        pressure, levels, averted = _renew(model, grid, weights, forcing)
        infected = renewal.infections(pressure)

    onsets = levels if latency is None else _convolve(latency.weights, levels)
    recovering = aged_seeds(model, model.infectious) if seeds is not None and has_two_clocks(model) else seeds
    recovered = _convolve(removal.weights, onsets)
    return Flows(
        infections=infected,
        reports=infected if model.delay is None else _delayed(model.delay, mesh, levels),
        onsets=infected if seed_onsets is None else extrapolate(onsets + seed_onsets),
        recoveries=extrapolate(recovered),
        all_recoveries=extrapolate(recovered + from_seeds(recovering, removal, _ends(recovery_law(model)))),
        averted=averted,
        pressure=pressure,
    )


def _ends(law: Law) -> Callable[[Mesh], Array]:
    return lambda ages: tabulate(law, ages).log_density


def _delayed(delay: Law, mesh: Mesh, levels: Array) -> Array:
    return extrapolate(_convolve(waiting(delay, mesh).weights, levels))


def _renew(model: Model, grid: Grid, weights: Array, forcing: Array) -> tuple[Array, Array, Array]:
    factor: Array = jnp.ones_like(forcing)
    averted = jnp.zeros(())
    edges = level_edges(grid.cells) * grid.width
    if model.interventions:
        factor = mean_multiplier(model.interventions, edges[:, :-1], edges[:, 1:])
    if model.drift is not None:
        factor *= drift_factor(model.drift, (edges[:, :-1] + edges[:, 1:]) / 2)
    both = jax.vmap(renewal.pressure)(weights, forcing, factor)
    pressure = extrapolate(both)
    levels = jax.vmap(renewal.infections)(both)
    if is_modulated(model):
        averted = (extrapolate(forcing + _convolve(weights, levels)) - pressure).sum()
    return pressure, levels, averted


def latent_share(model: Model) -> Array:
    """The share of the seeds who are latent at time zero."""
    if model.latent is None or is_introduction(model):
        return jnp.asarray(float(model.latent is not None))
    mix = aged_seeds(model).latent
    mesh = mesh_for(model.latent)
    assert mix is not None
    return (mix.carry(_ends(model.latent), mesh) * mesh.weights).sum()
