"""Waning immunity and vaccination: what comes back from simulated counts, and what the two parts cost.

Usage: python -m benchmarks.immunity [waning | vaccine] [OUTBREAKS], or python -m benchmarks.immunity cost
"""

import dataclasses
import sys
from collections.abc import Callable

import jax
import numpy as np

import dsajax as dsa
from benchmarks.yardstick import seconds, show
from dsajax.inference.problem.preparation import completed
from dsajax.likelihood.design import design
from dsajax.likelihood.evaluate import evaluate
from dsajax.likelihood.resolution import choose_grid, with_short_reach
from dsajax.runtime.precision import copy_floats

GENERATION = dsa.Gamma(5, 2.5)
WANING = dsa.SIR(0.002, generation=GENERATION, R0=1.8, immunity=dsa.Gamma(80, 50))
GROUPS = dsa.Groups({"early": 20_000, "late": 20_000}, contacts=[[0.7, 0.3], [0.3, 0.7]])
VACCINE = dsa.SIR(
    0.002, generation=GENERATION, R0=1.6, groups=GROUPS, vaccination=dsa.Vaccination(0.7, dsa.Gamma(7, 3))
)
DOSES = {"early": [0] * 10 + [0.02] * 30, "late": [0] * 45 + [0.02] * 30}

Found = dict[str, tuple[float, float, float, float]]  # the truth, the estimate and its ends


def two_waves(seed: int, people: int = 50_000) -> dsa.Data:
    return dsa.simulate(WANING, people, seed=seed, horizon=230).data(streams="infections", interval=1)


def two_groups(seed: int) -> dsa.Data:
    return dsa.simulate(VACCINE, seed=seed, doses=DOSES).data(120, streams="infections", interval=1)


def waning(seed: int) -> Found:
    fit = dsa.fit(dsa.SIR(generation=GENERATION, immunity=dsa.Gamma()), two_waves(seed))
    summary = fit.summary()
    return {"Mean time to waning": (80, *summary.loc["immunity.mean"]), "R0": (1.8, *summary.loc["R0"])}


def vaccine(seed: int) -> Found:
    """The truth for the cases averted is the mean number without the doses, less this outbreak's."""
    data = two_groups(seed)
    vaccination = dsa.Vaccination(delay=dsa.Gamma(7, 3))
    fit = dsa.fit(dsa.SIR(generation=GENERATION, groups=GROUPS, vaccination=vaccination), data)
    without = 40_000 * float(dsa.solve(dataclasses.replace(VACCINE, vaccination=None), 120).infections)
    averted = dsa.what_if(fit, doses=0).summary().loc["averted.infections"]
    return {
        "Efficacy": (0.7, *fit.summary().loc["vaccination.efficacy"]),
        "Cases averted": (without - data.cases("infections"), *averted),
    }


def study(method: Callable[[int], Found], outbreaks: int) -> dict[str, tuple[float, float, float]]:
    """The share held, the share that came back to within a tenth, and the median relative width."""
    found = [method(seed) for seed in range(outbreaks)]
    figures = {}
    for name in found[0]:
        truth, estimate, lower, upper = np.array([each[name] for each in found]).T
        is_held, is_near = (lower <= truth) & (truth <= upper), np.abs(estimate / truth - 1) < 0.1
        figures[name] = (is_held.mean(), is_near.mean(), float(np.median((upper - lower) / truth)))
    return figures


def cost(has_parts: bool, days: int) -> float:
    """Seconds for a value and its gradient, with steps of one day."""
    model = dsa.SIR(0.002, dsa.Weibull(2, 5), dsa.Gamma(6, 3))
    counts = dsa.Counts(np.random.default_rng(0).poisson(50, days))
    data = dsa.Data(counts, population=1e6)
    if has_parts:
        vaccination = dsa.Vaccination(0.7, dsa.Gamma(14, 4), dsa.Gamma(200, 80))
        model = dataclasses.replace(model, immunity=dsa.Gamma(150, 60), vaccination=vaccination)
        data = dataclasses.replace(data, doses=np.full(100, 5000))
    model = completed(model, data)
    grid = with_short_reach(choose_grid(model, data, step=1.0))
    model, laid_out, grid = copy_floats((model, design(model, data, grid), grid))
    gradient = jax.jit(
        jax.value_and_grad(lambda each: evaluate(dataclasses.replace(each, doses=model.doses), laid_out, grid))
    )
    free = dataclasses.replace(model, doses=None)
    gradient(free)
    return seconds(lambda: jax.block_until_ready([gradient(free) for _ in range(20)]), 7) / 20


if __name__ == "__main__" and sys.argv[1] == "cost":
    with jax.enable_x64():
        plain, half_a_year, five_years = cost(False, 182), cost(True, 182), cost(True, 1826)
    rows = [["Both parts over neither", half_a_year / plain], ["Five years over half a year", five_years / half_a_year]]
    show(["A value and its gradient", "Ratio"], [*rows, ["Milliseconds for half a year", 1000 * half_a_year]])
elif __name__ == "__main__":
    figures = study({"waning": waning, "vaccine": vaccine}[sys.argv[1]], int(sys.argv[2]) if sys.argv[2:] else 200)
    show(
        ["Row", "Held", "Within a tenth", "Width"],
        [[name, *(f"{each:.1%}" for each in own)] for name, own in figures.items()],
    )
