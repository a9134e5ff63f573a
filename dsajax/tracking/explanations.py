"""Why the last counts look as they do: by chance, by a sudden change in transmission, or by an accident of reporting.

Each kind has many shapes, which `evidence.py` weighs alone and in pairs. A likely kind, or pair of kinds, then becomes
a version of the series, which is fitted in full and gets its share of the draws.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.models.reporting.accidents import Accident, Accidents, accidents
from dsajax.tracking.evidence import Prediction, Rivals, log_evidence, predicted
from dsajax.tracking.infections import JUMP
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Window
from dsajax.tracking.window import Knowledge

_PRIORS = 24  # the likeliest sizes of drift, noise and weekdays, under which the likeliest...
_SHAPES = 40  # ...of the shapes are weighed again
_SHORT = 3  # counts. Shapes up to this length leave the most room for a second one
_NEGLIGIBLE = 0.02  # a kind with less chance cannot move a 95% interval much, and is not fitted
_accidents = functools.cache(lambda counts, chances: accidents(counts, dict(chances)))


class Explanation(NamedTuple):
    series: Series
    chance: float
    accidents: tuple[Accident, ...] = ()
    jump: np.ndarray | None = None  # by cell: what a sudden change of one sd adds to log R_t


def explanations(series: Series, window: Window, known: Knowledge) -> list[Explanation]:
    settings = known.settings
    firsts = np.flatnonzero(series.is_first)
    lower = np.asarray(series.spans.lower)[firsts]
    is_recent = lower >= series.spans.upper[-1] - settings.days_in_question * (series.interval == 1)
    last = min(max(int(is_recent.sum()), settings.counts_in_question), len(firsts) // 2)
    if last < 2 or not settings.accident_chances:
        return [Explanation(series, 1.0)]
    rows = series.is_first.cumsum() - 1 - (len(firsts) - last)  # of the last counts, and negative before them

    # Odd counts that an accident accounts for are no longer odd. The others stay so, at a price.
    is_odd = np.bincount(rows[rows >= 0], series.is_unusual[rows >= 0]) > 0
    if_odd = np.maximum.reduceat(series.variance * series.is_unusual, firsts)[-last:]
    plain = series.excused(rows >= 0)
    steps = _steps(lower[-last:], window, known)
    at, counts, jumps, prediction = predicted(plain, steps, window, known)
    singles = _rivals(_accidents(last, settings.accident_chances), jumps, known)

    def combined(pairs: np.ndarray) -> tuple[Rivals, np.ndarray]:
        """And which counts stay odd under each."""
        rivals = _in_pairs(singles, pairs)
        stays_odd = is_odd & (rivals.log_factor == 0) & (rivals.variance == 0)
        stays_odd[:, -1] = False  # what is odd at the very end is for the accidents to explain
        log_chance = rivals.log_chance + stays_odd.sum(1) * np.log(settings.odd_chance)
        return rivals._replace(log_chance=log_chance, variance=rivals.variance + stays_odd * if_odd), stays_odd

    def support(pairs: np.ndarray, priors: int) -> np.ndarray:
        rivals, _ = combined(pairs)
        own = Prediction(*(each[:priors, None] for each in prediction))
        evidence = log_evidence(counts, at.variance[-last:], own, rivals)
        return scipy.special.logsumexp(own.log_support + evidence, 0) + rivals.log_chance

    alone = np.column_stack([np.arange(len(singles.kind)), np.zeros(len(singles.kind), int)])
    of_singles = support(alone, 1)
    together = _possible_pairs(singles, of_singles)
    pairs = np.vstack([alone, together])
    likeliest = np.argsort(-np.append(of_singles, support(together, 1)))[:_SHAPES]
    pairs = pairs[np.union1d(likeliest, np.flatnonzero(np.isin(singles.kind, ["", JUMP])))]
    chances = scipy.special.softmax(support(pairs, _PRIORS))

    kinds = np.sort(singles.kind[pairs], 1)
    # The drift's own bursts serve for a change that nothing much speaks for.
    has_jump = (kinds == JUMP).any(1)
    if chances[has_jump].sum() < chances[(kinds == "").all(1)].sum():
        kinds = np.sort(np.where(kinds == JUMP, "", kinds), 1)
    found = []
    for kind in np.unique(kinds, axis=0):
        is_own = (kinds == kind).all(1)
        if chances[is_own].sum() >= _NEGLIGIBLE:
            shapes, stays_odd = combined(pairs[is_own])
            best = chances[is_own].argmax()
            explained = _explained(plain, rows, shapes, chances[is_own], stays_odd)
            chance = float(chances[is_own].sum())
            named = _as_accidents(singles.take(pairs[is_own][best]), series, rows, chance)
            found.append(Explanation(explained, chance, named, steps @ shapes.step[best] if JUMP in kind else None))
    return found


def _possible_pairs(singles: Rivals, support: np.ndarray) -> np.ndarray:
    """(pairs, 2): shapes that touch different counts.

    One of each pair beats "nothing special" by itself, and is the likeliest of its kind and length.
    """
    touched = singles.log_factor != 0
    lengths = np.minimum(touched.sum(1), _SHORT + 1)
    pairs = set()
    for kind in np.unique(singles.kind[1:]):
        own = np.flatnonzero((singles.kind == kind) & (support > support[0]))
        ranked = own[np.argsort(-support[own])]
        for first in ranked[np.unique(lengths[ranked], return_index=True)[1]]:
            is_apart = ~(touched & touched[first]).any(1) & (singles.kind != "")
            if kind == JUMP:
                is_apart &= singles.kind != JUMP
            pairs |= {(max(first, second), min(first, second)) for second in np.flatnonzero(is_apart)}
    return np.array(sorted(pairs), int).reshape(-1, 2)


def _in_pairs(singles: Rivals, pairs: np.ndarray) -> Rivals:
    """Two shapes happen independently, and the first of all, "nothing special", leaves its partner as it is."""
    first, second = (singles.take(each) for each in pairs.T)
    added = Rivals(first.kind, *(one + other for one, other in zip(first[1:], second[1:], strict=True)))
    return added._replace(log_chance=added.log_chance - singles.log_chance[0])


def _as_accidents(shapes: Rivals, series: Series, rows: np.ndarray, chance: float) -> tuple[Accident, ...]:
    found = []
    for kind, log_factor in zip(shapes.kind.tolist(), shapes.log_factor, strict=True):
        touched = np.flatnonzero(np.isin(rows, np.flatnonzero(log_factor)))
        if len(touched):
            start, end = float(series.spans.lower[touched[0]]), float(series.spans.upper[touched[-1]])
            found.append(Accident(kind, start, end, chance))
    return tuple(sorted(found, key=lambda each: each.start))


def _steps(starts: np.ndarray, window: Window, known: Knowledge) -> np.ndarray:
    """(cells, counts): a step in log R_t that shows from each of these counts on."""
    timeline = known.timeline
    cell_ends = timeline.edges[window.first + 1 : window.last + 1, None]
    return np.asarray(cell_ends > starts - known.mean_delay + timeline.width / 2, float)


def _rivals(possible: Accidents, jumps: np.ndarray, known: Knowledge) -> Rivals:
    """Nothing special, then each sudden change, then the accidents."""
    settings = known.settings
    steps = np.vstack([np.zeros(len(jumps)), *(sd * np.eye(len(jumps)) for sd in settings.jump_sds)])
    jumps = steps @ jumps
    of_jumps = np.full(len(jumps) - 1, settings.jump_chance / (len(jumps) - 1))
    nothing = 1 - settings.jump_chance - possible.chance.sum()
    return Rivals(
        kind=np.append(["", *[JUMP] * len(of_jumps)], possible.kind),
        log_chance=np.log([nothing, *of_jumps, *possible.chance]),
        log_factor=np.vstack([0 * jumps, possible.log_factor]),
        variance=np.vstack([0 * jumps, possible.variance]),
        jump=np.vstack([jumps, 0 * possible.variance]),
        step=np.vstack([steps, 0 * possible.variance]),
    )


def _explained(series: Series, rows: np.ndarray, shapes: Rivals, chances: np.ndarray, stays_odd: np.ndarray) -> Series:
    """The likeliest shape of one kind, with the spread of the others around it as its doubt."""
    weights = chances / chances.sum()
    best = weights.argmax()
    is_last = rows >= 0

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.where(is_last, values[np.maximum(rows, 0)], 0)

    # In logs, one unlikely shape in which nothing is reported would outweigh all the others.
    apart = np.clip(shapes.log_factor - shapes.log_factor[best], -2, 2)
    return series._replace(
        log_factor=series.log_factor + by_row(shapes.log_factor[best] + weights @ apart),
        variance=series.variance + by_row(shapes.variance[best]),
        shared=np.hypot(series.shared, by_row(np.sqrt(weights @ apart**2))),
        is_unusual=series.is_unusual | (by_row(stays_odd[best]) > 0),
    )
