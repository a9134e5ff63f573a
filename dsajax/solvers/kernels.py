"""Rates by age, reduced to weights on the grid.

Arrays here have two rows, solved side by side for Richardson extrapolation: row 0 is on cells, and row 1
on whole steps, padded with zeros to the same length.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from dsajax.models.law import Law, tabulate
from dsajax.models.quadrature import FIRST_CELL_PANELS, Mesh, by_panel, unit_cells
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import capped_exp, tiny


class Kernel(NamedTuple):
    masses: Array  # (2, lags): what falls in each cell, for a start at time zero
    weights: Array  # (2, lags): what falls each number of cells later, for a start spread over a cell


def _by_cell(panels: Array, head: Scalar = 0.0) -> Array:
    first = panels[:FIRST_CELL_PANELS].sum(keepdims=True) + head
    return jnp.concatenate([first, panels[FIRST_CELL_PANELS:]])


def kernel(rate: Array, mesh: Mesh, head: Scalar = 0.0) -> Kernel:
    """From a rate on a `cell_mesh`. Integrating over cells never evaluates a hazard at age zero."""
    cells = rate.shape[1] - FIRST_CELL_PANELS + 1
    amounts = rate * mesh.weights
    masses = _by_cell(by_panel(amounts), head)
    # What falls late in a cell spills into the next, for a start that is late in its own.
    spill = _by_cell(by_panel(amounts * (unit_cells(cells)[0] % 1)))
    pairs = masses.reshape(-1, 2)
    masses = both_levels(masses, pairs.sum(1))
    spill = both_levels(spill, (spill.reshape(-1, 2).sum(1) + pairs[:, 1]) / 2)
    return Kernel(masses, masses - spill + jnp.pad(spill[:, :-1], ((0, 0), (1, 0))))


def waiting(law: Law, mesh: Mesh) -> Kernel:
    table = tabulate(law, mesh)
    return kernel(capped_exp(table.log_density), mesh, -jnp.expm1(-table.head))


def staying(law: Law, mesh: Mesh) -> Kernel:
    """The time spent in a state that lasts so long."""
    return kernel(capped_exp(tabulate(law, mesh).log_survival), mesh, mesh.start)


def both_levels(on_cells: Array, on_steps: Array) -> Array:
    return jnp.stack([on_cells, jnp.pad(on_steps, (0, len(on_steps)))])


def level_edges(cells: int) -> np.ndarray:
    """The edges of both rows, in cell widths."""
    return np.arange(cells + 1.0) * np.array([[1], [2]])


def lengthened(values: Array, cells: int) -> Array:
    return jnp.pad(values, ((0, 0), (0, cells - values.shape[1])))


def extrapolate(levels: Array) -> Array:
    """Cancel the second-order error of positive increments. Done in logs, it keeps them positive."""
    pairs = levels[0].reshape(-1, 2)
    correction = jnp.log((pairs.sum(1) + tiny()) / (levels[1, : len(pairs)] + tiny())) / 3
    # Where the two levels disagree wildly neither is right, and the correction must not add to it.
    correction /= jnp.sqrt(1 + 4 * correction**2)
    return (pairs * jnp.exp(correction)[:, None]).reshape(-1)


def disagreement(levels: Array) -> Array:
    """From zero to one. The error that `extrapolate` leaves goes with its square."""
    fine = levels[0].reshape(-1, 2).sum(1)
    coarse = levels[1, : len(fine)]
    return jnp.abs(fine - coarse).sum() / (fine.sum() + coarse.sum() + tiny())
