"""A law that reaches below zero, as a serial interval's may."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.models.law import Law
from dsajax.models.slots import Slot, parameter, part, require_known
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import is_traced


class Shifted(Law):
    """A waiting time less a `shift`, for serial intervals that may be negative. `fit` adds one where some are.

    Args:
        law: Of the interval plus the shift.
        shift: No interval is below minus this.

    Examples:
        >>> print(f"{dsa.Shifted(dsa.Gamma(14, 4), 10).quantile(0.1):.1f}")
        -0.8
    """

    law: Law = part()
    shift: Slot = parameter("time")

    def __check_init__(self) -> None:
        if not isinstance(self.law, Law) or isinstance(self.law, Shifted):
            raise InputError(f"Shifted takes a plain law, such as Gamma(); got {self.law!r}.")

    def _moved(self, t: ArrayLike) -> Any:
        require_known(self, "evaluate a law")
        return (jnp if is_traced(self, t) else np).asarray(t) + self.shift

    def log_survival(self, t: Array) -> Array:
        return self.law.log_survival(self._moved(t))

    def log_hazard(self, t: Array) -> Array:
        return self.law.log_hazard(self._moved(t))

    def survival(self, t: ArrayLike) -> Array:
        return self.law.survival(self._moved(t))

    def density(self, t: ArrayLike) -> Array:
        return self.law.density(self._moved(t))

    def hazard(self, t: ArrayLike) -> Array:
        return self.law.hazard(self._moved(t))

    def quantile(self, p: ArrayLike) -> Array:
        return self.law.quantile(p) - self._moved(0.0)


def unshifted(law: Law) -> tuple[Law, Any]:
    """A law of positive times, and what is taken off them."""
    return (law.law, law.shift) if isinstance(law, Shifted) else (law, 0.0)


def as_law(value: Any) -> Any:
    """For a field that holds a waiting time. A fitted delay brings its uncertainty, as priors."""
    if isinstance(value, Shifted):
        raise InputError(
            "A shifted law can be negative, and this time cannot. Give the fit itself in place of its model, and it "
            "stands for a gamma law with the same mean and sd."
        )
    return value.as_law() if hasattr(value, "as_law") else value
