"""Numbers of people who are in some state at an instant, such as ill or in hospital."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.signals.counts import COUNTS, Counts
from dsajax.signals.kind import Binned, Family, Measured
from dsajax.signals.numbers import LEFT_OUT, as_numbers

_INSTANT = 1e-7  # of the time between snapshots


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots(Measured):
    """How many were infectious, or in hospital or the like, at each of some `times`, which default to 0, 1, 2, ..."""

    times: np.ndarray = LEFT_OUT

    is_instant = True

    if TYPE_CHECKING:

        def __init__(self, values: ArrayLike, times: ArrayLike | None = None) -> None: ...

    def __post_init__(self) -> None:
        values = as_numbers("Snapshots' values", self.values)
        times = as_numbers("Snapshots' times", np.arange(len(values)) if self.times is None else self.times)
        if len(times) != len(values):
            raise InputError(f"{len(values)} snapshots need as many times, and there are {len(times)}.")
        if (np.diff(times) <= 0).any():
            at = int((np.diff(times) <= 0).argmax())
            raise InputError(f"Snapshots' times must increase, and {times[at + 1]:g} follows {times[at]:g}.")
        vars(self).update(values=values, times=times)

    @property
    def family(self) -> Family:
        return COUNTS

    @property
    def lower(self) -> np.ndarray:
        return self.times

    @property
    def upper(self) -> np.ndarray:
        return self.times

    def over_intervals(self, horizon: float) -> Binned:
        """Very short ones, with unobserved ones between them."""
        instant = _INSTANT * np.diff(self.times).min(initial=horizon)
        edges = (np.maximum(self.times, instant)[:, None] - [instant, 0]).ravel()
        return Counts(np.repeat(self.values, 2)[:-1], edges, observed=np.arange(len(edges) - 1) % 2 == 0)

    def moved(self, later: float) -> Self:
        return dataclasses.replace(self, times=self.times + later)

    def __repr__(self) -> str:
        return f"Snapshots({len(self.values)}, of up to {self.values.max():,.10g}, to time {self.times[-1]:g})"
