"""Why the last counts look as they do: by chance, by a sudden change in transmission, or by a reporting anomaly.

Each kind has many shapes, which `evidence.py` weighs alone and in pairs. A likely kind, or pair of kinds, then becomes
a version of the series, which is fitted in full and gets its share of the draws. Of several series, only the one that
shows the latest infections has such versions. Each other has the mean of its own, with their spread as its error.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.models.reporting.anomalies import Anomalies, Anomaly, anomalies
from dsajax.tracking.evidence import Hypotheses, Prediction, log_evidence, predicted
from dsajax.tracking.future import ONE_POPULATION
from dsajax.tracking.infections import JUMP
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Window

_PRIORS = 24  # the likeliest sizes of drift, noise and weekdays, under which the likeliest...
_SHAPES = 40  # ...of the shapes are weighed again
_SHORT = 3  # counts. Shapes up to this length leave the most room for a second one
_NEGLIGIBLE = 0.02  # a kind with less chance cannot move a 95% interval much, and is not fitted
_FURTHEST = 2  # in logs. One unlikely shape in which nothing is reported would otherwise outweigh all the others
_anomalies = functools.cache(lambda counts, chances: anomalies(counts, dict(chances)))


class Explanation(NamedTuple):
    series: Series
    chance: float
    anomalies: tuple[Anomaly, ...] = ()
    jump: np.ndarray | None = None  # (cells, 1): what a sudden change of one sd adds to log R_t


class Alternative(NamedTuple):
    """One version of all the signals."""

    signals: tuple[Observed, ...]
    chance: float
    jump: np.ndarray | None


class Explained(NamedTuple):
    alternatives: list[Alternative]
    by_series: dict[tuple[str, int], list[Explanation]]  # by signal and group


def without_explanations(signals: tuple[Observed, ...]) -> Explained:
    return Explained([Alternative(signals, 1.0, None)], {})


def most_current(signals: Sequence[Observed], group: int, generation_time: float) -> Observed:
    """The first that shows the latest infections, to within a generation."""
    ends = np.array([each.series[group].end - each.kernel.typical_lag for each in signals])
    return signals[int(np.argmax(ends >= ends.max() - generation_time))]


def explain_last_counts(signals: tuple[Observed, ...], window: Window, inputs: Inputs) -> Explained:
    """The largest group comes first."""
    by_series = {}
    for signal in signals:
        kernel = signal.kernel.as_typical()
        for group, series in enumerate(signal.series):
            alone = signal._replace(series=(series,), kernel=kernel, scale=None)
            imported = None if inputs.imported is None or signal is not signals[0] else inputs.imported[:, [group]]
            own = inputs._replace(signals=(alone,), mixing=ONE_POPULATION, imported=imported)
            by_series[signal.name, group] = _explanations(alone, window, own)
    leading = most_current(signals, 0, inputs.timeline.generation_time).name

    def version(signal: Observed, guiding: Explanation) -> Observed:
        own = [by_series[signal.name, group] for group in range(len(signal.series))]
        if signal.name == leading:
            return signal._replace(series=(guiding.series, *(_like(guiding, each) for each in own[1:])))
        return signal._replace(series=tuple(_blended(each) for each in own))

    alternatives = [
        Alternative(tuple(version(signal, each) for signal in signals), each.chance, each.jump)
        for each in by_series[leading, 0]
    ]
    return Explained(alternatives, by_series)


def _like(guiding: Explanation, own: list[Explanation]) -> Series:
    """Groups are reported together, so they share an explanation unless their own counts speak against it."""
    kinds = {each.kind for each in guiding.anomalies}
    alike = [each for each in own if {anomaly.kind for anomaly in each.anomalies} == kinds]
    return _blended(alike if sum(each.chance for each in alike) >= guiding.chance / 2 else own)


def _blended(found: list[Explanation]) -> Series:
    weights = np.array([each.chance for each in found]) / sum(each.chance for each in found)
    likeliest = found[weights.argmax()].series
    apart = np.clip([each.series.log_factor - likeliest.log_factor for each in found], -_FURTHEST, _FURTHEST)
    shift = weights @ apart
    return likeliest._replace(
        log_factor=likeliest.log_factor + shift,
        variance=weights @ [each.series.variance for each in found],
        shared=np.sqrt(weights @ (np.square([each.series.shared for each in found]) + (apart - shift) ** 2)),
    )


def _explanations(signal: Observed, window: Window, inputs: Inputs) -> list[Explanation]:
    settings = inputs.settings
    (series,) = signal.series
    if not len(series.counts):
        return [Explanation(series, 1.0)]
    firsts = np.flatnonzero(series.is_first)
    lower = np.asarray(series.spans.lower)[firsts]
    is_recent = lower >= series.spans.upper[-1] - settings.days_in_question * (series.interval == 1)
    last = min(max(int(is_recent.sum()), settings.counts_in_question), len(firsts) // 2)
    if last < 2 or not settings.anomaly_chances:
        return [Explanation(series, 1.0)]
    rows = series.is_first.cumsum() - 1 - (len(firsts) - last)  # of the last counts, and negative before them

    # Odd counts that an anomaly accounts for are no longer odd. The others stay so, at a price.
    is_odd = np.bincount(rows[rows >= 0], series.is_unusual[rows >= 0]) > 0
    if_odd = np.maximum.reduceat(series.variance * series.is_unusual, firsts)[-last:]
    plain = series.excused(rows >= 0)
    steps = _steps(lower[-last:] - signal.kernel.typical_lag, window, inputs)
    latest, variance, jumps, prediction = predicted(signal._replace(series=(plain,)), steps, window, inputs)
    of_anomalies = settings.anomaly_chances if signal.may_come_late else settings.sample_chances
    singles = _hypotheses(_anomalies(last, of_anomalies), jumps, inputs)

    def combined(pairs: np.ndarray) -> tuple[Hypotheses, np.ndarray]:
        """And which counts stay odd under each."""
        hypotheses = _in_pairs(singles, pairs)
        stays_odd = is_odd & (hypotheses.log_factor == 0) & (hypotheses.variance == 0)
        stays_odd[:, -1] = False  # what is odd at the very end is for the anomalies to explain
        log_chance = hypotheses.log_chance + stays_odd.sum(1) * np.log(settings.odd_chance)
        return hypotheses._replace(log_chance=log_chance, variance=hypotheses.variance + stays_odd * if_odd), stays_odd

    def support(pairs: np.ndarray, priors: int) -> np.ndarray:
        hypotheses, _ = combined(pairs)
        own = Prediction(*(each[:priors, None] for each in prediction))
        evidence = log_evidence(latest, variance, own, hypotheses)
        return scipy.special.logsumexp(own.log_support + evidence, 0) + hypotheses.log_chance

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
            named = _as_anomalies(singles.take(pairs[is_own][best]), series, rows, chance)
            jump = steps @ shapes.step[best, :, None] if JUMP in kind else None
            found.append(Explanation(explained, chance, named, jump))
    return found


def _possible_pairs(singles: Hypotheses, support: np.ndarray) -> np.ndarray:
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


def _in_pairs(singles: Hypotheses, pairs: np.ndarray) -> Hypotheses:
    """Two shapes happen independently, and the first of all, "nothing special", leaves its partner as it is."""
    first, second = (singles.take(each) for each in pairs.T)
    added = Hypotheses(first.kind, *(one + other for one, other in zip(first[1:], second[1:], strict=True)))
    return added._replace(log_chance=added.log_chance - singles.log_chance[0])


def _as_anomalies(shapes: Hypotheses, series: Series, rows: np.ndarray, chance: float) -> tuple[Anomaly, ...]:
    found = []
    for kind, log_factor in zip(shapes.kind.tolist(), shapes.log_factor, strict=True):
        touched = np.flatnonzero(np.isin(rows, np.flatnonzero(log_factor)))
        if len(touched):
            start, end = float(series.spans.lower[touched[0]]), float(series.spans.upper[touched[-1]])
            found.append(Anomaly(kind, start, end, chance))
    return tuple(sorted(found, key=lambda each: each.start))


def _steps(starts: np.ndarray, window: Window, inputs: Inputs) -> np.ndarray:
    """(cells, counts): a step in log R_t at each of these times."""
    timeline = inputs.timeline
    cell_ends = timeline.edges[window.first + 1 : window.last + 1, None]
    return np.asarray(cell_ends > starts + timeline.width / 2, float)


def _hypotheses(possible: Anomalies, jumps: np.ndarray, inputs: Inputs) -> Hypotheses:
    """Nothing special, then each sudden change, then the anomalies."""
    settings = inputs.settings
    steps = np.vstack([np.zeros(len(jumps)), *(sd * np.eye(len(jumps)) for sd in settings.jump_sds)])
    jumps = steps @ jumps
    of_jumps = np.full(len(jumps) - 1, settings.jump_chance / (len(jumps) - 1))
    nothing = 1 - settings.jump_chance - possible.chance.sum()
    return Hypotheses(
        kind=np.append(["", *[JUMP] * len(of_jumps)], possible.kind),
        log_chance=np.log([nothing, *of_jumps, *possible.chance]),
        log_factor=np.vstack([0 * jumps, possible.log_factor]),
        variance=np.vstack([0 * jumps, possible.variance]),
        jump=np.vstack([jumps, 0 * possible.variance]),
        step=np.vstack([steps, 0 * possible.variance]),
    )


def _explained(
    series: Series, rows: np.ndarray, shapes: Hypotheses, chances: np.ndarray, stays_odd: np.ndarray
) -> Series:
    """The likeliest shape of one kind, with the spread of the others around it as its error."""
    weights = chances / chances.sum()
    best = weights.argmax()
    is_last = rows >= 0

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.where(is_last, values[np.maximum(rows, 0)], 0)

    apart = np.clip(shapes.log_factor - shapes.log_factor[best], -_FURTHEST, _FURTHEST)
    return series._replace(
        log_factor=series.log_factor + by_row(shapes.log_factor[best] + weights @ apart),
        variance=series.variance + by_row(shapes.variance[best]),
        shared=np.hypot(series.shared, by_row(np.sqrt(weights @ apart**2))),
        is_unusual=series.is_unusual | (by_row(stays_odd[best]) > 0),
    )
