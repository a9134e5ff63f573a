"""Streams that are no counts, as the engines see them: each in a unit that weighs about as much as one case."""

from dataclasses import replace
from typing import Any

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.observations import Observations, as_fields
from dsajax.data.streams import is_count, unit_of
from dsajax.signals.kind import Binned, below_one
from dsajax.signals.level_noise import change_of_unit
from dsajax.signals.levels import Levels


def has_count(data: Observations) -> bool:
    """Whether the first stream counts people, as the sizes of an epidemic need."""
    return is_count(next(iter(data.streams.values())))


def unit_in(data: Observations, name: str) -> float:
    """A stream that the data lack is in the unit of the first."""
    return unit_of(data.streams.get(name, next(iter(data.streams.values()))))


def is_per_person(data: Observations, name: str) -> bool:
    """Whether its values are a share of the people. As the infections, positives are only in proportion to them."""
    return name in data.signals and data.signals[name].is_per_person


def below_ceiling(data: Observations, name: str, amounts: np.ndarray) -> np.ndarray:
    ceiling = getattr(data.streams.get(name), "ceiling", None)
    return amounts if ceiling is None else ceiling * below_one(amounts / ceiling, np)[0]


def exposure_between(data: Observations, name: str, edges: np.ndarray, is_stock: bool) -> np.ndarray | None:
    """What multiplies a stream over each of these intervals. Outside the data, its exposure is that of a forecast."""
    stream = data.streams.get(name)
    if not isinstance(stream, Binned):
        return None
    if stream.is_per_person and not is_stock:  # a share does not grow with its interval
        return np.median(np.diff(stream.edges)) / np.diff(edges)
    if stream.relative_exposure is None:
        return None
    excess = np.append(0, ((stream.relative_exposure - 1) * np.diff(stream.edges)).cumsum())
    return 1 + np.diff(np.interp(edges, stream.edges, excess)) / np.diff(edges)


def changes_of_unit(data: Observations) -> dict[str, float]:
    """For each stream of levels that jumps as no epidemic does, the time of its last such jump."""
    found = {}
    for name, stream in data.events.items():
        if isinstance(stream, Levels):
            values = stream.values / (1 if stream.relative_exposure is None else stream.relative_exposure)
            if (at := change_of_unit(values[stream.observed], stream.lower[stream.observed])) is not None:
                found[name] = float(stream.lower[stream.observed][at])
    return found


def unobserved_before(data: Data, times: dict[str, float]) -> Data:
    streams: dict[str, Any] = data.events
    for name, time in times.items():
        streams[name] = replace(streams[name], observed=streams[name].observed & (streams[name].lower >= time))
    return replace(data, **as_fields(streams, data.outcomes)) if times else data
