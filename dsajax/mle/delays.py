"""`fit`, for a law and delays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, choice
from dsajax.common.hints import INTERVAL_KINDS, IntervalKind
from dsajax.data.delays import AnyDelays, Delays
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.problem.delay_slots import of_group, parameters_of, scales_of
from dsajax.inference.problem.delays import DelayProblem, Prepared, delay_problem
from dsajax.inference.search.global_search import FULL_RUN, polished, short_search
from dsajax.inference.search.information import bases_at, information_at
from dsajax.inference.search.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.search.local_runs import Points, measure, run
from dsajax.inference.search.surface import Surface, survey
from dsajax.likelihood.delays import by_group, least_shift
from dsajax.mle import delay_warnings, fit_warnings
from dsajax.mle.profile import Profile, profile
from dsajax.mle.smoothness import STRAIGHT, chosen_roughness, with_roughness
from dsajax.models.flexible import Flexible, is_bend
from dsajax.models.law import Law
from dsajax.models.law_summary import FIGURES, LAW_DRAWS
from dsajax.models.shifted import Shifted, unshifted
from dsajax.models.slots import fill, follow, slots
from dsajax.models.varying import Varying
from dsajax.results.delays import INDEPENDENT_PAIRS, DelayEstimate
from dsajax.results.presentation import has_row, prior_facts
from dsajax.results.result import provenance
from dsajax.runtime.precision import in_float64

MOST_GROUPS = 50
_FURTHEST = 10  # times the longest delay seen. An end beyond that rests on the law's formula alone, and is open
_EXPANSIONS = 3
_CLEARLY_POSITIVE = 0.5  # a mean, in standard deviations
_LONGEST_ERROR = 1.0  # of the draws, on a log scale


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayFit(DelayEstimate):
    """A maximum-likelihood estimate of a delay's law, with intervals from the profile likelihood."""

    log_likelihood: float
    converged: bool
    parameters: float  # how many the data determine, for AIC
    found_intervals: dict[tuple[str, float], np.ndarray] = field(default_factory=dict)  # by kind and level
    searched: dict[None, tuple[Prepared, Surface]] = field(default_factory=dict)  # a saved file does not keep it

    title = "Maximum-likelihood fit of a delay"

    @property
    @in_float64
    def search(self) -> tuple[Prepared, Surface]:
        if not self.searched:
            self.searched[None] = maximum_of(
                delay_problem(self.specification, self.groups), self.provenance["options"]["seed"]
            )
        return self.searched[None]

    @property
    def interval_kind(self) -> str:
        return "wald" if self.provenance["options"]["intervals"] == "wald" else "profile"

    def explored_surface(self, level: float, kind: str) -> Surface:
        return self.search[1]

    def summary(self, level: float = 0.95, *, method: IntervalKind | None = None) -> pd.DataFrame:
        """The estimate and an interval for each slot, and for the mean, the sd, the median and the 95th percentile."""
        if method is not None:
            choice("method", method, INTERVAL_KINDS)
        kind = self.interval_kind if method is None else "wald" if method == "wald" else "profile"
        return self.summary_table(self.interval_ends(level, kind), Uncertainty(kind, INDEPENDENT_PAIRS))

    def interval_ends(self, level: float, kind: str | None = None) -> np.ndarray:
        key = kind or self.interval_kind, level
        if key not in self.found_intervals:
            self.found_intervals[key] = self._searched_ends(*key)
        return self.found_intervals[key]

    @in_float64
    def _searched_ends(self, kind: str, level: float) -> np.ndarray:
        prepared, surface = self.search
        problem = surface.problem
        estimates = surface.peak.rows[0]
        ends = np.tile([-np.inf, np.inf], (len(estimates), 1))
        is_finite = np.isfinite(problem.row_values(estimates))
        rows = np.flatnonzero(is_finite & [has_row(name) for name in problem.row_names])
        if kind == "wald":
            errors = surface.information.standard_errors() * (2 * threshold_for(level)) ** 0.5
            ends[rows] = (estimates[:, None] + errors[:, None] * [-1, 1])[rows]
        else:
            ends[rows], _ = interval_ends(surface, rows.tolist(), threshold_for(level))
        space = problem.space
        lowest, highest = np.where(space.binding, space.limits, [[-np.inf], [np.inf]])[:, : space.slot_count, None]
        ends[: space.slot_count] = np.clip(ends[: space.slot_count], lowest, highest)
        values = problem.row_values(ends.T).T
        is_time = np.array([name.partition("[")[0] in FIGURES for name in problem.row_names])
        values[is_time & (values[:, 1] > _FURTHEST * prepared.scales.longest), 1] = np.inf
        return values

    @cached_property
    @in_float64
    def draws(self) -> pd.DataFrame:
        """From the normal approximation on the search's scales, for bands."""
        if self.stored_draws is not None:
            return self.stored_draws
        _, surface = self.search
        x = surface.peak.x[0]
        noise = np.random.default_rng(self.provenance["options"]["seed"]).standard_normal((LAW_DRAWS, len(x)))
        information = surface.information
        if isinstance(self.specification, Shifted) and not self.specification.keeps_mean:
            # The shift and the law's location cancel along a curve, which normal draws would leave. So it is held.
            is_shift = [name.partition("[")[0] == "shift" for name in surface.problem.space.names]
            information = information._replace(matrix=information.matrix + 1e9 * np.diag(is_shift))
        points = np.clip(x + noise @ information.root(_LONGEST_ERROR).T, *surface.problem.space.limits)
        return surface.problem.table(measure(surface.problem, points).rows)

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.interval_kind, INDEPENDENT_PAIRS)

    @property
    def headline(self) -> dict[str, float]:
        return {"converged": self.converged, "log_likelihood": self.log_likelihood}

    def profile_of(self, name: str, level: float) -> Profile:
        return profile(self, name, level=level)

    def method_facts(self) -> list[str]:
        return [
            *prior_facts(self.specification, "Maximised: the likelihood times these priors"),
            f"Log-likelihood: {self.log_likelihood:,.3f} ({'converged' if self.converged else 'NOT converged'}).",
            self.uncertainty.sentence("Wald" if self.interval_kind == "wald" else "profile likelihood"),
        ]


