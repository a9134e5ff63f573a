"""Which slots to estimate, and the box in which to search for them. It follows the data's own unit of time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.observations import time_scale
from dsajax.data.streams import quantiles
from dsajax.data.units import has_count, is_per_person
from dsajax.inference.problem.space import Space, is_log_normal, scale_of, to_coordinate
from dsajax.likelihood.resolution import wave_scale
from dsajax.models.depletion import mean_degree
from dsajax.models.drift import path_names, spacing_of
from dsajax.models.priors import draw_from
from dsajax.models.reporting.chain import chain_of
from dsajax.models.signals import scale_row, signals_of
from dsajax.models.sir import Model
from dsajax.models.slots import Entry, is_improper, is_prior, slots, support
from dsajax.signals.kind import Binned, Measured

USUAL_DEGREE = 8.0
LASTING = ("immunity.", "vaccination.waning.")  # laws that outlast a wave
_USUAL_ATTACK_RATE = 0.5
_PATH_LIMIT = 1e4  # a path is held by its prior, and never by the box
# On a log scale: how far a prior may stretch the box, and the width past which it says nothing of where to start.
_FURTHEST = 15
_VAGUE = 20
_LARGEST = 1e300


class Clock(NamedTuple):
    """The durations that make sense for a data set."""

    shortest: float
    short: float
    long: float
    longest: float


def clock_for(model: Model, data: Data, name: str) -> Clock:
    """A law much shorter than the epidemic's width, or longer than the data, leaves no trace in them."""
    spread = wave_scale(model, data)
    horizon = data.horizon
    if name.startswith(LASTING):
        return Clock(spread / 20, horizon / 8, horizon, 100 * horizon)
    known = [_duration(entry) for entry in slots(model) if not entry.is_free]
    anchors = [each for each in known if each is not None]
    if data.periods is not None:
        low, middle, high = np.maximum(quantiles(data.periods, [0.25, 0.5, 0.75]), spread / 1000)
        anchors.append(middle)
        if name.startswith("infectious."):
            width = max(high - low, middle / 20)
            return Clock(min(width, spread) / 60, width / 2, 2 * high, 10 * max(horizon, 10 * high))
    shortest = min([spread / 60] + [each / 12 for each in anchors])
    short = min([spread / 12] + [each / 2 for each in anchors])
    partners = usual_partners(model, name)
    return Clock(shortest, short, 2.5 * spread * partners, 10 * max([horizon, *anchors]) * partners**2)


def usual_partners(model: Model, name: str) -> float:
    """On a network, one pair's contact interval is longer than the epidemic's own times, by about the mean degree."""
    if model.network is None or not name.startswith("contact."):
        return 1.0
    degree: Any = mean_degree(model.network)
    return max(degree, 1.0) if isinstance(degree, float) else USUAL_DEGREE


def _duration(entry: Entry) -> float | None:
    if entry.kind not in ("time", "rate", "log_time") or entry.name.startswith(("susceptible_age", *LASTING)):
        return None
    value = float(entry.value)
    return {"time": value, "rate": 1 / value if value else None}.get(entry.kind, math.exp(min(value, 300)))


