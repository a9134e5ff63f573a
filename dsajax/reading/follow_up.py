"""The date up to which a line list is complete, if the user gives none.

It is the file's last date, unless that is a plan or a slip. The second events show this by stopping before it.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from dsajax.common.errors import InputError
from dsajax.common.text import whole_figure
from dsajax.data.delays import FEWEST_PAIRS
from dsajax.data.growth import expected_after
from dsajax.reading.advice import option
from dsajax.reading.events import Event, EventTable, merged

_STRAY = 150  # days after every other date of the file
_FIXED_SHARE = 0.9  # of the rows, in which a planned date lies one distance from the first event
_EXPECTED = 3.0  # second events, whose absence shows that follow-up had ended. Being wrong about this costs little
_MOST_SLIPS = 3
_BEYOND_CHANCE = 1e-4


def end_of_follow_up(file: EventTable, first: Event, second: Event, asked: Sequence[Event], cut: float) -> float:
    """`asked` are the events that must not lie far past it. Nothing after `cut` counts."""
    last = min(_last_date(file, first, second), cut)
    rows = np.flatnonzero(file.wanted & ~np.isnan(first.lower) & (second.upper <= last))
    if len(rows) < FEWEST_PAIRS:
        return last
    examples, which = merged([first.lower[rows], second.upper[rows]])
    firsts, seconds, weights = first.lower[rows[examples]], second.upper[rows[examples]], np.bincount(which)
    usual = max(float(np.median(seconds - firsts)), 3 * second.width)
    ends = np.unique(seconds)[::-1][: _MOST_SLIPS + 1]
    for end, following in zip(ends, [last, *ends], strict=False):
        later = weights[seconds > end].sum()
        if later > _MOST_SLIPS or (later and following - end <= usual):
            continue
        expected = expected_after(firsts, seconds, weights, end, last)
        if scipy.special.pdtr(later, expected) < _BEYOND_CHANCE if later else expected > _EXPECTED:
            return _stopped_at(file, float(end), expected, usual, asked, last)
    return last


def _last_date(file: EventTable, first: Event, second: Event) -> float:
    """Just after the last, in whichever column. A window of exposure may reach into the future, so its start counts."""
    unit = float(np.fmin.reduce(first.upper - first.lower, initial=np.inf))
    last = float(np.fmax.reduce(np.fmax(first.lower + unit, second.upper), initial=-np.inf))
    for name, days in file.other_dates().items():
        later = np.unique(days[days + 1 > last]) + 1
        is_stray = (np.diff(later, prepend=last) > _STRAY).cumsum() > 0
        if is_stray.any() and np.isin(days + 1, later[is_stray]).mean() > 0.5:
            is_stray[:] = False  # the date of an export, long afterwards
        if (~is_stray).any() and not _is_planned(days, first):
            last = float(later[~is_stray][-1])
            file.log.note(f"'{name}' runs to {file.clock.text(last - 1)}.")
    return last


def _is_planned(days: np.ndarray, first: Event) -> bool:
    distances = (days - first.lower)[~np.isnan(days - first.lower)]
    _, counts = np.unique(distances, return_counts=True)
    return bool(len(distances) >= FEWEST_PAIRS and counts.max() >= _FIXED_SHARE * len(distances))


def _stopped_at(
    file: EventTable, end: float, expected: float, usual: float, asked: Sequence[Event], last: float
) -> float:
    finding = f"The second events stop on {file.clock.text(end - 1)}, though {whole_figure(expected)} more were due."
    latest = np.fmax.reduce([np.where(file.wanted & (each.lower <= last), each.lower, np.nan) for each in asked])
    if (is_far := latest >= end + usual).any():
        raise InputError(
            f"{finding} Yet a few dates are much later ({file.rows(is_far)}). Correct them, or cut the file with "
            f"{option('end')}. If they are right, give the end of follow-up as {option('until')}."
        )
    file.log.note(f"{finding} So follow-up is taken to end there.")
    return min(max(end, float(np.nanmax(latest)) + asked[0].width), last)
