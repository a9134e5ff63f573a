"""Writes a result of each kind, and what it says, as the files that later versions must open.

Usage: python -m tests.output.keep_results FOLDER. Run it once for each new format.
"""

import json
import sys
from pathlib import Path

import numpy as np

import dsajax as dsa

COVID = dsa.Gamma(5.5, 3)
LINE_LIST = "examples/line_list.csv"


def weekly(counts):
    return dsa.Data(dsa.Counts(counts, 7 * np.arange(len(counts) + 1)), origin="2021-01-03")


def outbreak(seed, humidity):
    truth = dsa.SIR(0.004, generation=COVID, R0=3, covariates={"humidity": 0.98})
    counts = dsa.simulate(truth, 5000, seed=seed, covariates={"humidity": humidity}).data(60, interval=1).infections
    return dsa.Data(counts, population=5000, covariates={"humidity": humidity})


def results():
    humidity = 25 + 10 * np.sin(np.arange(60) / 7)
    model = dsa.SIR(generation=COVID, covariates=["humidity"])
    fit = dsa.fit(model, outbreak(0, humidity))
    yield "fit", fit
    yield "bootstrap", dsa.bootstrap(fit, 64)
    yield "what_if", dsa.what_if(fit, {"covariates.humidity": 1})
    yield "posterior", dsa.sample(model, fit.data, chains=2, draws=100, warmup=200)
    varying = dsa.SIR(dsa.Varying(pooled=False), generation=COVID, covariates=["humidity"])
    yield "joint", dsa.fit(varying, {"north": fit.data, "south": outbreak(1, humidity)})
    counts = np.random.default_rng(0).poisson([[40], [25]] * 1.3 ** np.arange(6))
    places = {"north": weekly(counts[0]), "south": weekly(counts[1]), "both": weekly(counts.sum(0))}
    yield "pooled", dsa.track_many(places, dsa.Gamma(11, 4), pooled=True)
    pairs = dsa.read_delays(LINE_LIST, "onset", "report", by="age")
    delay = dsa.fit(dsa.Gamma(dsa.Varying()), pairs)
    yield "delay", delay
    yield "delay_bootstrap", dsa.bootstrap(delay, 64)
    serial = dsa.read_delays(LINE_LIST, "onset", infector="infector")
    yield "delay_posterior", dsa.sample(dsa.Gamma(), serial, chains=2, draws=100, warmup=200)
    yield "fatality", dsa.fatality(dsa.read_cohort(LINE_LIST))
    parts = {"generation": COVID, "immunity": dsa.Gamma(80, 50), "vaccination": dsa.Vaccination(0.7, dsa.Gamma(7, 3))}
    vaccinated = dsa.simulate(dsa.SIR(0.004, R0=1.8, **parts), 20_000, doses=[0.01] * 30, horizon=70)
    campaign = dsa.fit(dsa.SIR(**parts), vaccinated.data(streams="infections", interval=1))
    yield "campaign", dsa.what_if(campaign, doses=0, days=14)


def said_by(result):
    if isinstance(result, dsa.Fits):
        return dsa.forecast_sum(result, 7)["value"].tolist()
    return result.summary().to_numpy().tolist()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    said = {}
    for name, result in results():
        dsa.save(result, folder / f"{name}.dsa")
        said[name] = said_by(result)
    (folder / "expected.json").write_text(json.dumps(said))
