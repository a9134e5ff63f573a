"""How often each kind of 95% interval holds the truth, on exact outbreaks."""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd

import dsajax as dsa
from benchmarks.settings import SETTINGS, Setting
from benchmarks.yardstick import show
from dsajax.runtime.gathering import side_by_side

_REPLICATES = 192
_SAMPLING = {"chains": 2, "draws": 500, "warmup": 480}


def _fit(setting: Setting, seed: int) -> dsa.Fit:
    return dsa.fit(setting.model, setting.data(seed), progress=False)


def _of_fit(kind: str) -> Callable[[Setting, int], pd.DataFrame]:
    return lambda setting, seed: _fit(setting, seed).summary(method=kind)


def _of_bootstrap(method: str) -> Callable[[Setting, int], pd.DataFrame]:
    def summary(setting: Setting, seed: int) -> pd.DataFrame:
        return dsa.bootstrap(_fit(setting, seed), _REPLICATES, method=method, seed=seed, progress=False).summary()

    return summary


def _of_posterior(setting: Setting, seed: int) -> pd.DataFrame:
    return dsa.sample(setting.model, setting.data(seed), seed=seed, progress=False, **_SAMPLING).summary()


KINDS = {
    **{kind: _of_fit(kind) for kind in ("calibrated", "profile", "wald")},
    **{method: _of_bootstrap(method) for method in ("outbreak", "parametric", "resample")},
    "posterior": _of_posterior,
}


def study(setting: Setting, kind: str, outbreaks: int) -> pd.DataFrame:
    """By row: the share that held the truth, their median width over it, and the share with an open end."""
    truth = pd.Series(setting.true_values)

    def judged(seed: int) -> pd.DataFrame:
        found = KINDS[kind](setting, seed).loc[truth.index]
        return pd.DataFrame(
            {
                "covered": (found["lower"] <= truth) & (truth <= found["upper"]),
                "width": (found["upper"] - found["lower"]) / truth,
                "open": (found["lower"] == 0) | np.isinf(found["upper"]),
            }
        )

    rows = pd.concat(side_by_side(judged, range(outbreaks))).groupby(level=0, sort=False)
    return rows.agg({"covered": "mean", "width": "median", "open": "mean"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", type=int, nargs="+", default=list(SETTINGS), choices=list(SETTINGS))
    parser.add_argument("--kinds", nargs="+", default=["calibrated"], choices=list(KINDS))
    parser.add_argument("--outbreaks", type=int, default=400)
    asked = parser.parse_args()
    for number in asked.settings:
        for kind in asked.kinds:
            table = study(SETTINGS[number], kind, asked.outbreaks)
            cells = [
                [name, f"{row.covered:.1%}", f"{row.width:.1%}", f"{row.open:.0%}"] for name, row in table.iterrows()
            ]
            show([f"{SETTINGS[number].title}: {kind}", "Covered", "Width", "Open"], cells)
