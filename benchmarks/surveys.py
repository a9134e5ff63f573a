"""R_t from Zurich's wastewater beside EpiSewer's, and from REACT-1's swabs beside the published figure.

Usage: python -m benchmarks.surveys FOLDER, which holds signals/zurich_2022.csv, zurich_2022_episewer_rt.csv and
react1_england.csv.
"""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import seconds, show

# The incubation period and then the shedding from onset, which are both gamma, as one law.
SHEDDING = dsa.Gamma(8.5 * 0.4 + 0.93 * 7.24, math.sqrt(8.5 * 0.4**2 + 0.93 * 7.24**2))


def zurich(folder: Path) -> dsa.Track:
    table = pd.read_csv(folder / "signals" / "zurich_2022.csv", parse_dates=["date"])
    table["concentration"] = table["concentration"].where(table["date"].dt.day_of_week.isin([0, 3]))
    data = dsa.read(table, infections="concentration", flow="flow")
    return dsa.track(data, dsa.Gamma(3, 2.4), delay=SHEDDING)


def from_episewer(folder: Path, result: dsa.Track) -> pd.Series:
    """Ours less theirs, on each date that both have."""
    theirs = pd.read_csv(folder / "signals" / "zurich_2022_episewer_rt.csv", parse_dates=["date"], index_col="date")
    ours = result.reproduction_numbers().set_index("start")["estimate"]
    return (ours - theirs.loc[~theirs["seeding"], "median"]).dropna()


def react(folder: Path) -> float:
    """The mean R_t over the fifth round, from the swabs up to its end."""
    path = folder / "signals" / "react1_england.csv"
    data = dsa.read(path, infections="positive", tested="tested", repeated="sum", end="2020-10-05")
    table = dsa.track(data, dsa.Gamma(2.29 / 0.36, 2.29**0.5 / 0.36)).reproduction_numbers()
    return float(np.exp(np.log(table.loc[table["start"] >= "2020-09-18", "estimate"]).mean()))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    differences = from_episewer(folder, zurich(folder))
    rows = [
        ["Zurich: mean absolute difference from EpiSewer's R_t", float(differences.abs().mean())],
        ["Zurich: seconds", seconds(lambda: zurich(folder), 3)],
        ["REACT-1: R from 18 September to 5 October 2020", react(folder)],
    ]
    show(["", ""], rows)
