"""The weakly informative priors that `sample` puts in empty slots."""

import math
from typing import Any

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.streams import quantiles
from dsajax.inference.problem.limits import (
    LASTING,
    USUAL_DEGREE,
    covariate_size,
    free_slots,
    rough_scale,
    usual_partners,
)
from dsajax.likelihood.resolution import wave_scale
from dsajax.models.priors import draw_from
from dsajax.models.sir import Model
from dsajax.models.slots import Entry, fill, is_improper, is_prior, slots

_USUAL_SEEDS = 30  # in a large population whose size is known


def prior_of_kind(kind: str, typical: float) -> Any:
    """For a slot that needs to know only a `typical` duration."""
    import numpyro.distributions as dist

    if kind in ("log_time", "real"):
        return dist.Normal(math.log(typical), 0.8) if kind == "log_time" else dist.Normal(0.0, 2.0)
    if kind == "fraction":
        return dist.Uniform(0.0, 1.0)
    median, sigma = {
        "time": (typical, 0.8),
        "width": (0.7 * typical, 0.6),
        "rate": (1 / typical, 1.0),
        "shape": (2.0, 0.5),
        "spread": (0.5, 0.5),
        "factor": (0.7, 0.8),
        "dispersion": (20.0, 2.0),
        "weekday": (1.0, 0.5),
        "reproduction": (2.0, 0.7),
        "drift": (0.15, 0.8),
        "degree": (USUAL_DEGREE, 0.7),
        "degree_variance": (2 * USUAL_DEGREE, 1.2),
        "frailty": (0.6, 0.8),
        "relative": (1.0, 1.0),
    }.get(kind, (1.0, 2.0))
    return dist.LogNormal(math.log(median), sigma)


def default_prior(entry: Entry, model: Model, data: Data) -> Any:
    import numpyro.distributions as dist

    if entry.kind == "moment":
        return dist.Uniform(0.0, data.horizon)
    if entry.kind == "seeds":
        return dist.LogNormal(math.log(min(0.003, _USUAL_SEEDS / (data.population or 1))), 2.5)
    if entry.kind == "effect":
        return dist.LogNormal(0.0, 1.0 / covariate_size(model, entry.name))
    if entry.kind == "scale":
        return dist.LogNormal(math.log(rough_scale(model, data, entry.name) or 1.0), 2.0)
    # An epidemic's middle half usually lasts a few generations.
    typical = 0.4 * wave_scale(model, data) * usual_partners(model, entry.name)
    if entry.name.startswith(LASTING):
        typical = data.horizon / 2
    if data.periods is not None and entry.name.startswith("infectious."):
        typical = max(float(quantiles(data.periods, [0.5])[0]), typical / 100)
    return prior_of_kind(entry.kind, typical)


def with_default_priors(model: Model, data: Data) -> Model:
    """A flexible law's bends are left empty, since the data choose their prior."""
    empty = [entry for entry in free_slots(model, data) if entry.value is None and entry.kind != "bend"]
    return fill(model, {entry.name: default_prior(entry, model, data) for entry in empty})


def prior_draws(model: Model, count: int, seed: int) -> dict[str, np.ndarray]:
    """NaN for an improper prior."""
    random = np.random.default_rng(seed)
    return {
        entry.name: np.full(count, np.nan) if is_improper(entry.value) else draw_from(entry.value, count, random)
        for entry in slots(model)
        if is_prior(entry.value)
    }
