"""`bootstrap`: intervals from refits of replicate data sets."""

import hashlib
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice, random_seed, whole_number
from dsajax._programs import program
from dsajax._progress import progress_bar
from dsajax._runtime import in_float64, to_numpy
from dsajax._text import counted, listed
from dsajax.data.dataset import Data, Notice
from dsajax.inference import refits
from dsajax.inference.checkpoint import Checkpoint
from dsajax.inference.mle import Fit
from dsajax.inference.optimiser import Tilt, run
from dsajax.inference.replication import METHODS, Replication, as_data, default_method, replication
from dsajax.inference.result import Result, provenance
from dsajax.inference.workers import spread

MOST_REPLICATES = 1_000_000
_CHUNK_BYTES = 2**27
_draw = program(refits.draw)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Result):
    """A fit's estimate, with percentile intervals from refitted replicates.

    Attributes:
        fit: The fit that was bootstrapped.
        method: "outbreak", "parametric" or "resample".
        replicates: Every replicate's estimates, with `log_likelihood`, `converged` and `at_bound`. One
            that could not be drawn or fitted has NaN estimates; all the others are in `draws`.
    """

    fit: Fit
    method: str
    replicates: pd.DataFrame

    _title = "Bootstrap"

    @cached_property
    def draws(self) -> pd.DataFrame:
        return self.replicates.loc[self.replicates["log_likelihood"].notna(), list(self._estimates)]

    @cached_property
    @in_float64
    def _curve_draws(self) -> pd.DataFrame:
        """Replicate outbreaks take off early or late by chance, but when this one did is known.

        So each draw's rho, which sets that timing, is fitted to the real data again.
        """
        problem = self.fit._landscape.problem
        if self.method != "outbreak" or "rho" not in self._estimates:
            return self.draws
        only_rho = 0.3 * np.diag([name == "rho" for name in problem.space.names])
        found = run(problem, problem.space.coordinates(self.draws[:1000]), 30, tilt=Tilt(), basis=only_rho)
        return pd.DataFrame(problem.row_values(found.rows), columns=problem.row_names)

    @cached_property
    def _replication(self) -> Replication:
        return replication(self.fit, self.method, self.provenance["options"]["seed"])

    @in_float64
    def replicate(self, index: int) -> Data:
        """The data set of one replicate, drawn again from the seed. Exact times come in narrow bins."""
        index = whole_number("index", index, 0, len(self.replicates) - 1)
        problem, replicator, _ = self._replication
        weights = to_numpy(_draw(replicator, np.int64(self.provenance["options"]["seed"]), np.full(8, index)))[0]
        return as_data(self.data, problem, {name: each[0] for name, each in weights.items()})

    def _facts(self) -> list[str]:
        table = self.replicates
        return [
            *self.fit._prior_facts("Maximised: the likelihood times these priors"),
            f"Log-likelihood: {self.fit.log_likelihood:,.3f}. Intervals: percentiles of "
            f"{counted(len(table), self.method + ' replicate')}; {table['converged'].sum():,} converged, "
            f"{table['at_bound'].sum():,} at a bound.",
        ]


