"""How often 95% intervals hold the truth, on exact outbreaks of the paper's synthetic setting."""

import argparse

import pandas as pd

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH, show
from dsajax._runtime import in_threads

TRUE_VALUES = pd.Series(
    {"rho": TRUTH.rho, "contact.rate": 0.25, "infectious.mean": 9.0, "infectious.sd": 6**0.5, "R0": 2.25}
)
METHODS = ("Wald", "profile", "parametric", "resample", "outbreak")


def covered(seed: int, replicates: int, methods: tuple[str, ...] = METHODS) -> pd.DataFrame:
    """From the daily infections and recoveries of one outbreak."""
    data = dsa.simulate(TRUTH, POPULATION, seed=seed).data(80, interval=1)
    fit, found = dsa.fit(dsa.SIR(infectious=dsa.Gamma()), data, progress=False), {}
    for method in methods:
        if method in ("Wald", "profile"):
            table = fit.summary(method=method.lower())
        else:
            table = dsa.bootstrap(fit, replicates, method=method, seed=seed, progress=False).summary()
        table = table.loc[TRUE_VALUES.index]
        found[method] = (table["lower"] <= TRUE_VALUES) & (table["upper"] >= TRUE_VALUES)
    return pd.DataFrame(found).T


def study(outbreaks: int, replicates: int, methods: tuple[str, ...] = METHODS) -> pd.DataFrame:
    tables = in_threads(lambda seed: covered(seed, replicates, methods), range(outbreaks))
    return pd.concat(tables).groupby(level=0, sort=False).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=192)
    table = study(**vars(parser.parse_args()))
    show(["Interval", *table.columns], [[name, *(f"{each:.1%}" for each in row)] for name, row in table.iterrows()])
