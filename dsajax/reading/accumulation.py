"""Columns that hold each case many times, as running totals and rolling sums do.

Where the name or the scatter settles it, the reader starts again with the right option. Otherwise it asks.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.data.notes import Notice
from dsajax.reading import names
from dsajax.reading.advice import option, together
from dsajax.reading.alternatives import Alternative, Undecided, undecided
from dsajax.reading.names import is_called
from dsajax.reading.options import Log, Options
from dsajax.reading.scatter import MOST_COMPARED, WEEK, is_noiseless, log_odds_of_rolling, log_odds_of_totals

_SELDOM = 0.15  # of the steps, at which a running total may fall
_FEWEST_RISES = 4
# Log Bayes factors against new cases. Real weekly cases that rise for months seldom pass the second, and hardly ever
# the third.
_WORTH_A_WARNING = 3.0
_WORTH_A_QUESTION = 5.0
_DECISIVE = 20.0
_LEAD_FOR_EACH = 0.7  # value. True running totals gain about 1 over rolling sums, and growing sums up to 0.65
_OF_A_HINT = 4.0  # such as the name "total", or a running total in the next column


class Accumulated(Exception):
    """A column must be read again with other options. With a `question`, that is not certain."""

    def __init__(self, changes: Mapping[str, Any], notice: Notice, question: Undecided | None = None) -> None:
        super().__init__(notice.message)
        self.changes = changes
        self.notice = notice
        self.question = question


def falls_often(values: np.ndarray) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps < 0).sum() > max(_SELDOM * len(steps), 1))


def _evidence_for_totals(values: np.ndarray, steps: np.ndarray, is_daily: bool, is_hinted: bool) -> float:
    """As a log Bayes factor against new cases."""
    fewest_rises = 2 if is_hinted or (steps == 0).mean() > 0.5 else _FEWEST_RISES
    if (steps > 0).sum() < fewest_rises:
        return -np.inf
    log_odds = log_odds_of_totals(values, is_daily) + _OF_A_HINT * is_hinted
    if not is_noiseless(values):
        return log_odds
    # Without noise, only a curve that levels off speaks for totals.
    levels_off = steps.min() >= 0 and steps[-1] < steps.max() / 2
    return min(log_odds, _WORTH_A_QUESTION if levels_off or is_hinted else _WORTH_A_WARNING)


def check_not_totals(values: np.ndarray, is_daily: bool, stream: str, column: str, options: Options, log: Log) -> None:
    """`values` are the whole column, with NaN where there is none. Those outside the window are evidence too."""
    steps = np.diff(values[~np.isnan(values)])
    if not (steps > 0).any() or (steps < 0).mean() > _SELDOM:
        return
    changes = {"total_streams": (*options.total_streams, stream)}
    as_new = option("cumulative", False)

    def read_as_totals(reason: str) -> Accumulated:
        message = f"The {stream} were read as running totals, {reason}. If they are new cases, give {as_new}."
        return Accumulated(changes, Notice("looks_cumulative", message))

    if names.names_a_running_total(column):
        raise read_as_totals(f"since their column is called '{column}'")
    if is_daily and is_called(column, names.ROLLING) and not is_called(column, names.WITHIN):
        return
    is_hinted = is_called(column, names.TOTAL_OF_SOME_KIND) or bool(options.total_streams)
    is_called_new = is_called(column, names.NEW)
    log_odds = _evidence_for_totals(values, steps, is_daily, is_hinted)
    if log_odds < (_DECISIVE if is_called_new else _WORTH_A_WARNING):
        return
    finding = f"The {stream} in '{column}' hardly ever fall, and rise as smoothly as running totals do."
    alternatives = [
        Alternative("they are running totals", option("cumulative", True)),
        Alternative("they are new cases", as_new),
    ]
    if is_daily and (of_rolling := log_odds_of_rolling(values, WEEK)) > _WORTH_A_QUESTION:
        # In growth, rolling sums and averages hardly ever fall either.
        if of_rolling > log_odds:
            return
        if log_odds - of_rolling < _LEAD_FOR_EACH * min(len(steps), MOST_COMPARED):
            alternatives.append(Alternative("they are sums over a week", together(as_new, option("rolling", WEEK))))
            log_odds = _WORTH_A_QUESTION
    if log_odds < _WORTH_A_QUESTION:
        log.warn(
            "looks_cumulative", f"{finding} They were read as new cases. If they are not, give {alternatives[0].flag}."
        )
        return
    if log_odds >= _DECISIVE and not is_called_new:
        raise read_as_totals("since they hardly ever fall and only their increments scatter as counts do")
    raise Accumulated(changes, Notice("looks_cumulative", finding), undecided(finding, alternatives))


def _is_smoother_than_counts(values: np.ndarray) -> bool:
    """For values too small for logs. A second difference of independent counts has six times their variance."""
    known = values[np.isfinite(values)]
    return bool(np.mean(np.diff(known, 2) ** 2) < 2 * known.mean())


def check_not_rolling(values: np.ndarray, stream: str, column: str, options: Options, log: Log) -> None:
    """For daily values, NaN where there is none."""
    if (np.nan_to_num(values) % 1).any() or np.isnan(values).mean() > 0.5:
        return
    is_named = is_called(column, names.ROLLING)
    stated = re.search(r"(?<!\d)(7|14|28)(?!\d)", column) if is_named else None
    lengths = [int(stated[0])] if stated else [WEEK, 2 * WEEK]
    log_odds = [log_odds_of_rolling(values, each) for each in lengths]
    length = lengths[int(np.argmax(log_odds))]
    # A name such as "deaths within 28 days" needs the scatter's support, if there are enough values to show any.
    is_too_short = np.isfinite(values).sum() < 2 * length
    if is_named:
        is_found = max(log_odds) > 0 or is_too_short or (not any(log_odds) and _is_smoother_than_counts(values))
    else:
        is_found = max(log_odds) > _WORTH_A_QUESTION
    if not is_found:
        return
    if is_called(column, names.AVERAGE):
        message = (
            f"The {stream} look like averages over {length} days. Those hide the scatter and run days late, so give "
            "the daily counts if you have them."
        )
        log.warn("looks_rolling", message)
        return
    as_sums = option("rolling", length)
    as_given = option("rolling", 1)
    message = f"The {stream} were read as rolling sums over {length} days. If they are not, give {as_given}."
    as_snapshots = Alternative("they are people in a state, such as beds in use", option("snapshots", stream))
    in_a_state = [as_snapshots] if stream in options.signals else []
    # The scatter alone cannot tell a sum from a rounded average of noisier counts.
    question = undecided(
        f"The {stream} in '{column}' look like rolling sums or averages over {length} days, which overlap.",
        [
            Alternative("they are sums", as_sums),
            Alternative("they are averages, or each day's own cases", as_given),
            *in_a_state,
        ],
    )
    raise Accumulated({"rolling": length}, Notice("looks_rolling", message), None if stated else question)
