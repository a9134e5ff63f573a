"""Priors: drawing from them, and making them by name for the command line and saved results."""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from dsajax.common.errors import InputError, choice
from dsajax.models.slots import describe, flat_prior, is_improper, prior_arguments, prior_family

PRIORS = (
    "Uniform", "LogUniform", "Normal", "LogNormal", "HalfNormal", "TruncatedNormal", "Gamma", "InverseGamma",
    "Exponential", "Weibull", "Beta", "Chi2", "Pareto", "Cauchy", "HalfCauchy", "TruncatedCauchy", "StudentT",
    "TruncatedStudentT", "Laplace", "TruncatedLaplace", "Logistic", "TruncatedLogistic", "Gumbel", "Kumaraswamy",
    "ImproperUniform",
)  # fmt: skip
PRIOR_DRAWS = 4000
_POINTS = 20_001  # at which a density is tabulated, to draw from a family that has no sampler


def draw_from(prior: Any, count: int, random: np.random.Generator) -> np.ndarray:
    # NumPy has the commonest families, and spares JAX compiling a sampler for each.
    if prior_family(prior) in ("LogNormal", "Normal", "Uniform"):
        return getattr(random, prior_family(prior).lower())(*map(float, prior_arguments(prior).values()), count)
    if is_improper(prior):
        raise InputError(f"The prior {describe(prior)} has no draws, and this needs some. Give a proper prior.")
    try:
        drawn = np.array(prior.sample(jax.random.key(random.integers(2**31)), (count,)))
    except (NotImplementedError, ImportError):
        drawn = _from_density(prior, random.random(count))
    if np.isnan(drawn).any() or np.isinf(drawn).all():
        raise InputError(
            f"The prior {describe(prior)} cannot be computed, as happens when it is cut far out in its tail. "
            "Move its centre nearer to its bounds."
        )
    return drawn


def normal_approximation(
    prior: Any, transform: Callable[[Any], Any], random: np.random.Generator
) -> tuple[float, float]:
    """The centre and the sd of the transformed prior, by its quantiles."""
    with np.errstate(invalid="ignore"):
        low, middle, high = np.nanquantile(transform(draw_from(prior, PRIOR_DRAWS, random)), [0.1587, 0.5, 0.8413])
    return float(middle), float(high - low) / 2


def _from_density(prior: Any, shares: np.ndarray) -> np.ndarray:
    from numpyro.distributions.transforms import biject_to

    values = np.unique(np.asarray(biject_to(prior.support)(np.sinh(np.linspace(-4, 4, _POINTS))), float))
    masses = np.exp(np.asarray(prior.log_prob((values[1:] + values[:-1]) / 2), float)) * np.diff(values)
    with np.errstate(invalid="ignore"):
        return np.interp(shares, np.append(0, masses.cumsum()) / masses.sum(), values)


def prior_named(family: str, arguments: Sequence[float], keywords: Mapping[str, float]) -> Any:
    import numpyro.distributions as dist

    choice("prior", family, PRIORS)
    try:
        if family == "ImproperUniform":
            return flat_prior(*arguments, **keywords)
        if hasattr(dist, family):
            return getattr(dist, family)(*arguments, **keywords, validate_args=True)
        ends = {name: keywords[name] for name in ("low", "high") if name in keywords}
        rest = {name: value for name, value in keywords.items() if name not in ends}
        return dist.TruncatedDistribution(prior_named(family.removeprefix("Truncated"), arguments, rest), **ends)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Those arguments make no {family} prior ({error}). Check their number and their signs."
        ) from None


def parse_prior(text: str) -> Any:
    """Such as "LogNormal(2, 0.3)" or "TruncatedNormal(5, 2, low=0)". Nothing is evaluated."""
    try:
        call = ast.parse(text.strip()[:200], mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        arguments = [float(ast.unparse(each)) for each in call.args]
        keywords = {str(each.arg): float(ast.unparse(each.value)) for each in call.keywords}
    except (SyntaxError, ValueError):
        raise InputError(
            f"Cannot read the prior {text!r}. Write a family and plain numbers, such as LogNormal(2, 0.3)."
        ) from None
    family = next((name for name in PRIORS if name.lower() == call.func.id.lower()), call.func.id)
    return prior_named(family, arguments, keywords)
