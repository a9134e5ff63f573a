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


def convolve(weights: Array, signal: Array) -> Array:
    """out[n] = sum over k of weights[k] * signal[n - k], as long as `signal`."""
    dtype = jnp.result_type(weights, signal)
    return _sliding(weights.astype(dtype), signal.astype(dtype), size=len(signal), ahead=False)


def _loop(weights: Array, signal: Array, *, size: int, ahead: bool) -> Array:
    """out[n] = sum over k of weights[k] * signal[n + k if ahead else n - k], along the last axis."""
    batch = [(0, 0)] * (signal.ndim - 1)
    weights = jnp.pad(weights, [*batch, (0, -weights.shape[-1] % _UNROLL)])
    lags = weights.shape[-1]
    length = signal.shape[-1]
    room = (0, max(lags + size - length, 0)) if ahead else (lags, max(size - length, 0))
    padded = jnp.pad(signal, [*batch, room])
    piece = functools.partial(lax.dynamic_slice_in_dim, axis=-1, allow_negative_indices=False)

    def add_lags(block: Array, total: Array) -> Array:
        for lag in (block * _UNROLL + each for each in range(_UNROLL)):
            total += piece(weights, lag, 1) * piece(padded, lag if ahead else lags - lag, size)
        return total

    return lax.fori_loop(0, lags // _UNROLL, add_lags, jnp.zeros((*weights.shape[:-1], size), weights.dtype))


def _transpose_weights(cotangent: Array, weights: Any, signal: Array, *, size: int, ahead: bool) -> Array:
    first, second = (cotangent, signal) if ahead else (signal, cotangent)
    return _sliding(first, second, size=weights.aval.shape[-1], ahead=True)


def _transpose_signal(cotangent: Array, weights: Array, signal: Any, *, size: int, ahead: bool) -> Array:
    return _sliding(weights, cotangent, size=signal.aval.shape[-1], ahead=not ahead)


def _result(weights: Any, signal: Any, *, size: int, ahead: bool) -> Any:
    return weights.update(shape=(*weights.shape[:-1], size))


_sliding: Callable[..., Array] = loop_primitive("sliding_sum", _loop, _result, (_transpose_weights, _transpose_signal))
