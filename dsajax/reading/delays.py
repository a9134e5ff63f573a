"""`read_delays`: a line list or a table of pairs in, `Delays` out."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.common.text import counted, some_rows
from dsajax.data.delays import Delays
from dsajax.data.growth import growth_of_starts, share_ended
from dsajax.reading.advice import option
from dsajax.reading.events import Event, EventTable, merged
from dsajax.reading.follow_up import end_of_follow_up
from dsajax.reading.names import INFECTOR, PERSON_ID, is_called, simplified
from dsajax.reading.numbers import is_blank, is_mark
from dsajax.reading.reader import Columns, Source
from dsajax.reading.selection import find_column, labels

_PERIODS = {"year": "%Y", "month": "%Y-%m", "week": "%G-W%V"}
_NOBODY = ("0", "none", "unknown", "index", "imported")


def read_delays(
    source: Source,
    first: Columns = None,
    second: Columns = None,
    until: Moment | Literal[False] | None = None,
    *,
    infector: str | None = None,
    id: str | None = None,
    serial: bool = False,
    by: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    cohort: Literal["first", "second"] = "first",
    growth: Any = None,
    interval: float | Sequence[float] | None = None,
    **options: Any,
) -> Any:
    """Read the dates of two events in each case. A date stands for its whole day, and in a weekly file for its week.

    Args:
        source: A path, an open file or a DataFrame.
        first: The column of the first event's date, or two for the first and the last date of its window.
        second: Likewise. Rows that lack either event go unused.
        until: The last date on which a second event could have been seen. By default it is the file's last date, unless
            the second events stop before that. False is for complete follow-up.
        infector: The column that names each case's infector. Serial intervals then run between their `first` dates.
        id: The column by which infectors are named, if its heading does not show that.
        serial: True if the second event may come before the first, as in a table of infectors' and infectees' onsets.
        by: A column of groups; or "week", "month" or "year", for that of the first event.
        start: Use only cases whose first event is on or after this date; with `cohort="second"`, their second.
        end: Use only what had happened by this date, which then serves as `until`.
        cohort: "second" if the cases were chosen by the date of their second event.
        growth: The first events' growth rate, or a result of `track`. For long windows it is found from the file.
        interval: How many days a date stands for, if the file would mislead. One number, or one for each event.
        **options: Those of `read` that say how a file is written, such as `where`, `date_order` and `sheet`.

    Returns:
        `Delays`, which hold no ID. With `by`, a dictionary of them, in which a group that cannot be read has its error.

    Examples:
        >>> import io
        >>> text = "onset,death\\n2015-05-20,2015-06-04\\n2015-05-24,2015-06-01\\n2015-06-02,2015-06-08\\n2015-06-09,"
        >>> dsa.read_delays(io.StringIO(text), first="onset", second="death").size
        3.0
    """
    asked = {name: each for name, each in locals().items() if name not in ("source", "options")} | options
    asked = {name: each for name, each in asked.items() if (name, each) not in (("serial", False), ("cohort", "first"))}
    named = [name for each in (first, second) for name in ([each] if isinstance(each, str) else each or ())]
    file = EventTable(source, named, interval, options)
    columns = {"first": file.columns(first, "first", 2)}
    if infector is None:
        columns["second"] = file.columns(second, "second", 2)
        if columns["first"] == columns["second"]:
            raise InputError(f"first and second name one column. For serial intervals, give {option('infector')} too.")
        if not serial:  # in a table of pairs, an infector has several rows
            file.keep_each_person_once([*columns["first"], *columns["second"]])
        events = file.events(list(columns.values()))
    else:
        events = _serial_pairs(file, columns["first"], file.columns(second or first, "second", 2), infector, id)
    closing = _closing_time(file, events, until, end)
    is_used = _usable(file, events, start, end, cohort)
    codes, names = _groups(file, by, [infector, id], events[cohort == "second"], is_used)

    used = np.flatnonzero(is_used & (codes >= 0))
    ends = [np.asarray(each)[used] for event in events for each in event[: 1 if event.width else 2]]
    examples, which = merged([*ends, codes[used]])
    weights = np.bincount(which).astype(float)
    pairs = [event.take(used[examples]) for event in events]
    if growth is None and cohort == "first" and pairs[0].width > 1 and len(used):
        growth = _own_growth(pairs[0], pairs[1], weights, closing)
        file.log.note("The growth within those windows was found from the first events themselves.")
    zero = float(pairs[0].lower.min()) if len(used) and file.clock.unit != "number" else 0.0
    reading = file.reading("read_delays", columns, asked)

    def delays_of(group: int) -> Delays:
        is_own = codes[used[examples]] == group

        def rows(is_meant: np.ndarray) -> str:
            return some_rows(file.table.index[used[np.isin(which, np.flatnonzero(is_own)[is_meant])]])

        one, other = ((each.lower[is_own] - zero, each.upper[is_own] - zero) for each in pairs)
        delays = Delays(
            one,
            other,
            closing - zero,
            weights=weights[is_own],
            growth=growth[is_own] if np.shape(growth) == is_own.shape else growth,
            cohort=cohort,
            serial=serial or infector is not None,
            origin=None if file.clock.unit == "number" else file.clock.origin(zero),
            reading=reading,
            _named=rows,
        )
        # With complete follow-up they stay uniform, as published analyses of exposure windows have them.
        if growth is None and until is not False and delays.notable_growth:
            return dataclasses.replace(delays, growth=delays.notable_growth)  # type: ignore[arg-type]
        return delays

    if by is None:
        return delays_of(0)
    found: dict[str, Delays | InputError] = {}
    for group in sorted(np.unique(codes[used]).tolist(), key=lambda each: _in_order(names[each])):
        try:
            found[names[group]] = delays_of(group)
        except InputError as error:
            found[names[group]] = error
    if not any(isinstance(each, Delays) for each in found.values()):
        raise InputError(f"No group of '{by}' can be used. {next(iter(found.values()), 'No row has both events.')}")
    return found


def _in_order(label: str) -> tuple[int, str]:
    """Age bands by their first number, so that 5-9 comes before 10-14."""
    digits = label[: len(label) - len(label.lstrip("0123456789"))]
    return int(digits or -1), label


def _closing_time(file: EventTable, events: list[Event], until: Any, end: Any) -> float:
    if until is True:
        raise InputError("until is a date, or False for complete follow-up.")
    latest = np.inf if end is None else file.end_of("end", end, events)
    if until is None:
        return end_of_follow_up(file, events[0], events[1], events[1:], latest)
    return min(np.inf if until is False else file.end_of("until", until, events), latest)


def _usable(file: EventTable, events: list[Event], start: Any, end: Any, cohort: str) -> np.ndarray:
    is_used = file.wanted.copy()
    for role, event in zip(("first", "second"), events, strict=True):
        if (is_blank := is_used & np.isnan(event.lower)).any():
            file.log.note(
                f"{counted(is_blank.sum(), 'row')} had no {role} event, and went unused ({file.rows(is_blank)})."
            )
        is_used &= ~is_blank
    before = is_used.sum()
    if start is not None:
        is_used &= events[cohort == "second"].lower >= file.start_of("start", start)
    if end is not None:
        # A pair whose window runs past the end may or may not have been seen by then.
        is_used &= np.maximum(events[0].lower, (events[1].lower + events[1].upper) / 2) <= file.end_of(
            "end", end, events
        )
        is_used &= np.maximum(events[0].lower, events[1].lower) < file.end_of("end", end, events)
    if is_used.sum() < before:
        file.log.note(f"{counted(before - is_used.sum(), 'pair')} outside the window went unused.")
    return is_used


def _groups(
    file: EventTable, by: str | None, ids: list[str | None], event: Event, is_used: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Each row's number among the names, or -1."""
    if by is None:
        return np.zeros(len(is_used), int), [""]
    if by in _PERIODS and by not in map(simplified, file.table.columns) and file.clock.unit != "number":
        codes, days = pd.factorize(np.floor((event.lower + event.upper - 1) / 2))
        of_day, names = pd.factorize(pd.to_datetime(days, unit="D").strftime(_PERIODS[by]))
        return np.append(of_day, -1)[codes], list(names)
    column = find_column(file.table, by)
    is_named = column in [find_column(file.table, each) for each in ids if each]
    if is_named or is_called(column, PERSON_ID) or is_called(column, INFECTOR):
        raise InputError(f"'{column}' names people, and no result may hold their IDs. Choose a column of groups.")
    codes, texts = labels(file.table[column])
    first_like: dict[str, int] = {}
    same = [-1 if is_blank(each) else first_like.setdefault(each.casefold(), at) for at, each in enumerate(texts)]
    codes = np.array(same)[codes]
    if (is_lacking := is_used & (codes < 0)).any():
        file.log.note(
            f"{counted(is_lacking.sum(), 'row')} had no '{column}', and went unused ({file.rows(is_lacking)})."
        )
    return codes, texts


