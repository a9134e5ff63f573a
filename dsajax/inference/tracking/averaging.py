"""Draws for one window, averaged over all that is unknown about its prior and its scatter.

Given the dispersion, the drift's sd and a scenario, the likelihood is quadratic and the prior normal, so the
evidence and the posterior have closed forms. Along the principal axes of the likelihood they are sums over
the knots, which makes thousands of combinations cheap. Each draw picks a combination by its evidence, and then
a path from its posterior.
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
    nuisance_prior,
    quadratic,
)
from dsajax.inference.tracking.scenarios import Scenarios

TYPICAL_DRIFT = 0.15
_DRIFT_SDS = np.geomspace(0.005, 1.2, 20)
_DISPERSIONS = np.geomspace(0.4, 1e5, 15)
# The priors of their logs, as a centre and a scale. Both have heavy tails, so enough data overrule them.
# The drift's is wider below its centre, so that it can shrink away where transmission is constant.
_DRIFT_PRIOR = (np.log(TYPICAL_DRIFT), np.where(_DRIFT_SDS < TYPICAL_DRIFT, 1.5, 0.6))
_DISPERSION_PRIOR = (np.log(30), 1.1)
_TAIL_FREEDOM = 5
# The finer grid of dispersions, in deviations of a first estimate.
_FINE_GRID = np.linspace(-2.8, 2.8, 8)
_LEAST_GRID_SCALE = 0.25
NO_WEEKDAYS = 1e-4
WEEKDAY_SDS = (NO_WEEKDAYS, 0.15, 1.5)
_FLEXIBLE_DRIFT = 0.3
_LOG_IMPOSSIBLE = -4.0  # a case where so few are expected rules an introduction out
_CLEARLY_BETTER = 1.0  # log evidence, by which weekdays or an introduction must beat their absence
# No scenario is true, and evidence ranks wrong models too firmly. So a lead in log evidence counts only in part
# until it is decisive. Each pair is that part, and the decisive lead.
_SCENARIO_TEMPERING = (0.5, 6.0)
# Whether a wave is running out or only drifting shows least of all, so those odds are tempered again.
_FAMILY_TEMPERING = (0.4, 2.0)
# Drift comes in bursts, such as an introduction or a lockdown, which must not make calm months seem wild. So each
# knot's shock has its own size, estimated from its neighbours within about one memory. The common size counts
# as this many of them.
_COMMON_SHOCKS = 3.0
_VOLATILITY_ROUNDS = 5
_OPENING_VOLATILITY = 2.2  # a series often opens far from the level that it settles to


class Wave(NamedTuple):
    """The current wave, at the knots."""

    onset: np.ndarray  # the share of a scenario's level that holds: none before the wave, and all soon after its start
    share_so_far: np.ndarray  # of its cases up to the window's end


class Drawn(NamedTuple):
    """Each field has a leading axis of draws."""

    points: np.ndarray
    drift_sd: np.ndarray
    dispersion: np.ndarray
    level: np.ndarray
    depletion: np.ndarray


class _Axes(NamedTuple):
    """A likelihood with the nuisance integrated out. With log R_t = to_knots @ y, it is

    constant + pull @ y - information @ y ** 2 / 2,

    and under the prior the y are independent, with the drift's sd.
    """

    constant: float
    pull: np.ndarray
    information: np.ndarray
    to_knots: np.ndarray
    from_knots: np.ndarray
    nuisance_mean: np.ndarray  # where log R_t is zero
    nuisance_slopes: np.ndarray
    nuisance_root: np.ndarray


def _log_prior(values: np.ndarray, centre: float, scale: float | np.ndarray) -> np.ndarray:
    return -(_TAIL_FREEDOM + 1) / 2 * np.log1p(((np.log(values) - centre) / scale) ** 2 / _TAIL_FREEDOM)


def _likelihood(setting: Setting, anchor: Anchor, dispersion: float) -> Quadratic:
    """With the prior of that dispersion."""
    found = quadratic(setting.series, anchor, dispersion)
    return found._replace(constant=found.constant + float(_log_prior(np.array(dispersion), *_DISPERSION_PRIOR)))


def _axes(setting: Setting, likelihood: Quadratic, weekday_sd: float) -> _Axes:
    constant, slope, curvature = likelihood
    mean, precision = nuisance_prior(setting, weekday_sd)
    covariance = np.linalg.inv(curvature[NUISANCE, NUISANCE] + np.diag(precision))
    own_pull = slope[NUISANCE] + precision * mean
    nuisance_slopes = -covariance @ curvature[NUISANCE, KNOTS]
    nuisance_root = np.linalg.cholesky(covariance)
    constant += (own_pull @ covariance @ own_pull - precision @ mean**2) / 2
    constant += np.log(np.diag(nuisance_root) * np.sqrt(precision)).sum()

    root = setting.drift_root
    marginal = curvature[KNOTS, KNOTS] + curvature[KNOTS, NUISANCE] @ nuisance_slopes
    information, rotation = np.linalg.eigh(root.T @ marginal @ root)
    to_knots = root @ rotation
    return _Axes(
        constant=float(constant),
        pull=(slope[KNOTS] + own_pull @ nuisance_slopes) @ to_knots,
        information=np.maximum(information, 0),
        to_knots=to_knots,
        from_knots=np.linalg.inv(to_knots),
        nuisance_mean=covariance @ own_pull,
        nuisance_slopes=nuisance_slopes,
        nuisance_root=nuisance_root,
    )


def _shrinkage(axes: _Axes, drift_sds: np.ndarray) -> np.ndarray:
    """(sds, knots): the posterior's variance over the prior's."""
    return 1 / (1 + drift_sds[:, None] ** 2 * axes.information)


def _steady_evidence(axes: _Axes) -> np.ndarray:
    """For each of the drift's sds, if R_t wanders around 1. It is a log, and includes the priors."""
    shrinkage = _shrinkage(axes, _DRIFT_SDS)
    fit = np.log(shrinkage).sum(1) + _DRIFT_SDS**2 * (shrinkage @ axes.pull**2)
    return axes.constant + fit / 2 + _log_prior(_DRIFT_SDS, *_DRIFT_PRIOR)


