"""Which columns hold what."""

import re

import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading import names
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.date_parts import parts_among
from dsajax.reading.dates import looks_like_dates, parse_dates
from dsajax.reading.header import kind
from dsajax.reading.names import is_called, simplified
from dsajax.reading.numeric_dates import is_coded
from dsajax.reading.options import Log, Options, option
from dsajax.reading.plan import Plan, Statuses
from dsajax.reading.plausibility import as_line_list, has_fractions, is_code, is_numeric, may_count
from dsajax.reading.selection import find_column, labels, matches
from dsajax.signals.names import EVENTS, STREAMS

_FEWEST_DATED_COLUMNS = 3
_FEWEST_NUMBERED_COLUMNS = 6


def _quoted(columns: list[str]) -> str:
    return listed([f"'{name}'" for name in columns[:20]])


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
    if (has_dated_events and options.layout is None) or list(streams) == ["periods"]:
        return Plan("linelist", [], streams)
    taken += [find_column(table, each) for each in options.where] + ([statuses.column] if statuses else [])
    rest = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in taken]
    if statuses:
        return _by_status(table, statuses, date, rest, options)
    if options.stream == "periods":
        return Plan("linelist", [], {"periods": [_count_column(table, rest, [], options)]})
    if options.layout == "linelist" or (table.shape[1] == 1 and _holds_events(table.iloc[:, 0], options)):
        return Plan("linelist", [], streams or {options.stream: date or _event_column(table, rest, options)})

    dated = [name for name in rest if looks_like_dates(table[name])]
    date = date or _date_columns(table, rest, dated, options)
    if not streams:
        streams = _count_columns(table, [name for name in rest if name not in date + dated], date, options)
    if not date and options.layout is None and "periods" not in streams and table.shape[1] > 1:
        columns = [each for own in streams.values() for each in own]
        if not any(map(options.is_instant, streams)) and all(has_fractions(table[each], options) for each in columns):
            return Plan("linelist", [], streams)
        raise InputError(
            f"No column of dates was found among {_quoted(list(table.columns))}. Name it with {option('date')}. If "
            f"rows are consecutive days give {option('layout', 'counts')}, and if people, "
            f"{option('layout', 'linelist')}."
        )
    return Plan("linelist", [], streams) if "periods" in streams else Plan("counts", date, streams)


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
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if is_numeric(table[name]):
            continue
        texts = labels(table[name])[1]
        if all(any(matches(text, each) for text in texts) for each in asked):
            chosen = {
                stream: [text for text in texts for each in given[stream] if matches(text, each)] for stream in given
            }
            return Statuses(name, chosen)
    return None


def _by_status(table: pd.DataFrame, statuses: Statuses, date: list[str], rest: list[str], options: Options) -> Plan:
    dated = [name for name in rest if looks_like_dates(table[name])]
    date = date or _date_columns(table, rest, dated, options)
    if not date:
        raise InputError(f"No column of dates was found among {_quoted(rest)}. Name it with {option('date')}.")
    numeric = [name for name in rest if name not in date + dated and is_numeric(table[name])]
    if options.layout == "linelist" or not any(may_count(table[name]) for name in numeric):
        return Plan("linelist", [], dict.fromkeys(statuses.labels, date[:1]), statuses)
    likely = [name for name in numeric if is_called(name, names.LIKELY_COUNT)]
    likely = likely or [name for name in numeric if not is_code(table[name])]
    if len(likely) > 1:
        raise InputError(
            f"Any of {_quoted(likely)} may hold the counts. Name one as {option('infections')}, and choose its rows "
            f"with {option('where')}."
        )
    return Plan("counts", date, dict.fromkeys(statuses.labels, likely), statuses)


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
            f"Say which of {_quoted(found or rest)} holds the times of the {options.stream}, with {options.naming()}."
        )
    return found


def _date_columns(table: pd.DataFrame, rest: list[str], dated: list[str], options: Options) -> list[str]:
    if len(dated) > 1:
        return _one_of_several(table, dated, options)
    parts = parts_among(table, rest) if len(rest) > 1 else []
    if dated:
        return _with_finer_parts(table, dated[0], parts)
    if parts:
        return parts

    def called(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in rest if is_called(name, pattern)]

    weeks = [name for name in called(names.WEEK) if not is_called(name, names.LIKELY_COUNT)]
    coded = [name for name in rest[:3] if not is_called(name, names.LIKELY_COUNT) and is_coded(table[name])]
    headless = all(name.isdigit() for name in table.columns) and table.shape[1] > 1
    first = rest[:1] if headless and not has_fractions(table.iloc[:, -1], options) else []
    months = [name for name in called(names.MONTH) if len(name) > 1]
    likeliest = called(names.TIME) or weeks or months or (coded if len(rest) > 1 else []) or called(names.DATE) or first
    return likeliest[:1]


