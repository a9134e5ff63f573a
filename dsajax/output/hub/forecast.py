"""`hub_forecast`: a forecast in the hubverse format."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsajax.batches.table import Fits
from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, positive_number, whole_number
from dsajax.common.hints import FilePath, Moment
from dsajax.common.text import counted, listed, printable
from dsajax.data.streams import is_count
from dsajax.output.hub.config import Hub, Task, hub_in, without_config
from dsajax.output.hub.streams import Source, Unserved, source_of
from dsajax.output.hub.targets import Paths, rows_of, weeks_ahead
from dsajax.output.hub.weeks import (
    DAY,
    MARKS,
    SATURDAY,
    WEEK,
    Round,
    check_reaches,
    is_current,
    round_of,
    weekly_values,
)
from dsajax.output.sums import are_joint
from dsajax.reading.labelled import read_populations
from dsajax.results.estimate import Estimate
from dsajax.results.result import check_result

_MOST_WEEKS = 520
_MOST_SAMPLES = 1000
_LONGEST_SEASON = 40  # weeks from a round to the end of its season
_COLUMNS = ["target", "horizon", "target_end_date", "location"]


def hub_forecast(
    result: Estimate | Fits,
    target: str | Sequence[str] | Mapping[str, str | None] | None = None,
    location: str | None = None,
    *,
    weeks: int = 4,
    stream: str | None = None,
    reference_date: Moment | None = None,
    config: FilePath | None = None,
    samples: int | bool = False,
    nowcast: bool = False,
    populations: Mapping[str, float] | FilePath | None = None,
) -> pd.DataFrame:
    """A forecast hub's targets, all from the same draws, with each week dated by its last day.

    The first week is the same for every place. One whose data end earlier is forecast across its gap. Daily counts are
    summed into weeks.

    Args:
        result: From `track`, `fit`, `bootstrap` or `sample`; or from `track_many` or `fit_many`, for many places.
        target: The hub's name for what is counted, such as "wk inc flu hosp"; or several; or a dictionary with each
            one's stream. By default, all of those in `config` that the data can serve.
        location: The hub's name for the place. Many places go by the names of their data sets.
        weeks: How many weeks.
        stream: By default, the one that has the target's name, or else the first in the target's kind of unit.
        reference_date: The round's date. By default, that whose first week is the first that the newest data do not
            complete. Weeks of daily counts end on Saturdays, unless the config says otherwise.
        config: The hub's `tasks.json`. The table is checked against it, and has its columns and quantiles.
        samples: How many sample paths to add for each place. True gives as many as the hub takes, or else 100.
            Those of pooled places are joint.
        nowcast: Whether to add the week before.
        populations: By place, or a file with the columns location and population. Categories of change need them.

    Returns:
        A table in the hubverse format, with a row for each target, place, week and quantile.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> result = dsa.track(data, dsa.Gamma(3.2, 1.8))
        >>> len(dsa.hub_forecast(result, "wk inc flu hosp", "06", weeks=2))
        46
    """
    places = _places(result, location)
    ahead = np.arange(-bool(nowcast), whole_number("weeks", weeks, 1, _MOST_WEEKS))
    if not isinstance(samples, bool):
        samples = whole_number("samples", samples, 0, _MOST_SAMPLES)
    given_date = None if reference_date is None else as_reference_date(reference_date)
    asked = _asked(target, stream)
    if config is None and not asked:
        raise InputError(
            'Give the hub\'s name for the target, such as "wk inc flu hosp", or its tasks.json as config=.'
        )
    hub = without_config(list(asked)) if config is None else hub_in(config, given_date)
    tasks = hub.chosen(list(asked)) if asked else [each for each in hub.tasks.values() if each.kind]
    people = _populations(populations, places)
    sources = _sources(tasks, asked, places, people)
    tasks = hub.chosen(list(sources))
    when = round_of(tasks[0], given_date, [each.data for each in places.values()])
    if config is None and given_date is None and when.first_end.day_of_week != SATURDAY:
        first_day = (when.first_end + DAY).day_name()
        _warn(f"These weeks start on {first_day}s, and hubs usually take weeks from Sunday to Saturday. {MARKS}")
    for task in tasks:
        task.check(task.round_id, [f"{when.date:%Y-%m-%d}"])
    season = _season(hub, when)
    if season is None:
        tasks = _without_peaks(tasks, bool(asked))
    sources = {each.target: _current(each, sources[each.target], places, when) for each in tasks}
    for task in [each for each in tasks if season is not None and each.is_peak]:
        sources[task.target] = _with_whole_season(task, sources[task.target], places, season, bool(asked))
    tasks = [each for each in tasks if sources[each.target]]
    _check_against(hub, tasks, sources, when, ahead, samples)

    is_joint = are_joint(places.values())
    counts = {each.target: each.samples(samples, is_joint) for each in tasks}
    needed = when.ends(np.append(ahead, [-1] * any(each.kind == "change" for each in tasks)))
    if season is not None and any(each.is_peak for each in tasks):
        needed = needed.append(season)
    ends = pd.date_range(needed.min(), needed.max(), freq="7D")
    entries = sorted({each.entry for each in tasks})
    most = max(counts.values())
    tables = []
    for at, (name, place) in enumerate(places.items()):
        own = [(each, sources[each.target][name]) for each in tasks if name in sources[each.target]]
        drawn = {each.stream: _drawn(place, each, ends) for each in {each.stream: each for _, each in own}.values()}
        # One id across places tells a hub that their paths go together.
        block = 0 if is_joint else at
        for task, source in own:
            values = drawn[source.stream] * source.factor
            rows = np.resize(np.random.default_rng(block).permutation(len(values)), counts[task.target])
            first_id = 1 + most * (entries.index(task.entry) + len(entries) * block)
            paths = Paths(rows, first_id + np.arange(len(rows)))
            table = rows_of(task, values, when, ahead, season, paths, people[name] or np.nan)
            fixed = {key: task.allowed(key)[0] for key in task.ids if len(task.allowed(key)) == 1 and key not in table}
            tables.append(table.assign(**fixed | {task.round_id: when.date, "target": task.target, "location": name}))
    return _joined(tables, tasks[0], hub, bool(most) and config is None)


def _warn(message: str) -> None:
    warnings.warn(printable(message), stacklevel=3)


def _asked(target: Any, stream: str | None) -> dict[str, str | None]:
    if isinstance(target, Mapping):
        return {str(name): each or stream for name, each in target.items()}
    names = [] if target is None else target if isinstance(target, list | tuple) else [target]
    if stream is not None and not names:
        raise InputError("Say which target that stream is for.")
    return dict.fromkeys(map(str, names), stream)


def _populations(given: Any, places: dict[str, Estimate]) -> dict[str, float | None]:
    known = {} if given is None else given if isinstance(given, Mapping) else read_populations(given)
    known = {str(name): positive_number(f"The population of {name}", each) for name, each in known.items()}
    return {name: known.get(name, each.data.population) for name, each in places.items()}


def _sources(
    tasks: list[Task], asked: dict[str, str | None], places: dict[str, Estimate], people: dict[str, float | None]
) -> dict[str, dict[str, Source]]:
    """By target and place. A place that lacks a target's stream is left out of that target."""
    found: dict[str, dict[str, Source]] = {}
    for task in tasks:
        own = {}
        reasons = {}
        for name, place in places.items():
            try:
                own[name] = source_of(task, place.data, asked.get(task.target), people[name])
            except Unserved as error:
                reasons[name] = str(error)
        if not own and asked:
            raise InputError(next(iter(reasons.values())))
        if reasons:
            where = f" for {listed(list(reasons))}" if own else ""
            _warn(f"{task.target!r} was left out{where}. {next(iter(reasons.values()))}")
        found |= {task.target: own} if own else {}
    if not found:
        raise InputError("These data serve none of this hub's targets. Name one, to see what it needs.")
    by_source: dict[Any, str] = {}
    for task in [each for each in tasks if each.kind == "weekly" and each.target in found]:
        other = by_source.setdefault(next(iter(found[task.target].items())), task.target)
        if other != task.target and not asked.get(task.target):
            raise InputError(
                f"{other!r} and {task.target!r} would get the same forecast. Name the one that these data are for, or "
                "each one's stream."
            )
    return found