def _own_growth(first: Event, second: Event, weights: np.ndarray, closing: float) -> np.ndarray:
    """The latest first events lack those whose second is still to come, which the earlier ones' delays make up for."""

    def seen(starts: np.ndarray) -> np.ndarray:
        delays = np.minimum(second.upper, closing) - first.lower
        part_of_window = np.clip((closing - starts) / first.width, 0, 1)
        return part_of_window * share_ended(delays, closing - first.lower, weights, closing - starts)

    return growth_of_starts(first.lower, first.width, weights, seen)


def _serial_pairs(file: EventTable, first: list[str], second: list[str], infector: str, id: str | None) -> list[Event]:
    """The infector's event, and the infectee's. No message here may quote an ID."""
    infector = find_column(file.table, infector)
    ids = [id] if id else [name for name in file.table.columns if is_called(name, PERSON_ID) and name != infector]
    if len(ids) != 1:
        raise InputError(f"Name the column by which '{infector}' knows each case, with {option('id')}.")
    (id,) = file.columns(ids, "id")
    is_kept = file.keep_each_person_once([infector, *first, *second])
    of_infector, of_infectee = file.events([first, second])
    own, named = (_keys(file.table[each]) for each in (id, infector))
    own = own.where(is_kept & (own != ""))
    if (is_twice := (own.duplicated(keep=False) & own.notna()).to_numpy()).any():
        raise InputError(
            f"Some values of '{id}' stand in several rows ({file.rows(is_twice)}). Give each case its own."
        )
    row = pd.Series(np.arange(len(own)), own)[own.notna().to_numpy()].reindex(named).to_numpy()
    has_none = np.isnan(row) & named.isin(["", *_NOBODY]).to_numpy()
    is_unknown = file.wanted & ~has_none & (np.isnan(row) | (row == np.arange(len(row))))
    if (file.wanted & has_none).any():
        file.log.note(f"{counted((file.wanted & has_none).sum(), 'case')} had no infector.")
    if is_unknown.any():
        rows = file.rows(is_unknown)
        finding = f"In {counted(is_unknown.sum(), 'row')}, '{infector}' does not name just one other case ({rows})."
        file.log.flag("unusable_rows", finding, "They went unused. Correct them if you can.")
    file.wanted &= ~has_none & ~is_unknown
    return [of_infector.take(np.nan_to_num(row).astype(int)), of_infectee]


def _keys(column: pd.Series) -> pd.Series:
    """As a spreadsheet or a typist may have changed them: 007, 7 and 7.0 are one ID."""
    codes, texts = labels(column)
    keys = ["" if is_blank(each) or is_mark(each) else each.casefold().removesuffix(".0") for each in texts]
    return pd.Series(np.array([str(int(each)) if each.isdecimal() else each for each in keys], object)[codes])
