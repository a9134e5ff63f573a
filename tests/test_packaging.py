import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_runs_when_installed_outside_the_checkout(route, tmp_path):
    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path, **options).stdout

    source, pip = tmp_path / "source", (sys.executable, "-m", "pip")
    shutil.copytree(ROOT / "dsajax", source / "dsajax", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--no-build-isolation", source)
        target = next(tmp_path.glob("*.whl"))
    else:
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy"):
            run("git", "-C", source, *step.split())
        target = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", target)
    assert (tmp_path / "site/dsajax/output/report.html").exists()
    (tmp_path / "cases.csv").write_text("day,cases\n1,3\n2,5\n")
    printed = run(
        tmp_path / "site/bin/dsajax",
        "inspect",
        "cases.csv",
        "--json",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    )
    assert json.loads(printed)["data"]["infections"]["total"] == 8
