"""The fields of `Data`, checked. `dataset` adds what users do with them, and `description` puts them in words."""

import dataclasses
import datetime
import hashlib
import itertools
import numbers
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, check_signal_name, positive_number
from dsajax.common.hints import Moment
from dsajax.common.labels import ByName
from dsajax.common.steps import Steps, doses_as_steps, steps_by_name
from dsajax.data.completeness import Reported, checked_shares, stated
from dsajax.data.lateness import learnt
from dsajax.data.notes import Reading
from dsajax.data.streams import Stream, as_intervals, is_count, is_instant, last_time, quantiles, total
from dsajax.data.vintages import Vintages
from dsajax.signals.counts import Counts, counts_people
from dsajax.signals.kind import Binned, Measured
from dsajax.signals.names import EVENTS, IMPORTED, PREVALENCE, STREAMS
from dsajax.signals.numbers import LEFT_OUT, as_numbers
from dsajax.signals.times import Intervals


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    # Which kind of stream each of these holds is known only at run time.
    infections: Any = None
    recoveries: Any = None
    periods: Any = None
    horizon: float = LEFT_OUT
    seed_recoveries: bool = True
    _: KW_ONLY
    population: float | None = None
    sampled: float = 1.0
    origin: Any = None  # a datetime, a day number or nothing
    scales: Mapping[str, float] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    completeness: tuple[float, ...] = ()
    prevalence: Any = None
    outcomes: Mapping[str, Any] = field(default_factory=dict)
    imported: Any = None
    covariates: Mapping[str, Steps] = field(default_factory=dict)
    signals: Mapping[str, Any] = field(default_factory=dict)
    doses: Any = None
    _groups: Mapping[str, Any] = field(default_factory=dict)  # whose sum these are
    _vintages: Mapping[str, Vintages] = field(default_factory=dict)  # by stream
    # By stream, what `read` took from each count for negative corrections. Adding it back gives them as published.
    _withdrawn: Mapping[str, np.ndarray] = field(default_factory=dict)
    _may_be_empty: bool = False  # as one place among many may

    def __post_init__(self) -> None:
        vars(self).update({field: _by_name(field, getattr(self, field)) for field in ("outcomes", "signals")})
        for name in set(self.outcomes) & set(self.signals):
            raise InputError(f"{name!r} is both an outcome and a signal. Give it once.")
        if not self.streams:
            raise InputError(
                "The data are empty. Give infections, recoveries, prevalence, outcomes, signals or periods."
            )
        checked = {name: _checked(name, stream, self._may_be_empty) for name, stream in self.streams.items()}
        vars(self).update(as_fields(checked, self.outcomes))
        vars(self).update(
            horizon=self._checked_horizon(),
            origin=_as_origin(self.origin),
            seed_recoveries=bool(self.seed_recoveries),
            sampled=positive_number("sampled", self.sampled),
        )
        if self.sampled > 1:
            raise InputError(f"sampled is a share of the cases, at most 1; got {self.sampled:g}.")
        self._check_counted()
        if self.population is not None:
            vars(self)["population"] = self._checked_population()
        vars(self)["completeness"] = checked_shares(self.completeness, self.infections)
        vars(self)["imported"] = self._checked_imported()
        vars(self)["covariates"] = self._checked_covariates()
        vars(self)["doses"] = self._checked_doses()
        self._check_history()

    def _check_counted(self) -> None:
        for name in ("recoveries", PREVALENCE, *self.outcomes):
            if not is_count(self.streams.get(name)):
                raise InputError(f"The {name} must be counts. Give levels or positives as a signal of another name.")
        given = {"population": self.population, "imported cases": self.imported, PREVALENCE: self.prevalence}
        for name in [name for name, each in given.items() if each is not None and not is_count(self.infections)]:
            raise InputError(
                f"These infections are {type(self.infections).__name__.lower()}, and no numbers of people, so the "
                f"{name} cannot be set beside them. Leave that out, or give counts."
            )

    @property
    def _edges(self) -> np.ndarray:
        return next((each.edges for each in self.events.values() if isinstance(each, Binned)), np.arange(2.0))

    def _checked_doses(self) -> Steps | None:
        if self.doses is None:
            return None
        if self.population is None:
            raise InputError("Doses need the population among whom they were given. Give population= (--population).")
        doses = doses_as_steps(self.doses, self._edges, self.origin)
        if 0 < doses.values.max() < 1:
            raise InputError("These doses are all below one. Give numbers of people here, and no shares.")
        if doses.values.sum() > self.population * (1 + 1e-9):
            raise InputError(
                f"There are {doses.values.sum():,.0f} doses for {self.population:,.0f} people, and everyone gets at "
                "most one. Give only those who are newly vaccinated in each interval, until all have had one."
            )
        return doses

    def _checked_covariates(self) -> dict[str, Steps]:
        edges = self._edges
        found = steps_by_name(self.covariates, edges, self.origin)
        for name, each in found.items():
            if each.edges[0] > edges[0] + 1e-9 or each.edges[-1] < self.horizon - 1e-9:
                raise InputError(
                    f"The covariate {name!r} has a gap: its {len(each):,} values run from time {each.edges[0]:g} to "
                    f"{each.edges[-1]:g}, and the data from {edges[0]:g} to {self.horizon:g}. Give one for each "
                    "interval."
                )
        return found

    @property
    def groups(self) -> ByName[Any]:
        """If these are the sum of several groups' data, each group's own."""
        return ByName(self._groups)

    def _check_history(self) -> None:
        if "infections" in self._vintages and self.completeness:
            raise InputError("The vintages show how complete the counts are. Leave out completeness.")
        vars(self)["_vintages"] = {name: self._vintages[name] for name in self.events if name in self._vintages}
        for name, each in self._vintages.items():
            if len(each.first_seen) != len(getattr(self.streams[name], "values", ())):
                raise InputError(f"These {name} are not those whose vintages were read. Make new Data from them.")

    def _checked_imported(self) -> Stream | None:
        if self.imported is None:
            return None
        if self.infections is None or is_instant(self.imported):
            raise InputError("Imported cases are counts or times that go beside the local infections. Give both.")
        imported = self.imported
        if not isinstance(imported, Counts | Intervals):
            imported = as_numbers("imported", imported)
            if isinstance(self.infections, Binned):
                imported = _counts_beside(imported, self.infections)
        if last_time(imported) > self.horizon * (1 + 1e-12):
            raise InputError(
                f"The imported cases run to time {last_time(imported):g}, past the horizon at {self.horizon:g}. End "
                "them with the infections."
            )
        return imported

    def _checked_horizon(self) -> float:
        ends = {name: last_time(stream) for name, stream in (self.events or self.streams).items()}
        if self.horizon is None:
            if max(ends.values()) == 0:
                raise InputError("Every time is zero. Count times from the epidemic's start.")
            return max(ends.values())
        horizon = positive_number("horizon", self.horizon)
        for name, stream in self.events.items():
            open_at_end = isinstance(stream, Intervals) and (np.isinf(stream.upper) & (stream.lower >= horizon))
            if ends[name] > horizon * (1 + 1e-12) or np.any(open_at_end):
                raise InputError(
                    f"The {name} run past the horizon: to {ends[name]:g}, where the horizon is {horizon:g}. "
                    "Move the horizon, or leave out the later events."
                )
        return horizon

    def _checked_population(self) -> float:
        population = positive_number("population", self.population)
        informing = [name for name in self.events if name != "recoveries"]
        if not informing:
            raise InputError("A known population informs the fit through infections, and there are none.")
        if self.infections is None:
            return population
        rows = as_intervals(self.infections)
        if np.ptp(rows.truncated_below) or np.ptp(np.minimum(rows.truncated_above, self.horizon)):
            raise InputError("A known population needs the same truncation for all infections. Leave it out.")
        return population

    @property
    def streams(self) -> dict[str, Stream]:
        """By name. The first sets the effective population."""
        first = {name: getattr(self, name) for name in (*EVENTS, PREVALENCE)}
        every = {**first, **self.outcomes, **self.signals, "periods": self.periods}
        return {name: stream for name, stream in every.items() if stream is not None}

    @property
    def events(self) -> dict[str, Stream]:
        """The streams that follow the epidemic over time, as against lengths of periods."""
        return {name: stream for name, stream in self.streams.items() if name != "periods"}

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, datetime.datetime)

    def cases(self, stream: str) -> float:
        """How many cases a stream held before any rescaling."""
        return total(self.streams[stream]) / self.scales.get(stream, 1.0)

    def label(self, times: ArrayLike) -> Any:
        """Times as the data's own dates or day numbers."""
        if not self.is_dated:
            return np.asarray(times, float) + (self.origin or 0.0)
        seconds = np.round(np.asarray(times, float) * 86400)
        with np.errstate(invalid="ignore"):  # NaN becomes NaT
            return np.datetime64(self.origin, "s") + seconds.astype("timedelta64[s]")

    def time_of(self, moment: Moment) -> float:
        """A date as days since time zero. A number is a time already."""
        if isinstance(moment, numbers.Real):
            return float(moment)
        if not self.is_dated:
            raise InputError(f"These data have no dates, so give a time and not {moment!r}.")
        return (_as_origin(moment) - self.origin).total_seconds() / 86400

    @cached_property
    def _reported(self) -> dict[str, Reported]:
        streams: dict[str, Any] = self.streams
        from_vintages = {name: learnt(streams[name], each) for name, each in self._vintages.items()}
        return {"infections": stated(self.completeness)} | from_vintages

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        known = (self.horizon, self.seed_recoveries, self.population, self.sampled, str(self.origin))
        digest.update(repr((known, sorted(self.scales.items()))).encode())
        if self.completeness:
            digest.update(repr(self.completeness).encode())
        if self.signals:
            digest.update(repr(list(self.signals)).encode())
        for array in itertools.chain(*self._vintages.values()):
            digest.update(np.asarray(array, float).tobytes())
        for name, stream in with_imported(self).items():
            digest.update(f"{name} {type(stream).__name__}".encode())
            for array in parts(stream).values():
                digest.update(np.asarray(array, float).tobytes() + b"|")
        for name, each in self.covariates.items():
            digest.update(name.encode() + each.values.tobytes() + each.edges.tobytes())
        if self.doses is not None:
            digest.update(b"doses" + self.doses.values.tobytes() + self.doses.edges.tobytes())
        for name, each in self._groups.items():
            digest.update(f"{name} {fingerprint(each)}".encode())
        return digest.hexdigest()

    @cached_property
    def _time_scale(self) -> float:
        ranges = [np.ptp(quantiles(each, [0.25, 0.75])) for each in (self.events or self.streams).values()]
        cases = max(self.cases(name) for name in self.streams)  # a handful may lie close together by chance
        return float(max(min(ranges), self.horizon / np.clip(4 * cases, 4, 400)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observations) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)


