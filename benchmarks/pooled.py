"""Pooled forecasts of whole panels, beside each place alone and the hubs' ensemble; and what each part earns.

Usage: python -m benchmarks.pooled FOLDER [ablation | other | visits | misleading | ili].
`panel_tasks` says what the folder holds.
"""

import functools
import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast_tasks import WEEKS
from benchmarks.forecasts import relative, scores_of
from benchmarks.level_tasks import flu_with_visits, ili_rounds
from benchmarks.panel_tasks import Panel, other_panels, panels
from benchmarks.yardstick import show
from dsajax.batches.many import attempt
from dsajax.output.forecast import draw_counts
from dsajax.output.scoring import HUB_QUANTILES
from dsajax.pooling.alignment import aligned
from dsajax.pooling.pool import pool
from dsajax.pooling.seasons import with_seasons
from dsajax.pooling.settings import Pooling
from dsajax.runtime.devices import cores
from dsajax.tracking.request import checked_request
from dsajax.tracking.result import Track
from dsajax.tracking.track import tracked

WHOLE = {"Pooled": Pooling()}
ABLATIONS = WHOLE | {
    "No season": Pooling(season_sds=(0,)),
    "No turn of the year": Pooling(new_year_sds=(0,)),
    "No depletion": Pooling(depletion=(0, 0, 0)),
    "No pull to the usual share": Pooling(excess_persistences=(1,)),
    "No trend in a place's share": Pooling(trend_variances=(0,)),
    "No place leaves": Pooling(longest_absence=0),
    "No limit to the shift": Pooling(largest_shift=np.inf),
    "The panel alone": Pooling(equal_history=1e-9),
}
ABLATED_EVERY = 7  # cut-offs


def weekly_draws(result: Track) -> np.ndarray:
    counts = result.data.infections
    step = counts.edges[-1] - counts.edges[-2]
    edges = result.data.horizon + np.arange(0, 7 * WEEKS + step / 2, step)
    drawn = draw_counts(result, edges, "infections")
    return drawn.reshape(len(drawn), WEEKS, -1).sum(2)


def rows_of(panel: Panel, members: dict[str, Track], method: str) -> list[dict[str, object]]:
    drawn = {place: weekly_draws(members[place]) for place in panel.tasks}
    lower, low, high, upper = np.quantile(sum(drawn.values()), [0.025, 0.25, 0.75, 0.975], axis=0)
    truth = sum(each.truth for each in panel.tasks.values())
    of_sum = {
        "sum 95%": ((lower <= truth) & (truth <= upper)).mean(),
        "sum 50%": ((low <= truth) & (truth <= high)).mean(),
    }
    return [
        scores_of(np.quantile(drawn[place], HUB_QUANTILES, axis=0).T, task) | of_sum | {"method": method}
        for place, task in panel.tasks.items()
    ]


def scored(job: tuple[Panel, dict[str, Pooling]]) -> list[dict[str, object]]:
    """The steps of `track_many`, with each place tracked once for all the variants."""
    panel, variants = job
    request = checked_request(panel.generation, None, None, None, 0)._replace(defers_history=True, has_sizes=False)
    tried = {
        place: attempt(functools.partial(tracked, request), data) for place, data in aligned(panel.datasets).items()
    }
    alone = {place: each for place, each in tried.items() if isinstance(each, Track)}
    for place in set(panel.tasks) - set(alone):
        print(f"No forecast for {place}: {tried[place]}")
    panel = panel._replace(tasks={place: each for place, each in panel.tasks.items() if place in alone})
    rows = rows_of(panel, {place: with_seasons(alone[place], request) for place in panel.tasks}, "Each alone")
    for name, settings in variants.items():
        members = dict(alone)
        pool(members, request, settings)
        rows += rows_of(panel, members, name)
    return rows


def table_of(chosen: list[Panel], variants: dict[str, Pooling]) -> pd.DataFrame:
    with multiprocessing.get_context("spawn").Pool(cores()) as workers:
        parts = workers.map(scored, [(each, variants) for each in chosen], chunksize=1)
    return pd.DataFrame([row for part in parts for row in part])


def summarise(table: pd.DataFrame) -> None:
    lines = []
    for study, rows in table.groupby("study", sort=False):
        pooled, alone = (rows[rows["method"] == name] for name in ("Pooled", "Each alone"))
        scores = [relative(pooled), relative(alone), relative(pooled, "ensemble") if "ensemble" in rows else ""]
        held = [f"{pooled[f'{of}95%'].mean():.0%}, {pooled[f'{of}50%'].mean():.0%}" for of in ("", "sum ")]
        by_week = np.mean(alone["95% by week"].tolist(), 0)
        lines.append([study, f"{len(pooled):,}", *scores, *held, f"{by_week[2]:.1%}, {by_week[3]:.1%}"])
    heads = ["Data", "Forecasts", "Pooled", "Each alone", "Hub's ensemble", "Coverage", "Coverage of the sum"]
    show([*heads, "Alone, at 3 and 4 weeks"], lines)


def summarise_ablation(table: pd.DataFrame) -> None:
    table["study"] = table["study"].str.replace(r"Flu \S+,", "Flu,", regex=True)
    lines = [
        [method, *(relative(own) for _, own in rows.groupby("study", sort=False))]
        for method, rows in table.groupby("method", sort=False)
    ]
    show(["", *table["study"].unique()], lines)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if sys.argv[2:] == ["ablation"]:
        summarise_ablation(table_of(list(panels(folder))[::ABLATED_EVERY], ABLATIONS))
    elif sys.argv[2:] == ["visits"]:
        for kind in ("none", "visits"):
            summarise(table_of(list(flu_with_visits(folder, kind)), WHOLE))
    elif sys.argv[2:] == ["misleading"]:
        for kind in ("none", "noise", "late"):
            summarise(table_of(list(flu_with_visits(folder, kind))[1::3], WHOLE))
    elif sys.argv[2:] == ["ili"]:
        summarise(table_of(list(ili_rounds(folder)), WHOLE))
    else:
        summarise(table_of(list(other_panels(folder) if sys.argv[2:] == ["other"] else panels(folder)), WHOLE))
