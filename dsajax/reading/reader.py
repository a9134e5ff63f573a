"""`read`: a file or a DataFrame in, `Data` out."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, choice
from dsajax.common.hints import FilePath, Moment
from dsajax.common.text import listed
from dsajax.data.completeness import as_shares
from dsajax.data.dataset import Data, NoCases
from dsajax.data.notes import Reading
from dsajax.data.observations import as_fields
from dsajax.reading import counts, kinds, linelist, several, targets, wide
from dsajax.reading.accumulation import Accumulated, falls_often
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.columns import column_of_vintages, make_plan
from dsajax.reading.covariates import covariate_of
from dsajax.reading.date_scores import dates_in
from dsajax.reading.dates import parse_dates
from dsajax.reading.doses import doses_in
from dsajax.reading.names import simplified
from dsajax.reading.numbers import parse_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.people import each_person_once
from dsajax.reading.plan import Plan, Statuses
from dsajax.reading.row_periods import with_lengths
from dsajax.reading.selection import find_column, labels, wanted_rows, warn_of_near_misses
from dsajax.reading.tables import load_table
from dsajax.reading.vintages import Issued, as_triangle, from_vintages
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned
from dsajax.signals.levels import Levels
from dsajax.signals.names import EVENTS, IMPORTED

Columns: TypeAlias = str | Sequence[str] | None
Source: TypeAlias = FilePath | IO[Any] | pd.DataFrame
_INTERNAL = ("by", "stream", "totals", "total_streams")  # fields of `Options`


def read(
    source: Source | Mapping[str, Source],
    *,
    infections: Columns = None,
    recoveries: Columns = None,
    periods: str | None = None,
    date: Columns = None,
    where: Mapping[str, Any] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    cumulative: bool | Columns = None,
    layout: Literal["counts", "wide", "linelist"] | None = None,
    missing: Literal["zero", "unobserved", "carry"] | None = None,
    negatives: Literal["recent", "proportional", "error"] | None = None,
    repeated: Literal["error", "sum", "last", "mean"] = "error",
    first: Literal["history", "cases"] = "history",
    interval: float | None = None,
    date_order: Literal["dmy", "mdy", "ymd", "ym"] | None = None,
    date_marks: Literal["start", "end"] | None = None,
    week: Literal["iso", "mmwr"] | None = None,
    ongoing: Literal["censored", "truncated"] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    population: float | None = None,
    sampled: float = 1.0,
    seed_recoveries: bool = True,
    completeness: float | Sequence[float] | None = None,
    blanks: str | float | Sequence[str | float] | None = None,
    year: int | None = None,
    epoch: Literal["excel", "stata", "r", "none"] | None = None,
    prevalence: Columns = None,
    outcomes: Columns | Mapping[str, Columns] = None,
    as_of: str | None = None,
    reported: str | None = None,
    imported: str | None = None,
    covariates: Columns = None,
    rolling: int | None = None,
    signals: Columns | Mapping[str, Columns] = None,
    snapshots: Columns = None,
    kind: str | Mapping[str, str] | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    tested: str | Mapping[str, str] | None = None,
    exposure: str | Mapping[str, str] | None = None,
    flow: str | Mapping[str, str] | None = None,
    doses: str | None = None,
) -> Data:
    """Read counts or a line list from text, a workbook, Parquet, JSON or Stata, or from a DataFrame.

    Whatever is left out is worked out from the file, and `print(data)` shows every decision. Where two
    readings are plausible, reading stops and names the option for each.

    Args:
        source: A path, an open file or a DataFrame; or a dictionary with one for each stream, in which a name of your
            own is a signal, or an outcome if `outcomes` has it.
        infections: The column of counts, or several to add. In a line list, the date of infection. If one
            column gives each row's status, the label of the infections there.
        recoveries: Likewise for recoveries and deaths. In a line list, the first date among several counts.
        periods: A column of lengths of infectious periods.
        date: The column of dates, weeks or day numbers; or a year and a week; or year, month and day.
        where: Keeps rows whose column has this value. With a list of values, their rows are added.
        start: The first date to use, which becomes time zero.
        end: The last date to use, inclusive.
        cumulative: Whether the counts are running totals; or the columns that are, if only some are. By default their
            name and their scatter decide, and reading stops if they do not.
        layout: "counts" (a row for each date), "wide" (a column for each date) or "linelist".
        missing: Absent dates and blank cells are "zero", "unobserved", or "carry" into the next report.
        negatives: Corrections come off the most "recent" earlier counts, off all in "proportional"
            shares, or are an "error". By default they come off the most recent, with a warning if that changes much.
        repeated: Rows with the same date are an "error", or you may ask to "sum" them or keep the "last",
            or to take the "mean" of replicates.
            In a line list, the same for rows with one ID.
        first: A first cumulative value is earlier "history", or that date's "cases".
        interval: The length of a reporting interval, if the spacing of the dates would mislead.
        date_order: "dmy", "mdy" or "ymd"; or "ym" for a year and a month, as in 202003.
        date_marks: Whether a date is the "start" or the "end" of an interval longer than a day.
        week: "iso" or "mmwr".
        ongoing: In a line list, people without a recovery are still ill ("censored"), or else only the
            periods that ended are used ("truncated"). The default is the first, unless many would have been ill for
            far longer than anyone who recovered.
        separator: One character, or "tab", "space" or "none".
        decimal: "." or ",".
        encoding: Such as "cp1250".
        sheet: The name of a workbook's sheet, or of a file in an archive.
        population: How many were initially susceptible, if known.
        sampled: The share of all cases that the file holds, if it is a random sample.
        seed_recoveries: Whether the recoveries include the seeds' own.
        completeness: The shares of the last intervals' infections that have been reported so far, in date order.
        blanks: Marks that stand for an unknown count, such as "X", "<5" or -99.
        year: That of the earliest date, if the dates have none.
        epoch: Whose count of days the dates are: "excel", "stata" (and SAS) or "r"; or "none" for plain numbers.
        prevalence: The column of how many are infectious on each date, or several to add.
        outcomes: Columns of deaths, admissions and the like; or a dictionary of them by the names that they should
            have. In a line list, the dates on which they happened.
        as_of: The column of dates on which each row's count stood at that value. The data hold each date's newest
            value, and the earlier ones show how unfinished the last counts are.
        reported: Likewise, the column of dates on which each row's cases were added: in a line list, or in a
            reporting triangle with a row for each pair of dates.
        imported: The column of cases that were infected elsewhere, beside that of the local ones. In a line list, a
            column that says yes or no.
        covariates: Columns that may multiply transmission, beside the counts. Rows after `end` serve a forecast.
        rolling: Each count is the sum of this many days, up to its date. Only sums that do not overlap are used. With
            1, values are taken as they are, however smooth.
        signals: Columns of anything else that follows the infections, such as visits to a doctor; or a dictionary of
            them by name. A blank is unobserved, and each may start or end on other dates than the cases.
        snapshots: The names of those signals that are numbers of people in a state, such as beds in use.
        kind: "counts", "levels", "shares" (of one) or "percent". By default, values that are not whole are levels.
            This and the next four are for the only signal, if there is one, or take a dictionary by stream.
        detection_limit: Levels up to this say only that they are below it.
        tested: The column of tests, beside one of positives.
        exposure: The column that the first stream is in proportion to, such as the hospitals that reported.
        flow: The column of flows, beside one of concentrations in wastewater.
        doses: The column of people who were newly vaccinated. Rows after `end` serve a forecast.

    Returns:
        The `Data`. Print it to see how the file was understood.

    Examples:
        >>> import io
        >>> data = dsa.read(io.StringIO("date,cases\\n2021-01-04,3\\n2021-01-05,8\\n2021-01-06,5"))
        >>> data.infections.values.tolist()
        [3.0, 8.0, 5.0]
    """
    completeness = list(as_shares(completeness)) or None
    given = {name: value for name, value in locals().items() if name != "source"}
    options = Options(**given)
    asked = "".join(f", {name}={value!r}" for name, value in given.items() if value != getattr(Options, name))
    with _enough_memory():
        if isinstance(source, Mapping):
            return _from_several(source, options, asked)
        opened = _Opened(source, options)
        options = opened.options
        found, reading = opened.streams(opened.wanted, opened.name, options, [])
        return _data(found, dataclasses.replace(reading, call=f"dsa.read({opened.name!r}{asked})"), options)


@contextlib.contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            "There is too little memory for this file. Keep only the rows and columns that you need."
        ) from None


def _from_several(sources: Mapping[str, Source], options: Options, asked: str) -> Data:
    parts = {}
    readings = {}
    for stream, own in several.options_by_file(sources, options).items():
        opened = _Opened(sources[stream], own)
        found, readings[stream] = opened.streams(opened.wanted, opened.name, opened.options, [])
        if stream not in found:
            raise InputError(f"{opened.name} holds no {stream}. Name their column with {own.naming()}.")
        is_line_list = opened.plan.layout == "linelist"
        for name in (stream, *own.streams):
            parts[name] = several.Part(found[name], found.get("origin"), found.get("horizon"), is_line_list)
    files = {stream: each.source for stream, each in readings.items()}
    reading = dataclasses.replace(several.joined_readings(list(readings.values())), call=f"dsa.read({files!r}{asked})")
    return _data(several.joined(parts), reading, options)


def _data(streams: dict[str, Any], reading: Reading, options: Options) -> Data:
    frame = {
        name: streams[name]
        for name in ("origin", "horizon", "_vintages", "_withdrawn", "covariates", "doses")
        if name in streams
    }
    make = functools.partial(
        Data,
        **as_fields({name: each for name, each in streams.items() if name not in frame}, options.outcomes),
        **frame,
        seed_recoveries=options.seed_recoveries,
        population=options.population,
        sampled=options.sampled,
        completeness=_completeness(streams.get("infections"), options),
        reading=reading,
    )
    try:
        return make()
    except InputError as error:
        raise NoCases(str(error), make(_may_be_empty=True)) from None  # any other fault is raised again


def _completeness(infections: Any, options: Options) -> tuple[float, ...]:
    """The user's shares are those of the last counts that were observed."""
    shares = as_shares(options.completeness)
    if not shares or not isinstance(infections, Binned):
        return shares
    unobserved = int(infections.observed[::-1].argmax())
    return shares + (1.0,) * unobserved


