"""The data of several groups in one epidemic: put on common intervals, and summed."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import quoted
from dsajax.common.steps import Steps
from dsajax.common.text import listed
from dsajax.data.dataset import Data, NoCases, check_data
from dsajax.data.notes import Reading
from dsajax.data.observations import as_fields, reported_so_far
from dsajax.data.streams import Stream, as_intervals, histogram, is_count, is_instant
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned
from dsajax.signals.times import Intervals

_TIME_BINS = 192  # for exact times: one to each cell of the solver's usual grid


def usable(name: Any, data: Any) -> Data:
    """One of `read_many`'s. It may have no cases."""
    if isinstance(data, NoCases):
        return data.data
    if isinstance(data, InputError):
        raise InputError(f"The data of {name} could not be read. {data}")
    check_data(data)
    return data


def combined(datasets: Mapping[str, Data], notes: tuple[str, ...] = ()) -> Data:
    """Their sum, which holds each of them in `groups`."""
    _check_alike(datasets)
    members = list(datasets.values())
    first = members[0]
    origin = min((each.origin for each in members if each.origin is not None), default=None)
    shifts = [_days_after(each, origin) for each in members]
    horizon = max(shift + each.horizon for shift, each in zip(shifts, members, strict=True))
    by_stream = {name: _on_common_times(name, members, shifts, horizon) for name in first.events}
    covariates = _common_covariates(members, shifts)
    frame: dict[str, Any] = {"origin": origin, "horizon": horizon, "covariates": covariates}
    groups = {
        name: _moved(data, {stream: each[at] for stream, each in by_stream.items()}, frame)
        for at, (name, data) in enumerate(datasets.items())
    }
    members = list(groups.values())
    if any(isinstance(each, np.ndarray) for data in datasets.values() for each in data.events.values()):
        notes += (f"Exact times were counted in {_TIME_BINS} equal intervals.",)
    return Data(
        **as_fields({name: _summed(each) for name, each in by_stream.items()}, first.outcomes),
        periods=_all_periods([each.periods for each in members if each.periods is not None]),
        **frame,
        seed_recoveries=first.seed_recoveries,
        population=first.population and sum(each.population or 0 for each in members),
        sampled=_mean_share(members),
        completeness=_completeness(members),
        reading=_joint_reading(groups, notes),
        _groups=groups,
    )


def _check_alike(datasets: Mapping[str, Data]) -> None:
    def kind(data: Data) -> list[str]:
        facts = {
            "dates": data.is_dated,
            "a known population": data.population is not None,
            "imported cases": data.imported is not None,
            "no recoveries of seeds": not data.seed_recoveries,
        }
        return [
            *data.events,
            *(f"the covariate {name!r}" for name in sorted(data.covariates)),
            *filter(facts.get, facts),
        ]

    (first_name, first), *_ = datasets.items()
    for name, data in datasets.items():
        if not data.events:
            raise InputError(f"The data of {name!r} are periods alone, and groups show only in cases. Add those.")
        if kind(data) != kind(first):
            raise InputError(
                f"Every group needs the same kind of data. {first_name!r} has {listed(kind(first))}, and {name!r} has "
                f"{listed(kind(data))}."
            )
        for stream, each in data.events.items():
            if not is_count(each) or getattr(each, "exposure", None) is not None:
                raise InputError(
                    f"Groups add up their counts, and the {stream} are levels, positives or counts with an exposure. "
                    "Give plain counts, or track each on its own."
                )
        if data.scales:
            raise InputError("Groups cannot be rescaled or subsampled, since their totals are compared. Use sampled=.")
        if any(isinstance(each, Intervals) for each in data.events.values()):
            raise InputError("Groups take counts or exact times, and not censored ones. Count them over intervals.")


def _days_after(data: Data, origin: Any) -> float:
    return -data.time_of(origin) if data.is_dated else float((data.origin or 0) - (origin or 0))


def _on_common_times(name: str, members: list[Data], shifts: list[float], horizon: float) -> list[Any]:
    streams: list[Any] = [each.streams[name] for each in members]
    pairs = list(zip(streams, shifts, strict=True))
    if is_instant(streams[0]):
        if len({(each.lower + shift).round(6).tobytes() for each, shift in pairs}) > 1:
            raise InputError("The groups' snapshots are at different times. Keep those that all of them have.")
        return [each.moved(shift) for each, shift in pairs]
    counted = [(each.edges + shift).round(9) for each, shift in pairs if isinstance(each, Binned)]
    edges = np.unique(np.concatenate(counted)) if counted else np.linspace(0, horizon, _TIME_BINS + 1)
    return [_between(edges, *pair, data) for pair, data in zip(pairs, members, strict=True)]


