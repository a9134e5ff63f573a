"""numpyro's NUTS, run in short stretches so that chains share the cores and report their progress."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from dsajax.common.progress import Update
from dsajax.runtime.arrays import Array, Scalar, Whole
from dsajax.runtime.devices import on_device, on_device_number
from dsajax.runtime.precision import to_numpy
from dsajax.runtime.threads import in_threads

T = TypeVar("T")

STRETCH = 50
ADAPTING_SHARE = 0.8  # of a stage of the warm-up. The rest shows whether the step diverges


class Trace(NamedTuple):
    """Each field has leading axes (chains, iterations)."""

    z: Array
    lp: Array
    energy: Array
    diverging: Array
    n_steps: Array
    acceptance_rate: Array
    step_size: Array


class Walker(NamedTuple):
    """A chain between two stretches."""

    key: Array
    z: Array
    step_size: Array
    averaging: tuple[Array, ...]  # the state of the step's adaptation
    done: Array  # iterations


def walker_at(z: np.ndarray, key: np.ndarray, step_size: float) -> Walker:
    begin_averaging, _ = dual_averaging()
    averaging = jax.tree.map(np.asarray, begin_averaging(np.log(10 * step_size)))
    return Walker(key, z, np.array(step_size), averaging, np.zeros((), int))


def _adapted(walker: Walker, shortfall: Array, adapting: Whole) -> Walker:
    """One run of dual averaging (Hoffman and Gelman 2014). numpyro's own schedule restarts it near the end."""
    _, update_averaging = dual_averaging()
    averaging = update_averaging(shortfall, walker.averaging)
    latest, average, *_ = averaging
    step_size = jnp.exp(jnp.where(walker.done + 1 < adapting, latest, average))
    step_size = jnp.where(walker.done < adapting, step_size, walker.step_size)
    return walker._replace(step_size=step_size, averaging=averaging, done=walker.done + 1)


def transition(potential: Callable[[Array], Array], start: ParamInfo, walker: Walker, depth: int) -> Any:
    """One iteration of NUTS, from a state that numpyro makes afresh for this step size."""
    initial_state, next_state = hmc(potential, algo="NUTS")
    fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": depth}
    return next_state(initial_state(start, 0, walker.step_size, rng_key=walker.key, **fixed))


class Stage(NamedTuple):
    """`length` more iterations. The step adapts to the rate `accept` until a walker has made `adapting` of them."""

    length: Whole
    adapting: Whole
    accept: Scalar


def iterated(
    move: Callable[[Array, Walker, T], tuple[Any, Array, T]], walker: Walker, carried: T, stage: Stage
) -> tuple[Walker, Trace]:
    """Within a compiled program. `move` gives numpyro's state, the log density there, and what it carries on."""

    def iterate(at: Array, so_far: tuple[Walker, T, Trace]) -> tuple[Walker, T, Trace]:
        walker, carried, trace = so_far
        state, log_density, carried = move(at, walker, carried)
        record = Trace(
            z=state.z,
            lp=log_density,
            energy=state.energy - state.potential_energy - log_density,
            diverging=state.diverging,
            n_steps=state.num_steps,
            acceptance_rate=state.accept_prob,
            step_size=walker.step_size,
        )
        walker = walker._replace(key=state.rng_key, z=state.z)
        walker = _adapted(walker, stage.accept - state.accept_prob, stage.adapting)
        return walker, carried, jax.tree.map(lambda all_, new: all_.at[at].set(new), trace, record)

    zeros = jnp.zeros(STRETCH)
    points = jnp.zeros((STRETCH, len(walker.z)))
    blank = Trace(points, zeros, zeros, zeros.astype(bool), zeros.astype(int), zeros, zeros)
    walker, _, trace = lax.fori_loop(0, stage.length, iterate, (walker, carried, blank))
    return walker, trace


class Chains:
    def __init__(self, seed: int, step_size: float, update: Update) -> None:
        self.seeds = np.random.SeedSequence(seed)
        self.step_size = step_size
        self.update = update

    def advance(
        self, program: Callable[..., tuple[Walker, Trace]], shared: Any, z: Array, stage: Stage, given: Any = None
    ) -> Trace:
        """Move a chain on from each row of `z`. `given` has leading axes (chains, iterations), and is dealt out."""
        seeds = self.seeds.spawn(len(z))
        length = int(stage.length)

        def chain(index: int) -> tuple[Trace, float]:
            with on_device_number(index):
                resident = on_device(shared)
                walker = walker_at(np.asarray(z[index]), seeds[index].generate_state(2), self.step_size)
                parts = []
                for done in range(0, length, STRETCH):
                    count = min(STRETCH, length - done)
                    rows = np.minimum(done + np.arange(STRETCH), length - 1)
                    own = jax.tree.map(lambda each, rows=rows: each[index, rows], given)
                    stretch = Stage(np.int64(count), np.int64(stage.adapting), np.float64(stage.accept))
                    walker, trace = program(resident, walker, stretch, own)
                    parts.append([field[:count] for field in to_numpy(trace)])
                    self.update(count)
            return Trace(*map(np.concatenate, zip(*parts, strict=True))), float(walker.step_size)

        traces, step_sizes = zip(*in_threads(chain, range(len(z))), strict=True)
        self.step_size = float(np.median(step_sizes))
        return Trace(*map(np.stack, zip(*traces, strict=True)))
