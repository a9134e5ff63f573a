"""A vaccine, and the doses that were given."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.models.law import Law
from dsajax.models.shifted import as_law
from dsajax.models.slots import Slot, Slotted, parameter, part
from dsajax.runtime.arrays import Array

_FEWEST_TIMES = 64  # they are padded to a power of two, so that similar campaigns share a compiled program
_ROUNDING = 1e-9


class Vaccination(Slotted):
    """A vaccine that protects some people wholly, and the others not at all.

    Doses go at random to those who have had none, whatever their history.

    Args:
        efficacy: The chance that a dose protects a person who is susceptible when it acts.
        delay: The time from a dose until it acts. Without it, that is at once.
        waning: How long protection then lasts. Without it, that is for good.

    Examples:
        >>> model = dsa.SIR(1e-9, generation=dsa.Gamma(5, 2), R0=0.5, vaccination=dsa.Vaccination(0.8))
        >>> print(f"{dsa.solve(model, 20, doses=[0.05] * 10).protected:.2f}")
        0.40
    """

    efficacy: Slot = parameter("fraction")
    delay: Law | None = part(None, as_law)
    waning: Law | None = part(None, as_law)

    def __check_init__(self) -> None:
        for name, law in (("delay", self.delay), ("waning", self.waning)):
            if law is not None and not isinstance(law, Law):
                raise InputError(f"A vaccine's {name} must be a law, such as Gamma(14, 4); got {law!r}.")


def as_vaccination(value: Any) -> Vaccination | None:
    if value is not None and not isinstance(value, Vaccination):
        raise InputError(f"vaccination must be a Vaccination(efficacy, delay, waning); got {value!r}.")
    return value


class Doses(Slotted):
    """By `times`, these `shares` of each group have had a dose. Nobody gets one after the last."""

    times: Array = eqx.field(default=None, converter=np.asarray, repr=False, metadata={"kind": None})
    shares: Array = eqx.field(default=None, converter=np.asarray, repr=False, metadata={"kind": None})

    @property
    def changes(self) -> np.ndarray:
        """The times at which a rate of vaccination changes."""
        rates = np.pad(np.diff(self.shares) / np.diff(self.times), ((0, 0), (1, 1)))
        return np.asarray(self.times)[(np.abs(np.diff(rates)) > _ROUNDING).any(0)]

    def by(self, times: Array, xp: Any) -> Array:
        """With a last axis of groups."""
        return xp.stack([xp.interp(times, self.times, each) for each in self.shares], -1)


def doses_from(series: Sequence[Steps]) -> Doses:
    """From each group's share in every interval."""
    if any(each.total_by(0.0) > _ROUNDING for each in series):
        raise InputError(
            "Some doses were given before the data start, and the model has nobody protected at time zero. Start the "
            "data before the first dose. Or, if that protection lasts, leave out those doses and take the protected "
            "off the population."
        )
    totals = [np.append(0, each.values.cumsum()) for each in series]
    if (most := max(each[-1] for each in totals)) > 1 + _ROUNDING:
        raise InputError(
            f"There are {most:.3g} doses for each person, and everyone gets at most one. Give only those who are newly "
            "vaccinated in each interval, and no running total or later doses."
        )
    times = np.unique(np.concatenate([[0], *(each.edges[each.edges > 0] for each in series)]))
    size = max(_FEWEST_TIMES, 1 << (len(times) - 1).bit_length())
    times = np.append(times, times[-1] + np.arange(1, size - len(times) + 1))
    shares = np.minimum([np.interp(times, each.edges, own) for each, own in zip(series, totals, strict=True)], 1)
    return Doses(times, shares)
