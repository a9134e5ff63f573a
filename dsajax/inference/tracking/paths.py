"""Draws of an epidemic's course up to the horizon: all that a tracked result keeps."""

from typing import NamedTuple

import numpy as np


class Paths(NamedTuple):
    """Each field has a leading axis of draws. Cells start `lags` before the timeline's first."""

    log_infections: np.ndarray  # (draws, cells)
    log_reproduction: np.ndarray  # (draws, knots)
    generation_weights: np.ndarray  # (draws, lags)
    delay_weights: np.ndarray  # (draws, lags)
    # One for each stretch of time over which reporting stays the same.
    weekday: np.ndarray  # (draws, stretches, 7): factors that average one
    dispersion: np.ndarray
    # Of the last window, for the future.
    drift_sd: np.ndarray
    level: np.ndarray  # log R0 of the current wave
    depletion: np.ndarray  # the share of its effective population that it has used up
    wave_cases: np.ndarray  # the infections that used up that share
    saturation: np.ndarray  # the infections in a cell at which people respond strongly


class OutcomePaths(NamedTuple):
    """How one outcome follows the infections. Each draw has one of a few kinds of delay."""

    delay_weights: np.ndarray  # (kinds, lags)
    kind: np.ndarray  # (draws,)
    log_share: np.ndarray  # (draws, knots), of which the last is at the horizon
    spacing: float
    step_sd: np.ndarray  # (draws,): of the log share, from one knot to the next
    dispersion: np.ndarray  # (draws,)
    weekday: np.ndarray  # (7,): factors that average one


def pooled(several: list[Paths]) -> Paths:
    return Paths(*(np.concatenate(fields) for fields in zip(*several, strict=True)))
