"""`bootstrap` for a joint fit: every outbreak is drawn again, and all are refitted together.

The common distribution counts as data, so each replicate draws that again too: a spread from its posterior, and a
centre for each outbreak around its fitted value.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.bootstrap.replicate_warnings import replicate_warnings
from dsajax.common.errors import InputError
from dsajax.common.hints import Cluster, FilePath
from dsajax.common.progress import progress_bar
from dsajax.common.text import counted
from dsajax.inference.search.local_runs import measure
from dsajax.inference.workers.sharing import workers_of
from dsajax.mle.joint.climb import JointObjective, climbed, curvatures_at, objective_for
from dsajax.mle.joint.hierarchy import Hierarchy
from dsajax.mle.joint.result import Joint, linear_of, tables_of, uncertainty_of, with_draws
from dsajax.mle.replicates import batch, refits
from dsajax.mle.replicates.checkpoint import Checkpoint
from dsajax.mle.replicates.chunks import chunk_size_for
from dsajax.mle.replicates.imitation import Replication, default_method, replication
from dsajax.results.result import Call, provenance
from dsajax.runtime import devices
from dsajax.runtime.gathering import is_gathered, where_run
from dsajax.runtime.precision import in_float64, to_numpy

_MOST_STEPS = 150
_TOLERANCE = 1e-3
_SPREADS = 200  # quantiles, among which each replicate picks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointBootstrap(Joint):
    """A joint fit's estimate, with percentile intervals. The further attributes are those of `Bootstrap`."""

    fit: Joint
    method: str
    replicates: pd.DataFrame

    title = "Joint bootstrap"

    @property
    def call(self) -> Call:
        return Call("bootstrap", {"fit": self.fit.call}, self.provenance["options"])

    def fitting_facts(self) -> list[str]:
        replicates = counted(len(self.replicates), f"{self.method} replicate")
        return [*super().fitting_facts(), f"Of {replicates}, {self.replicates['converged'].sum():,} converged."]


class _Task(NamedTuple):
    hierarchy: Hierarchy
    point: np.ndarray
    curvatures: np.ndarray
    spreads: np.ndarray  # (quantiles, pooled)
    replications: list[Replication]
    seed: int
    chunk_size: int
    width: int  # the replicates that one process is to refit


@in_float64
def _refit_chunk(task: _Task, indices: np.ndarray) -> np.ndarray:
    """For each replicate: its point, its spreads, each outbreak's rows, its log-likelihood and whether it converged."""
    hierarchy = task.hierarchy
    padded = np.resize(indices, task.chunk_size)
    seeds = np.random.default_rng(task.seed).integers(2**62, size=len(task.replications))
    drawn = [
        to_numpy(refits.draw(each.replicator, seed, padded))
        for each, seed in zip(task.replications, seeds, strict=True)
    ]
    variants, is_drawn = zip(*drawn, strict=True)
    residuals = task.point @ hierarchy.departures.T
    randoms = [np.random.default_rng([task.seed, 1, index]) for index in padded]
    spreads = np.array([each.permuted(task.spreads, axis=0)[0] for each in randoms])
    offsets = residuals + spreads[:, None] * np.array([each.standard_normal(residuals.shape) for each in randoms])
    problems = [each.problem for each in task.replications]
    starts = np.tile(task.point, (len(padded), 1, 1))
    top = climbed(
        JointObjective(hierarchy, problems, spreads, offsets, variants, task.width),
        starts,
        task.curvatures,
        _MOST_STEPS,
        _TOLERANCE,
    )
    found = [measure(*each) for each in zip(problems, hierarchy.own_points(top.points), variants, strict=True)]
    is_usable = np.all(is_drawn, 0) & np.isfinite(top.heights)
    log_likelihood = np.where(is_usable, np.sum([each.log_likelihood for each in found], 0), np.nan)
    columns = [top.points.reshape(len(padded), -1), spreads, *(each.rows for each in found), log_likelihood]
    return np.column_stack([*columns, top.converged & is_usable])[: len(indices)]


def joint_bootstrap(
    fit: Joint,
    count: int,
    method: str | None,
    seed: int,
    chunk_size: int | None,
    checkpoint: FilePath | None,
    client: Cluster | None,
    progress: bool | None,
) -> JointBootstrap:
    members = list(fit.members.values())
    usual = default_method(members[0])
    method = method or usual
    widened = members[0].is_calibrated and method in ("outbreak", usual)
    identities = repr([fit.specification, *(batch.identity_of(each, method, seed) for each in members), widened])
    done = Checkpoint(checkpoint, [hashlib.sha256(identities.encode()).hexdigest()])
    with progress_bar("Bootstrap", count, progress) as update:
        linear = linear_of(fit)
        hierarchy = linear.hierarchy
        replications = [replication(each, method, seed, widened) for each in members]
        problems = [each.problem for each in replications]
        curvatures = curvatures_at(objective_for(hierarchy, problems, linear.spreads, 1), linear.point[None])
        size = chunk_size_for(chunk_size, problems[0])
        width = math.ceil(count / workers_of(client))
        if chunk_size is None and is_gathered(len(problems), width):  # enough to fill an accelerator's lanes
            size = min(count, max(size, math.ceil(2 * devices.LANES / len(problems))))
        spreads = linear.spread_quantiles((np.arange(_SPREADS) + 0.5) / _SPREADS)
        task = _Task(hierarchy, linear.point, curvatures, spreads, replications, seed, size, width)
        found = batch.in_checkpointed_chunks(_refit_chunk, task, count, size, done, client, update)

    is_usable = ~np.isnan(found[:, -2])
    if not is_usable.any():
        raise InputError('No replicate could be drawn and fitted. Check the fit\'s warnings, or use method="resample".')
    widths = [linear.point.size, len(hierarchy.pooled), *(len(each.row_names) for each in problems)]
    points, spreads, *rows, _ = np.split(found[is_usable], np.cumsum(widths), 1)
    points = points.reshape(-1, *linear.point.shape)
    tables = tables_of(hierarchy, members, points, spreads, rows)
    on_limit = np.asarray(hierarchy.on_limits(points).any(1))
    status: dict[str, Any] = {"log_likelihood": found[:, -2], "converged": found[:, -1] > 0, "at_bound": False}
    replicates = tables.joint.set_axis(np.flatnonzero(is_usable)).reindex(range(count)).assign(**status)
    replicates.loc[is_usable, "at_bound"] = on_limit.any(1)
    bounded = list(dict.fromkeys(np.array(hierarchy.names)[on_limit.any(0)].tolist()))
    resampled = list(dict.fromkeys(name for each in replications for name in each.resampled))
    uncertainty = uncertainty_of(f"{method} bootstrap", members, method == "outbreak")
    record = provenance("bootstrap", n=count, method=method, seed=seed)
    return JointBootstrap(
        specification=fit.specification,
        parts=with_draws(members, tables.members),
        stored_draws=tables.joint,
        warnings=(*fit.warnings, *replicate_warnings(batch.Refitted(replicates, bounded, resampled, widened, False))),
        provenance=record | {"device": where_run(len(problems), width)},
        converged=fit.converged,
        fit=fit,
        method=method,
        replicates=replicates,
        estimates=fit.estimates,
        stated_uncertainty=uncertainty._replace(widened=widened and fit.uncertainty.widened),
    )
