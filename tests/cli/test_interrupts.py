"""Ctrl-C, sent to a real process. How quickly it acts is measured in the benchmarks."""

import os
import signal
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.helpers import in_new_process, write_cases

# A shell's background job, which these tests may be, ignores the signal.
AS_IN_A_TERMINAL = "import signal; signal.signal(2, signal.default_int_handler); import dsajax.cli; dsajax.cli.main()"


def interrupted(arguments, is_ready, **settings):
    with subprocess.Popen(
        [sys.executable, "-c", AS_IN_A_TERMINAL, *map(str, arguments), "--infectious", "gamma"],
        env=os.environ | settings,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            while not is_ready() and process.poll() is None:
                time.sleep(0.02)
            for _ in range(2):
                process.send_signal(signal.SIGINT)
                time.sleep(0.05)
            assert (process.communicate(timeout=60)[1].strip(), process.returncode) == ("Interrupted.", 130)
        finally:
            process.kill()


def test_sampling_stops_while_it_compiles(tmp_path):
    arguments = ["sample", write_cases(tmp_path / "cases.csv"), "--draws", 200_000]
    interrupted(arguments, (tmp_path / "programs").exists, DSAJAX_CACHE_DIR=str(tmp_path))


def test_a_bootstrap_keeps_its_checkpoint(tmp_path):
    checkpoint = tmp_path / "progress"
    arguments = ["bootstrap", write_cases(tmp_path / "cases.csv"), "-n", 1_000_000, "--checkpoint", checkpoint]
    interrupted(arguments, checkpoint.exists)
    with np.load(checkpoint) as stored:
        assert np.isfinite(stored["rows"]).all() and len(stored["rows"]) >= 32
    assert sorted(os.listdir(tmp_path)) == ["cases.csv", "progress"]


@pytest.mark.slow
def test_a_batch_keeps_its_checkpoint(tmp_path):
    checkpoint = tmp_path / "progress"
    cases = write_cases(tmp_path / "cases.csv", **{f"region {at}": at % 3 for at in range(200)})
    interrupted(
        ["fit", cases, "--by", "region", "--checkpoint", checkpoint],
        lambda: checkpoint.exists() and checkpoint.stat().st_size > 30_000,
    )
    assert 1 <= sqlite3.connect(checkpoint).execute("SELECT count(*) FROM members").fetchone()[0] < 200


@pytest.mark.usefixtures("posterior")
@pytest.mark.slow
def test_in_python_the_chains_stop_too():
    script = """
        import signal, threading, dsajax as dsa
        from dsajax.posterior import jumps
        from tests.helpers import GAMMA, daily

        real, calls, main = jumps._advanced.one, [], threading.get_ident()
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def counted(*arguments):
            calls.append(None)
            if len(calls) == 3:
                signal.pthread_kill(main, signal.SIGINT)
            return real(*arguments)

        jumps._advanced = jumps._advanced._replace(one=counted)
        try:
            dsa.sample(GAMMA, daily(), warmup=200_000)
        except KeyboardInterrupt:
            for each in threading.enumerate():
                if each.name.startswith("ThreadPool"):
                    each.join()
            print(len(calls))
    """
    assert 3 <= int(in_new_process(script).stdout) < 100  # the warm-up alone has 16,000
