"""The one error that bad input raises, and the checks that several layers share."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The data, the model or an option cannot be used. The message names the cause and the remedy."""


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest spelling."""
    names = [str(each) for each in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:25]) + (f" and {len(names) - 25} more" if len(names) > 25 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed}.")


def choice(what: str, name: Any, known: Iterable[Any]) -> None:
    options = list(known)
    if name not in options:
        raise unknown(what, name, options)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_real or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    if value > most:
        raise InputError(f"{name} is {int(value):,}, past the limit of {int(most):,}. Ask for fewer.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def random_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def tail_probability(level: float) -> float:
    """The probability outside each end of a central interval."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return (1 - level) / 2


def check_signal_name(name: Any, may_be_built_in: bool = False) -> None:
    """It stands beside the other streams' names, and inside the dotted names of slots."""
    taken = ["infections", "periods", "behind", "contacts", "date", "origin", "horizon", "imported cases"]
    if not may_be_built_in:
        taken += ["recoveries", "prevalence"]
    if not isinstance(name, str) or not name or "." in name or name in taken:
        raise InputError(
            f'An outcome or a signal cannot be called {name!r}. Give it a name without dots, such as "deaths".'
        )
