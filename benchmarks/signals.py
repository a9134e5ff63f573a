"""Several signals under `track`, on simulated epidemics: the coverage and the width of the interval for R now.

Usage: python -m benchmarks.signals [SERIES]
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import dsajax as dsa
from benchmarks.yardstick import show

DAYS = 90
BEFORE = 60  # days of the epidemic that precede the data
GENERATION = dsa.Gamma(5.5, 3)
TO_REPORT = dsa.Gamma(5, 2.5)
TO_ADMISSION = dsa.Gamma(7, 3)
ADMITTED = 0.3  # per reported case


def by_day(law: dsa.Gamma) -> np.ndarray:
    """The chance of each whole number of days, from a moment anywhere in a day."""
    ages = stats.gamma((law.mean / law.sd) ** 2, scale=law.sd**2 / law.mean).ppf((np.arange(20_000) + 0.5) / 20_000)
    return np.array([np.maximum(1 - np.abs(ages - lag), 0).mean() for lag in range(BEFORE)])


def infections_under(reproduction: np.ndarray, first: float, random: np.random.Generator) -> np.ndarray:
    """Poisson offspring, from a level past."""
    weights = by_day(GENERATION)
    infections = [first] * BEFORE
    for each in reproduction:
        infections.append(random.poisson(each * weights[1:] @ infections[:-BEFORE:-1] / (1 - each * weights[0])))
    return np.array(infections, float)


def counted(infections: np.ndarray, delay: dsa.Gamma, share: float, random: np.random.Generator) -> np.ndarray:
    due = share * np.convolve(infections, by_day(delay))[BEFORE : len(infections)]
    return random.poisson(due * random.gamma(25, 1 / 25, len(due))).astype(float)


class Epidemic(NamedTuple):
    reproduction: np.ndarray
    cases: np.ndarray
    admissions: np.ndarray


def epidemic(seed: int, reproduction: np.ndarray | None = None) -> Epidemic:
    """By default log R_t is an autoregression, with an sd of 0.15 and a memory of 20 days."""
    random = np.random.default_rng(seed)
    if reproduction is None:
        logs = [random.normal(0, 0.15)]
        for shock in random.normal(0, 0.15 * np.sqrt(-np.expm1(-2 / 20)), DAYS - 1):
            logs.append(np.exp(-1 / 20) * logs[-1] + shock)
        reproduction = np.exp(logs)
    infections = infections_under(reproduction, 2000, random)
    cases = counted(infections, TO_REPORT, 0.1, random)
    return Epidemic(reproduction, cases, counted(infections, TO_ADMISSION, 0.1 * ADMITTED, random))


def tracked(cases: dsa.Counts | None, admissions: np.ndarray | None, delay: dsa.Gamma = TO_ADMISSION) -> dsa.Track:
    outcomes = {} if admissions is None else {"admissions": dsa.Counts(admissions)}
    laws = {name: dsa.Outcome(delay=delay) for name in outcomes}
    return dsa.track(dsa.Data(cases, outcomes=outcomes), GENERATION, delay=TO_REPORT, outcomes=laws)


def spoilt(factor: Callable[[np.ndarray], np.ndarray]) -> Callable[[Epidemic], dsa.Track]:
    days_ago = np.arange(DAYS)[::-1]
    return lambda each: tracked(dsa.Counts(each.cases), (each.admissions * factor(days_ago)).round())


SETTINGS: dict[str, Callable[[Epidemic], dsa.Track]] = {
    "Cases": lambda each: tracked(dsa.Counts(each.cases), None),
    "Admissions": lambda each: tracked(None, each.admissions),
    "Both": lambda each: tracked(dsa.Counts(each.cases), each.admissions),
    "Both, with the admissions' delay estimated": lambda each: tracked(
        dsa.Counts(each.cases), each.admissions, dsa.Gamma()
    ),
    "Both, with no cases counted for 30 days": lambda each: tracked(
        dsa.Counts(each.cases, observed=np.arange(DAYS) < DAYS - 30), each.admissions
    ),
    "Admissions counted threefold for 12 days": spoilt(lambda ago: np.where(ago < 12, 3, 1)),
    "Admissions dwindling by 6% a day for 25 days": spoilt(lambda ago: 0.94 ** np.maximum(25 - ago, 0)),
    "Admissions that follow a wave of their own": spoilt(lambda ago: np.exp(np.sin(ago / 8))),
}


def scores(seed: int, settings: list[str]) -> list[dict[str, object]]:
    found = epidemic(seed)
    rows: list[dict[str, object]] = []
    for name in settings:
        result = SETTINGS[name](found)
        estimate, lower, upper = np.log(result.summary().loc["R_now"])
        truth = np.log(found.reproduction[-1])
        is_named = any(each.code == "signal_disagrees" for each in result.warnings)
        held = lower <= truth <= upper
        rows.append(
            {"setting": name, "held": held, "width": upper - lower, "error": estimate - truth, "named": is_named}
        )
    return rows


def study(series: int, settings: list[str]) -> pd.DataFrame:
    table = pd.DataFrame([row for seed in range(series) for row in scores(seed, settings)])
    means = table.assign(error=table["error"] ** 2).groupby("setting", sort=False).mean()
    return means.assign(error=np.sqrt(means["error"]))


if __name__ == "__main__":
    means = study(int(sys.argv[1]) if sys.argv[1:] else 200, list(SETTINGS))
    lines = [
        [name, f"{row['held']:.1%}", f"{row['width']:.3f}", f"{row['error']:.3f}", f"{row['named']:.0%}"]
        for name, row in means.iterrows()
    ]
    show(["Signals", "Holds R now", "Width of its log", "Error of its log", "A signal is named"], lines)