def _with_finer_parts(table: pd.DataFrame, dated: str, parts: list[str]) -> list[str]:
    """A column such as "2020-03" may be only a label for rows whose days stand in others."""
    if parts and len(table[parts].drop_duplicates()) > table[dated].nunique():
        return parts
    return [dated]


def _one_of_several(table: pd.DataFrame, dated: list[str], options: Options) -> list[str]:
    readings = []
    for name in dated:
        try:
            readings.append((name, pd.Series(parse_dates([table[name]], options, Log())[0].days)))
        except InputError:
            continue  # it is ambiguous, and another may not be
    if readings and all(days.equals(readings[0][1]) for _, days in readings):
        return [readings[0][0]]
    of_cases = [name for name in dated if not is_called(name, names.VINTAGE)]
    others = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in dated]
    counts = [name for name in others if may_count(table[name])]
    if counts and len(of_cases) == 1 and (is_called(of_cases[0], names.TIME) or names.names_an_end(of_cases[0])):
        return of_cases
    as_counts = [Alternative(f"'{name}' dates the counts", option("date", name)) for name in dated[:4]]
    as_people = [Alternative(f"each row is a person, infected on '{name}'", options.naming(name)) for name in dated[:4]]
    has_ids = any(is_called(name, names.PERSON_ID) for name in others)
    alternatives = (
        as_counts + as_people[:1]
        if options.streams or (counts and not has_ids)
        else as_people + as_counts[: len(counts)]
    )
    raise undecided(f"Several columns hold dates: {_quoted(dated)}.", alternatives)


def column_of_vintages(table: pd.DataFrame, options: Options) -> str | None:
    """The hubverse's `as_of`, which needs no naming, unless the user has chosen among the vintages."""
    found = [name for name in table.columns if names.plain(name) == "asof"]
    is_chosen = options.repeated == "last" or "asof" in map(names.plain, options.named)
    if len(found) != 1 or is_chosen or options.date or options.reported or options.layout or options.has_rolling_sums:
        return None
    others = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name != found[0]]
    dated = [name for name in others if looks_like_dates(table[name])]
    if (
        len(dated) != 1
        or simplified(dated[0]) in map(simplified, options.named)
        or not looks_like_dates(table[found[0]])
    ):
        return None
    vintages = table[[dated[0], found[0]]].drop_duplicates()
    return found[0] if vintages[dated[0]].duplicated().any() else None


def _count_column(table: pd.DataFrame, rest: list[str], date: list[str], options: Options) -> str:
    numeric = [name for name in rest if is_numeric(table[name])]
    named = [name for name in numeric if is_called(name, names.COUNT)]
    found = named or [name for name in numeric if may_count(table[name]) or table.shape[1] == 1]
    found.sort(key=lambda name: [not is_called(name, each) for each in (names.LIKELY_COUNT, names.NEW)])
    beside_rates = all(is_called(name, names.RATE) for name in found[1:]) and not named
    if len(found) == 1 or (found and beside_rates and is_called(found[0], names.LIKELY_COUNT)):
        return found[0]
    alternatives = [Alternative(f"'{name}' counts them", options.naming(name)) for name in found[:4]]
    ill = [name for name in found if is_called(name, names.PREVALENCE)]
    if ill and options.stream == "infections" and not is_called(found[0], names.LIKELY_COUNT):
        alternatives.insert(
            0, Alternative(f"'{ill[0]}' is how many are infectious at a time", option("prevalence", ill[0]))
        )
    if len(date) == 1 and not named:
        alternatives.append(as_line_list(date[0], options))
    finding = f"Say which column holds the cases, with {options.naming()}."
    raise undecided(f"{finding} The columns are {_quoted(list(table.columns))}.", alternatives)


def _count_columns(table: pd.DataFrame, rest: list[str], date: list[str], options: Options) -> dict[str, list[str]]:
    found = _count_column(table, rest, date, options)
    if options.stream not in EVENTS:
        return {options.stream: [found]}
    paired = [name for name in rest if names.plain(name) == "recoveries" and is_numeric(table[name])]
    if [found] == paired or options.stream == "recoveries":
        return {"recoveries": paired or [found]}
    return {"infections": [found]} | ({"recoveries": paired} if paired else {})
