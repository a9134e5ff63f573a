"""How a stream of observations follows the infections: through a delay, perhaps a duration, and a scale."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, TypeAlias

from dsajax.common.errors import InputError, check_signal_name
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.shifted import as_law
from dsajax.models.slots import Slot, Slotted, parameter, part


class Signal(Slotted):
    """Anything that is in proportion to the infections, such as visits to a doctor or beds in use. The seeds give none.

    Args:
        delay: The time from infection until it happens or begins. None is no time at all.
        duration: How long it lasts, if the data say how many are in that state, as `Snapshots` do.
        scale: Its amount for each infection.

    Examples:
        >>> dsa.Signal(delay=dsa.Gamma(9, 4), duration=dsa.Gamma(7, 5), scale=0.02).duration
        Gamma(mean=7, sd=5)
    """

    delay: Law | None = part(Gamma(), as_law)
    duration: Law | None = part(None, as_law)
    scale: Slot = parameter("scale")

    scale_slot: ClassVar[str] = "scale"

    def __check_init__(self) -> None:
        for name in ("delay", "duration"):
            if not isinstance(law := getattr(self, name), Law | None):
                raise InputError(f"A signal's {name} must be a law, such as Gamma(9, 4), or None; got {law!r}.")


class Outcome(Slotted):
    """Something that befalls a `share` of those infected, a `delay` after their infection. The seeds have none."""

    share: Slot = parameter("fraction")
    delay: Law = part(Gamma(), as_law)

    duration: ClassVar[None] = None
    scale_slot: ClassVar[str] = "share"

    def __check_init__(self) -> None:
        if not isinstance(self.delay, Law):
            raise InputError(f"An outcome's delay must be a law, such as Gamma(18, 8); got {self.delay!r}.")
        share: Any = self.share
        if isinstance(share, float) and share == 0:
            raise InputError("An outcome's share is zero, so it never happens. Leave the outcome out.")

    @property
    def scale(self) -> Any:
        return self.share


AnySignal: TypeAlias = Signal | Outcome


def _by_name(field: str, value: Any, kind: Any, example: str) -> dict[str, Any] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(isinstance(each, kind) for each in value.values()):
        raise InputError(f"{field} must be a dictionary such as {example}; got {value!r}.")
    for name in value:
        check_signal_name(name, field == "signals")
    return dict(sorted(value.items())) or None


def as_outcomes(value: Any) -> dict[str, Outcome] | None:
    return _by_name("outcomes", value, Outcome, '{"deaths": Outcome()}')


def as_signals(value: Any) -> dict[str, AnySignal] | None:
    return _by_name("signals", value, AnySignal, '{"visits": Signal()}')


def signals_of(model: Any) -> dict[str, AnySignal]:
    """All that the model declares, its outcomes first."""
    return (model.outcomes or {}) | (model.signals or {})


def row_prefix(model: Any, name: str) -> str:
    """With which the names of a signal's slots begin."""
    return f"{'outcomes' if name in (model.outcomes or ()) else 'signals'}.{name}."


def scale_row(model: Any, name: str) -> str:
    return row_prefix(model, name) + signals_of(model)[name].scale_slot


def with_signals_in(model: Any, streams: Collection[str]) -> Any:
    """Without the signals that are not among these."""
    fields = {"outcomes": model.outcomes, "signals": model.signals}
    kept = {field: {name: own[name] for name in own if name in streams} for field, own in fields.items() if own}
    return dataclasses.replace(model, **kept) if kept else model
