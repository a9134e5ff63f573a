"""Groups that infect each other, in one latent model.

They share a path of R_t, from which each departs, and their contacts carry infections between them. Their future is
simulated together. Each group, and their total, then gets its own part as an ordinary result, with joint draws.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.grouping import combined
from dsajax.models.groups import Groups, mixing_of, reporting_of
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.waves import look_ahead
from dsajax.runtime.precision import in_float64
from dsajax.solvers.delays import delayed
from dsajax.tracking import track_warnings
from dsajax.tracking.future import Outlook, Paths, coming_drift, future
from dsajax.tracking.guide import Guide
from dsajax.tracking.request import Request
from dsajax.tracking.result import Track, with_trajectory
from dsajax.tracking.track import Fitted, fit_latent_model, result_for, tracked
from dsajax.tracking.trajectory import Trajectory

_LATELY = 12  # intervals, or a quarter of the data if that is more
_BACKGROUND = 1e-6  # of a group's mean pressure, so that its R_t has a value before its first case


def _mixing(groups: Groups, data: Data, typical: np.ndarray) -> np.ndarray:
    """In counted cases. Each row is scaled so that the `typical` counts replace themselves at an R_t of one.

    That stands in for each group's susceptibility, which the counts could not tell from its transmission.
    """
    counted = np.asarray(reporting_of(groups, np)) * [each.sampled for each in data.groups.values()]
    contacts = counted[:, None] * np.asarray(mixing_of(groups, False, np).contacts) / counted
    if not contacts.any(1).all():
        raise InputError("One of these groups meets nobody, so nobody can have infected it. Check its row of contacts.")
    return np.asarray(contacts * (typical / (contacts @ typical))[:, None])


def _typical_counts(data: Data) -> np.ndarray:
    name = next(iter(data.events))
    since = data.horizon - max(_LATELY * usual_interval(data), data.horizon / 4)
    counts = [observed_counts(each, name) for each in data.groups.values()]
    lately = [each.values[each.observed & (each.upper > since)] for each in counts]
    return np.array([(each.sum() + 0.5) / max(len(each), 1) for each in lately])


def _in_parts(fitted: Fitted) -> list[dict[str, Any]]:
    """The fields of a trajectory that differ for each group, and then for their total."""
    paths, outlook, _, last, _ = fitted.found
    timeline = fitted.inputs.timeline
    mixing = fitted.inputs.mixing
    seed = fitted.request.seed
    cells = math.ceil(look_ahead(fitted.prepared[0].data, timeline.generation_time) / timeline.width)
    added = coming_drift(last.departure_sd, timeline, cells, np.random.default_rng([seed, 7]))
    added += fitted.trajectory(0).covariates.coming(timeline, cells)
    coming = future(paths, outlook, timeline, cells, seed, added, mixing).infections
    knots = np.arange(0, cells, max(timeline.cells_per_knot // 2, 1))

    # A group's own R_t is its infections over those that its own cases would make at an R_t of one.
    infections = np.exp(paths.log_infections, dtype=float)
    pressure = delayed(infections, paths.generation_weights[:, None])[..., timeline.lags - 1 :: timeline.cells_per_knot]
    pressure += _BACKGROUND * np.median(pressure, 0).mean(1, keepdims=True)
    caused = np.exp(paths.log_reproduction) * (mixing @ pressure)

    def part(chosen: slice) -> dict[str, Any]:
        def summed(values: np.ndarray) -> np.ndarray:
            return np.asarray(values[:, chosen].sum(1, keepdims=True))

        def log_of(values: np.ndarray) -> np.ndarray:
            return np.log(values).astype(np.float32)

        own = Outlook(*(each[:, chosen][:, :1] for each in outlook))
        totals = {name: summed(getattr(outlook, name)) for name in ("wave_cases", "saturation", "imported")}
        reproduction = summed(caused) / summed(pressure)
        return {
            "paths": Paths(log_of(summed(infections)), log_of(reproduction), paths.generation_weights),
            "outlook": own._replace(**totals),
            "guide": Guide(knots + 0.5, log_of(summed(coming)[..., knots])),
        }

    return [part(slice(at, at + 1)) for at in range(len(mixing))] + [part(slice(None))]


@in_float64
def tracked_groups(request: Request, groups: Groups, data: Data) -> tuple[Track, dict[str, Track]]:
    """The total's result, and each group's."""
    typical = _typical_counts(data)
    order = np.argsort(-typical, kind="stable")
    names = [list(data.groups)[at] for at in order]
    mixing = _mixing(groups, data, typical)[np.ix_(order, order)]
    fitted = fit_latent_model(request._replace(defers_history=False), [data.groups[each] for each in names], mixing)
    *of_groups, of_total = _in_parts(fitted)
    members = {
        name: result_for(fitted, at, fitted.trajectory(at)._replace(**of_groups[at])) for at, name in enumerate(names)
    }
    return _total(request, data, fitted, members, fitted.trajectory(0)._replace(**of_total)), members


def _total(request: Request, data: Data, fitted: Fitted, members: dict[str, Track], joint: Trajectory) -> Track:
    """The summed counts are tracked too, for how they are reported. The epidemic behind them is the groups' sum."""
    first = next(iter(data.events))
    stops = [each.stops[first] for each in fitted.prepared if first in each.stops]
    if stops:
        data = combined({name: members[name].data for name in data.groups})
    alone = tracked(request._replace(has_sizes=False, defers_history=False), data)
    trajectory = joint._replace(streams=alone.trajectory.streams, anomalies=alone.trajectory.anomalies)
    at_start = trajectory.log_reproduction(np.array([fitted.start]))[:, 0]
    rows = {"R0": np.exp(at_start), "growth_rate": trajectory.growth_rates(at_start), **trajectory.covariates.rows()}
    notices = alone.warnings
    if stops:
        notices = (
            track_warnings.part_stopped(data, min(stops)),
            *(each for each in notices if each.code != "few_cases"),
        )
    alone = dataclasses.replace(alone, stored_draws=alone.draws.assign(**rows), warnings=notices)
    return with_trajectory(alone, trajectory, request)
