"""How many replicates go in a chunk, and how one reaches its devices, in either precision."""

import math
from typing import NamedTuple

import jax
import numpy as np

from dsajax.common.errors import whole_number
from dsajax.inference.problem.objective import Problem
from dsajax.mle.replicates import refits
from dsajax.models.roles import group_shares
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
_BYTES_PER_CELL = 1200  # of one lane's value and gradient
# Trying float32 compiles a second program, which fewer replicates would not repay.
_FEWEST_FOR_FLOAT32 = 2000
_TRIAL = 32  # replicates that are refitted in both precisions
_AGREEMENT = 0.05  # of a standard error
_FLOAT32_ROUNDING = 1e-5  # of a row on its log scale, which is all that moves one that is fixed


class Task(NamedTuple):
    """What every chunk needs. It says nothing of devices, since a worker has its own."""

    problem: Problem
    replicator: Replicator
    starts: refits.Starts
    seed: np.int64
    width: int  # the replicates that one process is to refit, by which it places them
    asked: int | None = None  # the user's size of a chunk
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
            solving = _BYTES_PER_CELL * problem.grid.cells * len(group_shares(problem.template))
            fitting = 2 ** math.floor(math.log2(max(room / max(_BYTES_PER_ROW_AT_ONCE * rows, solving), 1)))
            each = min(_ACCELERATOR_CHUNK, fitting, bucket(count / sharing, _CPU_CHUNK))
    return sharing * refits.FEWEST_DRAWN * max(1, math.ceil(each / refits.FEWEST_DRAWN))


def _refitted(task: Task, indices: np.ndarray, size: int) -> refits.Refits:
    """Replicates are dealt out in turn, so that every device gets its share of a short chunk."""
    sharing = len(devices.working_devices())
    order = np.arange(size).reshape(-1, sharing).T.ravel()
    dealt = np.pad(indices, (0, size - len(indices)), constant_values=-1)[order]
    if task.in_float32 is not None:
        problem, starts = task.in_float32
        drawn = refits.draw_in_float32(task.replicator, task.seed, dealt)
        with jax.enable_x64(False):
            found = refits.refitted_where_they_are(problem, starts, *drawn)
    else:
        refit = refits.whole_chunk if devices.is_sharded() else refits.in_steps
        found = refit(task.problem, task.replicator, task.starts, task.seed, dealt)
    return found._replace(estimates=np.asarray(found.estimates, float)[np.argsort(order)][: len(indices)])


def _in_own_chunks(task: Task, indices: np.ndarray) -> list[refits.Refits]:
    """On this process's devices, which need not be like those of the one that dealt out the indices."""
    with devices.placed(task.width):
        size = chunk_size_for(task.asked, task.problem, task.width)
        return [_refitted(task, indices[first : first + size], size) for first in range(0, len(indices), size)]


@in_float64
def refit_chunk(task: Task, indices: np.ndarray) -> np.ndarray:
    """For each replicate: its rows, its log-likelihood, and whether it converged."""
    found = np.concatenate([each.estimates for each in _in_own_chunks(task, indices)])
    failed = found[:, -1] == 0
    if task.in_float32 is not None and failed.any():
        found[failed] = refit_chunk(task._replace(in_float32=None), indices[failed])
    return found


@in_float64
def useful_share(task: Task, indices: np.ndarray) -> float:
    """Of the evaluations that an accelerator's lanes make."""
    needed, made = np.concatenate([each.work for each in _in_own_chunks(task, indices)]).sum(0)
    return float(needed / made)


def in_float32(task: Task) -> Task:
    with jax.enable_x64(False):
        return task._replace(in_float32=copy_floats((task.problem, task.starts)))


def _agrees_in_float32(task: Task) -> bool:
    """The first replicates are refitted both ways. Every row of every one must agree."""
    exact, rough = (refit_chunk(way, np.arange(_TRIAL))[:, :-2] for way in (task, in_float32(task)))
    is_known = np.isfinite(exact).all(0)
    spreads = exact[:, is_known].std(0)
    errors = np.where(np.isclose(spreads, 0, atol=1e-12), _FLOAT32_ROUNDING, _AGREEMENT * spreads)
    return bool(is_known.any() and (np.abs(rough - exact)[:, is_known] <= errors).all())


class Setup(NamedTuple):
    size: int  # of a chunk
    device: str
    precision: str


@in_float64
def setup_here(task: Task, precision: str | None) -> Setup:
    """What suits this process's devices."""
    with devices.placed(task.width):
        is_worthwhile = not devices.on_cpu() and task.width >= _FEWEST_FOR_FLOAT32
        is_tried = precision == "float32" or (precision is None and is_worthwhile)
        used = "float32" if is_tried and _agrees_in_float32(task) else "float64"
        return Setup(chunk_size_for(task.asked, task.problem, task.width), devices.described(), used)
