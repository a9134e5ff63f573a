"""`read_contacts`: a contact matrix, as surveys publish it."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading.labelled import numbers_in
from dsajax.reading.names import TOTAL
from dsajax.reading.numbers import is_blank, is_number
from dsajax.reading.options import Log, Options
from dsajax.reading.selection import texts_of
from dsajax.reading.tables import load_table


def read_contacts(source: Any, *, sheet: str | None = None) -> pd.DataFrame:
    """Read a contact matrix for `Groups`. A row holds the mean contacts of one member of its group.

    The table may be square, with or without labels, and with a column of sizes. Or it may be long: the participant's
    group, the contact's group, and the number.

    Args:
        source: A path, an open file or a DataFrame, in any format that `read` takes.
        sheet: The name of a workbook's sheet.

    Returns:
        A frame with a row and a column for each group, and any column of sizes.

    Examples:
        >>> import io
        >>> table = dsa.read_contacts(io.StringIO("group,size,young,old\\nyoung,300,8,3.5\\nold,700,1.5,5"))
        >>> dict(dsa.Groups(table["size"], table).sizes)
        {'young': 300.0, 'old': 700.0}
    """
    options = Options(sheet=sheet)
    table, name = load_table(source, options, Log())
    is_headless = list(table.columns) == [str(at + 1) for at in range(table.shape[1])]
    corner = str(table.iloc[0, 0])
    if is_headless and len(table) <= table.shape[1] and (is_blank(corner) or not is_number(corner)):
        body = table.iloc[1:]
        if len(table) == table.shape[1] or "size" in texts_of(table.iloc[0]):  # groups that are called 1, 2, 3
            table, is_headless = body.set_axis(texts_of(table.iloc[0]), axis=1), False

    if not is_headless:
        table = _without_extras(table)

    def numbers(cells: pd.DataFrame) -> np.ndarray:
        return np.column_stack([numbers_in(each) for _, each in cells.items()])

    if table.shape == (len(table), len(table)) and is_number(str(table.iloc[0, 0])):
        return pd.DataFrame(numbers(table), columns=None if is_headless else table.columns)
    first, second = (texts_of(table.iloc[:, min(at, table.shape[1] - 1)]) for at in (0, 1))
    if table.shape[1] == 3 and len(table) > 3 and set(first) == set(second):
        is_contact_first = "contact" in table.columns[0].lower() and "contact" not in table.columns[1].lower()
        pairs = pd.MultiIndex.from_arrays([second, first] if is_contact_first else [first, second])
        if pairs.has_duplicates:
            raise InputError(f"{name} has several rows for one pair of groups. Keep one setting, or add them up.")
        order = list(dict.fromkeys(first))
        return pd.Series(numbers(table.iloc[:, 2:])[:, 0], pairs).unstack().loc[order, order]
    return pd.DataFrame(
        numbers(table.iloc[:, 1:]),
        first,
        first if is_headless and len(first) == table.shape[1] - 1 else table.columns[1:],
    )


def _without_extras(table: pd.DataFrame) -> pd.DataFrame:
    """With its labels first, and with no totals, row of units or column of remarks."""
    cells = np.array([texts_of(column) for _, column in table.items()]).T
    has_number = np.vectorize(is_number)(cells)
    is_total = np.array([bool(TOTAL.fullmatch(each)) for each in cells[:, 0]])
    rows = has_number.any(1) & ~is_total
    texts = np.flatnonzero(~has_number[rows].any(0))
    if not rows.any() or table.shape[1] == 3 and len(texts) == 2:  # a long table has two columns of labels
        return table.loc[rows] if rows.any() else table
    labels = [at for at in texts if set(cells[rows, at]) <= set(table.columns)][:1] or [at for at in texts if at == 0]
    numeric = [at for at in range(table.shape[1]) if at not in texts and not TOTAL.fullmatch(str(table.columns[at]))]
    return table.iloc[rows, labels + numeric]
