"""Whether a file of cases and deaths holds counts or a line list."""

from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import quoted
from dsajax.reading import names
from dsajax.reading.dates import looks_like_dates
from dsajax.reading.events import FILE_OPTIONS, EventTable
from dsajax.reading.names import is_called
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log


def columns_of_counts(source: Any, cases: str | None, deaths: str | None, options: dict[str, Any]) -> list[str]:
    """Those of the cases and the deaths, or none in a line list."""
    own = {name: each for name, each in options.items() if name in FILE_OPTIONS}
    file = EventTable(source, list(filter(None, (cases, deaths))), None, own)
    table = file.table[:2000]

    def is_count(name: str) -> bool:
        is_time = looks_like_dates(table[name]) or is_called(name, names.EVENT_TIME) or is_called(name, names.PERSON_ID)
        values, _ = parse_numbers(table[name], file.options, Log(), counts=False)
        return not is_time and bool(np.isfinite(values).any())

    def counts(given: str | None, role: str, pattern: Any) -> list[str]:
        named = file.columns(given, role) if given else [each for each in table.columns if is_called(each, pattern)]
        return list(filter(is_count, named))

    of_deaths = counts(deaths, "deaths", names.DEATH)
    of_cases = [each for each in counts(cases, "cases", names.LIKELY_COUNT) if each not in of_deaths]
    if not of_cases:
        return []
    for role, found in (("cases", of_cases), ("deaths", of_deaths)):
        if len(found) != 1:
            raise InputError(
                f"Name the column of {role} with --{role}. The file has {quoted(found or table.columns[:25])}."
            )
    return [*of_cases, *of_deaths]
