"""What every method says of a model that may not suit its data: a law in another unit, or holidays that never came."""

import math

from dsajax.common.errors import InputError
from dsajax.common.text import figure
from dsajax.data.dataset import Data
from dsajax.data.notes import UNDATED_WEEKS, Notice
from dsajax.models.reporting.calendar import holidays_of
from dsajax.models.sir import Model
from dsajax.models.slots import Entry, slots
from dsajax.results.bands import usual_interval

_LAWS = {"generation", "contact", "infectious", "latent", "delay"}
_SHORTEST = 0.04  # of an interval between counts
_IMPOSSIBLE = 100  # times the data's length, for a generation
_LONGEST = 60  # intervals. Even short data may be rightly told of a time below that


def input_warnings(model: Model, data: Data) -> list[Notice]:
    return _doubtful_units(model, data) + _no_holidays_seen(model, data)


def check_units(model: Model, data: Data) -> None:
    """Refuses a generation time that no data of this length could have."""
    _doubtful_units(model, data)


def _doubtful_units(model: Model, data: Data) -> list[Notice]:
    _check_unit_is_known(model, data)
    interval = usual_interval(data)
    unit = "days" if data.origin is not None and not isinstance(data.origin, float) else "units of time"
    notices = []
    for entry in slots(model):
        time = _time_in(entry)
        if time > max(data.horizon, _LONGEST * interval) or time < _SHORTEST * interval:
            message = (
                f"{entry.name} stands for a time of {figure(time)} {unit}, but the data span {figure(data.horizon)}, "
                f"in steps of {figure(interval)}. Is it in another unit, such as hours or seconds? Give it in {unit}."
            )
            if entry.name.startswith("generation.") and time > _IMPOSSIBLE * data.horizon:
                raise InputError(message)
            notices.append(Notice("doubtful_unit", message))
    return notices


def _check_unit_is_known(model: Model, data: Data) -> None:
    """A time that the user gave could be in days or in the file's own weeks."""
    given = [each for each in slots(model) if each.value is not None]
    has_times = any(each.name.startswith("generation.") or _time_in(each) > 0 for each in given)
    for notice in data.reading.warnings:
        if notice.code == UNDATED_WEEKS and has_times:
            raise InputError(notice.message)


def _time_in(entry: Entry) -> float:
    """The duration that a law's slot was given, or NaN. A rate of contact may rightly be anything."""
    role = entry.name.split(".")[-2:][0]
    value = entry.value
    if role not in _LAWS or not isinstance(value, float) or (role, entry.kind) == ("contact", "rate"):
        return math.nan
    if entry.kind not in ("time", "rate", "log_time"):
        return math.nan
    given = float(value)
    if entry.kind == "log_time":
        return math.exp(min(given, 700))
    return 1 / given if entry.kind == "rate" else given


def _no_holidays_seen(model: Model, data: Data) -> list[Notice]:
    part = holidays_of(model)
    if part is None or any(-1 < day < data.horizon for day in part.days):
        return []
    message = (
        "No holiday falls within these data, so they cannot show what one does to the counts. The forecast allows for "
        "any effect on a coming one. If some should fall within, check the dates."
    )
    return [Notice("no_holidays_seen", message)]