def _season(hub: Hub, when: Round) -> pd.DatetimeIndex | None:
    """The ends of the weeks among which the peak is, if the round is for that season."""
    for task in hub.tasks.values():
        if task.kind == "peak week":
            ends = pd.DatetimeIndex(sorted(task.output_ids("pmf")))
            return ends if -2 * WEEK <= ends[-1] - when.first_end <= _LONGEST_SEASON * WEEK else None
    return None


def _without_peaks(tasks: list[Task], were_asked: bool) -> list[Task]:
    peaks = [each.target for each in tasks if each.is_peak]
    if peaks and were_asked:
        raise InputError(f"The config lists no weeks of this round's season, which {peaks[0]!r} needs. Leave it out.")
    if peaks:
        _warn("The peak was left out, since the config lists no weeks of this round's season.")
    return [each for each in tasks if each.target not in peaks]


def _current(task: Task, sources: dict[str, Source], places: dict[str, Estimate], when: Round) -> dict[str, Source]:
    """Without the places in which a further signal has stopped."""
    kept = {}
    for name, source in sources.items():
        data = places[name].data
        if not places[name].is_usable:
            raise InputError(f"The result for {printable(name)} has no forecast. Its warnings say why.")
        is_further = len(sources) > 1 and source.stream != next(iter(data.events))
        if is_further and not is_current(data, source.stream, when.first_end):
            _warn(f"{task.target!r} was left out for {name}, whose {source.stream} ended too long ago.")
            continue
        check_reaches(data, source.stream, when.first_end, printable(name))
        kept[name] = source
    return kept


