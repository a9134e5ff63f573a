"""`sample`, for a law and delays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax.common.progress import Update
from dsajax.data.delays import AnyDelays
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.problem.delay_slots import Scales
from dsajax.inference.problem.delays import DelayProblem, Prepared, delay_problem
from dsajax.inference.problem.space import to_coordinate
from dsajax.inference.search.local_runs import measure
from dsajax.mle.delays import fit_delays, maximum_of
from dsajax.models.flexible import is_bend
from dsajax.models.law import Law
from dsajax.models.law_summary import FIGURES
from dsajax.models.slots import Entry, describe
from dsajax.posterior import diagnostics, nuts
from dsajax.posterior.inference_data import draws_alone, membership
from dsajax.posterior.priors import prior_of_kind
from dsajax.posterior.transport import gaussian
from dsajax.results.delays import INDEPENDENT_PAIRS, DelayEstimate, with_open_ends
from dsajax.results.result import SAMPLER_FAILED, provenance
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import in_float64
from dsajax.runtime.programs import program
from dsajax.runtime.threads import in_chunks

_INSIDE = 0.95  # of the way from the box's middle to a limit, for a start
_BATCH = 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayPosterior(DelayEstimate):
    """Posterior draws of a delay's law. An end that only a default prior holds is open."""

    chains: int
    sample_stats: pd.DataFrame
    open_rows: dict[str, tuple[bool, bool]]

    title = "Posterior of a delay"

    @cached_property
    @in_float64
    def _prepared(self) -> Prepared:
        return delay_problem(self.specification, self.groups, _default_prior)

    @property
    def _sampled(self) -> list[str]:
        return list(self._prepared.problem.space.names)

    @property
    def is_usable(self) -> bool:
        return all(each.code != SAMPLER_FAILED for each in self.warnings)

    @property
    def converged(self) -> bool:
        return self.is_usable and all(each.code != "high_r_hat" for each in self.warnings)

    @cached_property
    def central_draw(self) -> dict[str, float]:
        off_centre = ((self.draws.rank(pct=True) - 0.5) ** 2).sum(axis=1)
        return self.draws.loc[off_centre.idxmin()].to_dict()

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size for each parameter."""
        return diagnostics.mixing(self.draws[self._sampled], self.chains)

    @cached_property
    @in_float64
    def idata(self) -> Any:
        """The draws for ArviZ, with the sampler's statistics and each pair's log-likelihood."""
        problem, pairs, *_ = self._prepared
        x = _coordinates(problem, self.draws)
        chances = in_chunks(lambda chosen: _log_chances(problem, x[chosen]), len(x), _BATCH)
        order = np.arange(len(pairs.weights))
        pointwise = (chances[:, pairs.own] - chances[:, pairs.seen]) @ membership(order, pairs.weights)
        return draws_alone(self.draws, self.sample_stats, self.chains, np.asarray(pointwise))

    def interval_ends(self, level: float) -> np.ndarray:
        return with_open_ends(super().interval_ends(level), list(self.estimates), self.open_rows)

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty("posterior", INDEPENDENT_PAIRS)

    def details(self) -> dict[str, Any]:
        return diagnostics.details(self.converged, self.diagnostics, self.sample_stats)

    def method_facts(self) -> list[str]:
        priors = [
            f"{each.name} ~ {describe(each.value)}" for each in self._prepared.parameters if not is_bend(each.name)
        ]
        return [
            f"Priors: {'; '.join(priors)}.",
            diagnostics.in_words(self.diagnostics, self.sample_stats, self.chains),
            self.uncertainty.sentence(),
        ]


def _default_prior(entry: Entry, scales: Scales) -> Any:
    return prior_of_kind(entry.kind, scales.typical)


def _coordinates(problem: DelayProblem, draws: pd.DataFrame) -> np.ndarray:
    """For a problem that is not yet expanded, in which a pooled value's coordinate counts spreads from the centre."""
    names = problem.space.names
    pairs = zip(names, problem.row_scales, strict=False)
    x = np.column_stack([to_coordinate(scale, draws[name].to_numpy(), unit) for name, (scale, unit) in pairs])
    slots, values = problem.space.split(x)
    at_centre = np.hstack([slots, np.zeros_like(values)])
    for name, own in zip(problem.pooled_slots, np.split(values, len(problem.pooled) or 1, 1), strict=False):
        centres, spreads = np.array([problem.pooling(name, each, np)[:2] for each in at_centre]).T
        own[:] = (own - centres[:, None]) / spreads[:, None]
    return x


@program
def _log_chances(problem: DelayProblem, points: Array) -> Array:
    return lax.map(problem.log_chances, points)


class _Target(eqx.Module):
    """A hyperbolic tangent takes the sampler's coordinates into the search's box, which holds the priors."""

    problem: DelayProblem
    pivot = None

    def point(self, u: Array, xp: Any) -> Array:
        lower, upper = self.problem.space.limits
        return (lower + upper) / 2 + (upper - lower) / 2 * xp.tanh(2 * u / (upper - lower))

    def log_density(self, u: Array) -> Array:
        found = self.problem.evaluate(self.point(u, jnp))
        lower, upper = self.problem.space.limits
        stretched = 2 * u / (upper - lower)
        return found.log_likelihood + found.log_prior - 2 * jnp.logaddexp(stretched, -stretched).sum()


def sample_delays(law: Law, data: AnyDelays, update: Update, seed: int, **options: Any) -> DelayPosterior:
    fit = fit_delays(law, data, seed, "profile")
    prepared, surface = maximum_of(delay_problem(fit.specification, fit.groups, _default_prior), seed)
    problem = prepared.problem
    target = _Target(problem)
    half = np.ptp(problem.space.limits, axis=0) / 2
    position = np.clip((surface.peak.x[0] - problem.space.limits.mean(0)) / half, -_INSIDE, _INSIDE)
    centre = half * np.arctanh(position)
    root = surface.information.root(1.0) / (1 - position[:, None] ** 2)
    starts = centre + np.random.default_rng(seed).normal(0, 0.2, (options["chains"], len(centre))) @ root.T
    first = gaussian(centre, root, None, 0.0, np.zeros(len(centre)))
    run = (options[name] for name in ("warmup", "draws", "target_accept"))
    points, trace = nuts.run_chains(target, first, starts, *run, seed, update)  # type: ignore[call-arg]
    table = problem.table(measure(problem, np.asarray(target.point(np.concatenate(points), np))).rows)
    mixing = diagnostics.mixing(table[list(problem.space.names)], options["chains"])
    own = [each for each in fit.warnings if each.code not in ("not_converged", "at_bound")]
    return DelayPosterior(
        specification=fit.specification,
        data=data,
        warnings=(*own, *diagnostics.sampler_notices(mixing, trace)),
        provenance=provenance("sample", seed=seed, **options),
        estimates=table.quantile(0.5, interpolation="lower").to_dict(),
        stored_draws=table,
        chains=options["chains"],
        sample_stats=diagnostics.statistics(trace),
        open_rows={name: sides for name, sides in fit.unbounded_rows().items() if name.partition("[")[0] in FIGURES},
    )
