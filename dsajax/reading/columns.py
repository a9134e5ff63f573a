"""Which columns hold what."""

import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.column_types import has_fractions, is_numeric, named_once
from dsajax.reading.dates import looks_like_dates
from dsajax.reading.header import kind
from dsajax.reading.names import is_called, simplified
from dsajax.reading.options import Options
from dsajax.reading.plan import Plan, Statuses
from dsajax.reading.readings import Readings, quoted
from dsajax.reading.selection import find_column, labels, matches
from dsajax.signals.names import EVENTS, STREAMS

_FEWEST_DATED_COLUMNS = 3
_FEWEST_NUMBERED_COLUMNS = 6


def make_plan(table: pd.DataFrame, options: Options) -> Plan:
    if headers := _dated_headers(table, options):
        return Plan("wide", headers, {})
    given = options.streams or _named_after_stream(table, options)
    statuses = _statuses(table, given)
    streams = {} if statuses else {name: [find_column(table, each) for each in given[name]] for name in given}
    date = [find_column(table, each) for each in options.date]
    taken = Plan("", date, streams).used
    if len(set(taken)) < len(taken) and not (date and date == streams.get("infections")):
        raise InputError(f"'{max(taken, key=taken.count)}' is named twice. Name each column once.")
    events = [each for name in (*EVENTS, *options.all_signals) for each in streams.get(name, [])]
    has_dated_events = any(_holds_dates(table[each], options) for each in events)
    taken += [find_column(table, each) for each in options.where] + ([statuses.column] if statuses else [])
    rest = [name for name in named_once(table) if name not in taken]
    if (has_dated_events and options.layout is None) or list(streams) == ["periods"]:
        if has_dated_events and not (options.as_of or options.reported):
            Readings(table, rest, events[:1], options).check_line_list()
        return Plan("linelist", [], streams)
    if statuses:
        return _by_status(Readings(table, rest, date, options), statuses, options)
    if options.stream == "periods":
        return Plan("linelist", [], {"periods": [_values_alone(table, rest, options)]})
    if options.layout == "linelist" or (table.shape[1] == 1 and _holds_events(table.iloc[:, 0], options)):
        return Plan("linelist", [], streams or {options.stream: date or _event_column(table, rest, options)})
    if table.shape[1] == 1 and not date:
        return Plan("counts", [], streams or _with_recoveries(table, _values_alone(table, rest, options), [], options))

    readings = Readings(table, rest, date, options)
    if not readings.axes[0].columns and options.layout is None and "periods" not in streams:
        return _as_exact_times(table, streams, readings, options)
    if streams:
        date = readings.best_dates()
    else:
        date, values, _ = readings.best()
        streams = _with_recoveries(table, str(values), rest, options)
    if "periods" in streams:
        return Plan("linelist", [], streams)
    return Plan("counts", date, streams, other_end=readings.other_end(date))


def _as_exact_times(table: pd.DataFrame, streams: dict[str, list[str]], readings: Readings, options: Options) -> Plan:
    """Without a column of dates, fractions may be the times of single cases."""
    found = [str(each.values) for each in readings.of_counts()] if not streams else []
    streams = _with_recoveries(table, found[0], readings.undated, options) if len(found) == 1 else streams
    columns = [each for own in streams.values() for each in own]
    are_times = [has_fractions(table[each], options) and not names.names_a_level(each) for each in columns]
    if are_times and all(are_times) and not any(map(options.is_instant, streams)):
        return Plan("linelist", [], streams)
    raise InputError(
        f"No column of dates was found among {quoted(list(table.columns))}. Name it with {option('date')}. If rows "
        f"are consecutive days give {option('layout', 'counts')}, and if people, {option('layout', 'linelist')}."
    )


def _values_alone(table: pd.DataFrame, rest: list[str], options: Options) -> str:
    return (
        rest[0] if len(rest) == 1 and is_numeric(table[rest[0]]) else str(Readings(table, rest, [], options).best()[1])
    )


def _named_after_stream(table: pd.DataFrame, options: Options) -> dict[str, list[str]]:
    """In a signal's own file, a column of the same name needs no naming."""
    found = [name for name in table.columns if simplified(name) == simplified(options.stream)]
    return {options.stream: found[:1]} if found and options.stream not in STREAMS else {}


