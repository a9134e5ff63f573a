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
from dsajax.inference.fitting import intervals, seed_driven
from dsajax.inference.fitting.anchoring import anchored_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.inference.problem.space import Space
from dsajax.inference.results.modelled import Modelled
from dsajax.inference.results.seen import at_least_seen
from dsajax.inference.search.surface import Surface, survey
from dsajax.models.slots import slots
from dsajax.runtime.precision import in_float64
from dsajax.runtime.threads import as_a_worker


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Maximum(Modelled):
    log_likelihood: float
    converged: bool
    _visited: np.ndarray  # (points, parameters): values where the search found a good fit, the estimate first
    _found: dict[tuple[str, float], intervals.Found] = field(default_factory=dict)  # by kind and level

    @property
    def _space(self) -> Space:
        return space_for(self.specification, self.data)

    @cached_property
    @in_float64
    def _surface(self) -> Surface:
        space = self._space
        problem = problem_for(self.specification, self.data, space, self._grid)
        points = space.coordinates(dict(zip(space.names, self._visited.T, strict=True)))
        problem = anchored_at(problem, points[0])
        points = problem.space.standardised(points)
        return survey(problem, points, any(each.code == seed_driven.CODE for each in self.warnings))

    @cached_property
    @in_float64
    def _sandwich(self) -> Sandwich:
        surface = self._surface
        seed = self.provenance["options"]["seed"]
        with as_a_worker():  # so that a loaded result agrees, to the last digit, with one that a worker made
            return sandwich_at(self.specification, self.data, surface.problem, surface.peak.x[0], seed)

    def _sandwich_at(self, x: np.ndarray) -> Sandwich:
        """With the slopes of another point, and the counts varying as they do at the estimate."""
        problem = self._surface.problem
        finer = problem_for(self.specification, self.data, problem.space, problem.grid.finer())
        return self._sandwich.with_slopes_of(
            replace(self._sandwich, linear=linearised(self.specification, self.data, finer, x))
        )

    @property
    def _ratios(self) -> Ratios:
        return variance_ratios(self._sandwich, self._surface)

    @property
    def _interval_kind(self) -> str:
        """A result that was saved before there was a choice has the profile's."""
        return str(self.provenance["options"].get("intervals", "profile"))

    def _intervals(self, level: float, kind: str | None = None) -> np.ndarray:
        key = (kind or self._interval_kind, level)
        if key not in self._found:
            self._found[key] = self._searched(*key)
        return self._found[key].ends

    @in_float64
    def _searched(self, kind: str, level: float) -> intervals.Found:
        found = self._by_likelihood(kind, level)
        by_side = pd.DataFrame(found.ends.T, columns=list(self._estimates))
        return found._replace(ends=at_least_seen(by_side, self.data).to_numpy().T)

    def _by_likelihood(self, kind: str, level: float) -> intervals.Found:
        if kind == "calibrated":
            counted = self._sandwich.cases * self.data.sampled
            found = intervals.calibrated_intervals(self._surface, level, self._sandwich, self._sandwich_at, counted)
            return found._replace(uncertainty=self._sandwich.uncertainty(kind, self.data))
        search = intervals.profile_intervals if kind == "profile" else intervals.wald_intervals
        return search(self._surface, level)

    @property
    def _uncertainty(self) -> Uncertainty:
        return self._uncertainty_of(self._interval_kind, 0.95)

    def _uncertainty_of(self, kind: str, level: float) -> Uncertainty:
        self._intervals(level, kind)
        return self._found[kind, level].uncertainty or Uncertainty(kind, INDEPENDENT_CASES)

    def _unbounded(self) -> dict[str, tuple[bool, bool]]:
        found = {}
        for name, (lower, upper) in zip(self._estimates, self._intervals(0.95), strict=True):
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
        return {each.name for each in slots(self.specification) if each.kind == "moment"}

    def _explored(self, level: float, kind: str) -> Surface:
        """The surface, with points out to the ends of every interval at this level."""
        known = self._found.get((kind, level))
        if known is None or known.points is None:
            found = self._searched(kind, level)
            # Intervals that came from a file stay as they were saved.
            known = self._found[kind, level] = found if known is None else known._replace(points=found.points)
        assert known.points is not None
        return self._surface._replace(known=known.points)
