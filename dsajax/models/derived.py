"""R0, the growth rate, the generation time and the final size: integrals over all ages."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from dsajax.models import growth
from dsajax.models.depletion import Depletion, excess_degree
from dsajax.models.law import Law, cohorts, mesh_for, tabulate
from dsajax.models.quadrature import Mesh
from dsajax.models.roles import spreading_law
from dsajax.models.sir import GeneralSIR, Model
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.namespaces import frozen, repeat_while
from dsajax.runtime.precision import capped_exp, tiny


def intensity(model: GeneralSIR, susceptible_ages: Array, ages: Array) -> Array:
    """beta on the outer product of a vector of susceptibles' ages and an array of infectives' ages."""
    u = susceptible_ages.reshape((-1,) + (1,) * ages.ndim)
    return jnp.broadcast_to(model.contact(u, ages[None]), (u.shape[0], *ages.shape))


def log_infectiousness(model: Model, mesh: Mesh, pair_factor: Scalar = 1.0) -> tuple[Array, Array]:
    """log(beta S), the mean contact rate by age, and the contacts made below the mesh's start.

    The general model's is averaged over the susceptibles' ages at time zero. On a network only a pair's first
    contact counts, so a factor on transmission changes the rate's shape, and must come in here as `pair_factor`.
    """
    period = tabulate(spreading_law(model), mesh)
    if isinstance(model, GeneralSIR):
        ages, shares = cohorts(model.susceptible_age, 48)
        rate = jnp.tensordot(shares, intensity(model, ages, mesh.ages), 1)
        return jnp.log(jnp.clip(rate, tiny(), 1 / tiny())) + period.log_survival, jnp.zeros(())
    if model.generation is not None:
        return jnp.log(model.R0) + period.log_density, -model.R0 * jnp.expm1(-period.head)
    contact = tabulate(model.contact, mesh)
    if model.network is not None:
        edges = excess_degree(model.network)
        first_contact = jnp.log(edges * pair_factor + tiny()) + contact.log_hazard + pair_factor * contact.log_survival
        head = -edges * jnp.expm1(-pair_factor * contact.head) * jnp.exp(-period.head)
        return first_contact + period.log_survival, head
    return contact.log_hazard + period.log_survival, contact.head * jnp.exp(-period.head)


class Measure(NamedTuple):
    """A measure over all ages: its log density on a mesh, and an atom for what lies below the mesh."""

    mesh: Mesh
    log_density: Array
    head: Array

    def moment(self, order: int) -> Array:
        """The integral of age ** order, which is infinite where a power-law tail is too heavy."""
        mesh = self.mesh
        log_values = self.log_density + order * mesh.log_ages
        total = (capped_exp(log_values) * mesh.weights).sum() + (self.head if order == 0 else 0)
        # Past the mesh, continue the power law that its last two panels show.
        last, before = (log_values[2, at] + mesh.log_ages[2, at] for at in (-1, -2))
        matters = last > jnp.log(total + tiny()) - 25
        decay = jnp.where(matters, before - last, 1) / (mesh.log_ages[2, -1] - mesh.log_ages[2, -2])
        converges = decay > 1e-4
        decay = jnp.where(converges, decay, 1)
        tail = capped_exp(last - decay * (jnp.log(mesh.end) - mesh.log_ages[2, -1])) / decay
        return jnp.where(converges, total + jnp.where(matters, tail, 0), jnp.inf)

    @property
    def contacts(self) -> growth.Contacts:
        log_amounts = self.log_density + jnp.log(self.mesh.weights)
        return growth.Contacts(jnp.append(log_amounts, jnp.log(self.head + tiny())), jnp.append(self.mesh.ages, 0))


def infectiousness(model: Model, pair_factor: Scalar = 1.0) -> Measure:
    mesh = mesh_for(spreading_law(model))
    return Measure(mesh, *log_infectiousness(model, mesh, pair_factor))


def distribution(law: Law) -> Measure:
    mesh = mesh_for(law)
    table = tabulate(law, mesh)
    return Measure(mesh, table.log_density, -jnp.expm1(-table.head))


def _at_the_start(model: Model) -> Measure:
    if not model.covariates or model.covariate_values is None:
        return infectiousness(model)
    factor = model.covariate_values.factors(model.covariates)[0]
    if model.network is not None:
        return infectiousness(model, factor)
    mesh, log_density, head = infectiousness(model)
    return Measure(mesh, log_density + jnp.log(factor + tiny()), head * factor)


def stages(model: Model) -> list[Measure]:
    """The measures whose convolution gives contacts by the time since infection, at the covariates' first values."""
    return [_at_the_start(model)] + ([] if model.latent is None else [distribution(model.latent)])


def growth_rate(measures: list[Measure]) -> Array:
    return growth.growth_rate([each.contacts for each in measures])


def generation_time(measures: list[Measure]) -> Array:
    total = jnp.zeros(())
    for each in measures:
        mass = each.moment(0)
        first = each.moment(1)
        finite = jnp.isfinite(first)
        total += jnp.where(finite, jnp.where(finite, first, 1) / jnp.where(finite, mass, 1), jnp.inf)
    return total


def final_share(reproduction: Array, from_outside: Any, depletion: Depletion | None = None, xp: Any = jnp) -> Array:
    """The share ever infected. In the plain model it solves -log(1 - tau) = from_outside + reproduction * tau."""
    reproduction = xp.minimum(reproduction, 1e6)
    from_outside = xp.minimum(from_outside, 1e6)

    def newton(tau: Array, reproduction: Array, from_outside: Array, depletion: Depletion | None) -> Array:
        if depletion is None:
            reached = -xp.expm1(-from_outside - reproduction * tau)
            return tau - (tau - reached) / xp.maximum(1 - reproduction * (1 - reached), 1e-12)
        hazard = depletion.hazard(from_outside + reproduction * tau, xp)
        slope = reproduction * depletion.exposure(depletion.spreading).left(hazard, xp)
        return tau - (tau - depletion.spreading.used(hazard, xp)) / xp.maximum(1 - slope, 1e-12)

    # The equation is convex, so from 1 the steps fall steadily to the largest root.
    fixed = frozen((reproduction, from_outside, depletion), xp)
    start = (xp.ones_like(reproduction + from_outside), 0)
    tau, _ = repeat_while(
        lambda state: state[1] < 30, lambda state: (newton(state[0], *fixed), state[1] + 1), start, xp
    )
    tau = newton(tau, reproduction, from_outside, depletion)
    if depletion is None:
        return tau
    return depletion.people.used(depletion.hazard(from_outside + reproduction * tau, xp), xp)
