"""The chance that a place no longer follows its panel.

The alternative to following is that, from some recent period on, its counts have had a trend of their own. Each such
period is a hypothesis, whose evidence is set against that of `departures` over the same counts.
"""

import numpy as np
import scipy

from dsajax.pooling.departures import SHARE, Departures, Motion, State, filter_step
from dsajax.pooling.panel import Panel
from dsajax.pooling.settings import Pooling

_STEADY_TREND = np.array([[1.0, 0, 0], [0, 1, 1], [0, 0, 1]])


def chances_of_leaving(panel: Panel, trajectory: np.ndarray, departures: Departures, settings: Pooling) -> np.ndarray:
    """For each place."""
    shocks = np.diag([0, 0, settings.own_trend_variance])
    motion = Motion(_STEADY_TREND[None], shocks[None], departures.motion.count_variance[None])
    places = len(panel.counts)
    log_odds = [np.full(places, -np.inf)]
    for since in range(settings.shortest_absence, min(settings.longest_absence + 1, len(departures.means))):
        before = -since - 1
        means = np.zeros((1, places, 3))
        means[..., 1] = trajectory[:, before] + departures.means[before] @ SHARE
        covariances = np.zeros((1, places, 3, 3))
        covariances[..., 1, 1] = departures.covariances[before] @ SHARE @ SHARE
        covariances[..., 2, 2] = settings.own_trend_sd**2
        state = State(means, covariances)
        log_ratio = -departures.log_evidence[-since:].sum(0)
        for counts, exposure, share_variance in zip(*(each[:, -since:].T for each in panel[:3]), strict=True):
            state, log_evidence = filter_step(state, motion, counts, exposure, share_variance, settings)
            log_ratio += log_evidence[0]
        log_odds.append(log_ratio + np.log(settings.leaving_chance))
    return np.asarray(scipy.special.expit(np.logaddexp.reduce(log_odds)))
