"""The three kinds of interval around a maximum: calibrated, profile and Wald."""

from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.calibration.ratios import SIZES, Ratios
from dsajax.inference.problem.objective import Problem
from dsajax.inference.results.presentation import has_row
from dsajax.inference.search.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.search.local_runs import Points
from dsajax.inference.search.surface import Surface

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


def calibrated_intervals(surface: Surface, level: float, ratios: Ratios, counted: float) -> Found:
    """The profile's, with each row's threshold multiplied by its ratio of variances."""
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

    estimates = surface.peak.rows[0][:, None]
    widened = estimates + np.hypot(ends - estimates, np.sqrt(2 * threshold * ratios.left_over)[:, None]) * [-1, 1]
    ends = np.where(ratios.left_over[:, None] > 0, widened, ends)
    # No fewer were at risk, or will be infected, than have been counted.
    sizes = [surface.problem.row_names.index(name) for name in SIZES]
    ends[sizes, 0] = np.maximum(ends[sizes, 0], np.minimum(np.log(max(counted, 1)), estimates[sizes, 0]))
    if surface.epidemics_only:  # fits in which nothing spreads were set aside, and a wide search overshoots into them
        spreading = [surface.problem.row_names.index(name) for name in ("R0", "growth_rate")]
        ends[spreading, 0] = np.maximum(ends[spreading, 0], np.minimum(_BARELY_SPREADING, estimates[spreading, 0]))
    return Found(_as_values(surface, _opened_by_drift(surface.problem, ends)), points)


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
