"""Past rounds of two hubs whose data are no plain counts: flu with the share of visits, and Europe's ILI rates.

`forecast_tasks` says what the folder holds.
"""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.forecast_tasks import FLU, WEEKS, Task
from benchmarks.panel_tasks import Panel, hub_rounds


def levels_of(column: pd.Series, origin: pd.Timestamp, ceiling: float | None = None) -> dsa.Levels:
    """From weeks that are dated by their last days."""
    own = column[origin:].asfreq("7D")
    own = own[own.first_valid_index() :]
    return dsa.Levels(own.to_numpy(), (own.index[0] - origin).days - 6 + 7 * np.arange(len(own) + 1), ceiling=ceiling)


def misleading(visits: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Shares that say nothing of the admissions, or that come 13 weeks late."""
    if kind == "noise":
        return pd.DataFrame(
            0.01 * np.random.default_rng(0).lognormal(0, 0.2, visits.shape), visits.index, visits.columns
        )
    return visits.shift(13) if kind == "late" else visits


def flu_with_visits(folder: Path, kind: str = "visits") -> Iterator[Panel]:
    reported = pd.read_parquet(folder / "hubs" / "flu_visits_as_reported.parquet")
    by_end = {date - pd.Timedelta(days=6): rows for date, rows in reported.groupby("reference_date")}
    for panel in hub_rounds(folder, "flu"):
        end = max(pd.Timestamp(each.label(each.horizon).item()) for each in panel.datasets.values())
        if end not in by_end:
            continue
        visits = misleading(by_end[end].pivot(index="date", columns="location", values="value"), kind)
        datasets = dict(panel.datasets)
        for place in visits.columns[visits.sum() > 0].intersection(list(datasets)) if kind != "none" else ():
            data = datasets[place]
            own = levels_of(visits[place], pd.Timestamp(data.origin), 1).until(data.horizon)
            datasets[place] = dataclasses.replace(data, signals={"visits": own})
        yield panel._replace(
            study=f"Flu 2025-26, {kind}",
            datasets=datasets,
            tasks={place: task._replace(study=f"Flu 2025-26, {kind}") for place, task in panel.tasks.items()},
        )


def ili_rounds(folder: Path) -> Iterator[Panel]:
    """From October to April."""
    reported, final, forecasts = (
        pd.read_parquet(folder / "hubs" / f"ili_{name}.parquet") for name in ("as_reported", "final", "forecasts")
    )
    final = final.pivot(index="date", columns="location", values="value").asfreq("7D")
    for date, scored in forecasts[~forecasts["reference_date"].dt.month.between(5, 9)].groupby("reference_date"):
        rates = reported[reported["reference_date"] == date].pivot(index="date", columns="location", values="value")
        rates = rates.reindex(pd.date_range(rates.index[0], date - pd.Timedelta(days=7), freq="7D"))
        datasets = {}
        for place in rates.columns[rates[-8:].notna().any() & ((rates > 0).sum() > 2)]:
            origin = rates[place].first_valid_index() - pd.Timedelta(days=6)
            datasets[place] = dsa.Data(levels_of(rates[place], origin), origin=origin)
        tasks = {}
        for place, rows in scored[scored["location"].isin(list(datasets))].groupby("location"):
            baseline, ensemble = (
                rows.pivot(index="horizon", columns="quantile", values=name).reindex(range(WEEKS)).to_numpy(float)
                for name in ("baseline", "ensemble")
            )
            truth = final[place].reindex(pd.date_range(date, periods=WEEKS, freq="7D")).to_numpy(float)
            if np.isfinite(truth + baseline.sum(1) + ensemble.sum(1)).all():
                tasks[place] = Task("ILI, Europe", datasets[place], FLU, None, truth, baseline, ensemble)
        yield Panel("ILI, Europe", datasets, FLU, tasks)
