"""Nowcasts of real counts, each from the vintages that were out at the time; and what more vintages cost.

A score is the weighted interval score over that of the uncorrected count.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.forecasts import on_every_core
from benchmarks.yardstick import seconds, show

QUANTILES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
RESPIRATORY = dsa.Gamma(3.2, 1.8)
DENGUE = dsa.Gamma(20, 7)
WEEKS = 4  # the last so many counts are scored
WEEK = pd.Timedelta(days=7)


def nowcast(case: tuple[pd.DataFrame, dict[str, Any], dsa.Law]) -> pd.DataFrame:
    """By the first day of each week. A count that is taken for final stands as it is."""
    table, options, generation = case
    data = dsa.read(table, **options)
    found = dsa.nowcast(dsa.track(data, generation), QUANTILES).pivot(index="date", columns="quantile", values="value")
    so_far = pd.Series(data.infections.values, data.label(data.infections.edges[:-1]))[-WEEKS:]
    found = found.reindex(index=so_far.index, columns=QUANTILES)
    return found.apply(lambda column: column.fillna(so_far)).assign(so_far=so_far).rename_axis("start")


def row_of(name: str, targets: pd.DataFrame) -> list[Any]:
    quantiles = targets[QUANTILES].to_numpy(float)
    truth = targets["truth"].to_numpy()
    miss = truth[:, None] - quantiles
    score = 2 * np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean() / np.abs(truth - targets["so_far"]).mean()
    held = [f"{((miss[:, at] >= 0) & (miss[:, -1 - at] <= 0)).mean():.0%}" for at in (0, 2)]
    return [name, len(targets), f"{score:.2f}", *held]


def sari(folder: Path) -> list[list[Any]]:
    """The targets that all three of the hub's teams gave, against the fifth vintage of each count."""
    vintages, teams = (
        pd.read_csv(folder / name, parse_dates=["date", "as_of"])
        for name in ("sari_editions.csv", "sari_hub_nowcasts.csv.gz")
    )
    keys = ["age_group", "as_of", "date"]
    teams = teams.pivot(index=[*keys, "team"], columns="quantile", values="value").reset_index()
    teams = teams[teams.groupby(keys)["team"].transform("size") == 3]
    rounds = list(teams.groupby(keys[:2]).groups)
    options = {"infections": "value", "date": "date", "as_of": "as_of", "date_marks": "end"}
    known = [vintages[(vintages["age_group"] == age) & (vintages["as_of"] <= day)] for age, day in rounds]
    found = on_every_core(nowcast, [(each, options, RESPIRATORY) for each in known])
    ours = pd.concat(dict(zip(rounds, found, strict=True)), names=keys[:2]).reset_index()
    ours["date"] = ours["start"] + pd.Timedelta(days=6)
    truth = vintages.sort_values("as_of").groupby(["age_group", "date"])["value"].last().rename("truth")
    ours = ours.merge(teams[keys].drop_duplicates()).join(truth, on=["age_group", "date"])
    teams = teams.merge(ours[[*keys, "so_far", "truth"]])
    return [row_of("SARI: dsajax", ours), *(row_of(f"SARI: {team}", rows) for team, rows in teams.groupby("team"))]


def dengue(people: pd.DataFrame) -> list[Any]:
    """Every fifth week from the third year on, with the cases of the last two years."""
    truth = people["onset_week"].value_counts()
    weeks = pd.date_range("1992-01-06", people["onset_week"].max() - 26 * WEEK, freq=5 * WEEK)
    known = [people[(people["report_week"] <= each) & (people["onset_week"] > each - 104 * WEEK)] for each in weeks]
    options = {"infections": "onset_week", "reported": "report_week"}
    targets = pd.concat(on_every_core(nowcast, [(each, options, DENGUE) for each in known]))
    return row_of("Dengue: dsajax", targets.assign(truth=truth.reindex(targets.index, fill_value=0)))


def costs(people: pd.DataFrame) -> list[list[Any]]:
    """Reading, tracking and the nowcast."""
    two_years = people[people["report_week"] < people["onset_week"].min() + 104 * WEEK]
    tables = {
        "104 vintages": two_years,
        "Ten times the vintages": people[people["report_week"] < people["onset_week"].min() + 1040 * WEEK],
        "Ten times the cases": pd.concat([two_years] * 10, ignore_index=True),
    }
    options = {"infections": "onset_week", "reported": "report_week"}
    nowcast((two_years, options, DENGUE))
    taken = {name: seconds(lambda table=table: nowcast((table, options, DENGUE)), 5) for name, table in tables.items()}
    return [[name, each, f"{each / taken['104 vintages']:.1f}"] for name, each in taken.items()]


def main(folder: Path) -> None:
    people = pd.read_csv(folder / "dengue_linelist.csv.gz", parse_dates=["onset_week", "report_week"])
    show(["Nowcasts", "Targets", "Score", "95% held", "50% held"], [*sari(folder), dengue(people)])
    show(["Dengue", "Seconds", "Ratio"], costs(people))


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "nowcasting")
