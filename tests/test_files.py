import io
import os
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest

import dsajax as dsa
from dsajax.common.files import replacing
from dsajax.mle.replicates.checkpoint import Checkpoint

KEPT = Path(__file__).parent / "output" / "format_1"
OPENERS = {"fit.dsa": dsa.load, "checkpoint.npz": lambda path: Checkpoint(path, ["run"])}


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_file_keeps_its_mode_and_its_links_and_its_draft_is_no_more_open(mode, tmp_path):
    target, link = tmp_path / "cases", tmp_path / "link"
    target.write_text("old")
    target.chmod(mode)
    link.symlink_to(target)
    with replacing(link) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
        file.write(b"new")
    assert (link.is_symlink(), target.read_text(), mode_of(target)) == (True, "new", mode)


def test_a_new_file_follows_the_umask_also_behind_a_link(tmp_path):
    (tmp_path / "plain").touch()
    (tmp_path / "link").symlink_to(tmp_path / "new")
    dsa.save(dsa.load(KEPT / "profile.dsa"), tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and mode_of(tmp_path / "new") == mode_of(tmp_path / "plain")


def array_file(header):
    return b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header.encode() + bytes(80)


@pytest.mark.parametrize(
    "header",
    [
        "{'descr': '<f8', 'fortran_order': False, 'shape': (1000000000000,)}",
        "{'descr': '<f8', 'fortran_order': False, 'shape': (10,",
        "{'descr': '<f8', 'fortran_order': False, 'shape': (-1, -10)}",
        "{'descr': '<U0', 'fortran_order': False, 'shape': (1000000000000,)}",
        "{'descr': '<f8",
    ],
)
@pytest.mark.parametrize("name", OPENERS)
def test_a_false_array_header_is_refused(name, header, tmp_path):
    with zipfile.ZipFile(KEPT / name) as old, zipfile.ZipFile(tmp_path / name, "w") as new:
        for member in old.namelist():
            new.writestr(member, old.read(member) if "json" in member else array_file(header))
    with pytest.raises(dsa.InputError, match="damaged"):
        OPENERS[name](tmp_path / name)


def test_a_result_that_would_unpack_without_end_is_refused(tmp_path):
    zeros = io.BytesIO()
    np.save(zeros, np.zeros(2**20))
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", '{"version": 1, "result": [' + '{"$array": "a"},' * 10_000 + "0]}")
        archive.writestr("a", zeros.getvalue())
    with pytest.raises(dsa.InputError, match="would unpack to more than"):
        dsa.load(tmp_path / "bomb")
