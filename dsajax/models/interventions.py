"""Changes in transmission from a moment on."""

import datetime
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError
from dsajax.common.hints import Converted
from dsajax.models.slots import Slot, Slotted, parameter
from dsajax.runtime.arrays import Array


def _as_date(date: Any) -> str | None:
    return (
        None if date is None else parse_iso_date(date, "an intervention's date").isoformat().removesuffix("T00:00:00")
    )


class Intervention(Slotted):
    """Transmission is multiplied by `factor` from `time` on. Several interventions multiply.

    For data with dates, give `date` in place of `time`. Give neither to estimate the time.
    """

    time: Slot = parameter("moment")
    factor: Slot = parameter("factor")
    date: Converted[str | datetime.date | None, str | None] = eqx.field(default=None, static=True, converter=_as_date)

    def __check_init__(self) -> None:
        if self.date is not None and self.time is not None:
            raise InputError("An intervention takes a time or a date, not both.")


def as_interventions(value: Any) -> tuple[Intervention, ...]:
    found = () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(each, Intervention) for each in found):
        raise InputError(f"interventions must be an Intervention or a list of them; got {value!r}.")
    return found


def known_times(interventions: tuple[Intervention, ...]) -> tuple[float, ...]:
    """Those that are plain numbers, and so are neither to be estimated nor traced."""
    times: list[Any] = [each.time for each in interventions]
    return tuple(time for time in times if isinstance(time, float))


def multiplier(interventions: tuple[Intervention, ...], t: Array) -> Array:
    """The factor on transmission at times `t`."""
    product = jnp.ones_like(t)
    for each in interventions:
        product *= jnp.where(t >= each.time, each.factor, 1)
    return product


def mean_multiplier(interventions: tuple[Intervention, ...], start: Array, end: Array) -> Array:
    """The factor on transmission averaged over each interval, which is continuous in the times."""
    width = jnp.where(end > start, end - start, 1)
    total = jnp.ones_like(width)
    before = jnp.ones(())
    times = jnp.array([each.time for each in interventions])
    factors = jnp.array([each.factor for each in interventions])
    for index in jnp.argsort(times):
        total += before * (factors[index] - 1) * jnp.clip((end - times[index]) / width, 0, 1)
        before *= factors[index]
    return total
