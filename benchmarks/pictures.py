"""Writes the example file and the manual's pictures. Give the folder of real data that docs/evidence.md describes."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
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


def draw_india() -> None:
    known, whole = (
        dsa.Data(each.infections, origin=each.origin)
        for each in (dsa.datasets.india(end="2021-04-30"), dsa.datasets.india())
    )
    result = dsa.track(known, COVID)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", width_ratios=[3, 2])
    dsa.plot(result, days=28, ax=left)
    later = int(known.horizon) + np.arange(28)
    left.plot(whole.label(later + 0.5), whole.infections.values[later], "kx", markersize=4, label="What followed")
    left.legend(edgecolor="none", fontsize="small", loc="upper left")
    dsa.plot(result, "Rt", ax=right)
    figure.supxlabel("Data: covid19india.org", fontsize="x-small", x=1, ha="right")
    figure.savefig(ROOT / "docs" / "india.png", dpi=110)


def draw_tutorials(data: Path) -> None:
    """By running their own code."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_downloads(data, Path(folder))
        for page in (ROOT / "docs").glob("tutorial-*.md"):
            exec("".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs")


if __name__ == "__main__":
    write_example()
    draw_india()
    draw_tutorials(Path(sys.argv[1]).resolve())