@in_float64
def bootstrap(
    fit: Fit,
    n: int = 500,
    *,
    method: str | None = None,
    seed: int = 0,
    chunk_size: int | None = None,
    checkpoint: Any = None,
    client: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Draw `n` replicate data sets and refit each.

    Args:
        fit: A result of `fit`.
        n: How many replicates.
        method: "outbreak" simulates whole outbreaks at the effective population, and is the default
            wherever it applies. "parametric" draws independent cases from the fitted densities, as the
            paper does. "resample" draws the observed cases with replacement.
        seed: Replicate i depends on the seed and on i alone.
        chunk_size: Replicates held in memory at once.
        checkpoint: A file in which to keep finished replicates. The same call resumes from it.
        client: A Dask `distributed.Client` whose workers share the chunks.
        progress: Whether to show progress; by default, in a terminal or a notebook.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"bootstrap takes the result of fit, and got {type(fit).__name__}.")
    n, seed, method = check_request(n, method), random_seed(seed), method or default_method(fit)
    done = Checkpoint(checkpoint, _identity(fit, method, seed))
    with progress_bar("Bootstrap", n, progress) as update:
        problem, replicator, resampled = replication(fit, method, seed)
        size = _chunk_size(chunk_size, sum(len(each.weights) for each in problem.design.streams.values()))
        land = fit._landscape._replace(known=fit._extremes(0.95)[1])
        common = problem, replicator, refits.starts_from(land, problem), np.int64(seed), size
        missing = np.array([index for index in range(n) if index not in done.rows], int)
        chunks = [missing[first : first + size] for first in range(0, len(missing), size)]
        update(n - len(missing))
        threads = None if jax.local_device_count() == 1 else 1
        written = -np.inf
        try:
            for at, rows in spread(_refit, common, chunks, client, threads):
                done.add(chunks[at], rows)
                update(len(rows))
                if time.monotonic() > written + 1 + len(done.rows) / 20_000:
                    done.write()
                    written = time.monotonic()
        finally:
            done.write()

    found = np.stack([done.rows[index] for index in range(n)])
    table = pd.DataFrame(problem.row_values(found[:, :-2]), columns=problem.row_names)
    touching = problem.space.touching(found[:, : len(problem.space.names)])
    table = table.assign(log_likelihood=found[:, -2], converged=found[:, -1] > 0, at_bound=touching.any((1, 2)))
    if table["log_likelihood"].isna().all():
        raise InputError('No replicate could be drawn and fitted. Check the fit\'s warnings, or use method="resample".')
    notices = _verdicts(
        table, [name for at, name in enumerate(problem.space.names) if touching[..., at].any()], resampled
    )
    return Bootstrap(
        specification=fit.specification,
        data=fit.data,
        warnings=(*fit.warnings, *notices),
        provenance=provenance("bootstrap", n=n, method=method, seed=seed),
        fit=fit,
        method=method,
        replicates=table,
        _estimates=fit._estimates,
        _grid=fit._grid,
    )


def check_request(n: int, method: str | None) -> int:
    if method is not None:
        choice("method", method, METHODS)
    return whole_number("The number of replicates", n, 1, MOST_REPLICATES)


def _identity(fit: Fit, method: str, seed: int) -> str:
    estimates = [f"{value:.8g}" for value in fit._estimates.values()]
    return hashlib.sha256(repr((fit.data._fingerprint, fit._free, estimates, method, seed)).encode()).hexdigest()


def _chunk_size(asked: int | None, rows: int) -> int:
    multiple = refits.chunk_multiple()
    usual = jax.local_device_count() * (32 if jax.default_backend() == "cpu" else 1024)
    size = min(usual, _CHUNK_BYTES // (64 * rows)) if asked is None else whole_number("chunk_size", asked, 1, 65_536)
    return multiple * max(1, -(-size // multiple))


@in_float64
def _refit(common: tuple, indices: np.ndarray) -> np.ndarray:
    """For each replicate: its rows, its log-likelihood, and whether it converged."""
    problem, replicator, starts, seed, size = common
    multiple = refits.chunk_multiple()  # a worker may have other devices than the caller
    found = to_numpy(
        refits.on_all_devices(problem, replicator, starts, seed, np.resize(indices, multiple * -(-size // multiple)))
    )
    return np.column_stack(found)[: len(indices)]


def _verdicts(table: pd.DataFrame, bounded: list[str], resampled: list[str]) -> list[Notice]:
    count, lost = len(table), int(table["log_likelihood"].isna().sum())
    stalled, notices = int((~table["converged"]).sum()) - lost, []
    if lost or stalled:
        message = (
            f"Of {count:,} replicates, {stalled:,} stopped short of a maximum and are kept where they stopped, and "
            f"{lost:,} could not be drawn or fitted. Above a few percent, distrust the "
            "intervals and simplify the model."
        )
        notices.append(Notice("failed_replicates", message))
    if bounded:
        message = (
            f"{table['at_bound'].sum():,} of {count:,} replicates ended on a limit of {listed(bounded)}. They are "
            "kept. Where they exceed 2.5%, that end of the interval is the limit's and not the data's: read it as open."
        )
        notices.append(Notice("replicates_at_bound", message))
    if resampled:
        message = (
            f"The {listed(resampled)} are censored or truncated case by case, so they were resampled and not simulated."
        )
        notices.append(Notice("resampled", message))
    if count < 100:
        notices.append(
            Notice("few_replicates", f"{counted(count, 'replicate')} cannot place a 95% interval. Use 200 or more.")
        )
    return notices
