"""The check that every method makes of every stream: whether what it expects agrees with what was counted.

It is far from a test of fit, which nearly any real series would fail. It stops a result that is plainly wrong.
"""

from collections.abc import Iterable

import numpy as np

from dsajax.common.text import figure, printable, whole_figure
from dsajax.data.notes import Notice

_DEVIATIONS = 4.0  # by which counts may miss, beside each margin below
_TOTAL_MARGIN = np.log(1.25)
_BAND_MARGIN = np.log(2.0)  # for the totals at the ends of the draws' 95% range
_PARTS = 6  # stretches of the stream with equal shares of its cases...
_MISPLACED_MARGIN = 0.25  # ...and the share of all that the curve may put in the wrong one
_FEWEST_CASES = 20


def disagreement(counts: np.ndarray, expected: np.ndarray, variance: np.ndarray, unit: float = 1.0) -> str | None:
    """What is wrong, in words. Row 0 of `expected` is the estimate, with this `variance`, and any others are draws."""

    def shown(total: float) -> str:
        return whole_figure(total) if unit == 1 else figure(total * unit)

    counted = counts.sum()
    totals = expected.sum(1)
    if max(counted, totals[0]) < _FEWEST_CASES:
        return None
    by_chance = _DEVIATIONS * np.sqrt(variance.sum()) / max(totals[0], 1e-300)
    # A curve that expects next to nothing must not be excused by its own relative noise.
    by_chance = min(by_chance, 1.0)
    misses = np.abs(np.log((totals + 1) / (counted + 1)))
    if not misses[0] <= _TOTAL_MARGIN + by_chance:
        return f"it expects {shown(totals[0])} in all, where {shown(counted)} were counted"
    if len(totals) > 1 and not np.quantile(misses[1:], 0.95) <= _BAND_MARGIN + by_chance:
        low, high = map(shown, np.quantile(totals[1:], [0.025, 0.975]))
        return f"its band for the total runs from {low} to {high}, where {shown(counted)} were counted"

    so_far = (counts + expected[0]).cumsum()
    part = np.minimum((_PARTS * so_far / so_far[-1]).astype(int), _PARTS - 1)
    gaps, variances = (np.bincount(part, each) for each in (counts - expected[0], variance))
    misplaced = np.abs(gaps).sum() / (counted + totals[0])
    if misplaced > _MISPLACED_MARGIN and (gaps**2 > _DEVIATIONS**2 * variances).any():
        return f"it puts {misplaced:.0%} of them at the wrong time"
    return None


def not_matched(name: str, finding: str, rows: Iterable[str], is_alone: bool) -> Notice:
    """Of the result's `rows`, those that rest on this stream are not determined."""
    own = tuple(each for each in rows if each.startswith((f"outcomes.{name}.", f"signals.{name}.")))
    resting = own if own and not is_alone else tuple(rows)
    message = (
        f"The fit does not match the {printable(name)}: {finding}. So the rows that rest on them are not determined, "
        "and their band and forecast mean little. Check those counts and what the model was told of them, such as a "
        "delay, a share or the population."
    )
    return Notice("stream_not_matched", message, resting)
