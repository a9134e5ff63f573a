"""A run of many replicates: cut into chunks, shared among cores or workers, and kept in a checkpoint.

`imitation` says how replicates are drawn, and `refits` does the work of one chunk.
"""

import hashlib
import math
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, whole_number
from dsajax.common.hints import Cluster, FilePath
from dsajax.common.progress import Update, progress_bar
from dsajax.data.observations import fingerprint
from dsajax.inference.fitting.maximum import Maximum
from dsajax.inference.fitting.replicates import refits
from dsajax.inference.fitting.replicates.checkpoint import Checkpoint
from dsajax.inference.fitting.replicates.imitation import replication
from dsajax.inference.problem.objective import Problem
from dsajax.inference.workers.sharing import spread
from dsajax.runtime.devices import on_cpu, on_device_number
from dsajax.runtime.precision import in_float64
from dsajax.simulation.replicates import Replicator

T = TypeVar("T")

# Replicates in a chunk. Small chunks share a CPU's cores evenly; an accelerator wants many.
_CPU_CHUNK = 32
_ACCELERATOR_CHUNK = 1024
_MOST_CHUNK = 65_536
_CHUNK_BYTES = 2**27
_BYTES_PER_ROW = 64  # of one replicate's weights and their working copies
# A checkpoint is written once a second, and a second less often for each this many rows, to keep it cheap.
_ROWS_WRITTEN_PER_SECOND = 20_000
_WITH_SCATTER = "+scatter"
_STATUS_COLUMNS = ["log_likelihood", "converged", "at_bound"]


class Plan(NamedTuple):
    method: str
    seed: int
    widened: bool  # whether to add any extra scatter that the residuals show


class Refitted(NamedTuple):
    table: pd.DataFrame  # each replicate's summary rows, and how its refit ended
    bounded: list[str]  # parameters that some replicate left on a limit
    resampled: list[str]  # streams that the method could not imitate
    widened: bool
    lacks_scatter: bool  # the residuals show some, but the checkpoint was begun without it


class _Task(NamedTuple):
    """What every chunk needs."""

    problem: Problem
    replicator: Replicator
    starts: refits.Starts
    seed: np.int64
    chunk_size: int


@in_float64
def refit_replicates(
    fit: Maximum,
    count: int,
    plan: Plan,
    chunk_size: int | None = None,
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
) -> Refitted:
    method = plan.method
    seed = plan.seed
    has_scatter = plan.widened and bool(fit._sandwich.scatter)
    plain_run = identity_of(fit, method, seed)
    done = Checkpoint(checkpoint, [plain_run + _WITH_SCATTER, plain_run] if has_scatter else [plain_run])
    widened = done.run != plain_run
    with progress_bar("Bootstrap", count, progress) as update:
        problem, replicator, resampled = replication(fit, method, seed, widened)
        size = chunk_size_for(chunk_size, problem)
        starts = refits.starts_from(fit._explored(0.95, "profile"), problem)
        task = _Task(problem, replicator, starts, np.int64(seed), size)
        found = in_checkpointed_chunks(_refit_chunk, task, count, size, done, client, update)
    table, bounded = _tabulated(problem, found)
    return Refitted(table, bounded, resampled, widened, has_scatter and not widened)


def in_checkpointed_chunks(
    refit: Callable[[T, np.ndarray], np.ndarray],
    task: T,
    count: int,
    size: int,
    done: Checkpoint,
    client: Cluster | None,
    update: Update,
) -> np.ndarray:
    """A row for each replicate. Only those that the checkpoint lacks are refitted."""
    missing = np.array([index for index in range(count) if index not in done.rows], int)
    chunks = [missing[first : first + size] for first in range(0, len(missing), size)]
    update(count - len(missing))
    threads = None if on_cpu() else jax.local_device_count()
    last_written = -np.inf
    try:
        for position, rows in spread(refit, task, chunks, client, threads):
            done.add(chunks[position], rows)
            update(len(rows))
            if time.monotonic() > last_written + 1 + len(done.rows) / _ROWS_WRITTEN_PER_SECOND:
                done.write()
                last_written = time.monotonic()
    finally:
        done.write()
    return np.stack([done.rows[index] for index in range(count)])


def usable_draws(table: pd.DataFrame) -> pd.DataFrame:
    """The estimates of every replicate that could be drawn and fitted."""
    return table[table["log_likelihood"].notna()].drop(columns=_STATUS_COLUMNS)


def identity_of(fit: Maximum, method: str, seed: int) -> str:
    """Names a run in its checkpoint, so it must stay the same from one release to the next."""
    values = [f"{value:.8g}" for value in fit._estimates.values()]
    return hashlib.sha256(repr((fingerprint(fit.data), fit._free, values, method, seed)).encode()).hexdigest()


def chunk_size_for(asked: int | None, problem: Problem) -> int:
    if asked is not None:
        return _padded_size(whole_number("chunk_size", asked, 1, _MOST_CHUNK))
    rows = sum(len(each.weights) for each in problem.design.streams.values())
    usual = _CPU_CHUNK if on_cpu() else _ACCELERATOR_CHUNK
    return _padded_size(min(usual, _CHUNK_BYTES // (_BYTES_PER_ROW * rows)))


def _padded_size(size: int) -> int:
    return refits.DRAWN_TOGETHER * max(1, math.ceil(size / refits.DRAWN_TOGETHER))


@in_float64
def _refit_chunk(task: _Task, indices: np.ndarray) -> np.ndarray:
    """For each replicate: its rows, its log-likelihood, and whether it converged."""
    padded = np.resize(indices, task.chunk_size)
    with on_device_number(indices[0] // task.chunk_size):
        found = refits.draw_and_refit(task.problem, task.replicator, task.starts, task.seed, padded)
    return np.column_stack(found)[: len(indices)]


def _tabulated(problem: Problem, found: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    rows = found[:, :-2]
    log_likelihood, converged = found[:, -2:].T
    if np.isnan(log_likelihood).all():
        raise InputError('No replicate could be drawn and fitted. Check the fit\'s warnings, or use method="resample".')
    names = problem.space.names
    on_limit = np.asarray(problem.space.touching(rows[:, : len(names)]).any(1))
    table = problem.table(rows)
    table = table.assign(log_likelihood=log_likelihood, converged=converged > 0, at_bound=on_limit.any(1))
    return table, [name for at, name in enumerate(names) if on_limit[:, at].any()]