def as_fields(streams: Mapping[str, Any], outcomes: Collection[str] = ()) -> dict[str, Any]:
    """Streams by name, as arguments of `Data`. Those of no built-in name are signals, unless they are `outcomes`."""
    fields: dict[str, Any] = {}
    for name, stream in streams.items():
        if name in (*STREAMS, PREVALENCE, IMPORTED):
            fields["imported" if name == IMPORTED else name] = stream
        else:
            fields.setdefault("outcomes" if name in outcomes else "signals", {})[name] = stream
    return fields


def with_imported(data: Observations) -> dict[str, Stream]:
    return data.streams | ({} if data.imported is None else {IMPORTED: data.imported})


def people_seen(data: Observations, name: str) -> float:
    """The fewest distinct people that a stream can hold, before any rescaling."""
    stream = data.streams[name]
    return float(stream.values.max()) if is_instant(stream) else data.cases(name)


def check_population(data: Observations) -> None:
    """For a model in which nobody is infected twice."""
    for part in [each for each in (*data.groups.values(), data) if each.population is not None]:
        assert part.population is not None
        for name in [each for each in part.events if each != "recoveries" and each not in part.signals]:
            if part.population < (seen := people_seen(part, name) / part.sampled) * (1 - 1e-9):
                counted = "infections" if name == "infections" else f"people in the {name}"
                raise InputError(
                    f"The population, {part.population:,.0f}, is below the {seen:,.0f} {counted}. If people were "
                    "infected again, fit a model with immunity=."
                )


