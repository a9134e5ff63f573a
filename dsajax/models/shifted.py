"""A law that reaches below zero, as a serial interval's may."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.models.law import Law
from dsajax.models.slots import Slot, fill, follow, parameter, part, require_known, slots
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import is_traced


class Shifted(Law):
    """A waiting time less a `shift`, for serial intervals that may be negative. `fit` adds one where some are.

    Args:
        law: Of the interval plus the shift.
        shift: No interval is below minus this.
        keeps_mean: True if the law's slot `mean` is that of the interval itself, without the shift.

    Examples:
        >>> print(f"{dsa.Shifted(dsa.Gamma(14, 4), 10).quantile(0.1):.1f}")
        -0.8
    """

    law: Law = part()
    shift: Slot = parameter("time")
    keeps_mean: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        if not isinstance(self.law, Law) or isinstance(self.law, Shifted):
            raise InputError(f"Shifted takes a plain law, such as Gamma(); got {self.law!r}.")
        if self.keeps_mean and not hasattr(self.law, "mean"):
            raise InputError("keeps_mean is for a law with a slot called mean, such as Gamma().")

    @property
    def positive(self) -> Law:
        """The law of the interval plus the shift."""
        if not self.keeps_mean or any(each.is_free for each in slots(self)):
            return self.law
        return fill(self.law, {"mean": follow(self.law, "mean") + self.shift})

    def _moved(self, t: ArrayLike) -> Any:
        require_known(self, "evaluate a law")
        return (jnp if is_traced(self, t) else np).asarray(t) + self.shift

    def log_survival(self, t: Array) -> Array:
        return self.positive.log_survival(self._moved(t))

    def log_hazard(self, t: Array) -> Array:
        return self.positive.log_hazard(self._moved(t))

    def survival(self, t: ArrayLike) -> Array:
        return self.positive.survival(self._moved(t))

    def density(self, t: ArrayLike) -> Array:
        return self.positive.density(self._moved(t))

    def hazard(self, t: ArrayLike) -> Array:
        return self.positive.hazard(self._moved(t))

    def quantile(self, p: ArrayLike) -> Array:
        return self.positive.quantile(p) - self._moved(0.0)


def unshifted(law: Law) -> tuple[Law, Any]:
    """A law of positive times, and what is taken off them."""
    return (law.positive, law.shift) if isinstance(law, Shifted) else (law, 0.0)


def as_law(value: Any) -> Any:
    """For a field that holds a waiting time. A fitted delay brings its uncertainty, as priors."""
    if isinstance(value, Shifted):
        raise InputError(
            "A shifted law can be negative, and this time cannot. Give the fit itself in place of its model, and it "
            "stands for a gamma law with the same mean and sd."
        )
    return value.as_law() if hasattr(value, "as_law") else value