def refuse_options(function: str, **unused: Any) -> None:
    """Those that describe an epidemic's curve."""
    for name in [name for name, each in unused.items() if each is not None]:
        raise InputError(f"{function} takes no {name}= for delays. Leave it out.")


def prepared_law(law: Law, data: AnyDelays, seed: int) -> Law:
    """Shifted if some intervals are negative, and with its smoothness if it is flexible."""
    groups = by_group(law, data)
    if len(groups) > MOST_GROUPS:
        raise InputError(f"There are {len(groups):,} groups, past the limit of {MOST_GROUPS}. Join them into bands.")
    if any(each.has_negatives for each in groups.values()) and not isinstance(law, Shifted):
        law = _shifted(law, list(groups.values()))
    if not parameters_of(law, list(groups)).free:
        raise InputError("Every slot of the law has a number, so there is nothing to estimate. Use log_likelihood.")
    plain, _ = unshifted(law)
    is_smoothed = isinstance(plain, Flexible) and not isinstance(plain.bends, np.ndarray)
    return _smoothed(law, groups, "law." if plain is not law else "", seed) if is_smoothed else law


def _shifted(law: Law, groups: list[Delays]) -> Shifted:
    """A number or a prior that was given must go on describing the intervals themselves."""
    given = [each.name for each in slots(law) if each.value is not None and not isinstance(each.value, Varying)]
    for name in [each for each in given if each not in ("mean", "sd")]:
        raise InputError(
            f"Some intervals are negative, so the law is shifted, and its {name} would no longer describe them. Leave "
            "that slot empty, or use Gamma(), whose mean and sd keep their meaning."
        )
    is_positive = all(each.naive_mean > _CLEARLY_POSITIVE * each.naive_sd for each in groups)
    has_mean = "mean" in [each.name for each in slots(law)]
    return Shifted(law, keeps_mean="mean" in given or (has_mean and is_positive))


