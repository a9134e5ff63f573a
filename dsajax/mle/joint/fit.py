"""`fit`, for a dictionary of separate outbreaks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.progress import Update
from dsajax.mle.joint import joint_warnings
from dsajax.mle.joint.maximum import Search, joint_maximum
from dsajax.mle.joint.outbreaks import outbreaks_of
from dsajax.mle.joint.result import Joint, tables_of, uncertainty_of, with_draws
from dsajax.models.sir import Model
from dsajax.results.result import provenance
from dsajax.runtime.gathering import where_run

_KINDS = {"calibrated": "calibrated Wald", "wald": "Wald"}


def joint_fit(model: Model, datasets: Mapping[Any, Any], update: Update, **options: Any) -> Joint:
    if options["intervals"] not in _KINDS:
        raise InputError(
            'A joint fit has no profile intervals. Use "calibrated" or "wald", or else bootstrap or sample.'
        )
    outbreaks = outbreaks_of(model, datasets)
    record = provenance("fit", **options) | {"device": where_run(len(outbreaks.data))}
    how = Search(options["seed"], options["step"], options["method"], False, options["intervals"] == "calibrated")
    linear, members, notices = joint_maximum(outbreaks, how, record, update)
    hierarchy = linear.hierarchy

    points, spreads = linear.draws(np.random.default_rng(options["seed"]))
    points, spreads = np.concatenate([linear.point[None], points]), np.vstack([np.median(spreads, 0), spreads])
    steps = hierarchy.own_points(points - linear.point)
    rows = [
        each.surface.peak.rows + step @ each.surface.information.slopes.T
        for each, step in zip(members, steps, strict=True)
    ]
    tables = tables_of(hierarchy, members, points, spreads, rows)
    converged = all(each.code != "not_converged" for each in notices)
    warnings = (
        *notices,
        *joint_warnings.outbreaks_differ(linear),
        *joint_warnings.weakly_identified(hierarchy, points),
        *joint_warnings.at_bound(hierarchy, linear.point),
        *joint_warnings.of_members(members),
    )
    return Joint(
        specification=model,
        parts=with_draws(members, [each[1:].reset_index(drop=True) for each in tables.members], converged=converged),
        stored_draws=tables.joint[1:].reset_index(drop=True),
        warnings=warnings,
        provenance=record,
        converged=converged,
        estimates=tables.joint.iloc[0].to_dict(),
        stated_uncertainty=uncertainty_of(_KINDS[options["intervals"]], members, how.is_calibrated),
    )
