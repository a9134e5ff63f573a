"""A date from which another share of the cases is counted, as under a new case definition."""

import dataclasses
import datetime
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import equinox as eqx

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, choice
from dsajax.common.hints import Moment
from dsajax.models.reporting.part import ReportingPart, Spans
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import Slot, parameter

ChangesOption: TypeAlias = Moment | Iterable[Moment] | None


def _as_moment(given: Any) -> str | float:
    if isinstance(given, numbers.Real):
        return float(given)
    return parse_iso_date(given, "a reporting change").date().isoformat()


class ReportingChange(ReportingPart):
    """From a date or a time on, one stream's counts are `ratio` times what they would have been.

    Args:
        since: The first date, or the time, under the new rule.
        ratio: A slot.
        stream: By default, the data's first.

    Examples:
        >>> dsa.SIR(reporting={"definition": dsa.ReportingChange("2023-05-26")}).reporting["definition"].since
        '2023-05-26'
    """

    since: str | float = eqx.field(static=True, converter=_as_moment)
    ratio: Slot = parameter("relative")
    stream: str | None = eqx.field(default=None, static=True)
    time: float | None = eqx.field(default=None, static=True)  # this and the next follow from the data
    is_past: bool = eqx.field(default=True, static=True)

    def factor(self, spans: Spans, xp: Any) -> Any:
        """It is one at the end of the data, so that infections are those that would be counted today."""
        time = self.since if self.time is None else self.time
        if isinstance(time, str):
            raise InputError("This reporting change has a date, and there are no dated data. Give it a time.")
        after = xp.clip((spans.upper - time) / (spans.upper - spans.lower), 0, 1)
        return after + (1 - after) / self.ratio if self.is_past else after * self.ratio + 1 - after


def with_changes(model: SIR, given: ChangesOption) -> SIR:
    if given is None:
        return model
    moments = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    distinct = sorted(set(map(_as_moment, moments)), key=lambda each: (isinstance(each, str), each))
    parts = {f"change_{at}": ReportingChange(each) for at, each in enumerate(distinct, 1)}
    return dataclasses.replace(model, reporting=(model.reporting or {}) | parts)


def changes_of(model: Model) -> dict[str, ReportingChange]:
    return {name: each for name, each in (model.reporting or {}).items() if isinstance(each, ReportingChange)}


def with_change_times(model: Model, origin: Any, horizon: float, streams: list[str]) -> Model:
    placed = {}
    for name, part in changes_of(model).items():
        time = part.since
        if isinstance(time, str) and not isinstance(origin, datetime.datetime):
            raise InputError(f"These data have no dates, so give the reporting change a time, and not {time}.")
        if isinstance(time, str):
            time = (parse_iso_date(time) - origin) / datetime.timedelta(1)
        if time <= 0:
            raise InputError(f"The reporting change at {part.since} is not after the data begin. Leave it out.")
        choice("stream of a reporting change", part.stream or streams[0], streams)
        placed[name] = dataclasses.replace(part, stream=part.stream or streams[0], time=time, is_past=time < horizon)
    if not placed:
        return model
    assert isinstance(model, SIR) and model.reporting
    return dataclasses.replace(model, reporting=model.reporting | placed)
