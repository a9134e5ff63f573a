"""How time and memory grow with replicates, regions, the horizon and the rows of a file.

Each measurement has a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import seconds, show, yardstick
from dsajax.runtime import programs

FLEXIBLE = dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma())


def _with_memory(work: Callable[..., list], *arguments: object) -> list:
    found = work(*arguments)
    return [*found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)]


def alone(work: Callable[..., list], *arguments: object) -> list:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, work, *arguments).result()


def _replicates() -> list:
    fit, runs = dsa.fit(FLEXIBLE, dsa.datasets.fmd()), []
    dsa.bootstrap(fit, 8, method="parametric")
    few, many = (seconds(lambda n=n: runs.append(dsa.bootstrap(fit, n, method="parametric")), 3) for n in (500, 5000))
    table = runs[0].replicates
    gaps = np.array(
        [dsa.fit(FLEXIBLE, runs[0].replicate(at)).log_likelihood - table["log_likelihood"][at] for at in range(100)]
    )
    return [many / few, f"{table['converged'].mean():.1%}", f"{(gaps <= 0.1).mean():.0%}", gaps.max()]


def replicates() -> None:
    show(
        ["Time of 5,000 over 500", "Converged", "Within 0.1 of a full fit", "Largest gap", "Peak GB"],
        [alone(_replicates)],
    )


def _region(seed: int) -> dsa.Data:
    random = np.random.default_rng(seed)
    days = int(random.integers(60, 201))
    model = dsa.SIR(0.005, dsa.Exponential(random.uniform(26, 34) / days), dsa.Exponential(14 / days))
    return dsa.simulate(model, 4000, seed=seed).data(days, interval=1)


def _regions(count: int) -> list:
    datasets, built, real = {seed: _region(seed) for seed in range(count)}, [], programs._compiled
    programs._compiled = lambda *arguments: built.append(1) or real(*arguments)  # type: ignore[assignment]
    tables = []
    taken = seconds(lambda: tables.append(dsa.fit_many(dsa.SIR(), datasets)))
    return [count, taken, len(built), f"{tables[0]['converged'].mean():.1%}"]


def regions() -> None:
    rows = [alone(_regions, count) for count in (100, 1000)]
    show(["Regions of 60 to 200 days", "Seconds, compiling included", "Programs", "Converged", "Peak GB"], rows)
    print(f"1,000 regions take {rows[1][1] / rows[0][1]:.1f} times as long as 100 (at most 11).\n")


def _horizon(days: int) -> list:
    """An epidemic that fills the horizon, with the same laws whatever its length."""
    truth = dsa.SIR(1e-3, dsa.Exponential((1 + 60 / days) / 5), dsa.Gamma(5.0, 2.0))
    chances = -np.diff(dsa.solve(truth, np.arange(days + 1)).susceptible)
    counts = dsa.Counts(np.random.default_rng(0).multinomial(5000, chances / chances.sum()))
    model = dsa.SIR(infectious=dsa.Gamma(5.0))
    fit = dsa.fit(model, dsa.Data(counts))
    return [days, fit.grid.steps, fit.grid.reach, seconds(lambda: dsa.fit(model, fit.data), 3)]


def horizon() -> None:
    show(
        ["Days", "Steps", "Kernel's steps", "Seconds for a warm fit", "Peak GB"],
        [alone(_horizon, days) for days in (100, 200, 500, 1000)],
    )


def _reading(rows: int) -> list:
    random, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400).strftime("%F").to_numpy()
    onset = random.integers(0, 300, rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "people.csv"
        pd.DataFrame(
            {
                "id": np.arange(rows),
                "onset": days[onset],
                "outcome": days[onset + random.poisson(8, rows)],
                "age": onset % 90,
            }
        ).to_csv(path, index=False)
        ours = seconds(lambda: dsa.read(path, infections="onset", recoveries="outcome"), 5)
        theirs = [
            seconds(lambda each=each: pd.read_csv(path, parse_dates=each), 5) for each in (["onset", "outcome"], None)
        ]
        return [f"{rows:,}", ours, *(ours / each for each in theirs)]


def reading() -> None:
    show(
        ["Rows of a line list", "Seconds", "Over pandas.read_csv, parsing dates", "Without parsing them", "Peak GB"],
        [alone(_reading, rows) for rows in (10**6, 10**7)],
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (replicates, horizon, reading, regions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    names = parser.parse_args().parts
    yardstick()
    for name in names:
        parts[name]()
