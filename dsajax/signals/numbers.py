"""Arrays that a user gives, checked."""

from typing import Any

import numpy as np

from dsajax.common.errors import InputError

# Fields are annotated with what they hold once checked, and an `__init__` for type checkers says what may be given.
LEFT_OUT: Any = None


def as_numbers(name: str, values: Any, *, infinite: bool = False) -> np.ndarray:
    """A read-only copy, checked to be a flat array of numbers from zero up."""
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers. For dates or text, use dsajax.read.") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, and has shape {array.shape}.")
    if not array.size:
        raise InputError(f"{name} is empty. Give at least one value, or leave it out.")
    for problem, found, remedy in (
        ("NaN", np.isnan(array), "Remove it, or mark a missing count with Counts(observed=)."),
        ("negative", array < 0, "Times and levels start at zero; dsajax.read absorbs negative corrections."),
        ("infinite", np.isinf(array) & (not infinite), "For a censored time, use Intervals."),
    ):
        if found.any():
            at = int(found.argmax())
            raise InputError(f"{name} has a value that is {problem}: {array[at]} at position {at}. {remedy}")
    array.setflags(write=False)
    return array


def blanks_in(values: Any) -> np.ndarray:
    try:
        return np.isnan(np.array(values, dtype=float))
    except (TypeError, ValueError):  # `as_numbers` says what is wrong
        return np.zeros((), bool)


def positive_where(name: str, values: Any, is_needed: np.ndarray) -> np.ndarray:
    """One for each observation. Where none is needed, a blank or a zero takes a neighbour's value."""
    array = one_for_each(name, np.where(blanks_in(values), 0, values), 0, len(is_needed))
    if (lacking := is_needed & (array == 0)).any() or not array.any():
        raise InputError(f"{name} is zero or blank at position {lacking.argmax()}, beside a value. Give one there.")
    known = np.flatnonzero(array)
    return as_numbers(name, array[known[np.maximum(np.searchsorted(known, np.arange(len(array)), "right") - 1, 0)]])


def one_for_each(name: str, values: Any, default: float, size: int, *, infinite: bool = False) -> np.ndarray:
    given = default if values is None else values
    array = as_numbers(name, np.full(size, given) if np.ndim(given) == 0 else given, infinite=infinite)
    if len(array) != size:
        raise InputError(f"{name} has {len(array)} values, and needs {size}: one for each observation.")
    return array
