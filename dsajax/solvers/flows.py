"""A model and a grid in; the shares infected, reported and recovered in each cell out."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from dsajax.common.errors import InputError
from dsajax.models.depletion import depletion_of
from dsajax.models.derived import log_infectiousness
from dsajax.models.law import Law, mesh_for, tabulate
from dsajax.models.quadrature import Mesh, cell_mesh
from dsajax.models.roles import has_two_clocks, is_modulated, mean_factor, recovery_law
from dsajax.models.seeds import Cohorts, LogRate, Seeds, Stable, aged_seeds, is_introduction
from dsajax.models.sir import SIR, GeneralSIR, Model
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import capped_exp
from dsajax.solvers import age_structured, open_edges, renewal, semi_lagrangian
from dsajax.solvers.convolution import convolve
from dsajax.solvers.delays import delayed_levels
from dsajax.solvers.grid import Grid
from dsajax.solvers.kernels import Kernel, disagreement, extrapolate, kernel, lengthened, level_edges, waiting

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
    averted: Array  # by the grid's end: the pressure that there would be at constant transmission, less the real.
    # On a network, that constant is the final factor and not one.
    pressure: Array  # (cells,), or (cells, cohorts) in the general model
    outcomes: dict[str, Array]  # as if each befell everyone infected
    prevalence: Array | None  # the time spent infectious in each cell, the seeds' included
    roughness: Array  # the share by which infections differ between the two levels that are extrapolated


def flows(model: Model, grid: Grid, with_prevalence: bool = False) -> Flows:
    if grid.method == "semi-lagrangian":
        if with_prevalence or model.network or model.frailty or model.outcomes:
            raise InputError(
                "The semi-Lagrangian method has no network, frailty, outcomes or prevalence. Use the default method."
            )
        pressure, infected, own, everyone = semi_lagrangian.march(model, grid)
        return Flows(infected, infected, infected, own, everyone, jnp.zeros(()), pressure, {}, None, jnp.zeros(()))

    mesh = cell_mesh(2 * grid.reach, grid.width)
    seeds = None if is_introduction(model) else aged_seeds(model)
    removal = waiting(recovery_law(model), mesh)
    latency = None if model.latent is None else waiting(model.latent, mesh)

    def carried(mix: Cohorts | Stable, log_rate: LogRate) -> Array:
        return model.rho * lengthened(kernel(mix.carry(log_rate, mesh), mesh).masses, grid.cells)

    seed_onsets = None
    if latency is not None and model.latent is not None:
        fresh = model.rho * lengthened(latency.masses, grid.cells)
        seed_onsets = fresh if seeds is None or seeds.latent is None else carried(seeds.latent, _ends(model.latent))

    def from_infectious_seeds(seeds: Seeds | None, after_onset: Kernel, log_rate: LogRate) -> Array | None:
        if seeds is not None:
            return carried(seeds.infectious, log_rate)
        return model.rho * lengthened(after_onset.masses, grid.cells) if seed_onsets is None else None

    def from_seeds(seeds: Seeds | None, after_onset: Kernel, log_rate: LogRate) -> Array:
        through_latency = None if seed_onsets is None else _convolve(after_onset.weights, seed_onsets)
        parts = [through_latency, from_infectious_seeds(seeds, after_onset, log_rate)]
        return functools.reduce(jnp.add, [each for each in parts if each is not None])

    if isinstance(model, GeneralSIR):
        pressure, infected, levels = age_structured.march(model, grid, mesh, seeds)
        averted: Array = jnp.zeros(())
    else:
        log_rate, head = _log_contacts(model, mesh)
        contacts = kernel(capped_exp(log_rate), mesh, head)
        spreading = (seeds, contacts, lambda ages: _log_contacts(model, ages)[0])
        if model.network is not None and is_modulated(model):
            waits = None if latency is None else latency.weights
            constant = open_edges.Constant(contacts.weights, waits, from_infectious_seeds(*spreading), seed_onsets)
            pressure, levels, averted = _renew_open_edges(model, grid, seeds, constant)
        else:
            forcing = from_seeds(*spreading)
            weights = contacts.weights if latency is None else _convolve(latency.weights, contacts.weights)
            pressure, levels, averted = _renew(model, grid, weights, forcing)
        infected = renewal.cases(pressure, depletion_of(model))

    onsets = levels if latency is None else _convolve(latency.weights, levels)
    recovering = aged_seeds(model, model.infectious) if seeds is not None and has_two_clocks(model) else seeds
    recovered = _convolve(removal.weights, onsets)
    prevalence = None
    if with_prevalence:
        lasting = _lasts(recovery_law(model))
        stay = kernel(capped_exp(lasting(mesh)), mesh, mesh.start)
        prevalence = extrapolate(_convolve(stay.weights, onsets) + from_seeds(recovering, stay, lasting))
    return Flows(
        infections=infected,
        reports=infected if model.delay is None else delayed_levels(model.delay, mesh, levels),
        onsets=infected if seed_onsets is None else extrapolate(onsets + seed_onsets),
        recoveries=extrapolate(recovered),
        all_recoveries=extrapolate(recovered + from_seeds(recovering, removal, _ends(recovery_law(model)))),
        averted=averted,
        pressure=pressure,
        outcomes={name: delayed_levels(each.delay, mesh, levels) for name, each in (model.outcomes or {}).items()},
        prevalence=prevalence,
        roughness=disagreement(levels),
    )


def _log_contacts(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    """On a network, some edges lead to the seeds."""
    log_rate, head = log_infectiousness(model, mesh)
    return (log_rate, head) if model.network is None else (log_rate - jnp.log1p(model.rho), head / (1 + model.rho))


def _lasts(law: Law) -> LogRate:
    return lambda ages: tabulate(law, ages).log_survival


def _ends(law: Law) -> LogRate:
    return lambda ages: tabulate(law, ages).log_density


def _renew(model: Model, grid: Grid, weights: Array, forcing: Array) -> tuple[Array, Array, Array]:
    edges = level_edges(grid.cells) * grid.width
    factor = mean_factor(model, edges[:, :-1], edges[:, 1:]) if is_modulated(model) else jnp.ones_like(forcing)
    depletion = depletion_of(model)
    both = jax.vmap(renewal.pressure, (0, 0, 0, None))(weights, forcing, factor, depletion)
    pressure = extrapolate(both)
    levels = jax.vmap(renewal.cases, (0, None))(both, depletion)
    averted = jnp.zeros(())
    if is_modulated(model):  # and so no network, whose cases would spread unequally
        averted = (extrapolate(forcing + _convolve(weights, levels)) - pressure).sum()
    return pressure, levels, averted


def _renew_open_edges(
    model: SIR, grid: Grid, seeds: Seeds | None, constant: open_edges.Constant
) -> tuple[Array, Array, Array]:
    both, excess = open_edges.march(model, grid.width, grid.cells, seeds, constant)
    return extrapolate(both), jax.vmap(renewal.cases, (0, None))(both, depletion_of(model)), -excess


def latent_share(model: Model) -> Array:
    """The share of the seeds who are latent at time zero."""
    if model.latent is None or is_introduction(model):
        return jnp.asarray(float(model.latent is not None))
    mix = aged_seeds(model).latent
    mesh = mesh_for(model.latent)
    assert mix is not None
    return (mix.carry(_ends(model.latent), mesh) * mesh.weights).sum()
