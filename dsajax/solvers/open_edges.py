"""A network whose transmission changes over time.

An edge transmits at its first contact, so a case's edges stay open for longer while transmission is low. The
weights of the renewal equation then depend on when each case began, and not only on its age. Each cell is solved as
in `renewal`; the scan also carries the open edges of each age, and JAX differentiates through it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.models.depletion import depletion_of, excess_degree
from dsajax.models.law import bulk
from dsajax.models.quadrature import whole_line
from dsajax.models.roles import final_factor, mean_factor
from dsajax.models.seeds import Cohorts, Seeds, Stable
from dsajax.models.sir import SIR
from dsajax.runtime.arrays import Array, Cells, Lags, Scalar
from dsajax.runtime.precision import capped_exp, tiny
from dsajax.solvers import renewal

_MOST_HAZARD = 50.0  # in one cell
_NEGLIGIBLE = 1e-6  # share of the largest weight
_STABLE_PANELS = 16


class Constant(NamedTuple):
    """What the solver would use if transmission never changed. Both levels are on the leading axis."""

    contacts: Lags  # by the cells since a case became infectious
    latency: Lags | None
    from_seeds: Cells | None  # of those who are infectious at time zero
    seed_onsets: Cells | None


def march(model: SIR, width: Scalar, cells: int, seeds: Seeds | None, constant: Constant) -> tuple[Array, Array]:
    """The pressure on both levels, and how much more there is in all than if the final factor had always held."""
    cohorts = _cohorts(model, seeds)
    widths = width * np.array([1.0, 2.0])
    pressure, excess = jax.vmap(lambda own, width: _on_level(model, width, cells, cohorts, own))(constant, widths)
    return pressure, excess[0]


def _cohorts(model: SIR, seeds: Seeds | None) -> Cohorts:
    if seeds is None:
        return Cohorts(jnp.zeros(1), jnp.zeros(1))
    mix = seeds.infectious
    if not isinstance(mix, Stable):
        return mix
    mesh = whole_line(*lax.stop_gradient(bulk(model.infectious)), _STABLE_PANELS)
    return Cohorts(mesh.ages.ravel(), (mix.log_scale - mix.growth * mesh.ages + jnp.log(mesh.weights)).ravel())


class _Edges(NamedTuple):
    """Of cohorts, by cell. The midpoint rule gives only the ratio to the weights at constant transmission, which are
    more exact."""

    hazards: Array  # (cohorts, cells), of one edge
    weights: Array  # (cohorts, cells): what is transmitted for each share of the edges that close

    def transmitted(self, factor: Array) -> Cells:
        return (self.weights * jax.vmap(renewal.infections)(factor * self.hazards)).sum(0)


def _edges(model: SIR, ages: Array, log_weights: Array, constant: Array) -> _Edges:
    """For cohorts that pass through `ages` (cohorts, cells + 1)."""
    assert model.network is not None
    ages = jnp.maximum(ages, 1e-9 * ages[:, 1:2])
    log_open = model.contact.log_survival(ages)
    log_lasting = model.infectious.log_survival((ages[:, 1:] + ages[:, :-1]) / 2)
    edges = excess_degree(model.network) / (1 + model.rho)
    weights = edges * capped_exp(log_weights[:, None] + log_open[:, :1] + log_lasting)
    rough = _Edges(jnp.clip(-jnp.diff(log_open), 0, _MOST_HAZARD), weights)
    plain = rough.transmitted(jnp.ones(()))
    floor = _NEGLIGIBLE * lax.stop_gradient(plain.max()) + tiny()
    return rough._replace(weights=weights * ((constant + floor) / (plain + floor))[None])


def _on_level(model: SIR, width: Scalar, cells: int, cohorts: Cohorts, constant: Constant) -> tuple[Array, Array]:
    lags = len(constant.contacts)
    edges = np.arange(cells + 1) * width
    factor = mean_factor(model, edges[:-1], edges[1:])
    last = final_factor(model)
    of_cases = _edges(model, (np.arange(lags + 1) - 0.5)[None] * width, jnp.zeros(1), constant.contacts)
    hazards, weights = of_cases.hazards[0], of_cases.weights[0]

    forcing: Array = jnp.zeros(cells)
    always_final = forcing
    if constant.from_seeds is not None:
        ages = cohorts.ages[:, None] + edges[None]
        of_seeds = _edges(model, ages, cohorts.log_weights + jnp.log(model.rho), constant.from_seeds)
        forcing, always_final = of_seeds.transmitted(factor[None]), of_seeds.transmitted(last)

    depletion = depletion_of(model)
    assert depletion is not None
    latency = np.eye(lags)[0] if constant.latency is None else constant.latency
    seed_onsets = jnp.zeros(cells) if constant.seed_onsets is None else constant.seed_onsets

    is_newest = np.eye(lags)[0]

    def step(carried: tuple, given: tuple[Array, Array, Array]) -> tuple[tuple, tuple[Array, Array]]:
        state, still_open, latent = carried
        factor, from_seeds, onsets = given
        closing = renewal.risk_of(factor * hazards)
        onsets += latent[0]
        own_weight = weights[0] * closing[0]
        from_others = from_seeds + (weights * closing * still_open).sum() + own_weight * onsets
        advance = renewal.mixed_cell(depletion, state, from_others, own_weight * latency[0])
        onsets += latency[0] * advance.emitted
        one_cell_older = jnp.pad(((still_open + is_newest * onsets) * (1 - closing))[:-1], (1, 0))
        return (advance.state, one_cell_older, _one_cell_on(latent + latency * advance.emitted)), (
            advance.result,
            onsets,
        )

    start = (renewal.untouched(depletion.spreading), jnp.zeros(lags), jnp.zeros(lags))
    # Working a step out again in the backward pass is quicker than storing all its parts.
    (_, still_open, _), (pressure, onsets) = lax.scan(jax.checkpoint(step), start, (factor, forcing, seed_onsets))
    by_age = of_cases.transmitted(last)
    to_come = jnp.cumsum(by_age[::-1])[::-1] / (jnp.exp(-renewal.sum_before(last * hazards)) + tiny())
    excess = pressure.sum() + (still_open * to_come).sum() - onsets.sum() * by_age.sum() - always_final.sum()
    return pressure, excess


def _one_cell_on(by_lag: Lags) -> Lags:
    return jnp.pad(by_lag[1:], (0, 1))
