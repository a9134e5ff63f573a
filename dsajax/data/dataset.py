"""`Data`: the streams of one outbreak, and what is known about how they were collected."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, positive_number, random_seed, whole_number
from dsajax.common.hints import Moment
from dsajax.common.text import printable
from dsajax.data import preprocessing
from dsajax.data.description import in_words
from dsajax.data.notes import Reading
from dsajax.data.observations import Observations, as_fields, vintages_of, with_imported, withdrawn_from
from dsajax.data.streams import Stream, as_intervals, is_instant, last_time, scaled, total
from dsajax.data.vintages import Vintages
from dsajax.signals.counts import Counts, counts_people
from dsajax.signals.kind import Binned, Measured
from dsajax.signals.names import EVENTS, IMPORTED, PREVALENCE
from dsajax.signals.snapshots import Snapshots


@dataclass(frozen=True, eq=False, repr=False)
class Data(Observations):
    """Observations of one outbreak. Each stream is an array of exact times, `Counts` or `Intervals`.

    The infections and the signals may also be `Levels` or `Positives`.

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
        completeness: The shares of the last intervals' infections that have been reported so far, in date order.
        prevalence: `Snapshots` of how many are infectious.
        outcomes: `Counts` of deaths, admissions and the like, by name.
        imported: Cases that were infected elsewhere. They transmit, and `infections` are then the local ones only.
            Plain numbers are counts if the infections are, and otherwise times.
        covariates: Series that may multiply transmission, by name. Each has a value for every interval of the counts
            (for exact times, every unit of time), or is a pandas series with dates. Further values are for forecasts.
        signals: Any further streams, such as visits or beds in use, by name. Each is `Counts`, `Snapshots`,
            `Levels` or `Positives`.
        doses: The people who were newly vaccinated in each interval, given as a covariate is. It needs `population`.
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            infections: ArrayLike | Stream | None = None,
            recoveries: ArrayLike | Stream | None = None,
            periods: ArrayLike | Stream | None = None,
            horizon: float | None = None,
            seed_recoveries: bool = True,
            *,
            population: float | None = None,
            sampled: float = 1.0,
            origin: Moment | None = None,
            scales: Mapping[str, float] = ...,
            reading: Reading = ...,
            completeness: ArrayLike | None = (),
            prevalence: Snapshots | None = None,
            outcomes: Mapping[str, Counts] | None = None,
            imported: ArrayLike | Stream | None = None,
            covariates: Any = None,
            signals: Mapping[str, Measured] | None = None,
            doses: Any = None,
            _groups: Mapping[str, "Data"] = ...,
            _vintages: Mapping[str, Vintages] = ...,
            _withdrawn: Mapping[str, np.ndarray] = ...,
            _may_be_empty: bool = False,
        ) -> None: ...

    def rescale(self, size: float) -> "Data":
        """Weight each stream to a total of `size`: the paper's subsample without its sampling noise."""
        self._require_separate_cases("rescale")
        size = positive_number("The size to rescale to", size)
        resized = {name: scaled(stream, size / total(stream)) for name, stream in self.streams.items()}
        return self._resized(resized, f"rescale({size!r})", f"Each stream was weighted to a total of {size:,.10g}.")

    def subsample(self, size: int, *, seed: int) -> "Data":
        """`size` cases of each stream, drawn at random without replacement."""
        self._require_separate_cases("subsample")
        size = whole_number("size", size, 1)
        random = np.random.default_rng(random_seed(seed))
        drawn = {name: preprocessing.subsample(name, each, size, random) for name, each in self.streams.items()}
        return self._resized(
            drawn,
            f"subsample({size}, seed={seed})",
            f"{size:,} cases of each stream were drawn at random (seed {seed}).",
        )

    def spread(self, *, seed: int) -> "Data":
        """Counted events as exact times, placed at random within their intervals, as the paper does."""
        random = np.random.default_rng(random_seed(seed))
        counts = {name: each for name, each in self._counts("spread").items() if name in EVENTS}
        times = {name: preprocessing.spread(each, random) for name, each in counts.items()}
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
            **as_fields(self.events | smooth, self.outcomes),
        )

    def until(self, end: Moment) -> "Data":
        """The data up to a time, or up to and including a date."""
        time = end_time(self, end)
        if self.periods is not None:
            raise InputError("Periods carry no dates, so they cannot be cut. Read the file with end= instead.")
        cut = {name: preprocessing.until(name, stream, time) for name, stream in self.events.items()}
        if all(isinstance(stream, Binned) for stream in cut.values()):
            time = max(last_time(stream) for stream in cut.values())
        dropped = (
            len(self.infections.values) - len(getattr(cut["infections"], "values", ())) if self.completeness else 0
        )
        shares = self.completeness[: max(len(self.completeness) - dropped, 0)]
        note = f"Only the data up to time {time:g} were kept."
        if self.imported is not None:
            cut[IMPORTED] = preprocessing.until(IMPORTED, self.imported, time)
        kept = {name: len(each.values) for name, each in cut.items() if isinstance(each, Binned)}
        return self._changed(
            f"until({time!r})",
            note,
            horizon=time,
            _groups={name: each.until(end) for name, each in self._groups.items()},
            completeness=shares,
            _vintages={name: each.cut(kept[name], each.now) for name, each in self._vintages.items()},
            _withdrawn={name: each[: kept[name]] for name, each in self._withdrawn.items() if name in kept},
            **as_fields(cut, self.outcomes),
        )

    def _require_separate_cases(self, verb: str) -> None:
        for name, stream in self.streams.items():
            if isinstance(stream, Measured) and (
                stream.is_instant or not counts_people(stream.family) or getattr(stream, "exposure", None) is not None
            ):
                raise InputError(f"Cannot {verb} {name}, since its values are not separate cases. Leave that step out.")

    def _counts(self, verb: str) -> dict[str, Counts]:
        found = {name: stream for name, stream in self.events.items() if isinstance(stream, Counts)}
        if self.completeness or self._vintages:
            raise InputError(
                f"Cannot {verb} counts that are incomplete. Leave out completeness and vintages, and end the data "
                "earlier."
            )
        if not found:
            raise InputError(f"There are no counts to {verb}: these data are individual times.")
        return found

    def _resized(self, streams: dict[str, Stream], call: str, note: str) -> "Data":
        if self._vintages:
            raise InputError("Counts with vintages cannot be resized, since the earlier ones would no longer match.")
        scales = {name: total(stream) / self.cases(name) for name, stream in streams.items()}
        return self._changed(call, note, scales=scales, **as_fields(streams, self.outcomes))

    def _changed(self, call: str, note: str, **changes: Any) -> "Data":
        call = self.reading.call and f"{self.reading.call}.{call}"
        reading = replace(self.reading, adjustments=(*self.reading.adjustments, note), call=call)
        return replace(self, reading=reading, **{"_withdrawn": {}, "_groups": {}, **changes})

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.reading.warnings]
        return "\n".join(in_words(self) + warnings)


