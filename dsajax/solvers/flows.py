"""A model and a grid in; the share infected in each cell, and each signal of it, out."""

import functools
from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp

from dsajax.common.errors import InputError
from dsajax.models.depletion import depletion_of
from dsajax.models.derived import log_infectiousness
from dsajax.models.groups import Mixing, times
from dsajax.models.law import Law, mesh_for, tabulate
from dsajax.models.quadrature import Mesh, cell_mesh
from dsajax.models.roles import has_turnover, has_two_clocks, is_modulated, mean_factor, mixing_in, recovery_law
from dsajax.models.seeds import Cohorts, LogRate, Seeds, Stable, aged_seeds, is_introduction
from dsajax.models.signals import signals_of
from dsajax.models.sir import SIR, GeneralSIR, Model
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import capped_exp, tiny
from dsajax.signals.names import PREVALENCE
from dsajax.solvers import age_structured, grouped, immunity, open_edges, renewal, semi_lagrangian
from dsajax.solvers.convolution import convolve
from dsajax.solvers.curve import Curve
from dsajax.solvers.grid import Grid
from dsajax.solvers.immunity import Moves, Turnover
from dsajax.solvers.kernels import Kernel, disagreement, extrapolate, kernel, lengthened, level_edges, staying, waiting

_convolve = jax.vmap(convolve)


class Flows(NamedTuple):
    """Increments over the grid's cells, per initially susceptible person.

    The compiler drops whichever of these a caller leaves unused.
    """

    infections: Array
    onsets: Array  # ends of latency, the seeds' included
    signals: dict[str, Array]  # by stream, for a scale of one: its events, or the time spent in its state
    averted: Array  # by the grid's end: the pressure that there would be at constant transmission, less the real.
    # On a network, that constant is the final factor and not one.
    pressure: Array  # (cells,), or (cells, cohorts) in the general model
    roughness: Array  # the share by which infections differ between the two levels that are extrapolated
    caused: Array | None = None  # for a group, the infections that its cases cause, per person of the whole population
    groups: "Flows | None" = None  # with a leading axis, and per person of each group
    moves: Moves | None = None  # with waning immunity or a vaccine


class _Spread(NamedTuple):
    pressure: Array
    infected: Array
    levels: Array  # the infections on both of the levels that are extrapolated
    averted: Array
    caused: Array | None = None
    moves: Moves | None = None