def dose_shares(data: Observations) -> list[Steps] | None:
    """Of each group's people, or of everybody's."""
    parts = list(data.groups.values()) or [data]
    if all(each.doses is None for each in parts):
        return None
    given = [each.doses or Steps(np.zeros(1), np.arange(2.0)) for each in parts]
    return [Steps(own.values / each.population, own.edges) for own, each in zip(given, parts, strict=True)]


def fingerprint(data: Observations) -> str:
    """A digest of the observations. Checkpoints hold it, so it must stay the same from one release to the next."""
    return data._fingerprint


def vintages_of(data: Observations) -> Mapping[str, Vintages]:
    return data._vintages


def withdrawn_from(data: Observations) -> Mapping[str, np.ndarray]:
    return data._withdrawn


def reported_so_far(data: Observations, name: str = "infections") -> Reported:
    """Of a stream's last counts, as far back as any is unfinished."""
    return data._reported.get(name, stated(()))


def time_scale(data: Observations) -> float:
    """The events' interquartile range: the data's own unit of time, which grids and searches follow."""
    return data._time_scale


def parts(stream: Stream) -> dict[str, Any]:
    """The arguments that would build the stream again."""
    if isinstance(stream, np.ndarray):
        return {"times": stream}
    fields = {each.name: getattr(stream, each.name) for each in dataclasses.fields(stream)}
    return {name: each for name, each in fields.items() if each is not None}


