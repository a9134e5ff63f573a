"""The same work on this machine's CPU and on its accelerator: whether the answers agree, and the speed-up.

Usage: python -m benchmarks.devices [lanes]

Only the replicates are placed on it. To time the rest there too, set JAX_DEFAULT_DEVICE=gpu.

With `lanes`, it runs an accelerator's program on whatever device is here, and counts how many of its lanes work.
"""

import json
import os
import subprocess
import sys
from unittest import mock

import jax
import numpy as np

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH, seconds, show
from dsajax.mle.replicates import batch, chunks
from dsajax.runtime import devices

MODEL = dsa.SIR(infectious=dsa.Gamma())
REPLICATES = 10_000
ROWS = ["R0", "infectious.mean", "n_effective"]
# In standard errors. Replicates are the same ones on any device, and chains differ by chance.
ALLOWED = {"A fit": 0.05, "Parametric replicates": 0.05, "Outbreak replicates": 0.05, "The posterior": 0.3}


def measured() -> dict[str, dict]:
    data = dsa.datasets.synthetic()
    fit = dsa.fit(MODEL, data, progress=False)
    tasks = {
        "A fit": lambda: dsa.fit(MODEL, data, progress=False),
        "Parametric replicates": lambda: dsa.bootstrap(fit, REPLICATES, method="parametric", progress=False),
        "Outbreak replicates": lambda: dsa.bootstrap(fit, REPLICATES, progress=False),
        "The posterior": lambda: dsa.sample(MODEL, data, progress=False),
    }
    found = {}
    for name, task in tasks.items():
        result = task()
        table = result.summary().loc[ROWS].to_numpy().tolist()
        found[name] = {
            "table": table,
            "seconds": seconds(task),
            "precision": result.provenance.get("precision", "float64"),
            "device": result.provenance["device"],
        }
    return found


def in_own_process(platforms: str) -> dict[str, dict]:
    command = [sys.executable, "-m", "benchmarks.devices", "here"]
    settings = os.environ | {"JAX_PLATFORMS": platforms} | ({"JAX_DEFAULT_DEVICE": "cpu"} if platforms else {})
    return json.loads(subprocess.check_output(command, env=settings))


def compared(cpu: dict[str, dict], other: dict[str, dict]) -> bool:
    """Prints the table, and says whether all agree."""
    rows = []
    for name, allowed in ALLOWED.items():
        here, there = np.array(cpu[name]["table"]), np.array(other[name]["table"])
        apart = float((np.abs(here - there).max(1) / (np.ptp(here, axis=1) / 3.92)).max())
        times = cpu[name]["seconds"], other[name]["seconds"]
        rows.append(
            [
                name,
                *times,
                times[0] / times[1],
                other[name]["device"],
                other[name]["precision"],
                apart,
                "yes" if apart <= allowed else "NO",
            ]
        )
    show(
        [
            "Once compiled",
            "CPU, s",
            "Accelerator, s",
            "Speed-up",
            "Ran on",
            "Precision",
            "Standard errors apart",
            "Agree",
        ],
        rows,
    )
    return all(row[-1] == "yes" for row in rows)


def useful_share() -> float:
    """At a width of 1,024."""
    fit = dsa.fit(MODEL, dsa.simulate(TRUTH, POPULATION).data(80, interval=1), progress=False)
    with jax.enable_x64(True):
        task, _ = batch.task_for(fit, batch.Plan("parametric", 0, False), REPLICATES, REPLICATES)
    with mock.patch.object(devices, "is_accelerator", lambda _: True):
        return chunks.useful_share(task, np.arange(REPLICATES))


def main() -> None:
    probe = [sys.executable, "-c", "import jax; print(jax.default_backend())"]  # here, JAX would claim its memory
    if subprocess.check_output(probe, text=True).strip() == "cpu":
        sys.exit('JAX finds no accelerator to compare with. For NVIDIA\'s, run: pip install "jax[cuda12]"')
    if not compared(in_own_process("cpu"), in_own_process("")):
        sys.exit("The accelerator's answers differ from the CPU's. Set JAX_PLATFORMS=cpu, and please report this.")


if __name__ == "__main__":
    if "here" in sys.argv:
        print(json.dumps(measured()))
    elif "lanes" in sys.argv:
        print(f"Lanes doing useful work: {useful_share():.0%}")
    else:
        main()