def read_many(source: Source, by: str, **options: Any) -> dict[str, Data | InputError]:
    """Read one data set for each value of the column `by`, for `fit_many`.

    A group that cannot be read has its error in place of its data, so that the others are not held up.

    Args:
        source: A path, an open file or a DataFrame.
        by: The column that names each row's group.
        **options: Those of `read`.

    Returns:
        A dictionary of `Data` by group.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"day": [1, 2, 3] * 2, "area": list("NNNSSS"), "cases": [3, 8, 5, 1, 4, 2]})
        >>> list(dsa.read_many(table, "area", date="day", infections="cases"))
        ['N', 'S']
    """
    for name in options:
        choice(
            "option",
            name,
            [each.name for each in dataclasses.fields(Options) if each.name not in _INTERNAL],
        )
    with _enough_memory():
        opened = _Opened(source, Options(**options, by=by))
    codes, names = labels(opened.table[opened.by])
    order = np.flatnonzero(opened.wanted)[np.argsort(codes[opened.wanted], kind="stable")]
    rows_of = {names[codes[rows[0]]]: rows for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)}

    def read_places(chosen: Iterable[str], options: Options, known: Sequence[Accumulated]) -> dict[str, _Attempt]:
        return {
            name: opened.attempt(rows_of[name], f"{opened.name}, {opened.by} {name}", options, known) for name in chosen
        }

    # The places share their columns, so those whose own counts leave it open follow the majority.
    found = read_places(rows_of, opened.options, [])
    if as_levels := _mostly_levels([each.outcome for each in found.values()]):
        opened.options = dataclasses.replace(opened.options, kind=as_levels | opened.options.kind)
        found = read_places(rows_of, opened.options, [])
    accumulated = {name: each.accumulated for name, each in found.items() if each.accumulated}
    settled = [each for each in accumulated.values() if each[-1].question is None]
    are_new = {name for name, each in found.items() if name not in accumulated and _falls_often(each.outcome)}
    if len(settled) > len(are_new):
        found = read_places(rows_of, opened.options, max(settled, key=len))
    elif len(accumulated) > len(are_new):
        raise next(each[-1].question for each in accumulated.values() if each[-1].question)
    elif are_new:
        as_given: dict[str, Any] = {
            "cumulative": opened.options.cumulative or False,
            "rolling": opened.options.rolling or 1,
        }
        unsettled = [name for name, each in found.items() if name not in are_new and each.accumulated not in settled]
        found |= read_places(unsettled, dataclasses.replace(opened.options, **as_given), [])
    return {name: each.outcome for name, each in found.items()}


