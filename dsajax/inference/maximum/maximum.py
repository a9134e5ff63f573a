"""A result that sits at a likelihood's maximum, with its surface and its likelihood-ratio intervals.

`Fit` is this plus draws. The draws come from replicates, and replicates are made from this, so the two are
kept apart.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsajax._runtime import in_float64
from dsajax.inference.maximum import seed_driven
from dsajax.inference.maximum.anchoring import anchored_at
from dsajax.inference.optimise.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.optimise.local_runs import Points
from dsajax.inference.optimise.surface import Surface, survey
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.inference.results.result import Result
from dsajax.models.drift import is_path
from dsajax.models.slots import slots

_NEGLIGIBLE_DEPLETION = 0.005


class RatioIntervals(NamedTuple):
    ends: np.ndarray  # (rows, 2), as values
    points: Points | None = None  # those met in finding them, which a saved file does not keep


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Maximum(Result):
    log_likelihood: float
    converged: bool
    _visited: np.ndarray  # (points, parameters): values where the search found a good fit, the estimate first
    _by_level: dict[float, RatioIntervals] = field(default_factory=dict)

    @cached_property
    @in_float64
    def _landscape(self) -> Surface:
        space = space_for(self.specification, self.data)
        problem = problem_for(self.specification, self.data, space, self._grid)
        points = space.coordinates(dict(zip(space.names, self._visited.T, strict=True)))
        problem = anchored_at(problem, points[0])
        points = problem.space.standardised(points)
        return survey(problem, points, any(each.code == seed_driven.CODE for each in self.warnings))

    def _intervals(self, level: float) -> np.ndarray:
        if level not in self._by_level:
            self._by_level[level] = _ratio_intervals(self._landscape, level)
        return self._by_level[level].ends

    def _open_ends(self) -> dict[str, tuple[bool, bool]]:
        found = {}
        for name, (lower, upper) in zip(self._estimates, self._intervals(0.95), strict=True):
            is_open = (lower == -np.inf or (lower == 0 and name not in self._may_be_zero), upper == np.inf)
            if any(is_open):
                found[name] = is_open
        if found.get("R0", (False, False))[1]:  # it then presses on 1, which is no open end
            found.setdefault("attack_rate", (False, False))
        return found

    @property
    def _may_be_zero(self) -> set[str]:
        """Slots for which zero is a bound of their own, and not the lack of one."""
        return {each.name for each in slots(self.specification) if each.kind == "moment"}


def surface_of(maximum: Maximum) -> Surface:
    """The surface, with the points that the search found."""
    return maximum._landscape


def explored_surface(maximum: Maximum, level: float) -> Surface:
    """The surface, with points out to the ends of every interval at this level."""
    known = maximum._by_level.get(level)
    if known is None or known.points is None:
        found = _ratio_intervals(maximum._landscape, level)
        # Intervals that came from a file stay as they were saved.
        known = maximum._by_level[level] = found if known is None else known._replace(points=found.points)
    assert known.points is not None
    return maximum._landscape._replace(known=known.points)


def visited_values(maximum: Maximum) -> np.ndarray:
    """What a saved file needs in order to build the surface again."""
    return maximum._visited


def _ratio_intervals(surface: Surface, level: float) -> RatioIntervals:
    estimates = surface.peak.rows[0]
    rows = np.flatnonzero(np.isfinite(estimates) & [not is_path(name) for name in surface.problem.row_names])
    ends = np.full((len(estimates), 2), np.nan)
    ends[rows], points = interval_ends(surface, rows.tolist(), threshold_for(level))
    return RatioIntervals(_as_values(surface, _opened_by_drift(surface.problem, ends)), points)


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


def wald_intervals(surface: Surface, level: float) -> np.ndarray:
    half_widths = surface.information.standard_errors() * (2 * threshold_for(level)) ** 0.5
    return _as_values(surface, surface.peak.rows[0][:, None] + half_widths[:, None] * [-1, 1])


def _as_values(surface: Surface, ends: np.ndarray) -> np.ndarray:
    """From the search's scales, and cut to the user's own bounds."""
    space = surface.problem.space
    lowest, highest = np.where(space.binding, space.limits, [[-np.inf], [np.inf]])
    by_side = ends.T.copy()
    by_side[:, : len(lowest)] = np.clip(by_side[:, : len(lowest)], lowest, highest)
    return surface.problem.row_values(by_side).T
