"""Past forecasting problems on real epidemics: what was known at each cut-off, and what followed.

The folder holds these files. docs/references.md credits them.

- `hubs/{flu,covid}_{as_reported,final,forecasts}.parquet`: the CDC hubs' weekly admissions, and their own forecasts.
- `forecasting/covid_countries.csv` and `covid_italy_regions.csv`: daily cases, from JHU CSSE and Italy's DPC.
- `forecasting/ebola_districts.csv`: weekly confirmed cases in Sierra Leone, from Fang et al. (2016).
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dsajax as dsa
from dsajax.output.scoring import flat_baseline

WEEKS = 4
FLU = dsa.Gamma(3.2, 1.8)
COVID = dsa.Gamma(5.5, 3)
EBOLA = dsa.Gamma(15, 9)
HUB_COMPLETENESS = 0.93
COVID_WEEKS_GIVEN = 26
A_SUNDAY = "2020-01-05"  # only the lengths of the intervals matter here
FIRST_CUT_OFF = 6  # weeks after a place's first case


class Task(NamedTuple):
    study: str
    data: dsa.Data
    generation: dsa.Law
    expected_size: float | None
    truth: np.ndarray
    baseline: np.ndarray
    ensemble: np.ndarray | None = None


def weekly(counts: np.ndarray, **facts: object) -> dsa.Data:
    observed = np.isfinite(counts)
    edges = 7 * np.arange(len(counts) + 1)
    return dsa.Data(dsa.Counts(np.nan_to_num(counts), edges, observed=observed), origin=A_SUNDAY, **facts)


def hub(folder: Path, disease: str) -> Iterator[Task]:
    """Every place and round that the hub scored, from the admissions as they stood, against the revised ones."""
    reported, final, forecasts = (
        pd.read_parquet(folder / "hubs" / f"{disease}_{name}.parquet") for name in ("as_reported", "final", "forecasts")
    )
    final = final.pivot(index="date", columns="location", values="value")
    known = dict(iter(reported.set_index("date").groupby(["reference_date", "location"])["value"]))
    week = pd.Timedelta(days=7)
    for (date, place), rows in forecasts.groupby(["reference_date", "location"]):
        year = date.year - (date.month < 9)
        season = pd.Timestamp(year, 9, 1)
        if disease == "flu":
            last_season = float(final[place][season - pd.DateOffset(years=1) : season - pd.Timedelta(days=1)].sum())
            study, first, generation, size = f"Flu {year}-{year - 1999}, US", season, FLU, last_season
        else:
            study, first, generation, size = "COVID-19, US", date - COVID_WEEKS_GIVEN * week, COVID, None
        counts = known[date, place].reindex(pd.date_range(first, date - week, freq="W-SAT")).to_numpy(float)
        baseline, ensemble = (
            rows.pivot(index="horizon", columns="quantile", values=name).to_numpy(float)
            for name in ("baseline", "ensemble")
        )
        truth = final[place][pd.date_range(date, periods=WEEKS, freq="7D")].to_numpy(float)
        yield Task(study, weekly(counts, completeness=HUB_COMPLETENESS), generation, size, truth, baseline, ensemble)


def cut_offs(
    study: str, series: dict[str, np.ndarray], generation: dsa.Law, every: int, fewest_cases: int, days: int = 7
) -> Iterator[Task]:
    """`series` are counts over `days` each. A cut-off needs `fewest_cases` in its last four weeks."""
    for at, counts in enumerate(series.values()):
        by_week = np.maximum(counts[: len(counts) * days // 7 * 7 // days].reshape(-1, 7 // days).sum(1), 0)
        first = int((by_week > 0).argmax())
        for cut in range(first + FIRST_CUT_OFF + at % every, len(by_week) - WEEKS + 1, every):
            history = by_week[first:cut].astype(float)
            if history[-4:].sum() >= fewest_cases:
                baseline = flat_baseline(history, WEEKS)
                yield Task(study, weekly(history), generation, None, by_week[cut : cut + WEEKS], baseline)


def daily_cut_offs(study: str, series: dict[str, np.ndarray]) -> Iterator[Task]:
    """Every ninth week, from the daily counts of the last 30."""
    for at, counts in enumerate(series.values()):
        by_day = np.maximum(counts[: len(counts) // 7 * 7], 0).reshape(-1, 7)
        by_week = by_day.sum(1).astype(float)
        for cut in range(int((by_week > 0).argmax()) + FIRST_CUT_OFF + at % 9, len(by_week) - WEEKS + 1, 9):
            if by_week[cut - 4 : cut].sum() >= 20:
                data = dsa.Data(dsa.Counts(by_day[:cut][-30:].ravel()), origin=A_SUNDAY)
                yield Task(study, data, COVID, None, by_week[cut : cut + WEEKS], flat_baseline(by_week[:cut], WEEKS))


def tasks(folder: Path) -> Iterator[Task]:
    def series(name: str, place: str, column: str) -> dict[str, np.ndarray]:
        table = pd.read_csv(folder / "forecasting" / name)
        return {key: rows[column].to_numpy() for key, rows in table.groupby(place)}

    countries = series("covid_countries.csv", "country", "cases")
    regions = series("covid_italy_regions.csv", "region", "cases")
    yield from hub(folder, "flu")
    yield from hub(folder, "covid")
    yield from cut_offs("COVID-19, countries", countries, COVID, 3, 20, 1)
    yield from cut_offs("COVID-19, Italy's regions", regions, COVID, 3, 20, 1)
    yield from cut_offs("Ebola, districts", series("ebola_districts.csv", "district", "confirmed"), EBOLA, 1, 5)
    yield from daily_cut_offs("COVID-19, countries, daily", countries)
