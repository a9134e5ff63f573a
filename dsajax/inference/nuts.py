"""numpyro's NUTS, run in short stretches so that chains share the cores and report their progress."""

import os
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.distributions.transforms import biject_to
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

from dsajax._programs import program
from dsajax._progress import Update
from dsajax._runtime import Array, in_threads, to_numpy
from dsajax.inference.problem import Problem
from dsajax.inference.space import to_coordinate
from dsajax.inference.transport import Transport, learned

_STRETCH = 50
_ADAPTING = 100  # iterations of each stage in which the step size adapts
_STAGE_SHARES = (0.15, 0.25, 0.45)  # of the warm-up; the rest tunes the final step size
LEAST_WARMUP = 400
MOST_DEPTH = 9


class Target(eqx.Module):
    """The posterior over unconstrained coordinates, one for each parameter."""

    problem: Problem
    priors: tuple[Any, ...]

    def values(self, point: Array) -> list[Array]:
        return [biject_to(prior.support)(point[..., at]) for at, prior in enumerate(self.priors)]

    def point(self, x: np.ndarray) -> np.ndarray:
        """From the coordinates of the search, which may lie on a bound."""
        space = self.problem.space
        inset = 1e-3 * np.ptp(space.limits, axis=0) * space.binding * [[1], [-1]]
        pairs = zip(self.priors, space.values(np.clip(x, *(space.limits + inset))).values(), strict=True)
        return np.stack([np.asarray(biject_to(prior.support).inv(value)) for prior, value in pairs], -1)

    def log_density(self, point: Array) -> Array:
        space, values, total = self.problem.space, self.values(point), jnp.zeros(())
        for at, (prior, value) in enumerate(zip(self.priors, values, strict=True)):
            total += prior.log_prob(value) + biject_to(prior.support).log_abs_det_jacobian(point[at], value)
        x = jnp.stack([to_coordinate(scale, value, space.unit, jnp) for scale, value in zip(space.scales, values, strict=True)])
        return total + self.problem.evaluate(x).log_likelihood


class Trace(NamedTuple):
    """Each field has leading axes (chains, iterations)."""

    z: Array
    lp: Array
    energy: Array
    diverging: Array
    n_steps: Array
    acceptance_rate: Array
    step_size: Array


def _kernel(target: Target | None, transport: Transport, accept: Array, step_size: Array) -> NUTS:
    def potential(z: Array) -> Array:
        assert target is not None
        point, log_jacobian = transport.forward(z, jnp)
        return -target.log_density(point) - log_jacobian

    return NUTS(
        potential_fn=potential, step_size=step_size, adapt_mass_matrix=False, target_accept_prob=accept,
        max_tree_depth=MOST_DEPTH,
    )  # fmt: skip


def _first_state(kernel: NUTS, key: Array, z: Array) -> Any:
    # A start that seems very poor is left at the first step. Evaluating it would compile the model twice.
    return kernel.init(key, _ADAPTING, ParamInfo(z, jnp.asarray(1e15), jnp.zeros_like(z)), (), {})


@program
def _begun(transport: Transport, key: Array, z: Array, step_size: Array) -> Any:
    return _first_state(_kernel(None, transport, 0.8, step_size), key, z)


@program
def _advanced(target: Target, transport: Transport, accept: Array, state: Any, count: Array) -> tuple[Any, Trace]:
    kernel = _kernel(target, transport, accept, 1.0)
    _first_state(kernel, state.rng_key, state.z)  # numpyro builds its sampler here

    def record(state: Any) -> Trace:
        step_size = state.adapt_state.step_size
        return Trace(state.z, -state.potential_energy, state.energy, state.diverging, state.num_steps, state.accept_prob, step_size)

    def iterate(at: Array, carried: tuple[Any, Trace]) -> tuple[Any, Trace]:
        state = kernel.sample(carried[0], (), {})
        return state, jax.tree.map(lambda all_, new: all_.at[at].set(new), carried[1], record(state))

    blank = jax.tree.map(lambda leaf: jnp.zeros((_STRETCH, *leaf.shape), leaf.dtype), record(state))
    return lax.fori_loop(0, count, iterate, (state, blank))


def run_chains(
    target: Target, first: Transport, starts: np.ndarray, warmup: int, draws: int, accept: float, seed: int, update: Update
) -> tuple[np.ndarray, Trace]:
    """Points (chains, draws, parameters) and their statistics. Coordinates are learned anew after each stage."""
    devices = jax.local_devices() if jax.default_backend() != "cpu" else [None]  # threads share one CPU program
    lengths = [int(share * warmup) for share in _STAGE_SHARES]
    tuning = max(warmup - sum(lengths), _ADAPTING)
    transport, points, steps, seen = first, starts, np.full(len(starts), 0.1), []

    def chain(job: tuple[int, int, int, float]) -> Trace:
        stage, index, length, accept = job
        key = np.random.SeedSequence([seed, stage, index]).generate_state(2)
        with jax.default_device(devices[index % len(devices)]):
            state, parts = to_numpy(_begun(transport, key, transport.backward(points[index]), steps[index])), []
            for done in range(0, length, _STRETCH):
                count = min(_STRETCH, length - done)
                state, trace = to_numpy(_advanced(target, transport, np.float64(accept), state, np.int64(count)))
                parts.append([field[:count] for field in trace])
                update(count)
        return Trace(*map(np.concatenate, zip(*parts, strict=True)))

    for stage, length in enumerate([*lengths, tuning + draws]):
        last = stage == len(lengths)
        update(description="Sampling" if last else "Warming up")
        jobs = [(stage, index, length, accept if last else min(accept, float(os.environ.get("WA", 0.85)))) for index in range(len(starts))]
        trace = Trace(*map(np.stack, zip(*in_threads(chain, jobs), strict=True)))
        visited, log_jacobian = transport.forward(trace.z)
        if os.environ.get("V"): print(stage, trace.n_steps.mean().round(1), trace.diverging.sum(), trace.step_size[:, -1].round(3))
        if not last:
            seen.append(visited[:, length // 3 if stage == 0 else 0 :].reshape(-1, starts.shape[1]))
            transport, points, steps = learned(np.concatenate(seen), transport), visited[:, -1], trace.step_size[:, -1]
    return visited[:, tuning:], Trace(*(field[:, tuning:] for field in trace._replace(lp=trace.lp - log_jacobian)))


def iterations(warmup: int, draws: int) -> int:
    """Of one chain."""
    early = sum(int(share * warmup) for share in _STAGE_SHARES)
    return early + max(warmup - early, _ADAPTING) + draws
