"""The figures by which a law is reported, and a law's values over many draws of its slots."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.models.derived import distribution
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.priors import draw_from
from dsajax.models.shifted import unshifted
from dsajax.models.slots import fill, slots
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import copy_floats, precise, tiny
from dsajax.runtime.programs import program

FIGURES = ("mean", "sd", "median", "q95")
LAW_DRAWS = 400


def figures_of(law: Law, largest: float) -> Array:
    """A moment that diverges is given as `largest`."""
    law, shift = unshifted(law)
    measure = distribution(law)
    total = measure.moment(0)
    moments = jnp.stack([measure.moment(1), measure.moment(2)])
    is_finite = jnp.isfinite(moments)
    mean, square = jnp.where(is_finite, moments, 1) / total
    spread = jnp.sqrt(jnp.maximum(square - mean**2, tiny()))
    found = jnp.append(jnp.where(is_finite, jnp.stack([mean, spread]), largest), law.quantile(np.array([0.5, 0.95])))
    return jnp.minimum(found - shift * np.array([1, 0, 1, 1]), largest)


def draws_of(law: Law, seed: int) -> dict[str, np.ndarray]:
    """Of the slots that have priors."""
    random = np.random.default_rng(seed)
    return {each.name: draw_from(each.value, LAW_DRAWS, random) for each in slots(law) if each.is_free}


@precise
def survivals(law: Law, draws: Mapping[str, np.ndarray], times: np.ndarray) -> Array:
    """(draws, times). A law that is known gives one row."""
    if not draws:
        return law.survival(times)[None]
    return _survivals(*copy_floats((fill(law, dict.fromkeys(draws)), dict(draws), times)))


@program
def _survivals(law: Law, draws: Mapping[str, Array], times: Array) -> Array:
    return lax.map(lambda each: fill(law, each).survival(times), draws)


@precise
@program
def _figures(law: Law, draws: Mapping[str, Array]) -> Array:
    return lax.map(lambda each: figures_of(fill(law, each), np.inf), draws)


def like_a_gamma(law: Law) -> Gamma:
    """For a law with priors: one whose mean and sd are about as uncertain."""
    import numpyro.distributions as dist

    draws = draws_of(law, 0)
    logs = np.log(_figures(fill(law, dict.fromkeys(draws)), draws)[:, :2])
    low, middle, high = np.quantile(logs, [0.1587, 0.5, 0.8413], axis=0)
    return Gamma(
        *(dist.LogNormal(float(centre), float(sd)) for centre, sd in zip(middle, (high - low) / 2, strict=True))
    )