def _counts_beside(imported: np.ndarray, local: Binned) -> Counts:
    if len(imported) != len(local.values):
        raise InputError(
            f"There are {len(local.values)} counts of infections and {len(imported)} of imported cases. Give one for "
            "each, or Counts with their own edges."
        )
    return Counts(imported, local.edges)


def _by_name(field: str, streams: Any) -> dict[str, Measured]:
    streams = {} if streams is None else streams
    kind = Binned if field == "outcomes" else Measured
    if not isinstance(streams, Mapping) or not all(isinstance(each, kind) for each in streams.values()):
        raise InputError(f'{field} must be a dictionary of counts, such as {{"deaths": Counts([0, 2, 5])}}.')
    for name in streams:
        check_signal_name(name)
    return dict(sorted(streams.items()))


def _checked(name: str, stream: Any, may_be_empty: bool) -> Stream:
    if name in (*STREAMS, PREVALENCE) and is_instant(stream) != (name == PREVALENCE):
        raise InputError(
            "Give prevalence as Snapshots(values, times). Infections and recoveries are events, and cannot be."
        )
    if name == "periods" and isinstance(stream, Measured) and not counts_people(stream.family):
        raise InputError(f"Periods are lengths of time, or plain counts of them; got {type(stream).__name__}.")
    checked = stream if isinstance(stream, Measured | Intervals) else as_numbers(name, stream)
    if total(checked) == 0 and not (may_be_empty and isinstance(checked, Binned)):
        finding = "empty: they hold no cases" if is_count(checked) else "all zero, so they show no epidemic"
        raise InputError(f"The {name} are {finding}. Widen the window, or leave them out.")
    if isinstance(checked, Measured):
        return checked
    lower, upper = (checked, checked) if isinstance(checked, np.ndarray) else (checked.lower, checked.upper)
    if name == "periods" and (upper == 0).any():
        raise InputError("A period is exactly zero. Give same-day periods as Intervals from 0 to 1.")
    if isinstance(checked, Intervals) and checked.start_width:
        if name != "periods":
            raise InputError(f"start_width is for periods, not {name}.")
        if (lower == upper).any():
            raise InputError("With start_width, each period needs an interval, not an exact length.")
    return checked


def _as_origin(origin: Any) -> Any:
    if origin is None or isinstance(origin, numbers.Real):
        return None if origin is None else float(origin)
    return parse_iso_date(origin)
