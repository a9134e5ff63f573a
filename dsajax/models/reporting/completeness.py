"""Recent counts of which only a share has been reported so far."""

import math
from typing import Any

from dsajax.models.reporting.part import ReportingPart, Spans


class Completeness(ReportingPart):
    """It has no slots, since the shares and any exposure come with the data."""

    def factor(self, spans: Spans, xp: Any) -> Any:
        return math.prod(each for each in (spans.reported, spans.exposure) if each is not None)

    def variance(self, spans: Spans, xp: Any) -> Any:
        return 0.0 if spans.share_variance is None else spans.share_variance
