"""The evidence for each way to explain the last counts.

The earlier counts predict the last ones, through the window's model linearised where R_t is 1. That is rough, but it is
cheap enough for hundreds of hypotheses.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.averaging import DISPERSIONS, SDS
from dsajax.inference.latent.model import Stream, joined
from dsajax.signals.kind import family_at
from dsajax.tracking.infections import JUMP, START, TRANSMISSION
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.terms import window_model
from dsajax.tracking.timeline import Window
from dsajax.tracking.window import beginnings

_COMPARED = 5  # times as many counts as are in question
_SDS = SDS[7::3]
_DISPERSIONS = DISPERSIONS[1:-1]
_LEVEL_SD = 0.4  # of the log R_t around which the drift wanders


class Prediction(NamedTuple):
    """Of the last counts' log means, under each prior, with the likeliest first."""

    log_support: np.ndarray
    dispersion: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


class Hypotheses(NamedTuple):
    """(shapes, counts), but for the first two."""

    kind: np.ndarray  # an anomaly's, or JUMP, or empty
    log_chance: np.ndarray
    log_factor: np.ndarray
    variance: np.ndarray
    jump: np.ndarray  # what a sudden change of one sd in transmission does to each log mean
    step: np.ndarray  # its sd, at the count where it starts

    def take(self, at: np.ndarray) -> "Hypotheses":
        return Hypotheses(*(each[at] for each in self))


def predicted(
    signal: Observed, steps: np.ndarray, window: Window, inputs: Inputs
) -> tuple[Stream, np.ndarray, np.ndarray, Prediction]:
    """The last counts, their own variances, what each step does to them, and their law."""
    last = steps.shape[1]
    model = window_model((signal,), steps, window, inputs)
    # Imported cases alone would make the counts far from linear in log R_t.
    under_way, *others = beginnings(model, signal, window, inputs)
    infections = next((each for each in others if each.introduction is None), under_way._replace(sources=None))
    latent = model.latent(infections)
    (series,) = signal.series
    per_cell = series.rates * series.lengths / signal.exposure(0)
    start = np.log([per_cell[:last].mean() + 0.1 * inputs.timeline.width])
    at = latent.linearised(np.append(start, joined(list(latent.blocks.values())).mean[1:]))

    compared = slice(-_COMPARED * last, None)
    slopes = latent.named(at.slopes[compared])
    jumps = slopes.pop(JUMP)[-last:].T
    roots = {name: each @ latent.blocks[name].root for name, each in slopes.items()}
    drift = roots.pop(TRANSMISSION)
    weekdays = roots.pop(signal.unknowns.weekday_block, 0 * drift) / max(signal.unknowns.weekday_sds, default=1)
    fixed = np.hstack([*roots.values(), roots[START] * 2, _LEVEL_SD * slopes[TRANSMISSION].sum(1, keepdims=True)])

    counts = latent.values[compared]
    earlier = counts[:-last] + 0.5
    departures = np.log(earlier) - at.log_means[compared][:-last]
    grids = np.meshgrid(_SDS, _DISPERSIONS, signal.unknowns.weekday_sds or [0.0])
    sd, dispersion, weekday_sd = (each.reshape(-1, 1, 1) for each in grids)
    covariance = fixed @ fixed.T + sd**2 * (drift @ drift.T) + weekday_sd**2 * (weekdays @ weekdays.T)
    scatter = np.eye(len(earlier)) * (1 / earlier + at.variance[compared][:-last] + 1 / dispersion)
    root = np.linalg.cholesky(covariance[:, :-last, :-last] + scatter)
    beside = np.concatenate([covariance[:, :-last, -last:], np.tile(departures[:, None], (len(sd), 1, 1))], 2)
    whitened = np.stack([scipy.linalg.solve_triangular(*each, lower=True) for each in zip(root, beside, strict=True)])
    products = whitened.mT @ whitened
    log_support = -products[:, -1, -1] / 2 - np.log(root.diagonal(0, 1, 2)).sum(1)
    log_support += inputs.averaging.sd.log_density(sd.ravel())
    log_support += inputs.averaging.dispersion.log_density(dispersion.ravel())
    prediction = Prediction(
        log_support,
        dispersion[:, 0],
        at.log_means[-last:] + products[:, -1, :-1],
        covariance[:, -last:, -last:] - products[:, :-1, :-1],
    )
    order = np.argsort(-log_support)
    latest = Stream(signal.name, counts[-last:], family_at(latent.streams[0].family, slice(-last, None)))
    return latest, at.variance[-last:], jumps, Prediction(*(each[order] for each in prediction))


def log_evidence(latest: Stream, variance: np.ndarray, prediction: Prediction, hypotheses: Hypotheses) -> np.ndarray:
    """(priors, shapes).

    Each count's log-likelihood is replaced by the parabola that has its maximum and is exact at the predicted mean.
    That holds for zeros and for wild counts alike, and makes the integral over the prediction a normal one.
    """
    _, counts, family = latest
    log_mean = prediction.mean + hypotheses.log_factor
    variance = variance + hypotheses.variance + 1 / prediction.dispersion
    log_best = np.where(counts > 0, np.log(counts + 1e-300), np.minimum(log_mean, 0) - 1)
    at_best = family.log_density(counts, log_best, variance, np)
    drop = at_best - family.log_density(counts, log_mean, variance, np)
    miss = log_best - log_mean
    scatter = np.where(drop > 1e-5, miss**2 / np.maximum(2 * drop, 1e-5), np.exp(-log_best) + variance)
    covariance = prediction.covariance + hypotheses.jump[:, None] * hypotheses.jump[..., None]
    covariance = covariance + np.eye(len(counts)) * scatter[..., None]
    distance = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(-1)
    return np.asarray((at_best + np.log(scatter) / 2).sum(-1) - (distance + np.linalg.slogdet(covariance)[1]) / 2)
