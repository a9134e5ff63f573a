"""JSON as a table: records, columns, a value for each date, or any of those inside an envelope."""

import json
from typing import Any

import pandas as pd

from dsajax.common.errors import InputError, unknown
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.limits import MOST_SLOW_BYTES, check_size, check_slow_shape
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import spelling

_DEEPEST = 4


def from_json(raw: bytes, options: Options, log: Log) -> pd.DataFrame:
    check_size(len(raw), MOST_SLOW_BYTES, "bytes of JSON", "Save it as CSV or Parquet.")
    check_slow_shape(raw.count(b",") // 100, 100)
    try:
        document = json.loads(raw, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if not error.msg.startswith("Extra data"):
            raise
        document = [json.loads(line, object_pairs_hook=_without_repeats) for line in raw.splitlines() if line.strip()]
    tables = _tables(document, "", _DEEPEST)
    if not tables:
        raise InputError("The JSON holds no list of records. Save the cases as CSV.")
    path = _chosen(tables, options)
    if path:
        log.note(f"The records under '{path}' were read.")
    # Lists and the like cannot be compared or counted, and text can.
    return tables[path].map(lambda cell: str(cell) if isinstance(cell, list | dict) else cell)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        repeated = pd.Index(keys)[pd.Index(keys).duplicated()][0]
        raise InputError(f"The JSON has the key {repeated!r} twice in one object. Remove one of them.")
    return found


def _chosen(tables: dict[str, pd.DataFrame], options: Options) -> str:
    if options.sheet is not None and len(tables) > 1:
        if options.sheet not in tables:
            raise unknown("list in the JSON", options.sheet, tables)
        return options.sheet
    # Lists of one record, or of the fields' names, describe the data.
    paths = [path for path, table in tables.items() if _has_numbers_or_dates(table)] or list(tables)
    if len(paths) > 1:
        alternatives = [Alternative(f"the cases are under '{path}'", option("sheet", path)) for path in paths[:8]]
        raise undecided(f"The JSON holds {len(paths):,} tables.", alternatives)
    return paths[0]


def _has_numbers_or_dates(table: pd.DataFrame) -> bool:
    return len(table) > 1 and any(str(cell)[:1].isdigit() for cell in table[:20].to_numpy().ravel())


def _tables(value: Any, path: str, depth: int) -> dict[str, pd.DataFrame]:
    table = _as_table(value, is_whole_document=not path)
    if table is not None:
        return {path: table}
    if not isinstance(value, dict) or not depth:
        return {}
    found: dict[str, pd.DataFrame] = {}
    for key, inner in value.items():
        found |= _tables(inner, f"{path}.{key}" if path else key, depth - 1)
    return found


def _are(kind: type, values: Any) -> bool:
    return all(isinstance(each, kind) for each in values)


def _are_plain(values: Any) -> bool:
    return not any(isinstance(each, list | dict) for each in values)


def _as_table(value: Any, is_whole_document: bool) -> pd.DataFrame | None:
    if not isinstance(value, list | dict) or not value:
        return None
    if isinstance(value, list):
        return _from_list(value, is_whole_document)
    inner = list(value.values())
    if {"columns", "data"} <= set(value) and isinstance(value["data"], list) and _are(list, value["data"]):
        return pd.DataFrame(value["data"], value.get("index"), value["columns"])
    if _are(list, inner) and all(map(_are_plain, inner)) and len(set(map(len, inner))) == 1:
        return pd.DataFrame(value)
    if all(map(spelling, value)):  # a value, or a record, for each date
        records = [each if isinstance(each, dict) else {"value": each} for each in inner]
        return pd.DataFrame(records).set_axis(pd.Index(list(value), name="date"))
    if _are(dict, inner) and all(_are_plain(each.values()) and each.keys() == inner[0].keys() for each in inner):
        by_row = all(key.isdigit() for key in value)
        table = pd.DataFrame(inner, list(value)) if by_row else pd.DataFrame(value)
        is_numbered = list(table.index) == [str(at) for at in range(len(table))]
        return table.reset_index(drop=True) if is_numbered else table.rename_axis("date")
    return None


def _from_list(items: list[Any], is_whole_document: bool) -> pd.DataFrame | None:
    if _are(dict, items):
        check_slow_shape(len(items), len({key for record in items for key in record}))
        return pd.json_normalize(items)
    if _are(list, items):
        check_slow_shape(len(items), max(map(len, items)))
        has_header = _are(str, items[0]) and not any(cell[:1].isdigit() for cell in items[0])
        names = items[0] if has_header else [str(at + 1) for at in range(len(items[0]))]
        return pd.DataFrame(items[has_header:], columns=names)
    return pd.DataFrame({"1": items}) if is_whole_document and _are_plain(items) else None
