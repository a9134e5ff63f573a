"""The observed information at a maximum: the quadratic approximation to the log-likelihood.

It gives Wald intervals, and the scale of the first steps of every later run near that maximum.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.problem.space import derivative
from dsajax.inference.search.local_runs import measure, plain_basis

# Near the cube root of float64's precision, which is best for a central difference.
_SHIFT = 1e-5
# Stands in for the infinite standard error of a direction in which the likelihood is flat.
_FLAT = 1e6
# A first step goes no further than this along a flat direction: a factor of two, on a log scale.
_LONGEST_FIRST_STEP = 0.7
# On a limit of the box the optimiser's coordinates are infinitely stretched. This caps the allowance for it.
_LEAST_STRETCH = 0.3


class Information(NamedTuple):
    matrix: np.ndarray  # minus the Hessian, by the coordinates in the box
    slopes: np.ndarray  # (rows, parameters): how each row of the summary moves with them

    def root(self, longest: float) -> np.ndarray:
        """Columns along the principal axes, one standard error long, and no longer than `longest`."""
        values, vectors = np.linalg.eigh(self.matrix)
        return vectors / np.sqrt(np.maximum(values, longest**-2))

    def standard_errors(self) -> np.ndarray:
        """Of each row; huge where the likelihood is flat or bends the wrong way."""
        return np.linalg.norm(self.slopes @ self.root(_FLAT), axis=1)


def information_at(problem: Searchable, x: np.ndarray) -> Information:
    return informations_at(problem, x[None])[0]


def informations_at(problem: Searchable, points: np.ndarray) -> list[Information]:
    """By central differences of the exact gradient, which needs no second compiled program."""
    stencils, shifts = zip(*(problem.space.stencil(x, _SHIFT) for x in points), strict=True)
    found = measure(problem, np.concatenate(stencils), gradient=True)
    informations = []
    for own in np.split(np.arange(len(found.x)), len(points)):
        matrix = derivative(found.gradient[own], shifts[0])
        informations.append(Information((matrix + matrix.T) / 2, derivative(found.rows[own], shifts[0])))
    return informations


def bases_at(problem: Searchable, points: np.ndarray) -> np.ndarray:
    return np.stack([basis_at(problem, *each) for each in zip(points, informations_at(problem, points), strict=True)])


def basis_at(problem: Searchable, x: np.ndarray, information: Information) -> np.ndarray:
    """Steps in the optimiser's own coordinates that suit starts near `x`, however the surface bends there."""
    half = np.ptp(problem.space.limits, axis=0) / 2
    stretch = np.maximum(np.cos(problem.space.unfold(x) / half), _LEAST_STRETCH)
    bends, axes = np.linalg.eigh(information.matrix)
    basis = axes / np.sqrt(np.maximum(np.abs(bends), _LONGEST_FIRST_STEP**-2)) / stretch[:, None]
    return basis if np.isfinite(basis).all() else plain_basis(problem)