def default_range(kind: str, clock: Clock, horizon: float) -> tuple[float, ...]:
    """The lower limit, the two ends of the likely range, and the upper limit."""
    return {
        "time": tuple(clock),
        "width": tuple(clock),
        "rate": tuple(1 / each for each in reversed(clock)),
        "log_time": tuple(math.log(each) for each in clock),
        "shape": (0.2, 0.7, 5, 20),
        "spread": (0.05, 0.2, 1.2, 3),
        "positive": (1e-8, 0.02, 20, 1e8),
        "real": (-1e4, -2, 2, 1e4),
        "fraction": (1e-6, 0.1, 0.9, 1 - 1e-6),
        "seeds": (1e-10, 1e-4, 0.2, 1),
        "factor": (1e-3, 0.2, 1.2, 30),
        "moment": (0, 0.1 * horizon, 0.8 * horizon, horizon),
        "dispersion": (0.02, 3, 30, 1e6),
        "weekday": (1e-3, 0.9, 1.1, 1e3),
        "reproduction": (0.02, 0.8, 5, 200),
        "drift": (0.003, 0.3, 0.3, 3),
        "degree": (1.05, 3, 20, 1e3),
        "degree_variance": (0.01, 3, 60, 1e5),
        "bend": (-30, -0.01, 0.01, 30),
        "effect": (1e-5, 0.25, 1.5, 1e5),
        "relative": (1e-3, 0.5, 2, 1e3),
        "scale": (1e-8, 0.8, 1.5, 1e8),
        "frailty": (0.01, 0.2, 1.5, 10),
    }[kind]


def has_free_path(model: Model) -> bool:
    return model.drift is not None and model.drift.path is None


def free_slots(model: Model, data: Data) -> list[Entry]:
    return [entry for entry in slots(model) if entry.is_free and is_informed(entry.name, data)]


def is_informed(row: str, data: Data) -> bool:
    """Periods alone say nothing of transmission."""
    return bool(data.events) or row.startswith("infectious.")


def covariate_size(model: Model, name: str) -> float:
    """For a covariate's slot, its largest departure. The larger that is, the nearer the slot must be to 1."""
    if model.covariate_values is None or not name.startswith("covariates."):
        return 1.0
    return float(np.abs(model.covariate_values.departures(name.removeprefix("covariates."))).max()) or 1.0


def _covariate_unit(model: Model, name: str) -> float | None:
    if model.covariate_values is None or not name.startswith("covariates."):
        return None
    return model.covariate_values.units.get(name.removeprefix("covariates."))


def rough_scale(model: Model, data: Data, row: str) -> float | None:
    """If this row is a signal's scale, the signal's total over the cases'."""
    name = next((each for each in signals_of(model) if scale_row(model, each) == row), None)
    if name not in data.events:
        return None
    stream = data.events[name]
    if is_per_person(data, name):
        people = _USUAL_ATTACK_RATE
    elif data.infections is None and data.population is not None:
        people = data.sampled * data.population
    elif data.infections is not None or not has_count(data):
        people = _whole_total(data, next(iter(data.events)))
    else:
        return None
    if not chain_of(model, name).is_stock or not isinstance(stream, Measured):
        return _whole_total(data, name) / people
    # A stay may last about as long as a generation, which is a third or so of the epidemic's width.
    return float(stream.values[stream.is_observed].mean() * data.horizon / (time_scale(data) / 3) / people)


def _whole_total(data: Data, name: str) -> float:
    """In its own unit. Levels and positives are often sampled on some days only."""
    stream = data.events[name]
    if not isinstance(stream, Binned) or stream.is_count:
        return data.cases(name)
    return float(stream.values.sum() / stream.observed.mean())


def _with_rough_scale(default: np.ndarray, kind: str, ratio: float | None) -> np.ndarray:
    """A signal's total fixes its scale so sharply that a start far from it would hide everything else."""
    if ratio is None:
        return default
    if kind == "scale":
        return default * ratio
    return np.array([default[0], np.clip(ratio, 1e-5, 0.9), np.clip(1.5 * ratio, 2e-5, 0.95), default[3]])


