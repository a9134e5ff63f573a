"""Our cache of compiled programs against JAX's own, for `dsajax fit` in a new process.

Usage: python -m benchmarks.caches
"""

import os
import subprocess
import sys
import tempfile

from benchmarks.yardstick import seconds, show

FIT = [sys.executable, "-m", "dsajax", "fit", "--example", "synthetic", "--infectious", "gamma"]


def first_and_later(settings: dict[str, str]) -> list[float]:
    def run() -> None:
        subprocess.run(FIT, env=os.environ | settings, check=True, capture_output=True)

    return [seconds(run), seconds(run, 3)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        of_jax = {"JAX_COMPILATION_CACHE_DIR": theirs, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        rows = [
            ["Ours", *first_and_later({"DSAJAX_CACHE_DIR": ours})],
            ["JAX's", *first_and_later(of_jax | {"DSAJAX_CACHE_DIR": ""})],
        ]
    show(["Cache", "Seconds when empty", "Seconds when filled"], rows)
