"""What is known of a likelihood surface: its peak, the curvature there, and other good points."""

from typing import NamedTuple

import numpy as np

from dsajax.inference.curvature import Curvature, basis_at, curvature
from dsajax.inference.optimiser import Points, measure
from dsajax.inference.problem import Problem
from dsajax.inference.search import spreading


class Landscape(NamedTuple):
    problem: Problem
    peak: Points  # of one point
    curvature: Curvature
    known: Points  # with their rows
    epidemics_only: bool  # a seed-driven maximum was set aside

    @property
    def top(self) -> float:
        return float(self.peak.objective[0])

    @property
    def basis(self) -> np.ndarray:
        return basis_at(self.problem, self.peak.x[0], self.curvature)

    def admitted(self, points: Points) -> Points:
        if not self.epidemics_only:
            return points
        return points._replace(objective=np.where(spreading(self.problem, points), points.objective, -np.inf))


def survey(problem: Problem, points: np.ndarray, epidemics_only: bool) -> Landscape:
    """Around the first of the points."""
    known = measure(problem, points)
    land = Landscape(problem, known.take([0]), curvature(problem, points[0]), known, epidemics_only)
    return land._replace(known=land.admitted(known))
