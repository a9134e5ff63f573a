"""Which law plays each role, whether a model gives a contact interval or a generation time.

A generation time with density g is the model in which a case spreads for a time drawn from g, and meanwhile
makes contacts at R0 times the hazard of g. Its contacts then come at the mean rate R0 g. With an exponential
law this is the Markovian epidemic. An infectious law, if there is one too, times only the recoveries.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from dsajax.models.drift import drift_factor
from dsajax.models.groups import Mixing, mixing_of, shares_of
from dsajax.models.interventions import known_times, mean_multiplier, multiplier
from dsajax.models.law import Bulk, Law, bulk
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import Slot, parameter, part
from dsajax.runtime.arrays import Array


class _ScaledHazard(Law):
    base: Law = part()
    factor: Slot = parameter()

    def log_survival(self, t: Array) -> Array:
        return self.factor * self.base.log_survival(t)

    def log_hazard(self, t: Array) -> Array:
        return jnp.log(self.factor) + self.base.log_hazard(t)

    def _bulk(self) -> Bulk:
        return bulk(self.base)


def contact_law(model: SIR) -> Law:
    return model.contact if model.generation is None else _ScaledHazard(model.generation, model.R0)


def spreading_law(model: Model) -> Law:
    """How long a case goes on making contacts."""
    return model.infectious if model.generation is None else model.generation


def recovery_law(model: Model) -> Law:
    """How long a case takes to recover."""
    return spreading_law(model) if model.infectious is None else model.infectious


def has_two_clocks(model: Model) -> bool:
    """Whether recovery is timed apart from spreading."""
    return model.generation is not None and model.infectious is not None


def has_turnover(model: Model) -> bool:
    """Whether anything but infection changes who is susceptible. There is then no final size."""
    return model.immunity is not None or model.vaccination is not None


def has_jumps(model: Model) -> bool:
    """Whether transmission changes in steps."""
    return bool(model.interventions or model.covariates)


def last_jump(model: Model) -> float:
    """The time of the last that is known, or zero."""
    changes = [] if model.covariate_values is None else np.asarray(model.covariate_values.starts).tolist()
    return max([0.0, *known_times(model.interventions), *changes])


def is_modulated(model: Model) -> bool:
    """Whether transmission changes over time."""
    return has_jumps(model) or model.drift is not None


def jump_factor(model: Model, t: Array) -> Array:
    """From interventions and covariates, at times `t`."""
    factor = multiplier(model.interventions, t)
    if model.covariates and model.covariate_values:
        factor *= model.covariate_values.factor_at(model.covariates, t)
    return factor


def mean_jump_factor(model: Model, start: Array, end: Array) -> Array:
    """The same, over short intervals."""
    factor = mean_multiplier(model.interventions, start, end) if model.interventions else jnp.ones_like(start)
    if model.covariates and model.covariate_values:
        factor *= model.covariate_values.mean_factor(model.covariates, start, end)
    return factor


def transmission_factor(model: Model, t: Array) -> Array:
    """From those and a drift together, at times `t`."""
    factor = jump_factor(model, t)
    return factor if model.drift is None else factor * drift_factor(model.drift, t)


def mean_factor(model: Model, start: Array, end: Array) -> Array:
    """The same, over short intervals."""
    factor = mean_jump_factor(model, start, end)
    return factor if model.drift is None else factor * drift_factor(model.drift, (start + end) / 2)


def final_factor(model: Model) -> Array:
    """Once every intervention is in force, covariates have their last values, and any drift has faded."""
    return jump_factor(model, jnp.asarray(jnp.inf))


def mixing_in(model: Model, xp: Any = jnp) -> Mixing:
    assert model.groups is not None
    return mixing_of(model.groups, isinstance(model.seed_age, str), xp)


def group_shares(model: Model, xp: Any = np) -> Array:
    """Of the population. Without groups, everyone is in one."""
    return xp.ones(1) if model.groups is None else shares_of(model.groups, xp)