def _smoothed(law: Law, groups: Mapping[str, Delays], prefix: str, seed: int) -> Law:
    if follow(law, f"{prefix}middle") is None:
        law = fill(law, {f"{prefix}middle": scales_of(groups, least_shift(law, list(groups.values()))).typical})
    if follow(law, f"{prefix}bends") is not None:
        return law

    def problem_with(sd: float) -> DelayProblem:
        return delay_problem(with_roughness(law, [f"{prefix}bends"], sd), groups).problem

    sd, _, _ = chosen_roughness(problem_with, short_search(problem_with(STRAIGHT), seed).x[0])
    return with_roughness(law, [f"{prefix}bends"], sd)


def maximum_of(prepared: Prepared, seed: int) -> tuple[Prepared, Surface]:
    problem = prepared.problem
    modes = short_search(problem, seed)
    for _ in range(_EXPANSIONS if problem.pooled else 0):
        problem, start = _expanded(problem, modes.x[0])
        modes = polished(problem, run(problem, start[None], FULL_RUN, basis=bases_at(problem, start[None])))
    surface = survey(problem, modes.x)
    return prepared._replace(problem=problem), surface._replace(
        peak=surface.peak._replace(converged=modes.converged[:1])
    )


def _expanded(problem: DelayProblem, x: np.ndarray) -> tuple[DelayProblem, np.ndarray]:
    """With what each group's data say of the pooled slots, as the curvature at this maximum shows it."""
    curvatures = information_at(problem, x).matrix.diagonal()
    pooled = {}
    for name in problem.pooled_slots:
        centre, spread, values, sds = problem.pooling(name, x, np)
        own = [problem.space.names.index(of_group(name, group)) for group in problem.groups]
        precisions = np.maximum(curvatures[own] / sds**2 - spread**-2, 1e-2)
        estimates = values + (values - centre) / spread**2 / precisions
        pooled[name] = problem.pooled[name]._replace(estimates=estimates, precisions=precisions)
    return replace(problem, pooled=pooled), np.where(np.arange(len(x)) < problem.space.slot_count, x, 0)


def _parameters(prepared: Prepared, surface: Surface) -> float:
    """Bends and pooled values count only as far as the data move them."""
    problem = prepared.problem
    variances = (surface.information.root(1e3) ** 2).sum(1)
    bends = [(at, each.value) for at, each in enumerate(prepared.parameters) if is_bend(each.name)]
    count: Any = problem.space.slot_count - sum(min(variances[at] / float(prior.variance), 1) for at, prior in bends)
    for name in problem.pooled_slots:
        sds = problem.pooling(name, surface.peak.x[0], np)[3]
        count += (sds**2 * problem.pooled[name].precisions).sum() * (1 - 1 / len(sds))
    return float(count)


def fit_delays(law: Law, data: AnyDelays, seed: int, intervals: str) -> DelayFit:
    law = prepared_law(law, data, seed)
    prepared, surface = maximum_of(delay_problem(law, by_group(law, data)), seed)
    return delay_fit_at(law, data, prepared, surface, seed=seed, intervals=intervals)


def delay_fit_at(law: Law, data: AnyDelays, prepared: Prepared, surface: Surface, **options: Any) -> DelayFit:
    peak: Points = surface.peak
    fit = DelayFit(
        specification=law,
        data=data,
        warnings=(),
        provenance=provenance("fit", **options),
        estimates=surface.problem.table(peak.rows).iloc[0].to_dict(),
        log_likelihood=float(peak.log_likelihood[0]),
        converged=bool(peak.converged[0]),
        parameters=_parameters(prepared, surface),
        searched={None: (prepared, surface)},
    )
    undetermined = delay_warnings.not_determined(fit)
    # A shift runs to its limit whenever the intervals are symmetric, and no figure depends on that.
    is_explained = undetermined or isinstance(law, Shifted)
    notices = [
        *([] if fit.converged else [fit_warnings.not_converged("The optimiser stopped before it reached a maximum.")]),
        *undetermined,
        *([] if is_explained else fit_warnings.at_bound(surface)),
        *delay_warnings.misfit(fit, options["seed"]),
        *delay_warnings.of_data(data),
    ]
    return replace(fit, warnings=tuple(notices))
