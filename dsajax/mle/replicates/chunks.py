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

_CPU_CHUNK = 32  # replicates for each device. Small chunks share a CPU's cores evenly
_MOST_CHUNK = 65_536
_BYTES_PER_ROW = 64  # of one replicate's weights and their working copies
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


def chunk_size_for(asked: int | None, problem: Problem) -> int:
    """A multiple of the number of devices."""
    sharing = len(devices.working_devices())
    if asked is not None:
        each = whole_number("chunk_size", asked, 1, _MOST_CHUNK) / sharing
    elif devices.on_cpu():
        rows = sum(len(each.weights) for each in problem.design.streams.values())
        each = min(_CPU_CHUNK, devices.items_in_memory(_BYTES_PER_ROW * rows))
    else:
        each = devices.items_per_call(problem.working_bytes)
    return sharing * refits.FEWEST_DRAWN * max(1, math.ceil(each / refits.FEWEST_DRAWN))


def _refitted(task: Task, indices: np.ndarray, size: int) -> refits.Refits:
    """In float32 they are the very replicates of float64, rounded."""
    drawn = refits.drawn(task.problem.design, task.replicator, task.starts, task.seed, indices, size)
    if task.in_float32 is None:
        return refits.refitted(task.problem, task.starts, drawn)
    with jax.enable_x64(False):
        return refits.refitted(*task.in_float32, copy_floats(drawn))


def _in_own_chunks(task: Task, indices: np.ndarray) -> list[refits.Refits]:
    """On this process's devices, which need not be like those of the one that dealt out the indices."""
    with devices.placed(task.width):
        size = chunk_size_for(task.asked, task.problem)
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
    needed, made = np.sum([each.work for each in _in_own_chunks(task, indices)], 0)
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
        used = "float32" if precision == "float32" and _agrees_in_float32(task) else "float64"
        return Setup(chunk_size_for(task.asked, task.problem), devices.described(), used)
