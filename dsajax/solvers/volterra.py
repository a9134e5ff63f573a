"""A scan in which each cell sees weighted sums of what all earlier cells emitted: a discrete Volterra equation.

    sums[n] = sum over k > 0 of weights[k] * emitted[n - k],    emitted[n] = cell(constants, inputs[n], sums[n]).

Immunity lasts so long that its weights cannot be cut off. So the cells are scanned in blocks, and earlier blocks reach
later ones through a partitioned FFT. That keeps the cost near linear in the number of cells.

As in `renewal.py`, the derivative solves the linearised equation. Arrays are (cells, channels).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from dsajax.runtime.arrays import Array
from dsajax.solvers.scans import scanning

Cell = Callable[[Array, Array, Array], Array]
_CELLS_PER_SQUARE = 0.35  # of a block's length, at which the work within blocks and between them is about equal


def _block_size(cells: int) -> int:
    wanted = math.sqrt(cells / _CELLS_PER_SQUARE)
    return min(
        (each for each in range(1, cells + 1) if cells % each == 0), key=lambda each: abs(math.log(each / wanted))
    )


@functools.cache
def _within_block(cell: Cell, size: int) -> Callable[..., Array]:
    """Takes flat arrays. The last holds the sums from earlier blocks and then zeros; the result, the sums and what
    was emitted."""

    def march(wide: bool, fixed: Array, inputs: Array, from_before: Array) -> Array:
        weights, constants = jnp.split(fixed, [len(from_before) // 2])
        later = weights.reshape(size, -1)

        def step(pending: Array, own: Array) -> tuple[Array, Array]:
            emitted = cell(constants, own, pending[0])
            moved_on = jnp.pad(pending[1:], ((0, 1), (0, 0))) + later * emitted[None]
            return moved_on, jnp.stack([pending[0], emitted])

        return lax.scan(step, from_before.reshape(2, size, -1)[0], inputs.reshape(size, -1), unroll=wide)[1].ravel()

    return scanning(march)


def _march(cell: Cell, constants: Array, weights: Array, inputs: Array) -> tuple[Array, Array]:
    """The sums, and what was emitted."""
    cells, channels = weights.shape
    size = _block_size(cells)
    # As one argument, since XLA fails on a kernel that leaves one unused.
    fixed = jnp.append(jnp.pad(weights[1:size], ((0, 1), (0, 0))), constants)
    # A block reaches the one that is j later through the lags from (j - 1) * size + 1 to (j + 1) * size - 1.
    padded = jnp.pad(weights[1:], ((1, size), (0, 0))).reshape(-1, size, channels)
    spectra = jnp.fft.rfft(jnp.concatenate([padded[:-1], padded[1:]], 1), axis=1)

    def block(pending: jax.Array, own: Array) -> tuple[jax.Array, Array]:
        from_before = jnp.fft.irfft(pending[0], axis=0)[size:]
        given = jnp.stack([from_before, jnp.zeros_like(from_before)]).ravel()
        found = _within_block(cell, size)(fixed, own.ravel(), given).reshape(size, 2, channels)
        spectrum = jnp.fft.rfft(found[:, 1], 2 * size, axis=0)
        return jnp.pad(pending[1:], ((0, 1), (0, 0), (0, 0))) + spectra * spectrum[None], found

    found = lax.scan(block, jnp.zeros_like(spectra), inputs.reshape(cells // size, size, -1))[1]
    sums, emitted = jnp.moveaxis(found.reshape(cells, 2, channels), 1, 0)
    return sums, emitted


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[..., None, :]).sum(-1)


def _linear_cell(constants: Array, inputs: Array, sums: Array) -> Array:
    rows = inputs.reshape(len(sums) + 1, -1)
    return rows[-1] + _times(rows[:-1], sums)


def _march_linear(weights: Array, slopes: Array, added: Array) -> tuple[Array, Array]:
    """For emitted = added + slopes @ sums."""
    return _march(_linear_cell, weights[0, :0], weights, jnp.concatenate([slopes, added[:, None]], 1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def solve(cell: Cell, summed: Callable[..., Array], constants: Array, weights: Array, inputs: Array) -> Array:
    """The sums. `summed(weights, emitted)` gives them for all cells at once."""
    return _march(cell, constants, weights, inputs)[0]


@solve.defjvp
def _solve_jvp(cell: Cell, summed: Any, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    constants, weights, inputs = primals
    sums = solve(cell, summed, *primals)
    slopes = jax.vmap(jax.jacfwd(cell, 2), (None, 0, 0))(constants, inputs, sums)

    def passed_on(constants: Array, weights: Array, inputs: Array) -> Array:
        return summed(weights, jax.vmap(cell, (None, 0, 0))(constants, inputs, sums))

    return sums, lax.custom_linear_solve(
        lambda change: change - summed(weights, _times(slopes, change)),
        jax.jvp(passed_on, primals, tangents)[1],
        solve=lambda _, right: right + _march_linear(weights, slopes, _times(slopes, right))[0],
        transpose_solve=lambda _, right: _march_linear(weights, slopes.swapaxes(1, 2)[::-1], right[::-1])[1][::-1],
    )


def long_convolution(weights: Array, signal: Array) -> Array:
    """Along the first axis. Its error is small beside the largest value, and not beside each."""
    size = 2 * len(signal)
    product = jnp.fft.rfft(weights, size, axis=0) * jnp.fft.rfft(signal, size, axis=0)
    return jnp.fft.irfft(product, size, axis=0)[: len(signal)]
