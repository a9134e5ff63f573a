"""The three kinds of interval around a maximum: calibrated, profile and Wald."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsajax.common.errors import tail_probability
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.calibration.dispersion import noise_left
from dsajax.inference.calibration.ratios import SIZES, Ratios, ratio_of_slot, variance_ratios
from dsajax.inference.calibration.sandwich import Sandwich
from dsajax.inference.problem.objective import Problem
from dsajax.inference.search.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.search.local_runs import Points
from dsajax.inference.search.surface import Surface
from dsajax.results.presentation import has_row

_NEGLIGIBLE_DEPLETION = 0.005
_BARELY_SPREADING = 1e-3  # as the log of R0, and as a growth rate on the search's scale


class Found(NamedTuple):
    ends: np.ndarray  # (rows, 2), as values
    points: Points | None = None  # those met in finding them, which a saved file does not keep
    uncertainty: Uncertainty | None = None  # of calibrated ones


def profile_intervals(surface: Surface, level: float) -> Found:
    rows = _bounded_rows(surface)
    ends = np.full((len(surface.problem.row_names), 2), np.nan)
    ends[rows], points = interval_ends(surface, rows.tolist(), threshold_for(level))
    return Found(_as_values(surface, _opened_by_drift(surface.problem, ends)), points)


def calibrated_intervals(
    surface: Surface, level: float, sandwich: Sandwich, sandwich_at: Callable[[np.ndarray], Sandwich], counted: float
) -> Found:
    """The profile's, with each row's threshold multiplied by its ratio of variances."""
    ratios = variance_ratios(sandwich, surface)
    rows = _bounded_rows(surface)
    threshold = threshold_for(level)
    # A ratio is measured at the estimate, and cannot vouch for the far end of a ridge. So where it would narrow
    # an interval, the plain one is found too, and an end that is open there stays open.
    narrowed = rows[ratios.of_variances[rows] < 1]
    thresholds = threshold * np.append(ratios.of_variances[rows], np.ones(len(narrowed)))
    both, points = interval_ends(surface, [*rows, *narrowed], thresholds)
    ends = np.full((len(surface.problem.row_names), 2), np.nan)
    ends[rows], plain = np.split(both, [len(rows)])
    ends[narrowed] = np.where(np.isinf(plain), plain, ends[narrowed])
    if sandwich.is_small:
        ends, points = _with_ratios_at_the_ends(surface._replace(known=points), ends, ratios, threshold, sandwich_at)
    if sandwich.timing is not None:
        ends[sandwich.timing, 1] += sandwich.late_start(tail_probability(level))
    for name, share in noise_left(sandwich, surface.problem.space.names).items():
        ends[surface.problem.row_names.index(name), 0] += np.log(share)

    estimates = surface.peak.rows[0][:, None]
    widened = estimates + np.hypot(ends - estimates, np.sqrt(2 * threshold * ratios.left_over)[:, None]) * [-1, 1]
    ends = np.where(ratios.left_over[:, None] > 0, widened, ends)
    # No fewer were at risk, or will be infected, than have been counted.
    sizes = [surface.problem.row_names.index(name) for name in SIZES]
    ends[sizes, 0] = np.maximum(ends[sizes, 0], np.minimum(np.log(max(counted, 1)), estimates[sizes, 0]))
    if surface.epidemics_only:  # fits in which nothing spreads were set aside, and a wide search overshoots into them
        of_spreading = ["growth_rate"] if surface.problem.template.covariates else ["R0", "growth_rate"]
        spreading = [surface.problem.row_names.index(name) for name in of_spreading]
        ends[spreading, 0] = np.maximum(ends[spreading, 0], np.minimum(_BARELY_SPREADING, estimates[spreading, 0]))
    values = _as_values(surface, _opened_by_drift(surface.problem, ends))
    return Found(_with_agreeing_sizes(surface, values, ratios, level), points)


def _with_ratios_at_the_ends(
    surface: Surface, ends: np.ndarray, ratios: Ratios, threshold: float, sandwich_at: Callable[[np.ndarray], Sandwich]
) -> tuple[np.ndarray, Points]:
    """Where a slot's interval is open on one side, the likelihood is flat at its estimate, and a ratio that is measured
    there says nothing of the other end. So it is measured at that end too."""
    known = surface.known
    larger = {}
    for slot in np.flatnonzero(np.isinf(ends[: surface.problem.space.slot_count]).sum(1) == 1).tolist():
        is_inside = surface.top - known.objective <= 1.1 * threshold * ratios.of_variances[slot]
        closed_end = ends[slot][np.isfinite(ends[slot])]
        nearest = np.where(is_inside, np.abs(known.rows[:, slot] - closed_end), np.inf).argmin()
        if (ratio := ratio_of_slot(sandwich_at(known.x[nearest]), slot)) > ratios.of_variances[slot]:
            larger[slot] = ratio
    if not larger:
        return ends, known
    ends = ends.copy()
    ends[list(larger)], known = interval_ends(surface, list(larger), threshold * np.array(list(larger.values())))
    return ends, known


def _with_agreeing_sizes(surface: Surface, values: np.ndarray, ratios: Ratios, level: float) -> np.ndarray:
    """The final size gets the chance in the cases to come. Each end of the population then goes with some final size
    and some attack rate that are within theirs."""
    problem = surface.problem
    if not problem.design.per_case:
        return values
    attack_rate, n_effective, final_size = (problem.row_names.index(name) for name in ("attack_rate", *SIZES))
    values = values.copy()
    if ratios.remainder is not None:
        estimate = problem.row_values(surface.peak.rows)[0, final_size]
        values[final_size] = ratios.remainder.widened(estimate, values[final_size], tail_probability(level))
        values[final_size, 1] = min(values[final_size, 1], max(values[n_effective, 1], estimate))
    if problem.template.groups is None and np.isfinite(values[[n_effective, final_size]]).all():
        at_smallest, at_largest = np.minimum(values[final_size] / values[n_effective], 1)
        values[attack_rate] = min(values[attack_rate, 0], at_largest), max(values[attack_rate, 1], at_smallest)
    return values


def wald_intervals(surface: Surface, level: float) -> Found:
    half_widths = surface.information.standard_errors() * (2 * threshold_for(level)) ** 0.5
    return Found(_as_values(surface, surface.peak.rows[0][:, None] + half_widths[:, None] * [-1, 1]))


def _bounded_rows(surface: Surface) -> np.ndarray:
    """The rows that get an interval."""
    is_shown = [has_row(name) for name in surface.problem.row_names]
    return np.flatnonzero(np.isfinite(surface.peak.rows[0]) & is_shown)


def _opened_by_drift(problem: Problem, ends: np.ndarray) -> np.ndarray:
    """If a drift explains the data with next to no depletion, the likelihood is level up to any population."""
    space = problem.space
    design = problem.design
    if space.path_map is None or "rho" not in space.names or design.population is not None:
        return ends
    rho, *sizes = (problem.row_names.index(name) for name in ("rho", "n_effective", "final_size"))
    cases = design.streams[design.leading_stream].weights.sum() / design.per_case[design.leading_stream]
    if space.binding[0, rho] or ends[sizes, 1].max() < np.log(cases / _NEGLIGIBLE_DEPLETION):
        return ends
    opened = ends.copy()
    opened[rho, 0] = -np.inf
    opened[sizes, 1] = np.inf
    return opened


def _as_values(surface: Surface, ends: np.ndarray) -> np.ndarray:
    """From the search's scales, and cut to the user's own bounds."""
    space = surface.problem.space
    lowest, highest = np.where(space.binding, space.limits, [[-np.inf], [np.inf]])
    by_side = ends.T.copy()
    by_side[:, : len(lowest)] = np.clip(by_side[:, : len(lowest)], lowest, highest)
    return surface.problem.row_values(by_side).T
