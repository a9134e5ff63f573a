"""Past forecasting problems for whole panels of places: every count as it stood at a cut-off, and what followed.

`forecast_tasks` says what the folder holds.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.forecast_tasks import COVID, EBOLA, FIRST_CUT_OFF, FLU, HUB_COMPLETENESS, WEEKS, Task
from dsajax.output.scoring import flat_baseline

WEEK = pd.Timedelta(days=7)


class Panel(NamedTuple):
    study: str
    datasets: dict[str, dsa.Data]
    generation: dsa.Law
    tasks: dict[str, Task]  # the places that are scored


def datasets_of(counts: pd.DataFrame, days: int = 7, **facts: object) -> dict[str, dsa.Data]:
    """From a column for each place, whose rows are dated by their last days. Each runs to its own last count."""
    found = {}
    for place, column in counts.items():
        own = column[column.first_valid_index() : column.last_valid_index()]
        stream = dsa.Counts(own.fillna(0).to_numpy(), days * np.arange(len(own) + 1), observed=own.notna().to_numpy())
        origin = own.index[0] - pd.Timedelta(days=days - 1)
        found[place] = dsa.Data(stream, origin=origin, _may_be_empty=True, **facts)
    return found


def hub_rounds(folder: Path, disease: str) -> Iterator[Panel]:
    """The raw panel of every round. Nothing says when a season starts, or how large the last one was."""
    reported, final, forecasts = (
        pd.read_parquet(folder / "hubs" / f"{disease}_{name}.parquet") for name in ("as_reported", "final", "forecasts")
    )
    final = final.pivot(index="date", columns="location", values="value")
    generation = FLU if disease == "flu" else COVID
    for date, scored in forecasts.groupby("reference_date"):
        year = date.year - (date.month < 9)
        study = f"Flu {year}-{year - 1999}, US" if disease == "flu" else "COVID-19, US"
        counts = reported[reported["reference_date"] == date].pivot(index="date", columns="location", values="value")
        datasets = datasets_of(counts.asfreq("7D"), completeness=HUB_COMPLETENESS)
        tasks = {}
        for place, rows in scored.groupby("location"):
            baseline, ensemble = (
                rows.pivot(index="horizon", columns="quantile", values=name).to_numpy(float)
                for name in ("baseline", "ensemble")
            )
            truth = final[place][pd.date_range(date, periods=WEEKS, freq="7D")].to_numpy(float)
            tasks[place] = Task(study, datasets[place], generation, None, truth, baseline, ensemble)
        yield Panel(study, datasets, generation, tasks)


def cut_offs(study: str, weekly: pd.DataFrame, generation: dsa.Law, every: int, fewest_cases: int) -> Iterator[Panel]:
    """A place is scored if it has `fewest_cases` in its last four weeks."""
    for cut in range(FIRST_CUT_OFF, len(weekly) - WEEKS + 1, every):
        datasets = datasets_of(weekly.iloc[:cut].dropna(axis=1, thresh=3))
        tasks = {}
        for place, data in datasets.items():
            history, truth = np.split(weekly[place].to_numpy()[: cut + WEEKS], [cut])
            history = history[(history > 0).argmax() :]
            if len(history) >= FIRST_CUT_OFF and history[-4:].sum() >= fewest_cases and np.isfinite(truth).all():
                baseline = flat_baseline(history, WEEKS)
                tasks[place] = Task(study, data, generation, None, truth, baseline)
        if tasks:
            yield Panel(study, datasets, generation, tasks)


def by_week(path: Path, place: str) -> pd.DataFrame:
    """From daily counts."""
    daily = pd.read_csv(path, parse_dates=["date"]).pivot(index="date", columns=place, values="cases")
    return daily.rolling(7).sum().iloc[6::7].clip(lower=0)


def panels(folder: Path) -> Iterator[Panel]:
    regions = by_week(folder / "forecasting" / "covid_italy_regions.csv", "region")
    countries = by_week(folder / "forecasting" / "covid_countries.csv", "country")
    ebola = pd.read_csv(folder / "forecasting" / "ebola_districts.csv", parse_dates=["week"])
    districts = ebola.pivot(index="week", columns="district", values="confirmed")
    yield from cut_offs("COVID-19, Italy's regions", regions, COVID, 1, 20)
    yield from cut_offs("Ebola, districts", districts, EBOLA, 1, 5)
    yield from cut_offs("COVID-19, countries", countries, COVID, 2, 20)
    yield from hub_rounds(folder, "flu")
    yield from hub_rounds(folder, "covid")


def other_panels(folder: Path) -> Iterator[Panel]:
    """German flu by age, which had no part in the choice of the pooling's settings. A week without cases has no row."""
    table = pd.read_csv(folder / "surveillance" / "rki_flu_weekly.tsv", sep="\t", encoding="utf-8-sig")
    table["date"] = pd.to_datetime(table["Meldewoche"] + "-7", format="%G-W%V-%u")
    table = table[table["Altersgruppe"].isin(["00-14", "15-59", "60+"])]
    table["group"] = table["Region"] + " " + table["Altersgruppe"]
    weekly = table.pivot(index="date", columns="group", values="Fallzahl").asfreq("7D").fillna(0)
    is_national = weekly.columns.str.startswith("Deutschland")
    yield from cut_offs("Flu, Germany by age", weekly.loc[:, is_national], FLU, 2, 20)
    yield from cut_offs("Flu, two German states by age", weekly.loc[:, ~is_national], FLU, 2, 20)
