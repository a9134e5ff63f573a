"""Each draw's epidemic, carried on past the horizon.

Three things move R_t. The drift goes on at random, and fades toward the draw's scenario. The wave goes on using
up that scenario's population. And people respond: they take more care as cases pass what they have lately seen,
and less as cases fall. Without that response the upper quantiles grow without limit, as real epidemics do not.
"""

import math
from typing import NamedTuple

import numpy as np

from dsajax.inference.tracking.evidence import TYPICAL_DRIFT
from dsajax.inference.tracking.incidence import highest_log_reproduction
from dsajax.inference.tracking.paths import Paths
from dsajax.inference.tracking.timeline import Timeline, between_knots
from dsajax.models.drift import continued

# A calm or a wild past is only a partial guide, so the future's drift lies this far toward the typical one.
_PULL_TO_TYPICAL = 0.3
_VOLATILITY_SD = 0.4  # and is uncertain by this much, on a log scale
# Transmission saturates as (1 + infections / c) ** -2, with c this many times the highest rate lately seen.
_SATURATION = 4.5
_CAUTION = 2
# An expected size already says where the wave turns, so while the guess stands, c is this much higher again.
_SATURATION_WITH_SIZE = 2.5
_GUESS_STANDS = 3  # until the wave has this many times the cases expected
# It recovers as this power of a fall in infections.
_RELAXATION = 0.08
# Where transmission has drifted less than this, nobody seems to respond, and the response fades out.
_LEAST_RESPONSIVE_DRIFT = 0.05
_FEWEST_INFECTIONS = 1e-200


class Future(NamedTuple):
    """Both are (draws, cells)."""

    infections: np.ndarray
    log_reproduction: np.ndarray


def saturation_for(highest: float, wave_cases: float, typical_size: float) -> float:
    guess_stands = wave_cases < _GUESS_STANDS * typical_size
    return _SATURATION * highest * (_SATURATION_WITH_SIZE if guess_stands else 1)


def future(paths: Paths, timeline: Timeline, cells: int, seed: int) -> Future:
    """Asking for more cells leaves the earlier ones as they were."""
    lags = timeline.lags
    now = paths.log_reproduction[:, -1] - paths.level - np.log1p(-paths.depletion)
    drift_sd = paths.drift_sd ** (1 - _PULL_TO_TYPICAL) * TYPICAL_DRIFT**_PULL_TO_TYPICAL
    random = np.random.default_rng([seed, 1])
    drift_sd = drift_sd * random.lognormal(0, _VOLATILITY_SD, len(now))
    knots = math.ceil(cells / timeline.cells_per_knot)
    drift = continued(now, drift_sd, knots, timeline.memory / timeline.spacing, random)
    log_transmission = paths.level + between_knots(cells, timeline.cells_per_knot) @ np.vstack([now, drift.T])

    # Time runs down the rows, so that each step reads one block of memory.
    infections = np.zeros((lags + cells, len(now)))
    infections[:lags] = np.maximum(np.exp(paths.log_infections[:, -lags:].T, dtype=float), _FEWEST_INFECTIONS)
    log_reproduction = np.zeros((cells, len(now)))
    weights = np.ascontiguousarray(paths.generation_weights.T[::-1])
    ceiling = highest_log_reproduction(paths.generation_weights)
    responsiveness = paths.drift_sd**2 / (paths.drift_sd**2 + _LEAST_RESPONSIVE_DRIFT**2)
    saturation = paths.saturation
    current = infections[lags - 1]
    susceptible = 1 - paths.depletion
    share_per_case = paths.depletion / paths.wave_cases
    for cell in range(cells):
        latest = infections[lags + cell - 1]
        caution = _CAUTION * np.log((saturation + np.maximum(latest, current)) / (saturation + current))
        relaxation = _RELAXATION * np.log(current / np.minimum(latest, current))
        log_factor = log_transmission[cell] + np.log(susceptible) + responsiveness * (relaxation - caution)
        log_reproduction[cell] = np.minimum(log_factor, ceiling)
        factor = np.exp(log_reproduction[cell])
        pressure = np.einsum("ld,ld->d", weights[:-1], infections[cell + 1 : cell + lags])
        infections[lags + cell] = np.maximum(factor * pressure / (1 - factor * weights[-1]), _FEWEST_INFECTIONS)
        risk = np.minimum(infections[lags + cell] * share_per_case / susceptible, 50)
        susceptible = np.maximum(susceptible * np.exp(-risk), _FEWEST_INFECTIONS)
    return Future(infections[lags:].T, log_reproduction.T)
