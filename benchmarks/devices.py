"""The same work on this machine's CPU and on its accelerator, each in a process of its own."""

import json
import os
import subprocess
import sys

import jax

import dsajax as dsa
from benchmarks.yardstick import seconds, show


def measured() -> dict[str, float | str]:
    model = dsa.SIR(infectious=dsa.Gamma())
    data = dsa.datasets.synthetic()
    fit = dsa.fit(model, data, progress=False)
    tasks = {
        "A fit": lambda: dsa.fit(model, data, progress=False),
        "5,000 parametric replicates": lambda: dsa.bootstrap(fit, 5000, method="parametric", progress=False),
        "5,000 outbreak replicates": lambda: dsa.bootstrap(fit, 5000, progress=False),
        "4 chains of 1,000 draws": lambda: dsa.sample(model, data, progress=False),
    }
    found: dict[str, float | str] = {
        "Device": jax.devices()[0].device_kind,
        "R0": f"{fit.summary()['estimate']['R0']:.5f}",
    }
    for name, task in tasks.items():
        task()
        found[f"{name}, in seconds once compiled"] = seconds(task)
    return found


def in_own_process(platforms: str) -> dict[str, float | str]:
    command = [sys.executable, "-m", "benchmarks.devices", "--here"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"JAX_PLATFORMS": platforms}))


if __name__ == "__main__":
    if "--here" in sys.argv:
        print(json.dumps(measured()))
        sys.exit()
    probe = [sys.executable, "-c", "import jax; print(jax.default_backend())"]  # here, JAX would claim its memory
    has_accelerator = subprocess.check_output(probe, text=True).strip() != "cpu"
    if not has_accelerator:
        print('JAX finds no accelerator, so only the CPU is timed. For NVIDIA\'s, run: pip install "jax[cuda12]"\n')
    columns = {"CPU": in_own_process("cpu")} | ({"Accelerator": in_own_process("")} if has_accelerator else {})
    show(["", *columns], [[name, *(each[name] for each in columns.values())] for name in columns["CPU"]])