def flows(model: Model, grid: Grid, observed: Collection[str] = (), seed_recoveries: bool = True) -> Flows:
    """The prevalence is left out unless it is `observed`."""
    if grid.method == "semi-lagrangian":
        parts = (model.network, model.frailty, model.groups, model.imports, signals_of(model))
        if PREVALENCE in observed or any(parts) or has_turnover(model):
            raise InputError(
                "The semi-Lagrangian method has no network, frailty, groups, imported cases, outcomes, signals, "
                "immunity, vaccination or prevalence. Use the default."
            )
        pressure, infected, own, everyone = semi_lagrangian.march(model, grid)
        events = {"infections": infected, "recoveries": everyone if seed_recoveries else own}
        return Flows(infected, infected, events, jnp.zeros(()), pressure, jnp.zeros(()))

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

    imported_onsets = None
    if model.imports is not None:
        arrivals = model.imports.between(level_edges(grid.cells) * grid.width)
        imported_onsets = arrivals if latency is None else _convolve(latency.weights, arrivals)

    def from_infectious_seeds(seeds: Seeds | None, after_onset: Kernel, log_rate: LogRate) -> Array | None:
        if seeds is not None:
            return carried(seeds.infectious, log_rate)
        return model.rho * lengthened(after_onset.masses, grid.cells) if seed_onsets is None else None

    def from_seeds(seeds: Seeds | None, after_onset: Kernel, log_rate: LogRate) -> Array:
        later = [_convolve(after_onset.weights, each) for each in (seed_onsets, imported_onsets) if each is not None]
        parts = [*later, from_infectious_seeds(seeds, after_onset, log_rate)]
        return functools.reduce(jnp.add, [each for each in parts if each is not None])

    def following(spread: _Spread, seeded: Scalar = 1.0) -> Flows:
        """All that follows from the infections, among people with `seeded` times the usual share of seeds."""
        infected, levels = spread.infected, spread.levels
        onsets = levels if latency is None else _convolve(latency.weights, levels)
        recovering = aged_seeds(model, model.infectious) if seeds is not None and has_two_clocks(model) else seeds
        recovered = _convolve(removal.weights, onsets)
        if seed_recoveries:
            recovered += seeded * from_seeds(recovering, removal, _ends(recovery_law(model)))
        signals = {
            name: _seen_through(each.delay, each.duration, mesh, spread) for name, each in signals_of(model).items()
        }
        signals["infections"] = _seen_through(model.delay, None, mesh, spread)
        signals["recoveries"] = extrapolate(recovered)
        if PREVALENCE in observed:
            stay = staying(recovery_law(model), mesh)
            of_seeds = seeded * from_seeds(recovering, stay, _lasts(recovery_law(model)))
            signals[PREVALENCE] = extrapolate(_convolve(stay.weights, onsets) + of_seeds)
        later_onsets = [seeded * each for each in (seed_onsets, imported_onsets) if each is not None]
        return Flows(
            infections=infected,
            onsets=infected if latency is None else extrapolate(sum(later_onsets, onsets)),
            signals=signals,
            averted=spread.averted,
            pressure=spread.pressure,
            roughness=disagreement(levels),
            caused=spread.caused,
            moves=spread.moves,
        )

    if isinstance(model, GeneralSIR):
        return following(_Spread(*age_structured.march(model, grid, mesh, seeds), jnp.zeros(())))
    log_rate, head = _log_contacts(model, mesh)
    contacts = kernel(capped_exp(log_rate), mesh, head)
    spreading = (seeds, contacts, lambda ages: _log_contacts(model, ages)[0])
    if model.network is not None and is_modulated(model):
        waits = None if latency is None else latency.weights
        constant = open_edges.Constant(contacts.weights, waits, from_infectious_seeds(*spreading), seed_onsets)
        return following(_renew_open_edges(model, grid, seeds, constant))
    forcing = from_seeds(*spreading)
    weights = contacts.weights if latency is None else _convolve(latency.weights, contacts.weights)
    turnover = None
    if has_turnover(model):
        to_recovery = removal.weights if latency is None else _convolve(latency.weights, removal.weights)
        turnover = _turnover(model, grid, to_recovery)
    if model.groups is None and turnover is None:
        return following(_renew(model, grid, weights, forcing))
    if model.groups is None:
        as_group = _renew_groups(model, grid, weights, forcing, Mixing(jnp.ones((1, 1)), *jnp.ones((2, 1))), turnover)
        return following(jax.tree.map(lambda each: each[0], as_group._replace(caused=None)))
    mixing = mixing_in(model)
    groups = jax.vmap(following)(_renew_groups(model, grid, weights, forcing, mixing, turnover), mixing.seeds)
    everyone = jax.tree.map(lambda each: jnp.average(each, 0, mixing.shares), groups)
    return everyone._replace(caused=None, groups=groups)


def _seen_through(delay: Law | None, duration: Law | None, mesh: Mesh, spread: _Spread) -> Array:
    if delay is None and duration is None:
        return spread.infected
    levels = spread.levels if delay is None else _convolve(waiting(delay, mesh).weights, spread.levels)
    return extrapolate(levels if duration is None else _convolve(staying(duration, mesh).weights, levels))


