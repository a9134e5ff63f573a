"""A series that holds one value over each interval, as a covariate does."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsajax.common.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Steps:
    """`values` hold between consecutive `edges`, and the last goes on for good."""

    values: np.ndarray
    edges: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.values[np.maximum(np.searchsorted(self.edges[:-1], times + 1e-9, "right") - 1, 0)]

    def until(self, end: float) -> "Steps":
        kept = max(int(np.searchsorted(self.edges[:-1], end - 1e-9)), 1)
        return Steps(self.values[:kept], np.append(self.edges[:kept], min(end, self.edges[kept])))

    def total_by(self, times: Any) -> Any:
        """For values that are amounts, and are spread evenly over their intervals."""
        return np.interp(times, self.edges, np.append(0, self.values.cumsum()))

    def totals_until(self, end: float) -> "Steps":
        edges = np.append(self.edges[self.edges < end - 1e-9], end) if end > self.edges[0] else np.array([0, end])
        return Steps(np.diff(self.total_by(edges)), edges)

    def followed_by(self, later: "Steps") -> "Steps":
        first = self.until(later.edges[0])
        return Steps(np.append(first.values, later.values), np.append(first.edges[:-1], later.edges))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.values, dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        span = f"from {self.values.min():g} to {self.values.max():g}"
        return f"Steps({len(self.values)} values {span}, to time {self.edges[-1]:g})"


def steps_by_name(given: Any, edges: np.ndarray, origin: Any = None) -> dict[str, Steps]:
    """Plain values hold between `edges`, which go on at their last spacing. A dated series has its own."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise InputError('covariates must be a dictionary of values by name, such as {"lockdown": [0, 0, 1, 1]}.')
    return {str(name): _as_steps(f"covariate {str(name)!r}", each, edges, origin) for name, each in given.items()}


def doses_as_steps(given: Any, edges: np.ndarray, origin: Any = None) -> Steps:
    steps = _as_steps("series of doses", given, edges, origin)
    if (steps.values < 0).any():
        at = int(steps.values.argmin())
        raise InputError(
            f"Doses cannot be negative, and they are {steps.values[at]:g} at position {at} (time {steps.edges[at]:g}). "
            "Take a correction off the earlier ones."
        )
    return steps


def _as_steps(name: str, given: Any, edges: np.ndarray, origin: Any) -> Steps:
    try:
        values = np.array(given.values if hasattr(given, "edges") else given, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be numbers. Write a measure in force as 1, and else 0.") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"The {name} must be a flat list with a value for each interval.")
    if hasattr(given, "edges"):
        edges = np.array(given.edges, float)
    elif hasattr(getattr(given, "index", None), "tz"):
        edges = _dated_edges(name, given.index, origin, float(np.median(np.diff(edges))))
    further = edges[-1] + (edges[-1] - edges[-2]) * np.arange(1, len(values) + 1)
    edges = np.append(edges, further)[: len(values) + 1]
    if not np.isfinite(values).all():
        at = int((~np.isfinite(values)).argmax())
        raise InputError(
            f"The {name} has a gap: it is {values[at]} at position {at} (time {edges[at]:g}). Fill it, "
            "with the value before it if nothing changed."
        )
    return Steps(values, edges)


def _dated_edges(name: str, dates: Any, origin: Any, usual: float) -> np.ndarray:
    if not isinstance(origin, datetime.datetime):
        raise InputError(f"The {name} has dates, and the data have none. Give its plain values.")
    starts = np.asarray((dates.tz_localize(None) - origin).total_seconds()) / 86400
    lengths = np.diff(starts) if len(starts) > 1 else np.full(1, usual)
    if lengths.min() <= 0:
        raise InputError(f"The dates of the {name} must increase. Sort them, and drop any repeats.")
    if lengths.max() > 1.5 * np.median(lengths):
        raise InputError(f"The {name} has a gap after {dates[int(lengths.argmax())]:%F}. Give a value for every date.")
    return np.append(starts, starts[-1] + lengths[-1])
