"""What every part of the reporting chain can do."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dsajax.common.errors import InputError
from dsajax.models.slots import Slotted
from dsajax.runtime.arrays import Array


class Spans(NamedTuple):
    """The stretch of time that each count covers."""

    lower: Array
    upper: Array
    weekdays: Array | None = None  # (counts, 7): the share of each that falls on each day, from Monday on
    reported: Array | None = None  # the share of each count that has come in so far
    share_variance: Array | None = None  # the variance of that share's log
    exposure: Array | None = None  # over the one that a forecast is for


class ReportingPart(Slotted):
    """One way in which counts differ from the cases that are due. Declare its slots, and write `factor`.

    It then works under `fit`, `sample` and `track`, given as `reporting={"name": part}`. A slot may hold a column of
    draws, so keep the formulas elementwise, and take any functions from `xp`, which is NumPy or `jax.numpy`.
    `spans.lower` and `spans.upper` are the times at which each count starts and ends.

    Examples:
        >>> class NewTest(dsa.ReportingPart):
        ...     gain: dsa.Slot = dsa.parameter("positive")
        ...
        ...     def factor(self, spans, xp):
        ...         return xp.where(spans.lower >= 30, self.gain, 1.0)
        >>> dsa.SIR(reporting={"test": NewTest(1.5)}).reporting
        {'test': NewTest(gain=1.5)}
    """

    def factor(self, spans: Spans, xp: Any) -> Any:
        """What multiplies each expected count. It must be positive."""
        return 1.0

    def variance(self, spans: Spans, xp: Any) -> Any:
        """What this part adds to each count's variance, as a multiple of the squared mean."""
        return 0.0


def stream_of(part: ReportingPart) -> str | None:
    """The only one on which it acts, if it does not act on all."""
    return getattr(part, "stream", None)


def as_reporting(value: Any) -> dict[str, ReportingPart] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(isinstance(each, ReportingPart) for each in value.values()):
        raise InputError(f'reporting takes parts by name, such as {{"test": NewTest()}}; got {value!r}.')
    for name, part in value.items():
        if not isinstance(name, str) or not (name.isidentifier() or (stream_of(part) and "." not in name)):
            raise InputError(f'A reporting part cannot be called {name!r}. Give it one word, such as "test".')
    return dict(sorted(value.items())) or None
