"""Laplace's method: the log-likelihood as a quadratic around a good fit, the *anchor*.

`anchored` finds the fit by Gauss-Newton steps, and `expanded` gives the quadratic. `axes.py` then integrates over any
normal prior in closed form.

The expansion uses the likelihood's mean slope and curvature over each count's uncertainty, as variational inference
does. For large counts that changes nothing. For a run of zeros, it removes an upper tail that the zeros rule out.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.latent.model import Block, Latent, Linearised, Point, joined
from dsajax.signals.counts import COUNTS, weight_of

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()
_ROUGH_STEPS = 3  # of least squares on the log counts, which cannot overshoot as the likelihood's steps can
_MOST_STEPS = 60
_HALVINGS = 12
_SETTLED = 0.01  # in log-likelihood units, and in the variance of a log count


class Quadratic(NamedTuple):
    """The log-likelihood is constant + slope @ x - x @ curvature @ x / 2."""

    constant: float
    slope: np.ndarray
    curvature: np.ndarray


def quadratic_at(
    point: np.ndarray, value: float, gradient: np.ndarray, slopes: np.ndarray, weights: np.ndarray
) -> Quadratic:
    """`slopes` are those of each log expected count, and `weights` the likelihood's curvature in each of those."""
    curvature = slopes.T * weights @ slopes
    pulled = curvature @ point
    return Quadratic(float(value - gradient @ point - point @ pulled / 2), gradient + pulled, curvature)


class Anchor(NamedTuple):
    latent: Latent
    prior: Block  # of all the coordinates
    z: np.ndarray  # the point, as a departure from the prior's mean in its deviations
    at: Linearised
    doubt: np.ndarray  # the posterior variance of each log expected count
    converged: bool = False

    @property
    def point(self) -> Point:
        return self.latent.named(self.at.point)

    def moved(self, step: np.ndarray) -> "Anchor":
        z = self.z + step
        return self._replace(z=z, at=self.latent.linearised(self.prior.mean + self.prior.root @ z))


class _Newton(NamedTuple):
    step: np.ndarray  # in z
    gain: float  # in log density, if the likelihood were quadratic
    doubt: np.ndarray


def _at_nodes(anchor: Anchor, dispersion: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of the counts and of their variances; and between them, log means that span their uncertainty."""
    log_means = anchor.at.log_counts[:, None] + np.sqrt(anchor.doubt)[:, None] * _NODES
    return anchor.latent.counts[:, None], log_means, anchor.at.variance[:, None] + 1 / dispersion


def _log_likelihood(anchor: Anchor, dispersion: float) -> float:
    if not np.isfinite(anchor.at.log_counts).all() or not np.isfinite(anchor.at.slopes).all():
        return -np.inf
    return float(COUNTS.log_density(*_at_nodes(anchor, dispersion), np).sum(0) @ _NODE_WEIGHTS)


def _derivatives(anchor: Anchor, dispersion: float) -> list[np.ndarray]:
    """The mean slope and curvature of each count's log-likelihood."""
    counts, log_means, variance = _at_nodes(anchor, dispersion)
    means = np.exp(np.minimum(log_means, 200))
    return [np.asarray(each) @ _NODE_WEIGHTS for each in COUNTS.slope_and_curvature(counts, means, variance, np)]


def _newton(anchor: Anchor, slope: np.ndarray, curvature: np.ndarray) -> _Newton:
    slopes = anchor.at.slopes @ anchor.prior.root
    covariance = np.linalg.inv(slopes.T * curvature @ slopes + np.eye(len(anchor.z)))
    gradient = slope @ slopes - anchor.z
    step = covariance @ gradient
    too_long = (np.abs(anchor.prior.root @ step) / anchor.prior.longest_step).max(initial=1)
    return _Newton(step / too_long, float(gradient @ step / 2), np.maximum((slopes @ covariance * slopes).sum(1), 0))


def _toward(doubt: np.ndarray, implied: np.ndarray) -> np.ndarray:
    """Doubts and curvatures feed on each other, so a wide count's doubt moves only part of the way."""
    widest = np.maximum(implied, doubt)
    return doubt + (implied - doubt) / (1 + widest**2 / (2 + widest))


def _started(latent: Latent, dispersion: float, start: Anchor | None) -> Anchor:
    prior = joined(list(latent.blocks.values()))
    if start is not None:
        z = np.linalg.lstsq(prior.root, start.at.point - prior.mean)[0]
        return Anchor(latent, prior, z, latent.linearised(prior.mean + prior.root @ z), start.doubt)
    counts = latent.counts + 0.5
    anchor = Anchor(latent, prior, np.zeros(len(prior.mean)), latent.linearised(prior.mean), np.zeros(len(counts)))
    for _ in range(_ROUGH_STEPS):
        weights = counts * weight_of(counts, anchor.at.variance + 1 / dispersion)
        anchor = anchor.moved(_newton(anchor, weights * (np.log(counts) - anchor.at.log_counts), weights).step)
    return anchor


def anchored(latent: Latent, dispersion: float, start: Anchor | None = None) -> Anchor:
    """`start` may be the anchor of the same blocks under another prior."""

    def height(anchor: Anchor) -> float:
        return _log_likelihood(anchor, dispersion) - anchor.z @ anchor.z / 2

    anchor = _started(latent, dispersion, start)
    for _ in range(_MOST_STEPS):
        newton = _newton(anchor, *_derivatives(anchor, dispersion))
        is_steady = np.abs(newton.doubt - anchor.doubt) < _SETTLED * (1 + 10 * anchor.doubt)
        if newton.gain < _SETTLED and is_steady.all():
            return anchor._replace(doubt=newton.doubt, converged=True)
        before = height(anchor)
        trials = (anchor.moved(newton.step / 2**halvings) for halvings in range(_HALVINGS))
        anchor = next((each for each in trials if height(each) >= before), anchor)
        anchor = anchor._replace(doubt=_toward(anchor.doubt, newton.doubt))
    return anchor._replace(converged=newton.gain < 1)


def expanded(anchor: Anchor, dispersion: float) -> Quadratic:
    """Another dispersion than the anchor's puts the best fit elsewhere, so the expansion first steps there."""
    newton = _newton(anchor, *_derivatives(anchor, dispersion))
    step = anchor.prior.root @ newton.step
    at = anchor.at._replace(point=anchor.at.point + step, log_counts=anchor.at.log_counts + anchor.at.slopes @ step)
    there = anchor._replace(at=at, doubt=_toward(anchor.doubt, newton.doubt))
    slope, curvature = _derivatives(there, dispersion)
    value = _log_likelihood(there, dispersion) + curvature @ there.doubt / 2
    return quadratic_at(at.point, value, slope @ at.slopes, at.slopes, curvature)
