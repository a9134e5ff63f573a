"""`sample`, for a dictionary of separate outbreaks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.labels import ByName
from dsajax.common.progress import Update
from dsajax.inference.problem.limits import free_slots
from dsajax.mle.joint import joint_warnings
from dsajax.mle.joint.maximum import Search, joint_maximum
from dsajax.mle.joint.outbreaks import Outbreaks, outbreaks_of, varying_slots
from dsajax.mle.joint.result import Joint, tables_of, uncertainty_of, with_draws
from dsajax.models.sir import Model
from dsajax.models.slots import fill
from dsajax.posterior import diagnostics, nuts
from dsajax.posterior.inference_data import draws_alone
from dsajax.posterior.joint_target import joint_target
from dsajax.posterior.priors import default_prior
from dsajax.posterior.target import measure_anywhere
from dsajax.posterior.transport import gaussian
from dsajax.results.presentation import prior_facts
from dsajax.results.result import SAMPLER_FAILED, provenance
from dsajax.results.seen import at_least_seen

_START_SPREAD = 0.3  # in deviations
_PLACED_TOGETHER = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointPosterior(Joint):
    """Posterior draws of a joint model. The further attributes are those of `Posterior`."""

    chains: int
    sample_stats: pd.DataFrame

    title = "Joint posterior"

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size for each row that is not fixed."""
        return _mixing(self.draws, self.chains)

    @cached_property
    def idata(self) -> Any:
        """The draws and the sampler's statistics, for ArviZ."""
        return draws_alone(self.draws, self.sample_stats, self.chains)

    def details(self) -> dict[str, Any]:
        return diagnostics.details(self.converged, self.diagnostics, self.sample_stats)

    def fitting_facts(self) -> list[str]:
        name, first = next(iter(self.members.items()))
        return [
            *prior_facts(first.specification, f"Priors, as for {name}; a pooled slot's is for its centre"),
            diagnostics.in_words(self.diagnostics, self.sample_stats, self.chains),
        ]


def _mixing(draws: pd.DataFrame, chains: int) -> pd.DataFrame:
    is_drawn = draws.std() > 1e-6 * draws.mean().abs()
    return diagnostics.mixing(draws.loc[:, is_drawn], chains)


def _with_priors(outbreaks: Outbreaks) -> Outbreaks:
    """What the outbreaks share or pool gets the prior that suits the largest."""
    apart = [name for name, each in varying_slots(outbreaks.specification).items() if not each.pooled]
    largest = max(outbreaks.data, key=lambda name: sum(map(outbreaks.data[name].cases, outbreaks.data[name].streams)))
    models: ByName[Model] = ByName()
    for name, model in outbreaks.models.items():
        priors = {}
        for entry in free_slots(model, outbreaks.data[name]):
            basis = name if entry.name in apart else largest
            if entry.value is None:
                priors[entry.name] = default_prior(entry, outbreaks.models[basis], outbreaks.data[basis])
        models[name] = fill(model, priors)
    return outbreaks._replace(models=models)


def joint_sample(model: Model, datasets: Mapping[Any, Any], update: Update, **options: Any) -> JointPosterior:
    chains, seed = options["chains"], options["seed"]
    record = provenance("sample", **options)
    how = Search(seed, options["step"], "renewal", True, options["calibrated"])
    linear, members, notices = joint_maximum(_with_priors(outbreaks_of(model, datasets)), how, record, update)
    hierarchy = linear.hierarchy
    target = joint_target(linear, members)
    transport = gaussian(np.zeros(target.size), np.eye(target.size), None, 0.0, np.zeros(target.size))
    starts = np.random.default_rng(seed).normal(0, _START_SPREAD, (chains, target.size))
    stages = options["warmup"], options["draws"], options["target_accept"]
    drawn, trace = nuts.run_chains(target, transport, starts, *stages, seed, update)

    drawn = drawn.reshape(-1, target.size)
    placed = [target.placed(each)[:2] for each in np.array_split(drawn, -(-len(drawn) // _PLACED_TOGETHER))]
    points, log_spreads = map(np.concatenate, zip(*placed, strict=True))
    points = points[..., : len(hierarchy.names)]
    own = zip(members, hierarchy.own_points(points), strict=True)
    rows = [measure_anywhere(member.surface.problem, x).rows for member, x in own]
    tables = tables_of(hierarchy, members, points, np.exp(log_spreads), rows)
    of_sampler = diagnostics.sampler_notices(_mixing(tables.joint, chains), trace)
    failed = tuple(each for each in of_sampler if each.code == SAMPLER_FAILED)
    converged = not failed and all(each.code != "high_r_hat" for each in of_sampler)
    parts = with_draws(members, tables.members, converged=converged)
    for (name, part), table in zip(parts.items(), tables.members, strict=True):
        medians = table.quantile(0.5, interpolation="lower").to_frame().T
        estimates = at_least_seen(medians, part.data).iloc[0].to_dict()
        estimates |= {name: part.estimates[name] for name in ("n_effective", "final_size")}
        parts[name] = replace(part, estimates=estimates, warnings=(*failed, *part.warnings))
    return JointPosterior(
        specification=model,
        parts=parts,
        stored_draws=tables.joint,
        warnings=(
            *(each for each in notices if each.code != "not_converged"),
            *of_sampler,
            *joint_warnings.outbreaks_differ(linear),
            *joint_warnings.of_members(members),
        ),
        provenance=record,
        converged=converged,
        chains=chains,
        sample_stats=diagnostics.statistics(trace),
        estimates=tables.joint.quantile(0.5, interpolation="lower").to_dict(),
        stated_uncertainty=uncertainty_of(
            f"{'calibrated' if how.is_calibrated else 'plain'} posterior", members, how.is_calibrated
        ),
    )
