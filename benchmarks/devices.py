"""The same work with and without this machine's accelerator: whether the answers agree, and the speed-up.

Usage: python -m benchmarks.devices [fit] [outbreak] [parametric] [many] [posterior]

Each job runs in a fresh process with no cache. The batches are just wide enough to go to the accelerator, so they grow
with the cores, which `taskset` can limit. To time the narrow jobs there too, set JAX_DEFAULT_DEVICE=gpu.

With `lanes` alone, it runs an accelerator's program on whatever device is here, and counts how many of its lanes work.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH, seconds, show
from dsajax.mle.replicates import batch, chunks
from dsajax.runtime import devices

MODEL = dsa.SIR(infectious=dsa.Gamma())
REPLICATES = 5000 * devices.cores()
OUTBREAKS = 256
ROWS = ["R0", "infectious.mean", "n_effective"]
# In standard errors. Replicates are the same ones on any device, and chains differ by chance.
ALLOWED = {"fit": 0.05, "outbreak": 0.05, "parametric": 0.05, "many": 0.05, "posterior": 0.3}
TITLES = {
    "fit": "A fit",
    "outbreak": f"{REPLICATES:,} outbreak replicates",
    "parametric": f"{REPLICATES:,} parametric replicates",
    "many": f"Fits of {OUTBREAKS} outbreaks",
    "posterior": "The posterior",
}
_BRIEF = 5  # seconds, below which a time is the median of several


def daily(seed: int = 0) -> dsa.Data:
    return dsa.simulate(TRUTH, POPULATION, seed=seed).data(80, interval=1)


def prepared(job: str) -> Callable[[], Any]:
    data = daily()
    if job == "fit":
        return lambda: dsa.fit(MODEL, data, progress=False)
    if job == "posterior":
        return lambda: dsa.sample(MODEL, data, progress=False)
    if job == "many":
        outbreaks = {seed: daily(seed) for seed in range(OUTBREAKS)}
        return lambda: dsa.fit_many(MODEL, outbreaks, progress=False).fits[0]
    fit = dsa.fit(MODEL, data, progress=False)
    fit.summary()
    return lambda: dsa.bootstrap(fit, REPLICATES, method=job, progress=False)


def measured(job: str) -> dict[str, Any]:
    work = prepared(job)
    start = time.perf_counter()
    result = work()
    first = time.perf_counter() - start
    again = seconds(work)
    return {
        "table": result.summary().loc[ROWS].to_numpy().tolist(),
        "first": first,
        "again": seconds(work, 3) if again < _BRIEF else again,
        "device": result.provenance["device"],
    }


def in_own_process(job: str, platforms: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.devices", "here", job]
    settings = os.environ | {"JAX_PLATFORMS": platforms, "DSAJAX_CACHE_DIR": ""}
    return json.loads(
        subprocess.check_output(command, env=settings | ({"JAX_DEFAULT_DEVICE": "cpu"} if platforms else {}))
    )


def compared(cpu: dict[str, dict], other: dict[str, dict]) -> bool:
    """Prints the table, and says whether all agree."""
    rows = []
    for job, own in cpu.items():
        here, there = np.array(own["table"]), np.array(other[job]["table"])
        apart = float((np.abs(here - there).max(1) / (np.ptp(here, axis=1) / 3.92)).max())
        times = [each[when] for when in ("first", "again") for each in (own, other[job])]
        agree = "yes" if apart <= ALLOWED[job] else "NO"
        rows.append([TITLES[job], *times, times[2] / times[3], other[job]["device"], apart, agree])
    seconds_taken = [f"{when} {where}, s" for when in ("First", "Again") for where in ("on the CPU", "with the card")]
    show([f"{devices.cores()} cores", *seconds_taken, "Speed-up", "Ran on", "Standard errors apart", "Agree"], rows)
    return all(row[-1] == "yes" for row in rows)


def useful_share() -> float:
    """At a width of 1,024."""
    fit = dsa.fit(MODEL, daily(), progress=False)
    with jax.enable_x64(True):
        task, _ = batch.task_for(fit, batch.Plan("parametric", 0, False), REPLICATES, REPLICATES)
    with mock.patch.object(devices, "is_accelerator", lambda _: True):
        return chunks.useful_share(task, np.arange(REPLICATES))


def main(jobs: list[str]) -> None:
    probe = [sys.executable, "-c", "import jax; print(jax.default_backend())"]  # here, JAX would claim its memory
    if subprocess.check_output(probe, text=True).strip() == "cpu":
        sys.exit('JAX finds no accelerator to compare with. For NVIDIA\'s, run: pip install "jax[cuda12]"')
    if not compared(*({job: in_own_process(job, platforms) for job in jobs} for platforms in ("cpu", ""))):
        sys.exit("The accelerator's answers differ from the CPU's. Set JAX_PLATFORMS=cpu, and please report this.")


if __name__ == "__main__":
    if "here" in sys.argv:
        print(json.dumps(measured(sys.argv[-1])))
    elif "lanes" in sys.argv:
        print(f"Lanes doing useful work: {useful_share():.0%}")
    else:
        main(sys.argv[1:] or list(ALLOWED))
