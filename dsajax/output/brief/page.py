"""What `brief.html` is filled with."""

import base64
import hashlib
from importlib import resources
from typing import Any

import pandas as pd

from dsajax.batches.table import intervals_sentence, method_facts
from dsajax.common.text import as_csv, chance_in_words
from dsajax.data.description import time_unit
from dsajax.output.brief.brief import Brief
from dsajax.output.brief.drawing import plots_of
from dsajax.output.brief.places import TRENDS, Place, Range
from dsajax.output.recipe import code_for_many, command_of
from dsajax.output.said_once import reading_once, warnings_once
from dsajax.output.wording import title_of
from dsajax.runtime.threads import in_threads

_MOST_COLUMNS = 4  # of the coming periods, so that the table fits on A4
_UNKNOWN = Range(*[float("nan")] * 3)


def content_of(brief: Brief, days: float | None) -> dict[str, Any]:
    """The page may run the one script that sorts the table, which its policy names by a digest."""
    script = resources.files(__package__).joinpath("sorting.js").read_text("utf-8")
    results = {each.name: each.result for each in brief.places if each.result is not None}
    first = next(iter(results.values()))
    drawn = [each for each in brief.places if each.series]
    periods = list(brief.usual.coming)
    shown = range(len(periods)) if len(periods) <= _MOST_COLUMNS else [*range(_MOST_COLUMNS - 1), len(periods) - 1]
    return {
        "title": f"Epidemic brief for {brief.usual.latest.period.in_words()}",
        "brief": brief,
        "source": first.data.reading.source.rpartition(f", {brief.table.index.name} ")[0],
        "generation": f"{first.estimates['generation_time']:.3g} {time_unit(first.data)}",
        "columns": list(shown),
        "plots": dict(in_threads(lambda each: (each.key, plots_of(each, days)), drawn)),
        "trends": TRENDS,
        "chance_in_words": chance_in_words,
        "title_of": title_of,
        "warnings": warnings_once({name: each.warnings for name, each in results.items()}),
        "reading": reading_once({name: each.data for name, each in results.items()}),
        "downloads": {"places.csv": _encoded(_of_places(brief)), "series.csv": _encoded(_of_series(brief))},
        "method": [
            f"Each place was tracked with this model: {first.specification!r}",
            *method_facts(brief.table, {each.key: each.name for each in brief.places}),
            intervals_sentence(brief.table),
        ],
        "code": command_of(first) or code_for_many(first),
        "provenance": first.provenance,
        "script": script,
        "script_digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def _encoded(table: pd.DataFrame) -> str:
    return base64.b64encode(as_csv(table, index=False).encode("utf-8-sig", "replace")).decode()


def _named(place: Place) -> dict[str, str]:
    return {"place": str(place.key), "name": place.name}


def _columns(name: str, found: Range | None) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), found or _UNKNOWN, strict=True))


def _of_places(brief: Brief) -> pd.DataFrame:
    rows = []
    for place in brief.places:
        row = {**_named(place), "trend": place.trend, "probability_growing": place.chance}
        row |= _columns("R_now", place.reproduction)
        if change := brief.changes.get(place.key):
            row |= {"earlier_trend": change.then.trend, **_columns("earlier_forecast", change.forecast)}
        rows.append(row | {"warnings": brief.table.at[place.key, "warnings"], "failure": place.failure})
    return pd.DataFrame(rows)


def _of_series(brief: Brief) -> pd.DataFrame:
    rows = []
    for place in brief.places:
        for series in place.series:
            latest = series.latest
            values = [("reported", latest.period, _UNKNOWN._replace(middle=latest.value))]
            values += [("nowcast", latest.period, latest.nowcast)] if latest.nowcast else []
            values += [("forecast", *each) for each in series.coming.items()]
            rows += [
                {**_named(place), "unit": series.unit, "kind": kind, "from": period.first, "to": period.last}
                | _columns("value", found)
                for kind, period, found in values
            ]
    return pd.DataFrame(rows)
