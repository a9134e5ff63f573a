"""What can be proved of accelerators without one. Forced CPU devices stand in for them."""

import json
import re

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks.devices import ALLOWED, compared
from dsajax.likelihood import evaluate
from dsajax.mle.replicates import batch, chunks, refits
from dsajax.posterior import chains
from dsajax.runtime import devices
from tests.helpers import GAMMA, TRUTH, daily, in_new_process


def for_cuda(program, arguments, monkeypatch):
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(*leaves):
        return jax.tree.leaves(program.__wrapped__(*eqx.combine(structure.unflatten(leaves), rest)))

    with monkeypatch.context() as patch, jax.enable_x64(True):
        patch.setattr(devices, "platform", lambda: "gpu")
        text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding", "SPMDFullToShardShape", "SPMDShardToFullShape"}
    assert "xla_cpu_small_call" not in text and "callback" not in text
    return text


class Caught(Exception):
    pass


def arguments_of(holder, name, work, monkeypatch):
    def catch(*arguments):
        raise Caught(arguments)

    with monkeypatch.context() as patch, pytest.raises(Caught) as caught:
        patch.setattr(holder, name, catch)
        work()
    return caught.value.args[0]


@pytest.mark.versions
def test_the_likelihood_and_the_bootstrap_lower_for_cuda(fitted, monkeypatch):
    given = arguments_of(evaluate, "evaluate", lambda: dsa.log_likelihood(TRUTH, daily()), monkeypatch)
    for_cuda(evaluate.evaluate, given, monkeypatch)
    with jax.enable_x64(True):
        task, _ = batch.task_for(fitted, batch.Plan("outbreak", 0, False), 4096)
    text = for_cuda(refits.whole_chunk, (*task[:4], np.arange(4096)), monkeypatch)
    assert {int(each) for each in re.findall(r"tensor<(\d+)x24x4xf64>", text)} == {1024, 64}  # the optimiser's lanes


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [GAMMA, dsa.SIR(infectious=dsa.Gamma(), weekday=True, noise="negbin")], ids=["jumps", "trees"]
)
def test_the_samplers_lower_for_cuda(model, monkeypatch):
    _, kernel, shared, z, stage, *given = arguments_of(
        chains.Chains, "advance", lambda: dsa.sample(model, daily()), monkeypatch
    )
    with jax.enable_x64(True):
        walkers = jax.tree.map(
            lambda *each: np.stack(each), *(chains.walker_at(each, np.uint32([0, 1]), 0.1) for each in z)
        )
    for_cuda(kernel.all, (shared, walkers, jax.tree.map(np.asarray, stage), given[0] if given else None), monkeypatch)


def test_chunks_follow_the_count_and_the_memory_of_an_accelerator(fitted, monkeypatch):
    problem = fitted.surface.problem
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    sizes = {}
    for gigabytes in (0.5, 40):
        monkeypatch.setattr(devices, "free_bytes", lambda gigabytes=gigabytes: gigabytes * 2**30)
        sizes[gigabytes] = [chunks.chunk_size_for(None, problem, count) for count in (200, 5000, 10**6)]
    assert sizes == {0.5: [256, 512, 512], 40: [256, 6144, 8192]}


def test_workers_have_one_blas_thread_and_others_keep_theirs():
    script = """
        import threadpoolctl
        from dsajax.runtime.threads import in_threads

        def threads(_=None):
            return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

        with threadpoolctl.threadpool_limits(2, "blas"):
            print(threads(), *in_threads(threads, range(3)), threads())
    """
    assert in_new_process(script).stdout.split() == ["{2}", "{1}", "{1}", "{1}", "{2}"]


ON_ACCELERATORS = """
    import json, sys, jax, numpy as np, dsajax as dsa
    from dsajax.mle.replicates import refits
    from dsajax.inference.search import local_runs
    from dsajax.runtime import devices

    fit = dsa.load(sys.argv[1])
    fit.explored_surface(0.95, "calibrated")
    devices.platform = lambda: "gpu"
    local_runs._ACCELERATOR_LANES = (16, 4)  # which a CPU can afford
    whole_chunk, calls = refits.whole_chunk, []

    def counted(*arguments):
        found = whole_chunk(*arguments)
        sent = [leaf.shape for leaf in jax.tree.leaves(arguments) if isinstance(leaf, np.ndarray | np.generic)]
        calls.append({"sent": sent, "devices": len(found.estimates.devices()), "needed": found.work[:, 0].tolist()})
        return found

    refits.whole_chunk = counted
    dsa.save(dsa.bootstrap(fit, 100, seed=1, chunk_size=96), sys.argv[1])
    print(json.dumps(calls))
"""


@pytest.mark.slow
def test_a_chunk_is_one_sharded_program_with_one_array_sent_and_gives_the_same_replicates(fitted, booted, tmp_path):
    path = tmp_path / "fit.dsa"
    dsa.save(fitted, path)
    done = in_new_process(ON_ACCELERATORS, path, XLA_FLAGS="--xla_force_host_platform_device_count=3")
    full, short = json.loads(done.stdout)
    assert full["sent"] == short["sent"] == [[96]] and full["devices"] == 3
    assert min(short["needed"]) > 0 and sum(short["needed"]) < sum(full["needed"]) / 10  # padding is not refitted
    pd.testing.assert_frame_equal(dsa.load(path).replicates, booted.replicates[:100], rtol=1e-6)


@pytest.mark.slow
def test_chains_are_the_same_on_any_number_of_devices(tmp_path):
    script = """
        import sys, dsajax as dsa
        from tests.helpers import daily
        dsa.save(dsa.sample(dsa.SIR(), daily(), chains=3, draws=60, warmup=40), sys.argv[1])
    """
    in_new_process(script, tmp_path / "two.dsa", XLA_FLAGS="--xla_force_host_platform_device_count=2")
    on_one = dsa.sample(dsa.SIR(), daily(), chains=3, draws=60, warmup=40)
    pd.testing.assert_frame_equal(dsa.load(tmp_path / "two.dsa").draws, on_one.draws, rtol=1e-5)


@pytest.mark.slow
def test_float32_is_kept_only_where_it_agrees(fitted, booted):
    single = dsa.bootstrap(fitted, 128, seed=1, precision="float32")
    assert single.provenance["precision"] == "float32" and not single.draws.equals(booted.draws)
    assert (np.abs(np.log(single.draws / booted.draws)) < np.log(booted.draws).std() / 20).all(axis=None)

    # Its standard errors are below float32's own rounding.
    huge = dsa.fit(GAMMA, daily().rescale(1e12), intervals="profile")
    tried = dsa.bootstrap(huge, 32, method="parametric", precision="float32")
    assert tried.provenance["precision"] == "float64"
    assert tried.draws.equals(dsa.bootstrap(huge, 32, method="parametric").draws)


def test_the_comparison_of_devices_notices_a_different_answer(capsys):
    def measured(shift, seconds):
        return dict.fromkeys(ALLOWED, {"table": [[2 + shift, 1.8, 2.2]], "seconds": seconds, "precision": "float64"})

    assert compared(measured(0, 6.0), measured(0.001, 2.0)) and "| 6 | 2 | 3 |" in capsys.readouterr().out
    assert not compared(measured(0, 6.0), measured(0.02, 2.0))