def _prior_range(entry: Entry, default: np.ndarray, scale: str, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The default range stretched to hold a prior, and cut to its support; and which limits are the prior's."""
    bounds = to_coordinate(scale, np.array(support(entry.value)), unit)
    binding = np.isfinite(bounds)
    if is_improper(entry.value):
        reach = np.clip(default, *np.where(binding, bounds, [-np.inf, np.inf]))
        is_vague = True
    else:
        drawn = np.clip(draw_from(entry.value, 512, np.random.default_rng(0)), -_LARGEST, _LARGEST)
        if entry.kind == "fraction" and drawn.max() > 1:
            raise InputError(f"The prior of {entry.name} allows values above 1. Use Beta or Uniform.")
        reach = to_coordinate(scale, np.quantile(drawn, [0, 0.05, 0.95, 1]), unit)
        is_vague = scale == "log" and not reach[2] < reach[1] + _VAGUE
        reach = np.clip(reach, default[0] - _FURTHEST, default[3] + _FURTHEST)
    lower, upper = np.where(binding, bounds, [min(default[0], reach[0] - 1), max(default[3], reach[3] + 1)])
    if not lower < upper:
        raise InputError(f"The prior of {entry.name} lies far outside anything that these data allow. Check its unit.")
    # Where a wide prior overlaps the usual range, the search starts in the overlap.
    low = max(reach[1], default[1])
    high = min(reach[2], default[2])
    likely = (low, high) if high - low > (default[2] - default[1]) / 2 else reach[1:3]
    return np.array([lower, *(np.clip(default[1:3], lower, upper) if is_vague else likely), upper]), binding


def space_for(model: Model, data: Data, density: bool = False, span: float | None = None) -> Space:
    """A drift has knots up to `span`, or else up to the horizon."""
    unit = time_scale(data)
    axes = []
    for entry in free_slots(model, data):
        own_unit = _covariate_unit(model, entry.name)
        kind = "effect_per_unit" if own_unit else entry.kind
        default = np.array(default_range(entry.kind, clock_for(model, data, entry.name), data.horizon), float)
        default = _with_rough_scale(default, entry.kind, rough_scale(model, data, entry.name))
        found = to_coordinate(scale_of(kind), default, own_unit or unit) / covariate_size(model, entry.name)
        axes.append(Axis(entry, kind, own_unit or unit, found))
    knots = 0
    if model.drift is not None and has_free_path(model):
        knots = math.ceil((span or data.horizon) / spacing_of(model.drift) - 1e-9) + 1
    return space_of(axes, path_names(knots), unit, density)


class Axis(NamedTuple):
    """One slot's part of a box, before any prior."""

    entry: Entry
    kind: str
    unit: float
    range: np.ndarray  # as `default_range` gives it, in the search's coordinate


def plain_axis(entry: Entry, clock: Clock) -> Axis:
    default = np.array(default_range(entry.kind, clock, clock.long), float)
    return Axis(entry, entry.kind, 1.0, to_coordinate(scale_of(entry.kind), default, 1.0))


def space_of(axes: Sequence[Axis], latent: Sequence[str], unit: float, density: bool) -> Space:
    """`latent` names further coordinates, which come last and are held by a prior of their own."""
    names = (*(each.entry.name for each in axes), *latent)
    ranges = np.tile([-_PATH_LIMIT, 0, 0, _PATH_LIMIT], (len(names), 1))
    binding = np.zeros((len(names), 2), bool)
    log_normals = np.zeros((len(names), 2))
    for at, (entry, kind, own_unit, default) in enumerate(axes):
        ranges[at] = default
        if is_prior(entry.value):
            ranges[at], binding[at] = _prior_range(entry, default, scale_of(kind), own_unit)
        binding[at] |= entry.kind == "moment"
        if is_log_normal(entry):
            log_normals[at] = float(entry.value.loc), float(entry.value.scale) ** -2
    kinds = (*(each.kind for each in axes), *["path"] * len(latent))
    return Space(
        names=names,
        kinds=kinds,
        unit=np.float64(unit),
        units=np.array([each.unit for each in axes] + [unit] * len(latent), float),
        limits=ranges.T[[0, 3]],
        binding=binding.T,
        likely=ranges.T[[1, 2]],
        density=np.float64(density),
        log_normals=log_normals.T,
        prior_shares=np.ones(len(names)),
        bend_centre=np.zeros(len(names)) if "bend" in kinds else None,
    )
