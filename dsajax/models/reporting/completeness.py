"""Recent counts of which only a share has been reported so far."""

from typing import Any

from dsajax.models.reporting.part import ReportingPart, Spans


class Completeness(ReportingPart):
    """It has no slots, since the shares come with the data."""

    def factor(self, spans: Spans, xp: Any) -> Any:
        return 1.0 if spans.reported is None else spans.reported

    def variance(self, spans: Spans, xp: Any) -> Any:
        return 0.0 if spans.share_variance is None else spans.share_variance
