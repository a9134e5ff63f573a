"""R_t now on simulated series whose last counts met with a reporting anomaly, and on ones that did not.

The simulator is a renewal process in whole days that shares no code with dsajax. Sizes, weekdays, noise and R vary.
"""

import datetime
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import dsajax as dsa
from benchmarks.forecasts import on_every_core
from benchmarks.yardstick import show

DAYS = 63
MEAN = 5.5
SD = 3
WEIGHTS = np.diff(stats.gamma((MEAN / SD) ** 2, scale=SD**2 / MEAN).cdf(np.arange(30) + 0.5))
CODES = {"unfinished_counts", "backlog", "reported_late", "correction", "schedule_changed", "unusual_counts"}
Random = np.random.Generator


def expected(reproduction: np.ndarray, imported: np.ndarray | float = 0.0) -> np.ndarray:
    lags = len(WEIGHTS)
    steps = np.append(np.full(3 * lags, reproduction[0]), reproduction)
    cases = np.append(np.ones(lags), np.zeros(len(steps)))
    from_outside = np.pad(np.broadcast_to(imported, DAYS), (4 * lags, 0), "edge")
    for day, value in enumerate(steps):
        cases[lags + day] = value * (cases + from_outside)[day : day + lags] @ WEIGHTS[::-1]
    return cases[-DAYS:]


def unfinished(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    mean = random.uniform(1, 4)
    shape = random.uniform(1, 4)
    return random.binomial(counts, stats.gamma(shape, scale=mean / shape).cdf(np.arange(DAYS, 0, -1) - 0.25))


def backlog(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    counts[-1 - random.geometric(0.6) + 1] += int(random.uniform(1.5, 10) * counts[-7:].mean())
    return counts


def late(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    catch_up = DAYS - random.integers(1, 4)
    off = slice(catch_up - random.integers(1, 6), catch_up)
    held = random.binomial(counts[off], random.choice([0.5, 0.75, 0.9, 1]))
    counts[off] -= held
    counts[catch_up] += held.sum()
    return counts


def correction(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    counts[-1 - random.geometric(0.6) + 1] -= int(random.uniform(0.7, 8) * counts[-7:].mean())
    return counts


def silenced(counts: np.ndarray, is_silent: np.ndarray, random: Random) -> np.ndarray:
    for day in np.flatnonzero(is_silent & (np.arange(DAYS) >= DAYS - random.integers(7, 29))):
        counts[day + 1 : day + 2] += counts[day]
        counts[day] = 0
    return counts


def weekly(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    return silenced(counts, weekdays != random.integers(7), random)


def no_weekends(counts: np.ndarray, weekdays: np.ndarray, random: Random) -> np.ndarray:
    return silenced(counts, weekdays >= 5, random)


ANOMALYS: dict[str, Callable[[np.ndarray, np.ndarray, Random], np.ndarray]] = {
    "Unfinished": unfinished,
    "A backlog": backlog,
    "A holiday and a catch-up": late,
    "A correction": correction,
    "Reports turn weekly": weekly,
    "Weekend reports stop": no_weekends,
}
CLEAN = ("Steady", "A true fall", "A true surge", "Imported cases")


def simulated(kind: str, seed: int) -> tuple[dsa.Data, float]:
    """And the true R at the end. A true change comes 6 to 14 days before that."""
    random = np.random.default_rng([seed, [*ANOMALYS, *CLEAN].index(kind)])
    reproduction = np.full(DAYS, random.uniform(0.85, 1.25))
    if kind in ("A true fall", "A true surge"):
        reproduction[-random.integers(6, 15) :] *= random.uniform(1.3, 1.9) ** (-1 if kind == "A true fall" else 1)
    level = np.exp(random.uniform(np.log(30), np.log(3000)))
    table = pd.DataFrame(
        {"date": pd.date_range(datetime.date(2021, 9, 1 + random.integers(7)), periods=DAYS)},
    )
    if kind == "Imported cases":
        reproduction[:] = random.uniform(0.3, 0.9)
        table["imported"] = random.poisson(level / 5 * np.exp(np.linspace(0, random.normal(0, 0.7), DAYS)))
        mean = expected(reproduction, table["imported"].to_numpy())
    else:
        mean = expected(reproduction)
        mean *= level / mean[-15]
    weekdays = table["date"].dt.day_of_week.to_numpy()
    pattern = np.where(weekdays >= 5, random.choice([1, 0.7]), 1)
    dispersion = np.exp(random.uniform(np.log(20), np.log(300)))
    counts = random.poisson(random.gamma(dispersion, mean * pattern / pattern[:7].mean() / dispersion))
    table["cases"] = ANOMALYS[kind](counts, weekdays, random) if kind in ANOMALYS else counts
    table.loc[table["cases"].isin([-99, -999, -9999]), "cases"] -= 1  # which the reader would question as codes
    options = {"imported": "imported"} if "imported" in table else {}
    # The reader would ask whether one series in 2,000 holds rolling sums.
    return dsa.read(table, infections="cases", rolling=1, **options), float(reproduction[-1])


def scores(case: tuple[str, int]) -> dict[str, float]:
    data, truth = simulated(*case)
    result = dsa.track(data, dsa.Gamma(MEAN, SD))
    estimate, lower, upper = result.summary().loc["R_now"]
    return {
        "held": lower <= truth <= upper,
        "error": abs(np.log(estimate / truth)),
        "width": np.log(upper / lower),
        "warned": any(each.code in CODES for each in result.warnings),
    }


def main(series: int = 200) -> None:
    rows = []
    for kind in (*ANOMALYS, *CLEAN):
        found = pd.DataFrame(on_every_core(scores, [(kind, seed) for seed in range(series)]))
        shares = [f"{found[name].mean():.1%}" for name in ("held", "warned")]
        rows.append([kind, *shares, f"{found['error'].median():.1%}", f"{np.exp(found['width'].mean()):.2f}"])
    show(["Series", "R_now held", "Warned", "Median error", "Upper end over lower"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
