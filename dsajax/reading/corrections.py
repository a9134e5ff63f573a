"""Negative counts."""

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import counted
from dsajax.reading.advice import option
from dsajax.reading.options import Log, Options

_MANY_CASES = 10
_LARGE_SHARE = 0.02
_SMALL_CODES = (-1, -7, -8, -9)


def without_negatives(values: np.ndarray, dates: list[str], name: str, options: Options, log: Log) -> np.ndarray:
    """A negative count withdraws cases that were reported earlier. The total stays as it was."""
    negative = np.flatnonzero(values < 0)
    if not len(negative):
        return values
    worst = int(values.argmin())
    found = (
        f"The {name} have {counted(len(negative), 'negative correction')}, the largest "
        f"{values[worst]:,.10g} at {dates[worst]}"
    )
    if options.negatives == "error":
        raise InputError(f"{found}. Correct the file, or give {option('negatives', 'recent')}.")
    if values.sum() <= 0:
        raise InputError(f"{found}, and no cases remain. Check the column, and whether it is {option('cumulative')}.")
    # Whatever the earlier counts cannot cover is owed by the later ones.
    as_given = values
    values = values.copy()
    for at in range(len(values) - 1):
        owed = min(values[: at + 1].sum(), 0) if values[at] < 0 else 0
        values[at : at + 2] += -owed, owed
    if options.negatives != "proportional":
        values = np.diff(np.minimum.accumulate(values.cumsum()[::-1])[::-1], prepend=0)
    else:
        for at in np.flatnonzero(values < 0).tolist():
            values[:at] *= 1 + values[at] / values[:at].sum()
            values[at] = 0
    how = (
        "all earlier counts in proportion" if options.negatives == "proportional" else "the most recent earlier counts"
    )
    log.note(f"{found}. Each was taken from {how}, which keeps the total; see {option('negatives')}.")
    if options.negatives is None and _changes_much(as_given, negative):
        remedy = "correct that total" if options.cumulative else f"give {option('blanks', f'{as_given[worst]:.10g}')}"
        log.warn(
            "large_correction",
            f"{found}. Taking that from earlier counts changes the curve much. If it is an error or stands for an "
            f"unknown value, {remedy}. If it is a real correction, give {option('negatives', 'recent')} or "
            f"{option('negatives', 'proportional')}.",
        )
    return np.maximum(values, 0)


def _changes_much(values: np.ndarray, negative: np.ndarray) -> bool:
    """Either many cases are withdrawn, or a small code such as -1 takes the place of a large count."""
    if -values[negative].sum() >= max(_MANY_CASES, _LARGE_SHARE * values.sum()):
        return True
    beside = np.minimum(np.append(values[1:], np.inf), np.append(np.inf, values[:-1]))[negative]
    return bool(np.isin(values[negative], _SMALL_CODES).all() and (beside > _MANY_CASES).any()) or (
        len(negative) > 2 and not np.ptp(values[negative]) and values[negative[0]] in _SMALL_CODES[1:]
    )
