"""The rows of a tracked result's summary, for each draw."""

import numpy as np
import pandas as pd

from dsajax.data.dataset import Data
from dsajax.inference.results.waves import look_ahead, outlook_edges, wave_outlook
from dsajax.inference.tracking.course import Course
from dsajax.inference.tracking.timeline import mean_of
from dsajax.likelihood.design import week_phase
from dsajax.models.reporting import Weekday
from dsajax.models.sir import SIR
from dsajax.models.slots import is_prior, slots


def table_of_draws(model: SIR, variants: list[SIR], course: Course, data: Data, seed: int) -> pd.DataFrame:
    """`variants` are the model at several draws from its priors. Each has an equal run of the course's draws."""
    paths = course.paths
    per_variant = len(paths.level) // len(variants)
    log_reproduction = course.log_reproduction(np.array([data.horizon, 0]))
    growth = course.growth_rates(log_reproduction)
    generation_times = [mean_of(each.generation) for each in variants if each.generation]
    columns = {
        "R_now": np.exp(log_reproduction[:, 0]),
        "growth_rate_now": growth[:, 0],
        "R0": np.exp(log_reproduction[:, 1]),
        "growth_rate": growth[:, 1],
        "generation_time": np.repeat(generation_times, per_variant),
        **_sizes(course, data, seed),
        "drift.sd": paths.drift_sd,
        "noise.dispersion": paths.dispersion[:, -1],
        **_relative_to_monday(paths.weekday[:, -1]),
    }
    for at, each in enumerate(slots(model)):
        if is_prior(each.value):
            columns[each.name] = np.repeat([slots(variant)[at].value for variant in variants], per_variant)
    return pd.DataFrame(columns)


def _sizes(course: Course, data: Data, seed: int) -> dict[str, np.ndarray]:
    """Of the current wave. A draw in which nothing runs out has an infinite population."""
    paths = course.paths
    generation_time = course.timeline.generation_time
    edges, past = outlook_edges(data, look_ahead(data, generation_time))
    curves = course.curves(edges, week_phase(data), pd.DataFrame(), seed)
    final_size = wave_outlook(curves, data, "infections", past, generation_time).final_size
    with np.errstate(divide="ignore"):
        population = paths.wave_cases / paths.depletion
    reached = np.where(paths.depletion > 0, np.minimum(final_size, population), 0)
    return {
        "attack_rate": reached / population,
        "n_effective": population / data.sampled,
        "final_size": final_size / data.sampled,
    }


def _relative_to_monday(factors: np.ndarray) -> dict[str, np.ndarray]:
    if (factors == 1).all():
        return {}
    return {f"weekday.{each.name}": factors[:, at] / factors[:, 0] for at, each in enumerate(slots(Weekday()), 1)}
