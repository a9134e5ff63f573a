"""The quadratic approximation at a maximum."""

from typing import NamedTuple

import numpy as np

from dsajax.inference.optimiser import measure, plain_basis
from dsajax.inference.problem import Problem

_SHIFT = 1e-5


class Curvature(NamedTuple):
    information: np.ndarray  # minus the Hessian, by the coordinates in the box
    slopes: np.ndarray  # (rows, parameters)

    def root(self, longest: float) -> np.ndarray:
        """Columns along the principal axes, one standard error long, and no longer than `longest`."""
        values, vectors = np.linalg.eigh(self.information)
        return vectors / np.sqrt(np.maximum(values, longest**-2))

    def standard_errors(self) -> np.ndarray:
        """Of each row; huge where the likelihood is flat or bends the wrong way."""
        return np.linalg.norm(self.slopes @ self.root(1e6), axis=1)


def curvature(problem: Problem, x: np.ndarray) -> Curvature:
    """By central differences of the exact gradient, which needs no second compiled program."""
    limits = problem.space.limits
    shift = np.minimum(_SHIFT, np.ptp(limits, axis=0) / 4)
    centre, shifts = np.clip(x, limits[0] + shift, limits[1] - shift), np.diag(shift)
    found = measure(problem, np.concatenate([centre + shifts, centre - shifts]))
    information, slopes = (
        np.nan_to_num(np.subtract(*np.split(field, 2)) / (2 * shift[:, None])) for field in (found.gradient, found.rows)
    )
    return Curvature((information + information.T) / 2, slopes.T)


def basis_at(problem: Problem, x: np.ndarray, bend: Curvature) -> np.ndarray:
    """Steps in the optimiser's own coordinates that suit starts near `x`."""
    half = np.ptp(problem.space.limits, axis=0) / 2
    stretch = np.maximum(np.cos(problem.space.unfold(x) / half), 0.3)
    basis = bend.root(0.7) / stretch[:, None]
    return basis if np.isfinite(basis).all() else plain_basis(problem)
