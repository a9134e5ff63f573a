"""Columns of covariates, on the clock of the counts beside them."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.reading.axis import Dates
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.selection import labels
from dsajax.signals.kind import Binned

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def _values(column: pd.Series, options: Options) -> np.ndarray:
    codes, texts = labels(column)
    truths = np.array([_TRUTHS.get(each.lower(), np.nan) for each in texts])[codes]
    return np.where(np.isnan(truths), parse_numbers(column.astype(object), options, Log(), counts=False)[0], truths)


def on_the_clock(
    column: pd.Series, dates: Dates | None, found: dict[str, Any], options: Options
) -> tuple[pd.DataFrame, Dates, np.ndarray, float]:
    """Each row's time, day and value, in order; their dates; the counts' edges; and the rows' spacing."""
    counts = next((each for each in found.values() if isinstance(each, Binned)), None)
    edges = np.arange(np.ceil(found.get("horizon") or 1) + 1) if counts is None else counts.edges
    if dates is None:
        dates = Dates(np.arange(len(column)) * (options.interval or 1.0), np.zeros(len(column), bool), "number")
    origin = found["origin"] - dates.origin(0)
    times = dates.days - (origin if isinstance(origin, float) else origin.total_seconds() / 86400)
    rows = pd.DataFrame({"time": times, "day": dates.days, "value": column.to_numpy()}, column.index)
    rows = rows.dropna(subset="time").sort_values("time", kind="stable")
    spacing = float(np.median(np.diff(rows["time"].unique()))) if rows["time"].nunique() > 1 else edges[1] - edges[0]
    if spacing > 0.75 * np.median(np.diff(edges)):  # each row stands for its count's interval, wherever its date lies
        further = edges[-1] + spacing * np.arange(1, (rows["time"].max() - edges[-1]) // spacing + 2)
        earlier = edges[0] - spacing * np.arange(max((edges[0] - rows["time"].min()) // spacing, 0) + 1, 0, -1)
        starts = np.concatenate([earlier, edges, further])
        rows["time"] = starts[np.maximum(np.searchsorted(starts, rows["time"] + 1e-9) - 1, 0)]
    return rows, dates, edges, spacing


def covariate_of(column: pd.Series, dates: Dates | None, found: dict[str, Any], options: Options) -> Steps:
    """Rows past the counts' end give the values for a forecast."""
    values = pd.Series(_values(column, options), column.index)
    rows, dates, edges, spacing = on_the_clock(values, dates, found, options)
    rows = rows[rows["time"] >= edges[0] - 1e-9]
    last_known = rows["time"][rows["value"].notna()].max()
    rows = rows[(rows["time"] < edges[-1] - 1e-9) | (rows["time"] <= last_known)]
    return _checked(str(column.name), rows, dates, edges, spacing)


def _checked(name: str, rows: pd.DataFrame, dates: Dates, edges: np.ndarray, spacing: float) -> Steps:
    for row, (_, day, _) in rows[rows["value"].isna()].iterrows():
        raise InputError(
            f"The covariate '{name}' has a gap: row {row} ({dates.text(day)}) holds no number. Fill it, with the value "
            "before it if nothing changed."
        )
    rows = rows.drop_duplicates(["time", "value"])
    for day in rows["day"][rows["time"].duplicated()]:
        raise InputError(f"The covariate '{name}' has several values on {dates.text(day)}. Keep one series of it.")
    starts, days, values = rows.to_numpy().T
    # Across absent rows, a value is known only if it is the same on both sides.
    for day in days[:-1][(np.diff(starts) > 1.5 * spacing) & (np.diff(values) != 0)]:
        raise InputError(
            f"The covariate '{name}' has a gap after {dates.text(day)}, in which it changed. Add those rows."
        )
    end = starts[-1] + spacing
    return Steps(values, np.append(starts, max(end, edges[-1]) if end > edges[-1] - spacing / 2 else end))
