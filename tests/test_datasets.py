import functools
import hashlib
import http.server
import threading

import pytest

import dsajax as dsa
from dsajax import datasets

NAME, CONTENT = "processed_time_daily_cases.txt", b"3  1\n5  3\n6  2\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The published file, on a loopback server."""
    (tmp_path / "remote").mkdir()
    (tmp_path / "remote" / NAME).write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "remote")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_HOME", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(datasets._FILES, NAME, ("", hashlib.sha256(CONTENT).hexdigest()))
        monkeypatch.setenv("DSAJAX_DATA_DIR", str(tmp_path / "local"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / "remote" / NAME
        server.shutdown()


def test_a_file_is_downloaded_once(served):
    assert list(datasets.fmd(end=6).infections.values) == [0, 3, 2]
    served.unlink()
    assert datasets.fmd().horizon == 80


def test_a_wrong_download_is_refused(served, tmp_path):
    served.write_bytes(b"other")
    with pytest.raises(dsa.InputError, match="SHA-256"):
        datasets.fmd()
    assert not (tmp_path / "local" / NAME).exists()


def test_without_a_download_the_error_says_where_the_file_goes(served, tmp_path):
    served.unlink()
    with pytest.raises(dsa.InputError, match=f"{NAME}.*put it in {tmp_path / 'local'}"):
        datasets.fmd()


def test_a_changed_local_file_is_refused_and_kept(served, tmp_path):
    (tmp_path / "local").mkdir()
    (tmp_path / "local" / NAME).write_bytes(b"mine")
    with pytest.raises(dsa.InputError, match="SHA-256"):
        datasets.fmd()
    assert (tmp_path / "local" / NAME).read_bytes() == b"mine"
