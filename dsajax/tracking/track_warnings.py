"""What a tracked result must own up to."""

import numpy as np

from dsajax.common.text import counted, figure, listed
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.data.streams import is_count
from dsajax.results.seen import SIZES
from dsajax.tracking.scenarios import Size
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Timeline, Window

_COARSE = 3  # generations in a count
# R_t now rests on the cases of about this many generations, or intervals if that is longer. From 12 cases it is
# known to about 30%.
_RECENT = 3
_FEW_CASES = 12
_FEW_COUNTS = 5
_DATES_NAMED = 3
_OF_NOW = ("R_now", "growth_rate_now", *SIZES)


def coarse_counts(interval: float, generation_time: float) -> list[Notice]:
    if interval <= _COARSE * generation_time:
        return []
    message = (
        f"Each count covers {interval / generation_time:.2g} generations, so R_t is an average over several, and "
        "quicker changes go unseen. Check that the generation time is in the data's unit of time."
    )
    return [Notice("coarse_counts", message)]


def little_data(series: Series, name: str, data: Data, interval: float, generation_time: float) -> list[Notice]:
    horizon = data.horizon
    recent = series.counts[series.spans.upper > horizon - _RECENT * max(generation_time, interval)].sum()
    if len(series.counts) < _FEW_COUNTS or horizon - series.spans.lower[0] < 2 * generation_time:
        cause = "The data are short"
    elif series.end <= horizon - _RECENT * max(generation_time, interval):
        cause = f"There are no values after {moment(data, series.end, closing=True)}"
    elif recent < _FEW_CASES and not is_count(data.streams[name]):
        cause = "The latest values are few or near zero"
    elif recent < _FEW_CASES:
        cases = f"only {counted(round(recent), 'case')}" if round(recent) else "no cases"
        cause = f"The latest counts hold {cases}"
    else:
        return []
    message = f"{cause}, so R_t now and the forecast rest mostly on the model's assumptions."
    if data.imported is None and is_count(data.streams[name]):
        message += " The forecast does not allow for cases brought in from elsewhere."
    return [Notice("few_cases", message)]


def reports_stopped(data: Data, name: str, time: float, is_last: bool) -> Notice:
    """`is_last` is whether no other signal goes on."""
    what = "Reports" if name == "infections" else f"Reports of {name}"
    consequence = "R_t now is not determined, and the" if is_last else "The"
    message = (
        f"{what} seem to have stopped after {moment(data, time, closing=True)}: the counts before were too large to "
        f"fall so far at once. The counts since were taken as missing. {consequence} forecast is carried across the "
        "gap, for reports that resume. Ask the publisher, or end the data there with end= (--end)."
    )
    return Notice("reports_stopped", message, _OF_NOW if is_last else ())


def unit_changed(data: Data, name: str, time: float) -> Notice:
    message = (
        f"The {name} jump at {moment(data, time)} by more than an epidemic can, as if their unit changed. The values "
        "before that were left out. To use them, convert them to the later unit."
    )
    return Notice("unit_changed", message)


def part_stopped(data: Data, time: float) -> Notice:
    message = (
        f"Reports from a part of this total seem to have stopped after {moment(data, time, closing=True)}, so its "
        "counts since are incomplete, and were taken as missing. R_t now is not determined, and the forecast is for "
        "reports that resume."
    )
    return Notice("reports_stopped", message, _OF_NOW)


def unusual_counts(data: Data, name: str, series: Series) -> list[Notice]:
    starts = series.spans.lower[series.is_unusual]
    if not len(starts):
        return []
    of_what = "" if name == "infections" else f" of {name}"
    cause = "after a holiday or a backlog," if is_count(data.streams[name]) else "outliers do,"
    noun = "count" if is_count(data.streams[name]) else "value"
    named = listed([str(moment(data, float(each))) for each in starts[-_DATES_NAMED:]])
    message = (
        f"{counted(len(starts), noun)}{of_what} lay far above or below the neighbours, as {cause} "
        f"and had little weight (most recently from {named}). If they are real, R_t changed more sharply than "
        "is shown."
    )
    return [Notice("unusual_counts", message)]


def overruled_size(size: Size | None, wave_cases: float) -> list[Notice]:
    if size is None or wave_cases <= size.typical:
        return []
    message = (
        f"This wave already has about {figure(wave_cases, 3)} cases, more than the {figure(size.typical, 3)} expected. "
        "The data can overrule the guess, but it may still make the forecast turn too soon. Raise it, or leave it out."
    )
    return [Notice("expected_size_passed", message)]


def unsettled(data: Data, windows: list[Window], timeline: Timeline, has_settled: np.ndarray) -> list[Notice]:
    failed = [each for at, each in enumerate(windows) if not has_settled[:, at].all()]
    stretches = [np.maximum(timeline.edges[[each.own_first, each.own_last]], 0) for each in failed]
    if not stretches:
        return []
    when = listed([f"from {moment(data, round(start))} to {moment(data, round(end))}" for start, end in stretches])
    message = (
        f"The fit did not settle {when}, so do not rely on it there. Check those counts for a long gap or a change in "
        "reporting, and start the data after it."
    )
    return [Notice("not_converged", message)]