def _with_whole_season(
    task: Task, sources: dict[str, Source], places: dict[str, Estimate], season: Any, was_asked: bool
) -> dict[str, Source]:
    """The peak may lie before data that start later."""
    late = [name for name in sources if places[name].data.time_of(season[0]) < 0]
    finding = f"{task.target!r} needs the counts since {season[0]:%Y-%m-%d}"
    if late and was_asked:
        raise InputError(printable(f"{finding}, and those of {listed(late)} start later. Add the earlier weeks."))
    if late:
        _warn(f"{finding}, so it was left out for {listed(late)}.")
    return {name: each for name, each in sources.items() if name not in late}


def _check_against(
    hub: Hub, tasks: list[Task], sources: dict[str, Any], when: Round, ahead: np.ndarray, samples: int | bool
) -> None:
    if lacking := hub.lacking([each.target for each in tasks]):
        _warn(f"This hub's config lists {listed([repr(each) for each in lacking])} as required too.")
    check_takes_samples(tasks, samples)
    for task in tasks:
        own = weeks_ahead(task, ahead)
        task.check("horizon", (own + when.first_horizon).tolist())
        task.check("target_end_date", list(when.ends(own).strftime("%Y-%m-%d")))
        task.check("location", list(sources[task.target]))


def check_takes_samples(tasks: list[Task], samples: int | bool) -> None:
    if samples and not any("sample" in each.outputs for each in tasks):
        raise InputError(f"This hub takes no sample paths for {tasks[0].target!r}. Leave them out.")


def _drawn(place: Estimate, source: Source, ends: pd.DatetimeIndex) -> pd.DataFrame:
    values = weekly_values(place, source.stream, ends, source.is_share)
    return values.round() if is_count(place.data.streams[source.stream]) else values


def _joined(tables: list[pd.DataFrame], first: Task, hub: Hub, has_own_samples: bool) -> pd.DataFrame:
    is_text = hub.has_text_ids or has_own_samples or any(each["output_type"].iloc[0] == "pmf" for each in tables)
    table = pd.concat([each.astype({"output_type_id": object}) for each in tables], ignore_index=True)
    ids = table["output_type_id"]
    as_text = ids.map(lambda each: each if isinstance(each, str) else f"{each:.10g}", na_action="ignore")
    table["output_type_id"] = as_text.astype(str).where(ids.notna()) if is_text else ids.astype(float)
    table["horizon"] = table["horizon"].astype("Int64" if table["horizon"].isna().any() else int)
    if (table["value"] % 1 == 0).all():
        table["value"] = table["value"].astype(int)
    named = [each for each in dict.fromkeys([first.round_id, *_COLUMNS, *first.ids]) if each in (first.ids or table)]
    table = table[[*named, "output_type", "output_type_id", "value"]]
    table.attrs["whole_values"] = hub.has_whole_values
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