def _between(edges: np.ndarray, stream: Stream, shift: float, data: Data) -> Binned:
    if isinstance(stream, np.ndarray):
        within = (edges[:-1] >= shift - 1e-9) & (edges[1:] <= shift + data.horizon + 1e-9)
        return Counts(histogram(stream + shift, edges), edges, observed=within)
    assert isinstance(stream, Binned)
    before, last = np.searchsorted(edges, (stream.edges[[0, -1]] + shift).round(9))
    if last - before != len(stream.values):
        raise InputError("The groups were counted over different intervals. Count them all over the same ones.")
    return stream.extended(edges, int(before), observed=data.reading.is_line_list)


def _moved(data: Data, streams: dict[str, Any], frame: dict[str, Any]) -> Data:
    """Vintages give way to the shares that were learnt from them, unless the counts stay where they were."""
    changes: dict[str, Any] = {"_may_be_empty": True}
    if data.doses is not None:
        changes["doses"] = Steps(data.doses.values, data.doses.edges + _days_after(data, frame["origin"]))
    counts = data.infections
    if isinstance(counts, Binned) and len(counts.values) != len(streams["infections"].values):
        after = int((streams["infections"].edges > _days_after(data, frame["origin"]) + counts.edges[-1] + 1e-6).sum())
        shares = np.minimum(reported_so_far(data).shares, 1).tolist()
        changes |= {"completeness": shares and shares + [1.0] * after, "_vintages": {}, "_withdrawn": {}}
    return dataclasses.replace(data, **as_fields(streams, data.outcomes), **frame, **changes)


def _summed(streams: list[Any]) -> Stream:
    values = np.sum([each.values for each in streams], 0)
    if is_instant(streams[0]):
        return dataclasses.replace(streams[0], values=values)
    return Counts(values, streams[0].edges, observed=np.all([each.observed for each in streams], 0))


def _all_periods(streams: list[Stream]) -> Stream | None:
    if all(isinstance(each, np.ndarray) for each in streams):
        return np.concatenate(streams) if streams else None  # type: ignore[arg-type]
    rows = [as_intervals(each) for each in streams]
    if len({(each.start_width, each.unobserved.tobytes()) for each in rows}) > 1:
        raise InputError("The groups' periods were recorded in different ways. Give them all to one group.")
    columns = ("lower", "upper", "weights", "truncated_below", "truncated_above")
    joined: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in rows]) for name in columns}
    return dataclasses.replace(rows[0], **joined)


def _common_covariates(members: list[Data], shifts: list[float]) -> dict[str, Steps]:
    found = {}
    for name in members[0].covariates:
        own = [each.covariates[name] for each in members]
        own = [Steps(each.values, each.edges + shift) for each, shift in zip(own, shifts, strict=True)]
        edges = np.unique(np.concatenate([each.edges for each in own]).round(9))
        starts = edges[:-1]
        table = np.array(
            [np.where((starts >= each.edges[0]) & (starts < each.edges[-1]), each.at(starts), np.nan) for each in own]
        )
        if (np.fmax.reduce(table) > np.fmin.reduce(table)).any():
            raise InputError(
                f"The covariate {name!r} differs between groups, and it multiplies the transmission of all. Give each "
                "the same values."
            )
        found[name] = Steps(np.fmax.reduce(table), edges)
    return found


def _mean_share(members: list[Data]) -> float:
    if len({each.sampled for each in members}) == 1:
        return members[0].sampled
    cases = np.array([each.cases(next(iter(each.events))) for each in members])
    return float(cases.sum() / (cases / [each.sampled for each in members]).sum())


def _completeness(members: list[Data]) -> list[float]:
    unfinished = max(len(reported_so_far(each).shares) for each in members)
    if not unfinished:
        return []
    counts = np.array([each.infections.values[-unfinished:] for each in members]) + 1e-9
    shares = np.array([reported_so_far(each).over(unfinished).shares for each in members])
    return list(np.minimum(counts.sum(0) / (counts / shares).sum(0), 1))


def _joint_reading(groups: Mapping[str, Data], notes: tuple[str, ...]) -> Reading:
    readings = {name: each.reading for name, each in groups.items()}
    first = next(iter(readings.values()))
    shared = [note for note in first.adjustments if all(note in each.adjustments for each in readings.values())]
    own = [f"{name}: {note}" for name, each in readings.items() for note in each.adjustments if note not in shared]
    warnings = [
        dataclasses.replace(notice, message=f"{name}: {notice.message}")
        for name, each in readings.items()
        for notice in each.warnings
    ]
    source = common_source([each.source for each in readings.values()]) or f"the groups {quoted(groups)}"
    return Reading(source, first.columns, (*shared, *own, *notes), tuple(warnings))


def common_source(sources: list[str]) -> str:
    """The file from which they all came, if there is one."""
    return sources[0] if len(set(sources)) == 1 else os.path.commonprefix(sources).rpartition(", ")[0]