def _mean_parts(wave: Wave, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
    """At the knots, a scenario's log R_t is its level times the first, plus its row of the second."""
    return wave.onset, np.log1p(-np.outer(scenarios.depletions, wave.share_so_far))


def _evidence(axes: _Axes, wave: Wave, scenarios: Scenarios) -> np.ndarray:
    """(sds, scenarios)."""
    per_level, by_depletion = (each @ axes.from_knots.T for each in _mean_parts(wave, scenarios))
    shrinkage = _shrinkage(axes, _DRIFT_SDS)
    pull = shrinkage * axes.pull
    stiffness = shrinkage * axes.information
    from_depletion = pull @ by_depletion.T - stiffness @ by_depletion.T**2 / 2
    level_slope = (pull @ per_level)[:, None] - stiffness * per_level @ by_depletion.T
    level_curvature = (stiffness @ per_level**2)[:, None]
    from_level = scenarios.levels * (level_slope[:, scenarios.which] - scenarios.levels * level_curvature / 2)
    return _steady_evidence(axes)[:, None] + from_depletion[:, scenarios.which] + from_level


def _tempered(lead: np.ndarray, part: float, decisive: float) -> np.ndarray:
    return lead - (1 - part) * np.clip(lead, -decisive, decisive)


def _chances(evidence: np.ndarray, scenarios: Scenarios) -> np.ndarray:
    """From evidence whose last axis is the scenarios."""
    flat = evidence.reshape(-1, evidence.shape[-1])
    top = flat.max(0)
    within = np.exp(flat - top)
    total = within.sum(0)
    support = top + np.log(total)
    support = _tempered(support - support.max(), *_SCENARIO_TEMPERING)
    log_priors = scenarios.log_chances
    depleting_prior = special.logsumexp(log_priors[:-1])
    depleting_support = special.logsumexp(support[:-1] + log_priors[:-1]) - depleting_prior
    steady = special.expit(
        log_priors[-1] - depleting_prior + _tempered(support[-1] - depleting_support, *_FAMILY_TEMPERING)
    )
    of_scenario = np.append((1 - steady) * special.softmax(support[:-1] + log_priors[:-1]), steady)
    return (within * (of_scenario / total)).reshape(evidence.shape)


def first_volatility(knots: int) -> np.ndarray:
    return np.append(_OPENING_VOLATILITY, np.ones(knots - 1))


def _local_volatility(setting: Setting, axes: _Axes, prior: Prior) -> np.ndarray:
    """MacKay's update: the fitted shocks' sum of squares, over the number of them that the data determine."""
    shrinkage = _shrinkage(axes, np.array([prior.drift_sd]))[0]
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
    return float(np.logaddexp.reduce(_steady_evidence(_axes(setting, likelihood, weekday_sd))))


def opening(settings: list[Setting], weekday_sds: tuple[float, ...]) -> Opening:
    """For the first setting, unless the counts clearly favour another."""
    found: list[Opening] = []
    for setting in settings:
        level = np.zeros(len(setting.volatility))
        anchor = anchored(setting, Prior(level, _FLEXIBLE_DRIFT, max(weekday_sds), float(np.exp(_DISPERSION_PRIOR[0]))))
        is_impossible = (setting.series.counts > 0) & (anchor.at.log_counts < _LOG_IMPOSSIBLE)
        if found and (is_impossible.any() or not anchor.converged):
            continue
        support = [_support(setting, _likelihood(setting, anchor, each), max(weekday_sds)) for each in _DISPERSIONS]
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
    likelihood = _likelihood(setting, anchor, dispersion)
    weekday_sd = weekday_sds[_clearly_best([_support(setting, likelihood, each) for each in weekday_sds])]

    for _ in range(_VOLATILITY_ROUNDS):
        axes = _axes(setting, likelihood, weekday_sd)
        prior = Prior(*_mean_prior(axes, wave, scenarios), weekday_sd, dispersion)
        setting = setting._replace(volatility=_local_volatility(setting, axes, prior))
    return setting, prior, dispersion * np.exp(scale * _FINE_GRID)


def _mean_prior(axes: _Axes, wave: Wave, scenarios: Scenarios) -> tuple[np.ndarray, float]:
    """The posterior means of the scenario's log R_t, and of the drift's sd."""
    chances = _chances(_evidence(axes, wave, scenarios), scenarios)
    per_level, by_depletion = _mean_parts(wave, scenarios)
    of_scenario = chances.sum(0)
    of_depletion = np.bincount(scenarios.which, of_scenario)
    mean = of_scenario @ scenarios.levels * per_level + of_depletion @ by_depletion
    return mean, float(chances.sum(1) @ _DRIFT_SDS)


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
    by_dispersion = [_axes(setting, _likelihood(setting, anchor, each), weekday_sd) for each in dispersions]
    chances = _chances(np.stack([_evidence(each, wave, scenarios) for each in by_dispersion]), scenarios)
    evenly = (random.permutation(count) + random.random(count)) / count
    picked = np.minimum(np.searchsorted(chances.cumsum(), evenly), chances.size - 1)
    dispersion_at, sd_at, scenario = np.unravel_index(picked, chances.shape)

    per_level, by_depletion = _mean_parts(wave, scenarios)
    means = np.outer(scenarios.levels[scenario], per_level) + by_depletion[scenarios.which[scenario]]
    points = random.standard_normal((count, len(anchor.at.point)))
    for at, axes in enumerate(by_dispersion):
        own = dispersion_at == at
        sds = _DRIFT_SDS[sd_at[own]]
        shrinkage = _shrinkage(axes, sds)
        centre = shrinkage * (sds[:, None] ** 2 * axes.pull + means[own] @ axes.from_knots.T)
        knots = (centre + sds[:, None] * np.sqrt(shrinkage) * points[own, KNOTS]) @ axes.to_knots.T
        nuisance = axes.nuisance_mean + knots @ axes.nuisance_slopes.T + points[own, NUISANCE] @ axes.nuisance_root.T
        points[own] = np.hstack([nuisance, knots])

    def within_cell(grid: np.ndarray, at: np.ndarray) -> np.ndarray:
        return grid[at] * (grid[1] / grid[0]) ** random.uniform(-0.5, 0.5, count)

    return Drawn(
        points=points,
        drift_sd=within_cell(_DRIFT_SDS, sd_at),
        dispersion=within_cell(dispersions, dispersion_at),
        level=scenarios.levels[scenario],
        depletion=scenarios.depletions[scenarios.which[scenario]],
    )
