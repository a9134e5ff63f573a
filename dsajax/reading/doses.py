"""A column of doses, on the clock of the counts beside it. Those from before the window and after it are kept."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.reading.axis import Dates
from dsajax.reading.covariates import on_the_clock
from dsajax.reading.names import names_a_running_total
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options


def doses_in(column: pd.Series, dates: Dates | None, found: dict[str, Any], options: Options, log: Log) -> Steps:
    """A blank before the first dose or after the last is none."""
    name = str(column.name)
    values, is_bad = parse_numbers(column.astype(object), options, Log(), counts=False)
    rows, dates, _, spacing = on_the_clock(pd.Series(values, column.index), dates, found, options)
    has_begun = (rows["value"] > 0).cumsum() > 0
    is_within = has_begun & (rows["value"].notna()[::-1].cumsum()[::-1] > 0)
    for is_faulty, fault in (
        ((is_within & rows["value"].isna()) | rows.index.isin(column.index[is_bad]), "holds no number. Fill it"),
        (rows["time"].duplicated(), "repeats a date. Keep one series of them, or add them up"),
    ):
        for row, day in rows["day"][is_faulty].items():
            raise InputError(f"In the doses of '{name}', row {row} ({dates.text(day)}) {fault}.")
    given = rows["value"].ffill().fillna(0) if _is_running(name, options) else rows["value"].fillna(0).cumsum()
    if _is_running(name, options):
        log.note(f"'{name}' is a running total, so the doses are its rises.")
        given = given[::-1].cummin()[::-1]  # a fall corrects the earlier ones
    for row in rows.index[np.diff(given, prepend=0) < 0]:
        raise InputError(f"Doses cannot be negative, as in row {row} of '{name}'. Take that off the earlier ones.")
    starts = rows["time"].to_numpy()
    edges = np.union1d(starts, (starts + spacing)[np.diff(starts, append=np.inf) > 1.5 * spacing])
    return Steps(np.diff(given.to_numpy()[np.searchsorted(starts, edges[:-1], "right") - 1], prepend=0), edges)


def _is_running(name: str, options: Options) -> bool:
    return bool(options.cumulative) or name in options.totals or names_a_running_total(name)
