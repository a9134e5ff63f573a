"""`observe`: a data set's factor in the user's own numpyro model, calibrated as `sample` is."""

import functools
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from dsajax.common.errors import InputError
from dsajax.common.progress import silent
from dsajax.data.dataset import Data
from dsajax.inference.calibration.sandwich import positive_part, sandwich_at
from dsajax.inference.calibration.stretch import Stretch, stretch_for
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.space import to_coordinate
from dsajax.likelihood.evaluate import checked_model, log_likelihood
from dsajax.likelihood.groups import grouped_data
from dsajax.mle.best_fit import best_fit
from dsajax.mle.smoothness import smoothed
from dsajax.models.sir import Model, check_model
from dsajax.models.slots import fill, is_allowed, slots, whole_slots
from dsajax.posterior.priors import with_default_priors
from dsajax.runtime.arrays import Array
from dsajax.runtime.hashing import ByValue, by_value
from dsajax.runtime.namespaces import applied
from dsajax.runtime.precision import copy_floats
from dsajax.runtime.programs import program
from dsajax.runtime.threads import in_threads

# The other warnings of a fit are about its parameters, which the user's priors and other data may settle.
_PASSED_ON = ("not_converged", "autocorrelated", "turned_early", "small_outbreak")


class Calibration(NamedTuple):
    """The stretch's noise is centred on its likeliest value, so that it is about independent of the parameters."""

    problem: Problem
    stretch: Stretch
    likeliest: Array  # (noises, parameters): from the parameters' distance to the stretch's centre
    root: Array  # of the noise's covariance, given the parameters


def _calibration(specification: Model, data: Data, step: float | None) -> Calibration:
    model = with_default_priors(specification, data)
    model, start = smoothed(model, data, 0, step, "renewal", silent)
    best = best_fit(model, data, space_for(model, data, density=True), 0, step, "renewal", silent, start)
    problem = best.surface.problem
    sandwich = sandwich_at(model, data, problem, best.surface.peak.x[0], 0)
    for each in best.notices:
        if each.code in _PASSED_ON:
            warnings.warn(f"In a fit of these data alone: {each.message}", stacklevel=1)
    stretch = stretch_for(best.surface, sandwich)
    precision = stretch.unshrink.T @ positive_part(float(stretch.weight) * sandwich.information) @ stretch.unshrink
    of_noise = stretch.noise.T @ precision @ stretch.noise + np.eye(stretch.noise.shape[1])
    likeliest = np.linalg.solve(of_noise, stretch.noise.T @ precision)
    return Calibration(problem, stretch, likeliest, np.linalg.inv(np.linalg.cholesky(of_noise)).T)


@functools.lru_cache(maxsize=256)
def _remembered(specification: ByValue, data: Data, step: float | None) -> Calibration:
    # On another thread, which is outside whatever JAX is tracing on this one.
    (found,) = in_threads(lambda _: _calibration(specification.tree, data, step), [None])
    return found


def calibration_for(specification: Model, data: Data, step: float | None = None) -> Calibration:
    """The empty slots are those that the user's model samples."""
    return _remembered(by_value(specification), data, step)


@program
def _log_factor(calibration: Calibration, model: Model, standard: Array) -> Array:
    problem, stretch, likeliest, root = calibration
    space = problem.space
    entries = {each.name: each for each in slots(model)}
    each_slot = zip(space.names, space.scales, space.units, strict=True)
    stated = jnp.stack([to_coordinate(scale, entries[name].value, unit, jnp) for name, scale, unit in each_slot])
    noise = applied(likeliest, stated - stretch.centre) + applied(root, standard)
    found = stretch.weight * problem.evaluate(stretch.fitting(stated, noise, jnp)).log_likelihood
    is_valid = jnp.array([is_allowed(entries[name]) for name in space.names]).all()
    return (found + ((standard**2).sum() - (noise**2).sum()) / 2) * jnp.where(is_valid, 1, jnp.nan)


def observe_calibrated(name: str, model: Model, calibration: Calibration) -> None:
    standard = numpyro.sample(f"{name}.chance", dist.Normal().expand([len(calibration.root)]).to_event(1))
    numpyro.factor(name, _log_factor(*copy_floats((calibration, model, standard))))


def observe(name: str, model: Model, data: Data, *, calibrated: bool = True, step: float | None = None) -> None:
    """Inside your own numpyro model, add a data set's factor, with the outbreak's own chance allowed for.

    Slots that hold JAX arrays count as estimated, and plain numbers as known. The first call fits those slots to
    these data, to learn how far chance moves them. It adds a latent site, `name` + ".chance".

    Args:
        name: Of the factor's site.
        model: A model with a value in every slot.
        data: The observations of one outbreak.
        calibrated: False gives the plain log-likelihood, which takes cases to be independent.
        step: The solver's step. By default, that of the fit.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> def outbreak(cases):
        ...     rho = numpyro.sample("rho", dist.LogNormal(-5, 1))
        ...     rate = numpyro.sample("rate", dist.LogNormal(-1, 1))
        ...     dsa.observe("cases", dsa.SIR(rho, dsa.Exponential(rate), dsa.Gamma(9, 2.5)), cases)
    """
    if not calibrated:
        numpyro.factor(name, log_likelihood(model, data, step=step))
        return
    check_model(model)
    data = grouped_data(model.groups, data)
    model = checked_model(model, data)
    if model.drift is not None:
        raise InputError(
            "A drift takes up an outbreak's own chance already. Give calibrated=False, and noise for extra scatter."
        )
    sampled = [each.name for each in whole_slots(model) if isinstance(each.value, jax.Array)]
    if not sampled:
        raise InputError(
            "No slot of this model holds a JAX array, so nothing is being estimated. Call observe inside a numpyro "
            "model, with values from numpyro.sample."
        )
    observe_calibrated(name, model, calibration_for(fill(model, dict.fromkeys(sampled)), data, step))
