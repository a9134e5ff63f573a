"""Compiled programs, in memory and on disk."""

import os
import weakref

import jax
import numpy as np
import pytest

import dsajax as dsa
from dsajax.runtime import program_cache, programs
from dsajax.runtime.devices import setting
from tests.helpers import Gompertz, in_new_process

pytestmark = pytest.mark.versions


@programs.program
def both(model, x):
    return {"a": x + 1, "b": x + 2, "none": []}


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Calls `both` as a new process would, and says whether that had to compile."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSAJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(program_cache, "setting", lambda name: "cache" not in name and setting(name))  # JAX's is off
    real, compiled = programs._compiled, []
    monkeypatch.setattr(programs, "_compiled", lambda *arguments: compiled.append(1) or real(*arguments))

    def call(model=None, size=1):
        compiled.clear()
        monkeypatch.setattr(programs, "_in_memory", type(programs._in_memory)())
        found = both(model, np.zeros(size, np.float32))
        assert (found["a"].tolist(), found["b"].tolist()) == ([1] * size, [2] * size)
        return bool(compiled)

    return call


def test_a_program_is_kept_for_this_processor_alone(compiles, monkeypatch):
    assert compiles() and not compiles()
    monkeypatch.setattr(program_cache, "processor", lambda: ["without AVX"])
    monkeypatch.setattr(program_cache, "_environment", program_cache._environment.__wrapped__)
    assert compiles()


def test_relabelled_outputs_and_swapped_files_are_noticed(compiles, tmp_path):
    compiles()
    (first,) = tmp_path.glob("programs/*")
    whole = first.read_bytes()
    first.write_bytes(whole.replace(b'"a"', b'"c"', 1))
    assert compiles()
    compiles(size=2)
    (second,) = set(tmp_path.glob("programs/*")) - {first}
    second.write_bytes(whole)
    assert compiles(size=2)


@pytest.mark.parametrize("pattern", ["programs", "programs/*"])
def test_what_others_can_write_to_is_never_opened(pattern, compiles, tmp_path, capsys):
    compiles()
    next(tmp_path.glob(pattern)).chmod(0o777)
    assert compiles()
    assert ("others can write" in capsys.readouterr().err) == (pattern == "programs")


@pytest.mark.parametrize("name", ["JAX_COMPILATION_CACHE_DIR", "DSAJAX_CACHE_DIR"])
def test_a_bucket_is_no_folder(name, compiles, tmp_path, monkeypatch):
    monkeypatch.delenv("DSAJAX_CACHE_DIR")
    monkeypatch.setattr(program_cache, "user_cache_path", lambda _: tmp_path / "usual")
    monkeypatch.setenv(name, "gs://bucket")
    compiles()
    assert os.listdir(tmp_path) == ["usual"] * name.startswith("JAX")


def test_an_empty_setting_turns_the_cache_off(compiles, tmp_path, monkeypatch):
    monkeypatch.setenv("DSAJAX_CACHE_DIR", "")
    assert compiles() and compiles() and not os.listdir(tmp_path)


def test_a_full_disk_is_named_and_the_work_goes_on(compiles, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert compiles() and compiles()
    assert capsys.readouterr().err.count("cannot be written to") == 1


def test_a_fault_in_the_cache_itself_is_not_hidden(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(program_cache, "_rebuilt", lambda outline: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        compiles()


@pytest.mark.parametrize("role", ["contact", "seed_age"])
def test_a_users_own_law_is_never_kept(role, compiles):
    assert not [compiles(dsa.SIR(**{role: dsa.Gamma(1, 1)})) for _ in range(2)][1]
    assert [compiles(dsa.SIR(**{role: Gompertz(1, 1)})) for _ in range(2)][1]


def test_the_least_used_programs_are_freed(compiles, monkeypatch):
    compiles()
    oldest = weakref.ref(next(iter(programs._in_memory.values())))
    monkeypatch.setattr(programs, "_MOST_IN_MEMORY", 3)
    for size in range(2, 7):
        both(None, np.zeros(size, np.float32))
    assert len(programs._in_memory) == 3 and oldest() is None


def test_programs_are_freed_when_memory_maps_run_short(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(programs, "share_of_memory_maps", lambda: len(programs._in_memory) / 7)
    for size in range(2, 12):
        both(None, np.zeros(size, np.float32))
        assert len(programs._in_memory) <= 4


def test_an_array_on_the_device_stays_there(compiles):
    compiles()
    on_device = jax.device_put(np.zeros(1, np.float32))
    with jax.transfer_guard("disallow"):
        assert isinstance(both(None, on_device)["a"], jax.Array)


def test_a_prior_means_the_same_to_a_program_from_another_process(tmp_path):
    script = """
        import numpy as np, numpyro.distributions as dist
        from dsajax.runtime.programs import program
        prior = dist.Gamma(np.float32(3), np.float32(4))
        print(program(lambda prior: prior.mean)(prior), *prior.gather_pytree_data_fields())
    """
    runs = [
        in_new_process(script, DSAJAX_CACHE_DIR=str(tmp_path), PYTHONHASHSEED=seed).stdout.split() for seed in "1234"
    ]
    assert {each[0] for each in runs} == {"0.75"}
    assert len(list(tmp_path.rglob("*.program"))) == 1
