"""`bootstrap`, for a fit of delays: the pairs are resampled, within each group."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.bootstrap.replicate_warnings import replicate_warnings
from dsajax.common.errors import whole_number
from dsajax.common.hints import Cluster, FilePath
from dsajax.common.progress import progress_bar
from dsajax.common.text import counted
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.problem.delays import DelayProblem
from dsajax.inference.search.global_search import FULL_RUN
from dsajax.inference.search.local_runs import measure, run
from dsajax.likelihood.delays import Pairs
from dsajax.mle.delays import DelayFit
from dsajax.mle.replicates.batch import Refitted, in_checkpointed_chunks, usable_draws
from dsajax.mle.replicates.checkpoint import Checkpoint
from dsajax.results.delays import INDEPENDENT_PAIRS, DelayEstimate, with_open_ends
from dsajax.results.result import Call, provenance
from dsajax.runtime.precision import in_float64

_CHUNK = 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayBootstrap(DelayEstimate):
    """A delay's fit, with percentile intervals from resampled pairs. An end that is open in the fit stays so."""

    fit: DelayFit
    replicates: pd.DataFrame

    title = "Bootstrap of a delay"
    method = "resample"

    @cached_property
    def draws(self) -> pd.DataFrame:
        return usable_draws(self.replicates)

    def interval_ends(self, level: float) -> np.ndarray:
        return with_open_ends(super().interval_ends(level), list(self.estimates), self.fit.unbounded_rows())

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty("resample bootstrap", INDEPENDENT_PAIRS)

    @property
    def call(self) -> Call:
        return Call("bootstrap", {"fit": self.fit.call}, self.call_options)

    def details(self) -> dict[str, Any]:
        counts = {name: self.replicates[name].sum() for name in ("converged", "at_bound")}
        return self.fit.details() | {"replicates": {"method": self.method, "total": len(self.replicates), **counts}}

    def profile_of(self, name: str, level: float) -> Any:
        return self.fit.profile_of(name, level)

    def method_facts(self) -> list[str]:
        kind = f"percentiles of {counted(len(self.replicates), 'resampled replicate')}"
        return [*self.fit.method_facts()[:-1], self.uncertainty.sentence(kind)]


class _Task(NamedTuple):
    problem: DelayProblem
    pairs: Pairs
    start: np.ndarray
    basis: np.ndarray
    seed: int


def _resampled(task: _Task, index: int) -> np.ndarray:
    random = np.random.default_rng([task.seed, index])
    group = np.asarray(task.problem.design.group)[task.pairs.own]
    weights = np.zeros(len(group))
    for each in np.unique(group):
        own = task.pairs.weights[group == each]
        size = max(round(own.sum()), 1)
        weights[group == each] = random.multinomial(size, own / own.sum()) * own.sum() / size
    return task.pairs.row_weights(weights)


@in_float64
def _refit(task: _Task, indices: np.ndarray) -> np.ndarray:
    weights = np.stack([_resampled(task, index) for index in indices.tolist()])
    found = run(task.problem, np.tile(task.start, (len(indices), 1)), FULL_RUN, basis=task.basis, variants=weights)
    return np.column_stack([measure(task.problem, found.x).rows, found.log_likelihood, found.converged])


def delay_bootstrap(
    fit: DelayFit,
    count: int,
    seed: int,
    chunk_size: int | None,
    checkpoint: FilePath | None,
    client: Cluster | None,
    progress: bool | None,
) -> DelayBootstrap:
    prepared, surface = fit.search
    problem = prepared.problem
    task = _Task(problem, prepared.pairs, surface.peak.x[0], surface.basis, seed)
    size = _CHUNK if chunk_size is None else whole_number("chunk_size", chunk_size, 1, 65_536)
    facts = [f"{name} {value:.8g}" for name, value in (fit.estimates | {"": fit.log_likelihood}).items()]
    done = Checkpoint(checkpoint, [hashlib.sha256(repr((facts, seed)).encode()).hexdigest()])
    with progress_bar("Bootstrap", count, progress) as update:
        found = in_checkpointed_chunks(_refit, task, count, size, done, client, update)
    space = problem.space
    on_limit = space.touching(found[:, : len(space.names)]).any(1) & (np.array(space.names) != "shift")
    table = problem.table(found[:, :-2])
    table = table.assign(log_likelihood=found[:, -2], converged=found[:, -1] > 0, at_bound=on_limit.any(1))
    bounded = np.array(space.names)[on_limit.any(0)].tolist()
    notices = replicate_warnings(Refitted(table, bounded, [], False, False))
    call = provenance("bootstrap", n=count, method="resample", seed=seed)
    return around_delay_fit(fit, warnings=(*fit.warnings, *notices), provenance=call, replicates=table)


def around_delay_fit(fit: DelayFit, **own: Any) -> DelayBootstrap:
    return DelayBootstrap(fit=fit, specification=fit.specification, data=fit.data, estimates=fit.estimates, **own)
