"""`hub_forecast`: a forecast in the hubverse format."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from dsajax.batches.table import Fits
from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, choice, whole_number
from dsajax.common.hints import FilePath, Moment
from dsajax.common.text import counted, printable
from dsajax.data.dataset import Data
from dsajax.data.streams import is_instant
from dsajax.output.forecast import draw_counts
from dsajax.output.hub_config import Task, task_in
from dsajax.output.nowcast import unfinished
from dsajax.output.scoring import HUB_QUANTILES
from dsajax.output.sums import are_joint
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.estimate import Estimate
from dsajax.results.result import check_result
from dsajax.tracking.series import corrections_of

_MOST_WEEKS = 520
_MOST_WEEKS_LATE = 4  # beyond which horizon 0 would be further ahead than forecasts have been tested
_USUAL_SAMPLES = 100
_MOST_SAMPLES = 1000
_LARGEST_USUAL_RATE = 100
_NAMES_A_RATE = re.compile(r"\b(rate|prop|perc|pct)|%", re.IGNORECASE)
_SATURDAY = 5
_DAY = pd.Timedelta(days=1)
_MARKS = 'If your file dates each week by its end, read it with date_marks="end" (--date-marks end).'


def hub_forecast(
    result: Estimate | Fits,
    target: str,
    location: str | None = None,
    *,
    weeks: int = 4,
    stream: str | None = None,
    reference_date: Moment | None = None,
    config: FilePath | None = None,
    samples: int | bool = False,
    nowcast: bool = False,
) -> pd.DataFrame:
    """Weekly cases at the 23 quantiles that forecast hubs take, with each week dated by its last day.

    Horizon 0 is the week that ends on the reference date, which is the same for every place. One whose data end
    earlier is forecast across its gap. Daily counts are summed into weeks.

    Args:
        result: From `track`, `fit`, `bootstrap` or `sample`; or from `track_many` or `fit_many`, for many places.
        target: The hub's name for what is counted, such as "wk inc flu hosp".
        location: The hub's name for the place. Many places go by the names of their data sets.
        weeks: How many weeks.
        stream: "infections" or an outcome. By default, the first of those that the data hold.
        reference_date: By default, the end of the first week that the newest data do not complete. For daily counts
            that is a Saturday.
        config: The hub's `tasks.json`. The table is checked against it, and has its quantiles.
        samples: How many sample paths to add for each place. True gives as many as the hub takes, or else 100.
            Those of pooled places are joint.
        nowcast: Whether to add horizon -1, the week before.

    Returns:
        A table in the hubverse format, with a row for each place, week and quantile.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> result = dsa.track(data, dsa.Gamma(3.2, 1.8))
        >>> len(dsa.hub_forecast(result, "wk inc flu hosp", "06", weeks=2))
        46
    """
    places = _places(result, location)
    horizons = np.arange(-bool(nowcast), whole_number("weeks", weeks, 1, _MOST_WEEKS))
    streams = {name: _stream_of(each.data, stream, str(target)) for name, each in places.items()}
    if not isinstance(samples, bool):
        samples = whole_number("samples", samples, 0, _MOST_SAMPLES)
    if reference_date is None:
        reference = max(_first_open_week(each.data) for each in places.values())
    else:
        reference = as_reference_date(reference_date)
    task = None if config is None else task_in(config, str(target), reference)
    ends = reference + pd.to_timedelta(7 * horizons, "D")
    if task is not None:
        _check_against(task, reference, horizons, ends, list(places))
    elif reference_date is None and reference.day_of_week != _SATURDAY:
        first_day = (reference + _DAY).day_name()
        message = f"These weeks start on {first_day}s, and hubs usually take weeks from Sunday to Saturday. {_MARKS}"
        warnings.warn(message, stacklevel=2)
    for name, each in places.items():
        if not each.is_usable:
            raise InputError(f"The result for {printable(name)} has no forecast. Its warnings say why.")
        _check_reaches(each.data, streams[name], reference, printable(name))

    is_joint = are_joint(places.values())
    quantiles = HUB_QUANTILES if task is None else np.array(task.quantiles)
    paths = (_USUAL_SAMPLES if samples is True else int(samples)) if task is None else task.samples(samples, is_joint)
    # One id across places tells a hub that their paths go together.
    shares_ids = is_joint and (task is None or not task.has_paths_by_place)
    tables = []
    for at, (name, each) in enumerate(places.items()):
        totals = _weekly_totals(each, streams[name], ends).round().astype(int)
        named = {"reference_date": reference, "target": str(target), "horizon": horizons, "target_end_date": ends}
        rows = pd.DataFrame(named | {"location": name})
        tables.append(
            _with_values(rows, "quantile", quantiles, np.quantile(totals, quantiles, 0, method="inverted_cdf"))
        )
        if paths:
            first_id = 1 if shares_ids else at * paths + 1
            drawn = np.random.default_rng(0 if is_joint else at).choice(totals, paths, replace=len(totals) < paths)
            tables.append(_with_values(rows, "sample", first_id + np.arange(paths), drawn))
    table = pd.concat(tables, ignore_index=True)
    if paths if task is None else task.has_text_ids:
        table["output_type_id"] = table["output_type_id"].map("{:.10g}".format)
    table.attrs["whole_values"] = task is not None and task.has_whole_values
    return table


def as_reference_date(given: Any) -> pd.Timestamp:
    return pd.Timestamp(parse_iso_date(given, "the reference date").date())


def _places(result: Any, location: str | None) -> dict[str, Estimate]:
    if not isinstance(result, Fits):
        check_result(result, "hub_forecast")
        if result.is_joint and location is None:
            return dict(result.members)
        if result.is_joint:
            raise InputError("Each of these outbreaks goes by the name of its data set. Leave out location.")
        if location is None:
            raise InputError('Give the hub\'s name for this place, as in location="06".')
        return {str(location): result}
    if location is not None:
        raise InputError("Each of these places goes by the name of its data set. Leave out location.")
    if failed := [name for name in result.index if name not in result.fits]:
        raise InputError(
            printable(
                f"No hub file is made while a place has no forecast, and {counted(len(failed), 'place')} failed. "
                f"{failed[0]}: {result.loc[failed[0], 'message']} Mend those data, or leave such places out."
            )
        )
    return {str(name): result.fits[name] for name in result.index}


def _stream_of(data: Data, asked: str | None, target: str) -> str:
    streams = [name for name in data.events if name != "recoveries" and not is_instant(data.streams[name])]
    if not data.is_dated or not streams:
        raise InputError("A hub forecast is by calendar week, so it needs counts of events with dates.")
    if usual_interval(data) > 7:
        raise InputError("A hub forecast is of weeks, and these counts cover longer intervals. Use forecast instead.")
    stream = asked or streams[0]
    choice("stream", stream, streams)
    if _look_like_rates(data, stream, target):
        raise InputError(
            "These values look like proportions or rates, and would be forecast as counts. Give the counts instead."
        )
    return stream


def _look_like_rates(data: Data, stream: str, target: str) -> bool:
    """Counts too may have fractions, if they are daily averages or large estimates."""
    _, published = corrections_of(data, stream)
    values = published[published > 0]
    if not len(values) or np.isclose(values, values.round()).mean() > 0.5:
        return False
    are_small_weeks = usual_interval(data) > 1 and np.median(values) < _LARGEST_USUAL_RATE
    return bool(values.max() < 1 or are_small_weeks or _NAMES_A_RATE.search(target))


def _next_day(data: Data) -> pd.Timestamp:
    return pd.Timestamp(data.label(data.horizon).item()).ceil("D")


def _first_open_week(data: Data) -> pd.Timestamp:
    """Its last day."""
    next_day = _next_day(data)
    return next_day + _DAY * ((_SATURDAY - next_day.day_of_week) % 7 if usual_interval(data) <= 1 else 6)


def _check_against(task: Task, reference: pd.Timestamp, horizons: np.ndarray, ends: Any, places: list[str]) -> None:
    task.check("reference_date", [f"{reference:%Y-%m-%d}"])
    task.check("horizon", horizons.tolist())
    task.check("target_end_date", list(ends.strftime("%Y-%m-%d")))
    task.check("location", places)


def _check_reaches(data: Data, stream: str, reference: pd.Timestamp, place: str) -> None:
    last_day = _next_day(data) - _DAY
    days_left = (reference - last_day).days
    if usual_interval(data) > 1 and days_left % 7:
        raise InputError(
            f"The weeks of {place} end on {last_day.day_name()}s, and the reference date {reference:%Y-%m-%d} is a "
            f"{reference.day_name()}. {_MARKS} Otherwise change the reference date."
        )
    if days_left <= 0:
        raise InputError(
            f"The data of {place} run to {last_day:%Y-%m-%d}, so they already hold the week to {reference:%Y-%m-%d}. "
            "For a past round, cut them off before it with end= (--end)."
        )
    counts = observed_counts(data, stream)
    last_counted = pd.Timestamp(data.label(counts.edges[1:][counts.observed][-1]).item()).ceil("D") - _DAY
    if (reference - last_counted).days > 7 * (_MOST_WEEKS_LATE + 1):
        raise InputError(
            f"The data of {place} end on {last_counted:%Y-%m-%d}, which is too old for the round of "
            f"{reference:%Y-%m-%d}. They may be at most {_MOST_WEEKS_LATE} weeks late. Get newer data, or check the "
            "reference date."
        )


def _weekly_totals(result: Estimate, stream: str, ends: pd.DatetimeIndex) -> np.ndarray:
    """(draws, weeks). Counts that are in stand as they are, and unfinished ones as they are nowcast."""
    data = result.data
    step = 1 if usual_interval(data) <= 1 else 7
    edges = np.maximum(data.time_of(ends[0]) - 6 + np.arange(0, 7 * len(ends) + 1, step), 0)
    drawn = draw_counts(result, edges, stream)
    counts = observed_counts(data, stream)
    final = dict(enumerate(counts.values))
    if edges[1] <= data.horizon and (filling := unfinished(result)).stream == stream:
        final |= dict(zip(filling.rows.tolist(), filling.draws.T, strict=True))
    for at in np.flatnonzero(edges[1:] <= data.horizon):
        is_same = np.isclose(counts.edges[:-1], edges[at]) & np.isclose(counts.edges[1:], edges[at + 1])
        for row in np.flatnonzero(is_same & counts.observed).tolist():
            drawn[:, at] = final[row]
    result.curves.recent.clear()  # or those of every place would be kept at once
    return drawn.reshape(-1, len(ends), 7 // step).sum(2)


def _with_values(weeks: pd.DataFrame, kind: str, ids: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """`values` are (ids, weeks)."""
    rows = weeks.loc[weeks.index.repeat(len(ids))]
    return rows.assign(output_type=kind, output_type_id=np.tile(ids, len(weeks)).astype(float), value=values.T.ravel())
