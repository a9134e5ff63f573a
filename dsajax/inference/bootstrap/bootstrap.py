"""`bootstrap`: intervals from refits of replicate data sets.

The work of drawing and refitting is in `inference.replicates`. Here the table of refits becomes a result.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice, random_seed, whole_number
from dsajax._hints import Cluster, FilePath
from dsajax._programs import program
from dsajax._runtime import in_float64, to_numpy
from dsajax._text import counted
from dsajax.data.dataset import Data
from dsajax.inference.bootstrap.replicate_warnings import replicate_warnings
from dsajax.inference.maximum.maximum import surface_of
from dsajax.inference.mle.fit import Fit
from dsajax.inference.optimise.local_runs import Penalty, run
from dsajax.inference.replicates import refits
from dsajax.inference.replicates.batch import refit_replicates, usable_draws
from dsajax.inference.replicates.imitation import METHODS, Replication, as_data, default_method, replication
from dsajax.inference.results.curves import MOST_DRAWS
from dsajax.inference.results.presentation import drift_facts, prior_facts
from dsajax.inference.results.result import Result, estimate_of, open_ends_of, provenance

MOST_REPLICATES = 1_000_000
# Refitting rho alone is a smooth search along one line, whose steps on a log scale start at this length.
_RETIMING_STEP = 0.3
_RETIMING_BUDGET = 30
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
        return usable_draws(self.replicates)

    @cached_property
    @in_float64
    def _curve_draws(self) -> pd.DataFrame:
        """Replicate outbreaks take off early or late by chance, but when this one did is known.

        So each draw's rho, which sets that timing, is fitted to the real data again.
        """
        if self.method == "outbreak" and self.model.drift is not None:
            return self.fit.draws  # each replicate's path follows its own outbreak, and no one parameter undoes that
        if self.method != "outbreak" or "rho" not in self._estimates:
            return self.draws
        problem = surface_of(self.fit).problem
        only_rho = _RETIMING_STEP * np.diag([name == "rho" for name in problem.space.names])
        starts = problem.space.coordinates(self.draws[:MOST_DRAWS])
        found = run(problem, starts, _RETIMING_BUDGET, penalty=Penalty(), basis=only_rho)
        return pd.DataFrame(problem.row_values(found.rows), columns=problem.row_names)

    @cached_property
    def _replication(self) -> Replication:
        return replication(self.fit, self.method, self.provenance["options"]["seed"])

    @in_float64
    def replicate(self, index: int) -> Data:
        """The data set of one replicate, drawn again from the seed. Exact times come in narrow bins."""
        index = whole_number("index", index, 0, len(self.replicates) - 1)
        seed = np.int64(self.provenance["options"]["seed"])
        copies = np.full(refits.DRAWN_TOGETHER, index)
        weights, _ = to_numpy(_draw(self._replication.replicator, seed, copies))
        return as_data(self.data, self._replication.problem, {name: each[0] for name, each in weights.items()})

    def _open_ends(self) -> dict[str, tuple[bool, bool]]:
        return open_ends_of(self.fit)

    def _facts(self) -> list[str]:
        table = self.replicates
        return [
            *prior_facts(self.specification, "Maximised: the likelihood times these priors"),
            *drift_facts(self.specification),
            f"Log-likelihood: {self.fit.log_likelihood:,.3f}. Intervals: percentiles of "
            f"{counted(len(table), self.method + ' replicate')}; {table['converged'].sum():,} converged, "
            f"{table['at_bound'].sum():,} at a bound.",
        ]


@in_float64
def bootstrap(
    fit: Fit,
    n: int = 500,
    *,
    method: Literal["outbreak", "parametric", "resample"] | None = None,
    seed: int = 0,
    chunk_size: int | None = None,
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Draw `n` replicate data sets and refit each.

    Args:
        fit: A result of `fit`.
        n: How many replicates.
        method: "outbreak" simulates whole outbreaks at the effective population, and is the default
            wherever it applies and there is no drift. "parametric" draws independent cases from the fitted
            densities, as the paper does. "resample" draws the observed cases with replacement.
        seed: Replicate i depends on the seed and on i alone.
        chunk_size: Replicates held in memory at once.
        checkpoint: A file in which to keep finished replicates. The same call resumes from it.
        client: A Dask `distributed.Client` whose workers share the chunks.
        progress: Whether to show progress; by default, in a terminal or a notebook.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"bootstrap takes the result of fit, and got {type(fit).__name__}.")
    n = check_request(n, method)
    seed = random_seed(seed)
    used_method = method or default_method(fit)
    found = refit_replicates(fit, n, used_method, seed, chunk_size, checkpoint, client, progress)
    estimate = estimate_of(fit)
    return Bootstrap(
        specification=fit.specification,
        data=fit.data,
        warnings=(*fit.warnings, *replicate_warnings(found)),
        provenance=provenance("bootstrap", n=n, method=used_method, seed=seed),
        fit=fit,
        method=used_method,
        replicates=found.table,
        _estimates=estimate.rows,
        _grid=estimate.grid,
    )


def check_request(n: int, method: str | None) -> int:
    if method is not None:
        choice("method", method, METHODS)
    return whole_number("The number of replicates", n, 1, MOST_REPLICATES)
