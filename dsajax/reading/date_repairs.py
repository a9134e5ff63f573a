"""Dates that a spreadsheet misread and rewrote.

One that expects the month first turns 05/03/2020 into 3 May, and leaves 13/03/2020 as text. One that expects
the year first turns 3/1/20 into 20 January 2003. Either scatters dates that belong together, so a repair is
made only if it brings them much closer.
"""

import numpy as np

from dsajax.reading.advice import option
from dsajax.reading.options import Log, Options
from dsajax.reading.spellings import Spelling, day_number

_FEWEST_CHANGED = 2
# What is left of the scatter after a repair. The mix of text and dates that a spreadsheet leaves is evidence too.
_LEFT = 0.25
_LEFT_IF_MIXED = 0.7
_UNMISTAKABLE = 10  # distinct dates of each sort, in a mix that is split at the 12th


def repaired(days: np.ndarray, is_text: np.ndarray, order: str, name: str, options: Options, log: Log) -> np.ndarray:
    """`days` are the distinct cells in the file's order. `is_text` marks those with the year last, in that `order`."""
    known = ~np.isnan(days)
    if options.date_order == "ymd" or known.sum() < 4:
        return days
    as_written = days[known]
    is_text = is_text[known]
    stamps = as_written.astype("datetime64[D]")
    year = stamps.astype("datetime64[Y]").astype(int) + 1970
    month = stamps.astype("datetime64[M]").astype(int) % 12 + 1
    day = (stamps - stamps.astype("datetime64[M]")).astype(int) + 1
    is_mixed = is_text.any() and not is_text.all()
    rewritten = ~is_text if is_mixed else np.ones(len(day), bool)

    def reread(chosen: np.ndarray, numbers: tuple[np.ndarray, ...], order: str) -> np.ndarray:
        found = as_written.copy()
        rows = np.stack(numbers, 1)[chosen].tolist()
        found[chosen] = np.array([day_number(Spelling("either", tuple(row)), order, "iso") for row in rows], float)
        return np.where(np.isnan(found), as_written, found)

    candidates = []
    if (day > 12).any():  # or else the first days of twelve months would pass for twelve days
        swapped = reread(rewritten & (day <= 12), (year, day, month), "ymd")
        is_split = is_mixed and (day[rewritten] <= 12).all() and (day[is_text] > 12).all()
        is_sure = is_split and min(is_text.sum(), rewritten.sum()) >= _UNMISTAKABLE
        candidates.append((swapped, 1.2 if is_sure else _LEFT_IF_MIXED if is_split else _LEFT, "day and month swapped"))
    if np.ptp(year) > 1 and not is_text.all():
        is_far = np.abs(year - np.bincount(year).argmax()) > 1
        for chosen in (rewritten, rewritten & is_far):
            for each in [order] if is_mixed else ["dmy", "mdy"]:
                rotated = reread(chosen & (year > 2000) & (year < 2032), (year - 2000, month, day), each)
                candidates.append((rotated, _LEFT / 5, "the first number taken for the year"))

    left = [_scatter_left(as_written, each) / most for each, most, _ in candidates]
    if not left or min(left) >= 1:
        return days
    found, _, fault = candidates[int(np.argmin(left))]
    changed = np.flatnonzero(found != as_written)
    before, after = (np.datetime64(int(each[changed[0]]), "D") for each in (as_written, found))
    log.flag(
        "dates_repaired",
        f"In '{name}', {len(changed):,} dates had {fault}, as by a spreadsheet, and were put right: {before} "
        f"was read as {after}.",
        f"If they are right as they stand, give {option('date_order', 'ymd')}.",
    )
    mended = days.copy()
    mended[known] = found
    return mended


def _scatter_left(before: np.ndarray, after: np.ndarray) -> float:
    """The dates' span, or the way from each to the next in the file, as a share of what it was."""
    if (before != after).sum() < _FEWEST_CHANGED:
        return np.inf
    return float(min(np.ptp(after) / np.ptp(before), np.abs(np.diff(after)).sum() / np.abs(np.diff(before)).sum()))
