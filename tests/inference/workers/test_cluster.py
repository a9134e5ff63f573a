"""Clusters on loopback, used as a user does: from a new process, with no default client."""

import contextlib
import json
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dsajax as dsa
from tests.helpers import in_new_process

pytest.importorskip("distributed")

MANUAL = Path(__file__).parents[3] / "docs" / "batches.md"
CLUSTER = """
import os, sys
from distributed import Client, LocalCluster
import dsajax as dsa

def connected(workers):
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    return Client(cluster, set_as_default=False)
"""


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, command)], **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.mark.slow
def test_the_manuals_commands_serve_a_run_that_began_before_any_worker(fitted, booted, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    commands = re.findall(r"^(dask .*) &$", MANUAL.read_text(), re.MULTILINE)
    scheduler, worker = (shlex.split(each.replace("8786", port)) for each in commands)
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dsa.save(fitted, tmp_path / "fit")
    flags = ["-n", 128, "--seed", 1, "--scheduler", f"tcp://127.0.0.1:{port}", "--out", tmp_path / "boot"]
    with (
        running([*scheduler, *quiet]),
        running(["dsajax", "bootstrap", tmp_path / "fit", *flags], stderr=subprocess.PIPE, text=True) as user,
    ):
        assert "no workers" in user.stderr.readline()
        with running([*worker, *quiet]):
            assert user.wait(600) == 0, user.stderr.read()
    pd.testing.assert_frame_equal(dsa.load(tmp_path / "boot").replicates, booted.replicates, rtol=1e-4)


@pytest.mark.slow
def test_a_fatal_item_fails_alone_and_another_version_is_named():
    script = """
import json
from dsajax.inference.workers.sharing import spread

def task(_, item):
    return os._exit(1) if item == 2 else 10 * item

def outdate():
    import dsajax
    dsajax.__version__ = "0.0.1"

def refusal(items):
    try:
        list(spread(task, None, items, client))
    except dsa.InputError as error:
        return str(error)

import dask
dask.config.set({"distributed.scheduler.allowed-failures": 0})
with connected(1) as client:
    found = dict(spread(task, None, range(5), client, if_fatal="failed"))
    fatal = refusal([2])
    client.wait_for_workers(1)
    address, = client.run(outdate)
    print(json.dumps([[found[at] for at in range(5)], fatal, address, refusal([1])]))
"""
    found, fatal, address, outdated = json.loads(in_new_process(CLUSTER + script).stdout)
    assert found == [0, 10, "failed", 30, 40] and "memory" in fatal
    assert f"The worker at {address} has dsajax 0.0.1" in outdated


@pytest.mark.slow
def test_a_local_cluster_that_gives_up_on_its_worker_gets_it_back():
    script = """
import dask
from dsajax.inference.workers.sharing import spread

def task(_, item):
    return os._exit(1) if item == 0 else 10 * item

# With so little patience, the cluster gives up on the worker at every restart.
# The worker that it is closing may still take a task, so a task needs a second try.
dask.config.set({"distributed.scheduler.allowed-failures": 1, "distributed.deploy.lost-worker-timeout": "100ms"})
with connected(1) as client:
    found = dict(spread(task, None, range(2), client, if_fatal="failed"))
    print(found[0], found[1], len(client.cluster.worker_spec))
"""
    assert in_new_process(CLUSTER + script).stdout.split() == ["failed", "10", "1"]


@pytest.mark.slow
def test_a_scripts_own_law_and_a_region_that_kills_its_workers():
    script = """
import jax.numpy as jnp, numpy as np, pandas as pd

class Gompertz(dsa.Law):
    shape: dsa.Slot = dsa.parameter("shape")
    rate: dsa.Slot = dsa.parameter("rate", 0.3)

    def log_survival(self, t):
        return -self.shape * jnp.expm1(self.rate * t)

class Fatal:
    def __reduce__(self):
        return os._exit, (1,)

model = dsa.SIR(0.01, dsa.Exponential(0.5), Gompertz())
regions = {seed: dsa.Data(periods=np.random.default_rng(seed).gamma(4, 1, 100)) for seed in range(2)}
with connected(1) as client:
    table = dsa.fit_many(model, {"fatal": Fatal()} | regions, client=client)
    boot = dsa.bootstrap(table.fits[0], 16, client=client)
assert table.loc["fatal", "verdict"] == "failed" and type(table.fits[0].model.infectious) is Gompertz
alone = dsa.fit(model, regions[0])
pd.testing.assert_frame_equal(table.fits[0].summary(), alone.summary(), rtol=1e-5)
pd.testing.assert_frame_equal(boot.draws, dsa.bootstrap(alone, 16).draws, rtol=1e-5)
print(table.loc["fatal", "message"])
"""
    assert "Every worker that took these data died" in in_new_process(CLUSTER + script).stdout


def test_a_scripts_own_law_keeps_its_slots_in_another_process(tmp_path):
    send = """
        import pickle, sys, dsajax as dsa
        from dsajax.inference.workers.parcels import Parcel

        class Base(dsa.Law):
            rate: dsa.Slot = dsa.parameter("rate", 2.0)

            def log_survival(self, t):
                return -self.rate * t

        class Scaled(Base):
            factor: dsa.Slot = dsa.parameter()

            def log_survival(self, t):
                return self.factor * super().log_survival(t)

        open(sys.argv[1], "wb").write(pickle.dumps(Parcel(Scaled(factor=3))))
    """
    receive = """
        import pickle, sys, jax
        law = pickle.loads(open(sys.argv[1], "rb").read()).opened()
        print(jax.tree.leaves(law), law.log_survival(1.0), type(law)(factor=5))
    """
    in_new_process(send, tmp_path / "parcel")
    assert in_new_process(receive, tmp_path / "parcel").stdout == "[2.0, 3.0] -6.0 Scaled(rate=2, factor=5)\n"
