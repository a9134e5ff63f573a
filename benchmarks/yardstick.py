"""The unit of time: one log-likelihood by the paper's Algorithm 1, in plain vectorised NumPy."""

import os
import platform
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

import numpy as np
from scipy import stats

import dsajax as dsa
from dsajax.runtime.devices import cores

AUTHORS_FMD = (0.00823025, 2.136231, 4.750986, 4.978397, 3.291313)
TRUTH = dsa.SIR(50 / 9950, dsa.Exponential(0.25), dsa.Gamma(9.0, 6**0.5))
POPULATION = 9950
POINTS = 1600


def laws_at(parameters: Sequence[float]) -> tuple[float, Any, Any]:
    """rho, a Weibull contact interval and a gamma period."""
    rho, shape, scale, mean, sd = parameters
    return rho, stats.weibull_min(shape, scale=scale), stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def algorithm_1(rho: float, contact: Any, period: Any, horizon: float, times: np.ndarray) -> float:
    """For exact times, and seeds infected up to five days before the start.

    These very operations define the unit. The same scheme, written another way, can take twice as long.
    """

    def hazard(law: Any, ages: np.ndarray) -> np.ndarray:
        return np.exp(law.logpdf(ages) - law.logsf(ages))

    ages, width = np.linspace(0, horizon, POINTS, retstep=True)
    kept = 1 / (1 + width * hazard(period, ages[1:] - width / 2))
    contacts = hazard(contact, ages) * width
    infected = np.where(ages < 5, rho / 5, 0)
    susceptible = np.ones(POINTS)
    force = np.zeros(POINTS)
    for step in range(1, POINTS):
        infected[1:] = kept * infected[:-1]
        infected[0] = 0
        force[step] = contacts @ infected
        susceptible[step] = susceptible[step - 1] / (1 + width * force[step])
        infected[0] = susceptible[step] * force[step]
    force[0] = force[1]
    return np.log(np.interp(times, ages, susceptible * force) / (1 - susceptible[-1])).sum()


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median over the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def one_yardstick(repeats: int = 21) -> float:
    """In seconds. Its cost does not depend on when the cases came, so it needs no download."""
    laws = laws_at(AUTHORS_FMD)
    times = np.linspace(0.1, 80, 1588)
    return seconds(lambda: algorithm_1(*laws, 80, times), repeats)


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
