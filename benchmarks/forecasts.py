"""`track`'s forecasts of real epidemics, one to four weeks ahead, beside a flat baseline.

Usage: python -m benchmarks.forecasts FOLDER, where the folder holds the files that docs/tracking-method.md lists.
Places are sorted by name. The settings were chosen on the first, third and so on; the others are held out.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import show
from dsajax.output.scoring import central_band, flat_baseline, weighted_interval_score

WEEKS = 4
FLU = dsa.Gamma(3.2, 1.8)
COVID = dsa.Gamma(5.5, 3)
EBOLA = dsa.Gamma(15, 9)
FLU_COMPLETENESS = 0.93
A_SUNDAY = "2020-01-05"  # only the lengths of the intervals matter here
FIRST_CUT_OFF = 6  # weeks after a place's first case


class Task(NamedTuple):
    study: str
    is_held_out: bool
    data: dsa.Data
    generation: dsa.Law
    expected_size: float | None
    truth: np.ndarray
    baseline: np.ndarray
    ensemble: np.ndarray | None = None


def weekly(counts: np.ndarray, **facts: object) -> dsa.Data:
    return dsa.Data(dsa.Counts(counts, 7 * np.arange(len(counts) + 1)), origin=A_SUNDAY, **facts)


def flu(folder: Path) -> Iterator[Task]:
    """From the admissions as they stood on each date, and scored against the revised ones."""

    def table(name: str, *dates: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, dtype={"location": str}, parse_dates=list(dates))

    reported = table("flu_as_reported.csv.gz", "reference_date", "date")
    final = table("flu_final.csv", "date").set_index(["location", "date"])["value"].sort_index()
    hub = table("flu_hub_forecasts.csv.gz", "reference_date")
    hub = hub.set_index(["model", "reference_date", "location", "horizon", "output_type_id"])["value"].sort_index()
    places = sorted(reported["location"].unique())
    for (date, place), rows in reported.groupby(["reference_date", "location"]):
        year = date.year - (date.month < 9)
        season = pd.Timestamp(year, 9, 1)
        last_season = final[place][season - pd.DateOffset(years=1) : season - pd.Timedelta(days=1)].sum()
        counts = rows[rows["date"] >= season].sort_values("date")["value"].to_numpy()
        yield Task(
            f"Flu {year}-{year - 1999}",
            places.index(place) % 2 == 1,
            weekly(counts, completeness=FLU_COMPLETENESS),
            FLU,
            float(last_season),
            final[place][pd.date_range(date, periods=WEEKS, freq="7D")].to_numpy(),
            *(hub[f"FluSight-{name}", date, place].unstack().to_numpy() for name in ("baseline", "ensemble")),
        )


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
                yield Task(study, at % 2 == 1, weekly(history), generation, None, by_week[cut : cut + WEEKS], baseline)


def daily_cut_offs(study: str, series: dict[str, np.ndarray]) -> Iterator[Task]:
    """Every ninth week, from the daily counts of the last 30. No setting was chosen on these scores."""
    for at, counts in enumerate(series.values()):
        by_day = np.maximum(counts[: len(counts) // 7 * 7], 0).reshape(-1, 7)
        by_week = by_day.sum(1).astype(float)
        for cut in range(int((by_week > 0).argmax()) + FIRST_CUT_OFF + at % 9, len(by_week) - WEEKS + 1, 9):
            if by_week[cut - 4 : cut].sum() >= 20:
                data = dsa.Data(dsa.Counts(by_day[:cut][-30:].ravel()), origin=A_SUNDAY)
                yield Task(
                    study, True, data, COVID, None, by_week[cut : cut + WEEKS], flat_baseline(by_week[:cut], WEEKS)
                )


def tasks(folder: Path) -> Iterator[Task]:
    def series(name: str, place: str, column: str) -> dict[str, np.ndarray]:
        return {key: rows[column].to_numpy() for key, rows in pd.read_csv(folder / name).groupby(place)}

    yield from flu(folder)
    yield from cut_offs("COVID-19, countries", series("covid_countries.csv", "country", "cases"), COVID, 3, 20, 1)
    yield from cut_offs(
        "COVID-19, Italy's regions", series("covid_italy_regions.csv", "region", "cases"), COVID, 3, 20, 1
    )
    yield from cut_offs("Ebola, districts", series("ebola_districts.csv", "district", "confirmed"), EBOLA, 1, 5)
    yield from daily_cut_offs("COVID-19, countries, daily", series("covid_countries.csv", "country", "cases"))


def scored(task: Task) -> dict[str, object]:
    result = dsa.track(task.data, task.generation, expected_size=task.expected_size)
    quantiles = dsa.hub_forecast(result, "cases", "here")["value"].to_numpy().reshape(WEEKS, -1)
    row: dict[str, object] = {"study": task.study, "held out": task.is_held_out, "converged": result.converged}
    for name, each in {"ours": quantiles, "baseline": task.baseline, "ensemble": task.ensemble}.items():
        if each is not None:
            row[name] = weighted_interval_score(each, task.truth).mean()
            row[f"log {name}"] = weighted_interval_score(np.log1p(each), np.log1p(task.truth)).mean()
    for level in (0.95, 0.5):
        lower, upper = central_band(quantiles, level)
        row[f"{level:.0%}"] = ((lower <= task.truth) & (task.truth <= upper)).mean()
    return row


def relative(rows: pd.DataFrame, name: str = "ours") -> str:
    if name not in rows or rows[name].isna().any():
        return ""
    plain, logged = (rows[f"{scale}{name}"].sum() / rows[f"{scale}baseline"].sum() for scale in ("", "log "))
    return f"{plain:.2f} ({logged:.2f})"


def summarise(table: pd.DataFrame) -> None:
    lines = [
        [
            study,
            len(rows),
            relative(rows),
            relative(rows[rows["held out"]]) if rows["held out"].any() else "",
            relative(rows, "ensemble"),
            f"{rows['95%'].mean():.0%}",
            f"{rows['50%'].mean():.0%}",
        ]
        for study, rows in table.groupby("study", sort=False)
    ]
    show(["Data", "Forecasts", "All places", "Held out", "Hub's ensemble", "95% coverage", "50% coverage"], lines)
    print(f"{(~table['converged']).sum()} fits did not settle.")


if __name__ == "__main__":
    summarise(pd.DataFrame(map(scored, tasks(Path(sys.argv[1])))))
