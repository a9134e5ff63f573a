"""What each part of `track` earns: the change in its scores on real epidemics when that part alone is switched off.

Usage: python -m benchmarks.ablation FOLDER [--most N]. `forecast_tasks` says what the folder holds.
"""

import argparse
import functools
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast_tasks import Task, tasks
from benchmarks.forecasts import on_every_core, over_baseline, scored
from benchmarks.yardstick import show
from dsajax.tracking.settings import Settings

WITHOUT = {
    "Scenarios that run out": Settings(steady_chance=1 - 1e-9),
    "Tempering": Settings(tempering=1),
    "Bursts of drift": Settings(common_shocks=1e9),
    "Unusual counts": Settings(unusual_deviations=math.inf, impossible_zero=math.inf),
    "Changes in the weekday pattern": Settings(pattern_change=math.inf),
    "Explanations of the last counts": Settings(anomaly_chances=()),
    "Changes of schedule": Settings(schedule_change=math.inf),
    "Counted cases as sources": Settings(few_cases=0),
    "The doubt that an outbreak is new": Settings(newest=0, novelty=1e-9),
    "No caution at a handful of cases": Settings(least_saturation=0),
    "Trust in an expected size": Settings(steady_chance_with_size=Settings().steady_chance),
    "Shrinkage to the typical drift": Settings(shrinkage_to_typical=0),
    "The spread of the coming drift": Settings(drift_spread=0),
    "Caution": Settings(caution=0),
    "Later caution under an expected size": Settings(saturation_with_size=1),
    "A gradual turn": Settings(phase_in_days=0),
    "Relaxation": Settings(relaxation=0),
    "No response where nothing drifts": Settings(least_responsive_drift=0),
}


def by_study(chosen: list[Task], settings: Settings) -> pd.DataFrame:
    table = pd.DataFrame(on_every_core(functools.partial(scored, settings=settings), chosen))
    rows = {study: [*over_baseline(own), own["95%"].mean()] for study, own in table.groupby("study")}
    return pd.DataFrame(rows, ["plain", "log", "coverage"]).T


def thinned(folder: Path, most: int) -> list[Task]:
    """Evenly, within each study."""
    studies = defaultdict(list)
    for task in tasks(folder):
        studies[task.study].append(task)
    return [own[at] for own in studies.values() for at in np.unique(np.linspace(0, len(own) - 1, most).astype(int))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--most", type=int, default=500, help="forecasts from each study")
    asked = parser.parse_args()
    chosen = thinned(asked.folder, asked.most)
    whole = by_study(chosen, Settings())
    rows = []
    for name, settings in WITHOUT.items():
        change = by_study(chosen, settings) - whole
        worst = [f"{change[scale].max():+.2f}" for scale in ("plain", "log")]
        rows.append([name, *worst, f"{100 * change['coverage'].mean():+.1f}"])
    show(["Without", "Largest rise in a score", "In a log score", "Points of 95% coverage"], rows)


if __name__ == "__main__":
    main()
