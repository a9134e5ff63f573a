"""`track`'s R_t on simulated epidemics, beside the estimator of Cori et al. (2013) as epyestim has it."""

import numpy as np
import pandas as pd
from epyestim.distributions import discrete_distrb
from epyestim.estimate_r import estimate_r, gamma_quantiles
from scipy import stats

import dsajax as dsa
from benchmarks.yardstick import show

DAYS = np.arange(140) + 0.5
SHAPES = {
    "Step": np.where(DAYS < 60, 1.35, 0.8),
    "Ramp": np.interp(DAYS, [20, 110], [1.45, 0.7]),
    "Second wave": np.interp(DAYS, [25, 40, 65, 80, 110, 125], [1.6, 0.75, 0.75, 1.4, 1.4, 0.8]),
    "Constant": np.full(len(DAYS), 1.15),
}
MEAN = 5.5
SD = 3
DAILY_WEIGHTS = discrete_distrb(stats.gamma((MEAN / SD) ** 2, scale=SD**2 / MEAN))
SCORED = slice(21, -3)  # once Cori's estimator has a history, and as far as its centred window reaches
EPIDEMICS = 40


def simulated(reproduction: np.ndarray, dispersion: float | None, random: np.random.Generator) -> np.ndarray:
    """A Poisson renewal process in whole days, which shares no code with dsajax."""
    lags = len(DAILY_WEIGHTS) - 1
    cases = np.append(np.full(lags, 15.0), np.zeros(len(reproduction)))
    for day, value in enumerate(reproduction):
        cases[lags + day] = random.poisson(value * cases[day : day + lags] @ DAILY_WEIGHTS[:0:-1])
    cases = cases[lags:]
    return cases if dispersion is None else random.poisson(random.gamma(dispersion, cases / dispersion))


def cori(cases: np.ndarray) -> pd.DataFrame:
    """With EpiEstim's defaults: a window of the last seven days, and a prior with mean and sd 5."""
    series = pd.Series(cases, pd.date_range("2021-01-04", periods=len(cases)))
    shape, scale = estimate_r(series, DAILY_WEIGHTS, 1, 5, window_size=7).reindex(series.index).to_numpy().T
    quantiles = {"lower": 0.025, "estimate": 0.5, "upper": 0.975}
    return pd.DataFrame({name: gamma_quantiles(share, shape, scale) for name, share in quantiles.items()})


def scores(truth: np.ndarray, dispersion: float | None, seed: int) -> list[float]:
    cases = simulated(truth, dispersion, np.random.default_rng(seed))
    result = dsa.track(dsa.Data(dsa.Counts(cases)), dsa.Gamma(MEAN, SD))
    found = []
    for table in (result.reproduction_numbers(), cori(cases), cori(cases).shift(-3)):
        found.append(((table["estimate"] - truth)[SCORED] ** 2).mean())
        found.append(((table["lower"] <= truth) & (truth <= table["upper"]))[SCORED].mean())
    now = result.summary().loc["R_now"]
    return [*found, now["lower"] <= truth[-1] <= now["upper"], result.summary().loc["drift.sd", "estimate"]]


def main() -> None:
    rows = []
    for name, truth in SHAPES.items():
        for reporting, dispersion in {"exact": None, "noisy": 20.0}.items():
            means = np.mean([scores(truth, dispersion, seed) for seed in range(EPIDEMICS)], axis=0)
            cells = [f"{error**0.5:.3f} ({held:.0%})" for error, held in means[:6].reshape(3, 2)]
            rows.append([name, reporting, *cells, f"{means[6]:.0%}", f"{means[7]:.3f}"])
    show(["R_t", "Counts", "track", "Cori", "Cori, centred", "R_now held", "drift.sd"], rows)


if __name__ == "__main__":
    main()
