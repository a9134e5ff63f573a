"""`Delays`: pairs of events, each of which is known only to lie in a window."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, choice
from dsajax.common.text import counted, figure, printable, some_rows
from dsajax.data.growth import mean_growth, tracked_growth
from dsajax.data.notes import Reading
from dsajax.signals.numbers import LEFT_OUT, one_for_each

FEWEST_PAIRS = 3
_FASTEST = 20.0  # e-folds of growth within a typical delay, past which the rate must be in another unit
_NOTABLE_BIAS = 0.03
Window: TypeAlias = tuple[np.ndarray, np.ndarray]
Origin: TypeAlias = datetime.datetime | float | None


def _from_zero(is_meant: np.ndarray) -> str:
    return f"{some_rows(np.flatnonzero(is_meant))}, counting from 0"


@dataclass(frozen=True, eq=False, repr=False)
class Delays:
    """The times of two events in each of many cases, such as exposure and onset.

    Args:
        first: (lower, upper), with a number for each case. Equal ends are an exact time. Day 3 runs from 3 to 4.
        second: Likewise. An infinite upper end is an event that had not come by the lower one.
        until: Only pairs whose second event came by this time were seen. One number, or one for each case.
        weights: How many cases each row stands for.
        growth: The rate at which the first events were growing, or one for each case, or a result of `track`.
            Without it, each is uniform within its window.
        cohort: "second" if the cases were chosen by the time of their second event, as this month's deaths are.
        serial: True for serial intervals, in which the second event may come before the first.
        origin: The date of time zero.

    Examples:
        >>> dsa.Delays(first=([0, 2, 3], [1, 3, 4]), second=([4, 9, 7], [5, 10, 8]), until=12).size
        3.0
    """

    first: Window
    second: Window
    until: np.ndarray | None = None
    _: KW_ONLY
    weights: np.ndarray = LEFT_OUT
    growth: np.ndarray = LEFT_OUT
    cohort: str = "first"
    serial: bool = False
    origin: Origin = None
    reading: Reading = field(default_factory=Reading)
    _named: InitVar[Callable[[np.ndarray], str]] = _from_zero  # how a message names some rows

    if TYPE_CHECKING:

        def __init__(
            self,
            first: tuple[ArrayLike, ArrayLike],
            second: tuple[ArrayLike, ArrayLike],
            until: ArrayLike | None = None,
            *,
            weights: ArrayLike | None = None,
            growth: Any = None,
            cohort: Literal["first", "second"] = "first",
            serial: bool = False,
            origin: Origin | str = None,
            reading: Reading = ...,
            _named: Callable[[np.ndarray], str] = ...,
        ) -> None: ...

    def __post_init__(self, _named: Callable[[np.ndarray], str]) -> None:
        choice("cohort", self.cohort, ["first", "second"])
        *ends, until = _times(self.first, self.second, self.until)
        size = len(until)
        vars(self).update(
            first=tuple(ends[:2]),
            second=tuple(ends[2:]),
            until=None if np.isposinf(until).all() else until,
            weights=one_for_each("Delays' weights", self.weights, 1, size) if size else np.zeros(0),
            serial=bool(self.serial),
            origin=parse_iso_date(str(self.origin)) if isinstance(self.origin, str | datetime.date) else self.origin,
        )
        self._check(until, _named)
        vars(self)["growth"] = self._rates()

    def _check(self, until: np.ndarray, named: Callable[[np.ndarray], str]) -> None:
        (a, b), (c, d) = self.first, self.second
        if self.size < FEWEST_PAIRS:
            which = f" ({named(np.ones(len(a), bool))})" if len(a) else ""
            raise InputError(f"A delay needs at least three pairs of events, and there are {self.size:g}{which}.")
        is_late = (np.maximum(a, c) > until) | ((c == until) & (d > c)) | ((a == until) & (b > a))
        for is_faulty, fault, remedy in (
            (~np.isfinite(a + b + c) | np.isnan(d + until), "A time is missing or infinite", "Leave that case out."),
            ((b < a) | (d < c), "A window ends before it starts", "Correct it."),
            (
                (d <= a) & (not self.serial),
                "The second event lies wholly before the first, or at the same instant",
                "Correct that, or check the order of the two. For serial intervals, give serial=True (--serial).",
            ),
            (
                is_late,
                "An event comes after until, and so could not have been seen",
                "Correct one of the two. To cut a file at a date, give end= (--end).",
            ),
        ):
            if is_faulty.any():
                raise InputError(f"{fault} ({named(is_faulty)}). {remedy}")
        if np.isinf(d).all():
            raise InputError("No second event has come yet, so these pairs cannot give a delay.")
        if self.cohort == "second" and (self.growth is None or np.isinf(d).any()):
            raise InputError(
                "Cases that were chosen by their second event have shorter delays the faster the epidemic grew. Give "
                "each one's second event, and growth= (--growth): a rate, which may be 0, or a result of track."
            )

    def _rates(self) -> np.ndarray:
        rates: Any = self.growth
        if hasattr(rates, "growth_rates"):
            # Chosen by its second event, a case's first may have lain anywhere within a usual delay before it.
            earlier = self.naive_mean + self.naive_sd * np.array([[-1], [0], [1]])
            times = np.mean(self.first, 0)[None] if self.cohort == "first" else np.mean(self.second, 0) - earlier
            rates = tracked_growth(rates, times, self.origin).mean(0)
        try:
            rates = np.broadcast_to(np.asarray(0 if rates is None else rates, float), self.weights.shape)
        except (TypeError, ValueError):
            raise InputError("growth must be a number, or one for each case, or a result of track.") from None
        if not np.abs(rates).max() * (abs(self.naive_mean) + self.naive_sd) < _FASTEST:
            raise InputError("growth is a rate per unit of time, such as 0.1 a day, and this one is far too fast.")
        return np.array(rates)

    @property
    def size(self) -> float:
        """How many pairs there are."""
        return float(self.weights.sum())

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, datetime.datetime)

    @property
    def has_negatives(self) -> bool:
        return bool((self.second[1] <= self.first[0]).any())

    @cached_property
    def naive(self) -> np.ndarray:
        """From the middle of one window to that of the other, or to the end of a case's follow-up."""
        lower, upper = self.second
        return np.asarray((lower + np.where(np.isinf(upper), lower, upper)) / 2 - np.mean(self.first, 0))

    @property
    def naive_mean(self) -> float:
        return float(np.average(self.naive, weights=self.weights))

    @property
    def naive_sd(self) -> float:
        return float(np.average((self.naive - self.naive_mean) ** 2, weights=self.weights) ** 0.5)

    @property
    def notable_growth(self) -> float:
        """The growth that the second events show, if it would move the mean much. Truncation does not hide theirs."""
        widths = np.ptp(self.first, axis=0)
        is_ended = np.isfinite(self.second[1])
        usual = float(np.average(widths, weights=self.weights))
        rate = mean_growth(np.mean(self.second, 0)[is_ended], self.weights[is_ended], usual)
        lateness = rate * np.average(widths**2, weights=self.weights) / 12
        return rate if lateness > _NOTABLE_BIAS * abs(self.naive_mean) else 0.0

    @cached_property
    def _content(self) -> tuple[Any, ...]:
        """Whatever the order of the rows."""
        until = np.full(len(self.weights), np.inf) if self.until is None else self.until
        rows = np.stack([*self.first, *self.second, until, self.growth, self.weights])
        return rows[:, np.lexsort(rows)].tobytes(), self.cohort

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Delays) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def in_words(self) -> list[str]:
        unit = "days" if self.is_dated else "time units"
        source = f"Read from {self.reading.source}: " if self.reading.source else ""
        lines = [
            f"{source}{counted(self.size, 'pair')} of events, whose naive mean is {figure(self.naive_mean, 3)} {unit}."
        ]
        if self.cohort == "second":
            lines.append("They were chosen by their second event.")
        elif self.until is None:
            lines.append("Follow-up is taken to be complete, so there is no truncation.")
        else:
            by = f"by {last_day(self.origin, self.until[0])}" if not np.ptp(self.until) else "in time"
            lines.append(f"Only pairs whose second event came {by} were seen, which is allowed for.")
        if self.growth.any():
            rates = " to ".join(dict.fromkeys(figure(each, 2) for each in (self.growth.min(), self.growth.max())))
            lines.append(f"The first events grew at a rate of {rates}, which is taken as known.")
        return [*map(printable, lines), *(printable(f"- {each}") for each in self.reading.adjustments)]

    def describe(self) -> dict[str, Any]:
        return {
            "source": self.reading.source or None,
            "pairs": self.size,
            "naive_mean": self.naive_mean,
            "until": None if self.until is None else last_day(self.origin, self.until.max()),
            "cohort": self.cohort,
            "adjustments": list(self.reading.adjustments),
        }

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.reading.warnings]
        return "\n".join([*self.in_words(), *warnings])


AnyDelays: TypeAlias = Delays | Mapping[Any, Delays | InputError]


def are_delays(data: Any) -> bool:
    """One set of them, or a dictionary by group."""
    return any(isinstance(each, Delays) for each in (data.values() if isinstance(data, Mapping) else [data]))


def last_day(origin: Origin, end: float) -> str:
    """A closing time as the user knows it."""
    if isinstance(origin, datetime.datetime):
        return (origin + datetime.timedelta(days=float(end), seconds=-1)).date().isoformat()
    return f"time {(origin or 0) + end:.10g}"


def _times(first: Any, second: Any, until: Any) -> list[np.ndarray]:
    try:
        (a, b), (c, d) = first, second
        given = [a, b, c, d, np.inf if until is None or until is False else until]
        if any(np.asarray(each).dtype.kind not in "iuf" for each in given):
            raise TypeError
        times = [np.array(each, float) for each in np.broadcast_arrays(*map(np.atleast_1d, given))]
        if times[0].ndim > 1:
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            "first and second must each be (lower, upper), with one number for each case in all four, and until a "
            "number. For dates, use dsajax.read_delays."
        ) from None
    return times
