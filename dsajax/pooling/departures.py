"""Each place's departure from the common trajectory, by a Kalman filter on Poisson counts.

The state is the place's usual log share, its excess over that, and the trend of the excess. How fast these move is
learnt from all places together.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.pooling.common import heavy_tails
from dsajax.pooling.panel import Panel, logs_of
from dsajax.pooling.settings import Pooling

SHARE = np.array([1.0, 1, 0])  # from the state
_NEWTON_STEPS = 5
_SETTLING_STEPS = 30


class Motion(NamedTuple):
    """Each may have a leading axis of candidates."""

    transition: np.ndarray  # (3, 3)
    shocks: np.ndarray  # their covariance
    count_variance: np.ndarray


class Departures(NamedTuple):
    """After each of the recent periods."""

    motion: Motion
    means: np.ndarray  # (periods, places, 3)
    covariances: np.ndarray
    log_evidence: np.ndarray  # (periods, places)

    def draw(self, place: int, draws: int, settings: Pooling, random: np.random.Generator) -> np.ndarray:
        """(draws, 1 + ahead): log shares of the common trajectory, from the last period on."""
        transition, shocks, _ = self.motion
        mean = self.means[-1, place]
        errors = random.multivariate_normal(np.zeros(3), self.covariances[-1, place], draws, check_valid="ignore")
        tails = heavy_tails(draws, settings, random)
        shares = []
        for _ in range(1 + settings.ahead):
            shares.append((mean + tails * errors) @ SHARE)
            mean = transition @ mean
            errors = errors @ transition.T + random.standard_normal((draws, 3)) * np.sqrt(shocks.diagonal())
        return np.stack(shares, 1)


def _candidates(settings: Pooling) -> Motion:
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


class State(NamedTuple):
    """Of the filter, under each motion."""

    means: np.ndarray  # (motions, places, 3)
    covariances: np.ndarray


def filter_step(
    state: State, motion: Motion, counts: np.ndarray, due: np.ndarray, share_variance: np.ndarray, settings: Pooling
) -> tuple[State, np.ndarray]:
    """One period on, and the log evidence of each place's count. `due` is its mean for a share of one."""
    transition = motion.transition[:, None]
    turned = transition.swapaxes(2, 3)
    means = state.means @ turned[:, 0]
    covariances = transition @ state.covariances @ turned + motion.shocks[:, None]
    links = covariances @ SHARE
    prior = means @ SHARE
    variance = links @ SHARE + motion.count_variance[:, None] + (1 - settings.shared_variance) * share_variance
    # The likeliest share, from above, where Newton's steps cannot overshoot.
    share = np.where(due > 0, np.maximum(prior, np.log((counts + 0.1) / np.maximum(due, 1e-300))), prior)
    for _ in range(_NEWTON_STEPS):
        expected = due * np.exp(share)
        share = share + ((counts - expected) * variance - share + prior) / (expected * variance + 1)
    expected = due * np.exp(share)
    misfit = 2 * scipy.special.kl_div(counts, expected) + (share - prior) ** 2 / variance
    heavy_tailed = (settings.degrees + 1) * np.log1p(misfit / (settings.degrees - 1))
    log_evidence = -(heavy_tailed + np.log1p(variance * expected)) / 2
    means = means + links * ((share - prior) / variance)[..., None]
    gain = expected / (variance * expected + 1)
    covariances = covariances - gain[..., None, None] * links[..., None] * links[..., None, :]
    return State(means, covariances), log_evidence


def _filtered(
    panel: Panel, trajectory: np.ndarray, motion: Motion, settings: Pooling
) -> tuple[list[State], np.ndarray]:
    """The state after each period, and the log evidence by period, motion and place."""
    counts, exposure, share_variance = (each[:, -settings.place_history :] for each in panel[:3])
    due = exposure * np.exp(trajectory[..., -settings.place_history :])
    transition = motion.transition[:, None]
    covariances = shocks = motion.shocks[:, None]
    for _ in range(_SETTLING_STEPS):
        covariances = transition @ covariances @ transition.swapaxes(2, 3) + shocks
    means = np.zeros((len(transition), len(counts), 3))
    means[..., 0] = np.log((counts.sum(1) + 0.5) / np.maximum(due.sum(1), 1e-9))
    state = State(means, covariances + np.diag([1.0, 0, 0]))
    states = []
    log_evidence = []
    for period in zip(counts.T, due.T, share_variance.T, strict=True):
        state, of_counts = filter_step(state, motion, *period, settings)
        states.append(state)
        log_evidence.append(of_counts)
    return states, np.array(log_evidence)


def loadings(panel: Panel, trajectory: np.ndarray, settings: Pooling) -> np.ndarray:
    """(places, 1): how far each one's log moves with the common one, by a ridge regression of their changes."""
    lag = settings.loading_lag
    logs, variances, is_seen = (each[:, -settings.history :] for each in logs_of(panel))
    common = trajectory[-settings.history :]
    own, shared = logs[:, lag:] - logs[:, :-lag], common[lag:] - common[:-lag]
    variances = variances[:, lag:] + variances[:, :-lag] + lag * settings.least_variance
    weights = (is_seen[:, lag:] & is_seen[:, :-lag]) / variances / lag  # since the changes overlap
    prior = settings.loading_sd**-2
    return np.asarray(((weights * own) @ shared + prior) / (weights @ shared**2 + prior))[:, None]


def departures_from(panel: Panel, trajectory: np.ndarray, has_say: np.ndarray, settings: Pooling) -> Departures:
    """Each place has its row of the `trajectory`. The motion is learnt from the places that `has_say` lists."""
    # Ties are broken by the counts themselves, so that the order of the places does not matter.
    by_size = has_say[np.lexsort([*panel.counts[has_say].T, panel.counts[has_say].sum(1)])]
    stride = math.ceil(len(by_size) / settings.places_to_learn_from)
    candidates = _candidates(settings)
    _, log_evidence = _filtered(panel.of(by_size[::-stride]), trajectory[by_size[::-stride]], candidates, settings)
    best = int(log_evidence.sum((0, 2)).argmax())
    states, log_evidence = _filtered(panel, trajectory, Motion(*(each[[best]] for each in candidates)), settings)
    means, covariances = (np.concatenate(each) for each in zip(*states, strict=True))
    return Departures(Motion(*(each[best] for each in candidates)), means, covariances, log_evidence[:, 0])
