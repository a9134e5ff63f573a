"""Which workers a cluster has, and whether they can do the work."""

import sys
import time
from collections.abc import Callable
from typing import Any

from distributed import LocalCluster

from dsajax.common.errors import InputError
from dsajax.common.text import printable

_PATIENCE = 2.0  # seconds. A worker that is being restarted is back about then


class Roster:
    def __init__(self, client: Any) -> None:
        self.client = client
        self.workers = 0
        self._own_build = _build_finder()()
        self._approved: set[str] = set()
        self._last_seen = time.monotonic()
        self._has_spoken = False

    def check(self) -> None:
        """Say so if there is no worker, and refuse one with another dsajax."""
        try:
            present = set(self.client.nthreads())
            new = sorted(present - self._approved)
            builds = self.client.run(_build_finder(), workers=new, on_error="ignore") if new else {}
        except OSError:
            if self.client.status == "running":  # a worker left while it was being asked
                return
            raise InputError("The Dask scheduler no longer answers. Check it, and run this again.") from None
        for address, build in builds.items():
            if build != self._own_build:
                raise InputError(
                    f"The worker at {address} has {build}, and this process has {self._own_build}. "
                    "Install the same dsajax on every worker, and restart them."
                )
        self._approved.update(builds)
        self.workers = len(present)
        if present:
            self._last_seen = time.monotonic()
            self._has_spoken = False
        elif time.monotonic() > self._last_seen + _PATIENCE:
            self._ask_for_workers()

    def _ask_for_workers(self) -> None:
        cluster = self.client.cluster
        if isinstance(cluster, LocalCluster) and len(cluster.workers) < len(cluster.worker_spec):
            # Dask gives up on a worker that is restarting 15 seconds after an earlier death, and none would ever join.
            cluster.scale(len(cluster.worker_spec))
        elif not self._has_spoken:
            self._has_spoken = True
            address = printable(self.client.scheduler.address)
            print(f"The cluster has no workers. Waiting for one to join: dask worker {address}", file=sys.stderr)


def _build_finder() -> Callable[[], str]:
    """A nested function travels with its code, so it also runs on a worker that has another dsajax, or none."""

    def build() -> str:
        import hashlib
        import importlib
        import pathlib

        try:
            package = importlib.import_module("dsajax")
        except ImportError:
            return "no dsajax"
        files = sorted(pathlib.Path(package.__path__[0]).rglob("*.py"), key=pathlib.Path.as_posix)
        source = "".join(each.read_text("utf-8") for each in files)
        return f"dsajax {package.__version__} (source {hashlib.sha256(source.encode()).hexdigest()[:8]})"

    return build
