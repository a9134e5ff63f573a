"""With a drift: `fit`, which integrates the path out by Laplace's method, beside NUTS, which draws it."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import show

GENERATION = dsa.Gamma(5.5, 3)
DAYS = 84
# Flat on the scales on which `fit` works, so that the two methods differ only in their approximation.
MODEL = dsa.SIR(
    dist.LogUniform(1e-7, 0.1),
    generation=GENERATION,
    R0=dist.LogUniform(0.5, 8),
    drift=dsa.Drift(dist.LogUniform(0.01, 2)),
    noise=dsa.NegativeBinomial(dist.LogUniform(1, 1e4)),
)
BOUNDED = dsa.SIR(
    dist.Uniform(1e-7, 0.1),
    generation=GENERATION,
    R0=dist.Uniform(0.5, 8),
    drift=dsa.Drift(dist.Uniform(0.01, 2)),
    noise=dsa.NegativeBinomial(dist.Uniform(1, 1e4)),
)


def outbreak(seed: int) -> dsa.Data:
    truth = dsa.SIR(0.002, generation=GENERATION, R0=1.6, drift=dsa.Drift(0.25), noise=dsa.NegativeBinomial(40))
    data = dsa.simulate(truth, 100_000, seed=seed).data(DAYS, streams="infections", interval=1)
    return dataclasses.replace(data, population=100_000)


def interval(row: pd.Series) -> str:
    return f"{row['estimate']:.3g} ({row['lower']:.3g} to {row['upper']:.3g})"


def band_gap(approximate: pd.DataFrame, exact: pd.DataFrame) -> tuple[float, float]:
    """The mean distance between the estimates, and the mean width, both over the exact band's width."""
    width = exact["upper"] - exact["lower"]
    distance = (approximate["estimate"] - (exact["upper"] * exact["lower"]) ** 0.5).abs() / width
    return distance.mean(), ((approximate["upper"] - approximate["lower"]) / width).mean()


def main() -> None:
    rows = []
    for seed in range(3):
        data = outbreak(seed)
        results = {"fit": dsa.fit(BOUNDED, data), "NUTS": dsa.sample(MODEL, data, draws=500, warmup=500)}
        distance, width = band_gap(*(each.reproduction_numbers() for each in results.values()))
        for name, result in results.items():
            table = result.summary().loc[["R0", "drift.sd", "noise.dispersion"]]
            ahead = dsa.forecast(result, 14, quantiles=[0.025, 0.5, 0.975])["value"].to_numpy()[-3:]
            rows.append(
                [
                    seed,
                    name,
                    *(interval(row) for _, row in table.iterrows()),
                    f"{ahead[1]:.0f} ({ahead[0]:.0f} to {ahead[2]:.0f})",
                    f"{distance:.2f}, {width:.2f}" if name == "fit" else "",
                ]
            )
            print(seed, name, [each.code for each in result.warnings], np.round(ahead), flush=True)
    show(["Outbreak", "Method", "R0", "drift.sd", "Dispersion", "Cases in 14 days", "R_t: distance, width"], rows)


if __name__ == "__main__":
    main()