def _log_contacts(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    """On a network, some edges lead to the seeds."""
    log_rate, head = log_infectiousness(model, mesh)
    return (log_rate, head) if model.network is None else (log_rate - jnp.log1p(model.rho), head / (1 + model.rho))


def _lasts(law: Law) -> LogRate:
    return lambda ages: tabulate(law, ages).log_survival


def _ends(law: Law) -> LogRate:
    return lambda ages: tabulate(law, ages).log_density


def _factors(model: Model, grid: Grid) -> Array:
    """On transmission, on both levels."""
    edges = level_edges(grid.cells) * grid.width
    return mean_factor(model, edges[:, :-1], edges[:, 1:]) if is_modulated(model) else jnp.ones_like(edges[:, 1:])


def _from_both(model: Model, both: Array, averted: Array) -> _Spread:
    """From the pressure on both levels."""
    depletion = depletion_of(model)
    pressure = extrapolate(both)
    levels = jax.vmap(renewal.cases, (0, None))(both, depletion)
    return _Spread(pressure, renewal.cases(pressure, depletion), levels, averted)


def _renew(model: Model, grid: Grid, weights: Array, forcing: Array) -> _Spread:
    both = jax.vmap(renewal.pressure, (0, 0, 0, None))(weights, forcing, _factors(model, grid), depletion_of(model))
    spread = _from_both(model, both, jnp.zeros(()))
    if not is_modulated(model):
        return spread
    # There is no network here, whose cases would spread unequally.
    return spread._replace(averted=(extrapolate(forcing + _convolve(weights, spread.levels)) - spread.pressure).sum())


def _turnover(model: Model, grid: Grid, to_recovery: Array) -> Turnover:
    """On both levels. Immunity and protection are followed over the whole grid."""
    whole = cell_mesh(grid.cells, grid.width)
    returning = None if model.immunity is None else _convolve(to_recovery, waiting(model.immunity, whole).weights)
    vaccine = model.vaccination
    if vaccine is None or model.doses is None:
        return Turnover(returning, None, None)
    taking = vaccine.efficacy * jnp.diff(model.doses.by(level_edges(grid.cells) * grid.width, jnp), axis=1)
    if vaccine.delay is not None:
        taking = jax.vmap(grouped.convolved)(
            waiting(vaccine.delay, cell_mesh(2 * grid.reach, grid.width)).weights, taking
        )
    return Turnover(returning, None if vaccine.waning is None else waiting(vaccine.waning, whole).weights, taking)


def _renew_groups(
    model: Model, grid: Grid, weights: Array, forcing: Array, mixing: Mixing, turnover: Turnover | None
) -> _Spread:
    """With a leading axis of groups."""
    from_seeds = forcing[..., None] * mixing.seeds[None, None]
    given = (weights, mixing.matrix, _factors(model, grid), from_seeds)
    if turnover is None:
        both = jax.vmap(grouped.pressure, (0, None, 0, 0))(*given)
        spread = jax.vmap(lambda own: _from_both(model, own, jnp.zeros(())), 2)(both)
    else:
        levels = jax.vmap(immunity.moves, (0, None, 0, 0, 0))(*given, turnover)
        moves = jax.tree.map(jax.vmap(extrapolate, 2), levels)
        spread = _Spread(
            moves.pressure, moves.infected, jnp.moveaxis(levels.infected, 2, 0), jnp.zeros(()), None, moves
        )
    sources = from_seeds + jax.vmap(grouped.convolved)(weights, jnp.moveaxis(spread.levels, 0, 2))
    sources = jax.vmap(extrapolate, 2, 1)(sources)
    unchanged = times(mixing.matrix[None], sources)
    per_pressure = spread.infected.T * mixing.shares[None] / (unchanged + tiny())
    caused = sources * times(mixing.matrix.T[None], per_pressure)
    return spread._replace(averted=(unchanged.T - spread.pressure).sum(1), caused=caused.T)


def _renew_open_edges(model: SIR, grid: Grid, seeds: Seeds | None, constant: open_edges.Constant) -> _Spread:
    both, excess = open_edges.march(model, grid.width, grid.cells, seeds, constant)
    return _from_both(model, both, -excess)


def net_gain(solved: Flows, width: Scalar, times: Array) -> Array | float:
    """The share that has become susceptible again by these times, less the share that a vaccine protects."""
    if solved.moves is None:
        return 0.0
    return Curve(solved.moves.returned, width).cumulative(times) - protected_share(solved, width, times)


def protected_share(solved: Flows, width: Scalar, times: Array) -> Array:
    if solved.moves is None:
        return jnp.zeros_like(times)
    gained, lost = (Curve(each, width).cumulative(times) for each in (solved.moves.protected, solved.moves.waned))
    return jnp.maximum(gained - lost, 0)


def latent_share(model: Model) -> Array:
    """The share of the seeds who are latent at time zero."""
    if model.latent is None or is_introduction(model):
        return jnp.asarray(float(model.latent is not None))
    mix = aged_seeds(model).latent
    mesh = mesh_for(model.latent)
    assert mix is not None
    return (mix.carry(_ends(model.latent), mesh) * mesh.weights).sum()