class NoCases(InputError):
    """Counts that are all zero. Nothing can be fitted to them, but `track_many` still owes that place a forecast."""

    def __init__(self, message: str, data: Data) -> None:
        super().__init__(message)
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return NoCases, (str(self), self.data)


def end_time(data: Data, end: Moment) -> float:
    """A date is included whole."""
    time = data.time_of(end) + (not isinstance(end, numbers.Real))
    if not 0 < time <= data.horizon:
        raise InputError(f"{end} is outside the data, which run from time 0 to {data.horizon:g}.")
    return time


def as_known_at(data: Data, cut_off: float) -> Data | None:
    """The data up to a time, from that time's own vintage if there are vintages. None if it had none.

    They hold no further signal that had not begun, and no later value of a covariate.
    """
    first, *further = data.events.items()
    begun = [(name, each) for name, each in further if _has_events_by(each, cut_off)]
    fields: dict[str, Any] = dict.fromkeys([*EVENTS, PREVALENCE, "outcomes", "signals"]) | as_fields(
        dict([first, *begun]), data.outcomes
    )
    so_far = replace(data, **fields).until(cut_off)
    so_far = replace(so_far, covariates={name: each.until(cut_off) for name, each in data.covariates.items()})
    if data.doses is not None:
        so_far = replace(so_far, doses=data.doses.totals_until(cut_off))
    if "infections" not in vintages_of(data):
        return so_far
    if (time := vintages_of(data)["infections"].own_vintage(len(so_far.infections.values))) is None:
        return None
    streams: dict[str, Any] = so_far.events
    stood = {name: each.as_they_stood(streams[name], time) for name, each in vintages_of(so_far).items()}
    if not stood["infections"].values.any():
        return None
    vintages = {name: each.cut(len(each.first_seen), time) for name, each in vintages_of(so_far).items()}
    fields = as_fields(streams | stood, data.outcomes)
    return replace(so_far, **fields, _vintages=vintages, _withdrawn={}, _may_be_empty=True)


def _has_events_by(stream: Stream, time: float) -> bool:
    rows = as_intervals(stream)
    return bool(rows.weights[rows.upper <= time].any())


def with_gap_until(data: Data, horizon: float) -> Data:
    """With missing counts from their end up to a later time."""
    longer: dict[str, Stream] = {}
    added = {}
    for name, stream in with_imported(data).items():
        if is_instant(stream):
            longer[name] = stream
            continue
        if not isinstance(stream, Binned):
            raise InputError("Individual times cannot have a gap at their end. Give all places one horizon.")
        lengths = np.diff(stream.edges)
        missing = (horizon - stream.edges[-1]) / np.median(lengths)
        if np.ptp(lengths) < 1e-9 and abs(missing - round(missing)) > 1e-4:
            raise InputError("That is no whole number of intervals. Check which day each date stands for.")
        edges = np.linspace(stream.edges[-1], horizon, max(round(missing), 1) + 1)[1:]
        added[name] = len(edges)
        longer[name] = stream.extended(np.append(stream.edges, edges), 0)
    vintages = {
        name: each._replace(first_seen=np.append(each.first_seen, [np.inf] * added[name]))
        for name, each in vintages_of(data).items()
    }
    note = "The last counts are missing, and are estimated across their gap."
    return replace(
        data,
        horizon=horizon,
        completeness=data.completeness and data.completeness + (1.0,) * added["infections"],
        reading=replace(data.reading, adjustments=(*data.reading.adjustments, note)),
        _vintages=vintages,
        _withdrawn={
            name: np.pad(each, (0, added[name])) for name, each in withdrawn_from(data).items() if name in added
        },
        **as_fields(longer, data.outcomes),
    )


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise InputError(
            f"Expected Data, and got {type(data).__name__}. Use dsajax.read for a file or a DataFrame, "
            "or Data(infections=Counts(...)) for counts."
        )


def check_has_cases(data: Any) -> None:
    check_data(data)
    for name in data.streams:
        if not data.cases(name):
            raise InputError(f"The {name} are empty, so there is nothing to fit. Use track, or leave this place out.")
