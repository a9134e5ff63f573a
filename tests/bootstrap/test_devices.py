"""What can be proved of accelerators without one. Forced CPU devices stand in for them."""

import importlib
import json
import os
import re
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks.devices import ALLOWED, compared
from benchmarks.launches import optimisers_arguments
from dsajax.inference.search import local_runs
from dsajax.likelihood import evaluate
from dsajax.mle.replicates import batch, chunks, refits
from dsajax.posterior import chains
from dsajax.runtime import devices, gathering
from dsajax.runtime.threads import in_threads
from tests.helpers import GAMMA, TRUTH, daily, in_new_process


def for_cuda(program, arguments, monkeypatch):
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(*leaves):
        return jax.tree.leaves(program.__wrapped__(*eqx.combine(structure.unflatten(leaves), rest)))

    with monkeypatch.context() as patch, jax.enable_x64(True):
        patch.setattr(devices, "is_accelerator", lambda _: True)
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
    for_cuda(refits.drawn_on_devices, (task.problem.design, *task[1:4], np.arange(4096)), monkeypatch)
    text = for_cuda(local_runs.minimised_on_devices, optimisers_arguments(task), monkeypatch)
    assert set(re.findall(r"tensor<(\d+)x24x4xf64>", text)) == {"1024"}  # the optimiser's lanes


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


def test_chunks_follow_the_memory_of_an_accelerator(fitted, monkeypatch):
    problem = fitted.surface.problem
    monkeypatch.setattr(devices, "is_accelerator", lambda _: True)
    sizes = {}
    for gigabytes in (0.5, 40):
        monkeypatch.setattr(devices, "free_bytes", lambda gigabytes=gigabytes: gigabytes * 2**30)
        sizes[gigabytes] = chunks.chunk_size_for(None, problem)
    assert sizes == {0.5: 512, 40: 16_384}


@pytest.mark.parametrize(("cores", "replicates", "outbreaks"), [(2, "card", True), (16, "cpu", False)])
def test_work_goes_to_an_accelerator_only_if_the_cores_would_take_longer(cores, replicates, outbreaks, monkeypatch):
    card = SimpleNamespace(platform="gpu", device_kind="card")
    monkeypatch.setattr(devices, "default_devices", lambda: (card,))
    monkeypatch.setattr(devices, "cores", lambda: cores)
    assert [devices.described(count) for count in (2000, 10_000, 100_000)] == ["cpu", replicates, "card"]
    assert [gathering.is_gathered(count) for count in (100, 10_000)] == [False, outbreaks]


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


# The first CPU device stands for itself, and the others for accelerators with as many lanes as a CPU can afford.
BESIDE_ACCELERATORS = """
    import json, sys, jax, numpy as np, dsajax as dsa
    from dsajax.inference.search import directions, local_runs
    from dsajax.runtime import devices, gathering, programs
    from tests.helpers import GAMMA, daily

    directions._scaled = directions._two_solves  # the CPU's form takes no lanes
    directions.solve_triangular(np.eye(2), np.ones(2))  # a cached program would not load LAPACK for itself
    devices.default_devices = lambda: tuple(jax.devices()[1:])
    devices.is_accelerator = lambda device: device.id > 0
    devices.least_width, devices.LANES = lambda: 16, 4
    gathering._MOST_CORES = devices.cores()
    used, called = set(), programs._called

    def noted(*arguments):
        found = called(*arguments)
        used.update(each.id for leaf in jax.tree.leaves(found) for each in leaf.devices())
        return found

    def where(work):
        used.clear()
        return work(), sorted(used)

    programs._called = noted
"""


def beside_accelerators(count, script, *arguments, **settings):
    flags = f"--xla_force_host_platform_device_count={count + 1}"
    return json.loads(in_new_process(BESIDE_ACCELERATORS + script, *arguments, XLA_FLAGS=flags, **settings).stdout)


def test_narrow_work_stays_on_the_cpu_unless_the_user_chooses():
    script = """
    truth = dsa.SIR(0.005, dsa.Exponential(0.25), dsa.Gamma(9, 2.5))
    found = [where(lambda: dsa.solve(truth, 30))[1], where(lambda: dsa.track(daily(), dsa.Gamma(5, 2)))[1]]
    with jax.default_device(jax.devices()[2]):
        found.append(where(lambda: dsa.solve(truth, 30))[1])
    print(json.dumps(found))
    """
    solved, tracked, chosen = beside_accelerators(2, script)
    assert solved == [0] and set(tracked) <= {0} and chosen == [2]


