"""`bootstrap`: intervals from refits of replicate data sets.

The work of drawing and refitting is in `mle/replicates`. Here the table of refits becomes a result.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from dsajax.bootstrap.delays import DelayBootstrap, delay_bootstrap
from dsajax.bootstrap.joint import JointBootstrap, joint_bootstrap
from dsajax.bootstrap.replicate_warnings import replicate_warnings
from dsajax.common.errors import InputError, choice, random_seed, whole_number
from dsajax.common.hints import Cluster, FilePath
from dsajax.common.text import counted
from dsajax.data.dataset import Data
from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty, outbreak_assumption
from dsajax.inference.calibration.dispersion import noise_left
from dsajax.mle.delays import DelayFit
from dsajax.mle.joint.result import Joint
from dsajax.mle.replicates import refits
from dsajax.mle.replicates.batch import Plan, refit_replicates, usable_draws
from dsajax.mle.replicates.imitation import METHODS, Replication, as_data, default_method, replication
from dsajax.mle.replicates.own_draws import of_this_outbreak, retimed
from dsajax.mle.result import Fit
from dsajax.results.curves import MOST_DRAWS
from dsajax.results.modelled import Modelled
from dsajax.results.presentation import model_facts
from dsajax.results.result import Call, provenance
from dsajax.results.seen import at_least_seen
from dsajax.runtime.devices import placed
from dsajax.runtime.precision import in_float64, to_numpy

MOST_REPLICATES = 1_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Modelled):
    """A fit's estimate, with percentile intervals from refitted replicates.

    Attributes:
        fit: The fit that was bootstrapped.
        method: "outbreak", "parametric" or "resample".
        replicates: Every replicate's estimates, with `log_likelihood`, `converged` and `at_bound`. One
            that could not be drawn or fitted has NaN estimates; all the others are in `draws`. The sizes are
            those of the real outbreak, given its cases so far and that replicate's parameters.
    """

    fit: Fit
    method: str
    replicates: pd.DataFrame
    is_widened: bool = False  # for extra scatter in the counts
    retimed_draws: pd.DataFrame | None = None  # a saved file does not keep these

    title = "Bootstrap"

    @cached_property
    def draws(self) -> pd.DataFrame:
        return at_least_seen(usable_draws(self.replicates), self.data)

    @cached_property
    def curve_draws(self) -> pd.DataFrame:
        if self.method != "outbreak":
            return self.draws
        if self.model.drift is not None:
            # Each replicate's path follows its own outbreak, and no one parameter undoes that.
            return self.fit.curve_draws
        if self.retimed_draws is not None:
            return self.retimed_draws[:MOST_DRAWS]
        return retimed(self.fit, self.draws[:MOST_DRAWS], self.provenance["options"]["seed"])

    @cached_property
    def _replication(self) -> Replication:
        return replication(self.fit, self.method, self.provenance["options"]["seed"], self.is_widened)

    @in_float64
    def replicate(self, index: int) -> Data:
        """The data set of one replicate, drawn again from the seed. Exact times come in narrow bins."""
        index = whole_number("index", index, 0, len(self.replicates) - 1)
        seed = np.int64(self.provenance["options"]["seed"])
        copies = np.full(refits.FEWEST_DRAWN, index)
        weights = to_numpy(refits.draw(self._replication.replicator, seed, copies))[0].weights
        return as_data(self.data, self._replication.problem, {name: each[0] for name, each in weights.items()})

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        return self.fit.unbounded_rows()

    @property
    def uncertainty(self) -> Uncertainty:
        assumes = outbreak_assumption(self.data) if self.method == "outbreak" else INDEPENDENT_CASES
        return Uncertainty(f"{self.method} bootstrap", assumes, self.is_widened)

    @property
    def call(self) -> Call:
        return Call("bootstrap", {"fit": self.fit.call}, self.call_options)

    def details(self) -> dict[str, Any]:
        table = self.replicates
        counts = {name: table[name].sum() for name in ("converged", "at_bound")}
        replicates = {"method": self.method, "total": len(table), **counts, "failed": len(table) - len(self.draws)}
        return self.fit.details() | {"replicates": replicates}

    def profile_of(self, name: str, level: float) -> Any:
        return self.fit.profile_of(name, level)

    def method_facts(self) -> list[str]:
        table = self.replicates
        return [
            *model_facts(self.specification),
            f"Log-likelihood: {self.fit.log_likelihood:,.3f}. Replicates: {table['converged'].sum():,} converged, "
            f"{table['at_bound'].sum():,} at a bound.",
            self.uncertainty.sentence(f"percentiles of {counted(len(table), self.method + ' replicate')}"),
        ]


@overload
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
    precision: Literal["float32", "float64"] | None = None,
) -> Bootstrap: ...


@overload
def bootstrap(fit: DelayFit, n: int = 500, **options: Any) -> DelayBootstrap: ...


@overload
def bootstrap(fit: Joint, n: int = 500, **options: Any) -> JointBootstrap: ...


@in_float64  # type: ignore[misc]
def bootstrap(
    fit: Fit | Joint | DelayFit,
    n: int = 500,
    *,
    method: Literal["outbreak", "parametric", "resample"] | None = None,
    seed: int = 0,
    chunk_size: int | None = None,
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
    precision: Literal["float32", "float64"] | None = None,
) -> Bootstrap | JointBootstrap | DelayBootstrap:
    """Draw `n` replicate data sets and refit each.

    Args:
        fit: A result of `fit`.
        n: How many replicates.
        method: "outbreak" simulates whole outbreaks at the effective population, and is the default
            wherever it applies and there is no drift. "parametric" draws independent cases from the fitted
            densities, as the paper does. "resample" draws the observed cases with replacement.
            "outbreak" and the default method add any extra scatter that the fit's residuals show.
        seed: Replicate i depends on the seed and on i alone.
        chunk_size: Replicates held in memory at once.
        checkpoint: A file in which to keep finished replicates. The same call resumes from it.
        client: A Dask `distributed.Client` whose workers share the chunks.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        precision: Of the refits. "float32" is kept only if a trial agrees with float64 to a twentieth of a standard
            error. It compiles a second program, so the default is "float64". `provenance` says which was used.

    Returns:
        A `Bootstrap`: the fit's estimate, with intervals from the percentiles of the refits. A joint fit gives a
        `Joint` with the same `fit`, `method` and `replicates`.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> fit = dsa.fit(model, dsa.datasets.synthetic())
        >>> len(dsa.bootstrap(fit, 100).replicates)
        100
    """
    if type(fit) not in (Fit, Joint, DelayFit):
        raise InputError(f"bootstrap takes the result of fit, and got {type(fit).__name__}.")
    n = check_request(n, method)
    seed = random_seed(seed)
    if precision is not None:
        choice("precision", precision, ["float32", "float64"])
    if isinstance(fit, DelayFit):
        if method not in (None, "resample") or precision == "float32":
            raise InputError(
                "Each pair of a delay has its own windows, so they are resampled, in float64. "
                "Leave out method and precision."
            )
        return delay_bootstrap(fit, n, seed, chunk_size, checkpoint, client, progress)
    if isinstance(fit, Joint):
        return joint_bootstrap(fit, n, method, seed, chunk_size, checkpoint, client, progress)
    used_method = method or default_method(fit)
    widened = fit.interval_kind == "calibrated" and used_method in ("outbreak", default_method(fit))
    plan = Plan(used_method, seed, widened, precision)
    own = vars(fit).get("own_draws")  # if a band or a forecast has needed them
    known = own.rows if own is not None and own.plan == plan else None
    found = refit_replicates(fit, n, plan, chunk_size, checkpoint, client, progress, known)
    notices = (*fit.warnings, *replicate_warnings(found))
    asked = {} if precision is None else {"precision": precision}
    call = provenance("bootstrap", n=n, method=used_method, seed=seed, **asked)
    call |= {"precision": found.precision, "device": found.device}
    table = found.table
    if fit.interval_kind == "calibrated":
        table = _with_all_the_noise(fit, table)
    curves = None
    if used_method == "outbreak" and fit.model.drift is None:
        with placed(1 if client else n):
            parameters, curves, *_ = of_this_outbreak(fit, usable_draws(table), seed)
        table.update(parameters)
    own_fields = {"method": used_method, "replicates": at_least_seen(table, fit.data), "is_widened": found.widened}
    return around(fit, warnings=notices, provenance=call, **own_fields, retimed_draws=curves)


def _with_all_the_noise(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """The fit took up some of the noise, and each refit took up as much again."""
    space = fit.surface.problem.space
    found = {}
    for name, share in noise_left(fit.sandwich, space.names).items():
        lowest, highest = np.exp(space.limits[:, space.names.index(name)])
        is_free = table[name] < highest * share  # a replicate with no noise at all stays so
        found[name] = table[name].mask(is_free, np.maximum(table[name] * share**2, lowest))
    return table.assign(**found)


def around(fit: Fit, **own: Any) -> Bootstrap:
    """With the fit's model, data and estimate."""
    shared = {name: getattr(fit, name) for name in ("specification", "data", "estimates", "grid")}
    return Bootstrap(fit=fit, **shared, **own)


def check_request(n: int, method: str | None) -> int:
    if method is not None:
        choice("method", method, METHODS)
    return whole_number("The number of replicates", n, 1, MOST_REPLICATES)
