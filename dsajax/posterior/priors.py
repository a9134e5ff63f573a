"""The weakly informative priors that `sample` puts in empty slots."""

import math
from typing import Any

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.observations import time_scale
from dsajax.data.streams import quantiles
from dsajax.inference.problem.limits import USUAL_DEGREE, covariate_size, free_slots, rough_scale, usual_partners
from dsajax.models.priors import draw_from
from dsajax.models.sir import Model
from dsajax.models.slots import Entry, fill, is_improper, slots

_USUAL_SEEDS = 30  # in a large population whose size is known


def default_prior(entry: Entry, model: Model, data: Data) -> Any:
    import numpyro.distributions as dist

    # An epidemic's middle half usually lasts a few generations.
    typical = 0.4 * time_scale(data) * usual_partners(model, entry.name)
    if data.periods is not None and entry.name.startswith("infectious."):
        typical = max(float(quantiles(data.periods, [0.5])[0]), typical / 100)
    if entry.kind in ("log_time", "real"):
        return dist.Normal(math.log(typical), 0.8) if entry.kind == "log_time" else dist.Normal(0.0, 2.0)
    if entry.kind in ("fraction", "moment"):
        return dist.Uniform(0.0, 1.0 if entry.kind == "fraction" else data.horizon)
    median, sigma = {
        "time": (typical, 0.8),
        "width": (0.7 * typical, 0.6),
        "rate": (1 / typical, 1.0),
        "shape": (2.0, 0.5),
        "spread": (0.5, 0.5),
        "positive": (1.0, 2.0),
        "seeds": (min(0.003, _USUAL_SEEDS / (data.population or 1)), 2.5),
        "factor": (0.7, 0.8),
        "dispersion": (20.0, 2.0),
        "weekday": (1.0, 0.5),
        "reproduction": (2.0, 0.7),
        "drift": (0.15, 0.8),
        "degree": (USUAL_DEGREE, 0.7),
        "degree_variance": (2 * USUAL_DEGREE, 1.2),
        "frailty": (0.6, 0.8),
        "effect": (1.0, 1.0 / covariate_size(model, entry.name)),
        "relative": (1.0, 1.0),
        "scale": (rough_scale(model, data, entry.name) or 1.0, 2.0),
    }[entry.kind]
    return dist.LogNormal(math.log(median), sigma)


def with_default_priors(model: Model, data: Data) -> Model:
    """A flexible law's bends are left empty, since the data choose their prior."""
    empty = [entry for entry in free_slots(model) if entry.value is None and entry.kind != "bend"]
    return fill(model, {entry.name: default_prior(entry, model, data) for entry in empty})


def prior_draws(model: Model, count: int, seed: int) -> dict[str, np.ndarray]:
    """NaN for an improper prior."""
    random = np.random.default_rng(seed)
    return {
        entry.name: np.full(count, np.nan) if is_improper(entry.value) else draw_from(entry.value, count, random)
        for entry in slots(model)
        if entry.is_free
    }
