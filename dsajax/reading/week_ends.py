"""Signs in a table's other columns that its dates end their weeks."""

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.axis import Dates
from dsajax.reading.names import is_called

_SATURDAY = 5
_SUNDAY = 6
_SAMPLE = 500


def why_dates_end_weeks(others: pd.DataFrame, counts: list[str], dates: Dates) -> str | None:
    if dates.unit != "day" or np.ptp(dates.days % 7) or not np.ptp(dates.days):
        return None
    days = pd.to_datetime(dates.days[:_SAMPLE], unit="D")
    weekday = days[0].weekday()
    is_a_hubs = "location" in others and counts in (["value"], ["observation"], ["oracle_value"])
    if weekday == _SATURDAY and is_a_hubs:
        return "they are Saturdays, in a table laid out as a forecast hub's"
    # A week has the number of its fourth day.
    wednesdays = days + pd.to_timedelta(3 - (weekday + 1) % 7, unit="D")
    mmwr = ((wednesdays.day_of_year - 1) // 7 + 1).to_numpy()
    iso = days.isocalendar().week.to_numpy()
    for name, column in others.items():
        if not is_called(name, names.WEEK):
            continue
        numbers = column.iloc[:_SAMPLE].astype(str).str.extract(r"(\d\d?)(?:\.0)?\s*$")[0].astype(float).to_numpy()
        is_mmwr, is_iso = (np.array_equal(numbers, each) for each in (mmwr, iso))
        starts_mmwr = is_mmwr and "iso" not in names.plain(name)
        if (weekday == _SATURDAY and (is_mmwr or is_iso)) or (weekday == _SUNDAY and is_iso and not starts_mmwr):
            return f"each is the last day of the week in '{name}'"
    return None
