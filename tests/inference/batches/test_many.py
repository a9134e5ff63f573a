import os
import signal
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax import cli
from tests.helpers import GAMMA, daily

REGIONS = {f"region {seed}": daily(seed).until(64 + 2 * seed) for seed in range(6)}


def test_a_bad_region_is_reported_and_the_others_finish():
    table = dsa.fit_many(GAMMA, REGIONS | {"=periods": dsa.Data(periods=[1, 2]), "unread": dsa.InputError("No dates.")})
    assert list(table["verdict"]) == ["ok"] * 6 + ["failed"] * 2
    assert "cannot inform" in table.loc["=periods", "message"]
    alone = dsa.fit(GAMMA, REGIONS["region 2"]).summary().loc["R0"]
    np.testing.assert_allclose(table.loc["region 2", ["R0", "R0_lower", "R0_upper"]].astype(float), alone)
    assert "\n'=periods," in table.to_csv()
    assert len(dsa.plot(table).get_xticklabels()) == 8


def test_the_effective_population_settles_over_time():
    table = dsa.fit_over_time(GAMMA, daily(), ["2021-03-20", "2021-04-05", "2021-05-19"])
    assert list(table.index) == ["2021-03-20", "2021-04-05", "2021-05-19"]
    assert (np.diff(table["n_effective_upper"] / table["n_effective_lower"]) < 0).all()
    assert table["n_effective"].iloc[-1] == pytest.approx(9950, rel=0.04)


def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(fitted, booted, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, pid = next(iter(client.run(os.getpid).items()))

        def kill_when_busy():
            while not any("_run" in str(key) for key in client.processing().get(victim, ())):
                time.sleep(0.05)
            os.kill(pid, signal.SIGKILL)

        killer = threading.Thread(target=kill_when_busy, daemon=True)
        killer.start()
        table = dsa.fit_many(GAMMA, REGIONS, client=client)
        killer.join(5)
        assert not killer.is_alive()
        dsa.save(fitted, tmp_path / "fit")
        flags = ["-n", "128", "--seed", "1", "--scheduler", cluster.scheduler_address, "--out", str(tmp_path / "boot")]
        monkeypatch.setattr(sys, "argv", ["dsajax", "bootstrap", str(tmp_path / "fit"), *flags])
        with pytest.raises(SystemExit, match="0"):
            cli.run()
        replicates = dsa.load(tmp_path / "boot").replicates
    pd.testing.assert_frame_equal(table.summary(), dsa.fit_many(GAMMA, REGIONS).summary(), rtol=1e-4)
    pd.testing.assert_frame_equal(replicates, booted.replicates, rtol=1e-4)
