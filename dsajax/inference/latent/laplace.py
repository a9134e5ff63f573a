"""Laplace's method: the log-likelihood as a quadratic around the posterior's mode.

`find_mode` takes Gauss-Newton steps, and `expand` gives the quadratic. `axes.py` then integrates over any normal prior
in closed form.

The expansion uses the likelihood's mean slope and curvature over each value's uncertainty, as variational inference
does. For large counts that changes nothing. For a run of zeros, it removes an upper tail that the zeros rule out.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.latent.model import Block, Latent, Linearised, Point, joined
from dsajax.signals.counts import weight_of

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()
_ROUGH_STEPS = 3  # of least squares on the log values, which cannot overshoot as the likelihood's steps can
_MOST_STEPS = 60
_HALVINGS = 12
_SETTLED = 0.01  # in log-likelihood units, and in the variance of a log mean


class Quadratic(NamedTuple):
    """The log-likelihood is constant + slope @ x - x @ curvature @ x / 2."""

    constant: float
    slope: np.ndarray
    curvature: np.ndarray


def quadratic_at(
    point: np.ndarray, value: float, gradient: np.ndarray, slopes: np.ndarray, weights: np.ndarray
) -> Quadratic:
    """`slopes` are those of each log expected value, and `weights` the likelihood's curvature in each of those."""
    curvature = slopes.T * weights @ slopes
    bend = curvature @ point
    return Quadratic(float(value - gradient @ point - point @ bend / 2), gradient + bend, curvature)


class Mode(NamedTuple):
    latent: Latent
    prior: Block  # of all the coordinates
    z: np.ndarray  # the point, as a departure from the prior's mean in its deviations
    at: Linearised
    log_variance: np.ndarray  # the posterior variance of each log expected value
    converged: bool = False

    @property
    def point(self) -> Point:
        return self.latent.named(self.at.point)

    def moved(self, step: np.ndarray) -> "Mode":
        z = self.z + step
        return self._replace(z=z, at=self.latent.linearised(self.prior.mean + self.prior.root @ z))


class _Newton(NamedTuple):
    step: np.ndarray  # in z
    gain: float  # in log density, if the likelihood were quadratic
    log_variance: np.ndarray


def _at_nodes(mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """(nodes, values): log means that span their uncertainty. And the values' relative variances."""
    return mode.at.log_means + np.sqrt(mode.log_variance) * _NODES[:, None], mode.at.variance + mode.latent.noise


def _log_likelihood(mode: Mode) -> float:
    if not np.isfinite(mode.at.log_means).all() or not np.isfinite(mode.at.slopes).all():
        return -np.inf
    logs = [
        stream.family.log_density(stream.values, log_means, variance, np)
        for stream, log_means, variance in mode.latent.by_stream(*_at_nodes(mode))
    ]
    return float(np.hstack(logs).sum(1) @ _NODE_WEIGHTS)


def _derivatives(mode: Mode) -> np.ndarray:
    """(2, values): the mean slope and curvature of each one's log-likelihood."""
    found = [
        stream.family.slope_and_curvature(stream.values, np.exp(np.minimum(log_means, 200)), variance, np)
        for stream, log_means, variance in mode.latent.by_stream(*_at_nodes(mode))
    ]
    return np.asarray(_NODE_WEIGHTS @ np.concatenate(found, -1))


def _newton(mode: Mode, slope: np.ndarray, curvature: np.ndarray) -> _Newton:
    slopes = mode.at.slopes @ mode.prior.root
    covariance = np.linalg.inv(slopes.T * curvature @ slopes + np.eye(len(mode.z)))
    gradient = slope @ slopes - mode.z
    step = covariance @ gradient
    too_long = (np.abs(mode.prior.root @ step) / mode.prior.longest_step).max(initial=1)
    return _Newton(step / too_long, float(gradient @ step / 2), np.maximum((slopes @ covariance * slopes).sum(1), 0))


def _toward(variance: np.ndarray, implied: np.ndarray) -> np.ndarray:
    """Variances and curvatures depend on each other, so a large variance moves only part of the way."""
    widest = np.maximum(implied, variance)
    return variance + (implied - variance) / (1 + widest**2 / (2 + widest))


def _first_point(latent: Latent, start: Mode | None) -> Mode:
    prior = joined(list(latent.blocks.values()))
    point = latent.start if start is None else start.point
    away = np.concatenate([point.get(name, each.mean) for name, each in latent.blocks.items()]) - prior.mean
    z = np.linalg.lstsq(prior.root, away)[0] if away.any() else away
    values = latent.values + 0.5
    log_variance = np.zeros(len(values)) if start is None else start.log_variance
    mode = Mode(latent, prior, z, latent.linearised(prior.mean + prior.root @ z), log_variance)
    for _ in range(_ROUGH_STEPS if start is None and not latent.start else 0):
        weights = values * weight_of(values, mode.at.variance + latent.noise)
        mode = mode.moved(_newton(mode, weights * (np.log(values) - mode.at.log_means), weights).step)
    return mode


def find_mode(latent: Latent, start: Mode | None = None) -> Mode:
    """`start` may be the mode of the same blocks under another prior."""

    def log_posterior(mode: Mode) -> float:
        return _log_likelihood(mode) - mode.z @ mode.z / 2

    mode = _first_point(latent, start)
    for _ in range(_MOST_STEPS):
        newton = _newton(mode, *_derivatives(mode))
        is_steady = np.abs(newton.log_variance - mode.log_variance) < _SETTLED * (1 + 10 * mode.log_variance)
        if newton.gain < _SETTLED and is_steady.all():
            return mode._replace(log_variance=newton.log_variance, converged=True)
        before = log_posterior(mode)
        trials = (mode.moved(newton.step / 2**halvings) for halvings in range(_HALVINGS))
        mode = next((each for each in trials if log_posterior(each) >= before), mode)
        mode = mode._replace(log_variance=_toward(mode.log_variance, newton.log_variance))
    return mode._replace(converged=newton.gain < 1)


def expand(mode: Mode, latent: Latent) -> Quadratic:
    """Under the dispersions of `latent`. Others than the mode's put the best fit elsewhere, so it first steps there."""
    mode = mode._replace(latent=latent)
    newton = _newton(mode, *_derivatives(mode))
    step = mode.prior.root @ newton.step
    at = mode.at._replace(point=mode.at.point + step, log_means=mode.at.log_means + mode.at.slopes @ step)
    there = mode._replace(at=at, log_variance=_toward(mode.log_variance, newton.log_variance))
    slope, curvature = _derivatives(there)
    value = _log_likelihood(there) + curvature @ there.log_variance / 2
    return quadratic_at(at.point, value, slope @ at.slopes, at.slopes, curvature)
