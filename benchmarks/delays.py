"""Delays and the fatality ratio from line lists that are cut during fast growth: bias, coverage and speed.

Usage: python -m benchmarks.delays [LISTS | time]
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks import delay_tasks as tasks
from benchmarks.yardstick import seconds, show, yardstick

Found = tuple[float, float, float, float]  # the estimate, its ends and the naive figure


def mean_delay(interval: int, seed: int) -> Found:
    delays = dsa.read_delays(tasks.pairs(800, interval, seed), "onset", "report")
    return (*dsa.fit(dsa.Gamma(), delays).summary().loc["mean"], delays.naive_mean)


def _ratio(result: dsa.Fatality) -> Found:
    return (*result.summary().loc["ratio"], result.estimates["naive"])


def ratio_from_counts(interval: int, seed: int) -> Found:
    table = tasks.counts(tasks.cohort(2000, interval, seed), interval)
    return _ratio(dsa.fatality(dsa.read(table, infections="cases", outcomes="deaths"), dsa.Gamma(*tasks.TO_DEATH)))


def ratio_from_list(interval: int, seed: int) -> Found:
    table = tasks.cohort(2000, interval, seed).drop(columns="true_date")
    return _ratio(dsa.fatality(dsa.read_cohort(table), dsa.Gamma(*tasks.TO_DEATH)))


def ratio_and_delay_from_list(interval: int, seed: int) -> Found:
    return _ratio(dsa.fatality(dsa.read_cohort(tasks.cohort(10_000, interval, seed).drop(columns="true_date"))))


STUDIES: dict[str, tuple[Callable[[int, int], Found], float]] = {
    "Mean delay": (mean_delay, tasks.TO_REPORT[0]),
    "Ratio from counts": (ratio_from_counts, tasks.RATIO),
    "Ratio from a line list": (ratio_from_list, tasks.RATIO),
    "The same, with the delay estimated": (ratio_and_delay_from_list, tasks.RATIO),
}


def study(name: str, interval: int, lists: int) -> tuple[float, float, float]:
    """The relative bias, the coverage, and the naive figure's bias."""
    method, truth = STUDIES[name]
    estimate, lower, upper, naive = np.array([method(interval, seed) for seed in range(lists)]).T
    return estimate.mean() / truth - 1, np.mean((lower <= truth) & (truth <= upper)), naive.mean() / truth - 1


def timings(folder: Path) -> None:
    small, large = folder / "small.csv", folder / "large.csv"
    tasks.pairs(800, 1, 0).to_csv(small, index=False)
    tasks.pairs(1_720_000, 1, 0).to_csv(large, index=False)

    def command() -> None:
        arguments = [sys.executable, "-m", "dsajax", "delay", str(small), "--first", "onset", "--second", "report"]
        subprocess.run(arguments, env=os.environ | {"DSAJAX_CACHE_DIR": ""}, check=True, capture_output=True)

    def read_and_fit() -> None:
        dsa.fit(dsa.Gamma(), dsa.read_delays(large, "onset", "report")).summary()

    delays = dsa.read_delays(small, "onset", "report")
    dsa.fit(dsa.Gamma(), delays)
    read_and_fit()
    times = {
        "A warm fit with its intervals": seconds(lambda: dsa.fit(dsa.Gamma(), delays).summary(), 5),
        "The command, with an empty cache": seconds(command, 2),
        "A million rows, read and fitted": seconds(read_and_fit, 3),
        "Those read by read_delays": seconds(lambda: dsa.read_delays(large, "onset", "report"), 3),
        "Those read by pandas, with their dates": seconds(lambda: pd.read_csv(large, parse_dates=[0, 1]), 3),
    }
    unit = yardstick()
    show(["Task", "Seconds", "Yardsticks"], [[name, each, each / unit] for name, each in times.items()])


if __name__ == "__main__" and sys.argv[1:] == ["time"]:
    with tempfile.TemporaryDirectory() as temporary:
        timings(Path(temporary))
elif __name__ == "__main__":
    lines = []
    for name in STUDIES:
        for dates, interval in (("Daily", 1), ("Weekly", 7)):
            bias, held, naive = study(name, interval, int(sys.argv[1]) if sys.argv[1:] else 300)
            lines.append([name, dates, f"{bias:+.1%}", f"{held:.1%}", f"{naive:+.0%}"])
    show(["Estimate", "Dates", "Bias", "Held", "Naive bias"], lines)
