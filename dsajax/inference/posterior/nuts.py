"""numpyro's NUTS, run in short stretches so that chains share the cores and report their progress."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

from dsajax._arrays import Array, Scalar, Whole
from dsajax._programs import program
from dsajax._progress import Update
from dsajax._runtime import in_threads, to_numpy
from dsajax.inference.posterior.target import Target
from dsajax.inference.posterior.transport import Transport, learned

_STRETCH = 50
_ADAPTING = 100  # iterations of each stage in which the step size adapts
_STAGE_SHARES = (0.15, 0.25, 0.4, 0.2)  # of the warm-up; the last tunes the final step size
_EXPLORING = 0.8  # the acceptance rate while coordinates are learned
_CAUTIOUS_STEP = 0.055  # in deviations: it passes necks 35 times narrower than the bulk, in 63 steps a draw
_SETTLING = 5  # iterations dropped after a restart
MOST_DEPTH = 9


class Trace(NamedTuple):
    """Each field has leading axes (chains, iterations)."""

    z: Array
    lp: Array
    energy: Array
    diverging: Array
    n_steps: Array
    acceptance_rate: Array
    step_size: Array


def _kernel(target: Target | None, transport: Transport, accept: Scalar, step_size: Scalar) -> NUTS:
    def potential(z: Array) -> Array:
        assert target is not None
        return -target.log_density(transport.forward(z, None if target.pivot is None else target.aim, jnp))

    return NUTS(
        potential_fn=potential, step_size=step_size, adapt_mass_matrix=False, target_accept_prob=accept,
        max_tree_depth=MOST_DEPTH,
    )  # fmt: skip


def _first_state(kernel: NUTS, key: Array, z: Array) -> Any:
    # A start that seems very poor is left at the first step. Evaluating it would compile the model twice.
    return kernel.init(key, _ADAPTING, ParamInfo(z, jnp.asarray(1e15), jnp.zeros_like(z)), (), {})


@program
def _begun(transport: Transport, key: Array, z: Array, step_size: Scalar) -> Any:
    return _first_state(_kernel(None, transport, 0.8, step_size), key, z)


@program
def _advanced(target: Target, transport: Transport, accept: Scalar, state: Any, count: Whole) -> tuple[Any, Trace]:
    kernel = _kernel(target, transport, accept, 1.0)
    _first_state(kernel, state.rng_key, state.z)  # numpyro builds its sampler here

    def record(state: Any) -> Trace:
        step_size = state.adapt_state.step_size
        return Trace(
            state.z,
            -state.potential_energy,
            state.energy,
            state.diverging,
            state.num_steps,
            state.accept_prob,
            step_size,
        )

    def iterate(at: Array, carried: tuple[Any, Trace]) -> tuple[Any, Trace]:
        state = kernel.sample(carried[0], (), {})
        return state, jax.tree.map(lambda all_, new: all_.at[at].set(new), carried[1], record(state))

    blank = jax.tree.map(lambda leaf: jnp.zeros((_STRETCH, *leaf.shape), leaf.dtype), record(state))
    return lax.fori_loop(0, count, iterate, (state, blank))


class _Chains:
    def __init__(self, target: Target, transport: Transport, starts: np.ndarray, seed: int, update: Update) -> None:
        self.target = target
        self.transport = transport
        self.points = starts
        self.update = update
        self.aim = None if target.pivot is None else target.aim_all
        self.step_size = 0.2
        self.seeds = np.random.SeedSequence(seed)

    def advance(self, length: int, accept: float | None) -> tuple[np.ndarray, Trace]:
        """Move every chain on, first adapting the step size to `accept` if one is given."""
        devices = jax.local_devices() if jax.default_backend() != "cpu" else [None]  # threads share a CPU
        z = self.transport.backward(self.points, self.aim)
        seeds = self.seeds.spawn(len(self.points))

        def chain(index: int) -> Trace:
            with jax.default_device(devices[index % len(devices)]):
                key = seeds[index].generate_state(2)
                parts = []
                state = to_numpy(_begun(self.transport, key, z[index], np.float64(self.step_size)))
                state = state if accept else state._replace(i=state.i + _ADAPTING)
                for done in range(0, length, _STRETCH):
                    count = np.int64(min(_STRETCH, length - done))
                    state, trace = to_numpy(
                        _advanced(self.target, self.transport, np.float64(accept or 0), state, count)
                    )
                    parts.append([field[:count] for field in trace])
                    self.update(int(count))
            return Trace(*map(np.concatenate, zip(*parts, strict=True)))

        trace = Trace(*map(np.stack, zip(*in_threads(chain, range(len(z))), strict=True)))
        visited = np.asarray(self.transport.forward(trace.z, self.aim))
        self.points = visited[:, -1]
        self.step_size = float(np.median(trace.step_size[:, -1]))
        return visited, trace


def _stages(warmup: int) -> list[int]:
    return [max(round(share * warmup), _ADAPTING + 20) for share in _STAGE_SHARES]


def iterations(warmup: int, draws: int) -> int:
    """Of one chain."""
    return sum(_stages(warmup)) + draws + _SETTLING


def run_chains(
    target: Target,
    first: Transport,
    starts: np.ndarray,
    warmup: int,
    draws: int,
    accept: float,
    seed: int,
    update: Update,
) -> tuple[np.ndarray, Trace]:
    """Points (chains, draws, parameters) and their statistics. Coordinates are learned anew after each stage."""
    chains = _Chains(target, first, starts, seed, update)
    size = starts.shape[1]
    stages = _stages(warmup)
    seen = np.empty((0, size))
    growth = np.empty(0)
    diverged = []
    update(description="Warming up")
    for stage, length in enumerate(stages[:-1]):
        visited, trace = chains.advance(length, _EXPLORING)
        diverged.append(trace.diverging[:, _ADAPTING:])
        new = visited[:, 30 if stage == 0 else 0 :].reshape(-1, size)
        seen = np.concatenate([seen, new])
        growth = np.append(growth, [] if chains.aim is None else target.growth(new))
        if len(np.unique(seen[:, 0])) > 30 * size:
            chains.transport = learned(seen, growth, target.pivot, chains.aim)
    diverged.append(chains.advance(stages[-1], accept)[1].diverging[:, _ADAPTING:])
    # Acceptance rates tune the step to the bulk. Divergences show a narrower neck somewhere, which needs less.
    rate = np.concatenate(diverged[-2:], axis=1).mean()
    chains.step_size /= min(1 + (rate / 3e-4) ** 0.5, max(chains.step_size / _CAUTIOUS_STEP, 1.3))
    update(description="Sampling")
    visited, trace = chains.advance(_SETTLING + draws, None)
    return visited[:, _SETTLING:], Trace(*(field[:, _SETTLING:] for field in trace))
