from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_saved_with_their_outputs(path):
    saved = outputs(nbformat.read(path, 4))
    assert any("image/png" in each.get("data", {}) for each in saved)
    assert not [each for each in saved if each.output_type == "error" or "site-packages" in each.get("text", "")]


def test_the_classic_outbreaks_are_skipped_where_their_files_are_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("DSAJAX_CLASSIC_DATA", str(tmp_path))
    shown = outputs(NotebookClient(nbformat.read(NOTEBOOKS[5], 4), timeout=600).execute())
    assert "".join(each.get("text", "") for each in shown).count("Skipped") == 6


def test_the_tour_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND")
    shown = outputs(
        NotebookClient(
            nbformat.read(NOTEBOOKS[0], 4), timeout=600, resources={"metadata": {"path": tmp_path}}
        ).execute()
    )
    assert any("<table" in each.get("data", {}).get("text/html", "") for each in shown)
    assert any("\rBootstrap" in each.get("text", "") for each in shown)
