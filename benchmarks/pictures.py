"""Writes the example file and the manual's pictures. Give the folder of real data that docs/evidence.md describes."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import dsajax as dsa
from benchmarks.tutorials import write_downloads

ROOT = Path(__file__).parents[1]
COVID = dsa.Gamma(5.5, 3)


def write_example() -> None:
    weekends = dsa.Weekday(1, 1, 1, 1, 0.75, 0.65)
    change = dsa.Intervention(27, 2 / 3)
    model = dsa.SIR(
        2e-4,
        generation=COVID,
        R0=1.9,
        interventions=change,
        seed_age="stable",
        noise=dsa.NegativeBinomial(60),
        weekday=weekends,
    )
    counts = dsa.simulate(model, 300_000).data(56, interval=1, streams="infections").infections.values
    table = pd.DataFrame({"date": pd.date_range("2026-01-05", periods=len(counts)), "cases": counts.astype(int)})
    for path in (ROOT / "dsajax" / "daily.csv", ROOT / "examples" / "cases.csv"):
        table.to_csv(path, index=False)


def draw_tutorials(data: Path) -> None:
    """By running their own code."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_downloads(data, Path(folder))
        shutil.copytree(ROOT / "examples", "examples")
        for page in (ROOT / "README.md", *(ROOT / "docs").glob("tutorial-*.md")):
            exec("".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs")


if __name__ == "__main__":
    write_example()
    draw_tutorials(Path(sys.argv[1]).resolve())
