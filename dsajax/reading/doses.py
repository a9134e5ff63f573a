"""A column of doses, on the clock of the counts beside it. Those from before the window and after it are kept."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.covariates import on_the_clock
from dsajax.reading.names import names_a_running_total, simplified
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options

_FEWEST_RISES = 3


def doses_in(column: pd.Series, dates: Dates | None, found: dict[str, Any], options: Options, log: Log) -> Steps:
    """A blank before the first dose or after the last is none."""
    name = str(column.name)
    values, is_bad = parse_numbers(column.astype(object), options, log, counts=True)
    rows, dates, _, spacing = on_the_clock(pd.Series(values, column.index), dates, found, options)
    has_begun = (rows["value"] > 0).cumsum() > 0
    is_within = has_begun & (rows["value"].notna()[::-1].cumsum()[::-1] > 0)
    for is_faulty, fault in (
        ((is_within & rows["value"].isna()) | rows.index.isin(column.index[is_bad]), "holds no number. Fill it"),
        (rows["value"] % 1 > 0, "is no whole number. Give numbers of people, and no shares"),
        (rows["time"].duplicated(), "repeats a date. Keep one series of them, or add them up"),
    ):
        for row, day in rows["day"][is_faulty].items():
            raise InputError(f"In the doses of '{name}', row {row} ({dates.text(day)}) {fault}.")
    is_running = _is_running(name, rows["value"][is_within].to_numpy(), options)
    given = rows["value"].ffill().fillna(0) if is_running else rows["value"].fillna(0).cumsum()
    if is_running:
        log.note(f"'{name}' is a running total, so the doses are its rises.")
        given = given[::-1].cummin()[::-1]  # a fall corrects the earlier ones
    for row in rows.index[np.diff(given, prepend=0) < 0]:
        raise InputError(f"Doses cannot be negative, as in row {row} of '{name}'. Take that off the earlier ones.")
    starts = rows["time"].to_numpy()
    if not is_running and (np.diff(starts[is_within]) > 1.5 * spacing).any():
        log.warn("missing_counts", f"Some dates within the campaign have no row, so '{name}' is taken as zero there.")
    edges = np.union1d(starts, (starts + spacing)[np.diff(starts, append=np.inf) > 1.5 * spacing])
    return Steps(np.diff(given.to_numpy()[np.searchsorted(starts, edges[:-1], "right") - 1], prepend=0), edges)


def _is_running(name: str, values: np.ndarray, options: Options) -> bool:
    """A campaign that speeds up never falls either, so the values alone do not settle it."""
    if simplified(name) in map(simplified, options.totals) or names_a_running_total(name):
        return True
    rises = np.diff(values)
    if options.cumulative is False or (rises < 0).any() or (rises > 0).sum() < _FEWEST_RISES:
        return False
    raise InputError(
        f"The doses in '{name}' never fall, so they may be a running total. Name the columns that are, with "
        f"{option('cumulative')}, or put 'cumulative' in their headings. If none is, give cumulative=False "
        "(--no-cumulative)."
    )
