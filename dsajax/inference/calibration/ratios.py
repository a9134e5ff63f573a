"""How much more each row of the summary varies than the likelihood says."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.data.observations import EVENTS
from dsajax.inference.calibration.sandwich import Sandwich

# Keeps a threshold above the optimiser's tolerance.
_LEAST_RATIO = 0.01
_ROUNDING = 0.02  # of a variance, from laying the counts on the outbreak's cells
SIZES = ["n_effective", "final_size"]


class Ratios(NamedTuple):
    """For each row, on the search's scale."""

    of_variances: np.ndarray
    left_over: np.ndarray  # variance that no parameter carries, from the number of cases itself


def variance_ratios(sandwich: Sandwich, names: tuple[str, ...], slopes: np.ndarray) -> Ratios:
    """`slopes` are (rows, parameters), at a fixed number of cases."""
    prior = np.pad(sandwich.linear.prior, (0, 1))
    responses = sandwich.responses(slopes)
    # The likelihood's own variance stands in the same form, so that a flat direction gives a finite ratio.
    claimed = _quadratic(responses, sandwich.precision)
    real = _quadratic(responses, (sandwich.variance + prior)[:-1, :-1])
    left_over = np.zeros(len(names))

    if sandwich.excess is not None:
        sizes = [names.index(name) for name in SIZES]
        # An outbreak that runs early has more cases and a later stage of its curve, and these cancel in its size.
        retimed = sandwich.responses(slopes[sizes] @ sandwich.retiming)
        timing = sandwich.responses(slopes[sizes]) - retimed
        of_curve = _quadratic(retimed, (sandwich.variance + prior)[:-1, :-1])
        of_curve += _quadratic(timing, (sandwich.counting_variance + prior)[:-1, :-1])
        with_count = np.append(responses[sizes[0]], 1)[None]
        population = _quadratic(with_count, sandwich.variance + prior)[0]
        real[sizes] = min(population, of_curve[0]), of_curve[1]
        # The cases of a whole outbreak are counted exactly, and only sampling or noise leaves their number in doubt.
        unseen = sandwich.modelled_variance[-1, -1] - (1 + _ROUNDING) / sandwich.cases
        if next(iter(sandwich.linear.streams)) not in EVENTS:  # the cases were not counted at all
            whole = _quadratic(np.append(responses[sizes[1]], 1)[None], sandwich.variance + prior)[0]
            real[sizes[1]] = min(whole, of_curve[1])
            unseen = whole - of_curve[1]
        left_over[sizes] = np.maximum([population - of_curve[0], unseen], 0)
    ratios = np.divide(real, claimed, out=np.ones(len(names)), where=claimed > 0)
    # A small outbreak's likelihood is too far from a parabola for a ratio to vouch for a narrower interval.
    least = np.where(np.isin(names, SIZES) | (not sandwich.is_small), _LEAST_RATIO, 1)
    return Ratios(np.maximum(ratios, least), left_over)


def with_own_sizes(
    draws: pd.DataFrame, curves: pd.DataFrame, ratios: Ratios, counted: float, seed: int
) -> pd.DataFrame:
    """Sizes follow from the cases so far, so they need the `curves` with this outbreak's timing, and the chance in its
    count."""
    left_over = pd.Series(ratios.left_over, curves.columns)[SIZES].to_numpy()
    noise = np.random.default_rng([seed, 2]).standard_normal((len(draws), 1)) * np.sqrt(left_over)
    sizes = curves[SIZES].to_numpy()
    found = np.maximum(sizes * np.exp(noise), np.minimum(sizes, counted))
    return draws.assign(**dict(zip(SIZES, found.T, strict=True)))


def _quadratic(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.asarray((vectors @ matrix * vectors).sum(1))