def _dated_headers(table: pd.DataFrame, options: Options) -> list[str]:
    """Those of a wide table, or none if it is not one."""
    if options.layout not in (None, "wide"):
        return []
    headers = [name for name in table.columns if kind(name) == "date"]
    if len(headers) < _FEWEST_DATED_COLUMNS and not table.columns[0].isdigit():
        headers = [name for name in table.columns if name.isdigit()]
        headers = headers if len(headers) >= _FEWEST_NUMBERED_COLUMNS or options.layout == "wide" else []
    if options.layout == "wide" and not headers:
        raise InputError(
            f"A wide table has dates as its column names, and this has none. Leave out {option('layout')}."
        )
    return headers if options.layout == "wide" or len(headers) >= _FEWEST_DATED_COLUMNS else []


def _holds_dates(column: pd.Series, options: Options) -> bool:
    return looks_like_dates(column) or (options.epoch not in (None, "none") and is_called(column.name, names.DATE))


def _statuses(table: pd.DataFrame, given: dict[str, list[str]]) -> Statuses | None:
    """If the streams were named by the labels in one column, and not by columns."""
    asked = [each for columns in given.values() for each in columns]
    if not asked or "periods" in given or set(map(simplified, asked)) & set(map(simplified, table.columns)):
        return None
    for name in named_once(table):
        if is_numeric(table[name]):
            continue
        texts = labels(table[name])[1]
        if all(any(matches(text, each) for text in texts) for each in asked):
            chosen = {
                stream: [text for text in texts for each in given[stream] if matches(text, each)] for stream in given
            }
            return Statuses(name, chosen)
    return None


def _by_status(readings: Readings, statuses: Statuses, options: Options) -> Plan:
    counts = [] if options.layout == "linelist" else readings.of_counts()
    columns = list(dict.fromkeys(str(each.values) for each in counts))
    date = readings.best_dates()
    if not date:
        raise InputError(
            f"No column of dates was found among {quoted(readings.undated)}. Name it with {option('date')}."
        )
    if not counts:
        return Plan("linelist", [], dict.fromkeys(statuses.labels, date[:1]), statuses)
    if len(columns) > 1:
        raise InputError(
            f"Any of {quoted(columns)} may hold the counts. Name one as {option('infections')}, and choose its rows "
            f"with {option('where')}."
        )
    return Plan("counts", date, dict.fromkeys(statuses.labels, columns), statuses, readings.other_end(date))


def _holds_events(column: pd.Series, options: Options) -> bool:
    if options.layout == "counts" or options.cumulative:
        return False
    if looks_like_dates(column) or is_called(column.name, names.EVENT_TIME):
        return True
    if is_called(column.name, names.COUNT):
        return names.plain(column.name) == "infections" and has_fractions(column, options)
    if has_fractions(column, options):
        return True
    raise undecided(
        "The file is a single column of whole numbers.",
        [
            Alternative("they are daily counts", option("layout", "counts")),
            Alternative("they are the days of single cases", option("layout", "linelist")),
        ],
    )


def _event_column(table: pd.DataFrame, rest: list[str], options: Options) -> list[str]:
    found = rest if len(rest) == 1 else [name for name in rest if looks_like_dates(table[name])]
    if len(found) != 1:
        raise InputError(
            f"Say which of {quoted(found or rest)} holds the times of the {options.stream}, with {options.naming()}."
        )
    return found


def column_of_vintages(table: pd.DataFrame, options: Options) -> str | None:
    """The hubverse's `as_of`, which needs no naming, unless the user has chosen among the vintages."""
    found = [name for name in table.columns if names.plain(name) == "asof"]
    is_chosen = options.repeated == "last" or "asof" in map(names.plain, options.named)
    if len(found) != 1 or is_chosen or options.date or options.reported or options.layout or options.has_rolling_sums:
        return None
    others = [name for name in named_once(table) if name != found[0]]
    dated = [name for name in others if looks_like_dates(table[name])]
    if (
        len(dated) != 1
        or simplified(dated[0]) in map(simplified, options.named)
        or not looks_like_dates(table[found[0]])
    ):
        return None
    vintages = table[[dated[0], found[0]]].drop_duplicates()
    return found[0] if vintages[dated[0]].duplicated().any() else None


def _with_recoveries(table: pd.DataFrame, found: str, rest: list[str], options: Options) -> dict[str, list[str]]:
    if options.stream not in EVENTS:
        return {options.stream: [found]}
    paired = [name for name in rest if names.plain(name) == "recoveries" and is_numeric(table[name])]
    if [found] == paired or options.stream == "recoveries":
        return {"recoveries": paired or [found]}
    return {"infections": [found]} | ({"recoveries": paired} if paired else {})
