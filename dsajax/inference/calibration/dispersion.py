"""How much of the noise a fitted curve takes up, so that the likelihood's maximum finds too little of it.

A residual's variance is 1 - h times its count's, where h is its leverage. In a regression, that is why the sum of
squares is divided by n - p. Here each count is weighted by how much it says of the dispersion.
"""

import numpy as np

from dsajax.inference.calibration.rows import Rows
from dsajax.inference.calibration.sandwich import Sandwich
from dsajax.models.reporting.chain import dispersion_row

_LEAST_LEFT = 0.25  # with hardly more counts than parameters, the interval is very wide anyway


def _leverages(sandwich: Sandwich, rows: Rows) -> np.ndarray:
    weights = rows.precision * rows.mean
    of_slopes = weights * np.vecdot(sandwich.responses(rows.centred_slopes), rows.centred_slopes)
    return of_slopes + weights / weights.sum() if rows.escaped is None else of_slopes


def noise_left(sandwich: Sandwich, names: tuple[str, ...]) -> dict[str, float]:
    """For each dispersion among these slots, the share of its variance that stays in the residuals."""
    linear = sandwich.linear
    if linear.model.drift is not None:  # integrating over the path has allowed for this already
        return {}
    found = {}
    for name in names:
        own = [
            rows
            for stream, rows in linear.streams.items()
            if dispersion_row(linear.model, stream) == name and rows.relative_variance.any()
        ]
        if own:
            leverages = np.concatenate([_leverages(sandwich, each) for each in own])
            weights = np.concatenate([each.precision * each.mean for each in own]) ** 2
            found[name] = max(1 - float(np.average(leverages, weights=weights)), _LEAST_LEFT)
    return found
