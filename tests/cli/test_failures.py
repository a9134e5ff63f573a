"""No traceback reaches a user."""

import os
import subprocess
import sys

import pytest

from dsajax import cli
from dsajax.cli import inspection


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("inspect --example daily", "the standard output"),
        ("track --example daily --generation-time 5,2 --forecast 1500 --csv /dev/full", "/dev/full"),
    ],
)
@pytest.mark.slow
def test_a_failed_write_names_its_file(arguments, named):
    with open("/dev/full" if "output" in named else os.devnull, "w") as output:
        command = [sys.executable, "-m", "dsajax", *arguments.split()]
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith(f"Error: Cannot write {named}: No space left")


def test_an_unforeseen_error_gets_one_line_and_a_flag_shows_the_trace(monkeypatch, capsys):
    def fail(*arguments):
        raise KeyError("lost")

    monkeypatch.setattr(inspection, "inspect_file", fail)
    monkeypatch.setattr(sys, "argv", ["dsajax", "inspect", "--example", "daily"])
    with pytest.raises(SystemExit, match="1"):
        cli.run()
    (line,) = capsys.readouterr().err.splitlines()
    assert "KeyError" in line and "--traceback" in line
    sys.argv.append("--traceback")
    with pytest.raises(KeyError):
        cli.run()
