"""The paper's synthetic study: errors from infections only, recoveries only, and both."""

import argparse
import time

import numpy as np
import pandas as pd
from numpyro.distributions import Uniform

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH, show, yardstick
from dsajax.runtime.gathering import side_by_side

# The authors' box. They bound the variance by 1 and 15.
MODEL = dsa.SIR(
    Uniform(5e-4, 0.01), dsa.Exponential(Uniform(0.01, 2.0)), dsa.Gamma(Uniform(2.0, 20.0), Uniform(1.0, 15**0.5))
)
SCENARIOS = {"infections": ["infections"], "recoveries": ["recoveries"], "both": ["infections", "recoveries"]}
TRUE_VALUES = pd.Series({"rho": TRUTH.rho, "beta": 0.25, "mean": 9.0, "variance": 6.0})
AUTHORS = {
    "infections": (0.0019, 0.059, 4.49, 4.15),
    "recoveries": (0.0022, 0.044, 2.18, 4.10),
    "both": (0.0008, 0.0090, 0.236, 3.56),
}


def estimates(seed: int) -> list[dict[str, object]]:
    """From the daily counts of one outbreak."""
    outbreak, rows = dsa.simulate(TRUTH, POPULATION, seed=seed), []
    for scenario, streams in SCENARIOS.items():
        fit = dsa.fit(MODEL, outbreak.data(80, streams=streams, interval=1), seed=seed, progress=False)
        values = fit.model.rho, fit.model.contact.rate, fit.model.infectious.mean, fit.model.infectious.sd**2
        rows.append(
            {"scenario": scenario, "converged": fit.converged, **dict(zip(TRUE_VALUES.index, values, strict=True))}
        )
    return rows


def study(outbreaks: int) -> pd.DataFrame:
    return pd.DataFrame([row for rows in side_by_side(estimates, range(outbreaks)) for row in rows])


def errors(table: pd.DataFrame) -> pd.DataFrame:
    """Root mean square, by scenario."""
    return np.sqrt(((table[TRUE_VALUES.index] - TRUE_VALUES) ** 2).groupby(table["scenario"], sort=False).mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=1000)
    outbreaks, unit, start = parser.parse_args().outbreaks, yardstick(), time.perf_counter()
    table = study(outbreaks)
    taken = time.perf_counter() - start
    rows = [
        [name, *(f"{ours:.3g} ({theirs:g})" for ours, theirs in zip(row, AUTHORS[name], strict=True))]
        for name, row in errors(table).iterrows()
    ]
    show(["Data", *(f"{name} (authors)" for name in TRUE_VALUES.index)], rows)
    print(f"{table['converged'].mean():.1%} converged. {taken:.0f} s, or {taken / unit:,.0f} yardsticks.")
