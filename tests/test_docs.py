"""Runs every example in the README and the manual, page by page."""

import functools
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from benchmarks.tutorials import write_downloads
from dsajax import cli
from tests.released.survey import warning_codes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")
# These set the project up, or take minutes. The packaging test and CI cover the first kind.
SETUP = ("make ", "pip ", "python -m benchmarks.", "dask ")
SLOW_PAGES = ("batches", "bayes", "cli", "delays", "groups", "immunity", "intervals", "jax", "models", "tutorial")


def is_example(language, code):
    return language == "python" or (language == "sh" and not all(line.startswith(SETUP) for line in code.splitlines()))


def run_command(line, monkeypatch):
    words = shlex.split(line, comments=True)
    assert words[0] == "dsajax"
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit) as stop:
        cli.run()
    assert stop.value.code == 0, line


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(each, id=each.name, marks=[pytest.mark.slow] * (each.stem.startswith(SLOW_PAGES)))
        for each in PAGES
        if any(is_example(*block) for block in FENCE.findall(each.read_text()))
    ],
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys, request):
    request.addfinalizer(functools.partial(jax.config.update, "jax_enable_x64", False))  # a page may turn it on
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if page.stem.startswith("tutorial") and page.stem != "tutorial-line-list":
        write_downloads(request.getfixturevalue("real_data"), tmp_path)
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "example"}, ""
    for language, code in FENCE.findall(page.read_text()):
        if language == "text":
            assert NUMBER.sub("0", code).split() == NUMBER.sub("0", printed).split()
            shown, real = ([float(each.replace(",", "")) for each in NUMBER.findall(text)] for text in (code, printed))
            assert shown == pytest.approx(real, rel=0.02)
        elif language == "python":
            exec(code, names)
        elif is_example(language, code):
            for line in code.replace("\\\n", " ").splitlines():
                run_command(line, monkeypatch)
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_benchmarks_exist(page):
    text = page.read_text()
    targets = [page.parent / link for link in re.findall(r"\]\((?!http|#)([^)#]+)", text)]
    targets += [ROOT / "benchmarks" / f"{name}.py" for name in re.findall(r"benchmarks\.(?!md)([a-z_]+)", text)]
    assert [each for each in targets if not each.exists()] == []


def test_the_table_of_warnings_has_each_code_once():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    listed = [f"warning {code}" for row in rows for code in re.findall(r"`(\w+)`", row)]
    assert sorted(listed) == sorted(set(warning_codes()))


def test_the_site_builds_and_a_broken_link_fails_it(tmp_path):
    for name in ("docs", "tools", "notebooks", "dsajax", "tests/released"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("README.md", "mkdocs.yml"):
        shutil.copy(ROOT / name, tmp_path)

    def build():
        return subprocess.run([sys.executable, "-m", "mkdocs", "build"], cwd=tmp_path, capture_output=True, text=True)

    done = build()
    assert done.returncode == 0, done.stderr
    assert "Follow an epidemic whose transmission changes" in (tmp_path / "site" / "reference.html").read_text()
    with (tmp_path / "docs" / "cli.md").open("a") as page:
        page.write("[Nowhere](data.md#no-such-heading)\n")
    assert build().returncode != 0


@pytest.mark.slow
def test_the_examples_in_the_help_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "line_list.csv", tmp_path)
    of_counts = ("simulate", "solve", "inspect", "track", "backtest", "fit", "bootstrap", "sample", "report")
    for command in (*of_counts, "delay", "fatality"):
        capsys.readouterr()
        run_command(f"dsajax {command} --help", monkeypatch)
        text = capsys.readouterr().out
        assert command != "fit" or text.index("\nData:") < text.index("\nModel:") < text.index("\nReading")
        run_command(text.partition("Example:\n")[2].splitlines()[0], monkeypatch)
