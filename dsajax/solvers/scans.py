"""The scan through the cells of a renewal equation.

An accelerator pays for each kernel that it launches, so its form has longer blocks of cells, which are one kernel each.
Both forms apply the same step to each cell, and so they agree to rounding error, in the tails too.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from dsajax.runtime.arrays import Array, Lags
from dsajax.solvers.loops import one_kernel

# Cells advanced between two shifts of the long vector of pending pressure. Grids are multiples of it.
_BLOCK = 4
_BLOCK_OF_GROUPS = 2  # their cells take longer to compile
_WIDE_BLOCK = 8  # in one of an accelerator's kernels. More take longer to compile, and run little faster


class Advance(NamedTuple):
    """What one cell gives."""

    state: Any  # for the next cell
    emitted: Array  # reaches later cells through the weights
    result: Array


# Takes the state, what earlier cells contribute to this one, and the cell's own inputs.
_Step = Callable[..., Advance]


def scan_cells(
    wide: bool, step: _Step, weights: Lags, start: Any, inputs: tuple[Array, ...], reverse: bool = False
) -> Array:
    """Through the cells a block at a time, so that the long vector of what is pending moves seldom.

    With groups, the last input has an axis for them after the cells', and so has all that a cell emits.
    """
    groups = inputs[-1].shape[1:]
    size = _BLOCK_OF_GROUPS if groups else math.gcd(len(inputs[-1]), len(weights), _WIDE_BLOCK) if wide else _BLOCK
    order = range(size)[::-1] if reverse else range(size)
    lags = (..., *[None] * len(groups))

    def weights_past_block() -> list[Array]:
        return [jnp.pad(weights[size - at :], (0, size - at))[lags] for at in range(size)]

    # An accelerator's kernel reads them all from one array, which moves fewer bytes than copies made beforehand.
    made = None if wide else weights_past_block()

    def block(carried: tuple[Array, Array], own_inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        pending, state = carried
        emitted: list[Array] = []
        results = {}
        for at, cell in enumerate(order):
            from_earlier = pending[at]
            for before, amount in enumerate(emitted):
                from_earlier += weights[at - before] * amount
            advance = step(state, from_earlier, *(each[cell] for each in own_inputs))
            state = advance.state
            emitted.append(advance.emitted)
            results[cell] = advance.result
        if wide:  # XLA would otherwise work out the whole block again for each value that it stores
            emitted, results = lax.optimization_barrier((emitted, results))
        pending = jnp.pad(pending[size:], [(0, size), *[(0, 0)] * len(groups)])
        for later, amount in zip(made or weights_past_block(), emitted, strict=True):
            pending += later * (amount[None] if groups else amount)
        return (pending, state), jnp.stack([results[cell] for cell in range(size)])

    blocks = tuple(each.reshape(-1, size, *each.shape[1:]) for each in inputs)
    nothing_pending: Array = jnp.zeros((len(weights), *groups), weights.dtype)
    _, results = lax.scan(block, (nothing_pending, start), blocks, reverse=reverse)
    return results.reshape(-1, *groups)


def scanning(march: Callable[..., Array]) -> Callable[..., Array]:
    """`one_kernel`, for a function whose first argument says whether it is for an accelerator."""
    return one_kernel(march.__name__, functools.partial(march, False), functools.partial(march, True))
