"""NUTS with long trees, in coordinates that are learned during the warm-up. It serves any number of parameters."""

from typing import Protocol, TypeGuard

import jax.numpy as jnp
import numpy as np

from dsajax.common.progress import Update
from dsajax.posterior.chains import (
    ADAPTING_SHARE,
    Chains,
    Stage,
    Trace,
    Walker,
    iterated,
    kernel,
    transition,
)
from dsajax.posterior.target import Target
from dsajax.posterior.transport import Transport, learned
from dsajax.runtime.arrays import Array

# The warm-up has stages. After each but the last, the coordinates are learned anew; the last tunes the final step.
_STAGE_SHARES = (0.15, 0.25, 0.4)
_LEAST_FOR_STAGES = 100  # a shorter warm-up only tunes the step
_MOST_ADAPTING_TO_EXPLORE = 100  # a rough step serves to explore
_EXPLORING = 0.8  # the acceptance rate while coordinates are learned
_FIRST_STEP = 0.2
_CAUTIOUS_STEP = 0.055  # in deviations: it passes necks 35 times narrower than the bulk, in 63 steps a draw
MOST_DEPTH = 9


class Sampled(Protocol):
    @property
    def pivot(self) -> int | None: ...

    def log_density(self, point: Array, /) -> Array: ...


def _is_aimed(target: Sampled) -> TypeGuard[Target]:
    return target.pivot is not None


@kernel
def _advanced(shared: tuple[Sampled, Transport], walker: Walker, stage: Stage, _: None) -> tuple[Walker, Trace]:
    target, transport = shared

    def potential(z: Array) -> Array:
        return -target.log_density(transport.forward(z, target.aim if _is_aimed(target) else None, jnp))

    return iterated(lambda at, walker, start: transition(potential, start, walker, MOST_DEPTH), walker, stage)


def _exploring_stages(warmup: int) -> list[int]:
    return [round(share * warmup) for share in _STAGE_SHARES] if warmup >= _LEAST_FOR_STAGES else []


def run_chains(
    target: Sampled,
    transport: Transport,
    starts: np.ndarray,
    warmup: int,
    draws: int,
    accept: float,
    seed: int,
    update: Update,
) -> tuple[np.ndarray, Trace]:
    """Points (chains, draws, parameters) and their statistics. Coordinates are learned anew after each stage."""
    chains = Chains(seed, _FIRST_STEP, update)
    aim = target.aim_all if _is_aimed(target) else None

    def advance(transport: Transport, points: np.ndarray, stage: Stage) -> tuple[np.ndarray, Trace]:
        trace = chains.advance(_advanced, (target, transport), transport.backward(points, aim), stage)
        return np.asarray(transport.forward(trace.z, aim)), trace

    size = starts.shape[1]
    stages = _exploring_stages(warmup)
    visited = starts[:, None]
    seen = np.empty((0, size))
    growth = np.empty(0)
    diverged = []
    update(description="Warming up")
    for at, length in enumerate(stages):
        adapting = min(round(ADAPTING_SHARE * length), _MOST_ADAPTING_TO_EXPLORE)
        visited, trace = advance(transport, visited[:, -1], Stage(length, adapting, _EXPLORING))
        diverged.append(trace.diverging[:, adapting:])
        new = visited[:, length // 4 if at == 0 else 0 :].reshape(-1, size)
        seen = np.concatenate([seen, new])
        growth = np.append(growth, target.growth(new) if _is_aimed(target) else [])
        if len(np.unique(seen[:, 0])) > 30 * size:
            transport = learned(seen, growth, target.pivot, aim)
    length = warmup - sum(stages)
    adapting = round(ADAPTING_SHARE * length)
    visited, trace = advance(transport, visited[:, -1], Stage(length, adapting, accept))
    diverged.append(trace.diverging[:, adapting:])
    # Acceptance rates tune the step to the bulk. Divergences show a narrower neck somewhere, which needs less.
    rate = np.concatenate(diverged[-2:], axis=1).mean()
    chains.step_size /= min(1 + (rate / 3e-4) ** 0.5, max(chains.step_size / _CAUTIOUS_STEP, 1.3))
    update(description="Sampling")
    return advance(transport, visited[:, -1], Stage(draws, 0, accept))
