"""How much more each row of the summary varies than the likelihood says."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.inference.calibration.remainder import Remainder, remainder_of
from dsajax.inference.calibration.sandwich import Sandwich
from dsajax.inference.search.surface import Surface
from dsajax.signals.names import EVENTS

# Keeps a threshold above the optimiser's tolerance.
_LEAST_RATIO = 0.01
_ROUNDING = 0.02  # of a variance, from laying the counts on the outbreak's cells
SIZES = ["n_effective", "final_size"]


class Ratios(NamedTuple):
    """For each row, on the search's scale."""

    of_variances: np.ndarray
    left_over: np.ndarray  # variance that no parameter carries, from the number of cases itself
    remainder: Remainder | None  # if the infections were counted


def _variances(sandwich: Sandwich, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real ones, and those that the likelihood claims. These stand in the same form, so that a flat direction
    gives a finite ratio."""
    responses = sandwich.responses(slopes)
    real = _quadratic(responses, sandwich.variance[:-1, :-1] + sandwich.linear.prior)
    return real, _quadratic(responses, sandwich.precision)


def ratio_of_slot(sandwich: Sandwich, slot: int) -> float:
    real, claimed = _variances(sandwich, np.eye(len(sandwich.precision))[[slot]])
    return float(real[0] / claimed[0]) if claimed[0] > 0 else 1.0


def variance_ratios(sandwich: Sandwich, surface: Surface) -> Ratios:
    names = surface.problem.row_names
    slopes = surface.information.slopes  # at a fixed number of cases
    prior = np.pad(sandwich.linear.prior, (0, 1))
    responses = sandwich.responses(slopes)
    real, claimed = _variances(sandwich, slopes)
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
    ratios = np.maximum(ratios, least)
    if not sandwich.is_size_free and sandwich.linear.model.groups is None:
        ratios[names.index("attack_rate")] = ratios[names.index("final_size")]
    remainder = None
    if (
        "infections" in sandwich.linear.streams
        and sandwich.linear.model.drift is None
        and sandwich.linear.protected is None
    ):
        estimates = surface.problem.table(surface.peak.rows).iloc[0].to_dict()
        remainder = remainder_of(sandwich.linear.model, estimates, sandwich.cases)
    return Ratios(ratios, left_over, remainder)


def with_own_sizes(
    draws: pd.DataFrame, curves: pd.DataFrame, ratios: Ratios, counted: float, seed: int
) -> pd.DataFrame:
    """Sizes follow from the cases so far, so they need the `curves` with this outbreak's timing, and the chance in its
    count."""
    left_over = pd.Series(ratios.left_over, curves.columns)[SIZES].to_numpy()
    random = np.random.default_rng([seed, 2])
    noise = random.standard_normal((len(draws), 1)) * np.sqrt(left_over)
    sizes = curves[SIZES].to_numpy()
    found = np.maximum(sizes * np.exp(noise), np.minimum(sizes, counted))
    n_effective, final_size = found.T
    if ratios.remainder is not None:
        final_size = np.minimum(ratios.remainder.draw(final_size, random), np.maximum(n_effective, final_size))
    return draws.assign(n_effective=n_effective, final_size=final_size)


def _quadratic(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.asarray((vectors @ matrix * vectors).sum(1))
