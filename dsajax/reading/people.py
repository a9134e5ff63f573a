"""People who stand in a line list more than once."""

import numpy as np
import pandas as pd

from dsajax.common.text import counted, some_rows
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.names import PERSON_ID, is_called
from dsajax.reading.numbers import is_blank, is_mark, tidy
from dsajax.reading.options import Log, Options
from dsajax.reading.plan import Plan

_MOST_ROWS_EACH = 5


def each_person_once(table: pd.DataFrame, plan: Plan, options: Options, log: Log) -> np.ndarray | slice:
    """The rows to keep. Without a column of IDs, equal rows may be different people."""
    ids = [name for name in table.columns[~table.columns.duplicated(keep=False)] if is_called(name, PERSON_ID)]
    name = next((each for each in ids if each not in plan.used), None)
    if name is None or options.repeated == "sum" or _are_ascending(table[name]):
        return slice(None)
    codes, distinct = pd.factorize(table[name])
    repeated = np.flatnonzero(np.bincount(codes[codes >= 0]) > 1)
    texts = map(tidy, distinct[repeated])
    repeated_ids = repeated[np.array([not is_blank(text) and not is_mark(text) for text in texts], bool)]
    is_repeated = np.isin(codes, repeated_ids)
    is_copy = np.zeros(len(table), bool)
    is_copy[is_repeated] = table[is_repeated].astype(str).duplicated().to_numpy()
    # A column with few values is a category, whatever its name.
    if not len(repeated_ids) or len(distinct) < (~is_copy).sum() / _MOST_ROWS_EACH:
        return slice(None)
    if is_copy.any():
        log.flag(
            "repeated_ids",
            f"{counted(is_copy.sum(), 'row')} repeated an earlier one exactly, '{name}' included "
            f"({some_rows(table.index[is_copy])}). Each such person counted once.",
            f"If they are different people, give {option('repeated', 'sum')}.",
        )
    is_left = is_repeated & ~is_copy
    is_earlier = np.zeros(len(table), bool)
    is_earlier[is_left] = pd.Series(codes[is_left]).duplicated(keep="last").to_numpy()
    # Where a column gives each row's status, a person has a row for each.
    if not is_earlier.any() or plan.statuses is not None:
        return ~is_copy
    people = counted(len(np.unique(codes[is_earlier])), "value")
    finding = f"{people} of '{name}' stood in rows that differ ({some_rows(table.index[is_earlier])})."
    if options.repeated != "last":
        one_person = Alternative("a repeated ID is one person, whose last row counts", option("repeated", "last"))
        raise undecided(finding, [one_person, Alternative("each row is a case", option("repeated", "sum"))])
    log.note(f"{finding} The last of each was kept.")
    return ~is_copy & ~is_earlier


def _are_ascending(ids: pd.Series) -> bool:
    """The usual case, and far quicker to see than whether ten million texts all differ."""
    try:
        return bool((np.diff(ids.astype("int64[pyarrow]").to_numpy(np.int64)) > 0).all())
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        return False
