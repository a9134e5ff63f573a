"""How the time and the memory of a pooled forecast grow with the number of places.

Usage: python -m benchmarks.panel_scale. Each size runs in a process of its own, on simulated weekly counts.
"""

import multiprocessing
import resource
import time

import numpy as np

import dsajax as dsa
from benchmarks.yardstick import show

SIZES = (50, 500)
WEEKS = 208


def measured(places: int) -> tuple[float, float]:
    """Seconds, and the megabytes that the work adds to the process."""
    random = np.random.default_rng(0)
    season = 2 * np.cos(2 * np.pi * np.arange(WEEKS) / 52.18)
    levels = random.normal(3, 1.5, (places, 1)) + 0.05 * random.standard_normal((places, WEEKS)).cumsum(1)
    counts = random.poisson(np.exp(season + levels))
    panel = {
        at: dsa.Data(dsa.Counts(each, 7 * np.arange(WEEKS + 1)), origin="2022-01-02") for at, each in enumerate(counts)
    }
    generation = dsa.Gamma(3.2, 1.8)
    dsa.hub_forecast(dsa.track_many({0: panel[0]}, generation, pooled=True), "cases")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    dsa.hub_forecast(dsa.track_many(panel, generation, pooled=True, progress=False), "cases")
    return time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as workers:
        few, many = workers.map(measured, SIZES, chunksize=1)
    ratios = [more / less for less, more in zip(few, many, strict=True)]
    show(["Places", "Seconds", "Megabytes"], [[SIZES[0], *few], [SIZES[1], *many], ["Ratio", *ratios]])
