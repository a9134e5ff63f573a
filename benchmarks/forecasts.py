"""`track`'s forecasts of real epidemics, one to four weeks ahead, beside a baseline and the hubs' ensemble.

Usage: python -m benchmarks.forecasts FOLDER. `forecast_tasks` says what the folder holds.
"""

import multiprocessing
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.forecast_tasks import WEEKS, Task, tasks
from benchmarks.yardstick import show
from dsajax.output.scoring import central_band, weighted_interval_score
from dsajax.pooling.seasons import tracked_with_seasons
from dsajax.tracking.request import checked_request
from dsajax.tracking.settings import Settings


def scores_of(quantiles: np.ndarray, task: Task) -> dict[str, object]:
    row: dict[str, object] = {"study": task.study}
    for name, each in {"ours": quantiles, "baseline": task.baseline, "ensemble": task.ensemble}.items():
        if each is not None:
            row[name] = weighted_interval_score(each, task.truth).mean()
            row[f"log {name}"] = weighted_interval_score(np.log1p(each), np.log1p(task.truth)).mean()
    for level in (0.95, 0.5):
        lower, upper = central_band(quantiles, level)
        row[f"{level:.0%}"] = ((lower <= task.truth) & (task.truth <= upper)).mean()
        row[f"{level:.0%} by week"] = (lower <= task.truth) & (task.truth <= upper)
    return row


def scored(task: Task, settings: Settings | None = None) -> dict[str, object]:
    request = checked_request(task.generation, task.expected_size, None, None, 0)
    request = request._replace(settings=settings or request.settings, defers_history=True, has_sizes=False)
    result = tracked_with_seasons(request, task.data)
    quantiles = dsa.hub_forecast(result, "cases", "here")["value"].to_numpy().reshape(WEEKS, -1)
    return scores_of(quantiles, task) | {"converged": result.converged}


def on_every_core(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(function, items, chunksize=20)


def over_baseline(rows: pd.DataFrame, name: str = "ours") -> tuple[float, float]:
    """On the plain scale, and on the log scale."""
    plain, logged = (rows[f"{scale}{name}"].sum() / rows[f"{scale}baseline"].sum() for scale in ("", "log "))
    return plain, logged


def relative(rows: pd.DataFrame, name: str = "ours") -> str:
    return "" if rows[name].isna().any() else "{:.2f} ({:.2f})".format(*over_baseline(rows, name))


def summarise(table: pd.DataFrame) -> None:
    lines = [
        [
            study,
            f"{len(rows):,}",
            relative(rows),
            relative(rows, "ensemble"),
            f"{rows['95%'].mean():.0%}",
            f"{rows['50%'].mean():.0%}",
        ]
        for study, rows in table.groupby("study", sort=False)
    ]
    show(["Data", "Forecasts", "track", "Hub's ensemble", "95% coverage", "50% coverage"], lines)
    print(f"{(~table['converged']).sum()} fits did not settle.")


if __name__ == "__main__":
    summarise(pd.DataFrame(on_every_core(scored, tasks(Path(sys.argv[1])))))
