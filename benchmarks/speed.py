"""Every speed target on the foot-and-mouth data, as ratios from one run."""

import os
import subprocess
import sys
import tempfile

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import dsajax as dsa
from benchmarks import limit
from benchmarks.yardstick import AUTHORS_FMD, TRUTH, algorithm_1, seconds, show, yardstick

MODEL = dsa.SIR(contact=dsa.Weibull(), infectious=dsa.Gamma())
FIT = ["fit", "--example", "fmd", "--contact", "weibull", "--infectious", "gamma"]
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
    command, settings = [sys.executable, "-m", "dsajax", *arguments], os.environ | {"DSAJAX_CACHE_DIR": cache}
    return seconds(lambda: subprocess.run(command, env=settings, check=True, capture_output=True), repeats)


def derivative_free(counts: np.ndarray) -> float:
    """Seconds for a global search over the yardstick.

    Its evaluations are counted on the fast loop, and 100 of them are timed and scaled.
    """
    evaluations = optimize.differential_evolution(
        lambda x: -limit.log_likelihood(tuple(x), counts), BOX, tol=0, atol=0.01, rng=0, polish=False
    ).nfev
    return evaluations / 100 * seconds(lambda: [algorithm_1(AUTHORS_FMD, counts) for _ in range(100)])


def main() -> None:
    unit, data, rows = yardstick(), dsa.datasets.fmd(), []
    counts = np.array(data.infections.values)

    def add(name: str, taken: float, must: object = "", aim: object = "") -> None:
        ratio = taken / unit
        rows.append([name, f"1/{1 / ratio:.0f}" if ratio < 0.1 else f"{ratio:,.0f}", must, aim, taken])

    # First, while nothing is compiled.
    posterior = []
    nuts = seconds(lambda: posterior.append(dsa.sample(MODEL, data, progress=False)))
    ours = dsa.log_likelihood(model_at(AUTHORS_FMD), data)
    print(
        f"Log-likelihood: ours {ours:.3f}, Numba {limit.log_likelihood(AUTHORS_FMD, counts):.3f}, "
        f"yardstick {algorithm_1(AUTHORS_FMD, counts):.3f}"
    )
    add("Value, as a Numba loop (the limit)", seconds(lambda: limit.log_likelihood(AUTHORS_FMD, counts), 2001))
    add("Value", in_a_loop(data, gradient=False))
    add("Value and gradient", in_a_loop(data), "1/50", "1/150")
    fit = dsa.fit(MODEL, data, progress=False)
    add("Warm fit, search included", seconds(lambda: dsa.fit(MODEL, data, progress=False), 7), 50, 15)
    fit.summary()
    add("The same with its calibrated summary", seconds(lambda: dsa.fit(MODEL, data, progress=False).summary(), 7), 60)
    add("Derivative-free search over the yardstick (scaled)", derivative_free(counts))
    for method in ("parametric", "outbreak"):
        dsa.bootstrap(fit, 8, method=method, progress=False)
        add(
            f"500 {method} replicates, warm",
            seconds(lambda how=method: dsa.bootstrap(fit, 500, method=how, progress=False), 3),
            500,
            150,
        )
    add("4 chains of 1,000 draws, compilation included", nuts, "2,500", 750)
    with tempfile.TemporaryDirectory() as cache:
        add("`dsajax fit`, whole process, empty cache", process(FIT, cache), "1,000", 500)
        add("The same, filled cache", process(FIT, cache, 5), 250, 150)
        add("`dsajax --help`", process(["--help"], cache, 9), 25, 10)
    dsa.simulate(TRUTH, 1000)
    add("Simulating a million people", seconds(lambda: dsa.simulate(TRUTH, 1_000_000), 3), 150)
    show(["Task", "Yardsticks", "Must", "Aim", "Seconds"], rows)
    print(f"Best log-likelihood: {fit.log_likelihood:.3f}. {posterior[0]._facts()[-2]}")

    times = dsa.simulate(TRUTH, 1_200_000).infection_times[:1_000_000]
    few, many = (in_a_loop(dsa.Data(times[::every])) for every in (1000, 1))
    print(f"An evaluation on a million exact times costs {many / few:.2f} times one on a thousand (at most 2).")


if __name__ == "__main__":
    main()
