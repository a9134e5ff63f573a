"""What a calibrated posterior needs beyond a plain one: its starts, and its draws for this very outbreak."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.calibration.sandwich import positive_part
from dsajax.inference.calibration.stretch import Stretch
from dsajax.inference.search.local_runs import Points
from dsajax.posterior.diagnostics import Mode
from dsajax.posterior.target import Target

# Few draws of the parameters have this outbreak's timing, and the one that stands for the result must.
_BEST_FITTING = 0.05
_LEAST_PRECISION = 0.1


class Calibrated(NamedTuple):
    fitting: pd.DataFrame  # for each draw, the parameters at which the likelihood was evaluated
    curves: pd.DataFrame  # draws with this outbreak's timing
    fits_well: np.ndarray  # for each draw
    weight: float  # of the log-likelihood
    uncertainty: Uncertainty


def with_noise(mode: Mode, stretch: Stretch, slot_prior: np.ndarray) -> Mode:
    """The mode over the stated parameters and the noise together."""
    size, noises = stretch.noise.shape
    likelihood = positive_part(np.linalg.inv(mode.root @ mode.root.T) - slot_prior)
    to_fitting = stretch.unshrink @ np.concatenate([np.eye(size), -stretch.noise], 1)
    precision = to_fitting.T @ likelihood @ to_fitting
    precision[:size, :size] += slot_prior + _LEAST_PRECISION * np.eye(size)
    precision[size:, size:] += np.eye(noises)
    stated = stretch.centre + np.linalg.solve(stretch.unshrink, mode.x - stretch.centre)
    return mode._replace(x=np.append(stated, np.zeros(noises)), root=np.linalg.inv(np.linalg.cholesky(precision)).T)


def calibrated_parts(target: Target, points: np.ndarray, stated: Points, uncertainty: Uncertainty) -> Calibrated:
    problem = target.problem
    assert target.stretch is not None
    for_curves = target.measure(target.for_curves(points))
    heights = np.nan_to_num(stated.objective, nan=-np.inf)
    return Calibrated(
        fitting=pd.DataFrame(problem.space.values(target.fitting(points))),
        curves=problem.table(for_curves.rows),
        fits_well=heights >= np.quantile(heights, 1 - _BEST_FITTING, method="lower"),
        weight=float(target.stretch.weight),
        uncertainty=uncertainty,
    )
