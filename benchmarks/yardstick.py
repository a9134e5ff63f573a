"""The unit of time: one log-likelihood by the paper's Algorithm 1, in plain vectorised NumPy."""

import os
import platform
import time
from collections.abc import Callable
from importlib import metadata

import numpy as np
from scipy import stats

import dsajax as dsa
from dsajax._runtime import cores

AUTHORS_FMD = (0.00823025, 2.136231, 4.750986, 4.978397, 3.291313)
TRUTH = dsa.SIR(50 / 9950, dsa.Exponential(0.25), dsa.Gamma(9.0, 6**0.5))
POPULATION = 9950


def algorithm_1(parameters: tuple[float, ...], counts: np.ndarray, points: int = 1600) -> float:
    """For daily counts, a Weibull contact interval and a gamma period."""
    rho, shape, scale, mean, sd = parameters
    dx = len(counts) / points
    ages = (np.arange(points) + 0.5) * dx
    beta = shape / scale * (ages / scale) ** (shape - 1)
    period = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    kept = 1 / (1 + dx * np.exp(period.logpdf(ages) - np.maximum(period.logsf(ages), -700)))
    infected, susceptible = np.zeros((points + 1, points)), np.ones(points + 1)
    infected[0, 0] = rho / dx
    for step in range(points):
        infected[step + 1, 1:] = (kept * infected[step])[:-1]
        force = np.sum(beta * infected[step + 1]) * dx
        susceptible[step + 1] = susceptible[step] / (1 + dx * force)
        infected[step + 1, 0] = susceptible[step + 1] * force
    chances = -np.diff(susceptible[:: points // len(counts)]) / (1 - susceptible[-1])
    return float(counts @ np.log(chances))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median over the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def one_yardstick(repeats: int = 21) -> float:
    """In seconds. Its cost does not depend on the counts, so it needs no download."""
    return seconds(lambda: algorithm_1(AUTHORS_FMD, np.ones(80)), repeats)


def yardstick() -> float:
    """At the start of a benchmark."""
    os.environ["DSAJAX_CACHE_DIR"] = ""  # a timing that includes compiling must not gain from an earlier run
    found = one_yardstick(41)
    print(
        f"Yardstick: {found * 1e3:.1f} ms. Python {platform.python_version()}, JAX {metadata.version('jax')}, "
        f"{cores()} {platform.machine()} cores.\n"
    )
    return found


def show(header: list[str], rows: list[list[object]]) -> None:
    """As a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
    print()
