"""`Data` as a pytree. Its leaves are its counts, so new counts in the same intervals need no new compilation."""

import copy
import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from dsajax.data.observations import Observations, as_fields, editions_of, parts, time_scale, with_imported
from dsajax.data.streams import Counts, Snapshots

_FORM = "form of the counts"  # where data that JAX put together remember theirs
# Counts that are more sharply peaked than this need a finer grid, and so a program of their own.
_USUAL_SHARPNESS = 16


@dataclasses.dataclass(frozen=True)
class Form:
    """All of a data set that a compiled program depends on. Any data with the same key may stand for it."""

    key: Hashable
    example: Any = dataclasses.field(compare=False, repr=False)


def counted_streams(data: Observations) -> dict[str, Any]:
    return {name: each for name, each in data.events.items() if isinstance(each, Counts | Snapshots)}


def sharpness(data: Observations) -> int:
    """By what power of two these events are more peaked than usual."""
    return int(2 ** np.ceil(np.log2(max(data.horizon / time_scale(data) / _USUAL_SHARPNESS, 1))))


def form_of(data: Observations) -> Form:
    if _FORM not in vars(data):
        counted = counted_streams(data)
        arrays = [
            np.asarray(array).tobytes()
            for name, stream in with_imported(data).items()
            for field, array in parts(stream).items()
            if name not in counted or field != "values"
        ]
        kinds = [(name, type(stream)) for name, stream in with_imported(data).items()]
        facts = (data.horizon, data.seed_recoveries, data.population, data.sampled, data.origin, data.completeness)
        learnt = editions_of(data) and data  # how complete the last counts are follows from all of them
        key: tuple[Any, ...] = (*kinds, *arrays, *facts, *data.scales.items(), learnt, sharpness(data))
        vars(data)[_FORM] = Form(key, data)
    form: Form = vars(data)[_FORM]
    return form


def flattened(data: Observations) -> tuple[list[Any], Form]:
    return [each.values for each in counted_streams(data).values()], form_of(data)


def unflattened(form: Form, counts: Sequence[Any]) -> Any:
    """Without checks, since the leaves may be traced, or be gradients."""
    example = form.example
    streams = {}
    for (name, stream), values in zip(counted_streams(example).items(), counts, strict=True):
        streams[name] = copy.copy(stream)
        vars(streams[name])["values"] = values
    data = object.__new__(type(example))
    fields = {each.name: getattr(example, each.name) for each in dataclasses.fields(example)}
    vars(data).update(fields | as_fields(streams) | {_FORM: form})
    return data
