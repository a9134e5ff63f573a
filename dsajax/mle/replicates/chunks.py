"""How many replicates go in a chunk, and how one reaches its devices, in either precision."""

import math
from typing import NamedTuple

import jax
import numpy as np

from dsajax.common.errors import whole_number
from dsajax.inference.problem.objective import Problem
from dsajax.mle.replicates import refits
from dsajax.runtime import devices
from dsajax.runtime.precision import copy_floats, in_float64
from dsajax.simulation.replicates import Replicator
from dsajax.solvers.grid import bucket

# Replicates for each device. Small chunks share a CPU's cores evenly. An accelerator wants several for each lane.
_CPU_CHUNK = 32
_ACCELERATOR_CHUNK = 8192
_MOST_CHUNK = 65_536
_USUAL_BYTES = 2**27  # for a device that does not say what it has
_SHARE_OF_MEMORY = 0.25
_BYTES_PER_ROW = 64  # of one replicate's weights and their working copies
_BYTES_PER_ROW_AT_ONCE = 1024  # where it is scored at every start together
_TRIAL = 32  # replicates that are refitted in both precisions
_AGREEMENT = 0.05  # of a standard error
_FLOAT32_ROUNDING = 1e-5  # of a row on its log scale, which is all that moves one that is fixed


class Task(NamedTuple):
    """What every chunk needs."""

    problem: Problem
    replicator: Replicator
    starts: refits.Starts
    seed: np.int64
    size: int
    in_float32: tuple[Problem, refits.Starts] | None = None


def chunk_size_for(asked: int | None, problem: Problem, count: int) -> int:
    """A multiple of the number of devices, and on accelerators no larger than `count` needs."""
    sharing = len(devices.working_devices())
    if asked is not None:
        each = whole_number("chunk_size", asked, 1, _MOST_CHUNK) / sharing
    else:
        rows = sum(len(each.weights) for each in problem.design.streams.values())
        free = devices.free_bytes()
        room = _USUAL_BYTES if free is None else _SHARE_OF_MEMORY * free
        if devices.on_cpu():
            each = min(_CPU_CHUNK, room / (_BYTES_PER_ROW * rows))
        else:
            fitting = 2 ** math.floor(math.log2(max(room / (_BYTES_PER_ROW_AT_ONCE * rows), 1)))
            each = min(_ACCELERATOR_CHUNK, fitting, bucket(count / sharing, _CPU_CHUNK))
    return sharing * refits.FEWEST_DRAWN * max(1, math.ceil(each / refits.FEWEST_DRAWN))


def _refitted(task: Task, indices: np.ndarray) -> refits.Refits:
    """Replicates are dealt out in turn, so that every device gets its share of a short chunk."""
    sharing = len(devices.working_devices())
    order = np.arange(task.size).reshape(-1, sharing).T.ravel()
    dealt = np.pad(indices, (0, task.size - len(indices)), constant_values=-1)[order]
    if task.in_float32 is not None:
        problem, starts = task.in_float32
        drawn = refits.draw_in_float32(task.replicator, task.seed, dealt)
        with jax.enable_x64(False):
            found = refits.refitted_where_they_are(problem, starts, *drawn)
    else:
        refit = refits.whole_chunk if devices.is_sharded() else refits.in_steps
        found = refit(task.problem, task.replicator, task.starts, task.seed, dealt)
    return found._replace(estimates=np.asarray(found.estimates, float)[np.argsort(order)][: len(indices)])


@in_float64
def refit_chunk(task: Task, indices: np.ndarray) -> np.ndarray:
    """For each replicate: its rows, its log-likelihood, and whether it converged."""
    found = np.asarray(_refitted(task, indices).estimates)
    failed = found[:, -1] == 0
    if task.in_float32 is not None and failed.any():
        found[failed] = refit_chunk(task._replace(in_float32=None), indices[failed])
    return found


@in_float64
def useful_share(task: Task, indices: np.ndarray) -> float:
    """Of the evaluations that an accelerator's lanes make."""
    needed, made = np.sum(_refitted(task, indices).work, 0)
    return float(needed / made)


def with_float32_if_it_agrees(task: Task) -> Task:
    """The first replicates are refitted both ways. Every row of every one must agree."""
    with jax.enable_x64(False):
        single = task._replace(in_float32=copy_floats((task.problem, task.starts)))
    chunks = np.array_split(np.arange(_TRIAL), math.ceil(_TRIAL / task.size))
    exact, rough = (np.concatenate([refit_chunk(way, each) for each in chunks])[:, :-2] for way in (task, single))
    is_known = np.isfinite(exact).all(0)
    spreads = exact[:, is_known].std(0)
    errors = np.where(np.isclose(spreads, 0, atol=1e-12), _FLOAT32_ROUNDING, _AGREEMENT * spreads)
    agrees = is_known.any() and (np.abs(rough - exact)[:, is_known] <= errors).all()
    return single if agrees else task
