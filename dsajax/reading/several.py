"""Streams that were read from a file each, on one clock."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.notes import Reading
from dsajax.data.streams import Stream, last_time
from dsajax.signals.counts import Counts


class Part(NamedTuple):
    stream: Stream
    origin: datetime.datetime | float | None
    is_line_list: bool  # so that days without a row had no cases
    reading: Reading


def joined(parts: Mapping[str, Part]) -> tuple[dict[str, Any], Reading]:
    """The arguments of `Data`, and the record of every file."""
    events = {name: each for name, each in parts.items() if name != "periods"}
    found: dict[str, Any] = {name: each.stream for name, each in parts.items()}
    if events:
        if len({isinstance(each.origin, datetime.datetime) for each in events.values()}) > 1:
            raise InputError("One file has dates and another has plain numbers, so they share no clock. Date both.")
        origins: dict[str, Any] = {name: each.origin or 0.0 for name, each in events.items()}
        first = min(origins.values())
        late = {name: _days(origin - first) for name, origin in origins.items()}
        ends = {name: late[name] + last_time(each.stream) for name, each in events.items()}
        if len(events) == 2 and max(late.values()) > min(ends.values()):
            raise InputError("The files of infections and of recoveries cover different times. Check their dates.")
        found |= {name: _moved(each, late[name], max(ends.values())) for name, each in events.items()}
        found["origin"] = None if all(each.origin is None for each in events.values()) else first

    readings = {name: each.reading for name, each in parts.items()}
    reading = Reading(
        source=" and ".join(each.source for each in readings.values()),
        columns={key: columns for each in readings.values() for key, columns in each.columns.items()},
        adjustments=tuple(f"{each.source}: {note}" for each in readings.values() for note in each.adjustments),
        warnings=tuple(
            replace(notice, message=f"{each.source}: {notice.message}")
            for each in readings.values()
            for notice in each.warnings
        ),
    )
    return found, reading


def _days(difference: datetime.timedelta | float) -> float:
    return difference / datetime.timedelta(1) if isinstance(difference, datetime.timedelta) else difference


def _moved(part: Part, late: float, horizon: float) -> Stream:
    stream = part.stream
    if not isinstance(stream, Counts):
        return np.asarray(stream) + late
    edges = stream.edges + late
    if not part.is_line_list:
        return Counts(stream.values, edges, observed=stream.observed)
    width = edges[1] - edges[0]
    before = int(late // width)
    after = int((horizon - edges[-1]) // width)
    padded = np.pad(stream.values, (before, after))
    return Counts(padded, edges[0] + width * np.arange(-before, len(stream.values) + after + 1))
