"""Two-week forecasts from several cut-offs of the real outbreaks, beside two simple rules."""

import numpy as np
import pandas as pd
from scipy import stats

import dsajax as dsa
from benchmarks.yardstick import show

QUANTILES = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
AHEAD = 14


def scores(quantiles: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The weighted interval score is twice the mean pinball loss over the quantiles."""
    miss = truth[:, None] - quantiles
    inside = {f"{level}% coverage": (miss[:, at] >= 0) & (miss[:, -1 - at] <= 0) for level, at in ((50, 2), (95, 0))}
    return {"WIS": 2 * (miss * (np.array(QUANTILES) - (miss < 0))).mean()} | {
        name: each.mean() for name, each in inside.items()
    }


def flat(counts: np.ndarray) -> np.ndarray:
    """The last week's mean, give or take that rule's own past errors at each distance, on a log scale."""
    logs, means = np.log1p(counts), np.log1p(pd.Series(counts).rolling(7, min_periods=1).mean().to_numpy())
    spreads = [np.sqrt(np.mean((logs[lead:] - means[:-lead])[-28:] ** 2)) for lead in range(1, AHEAD + 1)]
    return np.expm1(means[-1] + np.outer(spreads, stats.norm.ppf(QUANTILES))).clip(0)


def log_linear(counts: np.ndarray, window: int = 14) -> np.ndarray:
    """A line through the last two weeks' log counts, with its prediction interval."""
    logs, days = np.log1p(counts[-window:]), np.arange(window + AHEAD) - (window - 1) / 2
    line = np.polyval(np.polyfit(days[:window], logs, 1), days)
    variance = (
        ((logs - line[:window]) ** 2).sum()
        / (window - 2)
        * (1 + 1 / window + days[window:] ** 2 / (days[:window] ** 2).sum())
    )
    return np.expm1(line[window:, None] + np.outer(variance**0.5, stats.t.ppf(QUANTILES, window - 2))).clip(0)


def backtest(model: dsa.SIR, generation: dsa.Law, data: dsa.Data, cuts: range) -> pd.DataFrame:
    counts, rows = data.infections.values, []
    for cut in cuts:
        fit = dsa.fit(model, data.until(cut), noise="negbin")
        table = dsa.forecast(dsa.bootstrap(fit, 256), AHEAD, quantiles=QUANTILES).query("stream == 'infections'")
        cases = dsa.Data(data.until(cut).infections, origin=data.origin)
        tracked = dsa.forecast(dsa.track(cases, generation), AHEAD, quantiles=QUANTILES)
        forecasts = {
            "track": tracked["value"].to_numpy().reshape(AHEAD, -1),
            "constant": table["value"].to_numpy().reshape(AHEAD, -1),
            "flat": flat(counts[:cut]),
            "log-linear": log_linear(counts[:cut]),
        }
        rows += [
            {"cut": cut, "method": name, **scores(each, counts[cut : cut + AHEAD])} for name, each in forecasts.items()
        ]
        low, high = table["final_size"].iloc[[0, len(QUANTILES) - 1]]
        wis = ", ".join(f"{row['method']} {row['WIS']:,.1f}" for row in rows[-4:])
        print(f"Day {cut}: final size {low:.3g} to {high:.3g}; WIS {wis}", flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    rows = []
    for name, contact, generation, data, cuts in (
        ("Foot-and-mouth", dsa.Weibull(), dsa.Gamma(6.1, 4.6), dsa.datasets.fmd(), range(24, 67, 7)),
        ("India", dsa.Gamma(), dsa.Gamma(5.5, 3), dsa.datasets.india(), range(38, 123, 14)),
    ):
        print(name)
        means = (
            backtest(dsa.SIR(contact=contact, infectious=dsa.Gamma()), generation, data, cuts).groupby("method").mean()
        )
        rows += [
            [name, method, f"{row['WIS']:,.1f}", *(f"{each:.0%}" for each in row[2:])]
            for method, row in means.iterrows()
        ]
    show(["Outbreak", "Method", "Mean WIS", "50% coverage", "95% coverage"], rows)
