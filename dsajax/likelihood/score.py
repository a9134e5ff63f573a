"""Observed weights against a prediction: the log-likelihood.

The paper's likelihood treats each case as an independent draw from the epidemic curve, so a stream adds
the sum of weight * log(chance) over its rows. Three things change that sum. With a known population, those
who escaped count too. With noise, or for values that are no plain counts, each follows its family. And a
signal's total is Poisson around what the population implies, if that is known or another stream gives it.

`prediction` gives the chances. It is a separate step so that many sets of weights, such as a bootstrap's,
can be scored against one solution.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlogy

from dsajax.likelihood.design import Bins, Design
from dsajax.likelihood.prediction import Prediction
from dsajax.runtime.arrays import Array, PerRow
from dsajax.runtime.precision import tiny
from dsajax.signals.names import IMPORTED

# Newton's method starts from the sum of the counts, which is seldom off by more than a few e-folds.
_TOTAL_STEPS = 6


def score(design: Design, prediction: Prediction) -> Array:
    total = jnp.zeros(())
    for name, stream in design.streams.items():
        expected = prediction[name]
        if expected.variance is not None:
            total += _score_with_noise(design, prediction, name)
            continue
        total += (stream.weights * expected.log_chance).sum()
        if name == "infections" and design.is_binomial:
            cases = stream.weights.sum()
            total += cases * jnp.log(design.sampled * expected.seen)
            assert design.population is not None
            total += (design.population - cases) * _log_escape(design, prediction)
        if design.has_modelled_total(name):
            cases = stream.weights.sum()
            mean = expected_total(design, prediction, name)
            total += xlogy(cases, mean) - xlogy(cases, cases) + cases - mean
    return total


def _log_escape(design: Design, prediction: Prediction) -> Array:
    """The log chance that a member of a known population is not among the cases."""
    seen = design.sampled * prediction["infections"].seen
    return jnp.log1p(-jnp.minimum(seen, 1 - jnp.finfo(seen.dtype).eps))


def expected_total(design: Design, prediction: Prediction, name: str) -> Array:
    """The number of cases that turns a stream's chances into expected counts."""
    stream = design.streams[name]
    expected = prediction[name]
    if name == "infections" and design.population is not None:
        return design.population * design.sampled * expected.seen
    if design.per_person and name in design.per_person:
        return design.per_person[name] * expected.seen
    if design.has_modelled_total(name):
        return effective_population(design, prediction) * design.per_case[name] * expected.seen
    if expected.variance is None:
        return stream.weights.sum()
    assert isinstance(stream, Bins)
    return _likeliest_total(stream, jnp.exp(expected.log_chance), expected.variance)


def _likeliest_total(stream: Bins, chances: PerRow, variance: PerRow) -> Array:
    """Scattered counts weigh unequally, so the total that fits them best is not their sum."""
    counts = stream.weights

    def newton(total: Array, variance: PerRow, chances: PerRow) -> Array:
        slopes, curvatures = stream.family.slope_and_curvature(counts, total * chances, variance, jnp)
        step = (stream.observed * slopes).sum() / ((stream.observed * curvatures).sum() + tiny())
        return total * jnp.exp(jnp.clip(step, -1, 1))

    frozen = lax.stop_gradient((variance, chances))
    start = (counts * stream.observed).sum().astype(chances.dtype) + tiny()
    found = lax.fori_loop(0, _TOTAL_STEPS, lambda _, total: newton(total, *frozen), start)
    # One more step, taken at the root, carries the derivative.
    return newton(found, variance, chances)


def _score_with_noise(design: Design, prediction: Prediction, name: str) -> Array:
    stream = design.streams[name]
    expected = prediction[name]
    assert isinstance(stream, Bins) and expected.variance is not None
    log_mean = jnp.log(expected_total(design, prediction, name)) + expected.log_chance
    terms = (stream.observed * stream.family.log_density(stream.weights, log_mean, expected.variance, jnp)).sum()
    # The constants make this tend to the plain log-likelihood as the scatter vanishes, so AICs compare.
    cases = (stream.weights * stream.observed).sum()
    if name == "infections" and design.is_binomial:
        assert design.population is not None
        return terms - cases * jnp.log(design.population)
    return terms + cases - xlogy(cases, cases)


def effective_population(design: Design, prediction: Prediction) -> Array:
    """The paper's discount estimator: the cases seen, over one person's chance of being among them."""
    if not design.per_case:
        return jnp.full((), jnp.nan)
    if design.imported is not None:
        return design.imported / prediction[IMPORTED].seen
    name = design.leading_stream
    if design.population is not None and name != "infections":
        return jnp.asarray(design.population)
    return expected_total(design, prediction, name) / design.per_case[name] / prediction[name].seen
