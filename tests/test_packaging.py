import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROGRAM = """
import dsajax as dsa

data = dsa.Data(dsa.Counts([1, 4, 2]), origin="2021-03-01")
result = dsa.fit(dsa.SIR(infectious=dsa.Gamma(9, 2.5), noise="negbin"), data)
reveal_type(result)
dsa.fitt
dsa.Gamma("nine")
dsa.bootstrap(data)
"""


def run_in(folder, *command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=folder, **options).stdout


def install(route, folder):
    """Into `folder / "site"`."""
    source, pip = folder / "source", (sys.executable, "-m", "pip")
    shutil.copytree(ROOT / "dsajax", source / "dsajax", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run_in(folder, *pip, "wheel", "--no-deps", "--no-build-isolation", source)
        target = next(folder.glob("*.whl"))
    else:
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy"):
            run_in(folder, "git", "-C", source, *step.split())
        target = f"git+{source.as_uri()}"
    run_in(folder, *pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", target)


@pytest.mark.slow
def test_a_type_checker_outside_the_checkout_sees_the_public_names(tmp_path):
    install("wheel", tmp_path)
    (tmp_path / "analysis.py").write_text(PROGRAM)
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "analysis.py"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    ).stdout
    assert 'Revealed type is "dsajax.mle.result.Fit"' in checked
    assert 'Module has no attribute "fitt"' in checked
    assert [line.split(":")[1] for line in checked.splitlines() if ": error:" in line] == ["7", "8", "9"]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_runs_when_installed_outside_the_checkout(route, tmp_path):
    install(route, tmp_path)
    assert (tmp_path / "site/dsajax/output/report.html").exists()
    (tmp_path / "cases.csv").write_text("day,cases\n1,3\n2,5\n")
    printed = run_in(
        tmp_path,
        tmp_path / "site/bin/dsajax",
        "inspect",
        "cases.csv",
        "--json",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    )
    assert json.loads(printed)["data"]["infections"]["total"] == 8


def test_the_readmes_first_command_runs_from_a_wheel_in_an_empty_folder(tmp_path):
    install("wheel", tmp_path)
    (tmp_path / "empty").mkdir()
    blocks = (ROOT / "README.md").read_text().split("```sh\n")[1:]
    command = next(block.splitlines()[0] for block in blocks if block.startswith("dsajax "))
    printed = run_in(
        tmp_path / "empty",
        tmp_path / "site/bin/dsajax",
        *command.split()[1:],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    )
    assert "R_t is now" in printed and os.listdir(tmp_path / "empty") == ["report.html"]


def test_the_example_file_is_the_one_in_the_package():
    assert (ROOT / "examples" / "cases.csv").read_text() == (ROOT / "dsajax" / "daily.csv").read_text()
