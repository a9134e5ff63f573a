"""Each person's course of infection, which can be drawn before knowing who is infected."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from dsajax.common.errors import InputError
from dsajax.models.derived import growth_rate, stages
from dsajax.models.law import Law
from dsajax.models.roles import has_two_clocks, mixing_in, spreading_law
from dsajax.models.sir import Model
from dsajax.models.slots import fill
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import precise
from dsajax.runtime.programs import program
from dsajax.signals.names import PREVALENCE
from dsajax.simulation.hazards import Hazard, hazard_of
from dsajax.solvers.flows import latent_share

_MOST_TRIES = 20_000


class Courses(NamedTuple):
    """Times from infection, or from time zero for seeds, whose onset may have passed."""

    onset: np.ndarray
    end: np.ndarray  # of spreading
    recovery: np.ndarray


class Episodes(NamedTuple):
    """When a signal's events happen; or when its states begin, and then when they end."""

    starts: np.ndarray
    ends: np.ndarray | None = None

    def of(self, chosen: np.ndarray) -> "Episodes":
        return Episodes(self.starts[chosen], None if self.ends is None else self.ends[chosen])


def draw_episodes(
    delay: Law | None, duration: Law | None, infected: np.ndarray, random: np.random.Generator
) -> Episodes:
    starts = infected if delay is None else infected + hazard_of(delay).draw(random, len(infected))
    return Episodes(starts, None if duration is None else starts + hazard_of(duration).draw(random, len(infected)))


def own_episodes(onsets: np.ndarray, recoveries: np.ndarray) -> dict[str, Episodes]:
    """Of the signals that follow from the infectious period."""
    return {"recoveries": Episodes(recoveries), PREVALENCE: Episodes(onsets, recoveries)}


def draw_arrivals(model: Model, population: int, random: np.random.Generator) -> np.ndarray:
    """The times of the imported cases, one from each of as many equal strata."""
    if model.imports is None:
        return np.zeros(0)
    count = round(float(model.imports.per_person) * population)
    return np.interp((np.arange(count) + random.random(count)) / count, model.imports.shares, model.imports.times)


class _Period(NamedTuple):
    onset: np.ndarray
    end: np.ndarray


def new_cases(model: Model, count: int, random: np.random.Generator) -> Courses:
    return _courses(model, lambda law: _new_periods(model, law, count, random))


def seeds(model: Model, count: int, random: np.random.Generator) -> Courses:
    return _courses(model, lambda law: _seeds_periods(model, law, count, random))


def susceptibilities(model: Model, count: int, random: np.random.Generator) -> np.ndarray | None:
    """None if all are alike."""
    if model.frailty is None or not model.frailty.cv:
        return None
    variance = float(model.frailty.cv) ** 2
    return np.maximum(random.gamma(1 / variance, variance, count), 1e-300)


def _courses(model: Model, draw: Callable[[Law], _Period]) -> Courses:
    spreading = draw(spreading_law(model))
    illness = draw(model.infectious) if has_two_clocks(model) else spreading
    return Courses(spreading.onset, spreading.end, illness.end)


def _new_periods(model: Model, law: Law, count: int, random: np.random.Generator) -> _Period:
    onset = np.zeros(count) if model.latent is None else hazard_of(model.latent).draw(random, count)
    return _Period(onset, onset + hazard_of(law).draw(random, count))


def _seeds_periods(model: Model, law: Law, count: int, random: np.random.Generator) -> _Period:
    if isinstance(model.seed_age, str):
        return _stable(model, law, count, random)
    if isinstance(model.seed_age, Law):
        ages = hazard_of(model.seed_age).draw(random, count)
    else:
        ages = random.uniform(0, model.seed_age, count)
    if model.latent is None:
        return _Period(-ages, hazard_of(law).draw(random, count, ages) - ages)
    onset = np.zeros(count)
    end = np.zeros(count)
    for _ in range(_MOST_TRIES):
        over = np.flatnonzero(end <= ages)
        if not len(over):
            return _Period(onset - ages, end - ages)
        onset[over], end[over] = _new_periods(model, law, len(over), random)
    raise InputError("seed_age is far longer than infections last in this model. Give a smaller one.")


@functools.lru_cache(maxsize=8)
@precise
def _growth_and_latent_share(model: Model) -> tuple[Array, Array]:
    return _stable_mix(jax.tree.map(np.float64, model))


@program
def _stable_mix(model: Model) -> tuple[Array, Array]:
    return growth_rate(stages(model)), latent_share(model)


def _time_spent(stage: Hazard, growth: Scalar, count: int, random: np.random.Generator) -> np.ndarray:
    """In a stage so far, which has a density proportional to exp(-growth * age) * survival."""
    ages = np.exp(stage.log_ages)
    logs = -growth * ages - np.exp(stage.log_totals)
    density = np.exp(logs - logs.max())
    below = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(ages)))
    return np.interp(random.uniform(0, below[-1], count), below, ages)


def _plain(leaf: Any) -> Any:
    return np.asarray(leaf) if np.ndim(leaf) else float(leaf)


def _stable(model: Model, law: Law, count: int, random: np.random.Generator) -> _Period:
    growth, share = _growth_and_latent_share(
        jax.tree.map(_plain, fill(model, {"drift": None}) if model.drift else model)
    )
    infectious = hazard_of(law)
    onset = -_time_spent(infectious, growth, count, random)
    if model.latent is not None:
        latent = hazard_of(model.latent)
        spent = _time_spent(latent, growth, count, random)
        onset = np.where(random.random(count) < share, latent.draw(random, count, spent) - spent, onset)
    return _Period(onset, onset + infectious.draw(random, count, np.maximum(-onset, 0)))


def epochs(model: Model) -> list[tuple[float, float, float]]:
    """The start, the end and the factor on transmission of each stretch between its jumps."""
    known = model.covariate_values
    changes = [float(each.time) for each in model.interventions]
    starts = np.unique([0.0, *changes, *(() if known is None else np.asarray(known.starts))])
    factors = np.ones(len(starts))
    for time, each in sorted(zip(changes, model.interventions, strict=True), key=lambda pair: pair[0]):
        factors[starts >= time] *= float(each.factor)
    if known is not None and model.covariates:
        factors *= known.factors(model.covariates, np)[np.searchsorted(known.starts, starts, "right") - 1]
    return list(zip(starts.tolist(), [*starts[1:].tolist(), np.inf], factors.tolist(), strict=True))


def memberships(model: Model, population: int, seeds: int, random: np.random.Generator) -> np.ndarray | None:
    """The group of each susceptible and then of each seed. Where a group is due part of a seed, chance decides."""
    if model.groups is None:
        return None
    mixing = mixing_in(model, np)
    of_people = np.searchsorted(mixing.shares.cumsum()[:-1], (np.arange(population) + 0.5) / population)
    of_seeds = np.searchsorted(
        (mixing.shares * mixing.seeds).cumsum()[:-1], (np.arange(seeds) + random.random()) / seeds
    )
    return np.append(of_people, of_seeds)
