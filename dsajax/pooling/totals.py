"""Places that are sums of others, such as regions and a country beside their districts. Names play no part."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.pooling.panel import Panel

# A total is this near the sum of its parts, in this share of the periods.
_NEAR_SUM = 0.02
_USUALLY = 0.75
_STILL_CHANGING = 4  # of the last periods, in which a place may be late, or its own fit may stand in for its count
_BY_CHANCE = 1e-3  # the most risk of taking separate cases for the same ones
# A true total's misses, in deviations of independent counts: their sizes and their chances. The rest are exactly zero.
_MISSES = ((0.15, 0.4), (1.0, 0.1))


class Totals(NamedTuple):
    parts: dict[int, list[int]]  # of each total; none of them is a total itself
    whole: int | None  # a place that holds all the cases, if the others hold each of them more than once


def _is_near(total: np.ndarray, summed: np.ndarray) -> bool:
    is_near = (np.abs(total - summed) <= _NEAR_SUM * total)[total + summed > 0]
    return bool(is_near.size and is_near.mean() >= _USUALLY)


def _log_odds_of_same_cases(total: np.ndarray, summed: np.ndarray) -> float:
    """Against separate cases that happen to follow one trajectory. A total may hold a few more, of unknown place."""
    has_cases = summed > 0
    total, summed = total[has_cases], summed[has_cases]
    deviation = np.sqrt(total + summed)
    miss = (total - summed * np.median(total / summed)) / deviation
    ratios = sum(chance / size * np.exp(miss**2 * (1 - size**-2) / 2) for size, chance in _MISSES)
    exact_chance = 1 - sum(chance for _, chance in _MISSES)
    ratios += exact_chance * np.sqrt(2 * np.pi) * deviation * np.isclose(total, summed)
    return float(np.log(ratios).sum())


def _parts_of(total: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    """Which of the others add up to it. Non-negative least squares finds a sum of few among many."""
    fits_within = (others <= (1 + _NEAR_SUM) * total + 1).mean(1) >= _USUALLY
    possible = np.flatnonzero(fits_within & others.any(1))
    if others[possible].sum() < (1 - _NEAR_SUM) * total.sum() or not len(possible):
        return None
    scale = np.sqrt(total + 1)
    weights, _ = scipy.optimize.nnls((others[possible] / scale).T, total / scale, maxiter=50 * len(possible))
    chosen = possible[weights > 0.5]
    summed = others[chosen].sum(0)
    if not _is_near(total, summed):
        return None
    log_subsets = len(chosen) * np.log(len(possible))
    return chosen if _log_odds_of_same_cases(total, summed) > log_subsets - np.log(_BY_CHANCE) else None


def totals_among(panel: Panel) -> Totals:
    periods = panel.counts.shape[1]
    settled = slice(periods - _STILL_CHANGING if periods >= 6 * _STILL_CHANGING else periods)
    counts = panel.counts[:, settled]
    is_seen = panel.exposure[:, settled] > 0
    *plain, largest = np.argsort(counts.sum(1), kind="stable").tolist()
    parts: dict[int, list[int]] = {}

    def beside(place: int, others: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return counts[place, is_seen[place]], counts[others][:, is_seen[place]]

    def find_parts(place: int, others: list[int]) -> None:
        if (chosen := _parts_of(*beside(place, others))) is not None:
            parts[place] = [others[at] for at in chosen]

    # Few periods show a sum only among few places, so each round leaves out those that earlier rounds have placed.
    placed: set[int] = set()
    while True:
        for at, place in enumerate(plain):
            find_parts(place, [each for each in plain[:at] if each not in parts and each not in placed])
        if not any(each in parts for each in plain):
            break
        plain = [each for each in plain if each not in parts]
        placed = {each for own in parts.values() for each in own}

    own, others = beside(largest, plain)
    if len(plain) >= 2 and _is_near(own, others.sum(0)):
        parts[largest] = plain
    else:
        find_parts(largest, plain)
    times = round(others.sum() / max(own.sum(), 1))
    once = others.sum(0) / max(times, 1)
    is_whole = times > 1 and _is_near(own, once) and _log_odds_of_same_cases(own, once) > -np.log(_BY_CHANCE)
    return Totals({total: _smallest_parts(total, parts) for total in parts}, largest if is_whole else None)


def _smallest_parts(place: int, parts: dict[int, list[int]]) -> list[int]:
    return [each for part in parts[place] for each in _smallest_parts(part, parts)] if place in parts else [place]
