"""A waiting time as weights on cells, and the amounts that arrive after it."""

import numpy as np

from dsajax.common.errors import InputError
from dsajax.models.law import Law
from dsajax.models.quadrature import cell_mesh
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import copy_floats, precise
from dsajax.runtime.programs import program
from dsajax.solvers.grid import bucket
from dsajax.solvers.kernels import waiting

# `track` does not refine its cells until a law is resolved, so it integrates the law on cells this much finer.
_FINER = 8
_FEWEST_FINE_CELLS = 4096  # so that nearly every call shares one compiled program


@precise
@program
def _weights(law: Law, cells: int, width: Scalar) -> Array:
    return waiting(law, cell_mesh(cells, width)).weights[0]


def cell_weights(law: Law, width: float, lags: int) -> np.ndarray:
    """The chance that a wait which starts anywhere in one cell ends each number of cells later, given that it ends."""
    count = _FINER * lags
    fine = _weights(copy_floats(law), bucket(count, _FEWEST_FINE_CELLS), np.float64(width / _FINER))[:count]
    by_cell = np.reshape(fine, (lags, _FINER))
    spill = by_cell @ (np.arange(_FINER) / _FINER)
    weights = by_cell.sum(1) - spill + np.append(0, spill[:-1])
    if not weights.sum() > 0:
        raise InputError(f"{law!r} is too narrow to place on cells of {width:.3g}. Give it a larger spread.")
    return weights / weights.sum()


def delayed(amounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the last axis, for one set of weights or one for each row. Nothing comes before the first cell."""
    lags = weights.shape[-1]
    padded = np.pad(amounts, [(0, 0)] * (amounts.ndim - 1) + [(lags - 1, 0)])
    history = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=-1)
    return np.einsum("...cl,...l->...c", history, np.ascontiguousarray(weights[..., ::-1]))
