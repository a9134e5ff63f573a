"""Draws for one window, averaged over all that is unknown about its prior and its scatter.

`opening` makes a first fit, and `likeliest_prior` finds where to expand the likelihood again. `draw` then has each
draw pick a combination by its `evidence`, and a path from that combination's posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dsajax.inference.tracking.approximation import (
    KNOTS,
    NUISANCE,
    Anchor,
    Prior,
    Quadratic,
    Setting,
    anchored,
)
from dsajax.inference.tracking.evidence import (
    DRIFT_SDS,
    TYPICAL_DISPERSION,
    Axes,
    Wave,
    chances_of,
    likelihood_at,
    log_evidence,
    mean_parts,
    principal_axes,
    shrinkage_of,
    steady_evidence,
)
from dsajax.inference.tracking.scenarios import Scenarios

_DISPERSIONS = np.geomspace(0.4, 1e5, 15)
# The finer grid of dispersions, in deviations of a first estimate.
_FINE_GRID = np.linspace(-2.8, 2.8, 8)
_LEAST_GRID_SCALE = 0.25
NO_WEEKDAYS = 1e-4
WEEKDAY_SDS = (NO_WEEKDAYS, 0.15, 1.5)
_FLEXIBLE_DRIFT = 0.3
_LOG_IMPOSSIBLE = -4.0  # a case where so few are expected rules an introduction out
_CLEARLY_BETTER = 1.0  # log evidence, by which weekdays or an introduction must beat their absence
# Drift comes in bursts, such as an introduction or a lockdown, which must not make calm months seem wild. So each
# knot's shock has its own size, estimated from its neighbours within about one memory. The common size counts
# as this many of them.
_COMMON_SHOCKS = 3.0
_VOLATILITY_ROUNDS = 5
_OPENING_VOLATILITY = 2.2  # a series often opens far from the level that it settles to


class Drawn(NamedTuple):
    """Each field has a leading axis of draws."""

    points: np.ndarray
    drift_sd: np.ndarray
    dispersion: np.ndarray
    level: np.ndarray
    depletion: np.ndarray


def first_volatility(knots: int) -> np.ndarray:
    return np.append(_OPENING_VOLATILITY, np.ones(knots - 1))


def _local_volatility(setting: Setting, axes: Axes, prior: Prior) -> np.ndarray:
    """MacKay's update: the fitted shocks' sum of squares, over the number of them that the data determine."""
    shrinkage = shrinkage_of(axes, np.array([prior.drift_sd]))[0]
    departures = shrinkage * prior.drift_sd * (axes.pull - axes.information * (axes.from_knots @ prior.mean))
    rotation = np.linalg.solve(setting.drift_root, axes.to_knots)
    usual = first_volatility(len(departures))
    shocks = setting.volatility / usual * (rotation @ departures)
    determined = 1 - rotation**2 @ shrinkage
    nearness = setting.calm_root @ setting.calm_root.T
    return usual * np.sqrt((_COMMON_SHOCKS + nearness @ shocks**2) / (_COMMON_SHOCKS + nearness @ determined))


class Opening(NamedTuple):
    """A first, flexible fit, from which the wave is read off."""

    setting: Setting
    anchor: Anchor
    support: np.ndarray  # for each of a coarse grid of dispersions


def _support(setting: Setting, likelihood: Quadratic, weekday_sd: float) -> float:
    return float(np.logaddexp.reduce(steady_evidence(principal_axes(setting, likelihood, weekday_sd))))


def opening(settings: list[Setting], weekday_sds: tuple[float, ...]) -> Opening:
    """For the first setting, unless the counts clearly favour another."""
    found: list[Opening] = []
    for setting in settings:
        level = np.zeros(len(setting.volatility))
        anchor = anchored(setting, Prior(level, _FLEXIBLE_DRIFT, max(weekday_sds), TYPICAL_DISPERSION))
        is_impossible = (setting.series.counts > 0) & (anchor.at.log_counts < _LOG_IMPOSSIBLE)
        if found and (is_impossible.any() or not anchor.converged):
            continue
        support = [_support(setting, likelihood_at(setting, anchor, each), max(weekday_sds)) for each in _DISPERSIONS]
        found.append(Opening(setting, anchor, np.array(support)))
    return found[_clearly_best([np.logaddexp.reduce(each.support) for each in found])]


def _clearly_best(evidence: list[float]) -> int:
    return int(np.argmax(evidence)) if max(evidence) > evidence[0] + _CLEARLY_BETTER else 0


def likeliest_prior(
    first: Opening, weekday_sds: tuple[float, ...], wave: Wave, scenarios: Scenarios
) -> tuple[Setting, Prior, np.ndarray]:
    """The setting and the prior under which to anchor again, and a finer grid of dispersions."""
    setting, anchor, support = first
    chances = special.softmax(support)
    log_dispersion = chances @ np.log(_DISPERSIONS)
    scale = max(np.sqrt(chances @ (np.log(_DISPERSIONS) - log_dispersion) ** 2), _LEAST_GRID_SCALE)
    dispersion = float(np.exp(log_dispersion))
    likelihood = likelihood_at(setting, anchor, dispersion)
    weekday_sd = weekday_sds[_clearly_best([_support(setting, likelihood, each) for each in weekday_sds])]

    for _ in range(_VOLATILITY_ROUNDS):
        axes = principal_axes(setting, likelihood, weekday_sd)
        prior = Prior(*_mean_prior(axes, wave, scenarios), weekday_sd, dispersion)
        setting = setting._replace(volatility=_local_volatility(setting, axes, prior))
    return setting, prior, dispersion * np.exp(scale * _FINE_GRID)


def _mean_prior(axes: Axes, wave: Wave, scenarios: Scenarios) -> tuple[np.ndarray, float]:
    """The posterior means of the scenario's log R_t, and of the drift's sd."""
    chances = chances_of(log_evidence(axes, wave, scenarios), scenarios)
    per_level, by_depletion = mean_parts(wave, scenarios)
    of_scenario = chances.sum(0)
    of_depletion = np.bincount(scenarios.which, of_scenario)
    mean = of_scenario @ scenarios.levels * per_level + of_depletion @ by_depletion
    return mean, float(chances.sum(1) @ DRIFT_SDS)


def draw(
    setting: Setting,
    anchor: Anchor,
    weekday_sd: float,
    dispersions: np.ndarray,
    wave: Wave,
    scenarios: Scenarios,
    count: int,
    random: np.random.Generator,
) -> Drawn:
    by_dispersion = [principal_axes(setting, likelihood_at(setting, anchor, each), weekday_sd) for each in dispersions]
    chances = chances_of(np.stack([log_evidence(each, wave, scenarios) for each in by_dispersion]), scenarios)
    evenly = (random.permutation(count) + random.random(count)) / count
    picked = np.minimum(np.searchsorted(chances.cumsum(), evenly), chances.size - 1)
    dispersion_at, sd_at, scenario = np.unravel_index(picked, chances.shape)

    per_level, by_depletion = mean_parts(wave, scenarios)
    means = np.outer(scenarios.levels[scenario], per_level) + by_depletion[scenarios.which[scenario]]
    points = random.standard_normal((count, len(anchor.at.point)))
    for at, axes in enumerate(by_dispersion):
        own = dispersion_at == at
        sds = DRIFT_SDS[sd_at[own]]
        shrinkage = shrinkage_of(axes, sds)
        centre = shrinkage * (sds[:, None] ** 2 * axes.pull + means[own] @ axes.from_knots.T)
        knots = (centre + sds[:, None] * np.sqrt(shrinkage) * points[own, KNOTS]) @ axes.to_knots.T
        nuisance = axes.nuisance_mean + knots @ axes.nuisance_slopes.T + points[own, NUISANCE] @ axes.nuisance_root.T
        points[own] = np.hstack([nuisance, knots])

    def within_cell(grid: np.ndarray, at: np.ndarray) -> np.ndarray:
        return grid[at] * (grid[1] / grid[0]) ** random.uniform(-0.5, 0.5, count)

    return Drawn(
        points=points,
        drift_sd=within_cell(DRIFT_SDS, sd_at),
        dispersion=within_cell(dispersions, dispersion_at),
        level=scenarios.levels[scenario],
        depletion=scenarios.depletions[scenarios.which[scenario]],
    )
