"""The options of `read`, and the record of what a reading did."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dsajax.common.errors import InputError, check_signal_name, choice, positive_number, whole_number
from dsajax.data.completeness import as_shares
from dsajax.data.notes import Notice
from dsajax.reading.advice import Advice, option
from dsajax.signals.names import PREVALENCE, STREAMS

CHOICES = {
    "layout": ("counts", "wide", "linelist"),
    "missing": ("zero", "unobserved", "carry"),
    "negatives": ("recent", "proportional", "error"),
    "repeated": ("error", "sum", "last", "mean"),
    "first": ("history", "cases"),
    "date_order": ("dmy", "mdy", "ymd", "ym"),
    "epoch": ("excel", "stata", "r", "none"),
    "date_marks": ("start", "end"),
    "week": ("iso", "mmwr"),
    "ongoing": ("censored", "truncated"),
    "decimal": (".", ","),
}
KINDS = ("counts", "levels", "shares", "percent")
BY_STREAM = (
    "kind",
    "detection_limit",
    "tested",
    "exposure",
    "flow",
)  # each is for one stream, or a dictionary by stream


def _names(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple | set) else [given]


def _by_name(given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        given = {str(column).replace(".", "_"): column for column in _names(given)}
    for name in given:
        check_signal_name(name)
    return {name: [str(each) for each in _names(columns)] for name, columns in given.items()}


@dataclass
class Options:
    infections: Any = None
    recoveries: Any = None
    periods: Any = None
    date: Any = None
    where: Any = None
    start: Any = None
    end: Any = None
    cumulative: Any = None
    layout: str | None = None
    missing: str | None = None
    negatives: str | None = None
    repeated: str = "error"
    first: str = "history"
    interval: float | None = None
    date_order: str | None = None
    date_marks: str | None = None
    week: str | None = None
    ongoing: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    population: float | None = None
    sampled: float = 1.0
    seed_recoveries: bool = True
    completeness: Any = None
    blanks: Any = None
    year: int | None = None
    epoch: str | None = None
    prevalence: Any = None
    outcomes: Any = None
    signals: Any = None
    snapshots: Any = None
    as_of: str | None = None
    reported: str | None = None
    imported: str | None = None
    covariates: Any = None
    rolling: int | None = None
    kind: Any = None
    detection_limit: Any = None
    tested: Any = None
    exposure: Any = None
    flow: Any = None
    doses: str | None = None
    by: str | None = None
    stream: str = "infections"  # what a column that nobody named is taken to hold
    totals: Any = ()  # the columns that are running totals, if only some are
    total_streams: tuple[str, ...] = ()  # those that the reader has found to be running totals

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) is not None:
                choice(f"value of {name}", getattr(self, name), allowed)
        for name in (*STREAMS, PREVALENCE, "date", "blanks", "covariates", "snapshots"):
            setattr(self, name, [str(each) for each in _names(getattr(self, name))])
        if not isinstance(self.where or {}, Mapping):
            raise InputError(f'where must be a dictionary such as {{"region": "North"}}; got {self.where!r}.')
        self.where = {str(column): _names(values) for column, values in (self.where or {}).items()}
        self.outcomes = _by_name(self.outcomes)
        self.signals = _by_name(self.signals)
        for name in set(self.outcomes) & set(self.signals):
            raise InputError(f"{name!r} is both an outcome and a signal. Give it once.")
        if isinstance(self.cumulative, str | list | tuple | set):
            self.totals = [str(each) for each in _names(self.cumulative)]
            self.cumulative = False
        as_shares(self.completeness)
        if self.as_of and self.reported:
            raise InputError(
                f"Give {option('as_of')} if each row is a count as it then stood, or {option('reported')} if it holds "
                "the cases that were then added, but not both."
            )
        if self.tested and (self.as_of or self.reported):
            raise InputError(f"Positives cannot have vintages. Choose one vintage with {option('where')}.")
        if self.year is not None:
            self.year = whole_number("year", self.year, 1000, 9000)
        if self.rolling is not None:
            self.rolling = whole_number("rolling", self.rolling, 1, 366)
        if self.has_rolling_sums and (self.cumulative or self.as_of or self.reported or self.interval):
            raise InputError("Rolling sums cannot be cumulative, or have vintages or an interval. Leave those out.")
        if self.interval is not None:
            positive_number("interval", self.interval)

    @property
    def has_rolling_sums(self) -> bool:
        return self.rolling is not None and self.rolling > 1

    @property
    def all_signals(self) -> dict[str, list[str]]:
        """The columns of each signal. An outcome is read as any other is."""
        return self.outcomes | self.signals

    def is_instant(self, stream: str) -> bool:
        """Whether it is a number of people in a state, as against events in an interval."""
        return stream == PREVALENCE or stream in self.snapshots

    def check_snapshots(self) -> None:
        for name in set(self.snapshots) - set(self.signals):
            raise InputError(
                f"{option('snapshots')} names {name!r}, which is no signal. Give signals={name!r} "
                f"(--signal {shlex.quote(name)}) too."
            )

    def naming(self, column: str | None = None) -> Advice:
        """The option that names the column of `stream`."""
        if self.stream not in self.all_signals:
            return option(self.stream, column)
        return option("outcomes" if self.stream in self.outcomes else "signals", {self.stream: column or "COL"})

    @property
    def streams(self) -> dict[str, list[str]]:
        """The columns that the user named for each."""
        own = {name: getattr(self, name) for name in (*STREAMS, PREVALENCE)}
        return {name: columns for name, columns in (own | self.all_signals).items() if columns}

    @property
    def named(self) -> list[str]:
        """Every column that the user mentioned."""
        columns = [each for columns in self.streams.values() for each in columns]
        return [*columns, *self.date, *self.where, *_names(self.by)]


@dataclass
class Log:
    adjustments: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    hint: str = ""  # for any error that follows
    dates_end: bool = False

    def note(self, message: str) -> None:
        if message not in self.adjustments:
            self.adjustments.append(message)

    def warn(self, code: str, message: str) -> None:
        if Notice(code, message) not in self.warnings:
            self.warnings.append(Notice(code, message))

    def flag(self, code: str, finding: str, remedy: str) -> None:
        """An adjustment that changes the curve much."""
        self.note(finding)
        self.warn(code, f"{finding} {remedy}")

    def copy(self) -> "Log":
        return Log(list(self.adjustments), list(self.warnings), self.hint)
