"""The files that the tutorials have a reader download, rebuilt from the hub's archive as they stood for one round."""

import shutil
from pathlib import Path

import pandas as pd

ROUND = pd.Timestamp("2026-01-10")
FIRST_EDITION = pd.Timestamp("2024-11-01")


def write_downloads(data: Path, folder: Path) -> None:
    vintages = pd.read_parquet(data / "hubs" / "flu_as_reported.parquet")
    vintages = vintages[vintages["reference_date"].between(FIRST_EDITION, ROUND)]
    series = pd.DataFrame(
        {
            "as_of": vintages["reference_date"] - pd.Timedelta(days=3),  # the Wednesday of the round
            "target": "wk inc flu hosp",
            "target_end_date": vintages["date"],
            "location": vintages["location"],
            "observation": vintages["value"],
        }
    )
    series.to_csv(folder / "time-series.csv", index=False)
    latest = vintages.loc[vintages["reference_date"] == ROUND, ["date", "location", "value"]]
    latest.to_csv(folder / "target-hospital-admissions.csv", index=False)
    shutil.copy(data / "hubs" / "flu_locations.csv", folder / "locations.csv")
    shutil.copy(data / "hubs" / "flu_tasks.json", folder / "tasks.json")
