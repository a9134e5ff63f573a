"""Counts in, draws of the epidemic out: each window is fitted in turn, and their draws are laid end to end."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from dsajax.inference.latent.averaging import stratified
from dsajax.results.waves import wave_start
from dsajax.tracking.course import Reported, stretches_of
from dsajax.tracking.explanations import Explanation, explanations
from dsajax.tracking.future import Outlook, Paths, outlook_for
from dsajax.tracking.infections import JUMP, NEXT_TO_NONE, TRANSMISSION, Infections
from dsajax.tracking.scenarios import Wave, scenarios_for
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Window
from dsajax.tracking.weekday_changes import with_one_pattern
from dsajax.tracking.window import (
    Drawn,
    Knowledge,
    Opening,
    WeighedPriors,
    draw_paths,
    openings,
    weigh_priors,
)

# Where no count holds it, as in a long gap, a draw stops at this many times all the cases in one cell.
_MOST_OVER_TOTAL = 100


class Estimated(NamedTuple):
    """Estimates under several laws are pooled by joining each array along its first axis."""

    paths: Paths
    outlook: Outlook
    drift_sd: np.ndarray  # of late
    reported: Reported
    has_settled: np.ndarray  # (1, windows): whether each one's fit converged


class _Fitted(NamedTuple):
    """One window, under one explanation of its counts. Each array has a leading axis of draws."""

    log_infections: np.ndarray
    log_reproduction: np.ndarray
    counting: dict[str, np.ndarray]  # the slots of the reporting chain
    dispersion: np.ndarray
    drift_sd: np.ndarray
    outlook: Outlook
    has_settled: np.ndarray


def _wave(central: np.ndarray, window: Window, known: Knowledge) -> Wave:
    """At the end of these infections."""
    timeline = known.timeline
    knots = np.tile(np.arange(window.first, window.last + 1, timeline.cells_per_knot), len(known.mixing))
    start = wave_start(central, timeline.generation_time / timeline.width)
    so_far = np.append(np.zeros(start + 1), central[start:].cumsum())
    cases = float(so_far[-1])
    generations = (window.last - np.flatnonzero(central)[0]) * timeline.width / timeline.generation_time
    since_start = np.maximum(knots - start, 0) * timeline.width
    return Wave(
        cases=cases,
        room=max(known.population - central[:start].sum(), cases),
        novelty=math.exp(-max(generations - known.settings.newest, 0) / known.settings.novelty),
        onset=-np.expm1(-since_start / timeline.memory) if start else np.ones(len(knots)),
        share_so_far=so_far[knots] / cases,
    )


def _log_infections(infections: Infections, draws: Drawn) -> np.ndarray:
    """(draws, groups, cells). They are linearised too: solving for each draw would let errors compound."""
    anchor = draws.anchor.point
    found = infections.incidence(anchor)
    moved = np.hstack([draws.points[name] - anchor[name] for name in infections.blocks])
    return np.log(found.infections.T) + np.tensordot(moved, (found.slopes / found.infections[..., None]).T, 1)


def pooled(parts: list[Any]) -> Any:
    """Trees of draws, one after another."""
    return jax.tree.map(lambda *each: np.concatenate(each) if np.ndim(each[0]) else each[0], *parts)


class _Beginning(NamedTuple):
    """One window, fitted under one way that it may begin."""

    infections: Infections
    central: np.ndarray  # the infections in every cell up to the window's end
    priors: WeighedPriors


def _beginning(first: Opening, earlier: np.ndarray, window: Window, known: Knowledge) -> _Beginning:
    timeline = known.timeline
    fitted = first.infections.incidence(first.anchor.point).infections.sum(1)
    central = np.append(earlier[: window.own_first], fitted[timeline.lags + window.own_first - window.first :])
    size = known.size if window.last == timeline.cells else None
    scenarios = scenarios_for(_wave(central, window, known), size, known.imported is not None, known.settings)
    return _Beginning(first.infections, central, weigh_priors(first, scenarios, known))


def _draws_for_each(chances: np.ndarray, count: int, random: np.random.Generator) -> list[int]:
    (picked,) = stratified(chances / chances.sum(), count, random)
    return np.bincount(picked, minlength=len(chances)).tolist()


def _fitted(
    explanation: Explanation,
    rate: float,
    window: Window,
    known: Knowledge,
    central: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> _Fitted:
    """`central` holds the infections of the earlier windows, and gets this one's."""
    possible = openings(explanation.series, rate, explanation.jump, window, known)
    # In a young outbreak the beginning decides the forecast, so each keeps its chance. Later it is long past.
    is_young = window.is_first and window.last == known.timeline.cells
    beginnings = [_beginning(each, central, window, known) for each in (possible if is_young else possible[:1])]
    chances = scipy.special.softmax([each.priors.log_evidence for each in beginnings])
    central[: window.last] = beginnings[chances.argmax()].central
    shares = zip(beginnings, _draws_for_each(chances, count, random), strict=True)
    return pooled([_draws_from(each, window, known, draws, random) for each, draws in shares if draws])


