"""A table's structure in sentences: its dates, its counts, and what tells its rows apart."""

from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading.column_types import named_once
from dsajax.reading.columns import make_plan
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.readings import Readings
from dsajax.reading.selection import labels
from dsajax.reading.structure import combined, structure_of
from dsajax.reading.tables import load_table
from dsajax.reading.value_scores import ABSURD


def outline(source: Any, **options: Any) -> list[str]:
    asked = Options(**options)
    table = load_table(source, asked, Log())[0]
    try:
        plan = make_plan(table, asked)
    except InputError:
        return []
    if plan.layout == "linelist":
        return [f"{len(table):,} rows, one for each person."]
    others = table.drop(columns=plan.used)
    if plan.layout == "wide":
        found = [f"{len(table):,} rows, and a column for each of {len(plan.date):,} dates."]
        return found + structure_of(others, np.zeros(len(table), int), np.zeros(len(table)), asked).lines()
    if not plan.date:
        return [f"{len(table):,} rows, without dates."]
    found = [f"{len(table):,} rows, dated by {listed(list(map(repr, plan.date)))}."]
    readings = Readings(table, [name for name in named_once(table) if name not in plan.date], plan.date, asked)
    scores = readings.of_values(readings.axes[0])
    counts = [repr(name) for name in sorted(scores, key=lambda name: -scores[name]) if scores[name] > ABSURD]
    found += [f"Counts may be in {listed(counts[:12])}."] if counts else []
    slots = combined([labels(table[name])[0] for name in plan.date])
    values = parse_numbers(table[plan.used[-1]], asked, Log(), counts=False)[0]
    return found + structure_of(others, slots, values, asked).lines()
