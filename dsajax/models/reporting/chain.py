"""The way from infections to one stream's counts, which `fit`, `sample`, `track` and `simulate` all follow.

    infections -> delay -> scale -> the cases due -> weekdays, the user's parts, completeness, noise -> counts

A delay moves cases in time, so it acts on the solver's cells, in `solvers/delays.py`. Each part after the scale
multiplies the expected counts, adds to their variance, or both.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from dsajax.models.reporting.completeness import Completeness
from dsajax.models.reporting.noise import NegativeBinomial, OwnNoise
from dsajax.models.reporting.part import ReportingPart, Spans, stream_of
from dsajax.models.reporting.weekday import Weekday
from dsajax.models.signals import signals_of
from dsajax.models.sir import Model
from dsajax.models.slots import Slotted, fill, part, slots
from dsajax.signals.names import PREVALENCE

_COMPLETENESS = Completeness()


class Counted(NamedTuple):
    """What counting does to the cases that are due. Both are by count, after an axis of draws if a slot has one."""

    factor: Any
    variance: Any  # beyond a Poisson count's, over the squared mean


class Counting(Slotted):
    """The parts that act on counts. Their slots have the same dotted names as in the model."""

    weekday: Weekday | None = part()
    reporting: dict[str, ReportingPart] | None = part()
    noise: NegativeBinomial | None = part()

    def effect(self, spans: Spans, xp: Any = jnp) -> Counted:
        """A snapshot covers no stretch of the calendar, so it has only the noise."""
        by_calendar = [] if spans.weekdays is None else [self.weekday, *(self.reporting or {}).values()]
        parts = [each for each in (*by_calendar, _COMPLETENESS, self.noise) if each is not None]
        zeros = xp.zeros(len(spans.lower))
        factor = math.prod((each.factor(spans, xp) for each in parts), start=zeros + 1)
        return Counted(factor, sum((each.variance(spans, xp) for each in parts), zeros))

    def at(self, draws: Mapping[Any, Any]) -> "Counting":
        """With a column of draws in each slot that they name."""
        names = [each.name for each in slots(self) if each.name in draws]
        return fill(self, {name: np.asarray(draws[name])[:, None] for name in names})


class Chain(NamedTuple):
    scale: Any  # its amount for each infection
    counting: Counting
    is_stock: bool  # it says how many are in a state at a time, and not how many enter it


def parts_of(model: Model, stream: str) -> dict[str, ReportingPart] | None:
    return {name: each for name, each in (model.reporting or {}).items() if stream_of(each) in (None, stream)} or None


def has_own_noise(model: Model, stream: str) -> bool:
    return any(isinstance(each, OwnNoise) for each in (parts_of(model, stream) or {}).values())


def dispersion_row(model: Model, stream: str) -> str:
    """The slot that sets the noise of a stream, if it has any."""
    own = [name for name, each in (parts_of(model, stream) or {}).items() if isinstance(each, OwnNoise)]
    return f"reporting.{own[0]}.dispersion" if own else "noise.dispersion"


def chain_of(model: Model, stream: str) -> Chain:
    counting = Counting(model.weekday, parts_of(model, stream), None if has_own_noise(model, stream) else model.noise)
    if signal := signals_of(model).get(stream):
        return Chain(signal.scale, counting, signal.duration is not None)
    return Chain(1.0, counting, stream == PREVALENCE)
