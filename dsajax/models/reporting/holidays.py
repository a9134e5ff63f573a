"""Days on which less is reported, and the days after them, on which some of that is made up."""

from typing import Any

import equinox as eqx
import numpy as np

from dsajax.models.reporting.part import ReportingPart, Spans
from dsajax.models.slots import Slot, parameter

_CATCHING_UP = 4  # days
_VARIANCE = 0.3**2  # of one day's count, since no two holidays are alike


class Holidays(ReportingPart):
    """`days` are the times at which each begins."""

    days: tuple[float, ...] = eqx.field(static=True, converter=tuple)
    share: Slot = parameter("fraction")  # of a holiday's cases that are reported on it
    made_up: Slot = parameter("fraction")  # of the others that are reported later...
    at_once: Slot = parameter("fraction")  # ...and of those, the part that comes on the first day
    calendar: str | tuple[str, ...] | None = eqx.field(default=None, static=True)  # a country's code, or dates
    stream: str | None = eqx.field(default=None, static=True)

    def factor(self, spans: Spans, xp: Any) -> Any:
        off, first, later = self._parts(spans, xp)
        return 1 + (1 - self.share) * (self.made_up * (self.at_once * first + (1 - self.at_once) * later) - off)

    def variance(self, spans: Spans, xp: Any) -> Any:
        return _VARIANCE * xp.minimum(sum(self._parts(spans, xp)), 1) ** 2

    def _parts(self, spans: Spans, xp: Any) -> list[Any]:
        """The holidays in each count, and those that it makes up for at once and later, over its length."""
        days = np.array(self.days)
        candidates = np.setdiff1d(np.add.outer(days, np.arange(2 * _CATCHING_UP)), days)
        working = candidates[np.add.outer(np.searchsorted(candidates, days), np.arange(_CATCHING_UP))]

        def within(starts: np.ndarray) -> Any:
            overlaps = xp.minimum(spans.upper[:, None], starts + 1) - xp.maximum(spans.lower[:, None], starts)
            return xp.maximum(overlaps, 0).sum(1) / (spans.upper - spans.lower)

        return [within(days), within(working[:, 0]), within(working[:, 1:].ravel()) / (_CATCHING_UP - 1)]
