"""Observed weights against a prediction: the log-likelihood."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlogy

from dsajax._runtime import Array, tiny
from dsajax.likelihood.design import Bins, Design
from dsajax.likelihood.prediction import Prediction


def is_noisy(design: Design, prediction: Prediction, name: str) -> bool:
    stream = design.streams[name]
    return prediction.dispersion is not None and isinstance(stream, Bins) and stream.counted


def score(design: Design, prediction: Prediction) -> Array:
    total = jnp.zeros(())
    for name, stream in design.streams.items():
        expected = prediction.streams[name]
        if is_noisy(design, prediction, name):
            total += _noisy(design, prediction, name)
            continue
        total += (stream.weights * expected.log_chance).sum()
        if name == "infections" and design.population is not None:
            cases = stream.weights.sum()
            total += cases * jnp.log(design.sampled * expected.seen)
            total += (design.population - cases) * log_escape(design, prediction)
    return total


def log_escape(design: Design, prediction: Prediction) -> Array:
    """The log chance that a member of a known population is not among the cases."""
    seen = design.sampled * prediction.streams["infections"].seen
    return jnp.log1p(-jnp.minimum(seen, 1 - jnp.finfo(seen.dtype).eps))


def expected_total(design: Design, prediction: Prediction, name: str) -> Array:
    """The number of cases that turns a stream's chances into expected counts."""
    stream, expected = design.streams[name], prediction.streams[name]
    if name == "infections" and design.population is not None:
        return design.population * design.sampled * expected.seen
    if not is_noisy(design, prediction, name):
        return stream.weights.sum()
    assert isinstance(stream, Bins)
    # Scattered counts weigh unequally, so the best total is not their sum. It is maximised over here.
    dispersion, counts, chances = prediction.dispersion, stream.weights, jnp.exp(expected.log_chance)

    def newton(total: Array, dispersion: Array, chances: Array) -> Array:
        mean = total * chances
        trust = stream.observed * dispersion / (dispersion + mean)
        slope = (trust * (counts - mean)).sum()
        bend = (trust * mean * (dispersion + counts) / (dispersion + mean)).sum()
        return total * jnp.exp(jnp.clip(slope / (bend + tiny()), -1, 1))

    frozen = lax.stop_gradient((dispersion, chances))
    start = (counts * stream.observed).sum().astype(chances.dtype) + tiny()
    return newton(lax.fori_loop(0, 6, lambda _, total: newton(total, *frozen), start), dispersion, chances)


def log_negative_binomial(counts: Array, log_mean: Array, dispersion: Array) -> Array:
    """Without the term -log(counts!)."""
    return (
        lax.lgamma(counts + dispersion)
        - lax.lgamma(dispersion)
        - counts * jnp.log(dispersion)
        + counts * log_mean
        - (counts + dispersion) * jnp.log1p(jnp.exp(log_mean) / dispersion)
    )


def _noisy(design: Design, prediction: Prediction, name: str) -> Array:
    stream = design.streams[name]
    assert isinstance(stream, Bins)
    log_mean = jnp.log(expected_total(design, prediction, name)) + prediction.streams[name].log_chance
    terms = (stream.observed * log_negative_binomial(stream.weights, log_mean, prediction.dispersion)).sum()
    # The constants make this tend to the plain log-likelihood as the scatter vanishes, so AICs compare.
    cases = (stream.weights * stream.observed).sum()
    if name == "infections" and design.population is not None:
        return terms - cases * jnp.log(design.population)
    return terms + cases - xlogy(cases, cases)


def effective_population(design: Design, prediction: Prediction) -> Array:
    """The paper's discount estimator: the cases seen, over one person's chance of being among them."""
    if not design.per_case:
        return jnp.full((), jnp.nan)
    name = min(design.per_case)  # infections if there are any, else recoveries
    return expected_total(design, prediction, name) / design.per_case[name] / prediction.streams[name].seen
