"""A contact matrix as a user gives it, checked and put in the order of the groups."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import label_among, matched, quoted

SIZE_COLUMNS = ("size", "population", "people")
# Surveys are reciprocal to within about a tenth. A matrix that is further off, and much nearer when turned, is suspect.
_USUAL_IMBALANCE = 0.1
_MUCH_NEARER = 2.0


def as_matrix(contacts: Any, names: list[str]) -> Any:
    if isinstance(contacts, jax.core.Tracer):
        return contacts
    if isinstance(contacts, Mapping):
        import pandas as pd

        contacts = pd.DataFrame.from_dict(dict(contacts), orient="index")
    if hasattr(contacts, "columns"):
        contacts = _in_order(contacts, names)
    try:
        matrix = np.array(contacts, float)
    except (TypeError, ValueError):
        raise InputError("contacts must be a square table of numbers. For a file, use read_contacts.") from None
    _check_square(matrix.shape)
    if len(matrix) != len(names):
        raise InputError(f"The contact matrix is for {len(matrix)} groups, and {len(names)} have sizes. Give one each.")
    for fault, found in (("missing", ~np.isfinite(matrix)), ("negative", matrix < 0)):
        if found.any():
            row, column = np.argwhere(found)[0]
            raise InputError(
                f"The contact matrix has a {fault} entry: {matrix[row, column]:g} for the contacts of {names[row]!r} "
                f"with {names[column]!r}. Each is a mean number of contacts, so give zero or more."
            )
    if isolated := [name for name, row in zip(names, matrix, strict=True) if not row.any()]:
        raise InputError(
            f"In the contact matrix, {quoted(isolated)} meet nobody. Give them contacts, or leave them out."
        )
    return matrix


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"The contact matrix is not square: its shape is {shape}. Give each group a row and a column.")


def _in_order(frame: Any, names: list[str]) -> Any:
    """A frame may hold its labels in the first column, and the sizes in another. Without labels it is in order."""
    if frame.dtypes.iloc[0].kind not in "iuf":
        frame = frame.set_index(frame.columns[0])
    is_size = [str(each).lower() in SIZE_COLUMNS and label_among(each, names) is None for each in frame.columns]
    frame = frame.loc[:, np.logical_not(is_size)]
    _check_square(frame.shape)
    remedy = "Rename them, or merge the bands of the one into those of the other."

    def positions(labels: list[Any]) -> list[int] | None:
        if labels == list(range(len(labels))) and not all(label_among(each, names) for each in labels):
            return None
        return [labels.index(each) for each in matched(names, labels, ("the sizes have", "the matrix has"), remedy)]

    rows, columns = positions(list(frame.index)), positions(list(frame.columns))
    return frame if rows is None and columns is None else frame.iloc[rows or columns, columns or rows]


def _imbalance(matrix: np.ndarray, sizes: np.ndarray) -> float:
    """Between two groups, each should report as many meetings as the other."""
    meetings = sizes[:, None] * matrix * (1 - np.eye(len(sizes)))
    return float(np.abs(meetings - meetings.T).sum() / (2 * meetings.sum() + 1e-300))


def transposition_warning(matrix: np.ndarray, sizes: np.ndarray) -> str | None:
    given, turned = _imbalance(matrix, sizes), _imbalance(matrix.T, sizes)
    if given < max(_USUAL_IMBALANCE, _MUCH_NEARER * turned):
        return None
    return (
        f"The contact matrix looks transposed. Two groups should report equally many meetings with each other, and "
        f"these are off by {given:.0%}, against {turned:.0%} with rows and columns swapped. A row must hold the "
        "contacts of one member of its group. It was used as given: if it is the wrong way round, transpose it."
    )
