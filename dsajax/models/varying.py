"""`Varying`: a slot whose value differs between the data sets of a joint fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dsajax.common.errors import InputError, positive_number


@dataclass(frozen=True, eq=False, repr=False)
class Varying:
    """In a joint fit, each data set has its own value in this slot, from a common distribution that is estimated too.

    Args:
        slots: In place of that, a slot for each data set by name: a number, a prior, or None to estimate it.
        pooled: False leaves the values free, with no common distribution.
        spread: That distribution's sd, on a log scale for a positive slot. By default it is estimated.
    """

    slots: Mapping[Any, Any] | None = None
    _: KW_ONLY
    pooled: bool = True
    spread: float | None = None

    def __post_init__(self) -> None:
        if self.slots is not None and not hasattr(self.slots, "items"):
            raise InputError(f'Varying takes a slot for each data set, as in {{"north": 2.0}}; got {self.slots!r}.')
        if self.slots is not None:
            vars(self).update(slots={str(name): each for name, each in self.slots.items()}, pooled=False)
        if self.spread is not None and not self.pooled:
            raise InputError("Only pooled values have a spread. Leave it out.")
        if self.spread is not None:
            vars(self)["spread"] = positive_number("spread", self.spread)

    def __repr__(self) -> str:
        if self.slots is not None:
            return f"Varying(<{len(self.slots)} slots>)"
        if self.spread is not None:
            return f"Varying(spread={self.spread:g})"
        return "Varying()" if self.pooled else "Varying(pooled=False)"
