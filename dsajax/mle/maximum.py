"""A result that sits at a likelihood's maximum, with its surface and its intervals.

`Fit` is this plus draws. The draws come from replicates, and replicates are made from this, so the two are
kept apart.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty
from dsajax.inference.calibration.ratios import Ratios, variance_ratios
from dsajax.inference.calibration.rows import linearised
from dsajax.inference.calibration.sandwich import Sandwich, sandwich_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.inference.problem.space import Space
from dsajax.inference.search.surface import Surface, survey
from dsajax.mle import intervals, seed_driven
from dsajax.mle.expansion import expanded_at
from dsajax.models.slots import slots
from dsajax.results.modelled import Modelled
from dsajax.results.seen import at_least_seen
from dsajax.runtime.precision import in_float64
from dsajax.runtime.threads import as_a_worker
from dsajax.solvers.quantities import ENDEMIC


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Maximum(Modelled):
    log_likelihood: float
    converged: bool
    visited: np.ndarray  # (points, parameters): values where the search found a good fit, the estimate first
    found_intervals: dict[tuple[str, float], intervals.Found] = field(default_factory=dict)  # by kind and level

    @property
    def space(self) -> Space:
        return space_for(self.specification, self.data)

    @cached_property
    @in_float64
    def surface(self) -> Surface:
        space = self.space
        problem = problem_for(self.specification, self.data, space, self.grid)
        points = space.coordinates(dict(zip(space.names, self.visited.T, strict=True)))
        problem = expanded_at(problem, points[0])
        points = problem.space.standardised(points)
        return survey(problem, points, any(each.code == seed_driven.CODE for each in self.warnings))

    @cached_property
    @in_float64
    def sandwich(self) -> Sandwich:
        surface = self.surface
        seed = self.provenance["options"]["seed"]
        with as_a_worker():  # so that a loaded result agrees, to the last digit, with one that a worker made
            return sandwich_at(self.specification, self.data, surface.problem, surface.peak.x[0], seed)

    def _sandwich_at(self, x: np.ndarray) -> Sandwich:
        """With the slopes of another point, and the counts varying as they do at the estimate."""
        problem = self.surface.problem
        finer = problem_for(self.specification, self.data, problem.space, problem.grid.finer())
        return self.sandwich.with_slopes_of(
            replace(self.sandwich, linear=linearised(self.specification, self.data, finer, x))
        )

    @property
    def variance_ratios(self) -> Ratios:
        return variance_ratios(self.sandwich, self.surface)

    @property
    def interval_kind(self) -> str:
        """A result that was saved before there was a choice has the profile's."""
        return str(self.provenance["options"].get("intervals", "profile"))

    def interval_ends(self, level: float, kind: str | None = None) -> np.ndarray:
        key = (kind or self.interval_kind, level)
        if key not in self.found_intervals:
            self.found_intervals[key] = self._searched(*key)
        return self.found_intervals[key].ends

    @in_float64
    def _searched(self, kind: str, level: float) -> intervals.Found:
        found = self._by_likelihood(kind, level)
        by_side = pd.DataFrame(found.ends.T, columns=list(self.estimates))
        return found._replace(ends=at_least_seen(by_side, self.data).to_numpy().T)

    def _by_likelihood(self, kind: str, level: float) -> intervals.Found:
        if kind == "calibrated":
            counted = self.sandwich.people * self.data.sampled
            found = intervals.calibrated_intervals(self.surface, level, self.sandwich, self._sandwich_at, counted)
            return found._replace(uncertainty=self.sandwich.uncertainty(kind, self.data))
        search = intervals.profile_intervals if kind == "profile" else intervals.wald_intervals
        return search(self.surface, level)

    @property
    def uncertainty(self) -> Uncertainty:
        return self._uncertainty_of(self.interval_kind, 0.95)

    def _uncertainty_of(self, kind: str, level: float) -> Uncertainty:
        self.interval_ends(level, kind)
        return self.found_intervals[kind, level].uncertainty or Uncertainty(kind, INDEPENDENT_CASES)

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        found = {}
        for name, (lower, upper) in zip(self.estimates, self.interval_ends(0.95), strict=True):
            is_open = (lower == -np.inf or (lower == 0 and name not in self._may_be_zero), upper == np.inf)
            if any(is_open):
                found[name] = is_open
        if (
            self.data.population is None and found.get("R0", (False, False))[1]
        ):  # it then presses on 1, which is no open end
            found.setdefault("attack_rate", (False, False))
        return found

    @property
    def _may_be_zero(self) -> set[str]:
        """Slots for which zero is a bound of their own, and not the lack of one."""
        return {each.name for each in slots(self.specification) if each.kind == "moment"} | {ENDEMIC}

    def explored_surface(self, level: float, kind: str) -> Surface:
        """The surface, with points out to the ends of every interval at this level."""
        known = self.found_intervals.get((kind, level))
        if known is None or known.points is None:
            found = self._searched(kind, level)
            # Intervals that came from a file stay as they were saved.
            known = self.found_intervals[kind, level] = found if known is None else known._replace(points=found.points)
        assert known.points is not None
        return self.surface._replace(known=known.points)
