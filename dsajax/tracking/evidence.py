"""The evidence for each way to explain the last counts.

The earlier counts predict the last ones, through the window's model linearised where R_t is 1. That is rough, but it is
cheap enough for hundreds of rivals.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.averaging import DISPERSIONS, SDS
from dsajax.inference.latent.model import Block, Linearised, joined
from dsajax.signals.counts import COUNTS
from dsajax.tracking.counting import WEEKDAY
from dsajax.tracking.infections import START, TRANSMISSION
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Window
from dsajax.tracking.window import Knowledge, beginnings, first_blocks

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


class Rivals(NamedTuple):
    """(shapes, counts), but for the first two."""

    kind: np.ndarray  # an accident's, or JUMP, or empty
    log_chance: np.ndarray
    log_factor: np.ndarray
    variance: np.ndarray
    jump: np.ndarray  # what a sudden change of one sd in transmission does to each log mean
    step: np.ndarray  # its sd, at the count where it starts

    def take(self, at: np.ndarray) -> "Rivals":
        return Rivals(*(each[at] for each in self))


def predicted(
    series: Series, steps: np.ndarray, window: Window, known: Knowledge
) -> tuple[Linearised, np.ndarray, np.ndarray, Prediction]:
    """The model, the last counts, what each step does to them, and their law."""
    last = steps.shape[1]
    # Imported cases alone would make the counts far from linear in log R_t.
    under_way, *others = beginnings(series, window, known)
    infections = next((each for each in others if each.introduction is None), under_way._replace(sources=None))
    blocks = first_blocks(series.rates[:last].mean() + 0.1, window, known)
    to_cells = np.hstack([infections.to_cells, steps])
    size = len(known.mixing) * to_cells.shape[1]
    with_steps = blocks | {TRANSMISSION: Block(np.zeros(size), np.eye(size))}
    latent = series.latent(with_steps, infections._replace(to_cells=to_cells), known.unknowns)
    at = latent.linearised(joined(list(latent.blocks.values())).mean)

    compared = slice(-_COMPARED * last, None)
    slopes = latent.named(at.slopes[compared])
    by_group = slopes.pop(TRANSMISSION).reshape(-1, len(known.mixing), to_cells.shape[1])
    by_knot = by_group[..., :-last].reshape(len(by_group), -1)
    roots = {name: each @ latent.blocks[name].root for name, each in slopes.items()}
    weekdays = roots.pop(WEEKDAY, np.zeros((len(by_knot), 1))) / max(known.unknowns.weekday_sds, default=1)
    drift = by_knot @ blocks[TRANSMISSION].root
    fixed = np.hstack([*roots.values(), roots[START] * 2, _LEVEL_SD * by_knot.sum(1, keepdims=True)])

    counts = latent.counts[compared]
    earlier = counts[:-last] + 0.5
    departures = np.log(earlier) - at.log_counts[compared][:-last]
    grids = np.meshgrid(_SDS, _DISPERSIONS, known.unknowns.weekday_sds or [0.0])
    sd, dispersion, weekday_sd = (each.reshape(-1, 1, 1) for each in grids)
    covariance = fixed @ fixed.T + sd**2 * (drift @ drift.T) + weekday_sd**2 * (weekdays @ weekdays.T)
    scatter = np.eye(len(earlier)) * (1 / earlier + at.variance[compared][:-last] + 1 / dispersion)
    root = np.linalg.cholesky(covariance[:, :-last, :-last] + scatter)
    beside = np.concatenate([covariance[:, :-last, -last:], np.tile(departures[:, None], (len(sd), 1, 1))], 2)
    whitened = np.stack([scipy.linalg.solve_triangular(*each, lower=True) for each in zip(root, beside, strict=True)])
    products = whitened.mT @ whitened
    log_support = -products[:, -1, -1] / 2 - np.log(root.diagonal(0, 1, 2)).sum(1)
    log_support += known.averaging.sd.log_density(sd.ravel())
    log_support += known.averaging.dispersion.log_density(dispersion.ravel())
    prediction = Prediction(
        log_support,
        dispersion[:, 0],
        at.log_counts[-last:] + products[:, -1, :-1],
        covariance[:, -last:, -last:] - products[:, :-1, :-1],
    )
    order = np.argsort(-log_support)
    jumps = by_group[-last:, :, -last:].sum(1).T
    return at, counts[-last:], jumps, Prediction(*(each[order] for each in prediction))


def log_evidence(counts: np.ndarray, variance: np.ndarray, prediction: Prediction, rivals: Rivals) -> np.ndarray:
    """(priors, shapes).

    Each count's log-likelihood is replaced by the parabola that has its maximum and is exact at the predicted mean.
    That holds for zeros and for wild counts alike, and makes the integral over the prediction a normal one.
    """
    log_mean = prediction.mean + rivals.log_factor
    variance = variance + rivals.variance + 1 / prediction.dispersion
    log_best = np.where(counts > 0, np.log(counts + 1e-300), np.minimum(log_mean, 0) - 1)
    at_best = COUNTS.log_density(counts, log_best, variance, np)
    drop = at_best - COUNTS.log_density(counts, log_mean, variance, np)
    miss = log_best - log_mean
    scatter = np.where(drop > 1e-5, miss**2 / np.maximum(2 * drop, 1e-5), np.exp(-log_best) + variance)
    covariance = prediction.covariance + rivals.jump[:, None] * rivals.jump[..., None]
    covariance = covariance + np.eye(len(counts)) * scatter[..., None]
    distance = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(-1)
    return np.asarray((at_best + np.log(scatter) / 2).sum(-1) - (distance + np.linalg.slogdet(covariance)[1]) / 2)
