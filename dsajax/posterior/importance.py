"""A law that is close to the posterior, found by adaptive importance sampling.

It starts from a broad law, and is tempered toward the posterior so that no ridge or small mode is left behind.
Each round draws a batch, weighs it with the few before it, and refits a mixture.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.posterior.mixture import Mixture, effective_number, refitted

MOST_COMPONENTS = 40
_BATCH = 4096
_BATCHES_POOLED = 4
_MOST_ROUNDS = 16
_LEAST_EFFECTIVE = 500  # points, that a step in temperature must leave
# The mixture is fitted to a law somewhat wider than the posterior. A chain would stick in any tail that it missed.
_LAST_POWER = 0.7
_LAST_ROUNDS = 4
_GOOD_EFFICIENCY = 0.45  # at which no more rounds are needed
_LEAST_EFFICIENCY = 0.1
_POINTS_FITTED = 6000


class Proposal(NamedTuple):
    mixture: Mixture
    efficiency: float  # the effective share of its draws


class _Batch(NamedTuple):
    source: Mixture
    points: np.ndarray
    log_target: np.ndarray


def _weights(log_weights: np.ndarray) -> np.ndarray:
    """The few largest are cut down, since one point cannot give a component its shape."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(np.minimum(weights, weights.mean() * len(weights) ** 0.5))


def _highest_power(base: np.ndarray, gain: np.ndarray, lowest: float) -> float:
    """At which the log weights `base + power * gain` leave enough points."""

    def surplus(power: float) -> float:
        return float(effective_number(scipy.special.softmax(base + power * gain))) - _LEAST_EFFECTIVE

    powers = np.geomspace(_LAST_POWER, lowest, 60)
    return float(next((each for each in powers if surplus(each) > 0), min(2 * lowest, _LAST_POWER)))


def _thinned(points: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Light points are kept by lot."""
    chances = np.minimum(_POINTS_FITTED * weights / weights.sum(), 1)
    kept = random.random(len(weights)) < chances
    return points[kept], weights[kept] / chances[kept]


def proposal_for(
    log_density: Callable[[np.ndarray], np.ndarray], broad: Mixture, landmarks: Mixture, random: np.random.Generator
) -> Proposal | None:
    """None if no mixture comes close enough to be of use.

    Tempering can lose a ridge that is thin and far away. So `landmarks` join the mixture again at the end.
    """
    spread = np.linalg.norm(broad.roots[0], axis=1)
    mixture = broad.blended(landmarks, 0.5)
    batches: list[_Batch] = []
    power = 1e-7
    efficiencies = []
    for _ in range(_MOST_ROUNDS):
        drawn = mixture.draw(_BATCH, random)
        batches = [*batches[1 - _BATCHES_POOLED :], _Batch(mixture, drawn, log_density(drawn))]
        if not np.isfinite(batches[-1].log_target).any():
            return None
        if power == _LAST_POWER:
            own_weights = scipy.special.softmax(batches[-1].log_target - mixture.log_density(drawn))
            efficiencies.append(effective_number(own_weights) / _BATCH)
        points = np.concatenate([each.points for each in batches])
        log_target = np.concatenate([each.log_target for each in batches])
        log_source = scipy.special.logsumexp([each.source.log_density(points) for each in batches], axis=0)
        log_broad = broad.log_density(points)
        power = _highest_power(log_broad - log_source, log_target - log_broad, power)
        weights = _weights(log_broad - log_source + power * (log_target - log_broad))
        room = MOST_COMPONENTS if efficiencies else MOST_COMPONENTS - len(landmarks.shares)
        mixture = refitted(mixture, *_thinned(points, weights, random), spread, room)
        if power == _LAST_POWER and not efficiencies:
            mixture = mixture.blended(landmarks, 0.5)
        if len(efficiencies) == _LAST_ROUNDS or max(efficiencies, default=0) > _GOOD_EFFICIENCY:
            break
    efficiency = max(efficiencies[-2:], default=0)
    return Proposal(mixture, efficiency) if efficiency >= _LEAST_EFFICIENCY else None