def _draws_from(
    beginning: _Beginning, window: Window, known: Knowledge, count: int, random: np.random.Generator
) -> _Fitted:
    infections, central, priors = beginning
    draws = draw_paths(priors, count, random)
    knots = draws.points[TRANSMISSION].reshape(count, len(known.mixing), -1)
    if infections.jump is not None:
        knots = knots + draws.points[JUMP][..., None] * np.append(0, infections.jump)[:: known.timeline.cells_per_knot]
        # It may last, as a lockdown does, or fade as any drift does.
        lasting = draws.points[JUMP][:, 0] * infections.jump[-1] * random.random(count)
        draws = draws._replace(level=draws.level + lasting)
    return _Fitted(
        log_infections=_log_infections(infections, draws),
        log_reproduction=knots,
        counting=known.unknowns.values(draws.points),
        dispersion=draws.dispersion,
        drift_sd=draws.drift_sd,
        outlook=outlook_for(draws, priors.scenarios.wave, central[window.first :], infections.sources, known, random),
        has_settled=np.array([draws.anchor.converged]),
    )


def estimate(
    series: Series, known: Knowledge, windows: list[Window], rough: np.ndarray, count: int, random: np.random.Generator
) -> tuple[Estimated, list[Explanation]]:
    """And the explanations of the last counts, among which the draws are shared.

    The `rough` infections in each cell show where a wave began if no window covers that.
    """
    timeline = known.timeline
    lags = timeline.lags
    per_knot = timeline.cells_per_knot
    times = timeline.edges
    groups = len(known.mixing)
    central = rough.copy()
    central[: windows[0].first] = 0
    log_infections = np.full((count, groups, lags + timeline.cells), np.log(NEXT_TO_NONE), np.float32)
    log_reproduction = np.zeros((count, groups, timeline.cells // per_knot + 1), np.float32)
    log_ceiling = np.log(_MOST_OVER_TOTAL * max(series.counts.sum(), 1))
    stretches = []
    has_settled = []
    for window in windows:
        own = series.within(times[window.first], times[window.last])
        counted = own if len(own.counts) else series
        rate = (counted.counts.sum() + 0.5) / counted.lengths.sum()
        own, earlier = with_one_pattern(own, known.unknowns, known.settings)
        rivals = explanations(own, window, known) if window is windows[-1] else [Explanation(own, 1.0)]
        chances = np.array([each.chance for each in rivals])
        shares = zip(rivals, _draws_for_each(chances, count, random), strict=True)
        found = pooled([_fitted(each, rate, window, known, central, draws, random) for each, draws in shares if draws])

        skipped = window.own_first - window.first
        kept = lags + skipped if skipped else 0
        logs = np.minimum(found.log_infections[..., kept:], log_ceiling)
        log_infections[..., window.first + kept : window.last + lags] = logs
        knots = found.log_reproduction[..., skipped // per_knot :]
        log_reproduction[..., window.own_first // per_knot : window.last // per_knot + 1] = knots
        stretches += stretches_of(
            found.counting, found.dispersion, earlier, times[window.own_first], times[window.own_last]
        )
        has_settled.append(found.has_settled.all())
    first_knot = windows[0].first // per_knot
    log_reproduction[..., :first_knot] = log_reproduction[..., [first_knot]]

    paths = Paths(log_infections, log_reproduction, np.tile(known.generation_weights, (count, 1)))
    delay_weights = None if known.delay_weights is None else np.tile(known.delay_weights, (count, 1))
    reported = Reported(delay_weights, None, stretches)
    return Estimated(paths, found.outlook, found.drift_sd, reported, np.array([has_settled])), rivals
