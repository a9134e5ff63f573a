"""Groups, covariates and joint fits: the coverage of their intervals, and their cost.

Usage: python -m benchmarks.groups coverage | cost FOLDER

FOLDER holds Flaxman et al.'s europe_2020.csv and europe_2020_countries.csv.
"""

import dataclasses
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import seconds, show, yardstick
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.inference.problem.preparation import prepared
from dsajax.likelihood.resolution import choose_grid
from dsajax.runtime.gathering import side_by_side

DATA_SETS = 200
GENERATION = dsa.Gamma(5.5, 3)
SIZES = {"young": 4000, "adult": 16_000, "old": 8000}
CONTACTS = [[3.5, 4.0, 0.6], [1.0, 7.0, 1.5], [0.3, 3.0, 2.0]]
CLOSED = {"closed": [0] * 25 + [1]}


def coverage(fit_to: Callable[[int], pd.DataFrame], truth: dict[str, float], count: int) -> pd.DataFrame:
    """For each row: the share of intervals that hold the truth, and the share of estimates within 8% of it."""
    tables = np.stack([each.loc[list(truth)] for each in side_by_side(fit_to, range(count))])
    estimate, lower, upper = np.moveaxis(tables, -1, 0)
    values = np.array(list(truth.values()))
    shares = [((lower <= values) & (values <= upper)).mean(0), (np.abs(estimate / values - 1) < 0.08).mean(0)]
    return pd.DataFrame(shares, ["covered", "within 8%"], list(truth))


def coverage_of_groups(count: int) -> pd.DataFrame:
    groups = dsa.Groups(SIZES, CONTACTS, {"young": 1.5, "old": 0.7})
    truth = dsa.SIR(0.002, generation=GENERATION, R0=2.0, groups=groups, covariates={"closed": 0.7})
    model = dsa.SIR(generation=GENERATION, groups=dsa.Groups(SIZES, CONTACTS, ["young", "old"]), covariates=["closed"])

    def fit_to(seed: int) -> pd.DataFrame:
        data = dsa.simulate(truth, seed=seed, covariates=CLOSED).data(80, interval=1, streams="infections")
        return dsa.fit(model, data, progress=False).summary()

    values = {"groups.susceptibility.young": 1.5, "groups.susceptibility.old": 0.7, "covariates.closed": 0.7, "R0": 2.0}
    return coverage(fit_to, values, count)


JOINT = dsa.SIR(dsa.Varying(pooled=False), generation=GENERATION, R0=dsa.Varying())


def outbreaks(count: int, seed: int) -> dict[int, dsa.Data]:
    """Each among 5,000 people, with an R0 that is log-normal around 2."""
    random = np.random.default_rng(seed)
    models = [dsa.SIR(0.004, generation=GENERATION, R0=each) for each in random.lognormal(np.log(2), 0.15, count)]
    simulated = [dsa.simulate(each, 5000, seed=random.integers(2**31)) for each in models]
    return {at: each.data(80, interval=1, streams="infections") for at, each in enumerate(simulated)}


def coverage_of_centre(count: int) -> pd.Series:
    def fit_to(seed: int) -> pd.DataFrame:
        return dsa.fit(JOINT, outbreaks(6, seed), progress=False).summary()

    return coverage(fit_to, {"R0": 2.0, "R0.spread": 0.15}, count).loc["covered"]


def europe(folder: Path) -> dsa.Joint:
    """From each country's tenth death. Sweden had no lockdown, and its ban on events stands in."""
    table = pd.read_csv(folder / "europe_2020.csv").query("date >= '2020-02-10'")
    countries = pd.read_csv(folder / "europe_2020_countries.csv", index_col="country")
    datasets = {
        name: dsa.Data(
            outcomes={"deaths": dsa.Counts(rows["deaths"].clip(lower=0), observed=rows["deaths"].cumsum() >= 10)},
            covariates={"lockdown": rows["events_banned" if name == "Sweden" else "lockdown"]},
            population=countries.loc[name, "population"],
            origin="2020-02-10",
        )
        for name, rows in table.groupby("country")
    }
    model = dsa.SIR(
        rho=dsa.Varying(pooled=False),
        R0=dsa.Varying(),
        generation=dsa.Gamma(6.5, 4),
        covariates={"lockdown": dsa.Varying()},
        outcomes={"deaths": dsa.Outcome(dsa.Varying(countries["fatality_share"]), dsa.Gamma(22.9, 9.1))},
        noise="negbin",
    )
    return dsa.fit(model, datasets, progress=False)


def value_and_gradient(groups: int | None) -> float:
    """In seconds, for 80 daily counts of each group."""
    truth = dsa.SIR(0.005, dsa.Exponential(0.25), dsa.Gamma(9, 2.5))
    model = dsa.SIR(infectious=dsa.Gamma())
    if groups is not None:
        sizes, contacts = dict.fromkeys(range(groups), 10_000), 1 + 3 * np.eye(groups)
        truth = dataclasses.replace(truth, groups=dsa.Groups(sizes, contacts))
        model = dataclasses.replace(model, groups=dsa.Groups(sizes, contacts, list(sizes)[1:]))
    data = dsa.simulate(truth, 10_000 * (groups or 1)).data(80, interval=1, streams="infections")
    with jax.enable_x64(True):
        model = prepared(model, data, None, None)
        space = space_for(model, data)
        problem = problem_for(model, data, space, choose_grid(model, data))
        one = jax.value_and_grad(lambda x: problem.evaluate(x).log_likelihood)
        many = jax.jit(lambda points: jax.lax.map(one, points))
        points = np.tile(space.likely.mean(0), (100, 1))
        jax.block_until_ready(many(points))
        return seconds(lambda: jax.block_until_ready(many(points)), 9) / len(points)


def costs(folder: str) -> None:
    unit = yardstick()
    plain, one, sixteen = map(value_and_gradient, (None, 1, 16))
    rows = [
        ["No groups", 1e3 * plain, plain / one],
        ["One group", 1e3 * one, 1.0],
        ["16 groups", 1e3 * sixteen, sixteen / one],
    ]
    show(["A value and its gradient", "Milliseconds", "Times one group's"], rows)
    code = f"import pathlib, benchmarks.groups as g; print(g.europe(pathlib.Path({folder!r})))"
    taken = seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True, capture_output=True))
    rows = [["Europe, in a new process with an empty cache", taken, f"{taken / unit:,.0f}"]]
    dsa.fit(JOINT, outbreaks(60, 0), progress=False)
    for count in (6, 60):
        datasets = outbreaks(count, 0)
        taken = seconds(lambda datasets=datasets: dsa.fit(JOINT, datasets, progress=False).summary(), 3)
        rows.append([f"{count} outbreaks, once compiled", taken, f"{taken / unit:,.0f}"])
    show(["A joint fit and its summary", "Seconds", "Yardsticks"], rows)


if __name__ == "__main__":
    if sys.argv[1] == "coverage":
        print(coverage_of_groups(DATA_SETS).T, coverage_of_centre(DATA_SETS), sep="\n\n")
    else:
        costs(sys.argv[2])
