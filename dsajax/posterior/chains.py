"""numpyro's NUTS, run in short stretches so that chains share the cores or the devices and report their progress."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.common.progress import Update
from dsajax.runtime.arrays import Array, Scalar, Whole
from dsajax.runtime.devices import across_devices, is_sharded, mapped, on_all_devices, working_devices
from dsajax.runtime.precision import to_numpy
from dsajax.runtime.programs import large_program
from dsajax.runtime.threads import in_threads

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


class Place(NamedTuple):
    z: Array
    potential: Array
    gradient: Array


class Transition(NamedTuple):
    place: Place
    kinetic_energy: Array
    diverging: Array
    steps: Array
    acceptance_rate: Array
    key: Array  # for the next


class Walker(NamedTuple):
    """A chain between two stretches."""

    key: Array
    z: Array
    step_size: Array
    averaging: tuple[Array, ...]  # the state of the step's adaptation
    done: Array  # iterations


def walker_at(z: np.ndarray, key: np.ndarray, step_size: float) -> Walker:
    from numpyro.infer.hmc_util import dual_averaging

    begin_averaging, _ = dual_averaging()
    averaging = jax.tree.map(np.asarray, begin_averaging(np.log(10 * step_size)))
    return Walker(key, z, np.array(step_size), averaging, np.zeros((), int))


def _adapted(walker: Walker, shortfall: Array, adapting: Whole) -> Walker:
    """One run of dual averaging (Hoffman and Gelman 2014). numpyro's own schedule restarts it near the end."""
    from numpyro.infer.hmc_util import dual_averaging

    _, update_averaging = dual_averaging()
    averaging = update_averaging(shortfall, walker.averaging)
    latest, average, *_ = averaging
    step_size = jnp.exp(jnp.where(walker.done + 1 < adapting, latest, average))
    step_size = jnp.where(walker.done < adapting, step_size, walker.step_size)
    return walker._replace(step_size=step_size, averaging=averaging, done=walker.done + 1)


def unmeasured(z: Array) -> Place:
    return Place(z, jnp.full((), jnp.inf, z.dtype), jnp.zeros_like(z))


def transition(potential: Callable[[Array], Array], start: Place, walker: Walker, depth: int) -> Transition:
    """One iteration of numpyro's NUTS, with unit masses.

    An `unmeasured` start first takes one step of length zero, which measures it. So the potential is compiled once.
    """
    from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy, velocity_verlet

    _, leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)
    key, for_momentum, for_tree = jax.random.split(walker.key, 3)
    momentum = jax.random.normal(for_momentum, start.z.shape)

    def grown(is_moving: Array, last: Transition) -> Transition:
        z, energy, gradient = last.place
        tree = build_tree(
            leapfrog,
            euclidean_kinetic_energy,
            IntegratorState(z, momentum, energy, gradient),
            jnp.ones_like(z),
            jnp.where(is_moving, walker.step_size, 0),
            for_tree,
            max_tree_depth=(jnp.where(is_moving, depth, 1), depth),
        )
        return Transition(
            place=Place(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad),
            kinetic_energy=tree.z_proposal_energy - tree.z_proposal_pe,
            diverging=tree.diverging,
            steps=tree.num_proposals,
            acceptance_rate=tree.sum_accept_probs / tree.num_proposals,
            key=key,
        )

    blank = Transition(start, jnp.zeros(()), jnp.zeros((), bool), jnp.zeros((), int), jnp.zeros(()), key)
    return lax.fori_loop(jnp.isfinite(start.potential).astype(int), 2, grown, blank)


class Stage(NamedTuple):
    """`length` more iterations. The step adapts to the rate `accept` until a walker has made `adapting` of them."""

    length: Whole
    adapting: Whole
    accept: Scalar


