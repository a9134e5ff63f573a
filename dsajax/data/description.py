"""What a data set holds and how it was read, for people and for JSON."""

import datetime
from dataclasses import asdict
from typing import Any

import numpy as np

from dsajax.common.text import printable
from dsajax.data.observations import Observations, as_fields
from dsajax.data.streams import Stream, as_intervals, is_count, is_instant, total
from dsajax.signals.kind import Binned
from dsajax.signals.names import IMPORTED


def _plain(number: float) -> float | int:
    return round(number) if abs(number - round(number)) < 1e-6 else number


def moment(data: Observations, time: float, *, closing: bool = False) -> str | float:
    """A time as the user knows it. A `closing` edge at midnight is named by the day that it ends."""
    if not data.is_dated:
        counted_days = data.origin is not None and isinstance(next(iter(data.streams.values())), Binned)
        return _plain(float(f"{data.label(time):.9g}") - (closing and counted_days))
    stamp = data.label(time).item()
    if stamp.time() != datetime.time():
        return stamp.isoformat(sep=" ")
    return (stamp.date() - datetime.timedelta(days=closing)).isoformat()


def _of_stream(data: Observations, name: str, stream: Stream) -> dict[str, Any]:
    facts: dict[str, Any] = {"total": _plain(total(stream)), "columns": data.reading.columns.get(name, [])}
    if name in data.scales:
        facts["original_total"] = _plain(data.cases(name))
    if is_instant(stream):
        return {"snapshots": len(stream.values), "highest": _plain(stream.values.max()), "columns": facts["columns"]}
    if isinstance(stream, Binned):
        lengths = np.diff(stream.edges).round(9)
        if not stream.is_count:
            facts |= {"kind": type(stream).__name__.lower(), "total": float(stream.values.sum())}
        return facts | {
            "intervals": len(lengths),
            "shortest_interval": _plain(lengths.min()),
            "longest_interval": _plain(lengths.max()),
            "unobserved": int((~stream.observed).sum()),
        }
    rows = as_intervals(stream)
    return facts | {
        "intervals": len(rows.lower),
        "exact": _plain(rows.weights[rows.lower == rows.upper].sum()),
        "right_censored": _plain(rows.weights[np.isinf(rows.upper)].sum()),
    }


def describe(data: Observations) -> dict[str, Any]:
    return {
        **as_fields({name: _of_stream(data, name, stream) for name, stream in data.streams.items()}, data.outcomes),
        "source": data.reading.source or None,
        "date_columns": data.reading.columns.get("date", []),
        "start": moment(data, 0),
        "end": moment(data, data.horizon, closing=True),
        "horizon": _plain(data.horizon),
        "population": data.population,
        "sampled": data.sampled,
        "completeness": list(data.completeness),
        **({} if data.imported is None else {"imported": _of_stream(data, IMPORTED, data.imported)}),
        **({"covariates": list(data.covariates)} if data.covariates else {}),
        **({} if data.doses is None else {"doses": _plain(data.doses.values.sum())}),
        **({"groups": {name: describe(each) for name, each in data.groups.items()}} if data.groups else {}),
        "adjustments": list(data.reading.adjustments),
        "warnings": [asdict(notice) for notice in data.reading.warnings],
    }


def time_unit(data: Observations) -> str:
    return "days" if data.is_dated else "time units"


def per_interval(data: Observations, length: float) -> str:
    if data.is_dated and length in (1, 7):
        return "per day" if length == 1 else "per week"
    return "per unit of time" if length == 1 else f"per {length:g} {time_unit(data)}"


def _quoted(columns: list[str]) -> str:
    return " + ".join(f"'{column}'" for column in columns)


def in_one_line(data: Observations) -> str:
    totals = ", ".join(
        f"{total(stream):,.10g} {name}" if is_count(stream) else f"{name} as {type(stream).__name__.lower()}"
        for name, stream in data.streams.items()
    )
    return f"{totals}; {moment(data, 0)} to {moment(data, data.horizon, closing=True)}"


def exposure_facts(data: Observations) -> list[str]:
    words = {name: each.exposure_in_words for name, each in data.events.items() if isinstance(each, Binned)}
    return [printable(f"A forecast of the {name} is for {each}.") for name, each in words.items() if each]


def in_words(data: Observations) -> list[str]:
    facts = describe(data)
    unit = time_unit(data)
    lines = [f"Data: {facts['source']}"] if facts["source"] else []
    dated = f", by {_quoted(facts['date_columns'])}" if facts["date_columns"] else ""
    lines.append(f"Window: {facts['start']} to {facts['end']} ({data.horizon:.6g} {unit}){dated}")
    for name, values in data.streams.items():
        stream = _of_stream(data, name, values)
        text = f"{name.capitalize()}: {stream.get('total', stream.get('snapshots')):,.10g}"
        if "snapshots" in stream:
            text += f" snapshots, of up to {stream['highest']:,.10g} people"
        elif "unobserved" in stream:
            assert isinstance(values, Binned)
            text = f"{name.capitalize()}: {values.in_words()}"
            lengths = sorted({stream["shortest_interval"], stream["longest_interval"]})
            length = " to ".join(f"{each:.6g}" for each in lengths)
            text += f" in {stream['intervals']:,} intervals of {length} {unit[:-1] if lengths == [1] else unit}"
            text += f", {stream['unobserved']:,} of them unobserved" if stream["unobserved"] else ""
        else:
            text += " exact times" if stream["exact"] == stream["total"] else " known to within intervals"
            text += f", {stream['right_censored']:,.10g} of them right-censored" if stream["right_censored"] else ""
        lines.append(text + (f", from {_quoted(stream['columns'])}" if stream["columns"] else ""))
    lines += exposure_facts(data)
    if "imported" in facts:
        columns = facts["imported"]["columns"]
        lines.append(
            f"Imported: {facts['imported']['total']:,.10g}" + (f", from {_quoted(columns)}" if columns else "")
        )
    if data.groups:
        first = next(iter(data.streams))
        lines.append(
            f"Groups: {', '.join(f'{name} ({each.cases(first):,.10g})' for name, each in data.groups.items())}"
        )
    for name, each in data.covariates.items():
        known = moment(data, each.edges[-1], closing=True)
        lines.append(f"Covariate: '{name}', from {each.values.min():g} to {each.values.max():g}, known until {known}")
    for name, part in {"": data, **data.groups}.items():
        if part.doses is not None:
            given = part.doses.total_by(data.horizon)
            known = moment(data, part.doses.edges[-1], closing=True)
            lines.append(f"Doses{name and f' of {name}'}: {given:,.0f} within these data, and none after {known}")
    if data.population is not None:
        lines.append(f"Population: {data.population:,.0f} initially susceptible")
    if data.sampled < 1:
        lines.append(f"Sample: {data.sampled:.3%} of all cases")
    if data.completeness:
        shares = ", ".join(f"{100 * share:.3g}%" for share in data.completeness)
        lines.append(
            f"Completeness: {shares} of the last {'count is' if len(data.completeness) == 1 else 'counts are'} in"
        )
    return [printable(line) for line in lines + [f"- {note}" for note in facts["adjustments"]]]
