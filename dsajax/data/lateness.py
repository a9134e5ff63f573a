"""How complete the latest counts are, learnt from how earlier ones filled in.

It is a chain ladder: a count's share is the product of the ratios by which counts have lately grown from each age to
the next. A ratio uses only counts that have reached both ages, which allows for right truncation. The same method is
run at the recent vintages too. Its errors there choose how far back it looks and whether weekdays matter, and they
give each share its variance.
"""

from typing import NamedTuple

import numpy as np

from dsajax.data.completeness import Reported, guessed_variance
from dsajax.data.vintages import Vintages
from dsajax.signals.kind import Binned

_DEPTH = 200  # vintages, and ages
_NEGLIGIBLE = 0.002  # of the cases. Changes at ages beyond those that hold this share are ignored
_LEAST_SHARE = 1e-6
_COMPARED = 36  # vintages behind each ratio
_LARGE_COUNT = 50  # beyond which a count says little more about a ratio, since delays vary by more than chance
_ROUNDS = 12
# The variance is that of the Student's t whose central 80% holds as many of the past errors.
DEGREES = 4
_HELD = 0.8
_T_AT_HELD = 1.533
_MOSTLY_IN = 0.3  # a past error is known once no more than this part of what was missing is still to come


class _Method(NamedTuple):
    period: int  # 7 compares vintages of the same weekday only
    memory: float  # in compared vintages


_PLAIN = (_Method(1, 12), _Method(1, 4))
_BY_WEEKDAY = (_Method(7, 6), _Method(7, 2))


def learnt(counts: Binned, vintages: Vintages) -> Reported:
    """For the last counts, as far back as they still change."""
    triangle = np.maximum(vintages.triangle(counts.edges, _DEPTH), 0) / counts.unit
    ages = _ages_that_change(triangle)
    if not ages:
        return Reported(np.ones(0), np.zeros(0))
    is_daily = np.median(np.diff(counts.edges)) == 1
    trials = min((56 if is_daily else 26) + 1, len(triangle))
    methods = (*_PLAIN, *_BY_WEEKDAY) if is_daily else _PLAIN
    shares = [_shares(triangle[:, : ages + 1], method, trials) for method in methods]
    errors = [_past_errors(triangle, each) for each in shares]
    best = int(np.argmin([np.nansum(np.abs(each.log_ratio)) for each in errors]))
    return Reported(shares[best][0, ::-1], _variances(errors[best], shares[best][0])[::-1])


def _ages_that_change(triangle: np.ndarray) -> int:
    later = triangle[:-1, 1:]
    changed = np.nansum(np.abs(later - triangle[1:, :-1]), 0)
    cases = np.nansum(later + 0 * triangle[1:, :-1], 0)
    # An age that few cases have reached cannot claim a large share by one straggler.
    still_to_change = (changed / np.maximum(cases, cases.max(initial=0) / 10 + 1))[::-1].cumsum()[::-1]
    return int((still_to_change > _NEGLIGIBLE).sum())


def _ratios(triangle: np.ndarray, method: _Method, vintages: int) -> np.ndarray:
    """(vintages, ages): a count over what it is a vintage later, by what each vintage knew. NaN if it knew nothing.

    The weights make it a median of large counts, on which one missed vintage has no hold, and a ratio of sums of small
    ones, whose median would be one.
    """
    back = np.arange(_COMPARED if method.period == 1 else _COMPARED // 3)
    padded = np.vstack([triangle, np.full((1, triangle.shape[1]), np.nan)])
    at = np.add.outer(np.arange(vintages), method.period * back)
    before = padded[np.minimum(at + 1, len(triangle)), :-1]
    after = np.nan_to_num(padded[np.minimum(at, len(triangle)), 1:] + 0 * before)
    each = np.nan_to_num(before) / np.maximum(after, _LEAST_SHARE)
    plain = np.exp(-back / method.memory)[:, None] * after / (1 + after / _LARGE_COUNT)
    weights = plain
    with np.errstate(invalid="ignore"):
        for _ in range(_ROUNDS):
            ratio = (weights * each).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
            by_chance = (np.abs(ratio * (1 - ratio)) + 1 / (1 + after)) / (1 + after)
            weights = plain / np.sqrt(np.maximum((each - ratio) ** 2, 4 * by_chance))
    return np.asarray(ratio[:, 0])


def _shares(triangle: np.ndarray, method: _Method, trials: int) -> np.ndarray:
    """(vintages, ages): how complete each count seemed at each of the last `trials` vintages."""
    ratios = _ratios(triangle, method, trials + method.period)
    if method.period > 1:
        ratios = np.where(np.isnan(ratios), _ratios(triangle, _PLAIN[0], len(ratios)), ratios)
    ratios = np.nan_to_num(ratios, nan=1)
    ages = ratios.shape[1]
    shares = np.ones((trials, ages))
    for ahead in range(1, ages + 1):
        same_weekday = np.arange(trials) + -ahead % method.period
        shares[:, : ages - ahead + 1] *= ratios[same_weekday, ahead - 1 :]
    return np.maximum(shares, _LEAST_SHARE)


class _Errors(NamedTuple):
    """(past vintages, ages)."""

    log_ratio: np.ndarray  # of each count to the share that was expected of what it has since become
    by_chance: np.ndarray  # that ratio's variance if cases were reported independently
    is_known: np.ndarray


def _past_errors(triangle: np.ndarray, shares: np.ndarray) -> _Errors:
    vintages, ages = shares.shape
    age_now = np.add.outer(np.arange(1, vintages), np.arange(ages))
    share_now = np.append(shares[0], np.ones(vintages))[age_now]
    count_now = np.append(triangle[0], np.full(vintages, np.nan))[age_now]
    then = shares[1:]
    expected = then * count_now / share_now + 0.5
    log_ratio = np.log((triangle[1:vintages, :ages] + 0.5) / expected)
    is_mostly_in = np.abs(1 - share_now) <= _MOSTLY_IN * np.abs(1 - shares[0]) + _NEGLIGIBLE
    # The first vintages had nothing to learn from.
    has_learnt = (then[:, :1] != 1) | (shares[0, 0] == 1)
    return _Errors(log_ratio, np.abs(1 - then) / expected, is_mostly_in & has_learnt & np.isfinite(log_ratio))


def _variances(errors: _Errors, shares: np.ndarray) -> np.ndarray:
    """With few past errors to go by, a share is as doubtful as one that a user guesses."""
    needed = (errors.log_ratio / _T_AT_HELD) ** 2 - errors.by_chance * (DEGREES - 2) / DEGREES
    known = [needed[errors.is_known[:, age], age] for age in range(len(shares))]
    seen = np.array([max(np.quantile(each, _HELD), 0) if len(each) else 0 for each in known])
    guessed_part = 1 / (1 + errors.is_known.sum(0) / 3) ** 2
    return np.asarray((1 - guessed_part) * seen * DEGREES / (DEGREES - 2) + guessed_part * guessed_variance(shares))
