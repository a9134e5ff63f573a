"""Each place's departure from the common course, by a Kalman filter on Poisson counts.

The state is the place's usual log share, its excess over that, and the trend of the excess. How fast these move is
learnt from all places together.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.pooling.common import heavy_tails
from dsajax.inference.pooling.panel import Panel
from dsajax.inference.pooling.settings import Pooling

_SHARE = np.array([1.0, 1, 0])  # from the state
_NEWTON_STEPS = 5
_SETTLING_STEPS = 30


class Motion(NamedTuple):
    """Each may have a leading axis of rivals."""

    transition: np.ndarray  # (3, 3)
    shocks: np.ndarray  # their covariance
    count_variance: np.ndarray


class Departures(NamedTuple):
    """In the last period."""

    motion: Motion
    means: np.ndarray  # (places, 3)
    covariances: np.ndarray

    def drawn(self, place: int, draws: int, settings: Pooling, random: np.random.Generator) -> np.ndarray:
        """(draws, 1 + ahead): log shares of the common course, from the last period on."""
        transition, shocks, _ = self.motion
        mean = self.means[place]
        errors = random.multivariate_normal(np.zeros(3), self.covariances[place], draws, check_valid="ignore")
        tails = heavy_tails(draws, settings, random)
        shares = []
        for _ in range(1 + settings.ahead):
            shares.append((mean + tails * errors) @ _SHARE)
            mean = transition @ mean
            errors = errors @ transition.T + random.standard_normal((draws, 3)) * np.sqrt(shocks.diagonal())
        return np.stack(shares, 1)


def _rivals(settings: Pooling) -> Motion:
    choices = (
        settings.excess_persistences,
        settings.excess_variances,
        settings.trend_variances,
        settings.count_variances,
    )
    found = [
        Motion(
            np.array([[1, 0, 0], [0, persistence, 1], [0, 0, settings.trend_persistence]]),
            np.diag([settings.usual_variance, excess, trend]),
            np.array(count),
        )
        for persistence, excess, trend, count in itertools.product(*choices)
    ]
    return Motion(*map(np.stack, zip(*found, strict=True)))


def _filtered(
    panel: Panel, course: np.ndarray, motion: Motion, settings: Pooling
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each rival: its log evidence, and each place's last mean and covariance."""
    counts, exposure, doubt = (each[:, -settings.place_history :] for each in panel[:3])
    due = exposure * np.exp(course[-settings.place_history :])  # for a share of one
    transition = motion.transition[:, None]
    turned = transition.swapaxes(2, 3)
    shocks = motion.shocks[:, None]
    covariances = shocks
    for _ in range(_SETTLING_STEPS):
        covariances = transition @ covariances @ turned + shocks
    covariances = covariances + np.diag([1.0, 0, 0])
    means = np.zeros((len(transition), len(counts), 3))
    means[..., 0] = np.log((counts.sum(1) + 0.5) / np.maximum(due.sum(1), 1e-9))
    log_evidence = np.zeros(len(transition))
    for count, own_due, own_doubt in zip(counts.T, due.T, doubt.T, strict=True):
        means = means @ turned[:, 0]
        covariances = transition @ covariances @ turned + shocks
        links = covariances @ _SHARE
        prior = means @ _SHARE
        variance = links @ _SHARE + motion.count_variance[:, None] + (1 - settings.shared_doubt) * own_doubt
        # The likeliest share, from above, where Newton's steps cannot overshoot.
        share = np.where(own_due > 0, np.maximum(prior, np.log((count + 0.1) / np.maximum(own_due, 1e-300))), prior)
        for _ in range(_NEWTON_STEPS):
            expected = own_due * np.exp(share)
            share = share + ((count - expected) * variance - share + prior) / (expected * variance + 1)
        expected = own_due * np.exp(share)
        misfit = 2 * scipy.special.kl_div(count, expected) + (share - prior) ** 2 / variance
        heavy_tailed = (settings.degrees + 1) * np.log1p(misfit / (settings.degrees - 1))
        log_evidence -= (heavy_tailed + np.log1p(variance * expected)).sum(1) / 2
        means = means + links * ((share - prior) / variance)[..., None]
        gain = expected / (variance * expected + 1)
        covariances = covariances - gain[..., None, None] * links[..., None] * links[..., None, :]
    return log_evidence, means, covariances


def departures_from(panel: Panel, course: np.ndarray, settings: Pooling) -> Departures:
    by_size = np.argsort(panel.counts.sum(1), kind="stable")
    teachers = by_size[::-1][:: -(-len(by_size) // settings.places_to_learn_from)]
    rivals = _rivals(settings)
    log_evidence, _, _ = _filtered(panel.of(teachers), course, rivals, settings)
    best = int(log_evidence.argmax())
    _, means, covariances = _filtered(panel, course, Motion(*(each[[best]] for each in rivals)), settings)
    return Departures(Motion(*(each[best] for each in rivals)), means[0], covariances[0])