def iterated(move: Callable[[Array, Walker, Place], Transition], walker: Walker, stage: Stage) -> tuple[Walker, Trace]:
    """Within a compiled program. `move` takes the iteration's number and where the last one ended."""

    def iterate(at: Array, so_far: tuple[Walker, Place, Trace]) -> tuple[Walker, Place, Trace]:
        walker, place, trace = so_far
        moved = move(at, walker, place)
        record = Trace(
            z=moved.place.z,
            lp=-moved.place.potential,
            energy=moved.kinetic_energy + moved.place.potential,
            diverging=moved.diverging,
            n_steps=moved.steps,
            acceptance_rate=moved.acceptance_rate,
            step_size=walker.step_size,
        )
        walker = walker._replace(key=moved.key, z=moved.place.z)
        walker = _adapted(walker, stage.accept - moved.acceptance_rate, stage.adapting)
        return walker, moved.place, jax.tree.map(lambda all_, new: all_.at[at].set(new), trace, record)

    zeros = jnp.zeros(STRETCH)
    points = jnp.zeros((STRETCH, len(walker.z)))
    blank = Trace(points, zeros, zeros, zeros.astype(bool), zeros.astype(int), zeros, zeros)
    walker, _, trace = lax.fori_loop(0, stage.length, iterate, (walker, unmeasured(walker.z), blank))
    return walker, trace


class Kernel(NamedTuple):
    """A stretch of iterations, compiled for one chain, and for all of them across the devices."""

    one: Callable[..., tuple[Walker, Trace]]
    all: Callable[..., tuple[Walker, Trace]]


def kernel(stretch: Callable[[Any, Walker, Stage, Any], tuple[Walker, Trace]]) -> Kernel:
    def on_one(shared: Any, stage: Stage, walkers: Walker, given: Any) -> tuple[Walker, Trace]:
        return mapped(lambda each: stretch(shared, each[0], stage, each[1]), (walkers, given))

    def of_all(shared: Any, walkers: Walker, stage: Stage, given: Any) -> tuple[Walker, Trace]:
        return across_devices(on_one, (shared, stage), walkers, given)

    of_all.__module__, of_all.__name__ = stretch.__module__, f"{stretch.__name__}_together"
    return Kernel(*map(large_program("the sampler"), (stretch, of_all)))


class Chains:
    def __init__(self, seed: int, step_size: float, update: Update) -> None:
        self.seeds = np.random.SeedSequence(seed)
        self.step_size = step_size
        self.update = update

    def advance(self, kernel: Kernel, shared: Any, z: Array, stage: Stage, given: Any = None) -> Trace:
        """Move a chain on from each row of `z`. `given` has leading axes (chains, iterations), and is dealt out."""
        seeds = self.seeds.spawn(len(z))
        walkers = [
            walker_at(np.asarray(own), seed.generate_state(2), self.step_size)
            for own, seed in zip(z, seeds, strict=True)
        ]
        stacked = jax.tree.map(lambda *each: np.stack(each), *walkers)
        resident = on_all_devices(shared)
        length = int(stage.length)

        def run(program: Callable[..., tuple[Walker, Trace]], chosen: Any) -> tuple[Trace, np.ndarray]:
            """One chain, or an array of them."""
            walker, own = jax.tree.map(itemgetter(chosen), (stacked, given))
            axis = np.ndim(chosen)
            parts = []
            for done in range(0, length, STRETCH):
                count = min(STRETCH, length - done)
                rows = np.minimum(done + np.arange(STRETCH), length - 1)
                dealt = jax.tree.map(lambda each, rows=rows: each.take(rows, axis), own)
                stretch = Stage(np.int64(count), np.int64(stage.adapting), np.float64(stage.accept))
                walker, trace = to_numpy(program(resident, walker, stretch, dealt))
                parts.append([field.take(np.arange(count), axis) for field in trace])
                self.update(count * len(np.unique(chosen)))
            return Trace(*(np.concatenate(each, axis) for each in zip(*parts, strict=True))), np.asarray(
                walker.step_size
            )

        if is_sharded():  # with copies of the first chains, to give each device as many
            sharing = len(working_devices())
            together = run(kernel.all, np.arange(len(z) + -len(z) % sharing) % len(z))
            trace, step_sizes = jax.tree.map(lambda each: each[: len(z)], together)
        else:
            apart = in_threads(lambda index: run(kernel.one, index), range(len(z)))
            trace, step_sizes = jax.tree.map(lambda *each: np.stack(each), *apart)
        self.step_size = float(np.median(step_sizes))
        return trace
