"""A run of many replicates: cut into chunks, shared among cores or workers, and kept in a checkpoint.

`imitation` says how replicates are drawn, and `refits` does the work of one chunk.
"""

import functools
import hashlib
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import Cluster, FilePath
from dsajax.common.progress import Update, progress_bar
from dsajax.data.observations import fingerprint
from dsajax.inference.problem.objective import Problem
from dsajax.inference.search.local_runs import measure
from dsajax.inference.workers.sharing import spread, workers_of
from dsajax.mle.maximum import Maximum
from dsajax.mle.replicates import refits
from dsajax.mle.replicates.checkpoint import Checkpoint
from dsajax.mle.replicates.chunks import Task, in_float32, refit_chunk, setup_here
from dsajax.mle.replicates.imitation import replication
from dsajax.runtime.devices import is_sharded, on_cpu, placed
from dsajax.runtime.precision import in_float64
from dsajax.runtime.threads import in_background, in_threads

T = TypeVar("T")

# A checkpoint is written once a second, and a second less often for each this many rows, to keep it cheap.
_ROWS_WRITTEN_PER_SECOND = 20_000
_WITH_SCATTER = "+scatter"
_STATUS_COLUMNS = ["log_likelihood", "converged", "at_bound"]


class Plan(NamedTuple):
    method: str
    seed: int
    widened: bool  # whether to add any extra scatter that the residuals show
    precision: str | None = None  # for the refits. float32 is only ever tried


class Refitted(NamedTuple):
    table: pd.DataFrame  # each replicate's summary rows, and how its refit ended
    bounded: list[str]  # parameters that some replicate left on a limit
    resampled: list[str]  # streams that the method could not imitate
    widened: bool
    lacks_scatter: bool  # the residuals show some, but the checkpoint was begun without it
    rows: np.ndarray | None = None  # as a checkpoint holds them
    precision: str = "float64"
    device: str = "cpu"


@in_float64
def refit_replicates(
    fit: Maximum,
    count: int,
    plan: Plan,
    chunk_size: int | None = None,
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
    known: np.ndarray | None = None,
) -> Refitted:
    """`known` are the `rows` of the first replicates, from an earlier run of the same plan."""
    method = plan.method
    seed = plan.seed
    has_scatter = plan.widened and bool(fit.sandwich.scatter)
    plain_run = identity_of(fit, method, seed)
    done = Checkpoint(checkpoint, [plain_run + _WITH_SCATTER, plain_run] if has_scatter else [plain_run])
    widened = done.run != plain_run
    if known is not None and widened == has_scatter:
        done.add(np.arange(len(known))[:count], known[:count])
    with progress_bar("Bootstrap", count, progress) as update:
        width = math.ceil(count / workers_of(client))
        task, resampled = task_for(fit, plan._replace(widened=widened), width, chunk_size)
        ((_, setup),) = spread(setup_here, task, [plan.precision], client)
        if setup.precision == "float32":
            task = in_float32(task)
        with placed(1 if client else count), ExitStack() as ahead:
            if not on_cpu() and len(done.rows) < count:  # the optimisers compile beside the draws
                ahead.enter_context(in_background(lambda: measure(task.problem, task.starts.x[:1])))
                if method == "outbreak":  # whose timing is then fitted to the real data
                    ahead.enter_context(in_background(lambda: measure(fit.surface.problem, task.starts.x[:1])))
            found = in_checkpointed_chunks(refit_chunk, task, count, setup.size, done, client, update)
    table, bounded = _tabulated(task.problem, found)
    lacks_scatter = has_scatter and not widened
    return Refitted(table, bounded, resampled, widened, lacks_scatter, found, setup.precision, setup.device)


def task_for(fit: Maximum, plan: Plan, width: int, chunk_size: int | None = None) -> tuple[Task, list[str]]:
    """And the streams that the method cannot imitate."""
    problem, replicator, resampled = replication(fit, plan.method, plan.seed, plan.widened)
    kind = "calibrated" if fit.interval_kind == "calibrated" else "profile"  # the search that its summary makes anyway
    starts = refits.starts_from(fit.explored_surface(0.95, kind), problem)
    return Task(problem, replicator, starts, np.int64(plan.seed), width, chunk_size), resampled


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
    locally = functools.partial(in_threads, threads=1 if is_sharded() else None)
    last_written = -np.inf
    try:
        for position, rows in spread(refit, task, chunks, client, locally):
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
    values = [f"{value:.8g}" for value in fit.estimates.values()]
    return hashlib.sha256(repr((fingerprint(fit.data), fit.free_slots, values, method, seed)).encode()).hexdigest()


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