@pytest.mark.slow
def test_accelerators_share_one_optimiser_for_every_step_and_give_the_same_replicates(fitted, booted, tmp_path):
    script = """
    fit, on_devices, calls = dsa.load(sys.argv[1]), local_runs.minimised_on_devices, []

    def counted(*arguments):
        found, spent = on_devices(*arguments)
        ids = sorted(each.id for each in spent.devices())
        shape = hash(programs.shape_of(arguments))
        needed = np.asarray(found.evaluations).reshape(len(ids), -1).sum(1).tolist()
        calls.append({"jobs": int(arguments[2].sum()), "shape": shape, "devices": ids, "needed": needed})
        return found, spent

    local_runs.minimised_on_devices = counted
    if sys.argv[3:]:
        programs._compiled = None
    few, on = where(lambda: dsa.bootstrap(fit, 8))
    assert on == [0] and few.provenance["device"] == "cpu"
    dsa.save(dsa.bootstrap(fit, 100, seed=1, chunk_size=96), sys.argv[2])
    print(json.dumps(calls))
    """
    dsa.save(fitted, tmp_path / "fit.dsa")
    for more in ([], ["from the cache"]):
        path = tmp_path / f"{len(more)}.dsa"
        calls = beside_accelerators(3, script, tmp_path / "fit.dsa", path, *more, DSAJAX_CACHE_DIR=str(tmp_path))
        assert len({each["shape"] for each in calls}) == 1 and all(each["devices"] == [1, 2, 3] for each in calls)
        full, short, retiming = (next(each["needed"] for each in calls if each["jobs"] == n) for n in (96, 4, 100))
        assert min(*short, *retiming) > 0 and sum(short) < sum(full) / 10  # padding is not refitted
        pd.testing.assert_frame_equal(dsa.load(path).replicates, booted.replicates[:100], rtol=1e-6)
        assert dsa.load(path).provenance["device"] == "3 x cpu"


@pytest.mark.slow
def test_many_outbreaks_share_an_accelerators_lanes_and_get_the_same_answers():
    script = """
    outbreaks = {str(seed): dsa.datasets.synthetic(seed) for seed in range(2)}
    for_many, sizes = local_runs._for_many, []
    local_runs._for_many = lambda calls, **options: sizes.append(len(calls)) or for_many(calls, **options)
    found = {}
    for width in (16, 10**6):
        devices.least_width = lambda: width
        apart, on = where(lambda: dsa.fit_many(GAMMA, outbreaks))
        joint, joint_on = where(lambda: dsa.fit(GAMMA, outbreaks))
        tables = [each.summary().to_numpy().tolist() for each in (*apart.fits.values(), joint)]
        found[width] = {"on": [on, joint_on], "tables": tables}
    print(json.dumps([*found.values(), max(sizes)]))
    """
    wide, narrow, most_together = beside_accelerators(1, script)
    assert wide["on"] == [[0, 1]] * 2 and narrow["on"] == [[0]] * 2 and most_together > 1
    for found, expected in zip(wide["tables"], narrow["tables"], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.slow
def test_a_worker_with_other_devices_makes_its_own_chunks(fitted, booted, monkeypatch):
    from distributed import Client

    monkeypatch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=3")
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        client.run(lambda: setattr(importlib.import_module("dsajax.runtime.devices"), "least_width", lambda: 16))
        found = dsa.bootstrap(fitted, 100, seed=1, client=client)
        assert set(client.run(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").values()) == {"false"}
    assert found.provenance["device"] == "3 x cpu"
    pd.testing.assert_frame_equal(found.replicates, booted.replicates[:100], rtol=1e-6)


@pytest.mark.slow
def test_chains_are_the_same_on_any_number_of_devices(tmp_path):
    script = """
    devices._for_narrow_work = lambda: tuple(jax.devices())  # as when JAX_PLATFORMS names no CPU
    devices.is_accelerator = lambda device: False
    posterior, on = where(lambda: dsa.sample(dsa.SIR(), daily(), chains=3, draws=60, warmup=40))
    dsa.save(posterior, sys.argv[1])
    print(on)
    """
    assert beside_accelerators(1, script, tmp_path / "two.dsa") == [0, 1]
    on_one = dsa.sample(dsa.SIR(), daily(), chains=3, draws=60, warmup=40)
    pd.testing.assert_frame_equal(dsa.load(tmp_path / "two.dsa").draws, on_one.draws, rtol=1e-5)


def test_threads_keep_the_precision_of_matrix_products():
    with jax.default_matmul_precision("highest"):
        assert set(in_threads(devices.setting, ["jax_default_matmul_precision"] * 2)) == {"highest"}


@pytest.mark.parametrize(("command", "platforms"), [("track", "cpu"), ("bootstrap", "")])
def test_the_command_line_claims_no_card_for_itself(command, platforms):
    script = """
        import os
        from dsajax import cli

        cli.run = lambda: print(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"], os.environ["JAX_PLATFORMS"], sep=",")
        cli.main()
    """
    assert in_new_process(script, command, JAX_PLATFORMS="").stdout.strip() == f"false,{platforms}"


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
        found = {"table": [[2 + shift, 1.8, 2.2]], "first": 9.0, "again": seconds, "device": "cpu"}
        return dict.fromkeys(ALLOWED, found)

    assert compared(measured(0, 6.0), measured(0.001, 2.0)) and "| 6 | 2 | 3 |" in capsys.readouterr().out
    assert not compared(measured(0, 6.0), measured(0.02, 2.0))


def test_a_device_that_is_absent_is_refused_by_name():
    with jax.default_device("tpu"), pytest.raises(dsa.InputError, match="no device of the kind 'tpu'"):
        dsa.fit(GAMMA, dsa.Data(dsa.Counts([1, 3, 8, 15, 20, 14, 7, 3, 1])))