def _mostly_levels(outcomes: list[Data | InputError]) -> dict[str, str]:
    """The streams that are levels in most places, and happen to be whole in others."""
    by_name: dict[str, list[bool]] = {}
    for each in outcomes:
        for name, stream in (each.events if isinstance(each, Data) else {}).items():
            by_name.setdefault(name, []).append(isinstance(stream, Levels))
    return {name: "levels" for name, are_levels in by_name.items() if 0.5 <= np.mean(are_levels) < 1}


def _falls_often(data: Data | InputError) -> bool:
    streams = data.events.values() if isinstance(data, Data) else []
    return any(isinstance(each, Counts) and falls_often(each.values) for each in streams)


def _without_blank_signals(plan: Plan, table: pd.DataFrame, options: Options, log: Log) -> Plan:
    """One of many places may lack a signal."""
    streams = dict(plan.streams)
    for name in options.signals:
        is_known = [
            np.nan_to_num(parse_numbers(table[each], options, Log(), counts=False)[0]) for each in streams[name]
        ]
        if not np.any(is_known) and len(streams) > 1:
            log.note(f"The {name} are blank or zero in every row here, and were left out.")
            streams = {other: each for other, each in streams.items() if other.partition(".")[0] != name}
    return plan._replace(streams=streams)


def _columns_in(given: str | Mapping[str, str] | None) -> list[str]:
    return list(given.values()) if isinstance(given, Mapping) else [given] if given else []


