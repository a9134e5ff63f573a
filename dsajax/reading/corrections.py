"""Negative counts, and counts that are or only look cumulative."""

import numpy as np

from dsajax._errors import InputError
from dsajax._text import counted
from dsajax.reading.options import Log, Options, option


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
    values = values.copy()
    for at in range(len(values) - 1):
        owed = min(values[: at + 1].sum(), 0) if values[at] < 0 else 0
        values[at : at + 2] += -owed, owed
    if options.negatives == "recent":
        values = np.diff(np.minimum.accumulate(values.cumsum()[::-1])[::-1], prepend=0)
    else:
        for at in np.flatnonzero(values < 0).tolist():
            values[:at] *= 1 + values[at] / values[:at].sum()
            values[at] = 0
    how = "the most recent earlier counts" if options.negatives == "recent" else "all earlier counts in proportion"
    log.note(f"{found}. Each was taken from {how}, which keeps the total; see {option('negatives')}.")
    return np.maximum(values, 0)


def check_direction(values: np.ndarray, name: str, cumulative: bool, log: Log) -> None:
    steps = np.diff(values[~np.isnan(values)])
    up = steps[steps > 0].sum()
    down = -steps[steps < 0].sum()
    if cumulative and down > 0.5 * up and (steps < 0).mean() > 0.15:
        raise InputError(
            f"The {name} fall as often as they rise, so they are not cumulative. Leave out {option('cumulative')}."
        )
    if not cumulative and (steps > 0).sum() >= 5 and down < 0.08 * up and (steps < 0).mean() < 0.12:
        log.warn(
            "looks_cumulative",
            f"The {name} hardly ever fall, so they look cumulative, but were read as new cases. If they are running "
            f"totals, give cumulative=True (--cumulative).",
        )
