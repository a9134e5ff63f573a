"""The main jobs on the foot-and-mouth data, in seconds and as ratios from one run.

Usage: python -m benchmarks.speed [FILE]

FILE is the FluSight hub's weekly admissions, with the columns date, location and value. One row needs it.
"""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize

import dsajax as dsa
from benchmarks import limit
from benchmarks.yardstick import AUTHORS_FMD, TRUTH, one_yardstick, seconds, show, yardstick

MODEL = dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma())
TO_REPORT = """
import sys
import dsajax as dsa

fit = dsa.fit(dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma()), dsa.datasets.fmd())
fit.summary()
dsa.forecast(fit, 28)
dsa.report(dsa.bootstrap(fit, 200), sys.argv[1])
"""
FIT = ["-m", "dsajax", "fit", "--example", "fmd", "--contact", "weibull", "--infectious", "gamma"]
TRACK = ["-m", "dsajax", "track", "--example", "daily", "--generation-time", "5.5,3", "--forecast", "28", "--report"]
SAMPLE = "import dsajax as dsa; dsa.sample(dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma()), dsa.datasets.fmd())"
POOLED = "--by location --pooled --infections value --date-marks end --generation-time 3.2,1.8 --hub"
BOX = [(1e-3, 0.1), (1, 5), (2, 20), (2, 20), (0.7, 10)]


def model_at(x: jax.Array) -> dsa.SIR:
    return dsa.SIR(x[0], dsa.Weibull(x[1], x[2]), dsa.Gamma(x[3], x[4]))


def in_a_loop(data: dsa.Data, gradient: bool = True, step: float | None = None) -> float:
    """Seconds for one evaluation inside a compiled loop."""

    def value(x: jax.Array) -> jax.Array:
        return dsa.log_likelihood(model_at(x), data, step=step)

    def body(_: int, x: jax.Array) -> jax.Array:
        return x + 1e-15 * (sum(jax.value_and_grad(value)(x)) if gradient else value(x))

    with jax.enable_x64(True):
        loop, start = jax.jit(lambda x: jax.lax.fori_loop(0, 1000, body, x)), jnp.array(AUTHORS_FMD)
        loop(start).block_until_ready()
        return seconds(lambda: loop(start).block_until_ready(), 7) / 1000


