"""How many kernels an NVIDIA H100 would launch for our programs, and how often it would wait for the host.

Usage: python -m benchmarks.launches FOLDER

It compiles for the card and runs nothing, so it needs no GPU and gives no time. With V as JAX's version, fill FOLDER by

    pip install --no-deps --target FOLDER jax-cuda13-plugin==V jax-cuda13-pjrt==V nvidia-cuda-nvcc nvidia-nvvm \\
        nvidia-nvjitlink
"""

import collections
import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import equinox as eqx
import jax
import numpy as np
from jax.experimental import topologies

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH, show
from dsajax.inference.search import local_runs
from dsajax.inference.search.lbfgs import Jobs
from dsajax.mle.replicates import batch, chunks
from dsajax.runtime import devices
from dsajax.runtime.programs import ACCELERATOR_OPTIONS

LANES = devices.LANES
_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "cuda_compute_capability": "{ major: 9 }",
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
}
_LAUNCHING = {"fusion", "custom-call", "copy", "sort", "dynamic-slice", "dynamic-update-slice"}


def h100() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 12 }}'
    jax.devices()  # which finds the plugin
    return topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    card = h100()
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    there = jax.sharding.SingleDeviceSharding(card)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(function(*eqx.combine(structure.unflatten(leaves), rest)))

    with (
        mock.patch.object(devices, "default_devices", lambda: (card,)),
        mock.patch.object(jax, "default_device", contextlib.nullcontext),  # the card can hold no array
        devices.placed(devices.least_width()),
    ):
        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there) for x in leaves))
        return lowered.compile(ACCELERATOR_OPTIONS)


class Launches:
    """A branch, and each pass of a loop of unknown length, waits for the host to read its condition."""

    def __init__(self, program: Any) -> None:
        self.bodies: dict[str, list[str]] = {}
        for line in program.as_text().splitlines():
            if heading := re.match(r"(ENTRY )?(%\S+) .*\{$", line):
                body = self.bodies["ENTRY" if heading[1] else heading[2]] = []
            elif line.startswith("  ") and self.bodies:
                body.append(line)

    def operations(self, name: str) -> Iterator[tuple[str, str]]:
        for line in self.bodies[name]:
            with contextlib.suppress(StopIteration):
                yield next(re.finditer(r" ([a-z-]+)\(", line.partition(" = ")[2]))[1], line

    def counted(self, name: str = "ENTRY") -> collections.Counter[str]:
        found: collections.Counter[str] = collections.Counter()
        for kind, line in self.operations(name):
            trips = re.search(r'known_trip_count":\{"n":"(\d+)', line)
            found["kernels"] += kind in _LAUNCHING
            found["waits"] += kind == "conditional" or (kind == "while" and not trips)
            if kind in ("while", "call", "conditional"):
                called = re.findall(r"(?:body=|to_apply=|_computations?=\{?)((?:%[\w.-]+(?:, (?=%))?)+)", line)
                for each in ", ".join(called).split(", ") * int(trips[1] if trips else 1):
                    found.update(self.counted(each))
        return found

    def of_a_step(self, shape: str) -> collections.Counter[str]:
        """One pass of the innermost loop of unknown length that carries an array of this shape."""
        passes = [
            self.counted(re.search(r"body=(%[\w.-]+)", line)[1])
            + self.counted(re.search(r"condition=(%[\w.-]+)", line)[1])
            for name in self.bodies
            for kind, line in self.operations(name)
            if kind == "while" and "known_trip_count" not in line and shape in line
        ]
        return max(passes, key=lambda each: each["kernels"]) + collections.Counter(waits=1)


def of_the_likelihood(days: int = 80, **parts: Any) -> Any:
    data = dsa.Data(dsa.Counts(np.random.default_rng(0).poisson(50, days)))
    if not parts and days == 80:
        data = dsa.simulate(TRUTH, POPULATION).data(days, interval=1)
    if "groups" in parts:
        data = dict.fromkeys("ab", data)

    def log_likelihood(x: jax.Array) -> jax.Array:
        return dsa.log_likelihood(dsa.SIR(x[0], dsa.Exponential(x[1]), dsa.Gamma(x[2], x[3]), **parts), data)

    return compiled(jax.vmap(jax.value_and_grad(log_likelihood)), np.ones((LANES, 4)))


def optimisers_arguments(task: chunks.Task, count: int = 8 * LANES) -> tuple[Any, ...]:
    def each(leaf: Any) -> np.ndarray:
        return np.broadcast_to(leaf, (count, *np.shape(leaf)))

    arguments = (local_runs.Penalty(0.0), task.problem.variant)
    jobs = jax.tree.map(each, Jobs(task.starts.x[0], task.starts.bases[0], 1, np.inf, arguments))
    return task.problem, jobs, each(True), np.float64(1e-3), local_runs.Wanted()


def of_the_bootstrap() -> Any:
    fit = dsa.fit(dsa.SIR(infectious=dsa.Gamma()), dsa.simulate(TRUTH, POPULATION).data(80, interval=1))
    task, _ = batch.task_for(fit, batch.Plan("outbreak", 0, False), LANES)
    return compiled(local_runs.minimised_on_devices.__wrapped__, *optimisers_arguments(task))


def use_compiler(folder: str) -> None:
    sys.path.append(folder)
    os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={folder}/nvidia/cu13"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)


def main() -> None:
    use_compiler(sys.argv[1])
    models = {
        "80 days": {},
        "80 days, two groups": {"groups": dsa.Groups({"a": 1e4, "b": 1e4}, [[2, 1], [1, 2]])},
        "80 days, a network": {"network": dsa.Degrees(8, 20)},
        "80 days, waning": {"immunity": dsa.Gamma(40, 20)},
        "1,000 days": {"days": 1000},
    }
    rows = []

    def add(name: str, program: Any, counts: collections.Counter[str]) -> None:
        rows.append(
            [name, counts["kernels"], counts["waits"], round(program.memory_analysis().temp_size_in_bytes / 1e6)]
        )

    for name, parts in models.items():
        program = of_the_likelihood(**parts)
        add(f"A value and its gradient, {name}", program, Launches(program).counted())
    program = of_the_bootstrap()
    add("A step of the bootstrap's optimiser", program, Launches(program).of_a_step(f"[{LANES},24,4]"))
    show([f"{LANES:,} lanes", "Kernels", "Waits", "Megabytes"], rows)


if __name__ == "__main__":
    main()
