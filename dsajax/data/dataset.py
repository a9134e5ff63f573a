"""`Data`: the streams of one outbreak, and what is known about how they were collected."""

import dataclasses
import datetime
import hashlib
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsajax._errors import InputError, positive_number, random_seed, whole_number
from dsajax.data import preprocessing
from dsajax.data.streams import (
    Counts,
    Intervals,
    Stream,
    as_intervals,
    as_numbers,
    last_time,
    quantiles,
    scaled,
    total,
)

EVENTS = ("infections", "recoveries")
STREAMS = (*EVENTS, "periods")


@dataclass(frozen=True)
class Notice:
    """A warning: a `code` that never changes, and a `message` that says what to do."""

    code: str
    message: str


@dataclass(frozen=True)
class Reading:
    """Where data came from and everything that was done to them."""

    source: str = ""
    columns: dict[str, list[str]] = field(default_factory=dict)
    adjustments: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    call: str = ""  # Python that would make the same data


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Observations of one outbreak. Each stream is an array of exact times, `Counts` or `Intervals`.

    Args:
        infections: Times of infection, from the moment that the seeds were present.
        recoveries: Times of recovery, of people whose own infection time is not linked to them.
        periods: Lengths of infectious periods.
        horizon: When observation ended; by default, the last time in the data.
        seed_recoveries: Whether the recoveries include the seeds' own. False is the paper's formula.
        population: How many were initially susceptible, if known. Those who escaped then inform the fit.
        sampled: The share of all cases that the data hold, if they are a random sample.
        origin: The date of time zero (times are then days), or the day number that it has in a file.
        scales: Set by `rescale` and `subsample`: each stream's weight per original case.
        reading: Set by `read`.
    """

    infections: Any = None
    recoveries: Any = None
    periods: Any = None
    horizon: Any = None
    seed_recoveries: bool = True
    _: KW_ONLY
    population: float | None = None
    sampled: float = 1.0
    origin: Any = None
    scales: Mapping[str, float] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        if not self.streams:
            raise InputError("The data are empty. Give infections, recoveries or periods.")
        for name, stream in self.streams.items():
            vars(self)[name] = _checked(name, stream)
        vars(self).update(
            horizon=self._checked_horizon(),
            origin=_as_origin(self.origin),
            seed_recoveries=bool(self.seed_recoveries),
            sampled=positive_number("sampled", self.sampled),
        )
        if self.sampled > 1:
            raise InputError(f"sampled is a share of the cases, at most 1; got {self.sampled:g}.")
        if self.population is not None:
            vars(self)["population"] = self._checked_population()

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
        if self.infections is None:
            raise InputError("A known population informs the fit through infections, and there are none.")
        cases = self.cases("infections") / self.sampled
        if population < cases * (1 - 1e-9):
            raise InputError(f"The population, {population:,.0f}, is below the {cases:,.0f} infections.")
        rows = as_intervals(self.infections)
        if np.ptp(rows.truncated_below) or np.ptp(np.minimum(rows.truncated_above, self.horizon)):
            raise InputError("A known population needs the same truncation for all infections. Leave it out.")
        return population

    @property
    def streams(self) -> dict[str, Stream]:
        return {name: getattr(self, name) for name in STREAMS if getattr(self, name) is not None}

    @property
    def events(self) -> dict[str, Stream]:
        """The streams that are times of the epidemic, as against lengths of periods."""
        return {name: stream for name, stream in self.streams.items() if name in EVENTS}

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, datetime.datetime)

    def cases(self, stream: str) -> float:
        """How many cases a stream held before any rescaling."""
        return total(self.streams[stream]) / self.scales.get(stream, 1.0)

    def label(self, times: Any) -> Any:
        """Times as the data's own dates or day numbers."""
        if not self.is_dated:
            return np.asarray(times, float) + (self.origin or 0.0)
        seconds = np.round(np.asarray(times, float) * 86400)
        with np.errstate(invalid="ignore"):  # NaN becomes NaT
            return np.datetime64(self.origin, "s") + seconds.astype("timedelta64[s]")

    def rescale(self, size: float) -> "Data":
        """Weight each stream to a total of `size`: the paper's subsample without its sampling noise."""
        size = positive_number("The size to rescale to", size)
        resized = {name: scaled(stream, size / total(stream)) for name, stream in self.streams.items()}
        return self._resized(resized, f"rescale({size!r})", f"Each stream was weighted to a total of {size:,.10g}.")

    def subsample(self, size: int, *, seed: int) -> "Data":
        """`size` cases of each stream, drawn at random without replacement."""
        size, random = whole_number("size", size, 1), np.random.default_rng(random_seed(seed))
        drawn = {name: preprocessing.subsample(name, each, size, random) for name, each in self.streams.items()}
        return self._resized(
            drawn,
            f"subsample({size}, seed={seed})",
            f"{size:,} cases of each stream were drawn at random (seed {seed}).",
        )

    def spread(self, *, seed: int) -> "Data":
        """Counted events as exact times, placed at random within their intervals, as the paper does."""
        random = np.random.default_rng(random_seed(seed))
        times = {name: preprocessing.spread(each, random) for name, each in self._counts("spread").items()}
        return self._changed(
            f"spread(seed={seed})", f"Counts were spread at random over their intervals (seed {seed}).", **times
        )

    def moving_average(self, intervals: int = 7, *, centred: bool = False) -> "Data":
        """Counts replaced by their mean over the last `intervals`, as the paper does, or around each."""
        width = whole_number("The moving average's length", intervals, 1)
        counts = self._counts("average")
        smooth = {name: preprocessing.moving_average(each, width, centred) for name, each in counts.items()}
        kind = "centred" if centred else "trailing"
        return self._changed(
            f"moving_average({width}, centred={centred})",
            f"Counts were replaced by their {kind} mean over {width} intervals, which hides their scatter.",
            **smooth,
        )

    def until(self, end: Any) -> "Data":
        """The infections and recoveries up to a time, or up to and including a date."""
        time = self.time_of(end) + (not isinstance(end, numbers.Real))
        if not 0 < time <= self.horizon:
            raise InputError(f"{end} is outside the data, which run from time 0 to {self.horizon:g}.")
        if self.periods is not None:
            raise InputError("Periods carry no dates, so they cannot be cut. Read the file with end= instead.")
        cut = {name: preprocessing.until(name, stream, time) for name, stream in self.events.items()}
        if all(isinstance(stream, Counts) for stream in cut.values()):
            time = max(last_time(stream) for stream in cut.values())
        return self._changed(f"until({time!r})", f"Only the data up to time {time:g} were kept.", horizon=time, **cut)

    def time_of(self, moment: Any) -> float:
        """A date as days since time zero. A number is a time already."""
        if isinstance(moment, numbers.Real):
            return float(moment)
        if not self.is_dated:
            raise InputError(f"These data have no dates, so give a time and not {moment!r}.")
        return (_as_origin(moment) - self.origin).total_seconds() / 86400

    def _counts(self, verb: str) -> dict[str, Counts]:
        found = {name: stream for name, stream in self.events.items() if isinstance(stream, Counts)}
        if not found:
            raise InputError(f"There are no counts to {verb}: these data are individual times.")
        return found

    def _resized(self, streams: dict[str, Stream], call: str, note: str) -> "Data":
        scales = {name: total(stream) / self.cases(name) for name, stream in streams.items()}
        return self._changed(call, note, scales=scales, **streams)

    def _changed(self, call: str, note: str, **changes: Any) -> "Data":
        call = self.reading.call and f"{self.reading.call}.{call}"
        reading = replace(self.reading, adjustments=(*self.reading.adjustments, note), call=call)
        return replace(self, reading=reading, **changes)

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        known = (self.horizon, self.seed_recoveries, self.population, self.sampled, str(self.origin))
        digest.update(repr((known, sorted(self.scales.items()))).encode())
        for name, stream in self.streams.items():
            digest.update(f"{name} {type(stream).__name__}".encode())
            for array in parts(stream).values():
                digest.update(np.asarray(array, float).tobytes() + b"|")
        return digest.hexdigest()

    @cached_property
    def _spread(self) -> float:
        """The events' interquartile range: the data's own unit of time, which grids and searches follow."""
        ranges = [np.ptp(quantiles(each, [0.25, 0.75])) for each in (self.events or self.streams).values()]
        cases = max(self.cases(name) for name in self.streams)  # a handful may lie close together by chance
        return float(max(min(ranges), self.horizon / np.clip(4 * cases, 4, 400)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __repr__(self) -> str:
        from dsajax.data.description import in_words

        return "\n".join(in_words(self))


def parts(stream: Stream) -> dict[str, Any]:
    """The arguments that would build the stream again."""
    if isinstance(stream, np.ndarray):
        return {"times": stream}
    return {each.name: getattr(stream, each.name) for each in dataclasses.fields(stream)}


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise InputError(
            f"Expected Data, and got {type(data).__name__}. Use dsajax.read for a file or a DataFrame, "
            "or Data(infections=Counts(...)) for counts."
        )


def _checked(name: str, stream: Any) -> Stream:
    checked = stream if isinstance(stream, Counts | Intervals) else as_numbers(name, stream)
    if total(checked) == 0:
        raise InputError(f"The {name} are empty: they hold no cases. Widen the window, or leave them out.")
    if isinstance(checked, Counts):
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
    try:
        return datetime.datetime.fromisoformat(str(origin)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"Cannot read {origin!r} as a date. Write it as YYYY-MM-DD.") from None
