"""How well each combination of dispersion, drift size and scenario explains a window's counts.

Given those, the likelihood is quadratic and the prior normal, so the evidence has a closed form. Along the
principal axes of the likelihood it is a sum over the knots, which makes thousands of combinations cheap.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dsajax.inference.tracking.approximation import (
    KNOTS,
    NUISANCE,
    Anchor,
    Quadratic,
    Setting,
    nuisance_prior,
    quadratic,
)
from dsajax.inference.tracking.scenarios import Scenarios

TYPICAL_DRIFT = 0.15
DRIFT_SDS = np.geomspace(0.005, 1.2, 20)
TYPICAL_DISPERSION = 30.0
# The priors of their logs, as a centre and a scale. Both have heavy tails, so enough data overrule them.
# The drift's is wider below its centre, so that it can shrink away where transmission is constant.
_DRIFT_PRIOR = (np.log(TYPICAL_DRIFT), np.where(DRIFT_SDS < TYPICAL_DRIFT, 1.5, 0.6))
_DISPERSION_PRIOR = (np.log(TYPICAL_DISPERSION), 1.1)
_TAIL_FREEDOM = 5
# No scenario is true, and evidence ranks wrong models too firmly. So a lead in log evidence counts only in part
# until it is decisive. Each pair is that part, and the decisive lead.
_SCENARIO_TEMPERING = (0.5, 6.0)
# Whether a wave is running out or only drifting shows least of all, so those odds are tempered again.
_FAMILY_TEMPERING = (0.4, 2.0)


class Wave(NamedTuple):
    """The current wave, at the knots."""

    onset: np.ndarray  # the share of a scenario's level that holds: none before the wave, and all soon after its start
    share_so_far: np.ndarray  # of its cases up to the window's end


class Axes(NamedTuple):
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


def likelihood_at(setting: Setting, anchor: Anchor, dispersion: float) -> Quadratic:
    """With the prior of that dispersion."""
    found = quadratic(setting.series, anchor, dispersion)
    return found._replace(constant=found.constant + float(_log_prior(np.array(dispersion), *_DISPERSION_PRIOR)))


def principal_axes(setting: Setting, likelihood: Quadratic, weekday_sd: float) -> Axes:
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
    return Axes(
        constant=float(constant),
        pull=(slope[KNOTS] + own_pull @ nuisance_slopes) @ to_knots,
        information=np.maximum(information, 0),
        to_knots=to_knots,
        from_knots=np.linalg.inv(to_knots),
        nuisance_mean=covariance @ own_pull,
        nuisance_slopes=nuisance_slopes,
        nuisance_root=nuisance_root,
    )


def shrinkage_of(axes: Axes, drift_sds: np.ndarray) -> np.ndarray:
    """(sds, knots): the posterior's variance over the prior's."""
    return 1 / (1 + drift_sds[:, None] ** 2 * axes.information)


def steady_evidence(axes: Axes) -> np.ndarray:
    """For each of the drift's sds, if R_t wanders around 1. It is a log, and includes the priors."""
    shrinkage = shrinkage_of(axes, DRIFT_SDS)
    fit = np.log(shrinkage).sum(1) + DRIFT_SDS**2 * (shrinkage @ axes.pull**2)
    return axes.constant + fit / 2 + _log_prior(DRIFT_SDS, *_DRIFT_PRIOR)


def mean_parts(wave: Wave, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
    """At the knots, a scenario's log R_t is its level times the first, plus its row of the second."""
    return wave.onset, np.log1p(-np.outer(scenarios.depletions, wave.share_so_far))


def log_evidence(axes: Axes, wave: Wave, scenarios: Scenarios) -> np.ndarray:
    """(sds, scenarios)."""
    per_level, by_depletion = (each @ axes.from_knots.T for each in mean_parts(wave, scenarios))
    shrinkage = shrinkage_of(axes, DRIFT_SDS)
    pull = shrinkage * axes.pull
    stiffness = shrinkage * axes.information
    from_depletion = pull @ by_depletion.T - stiffness @ by_depletion.T**2 / 2
    level_slope = (pull @ per_level)[:, None] - stiffness * per_level @ by_depletion.T
    level_curvature = (stiffness @ per_level**2)[:, None]
    from_level = scenarios.levels * (level_slope[:, scenarios.which] - scenarios.levels * level_curvature / 2)
    return steady_evidence(axes)[:, None] + from_depletion[:, scenarios.which] + from_level


def _tempered(lead: np.ndarray, part: float, decisive: float) -> np.ndarray:
    return lead - (1 - part) * np.clip(lead, -decisive, decisive)


def chances_of(evidence: np.ndarray, scenarios: Scenarios) -> np.ndarray:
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