class _Attempt(NamedTuple):
    outcome: Data | InputError
    accumulated: list[Accumulated]  # what was found on the way


class _Opened:
    """A table with its dates parsed. That is done for the whole file, since any row may settle their order."""

    def __init__(self, source: Any, options: Options) -> None:
        options.check_snapshots()
        self.options = options
        self.log = Log()
        try:
            self._open(source, options)
        except InputError as error:  # a wrong encoding shows only as a column or a date that is not found
            error.args = (f"{error} {self.log.hint}".strip(),)
            raise

    def _open(self, source: Any, options: Options) -> None:
        self.table, self.name = load_table(source, options, self.log)
        self.wanted = wanted_rows(self.table, options.where)
        if options.where:
            conditions = [f"'{name}' is {' or '.join(map(str, values))}" for name, values in options.where.items()]
            self.log.note(f"Only the {self.wanted.sum():,} rows where {listed(conditions)} were used.")
        for name, values in options.where.items():
            warn_of_near_misses(self.table[find_column(self.table, name)], values, self.log)
        if by_target := targets.with_column_for_each(self.table[self.wanted], options, self.log):
            self.table, options = by_target
            self.wanted = np.ones(len(self.table), bool)
        self.options = options
        options.as_of = options.as_of or column_of_vintages(self.table, options)
        if options.by is not None:
            self.by = find_column(self.table, options.by)
            options.where.setdefault(self.by, [])
        # These are set aside, so that they are not taken for the dates or the counts.
        issued = self._taken(options.as_of or options.reported)
        imported = self._taken(options.imported)
        self.covariates = {name: self._taken(name) for name in options.covariates}
        self.doses = self._taken(options.doses)
        self.issued = None if issued is None else Issued(str(issued.name), parse_dates([issued], options, self.log)[0])
        roles = {role: _columns_in(getattr(options, role)) for role in kinds.COMPANIONS}
        beside = {name: self._taken(name) for name in dict.fromkeys(itertools.chain(*roles.values()))}
        self.plan = make_plan(self.table, options)
        self.options = kinds.by_stream(options, self.plan.streams or {options.stream: []})
        self._add_companions(beside)
        self._check_layout()
        self.dates = self._dates()
        if imported is not None:
            self._add_imported(imported)
        if self.plan.statuses is not None:
            self._choose_by_status(self.plan.statuses)

    def _taken(self, name: str | None) -> pd.Series | None:
        if name is None:
            return None
        found = find_column(self.table, name)
        if simplified(found) in map(simplified, self.options.named):
            raise InputError(f"'{found}' is named twice. Name each column once.")
        column = self.table[found]
        self.table = self.table.drop(columns=found)
        return column

    def _add_companions(self, columns: dict[str, Any]) -> None:
        if columns and (self.plan.layout != "counts" or self.plan.statuses is not None):
            raise InputError("Tests, exposure and flow each need a column beside the values, with a row for each date.")
        self.table = self.table.assign(**{str(each.name): each for each in columns.values()})
        for role in kinds.COMPANIONS:
            for stream, name in getattr(self.options, role).items():
                self.plan.streams[kinds.companion(stream, role)] = [str(columns[name].name)]

    def _check_layout(self) -> None:
        options = self.options
        if self.plan.layout == "wide" and (self.issued or options.imported):
            raise InputError("Vintages and imported cases need a row for each date, and this table has a column.")
        if self.plan.layout == "linelist" and options.as_of:
            raise InputError(f"This is a line list, whose column of report dates is named by {option('reported')}.")
        if self.plan.layout == "linelist" and options.reported and list(self.plan.streams) != ["infections"]:
            raise InputError(f"In a line list, {option('reported')} dates the infections. Leave out the other streams.")
        if options.has_rolling_sums and self.plan.layout == "linelist":
            raise InputError(f"This is a line list, which has no sums. Leave out {option('rolling')}.")
        if (options.covariates or options.doses) and self.plan.layout != "counts":
            raise InputError(
                "Covariates and doses need a row for each date. Count the cases by date, or give them to Data."
            )
        if options.imported and (self.plan.statuses is not None or "infections" not in self.plan.streams):
            raise InputError(f"Imported cases go beside a column of infections. Name it with {option('infections')}.")

    def _add_imported(self, column: pd.Series) -> None:
        if self.plan.layout == "counts":
            self.table = self.table.assign(**{str(column.name): column})
            self.plan.streams[IMPORTED] = [str(column.name)]
            return
        is_imported = linelist.answers(column, self.log)
        onsets = self.dates["infections"]
        self.dates["infections"] = onsets._replace(days=np.where(is_imported, np.nan, onsets.days))
        self.dates[IMPORTED] = onsets._replace(days=np.where(is_imported, onsets.days, np.nan), bad=onsets.bad & False)

    def _choose_by_status(self, statuses: Statuses) -> None:
        rows = {stream: statuses.rows_of(stream, self.table) for stream in statuses.labels}
        self.wanted &= np.any(list(rows.values()), 0)
        named = [each for chosen in statuses.labels.values() for each in chosen]
        warn_of_near_misses(self.table[statuses.column], named, self.log)
        for stream, chosen in statuses.labels.items():
            self.log.note(f"The {stream} are the rows where '{statuses.column}' is {' or '.join(chosen)}.")
            if stream in self.dates:
                own = self.dates[stream]
                self.dates[stream] = own._replace(
                    days=np.where(rows[stream], own.days, np.nan), bad=own.bad & rows[stream]
                )

    def _dates_of_counts(self) -> Dates:
        plan = self.plan
        options = self.options
        if plan.other_end is None or options.date_marks or options.interval or options.has_rolling_sums:
            return dates_in(self.table, plan.date, options, self.log)
        column = self.table[plan.other_end]
        own, other = parse_dates([self.table[plan.date[0]], column], options, self.log)
        dates, self.options = with_lengths(own, other, column, options, self.log)
        return dates

    def _dates(self) -> dict[str, Dates]:
        plan = self.plan
        arguments = (self.options, self.log)
        if plan.layout == "counts" and plan.date:
            return {"date": self._dates_of_counts()}
        pairs = [
            (name, column) for name in (*EVENTS, *self.options.all_signals) for column in plan.streams.get(name, [])
        ]
        if plan.layout != "linelist" or not pairs:
            return {}
        found: dict[str, Dates] = {}
        for (name, _), each in zip(
            pairs, parse_dates([self.table[column] for _, column in pairs], *arguments), strict=True
        ):
            other = found.setdefault(name, each)
            if other is not each:
                found[name] = each._replace(days=np.fmin(each.days, other.days), bad=each.bad | other.bad)
        return found

    def attempt(self, rows: np.ndarray, source: str, options: Options, known: Sequence[Accumulated]) -> _Attempt:
        accumulated = list(known)
        try:
            return _Attempt(_data(*self.streams(rows, source, options, accumulated), options), accumulated)
        except InputError as error:
            return _Attempt(error, accumulated)

    def streams(
        self, rows: np.ndarray, source: str, options: Options, accumulated: list[Accumulated]
    ) -> tuple[dict[str, Any], Reading]:
        """`accumulated` says which columns are running totals or rolling sums, and gets any more that are found."""
        while True:
            log = self.log.copy()
            for each in accumulated:
                options = dataclasses.replace(options, **each.changes)
                log.warn(each.notice.code, each.notice.message)
            try:
                return self._streams(rows, source, options, log)
            except Accumulated as found:
                accumulated.append(found)
                if found.question is not None:
                    raise found.question from None

    def _streams(self, rows: np.ndarray, source: str, options: Options, log: Log) -> tuple[dict[str, Any], Reading]:
        plan = self.plan
        chosen = slice(None) if rows.dtype == bool and rows.all() else rows
        table = self.table.iloc[chosen]
        if options.by is not None and plan.layout == "counts" and plan.statuses is None:
            plan = _without_blank_signals(plan, table, options, log)
        dates = {name: each.take(chosen) for name, each in self.dates.items()}
        if self.issued is not None:
            issued = self.issued._replace(dates=self.issued.dates.take(chosen))
            found = self._from_vintages(table, dates, issued, plan, options, log)
        elif plan.layout == "wide":
            found = wide.from_wide(table, plan, options, log)
        elif plan.layout == "counts":
            found, _ = counts.from_long(table, dates.get("date"), plan, options, log)
        elif options.stream in options.all_signals:  # in a list of its own, its dates are read as those of cases are
            found = linelist.from_people(table, {"infections": dates[options.stream]}, plan, options, log)
            found[options.stream] = found.pop("infections")
        else:
            found = linelist.from_people(table, dates, plan, options, log)
        if self.covariates:
            own = {name: each.iloc[chosen] for name, each in self.covariates.items() if each is not None}
            found["covariates"] = {
                name: covariate_of(each, dates.get("date"), found, options) for name, each in own.items()
            }
        if self.doses is not None:
            found["doses"] = doses_in(self.doses.iloc[chosen], dates.get("date"), found, options, log)
        columns = plan.streams | ({"date": plan.date} if plan.layout == "counts" else {})
        return found, Reading(source, columns, tuple(log.adjustments), tuple(log.warnings), dates_end=log.dates_end)

    def _from_vintages(
        self, table: pd.DataFrame, dates: dict[str, Dates], issued: Issued, plan: Plan, options: Options, log: Log
    ) -> dict[str, Any]:
        if plan.layout == "counts":
            return from_vintages(table, dates.get("date"), issued, plan, options, log)
        kept = each_person_once(table, self.plan, options, log)
        events = {name: each.take(kept) for name, each in dates.items()}
        triangle, days, issued = as_triangle(table.loc[kept], events, issued._replace(dates=issued.dates.take(kept)))
        plan = Plan("counts", ["date"], {name: [name] for name in events})
        plain = dataclasses.replace(options, where={}, cumulative=False, rolling=1)
        return from_vintages(triangle, days, issued, plan, plain, log, is_line_list=True)
