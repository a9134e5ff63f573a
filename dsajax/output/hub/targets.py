"""One place's rows for one target, from its draws of each week."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.output.hub.config import CATEGORIES, Task
from dsajax.output.hub.weeks import Round
from dsajax.signals.kind import below_one

# FluSight's rules. By horizon, the changes per 100,000 people from which a week is no longer stable, and from which
# its change is large. Fewer than ten admissions more or less are always stable.
_THRESHOLDS = {2023: ((1, 2), (1, 3), (2, 4), (2.5, 5)), 2024: ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))}
_NEW_THRESHOLDS = pd.Timestamp("2024-09-01")
_LEAST_CHANGE = 10
_UNSEEN = 0.5  # draws that each possible outcome gets besides its own, since a chance of zero is scored without mercy


class Paths(NamedTuple):
    """Which draws are given as samples, and their ids."""

    rows: np.ndarray
    ids: np.ndarray


def weeks_ahead(task: Task, ahead: np.ndarray) -> np.ndarray:
    """Of those that were asked for, the ones that this target has."""
    if task.kind == "change":
        return ahead[(ahead >= 0) & (ahead < len(_THRESHOLDS[2024]))]
    return ahead if task.kind == "weekly" else ahead[:0]


def rows_of(
    task: Task, values: pd.DataFrame, when: Round, ahead: np.ndarray, season: Any, paths: Paths, population: float
) -> pd.DataFrame:
    """`values` are in the target's unit."""
    ahead = weeks_ahead(task, ahead)
    weeks = pd.DataFrame({"horizon": ahead + when.first_horizon, "target_end_date": when.ends(ahead)})
    if task.kind == "weekly":
        return _summaries(task, weeks, values[when.ends(ahead)].to_numpy(), paths)
    if task.kind == "change":
        before = values[when.ends(np.array([-1]))].to_numpy()
        changes = values[when.ends(ahead)].to_numpy() - before
        return _with_values(weeks, "pmf", CATEGORIES, _chances_of_change(changes, ahead, when, population))
    no_week = weeks.reindex([0])
    in_season = values[season].to_numpy()
    if task.kind == "peak size":
        return _summaries(task, no_week, in_season.max(1, keepdims=True), paths)
    is_peak = in_season == in_season.max(1, keepdims=True)
    draws = (is_peak / is_peak.sum(1, keepdims=True)).sum(0) + _UNSEEN * (np.ptp(in_season, axis=0) > 0)
    return _with_values(no_week, "pmf", list(season.strftime("%Y-%m-%d")), draws[:, None] / draws.sum())


def _chances_of_change(changes: np.ndarray, ahead: np.ndarray, when: Round, population: float) -> np.ndarray:
    """(categories, weeks)."""
    stable, large = np.array(_THRESHOLDS[2024 if when.date >= _NEW_THRESHOLDS else 2023])[ahead].T
    rates = np.abs(changes) * 1e5 / population
    sizes = ((rates >= stable) & (np.abs(changes) >= _LEAST_CHANGE)) * (1 + (rates >= large))
    draws = np.equal.outer(np.arange(-2, 3), np.sign(changes) * sizes).sum(1) + _UNSEEN
    return np.asarray(draws / draws.sum(0))


def _summaries(task: Task, weeks: pd.DataFrame, values: np.ndarray, paths: Paths) -> pd.DataFrame:
    found = []
    for kind, rules in task.outputs.items():
        if most := rules.get("value", {}).get("maximum"):
            values = most * below_one(values / most, np)[0]
        if kind == "quantile":
            ids = sorted(task.output_ids(kind))
            own = np.quantile(values, ids, 0, method="inverted_cdf")
        elif kind == "sample" and len(paths.ids):
            ids, own = list(paths.ids), values[paths.rows % len(values)]
        elif kind == "median":
            ids, own = [np.nan], np.quantile(values, [0.5], 0, method="inverted_cdf")
        elif kind == "mean" and (rules.get("is_required") or len(task.outputs) == 1):
            ids, own = [np.nan], values.mean(0, keepdims=True)
        else:
            continue
        is_whole = rules.get("value", {}).get("type") == "integer"
        found.append(_with_values(weeks, kind, ids, own.round() if is_whole else own))
    if not found:
        raise InputError(f"This hub takes {task.target!r} as sample paths. Ask for them with samples= (--hub-samples).")
    return pd.concat(found)


def _with_values(weeks: pd.DataFrame, kind: str, ids: list[Any], values: np.ndarray) -> pd.DataFrame:
    """`values` are (ids, weeks)."""
    rows = weeks.loc[weeks.index.repeat(len(ids))]
    return rows.assign(output_type=kind, output_type_id=np.tile(ids, len(weeks)), value=values.T.ravel())