def process(arguments: list[str], cache: str, repeats: int = 1) -> float:
    """Seconds for a new Python with these arguments. It has its bytecode, as after any install."""
    settings = os.environ | {"DSAJAX_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(command, env=settings, check=True, capture_output=True), repeats)


def derivative_free(counts: np.ndarray) -> float:
    """Seconds for a global search over the yardstick.

    Its evaluations are counted on the fast loop, and each is charged one yardstick.
    """
    evaluations = optimize.differential_evolution(
        lambda x: -limit.log_likelihood(tuple(x), counts), BOX, tol=0, atol=0.01, rng=0, polish=False
    ).nfev
    return evaluations * one_yardstick(101)


def by_epyestim(data: dsa.Data) -> float:
    """Seconds for R_t with its defaults, and the same generation time."""
    import epyestim
    from epyestim.distributions import discrete_distrb
    from scipy import stats

    cases = pd.Series(data.infections.values, pd.date_range(data.origin, periods=len(data.infections.values)))
    generation = discrete_distrb(stats.gamma((5.5 / 3) ** 2, scale=9 / 5.5))
    options = {"a_prior": 3, "b_prior": 1, "smoothing_window": 21, "r_window_size": 3}
    return seconds(lambda: epyestim.bagging_r(cases, generation, np.ones(1), **options))


def processor_ticks() -> np.ndarray:
    """All so far, and those that a virtual machine's host gave to others. Only Linux says."""
    try:
        ticks = np.array(Path("/proc/stat").read_text().split()[1:9], float)
    except OSError:
        return np.zeros(2)
    return np.array([ticks.sum(), ticks[7]])


class Table:
    """The machine's pace drifts, so the yardstick is timed before and after each row.

    It needs only one core, so it misses some of what a busy host takes from a row. That share is shown too.
    """

    def __init__(self) -> None:
        self.rows: list[list[object]] = []

    def add(self, name: str, timed: Callable[[], float], must: object = "", aim: object = "") -> None:
        before = one_yardstick()
        ticks_before = processor_ticks()
        taken = timed()
        ticks, stolen = processor_ticks() - ticks_before
        unit = (before + one_yardstick()) / 2
        ratio = taken / unit
        shown = f"1/{1 / ratio:.0f}" if ratio < 0.1 else f"{ratio:,.0f}"
        self.rows.append([name, shown, must, aim, taken, 1e3 * unit, f"{stolen / max(ticks, 1):.0%}"])


def new_processes(table: Table, folder: Path) -> None:
    cache = str(folder / "cache")
    whole = ["-c", TO_REPORT, str(folder / "report.html")]
    track = [*TRACK, str(folder / "report.html")]
    process(["-c", "import dsajax; dsajax.report"], "")
    table.add("Import to report in a new process, empty cache", lambda: process(whole, cache), "2,500", "1,500")
    table.add("The same, filled cache", lambda: process(whole, cache, 3), 800, 400)
    table.add("`dsajax fit`, empty cache", lambda: process(FIT, str(folder / "other")))
    table.add("`dsajax fit`, filled cache", lambda: process(FIT, str(folder / "other"), 7), 300, 250)
    table.add("`dsajax track` with a forecast and a report, empty cache", lambda: process(track, "", 3), 900, 380)
    table.add("`dsajax --help`", lambda: process(["-m", "dsajax", "--help"], cache, 9), 25, 10)
    table.add(
        "`sample` in a new process, empty cache",
        lambda: process(["-c", SAMPLE], str(folder / "third")),
        "2,000",
        "1,000",
    )
    table.add("The same, filled cache", lambda: process(["-c", SAMPLE], str(folder / "third")))
    for panel in sys.argv[1:]:
        pooled = ["-m", "dsajax", "track", panel, *POOLED.split(), str(folder / "hub.csv")]
        table.add(
            "The hub's places, pooled, to a hub file in a new process",
            lambda pooled=pooled: process(pooled, ""),
            900,
            500,
        )


def once_compiled(table: Table, data: dsa.Data, folder: Path) -> None:
    def fit() -> dsa.Fit:
        return dsa.fit(MODEL, data, progress=False)

    fitted = fit()
    print(f"Best log-likelihood: {fitted.log_likelihood:.3f}.")
    table.add("Warm fit, search included", lambda: seconds(fit, 9), 24, 10)
    fitted.summary()
    table.add("The same with its calibrated summary", lambda: seconds(lambda: fit().summary(), 7))
    for method in ("parametric", "outbreak"):
        replicates = functools.partial(dsa.bootstrap, fitted, 500, method=method, progress=False)
        boot = replicates()
        table.add(f"500 {method} replicates, warm", functools.partial(seconds, replicates, 3), 350, 100)
    report = functools.partial(dsa.report, boot, folder / "report.html")
    report()
    table.add("A repeated report", lambda: seconds(report, 3))
    daily = dsa.datasets.daily()
    table.add(
        "R_t of the daily example",
        lambda: seconds(lambda: dsa.track(daily, dsa.Gamma(5.5, 3)).reproduction_numbers(), 5),
    )
    table.add("The same by epyestim", lambda: by_epyestim(daily))
    table.add("Simulating a million people", lambda: seconds(lambda: dsa.simulate(TRUTH, 1_000_000), 3))


def main() -> None:
    yardstick()
    data = dsa.datasets.fmd()
    counts = np.array(data.infections.values)
    table = Table()
    with tempfile.TemporaryDirectory() as folder:
        new_processes(table, Path(folder))
        once_compiled(table, data, Path(folder))
    print(
        f"Log-likelihood: ours {dsa.log_likelihood(model_at(AUTHORS_FMD), data):.3f}, "
        f"Numba {limit.log_likelihood(AUTHORS_FMD, counts):.3f}"
    )
    table.add("Value and gradient", lambda: in_a_loop(data))
    table.add("Value", lambda: in_a_loop(data, gradient=False))
    table.add("Value, as a plain Numba loop", lambda: seconds(lambda: limit.log_likelihood(AUTHORS_FMD, counts), 2001))
    table.add("A derivative-free search over the yardstick", lambda: derivative_free(counts))
    show(["Task", "Yardsticks", "Must", "Aim", "Seconds", "Yardstick, ms", "Taken by the host"], table.rows)

    times = dsa.simulate(TRUTH, 1_200_000).infection_times[:1_000_000]
    few, many = (in_a_loop(dsa.Data(times[::every])) for every in (1000, 1))
    print(f"An evaluation on a million exact times costs {many / few:.2f} times one on a thousand (at most 2).")


if __name__ == "__main__":
    main()
