"""What is known of a likelihood surface: its peak, the information there, and other good points.

Intervals, profiles and bootstraps all start their runs from these points, so that they find the ridges and
modes that the search has already found.
"""

from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.search.global_search import distinct, is_epidemic
from dsajax.inference.search.information import Information, basis_at, information_at
from dsajax.inference.search.local_runs import Points, measure

# Points within this many log-likelihood units of the peak are worth keeping: a replicate may prefer them.
NEARBY = 12.0
_FIRST_SPACING = 0.05
_SPACING_GROWTH = 1.4


P = TypeVar("P", bound=Searchable)


class Surface(NamedTuple, Generic[P]):
    problem: P
    peak: Points  # of one point
    information: Information
    known: Points  # with their rows
    epidemics_only: bool  # a seed-driven maximum was set aside

    @property
    def top(self) -> float:
        return float(self.peak.objective[0])

    @property
    def basis(self) -> np.ndarray:
        return basis_at(self.problem, self.peak.x[0], self.information)

    @property
    def nearby(self) -> Points:
        return self.known.take(self.known.objective > self.top - NEARBY)

    def landmarks(self, most: int) -> Points:
        """Points along the ridges and modes. They are thinned by keeping them further and further apart."""
        nearby = self.nearby
        spacing = _FIRST_SPACING
        while len((kept := distinct(nearby, spacing, most + 1)).x) > most:
            spacing *= _SPACING_GROWTH
        return kept

    def admitted(self, points: Points) -> Points:
        """The points, with those that do not count marked as impossible."""
        if not self.epidemics_only:
            return points
        spreads = is_epidemic(cast(Problem, self.problem), points)
        return points._replace(objective=np.where(spreads, points.objective, -np.inf))


def survey(problem: P, points: np.ndarray, epidemics_only: bool = False) -> Surface[P]:
    """Around the first of the points."""
    known = measure(problem, points, gradient=True)
    surface = Surface(problem, known.take([0]), information_at(problem, points[0]), known, epidemics_only)
    return surface._replace(known=surface.admitted(known))
