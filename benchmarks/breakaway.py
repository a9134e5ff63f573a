"""Pooled R_t and forecasts for one place that has left its panel, on simulated weekly counts.

The places share a yearly wave and its wiggles. From three to ten weeks before the end, one of them grows or falls at a
steady rate of its own, 15% to 50% a week away from the others'. Usage: python -m benchmarks.breakaway [PANELS].
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

import dsajax as dsa
from benchmarks.forecasts import on_every_core
from benchmarks.yardstick import show

MEAN = 3.2
SD = 1.8
LEAVER = "leaver"


class Simulated(NamedTuple):
    datasets: dict[str, dsa.Data]
    reproduction: float  # of the place that left
    next_count: int


def simulated(seed: int) -> Simulated:
    random = np.random.default_rng(seed)
    places = random.integers(3, 9)
    weeks = random.integers(40, 160)

    def wiggles(sd: float, rows: int) -> np.ndarray:
        return scipy.signal.lfilter([1], [1, -0.85], random.normal(0, sd, (rows, weeks + 1)))

    season = random.uniform(0.8, 2) * np.cos(2 * np.pi * (np.arange(weeks + 1) / 52.18 + random.random()))
    sizes = random.uniform(np.log(40), np.log(2000), (places, 1))
    log_means = sizes + season + wiggles(0.03, 1) + wiggles(0.02, places)
    since = random.integers(3, 11)
    usual_growth = (season[-2] - season[-2 - since]) / since
    growth = usual_growth + random.choice([-1, 1]) * random.uniform(0.15, 0.4)
    log_means[0, -1 - since :] = log_means[0, -2 - since] + growth * np.arange(1, since + 2)
    dispersion = np.exp(random.uniform(np.log(50), np.log(1000)))
    counts = random.poisson(random.gamma(dispersion, np.exp(log_means) / dispersion))
    names = [LEAVER, *(f"place {at}" for at in range(1, places))]
    datasets = {
        name: dsa.Data(dsa.Counts(each[:-1], 7 * np.arange(weeks + 1)), origin="2022-01-02")
        for name, each in zip(names, counts, strict=True)
    }
    by_euler_lotka = (1 + growth / 7 * SD**2 / MEAN) ** (MEAN / SD) ** 2
    return Simulated(datasets, by_euler_lotka, counts[0, -1])


def judged(result: dsa.Track, truth: Simulated) -> dict[str, float]:
    estimate, lower, upper = result.summary().loc["R_now"]
    fewest, most = dsa.forecast(result, 7, quantiles=[0.025, 0.975])["value"]
    return {
        "R held": lower <= truth.reproduction <= upper,
        "count held": fewest <= truth.next_count <= most,
        "error": abs(estimate - truth.reproduction),
    }


def scores(seed: int) -> dict[str, float]:
    truth = simulated(seed)
    return judged(dsa.track_many(truth.datasets, dsa.Gamma(MEAN, SD), pooled=True).fits[LEAVER], truth)


def main(panels: int = 200) -> None:
    found = pd.DataFrame(on_every_core(scores, range(panels)))
    row = [
        panels,
        f"{found['R held'].mean():.1%}",
        f"{found['count held'].mean():.1%}",
        f"{found['error'].median():.3f}",
    ]
    show(["Panels", "R_now held", "Next week's count held", "Median error of R_now"], [row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
