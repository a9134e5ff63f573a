"""Causal convolution as a short loop.

On a CPU, `jnp.convolve` and matrix products hand work this small to a thread pool and wait many times
longer than it takes. An FFT would lose the relative accuracy of small values. It is a primitive so that
its derivatives of every order are the same compiled loop.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from dsajax.runtime.arrays import Array
from dsajax.solvers.loops import loop_primitive

_UNROLL = 4
_LAGS_AT_ONCE = 384  # on an accelerator. Memory then grows with the cells, and not with their square
_piece = functools.partial(lax.dynamic_slice_in_dim, axis=-1, allow_negative_indices=False)


def convolve(weights: Array, signal: Array) -> Array:
    """out[n] = sum over k of weights[k] * signal[n - k], as long as `signal`."""
    dtype = jnp.result_type(weights, signal)
    return _sliding(weights.astype(dtype), signal.astype(dtype), size=len(signal), ahead=False)


def _padded(weights: Array, signal: Array, block: int, size: int, ahead: bool) -> tuple[Array, Array]:
    """The weights to whole blocks, and the signal as far as they reach."""
    batch = [(0, 0)] * (signal.ndim - 1)
    weights = jnp.pad(weights, [*batch, (0, -weights.shape[-1] % block)])
    lags = weights.shape[-1]
    length = signal.shape[-1]
    room = (0, max(lags + size - length, 0)) if ahead else (lags, max(size - length, 0))
    return weights, jnp.pad(signal, [*batch, room])


def _loop(weights: Array, signal: Array, *, size: int, ahead: bool) -> Array:
    """out[n] = sum over k of weights[k] * signal[n + k if ahead else n - k], along the last axis."""
    weights, padded = _padded(weights, signal, _UNROLL, size, ahead)
    lags = weights.shape[-1]

    def add_lags(block: Array, total: Array) -> Array:
        for lag in (block * _UNROLL + each for each in range(_UNROLL)):
            total += _piece(weights, lag, 1) * _piece(padded, lag if ahead else lags - lag, size)
        return total

    return lax.fori_loop(0, lags // _UNROLL, add_lags, jnp.zeros((*weights.shape[:-1], size), weights.dtype))


def _dense(weights: Array, signal: Array, *, size: int, ahead: bool) -> Array:
    """The same as one sum for each block of lags."""
    together = min(weights.shape[-1], _LAGS_AT_ONCE)
    weights, padded = _padded(weights, signal, together, size, ahead)
    lags = weights.shape[-1]

    def add_lags(block: Array, total: Array) -> Array:
        lag = block * together + jnp.arange(together)[:, None]
        cells = jnp.arange(size)[None] + (lag if ahead else lags - lag)
        earlier = jnp.asarray(padded).at[..., cells].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return total + (_piece(weights, block * together, together)[..., None] * earlier).sum(-2)

    return lax.fori_loop(0, lags // together, add_lags, jnp.zeros((*weights.shape[:-1], size), weights.dtype))


def _transpose_weights(cotangent: Array, weights: Any, signal: Array, *, size: int, ahead: bool) -> Array:
    first, second = (cotangent, signal) if ahead else (signal, cotangent)
    return _sliding(first, second, size=weights.aval.shape[-1], ahead=True)


def _transpose_signal(cotangent: Array, weights: Array, signal: Any, *, size: int, ahead: bool) -> Array:
    return _sliding(weights, cotangent, size=signal.aval.shape[-1], ahead=not ahead)


def _result(weights: Any, signal: Any, *, size: int, ahead: bool) -> Any:
    return weights.update(shape=(*weights.shape[:-1], size))


_sliding: Callable[..., Array] = loop_primitive(
    "sliding_sum", _loop, _dense, _result, (_transpose_weights, _transpose_signal)
)
