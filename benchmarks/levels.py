"""Simulated levels and positives: how often the 95% intervals hold R now under `track`, and R0 under `fit`.

Usage: python -m benchmarks.levels [track | fit | time] [SERIES]
"""

import functools
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import dsajax as dsa
from benchmarks.signals import BEFORE, DAYS, GENERATION, by_day, counted, infections_under
from benchmarks.yardstick import seconds, show

SHEDDING = dsa.Gamma(8, 5)
TO_POSITIVE = dsa.Gamma(3, 1.5)
POSITIVE_FOR = dsa.Gamma(10, 4)
R0 = 1.8
PEOPLE = 100_000

Observed = tuple[dsa.Data, dict[str, dsa.Signal]]


def after(infections: np.ndarray, law: dsa.Gamma) -> np.ndarray:
    return np.convolve(infections, by_day(law))[: len(infections)]


def rate(infections: np.ndarray, random: np.random.Generator) -> Observed:
    """Weekly, per 100,000, from a few hundred visits at the most, and rounded."""
    weekly = infections[BEFORE:][-(DAYS // 7) * 7 :].reshape(-1, 7).sum(1)
    visits = random.poisson(300 * weekly / weekly.max() * random.gamma(100, 1 / 100, len(weekly)))
    return dsa.Data(dsa.Levels((visits / 4.37).round(1), DAYS % 7 + 7 * np.arange(len(weekly) + 1))), {}


def share(infections: np.ndarray, random: np.random.Generator) -> Observed:
    """Daily, with log-normal errors."""
    shares = 0.08 * infections[BEFORE:] / infections.max() * random.lognormal(0, 0.15, DAYS)
    return dsa.Data(dsa.Levels(shares, ceiling=1)), {}


def wastewater(infections: np.ndarray, random: np.random.Generator) -> Observed:
    """Three samples a week, with rain, a limit of detection, and one value in thirty off by a factor of ten."""
    flow = random.lognormal(0, 0.3, DAYS)
    errors = random.lognormal(0, 0.35, DAYS) * 10.0 ** random.choice([-1, 0, 1], DAYS, p=[1 / 60, 29 / 30, 1 / 60])
    load = after(infections, SHEDDING)[BEFORE:]
    values = 2e5 * load / load.max() / flow * errors
    is_sampled = np.isin(np.arange(DAYS) % 7, [0, 2, 5])
    levels = dsa.Levels(values * (values > 4e3), limit=4e3, observed=is_sampled, flow=flow)
    return dsa.Data(signals={"wastewater": levels}), {"wastewater": dsa.Signal(SHEDDING)}


def _positives(shares: np.ndarray, tested: np.ndarray, random: np.random.Generator) -> dsa.Positives:
    """Beta-binomial."""
    shares = np.maximum(shares, 1e-9)
    return dsa.Positives(random.binomial(tested, random.beta(50, 50 * (1 - shares) / shares)), tested)


def positivity(infections: np.ndarray, random: np.random.Generator) -> Observed:
    shares = 0.25 * infections[BEFORE:] / infections.max()
    return dsa.Data(_positives(shares, random.integers(100, 900, DAYS), random)), {}


def survey(infections: np.ndarray, random: np.random.Generator) -> Observed:
    """Rounds of swabs, with ten days between them."""
    law = stats.gamma((POSITIVE_FOR.mean / POSITIVE_FOR.sd) ** 2, scale=POSITIVE_FOR.sd**2 / POSITIVE_FOR.mean)
    lasting = law.sf(np.arange(BEFORE)) * np.append(0.5, np.ones(BEFORE - 1))
    positive = np.convolve(after(infections, TO_POSITIVE), lasting)[BEFORE : len(infections)]
    tested = 5000 * (np.arange(DAYS)[::-1] % 30 < 20)
    swabs = _positives(0.03 * positive / positive.max(), tested, random)
    return dsa.Data(signals={"swabs": swabs}), {"swabs": dsa.Signal(TO_POSITIVE, POSITIVE_FOR)}


KINDS: dict[str, Callable[[np.ndarray, np.random.Generator], Observed]] = {
    "A weekly rate": rate,
    "A daily share": share,
    "Wastewater": wastewater,
    "Test positivity": positivity,
    "A swab survey": survey,
}


def tracked(kind: str, seed: int) -> tuple[pd.Series, float]:
    """Log R_t is an autoregression, with an sd of 0.15 and a memory of 20 days."""
    random = np.random.default_rng([seed, 1])
    logs = [random.normal(0, 0.15)]
    for shock in random.normal(0, 0.15 * np.sqrt(-np.expm1(-2 / 20)), DAYS - 1):
        logs.append(np.exp(-1 / 20) * logs[-1] + shock)
    data, signals = KINDS[kind](infections_under(np.exp(logs), 20_000, random), random)
    return dsa.track(data, GENERATION, signals=signals).summary().loc["R_now"], float(np.exp(logs[-1]))


def outbreak(random: np.random.Generator) -> np.ndarray:
    """Daily infections among people who infect each other by chance, from 50 seeds at time zero."""
    weights = by_day(GENERATION)
    law = stats.gamma((GENERATION.mean / GENERATION.sd) ** 2, scale=GENERATION.sd**2 / GENERATION.mean)
    from_seeds = 50 * np.diff(law.cdf(np.arange(DAYS + 1)))
    infections = np.zeros(BEFORE + DAYS)
    for day in range(DAYS):
        left = PEOPLE - infections.sum()
        pressure = from_seeds[day] + weights[1:] @ infections[BEFORE + day - 1 : day : -1]
        pressure /= 1 - R0 * weights[0] * left / PEOPLE
        infections[BEFORE + day] = random.binomial(int(left), -np.expm1(-R0 * pressure / PEOPLE))
    return infections


def fitted(kind: str, seed: int) -> tuple[pd.Series, float]:
    random = np.random.default_rng([seed, 2])
    data, signals = KINDS[kind](outbreak(random), random)
    return dsa.fit(dsa.SIR(generation=GENERATION, signals=signals), data).summary().loc["R0"], R0


def study(method: Callable[[str, int], tuple[pd.Series, float]], kind: str, series: int) -> tuple[float, float, float]:
    """The share held, and of the logs the median width and the mean error."""
    found = np.log([[*row, truth] for row, truth in (method(kind, seed) for seed in range(series))])
    estimate, lower, upper, truth = found.T
    return np.mean((lower <= truth) & (truth <= upper)), np.median(upper - lower), np.mean(estimate - truth)


def cost_of_a_signal(kind: str) -> float:
    """`track`'s time on ten series of cases with this kind beside them, over its time on the cases alone."""
    times = np.zeros(2)
    for seed in range(10):
        random = np.random.default_rng([seed, 3])
        infections = infections_under(np.exp(0.2 * np.sin(np.arange(DAYS) / 15 + seed)), 2000, random)
        cases = dsa.Counts(counted(infections, TO_POSITIVE, 0.1, random))
        data, laws = KINDS[kind](infections, random)
        signals = data.signals or {"second": data.infections}
        times[0] += seconds(functools.partial(dsa.track, dsa.Data(cases), GENERATION))
        times[1] += seconds(functools.partial(dsa.track, dsa.Data(cases, signals=signals), GENERATION, signals=laws))
    return float(times[1] / times[0])


if __name__ == "__main__" and sys.argv[1:] == ["time"]:
    show(["Second signal", "Time over the cases' alone"], [[kind, cost_of_a_signal(kind)] for kind in KINDS])
elif __name__ == "__main__":
    method = fitted if sys.argv[1:2] == ["fit"] else tracked
    lines = []
    for kind in KINDS:
        held, width, error = study(method, kind, int(sys.argv[2]) if sys.argv[2:] else 200)
        lines.append([kind, f"{held:.1%}", f"{width:.3f}", f"{error:.3f}"])
    show(["Data", "Held", "Width of its log", "Bias of its log"], lines)
