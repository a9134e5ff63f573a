"""A file that lists holidays."""

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.hints import FilePath
from dsajax.common.text import some_rows
from dsajax.reading.dates import looks_like_dates, parse_dates
from dsajax.reading.options import Log, Options
from dsajax.reading.tables import load_table


def read_holidays(path: FilePath) -> list[str]:
    """From its one column of dates, as YYYY-MM-DD."""
    table, name = load_table(path, Options(), Log())
    columns = [column for _, column in table.items() if looks_like_dates(column)]
    if len(columns) != 1:
        raise InputError(f"{name} must have one column of dates, and has {len(columns)}. List a holiday in each row.")
    dates = parse_dates(columns, Options(), Log())[0]
    if dates.bad.any():
        raise InputError(f"{name} has no date in {some_rows(table.index[dates.bad])}. Write it as YYYY-MM-DD.")
    return [dates.text(day) for day in dates.days[~np.isnan(dates.days)]]
