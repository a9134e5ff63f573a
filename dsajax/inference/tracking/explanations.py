"""Why the last counts look as they do: by chance, by a sudden change in transmission, or by an accident of reporting.

Each kind has many shapes, which `evidence.py` weighs. A likely kind then becomes a version of the series, which is
fitted in full and gets its share of the draws.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.tracking.evidence import Prediction, Rivals, log_evidence, predicted
from dsajax.inference.tracking.infections import JUMP
from dsajax.inference.tracking.series import Series
from dsajax.inference.tracking.timeline import Window
from dsajax.inference.tracking.window import Knowledge
from dsajax.models.reporting.accidents import Accident, Accidents, accidents

_PRIORS = 24  # the likeliest sizes of drift, noise and weekdays, under which the likeliest...
_SHAPES = 40  # ...of the shapes are weighed again
_NEGLIGIBLE = 0.02  # a kind with less chance cannot move a 95% interval much, and is not fitted
_accidents = functools.cache(lambda counts, chances: accidents(counts, dict(chances)))


class Explanation(NamedTuple):
    series: Series
    chance: float
    accident: Accident | None
    jump: np.ndarray | None = None  # by cell: what a sudden change of one sd adds to log R_t


def explanations(series: Series, window: Window, known: Knowledge) -> list[Explanation]:
    settings = known.settings
    firsts = np.flatnonzero(series.is_first)
    lower = np.asarray(series.spans.lower)[firsts]
    is_recent = lower >= series.spans.upper[-1] - settings.days_in_question * (series.interval == 1)
    last = min(max(int(is_recent.sum()), settings.counts_in_question), len(firsts) // 2)
    if last < 2 or not settings.accident_chances:
        return [Explanation(series, 1.0, None)]
    rows = series.is_first.cumsum() - 1 - (len(firsts) - last)  # of the last counts, and negative before them

    # Odd counts that an accident accounts for are no longer odd. The others stay so, at a price.
    is_odd = np.bincount(rows[rows >= 0], series.is_unusual[rows >= 0]) > 0
    if_odd = np.maximum.reduceat(series.variance * series.is_unusual, firsts)[-last:]
    plain = series.excused(rows >= 0)
    steps = _steps(lower[-last:], window, known)
    at, counts, jumps, prediction = predicted(plain, steps, window, known)
    rivals = _rivals(_accidents(last, settings.accident_chances), jumps, known)
    stays_odd = is_odd & (rivals.log_factor == 0) & (rivals.variance == 0)
    stays_odd[:, -1] = False  # what is odd at the very end is for the accidents to explain
    rivals = rivals._replace(
        log_chance=rivals.log_chance + stays_odd.sum(1) * np.log(settings.odd_chance),
        variance=rivals.variance + stays_odd * if_odd,
    )

    def support(rivals: Rivals, priors: int) -> np.ndarray:
        own = Prediction(*(each[:priors, None] for each in prediction))
        evidence = log_evidence(counts, at.variance[-last:], own, rivals)
        return scipy.special.logsumexp(own.log_support + evidence, 0) + rivals.log_chance

    kept = np.union1d(np.argsort(-support(rivals, 1))[:_SHAPES], np.flatnonzero(np.isin(rivals.kind, ["", JUMP])))
    rivals = rivals.take(kept)
    chances = scipy.special.softmax(support(rivals, _PRIORS))
    # The drift's own bursts serve for a change that nothing much speaks for.
    is_jump = rivals.kind == JUMP
    is_likely = chances[is_jump].sum() >= chances[rivals.kind == ""].sum()
    kinds = rivals.kind if is_likely else np.where(is_jump, "", rivals.kind)
    found = []
    for kind in np.unique(kinds).tolist():
        is_own = kinds == kind
        if chances[is_own].sum() >= _NEGLIGIBLE:
            own = rivals.take(is_own)
            jump = steps @ own.step[chances[is_own].argmax()] if kind == JUMP else None
            found.append(_explanation(plain, rows, own, chances[is_own], stays_odd[kept][is_own])._replace(jump=jump))
    return found


def _steps(starts: np.ndarray, window: Window, known: Knowledge) -> np.ndarray:
    """(cells, counts): a step in log R_t that shows from each of these counts on."""
    timeline = known.timeline
    delay = 0 if known.delay_weights is None else known.delay_weights @ np.arange(timeline.lags) * timeline.width
    return np.asarray(
        timeline.edges[window.first + 1 : window.last + 1, None] > starts - delay + timeline.width / 2, float
    )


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


def _explanation(
    series: Series, rows: np.ndarray, shapes: Rivals, chances: np.ndarray, stays_odd: np.ndarray
) -> Explanation:
    """The likeliest shape of one kind, with the spread of the others around it as its doubt."""
    weights = chances / chances.sum()
    best = weights.argmax()
    is_last = rows >= 0

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.where(is_last, values[np.maximum(rows, 0)], 0)

    # In logs, one unlikely shape in which nothing is reported would outweigh all the others.
    apart = np.clip(shapes.log_factor - shapes.log_factor[best], -2, 2)
    explained = series._replace(
        log_factor=series.log_factor + by_row(shapes.log_factor[best] + weights @ apart),
        variance=series.variance + by_row(shapes.variance[best]),
        shared=np.hypot(series.shared, by_row(np.sqrt(weights @ apart**2))),
        is_unusual=series.is_unusual | (by_row(stays_odd[best]) > 0),
    )
    touched = np.flatnonzero(by_row(shapes.log_factor[best]))
    if not len(touched):
        return Explanation(explained, chances.sum(), None)
    during = float(series.spans.lower[touched[0]]), float(series.spans.upper[touched[-1]])
    return Explanation(explained, chances.sum(), Accident(str(shapes.kind[0]), *during, float(chances.sum())))
