"""One window's draws: a mixture over the explanations of its last counts, and over the ways that it may begin."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from dsajax.inference.latent.averaging import stratified
from dsajax.results.waves import wave_start
from dsajax.tracking.covariates import BASELINE, COVARIATES
from dsajax.tracking.explanations import Alternative
from dsajax.tracking.future import Outlook, outlook_for
from dsajax.tracking.hyperparameters import Hyperparameters, find_hyperparameters
from dsajax.tracking.infections import JUMP, TRANSMISSION, Infections
from dsajax.tracking.inputs import Inputs
from dsajax.tracking.scales import SignalDraws, draw_signal
from dsajax.tracking.scenarios import Wave, scenarios_for
from dsajax.tracking.terms import DEPARTURES, OFFSETS, window_model
from dsajax.tracking.timeline import Window
from dsajax.tracking.window import InitialFit, WeighedPriors, draw_blocks, initial_fits, weigh_priors

_LEAST_POSSIBLE = 0.025  # of the draws. If fewer have every share below one, the data have refuted that bound
_MOST_OVERSAMPLING = 5


class WindowDraws(NamedTuple):
    """Each array has a leading axis of draws."""

    log_infections: np.ndarray
    log_reproduction: np.ndarray  # without the covariates' effects
    log_effects: np.ndarray
    drift_sd: np.ndarray
    departure_sd: np.ndarray  # (draws, groups)
    signals: list[SignalDraws]
    outlook: Outlook
    has_settled: np.ndarray


class _Beginning(NamedTuple):
    """One window, fitted under one way that it may begin."""

    infections: Infections
    central: np.ndarray  # the infections in every cell up to the window's end
    priors: WeighedPriors


def concatenated(parts: list[Any]) -> Any:
    """Trees of draws, one after another."""
    return jax.tree.map(lambda *each: np.concatenate(each) if np.ndim(each[0]) else each[0], *parts)


def _wave(central: np.ndarray, window: Window, inputs: Inputs) -> Wave:
    """At the end of these infections."""
    timeline = inputs.timeline
    knots = np.arange(window.first, window.last + 1, timeline.cells_per_knot)
    start = wave_start(central, timeline.generation_time / timeline.width)
    so_far = np.append(np.zeros(start + 1), central[start:].cumsum())
    cases = float(so_far[-1])
    generations = (window.last - np.flatnonzero(central)[0]) * timeline.width / timeline.generation_time
    since_start = np.maximum(knots - start, 0) * timeline.width
    return Wave(
        cases=cases,
        room=max(inputs.population - central[:start].sum(), cases),
        novelty=math.exp(-max(generations - inputs.settings.newest, 0) / inputs.settings.novelty),
        onset=-np.expm1(-since_start / timeline.memory) if start else np.ones(len(knots)),
        share_so_far=so_far[knots] / cases,
    )


def _beginning(initial: InitialFit, earlier: np.ndarray, window: Window, inputs: Inputs) -> _Beginning:
    timeline = inputs.timeline
    fitted = initial.infections.incidence(initial.mode.point).infections.sum(1)
    central = np.append(earlier[: window.own_first], fitted[timeline.lags + window.own_first - window.first :])
    size = inputs.size if window.last == timeline.cells else None
    scenarios = scenarios_for(_wave(central, window, inputs), size, inputs.imported is not None, inputs.settings)
    return _Beginning(initial.infections, central, weigh_priors(initial, scenarios, inputs))


def _draws_for_each(chances: np.ndarray, count: int, random: np.random.Generator) -> list[int]:
    (picked,) = stratified(chances / chances.sum(), count, random)
    return np.bincount(picked, minlength=len(chances)).tolist()


def draw_window(
    alternatives: list[Alternative],
    window: Window,
    inputs: Inputs,
    central: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> WindowDraws:
    """`central` holds the infections of the earlier windows, and gets this one's."""
    chances = np.array([each.chance for each in alternatives])
    models = [window_model(each.signals, each.jump, window, inputs) for each in alternatives]
    found = find_hyperparameters(models[chances.argmax()], alternatives[chances.argmax()].signals, inputs)
    # In a young outbreak the beginning decides the forecast, so each keeps its chance. Later it is long past.
    is_young = window.is_first and window.last == inputs.timeline.cells
    fits = []
    for model, each in zip(models, alternatives, strict=True):
        possible = initial_fits(found.applied_to(model), each.signals[0], window, inputs)
        beginnings = [_beginning(own, central, window, inputs) for own in (possible if is_young else possible[:1])]
        of_beginnings = scipy.special.softmax([own.priors.log_evidence for own in beginnings])
        central[: window.last] = beginnings[of_beginnings.argmax()].central
        fits.append((beginnings, of_beginnings))

    def draw(count: int) -> WindowDraws:
        parts = []
        for (beginnings, of_beginnings), share in zip(fits, _draws_for_each(chances, count, random), strict=True):
            for each, own in zip(beginnings, _draws_for_each(of_beginnings, share, random), strict=True):
                if own:
                    parts.append(_draws_from(each, found, window, inputs, own, random))
        return concatenated(parts)  # type: ignore[no-any-return]

    draws = draw(count)
    is_possible = _has_possible_shares(draws, inputs)
    if is_possible.all() or window.last < inputs.timeline.cells:
        return draws
    more = draw(math.ceil(count / max(is_possible.mean(), 1 / _MOST_OVERSAMPLING)))
    is_possible = _has_possible_shares(more, inputs)
    if is_possible.mean() < _LEAST_POSSIBLE:
        return draws
    kept = np.resize(random.permutation(np.flatnonzero(is_possible)), count)
    return jax.tree.map(lambda each: each[kept], more)  # type: ignore[no-any-return]


def _has_possible_shares(draws: WindowDraws, inputs: Inputs) -> np.ndarray:
    is_possible = np.ones(len(draws.drift_sd), bool)
    for signal, own in zip(inputs.signals, draws.signals, strict=True):
        if signal.scale is not None and own.scale is not None and signal.scale.is_share:
            is_possible &= (own.scale.latest <= 1).all(1)
    return is_possible


def _draws_from(
    beginning: _Beginning,
    found: Hyperparameters,
    window: Window,
    inputs: Inputs,
    count: int,
    random: np.random.Generator,
) -> WindowDraws:
    infections, central, priors = beginning
    groups = len(inputs.mixing)
    draws = draw_blocks(priors, count, random)
    points = draws.points
    offsets = np.zeros((count, groups)) + points.get(OFFSETS, 0) + points.get(BASELINE, 0)
    knots = points[TRANSMISSION][:, None] + offsets[..., None]
    level = draws.level[:, None] + offsets
    departure_sd = np.zeros((count, groups))
    if DEPARTURES in points:
        departures = points[DEPARTURES].reshape(knots.shape)
        knots += departures
        level += departures[..., -1]
        departure_sd += found.sds[DEPARTURES].reshape(groups, -1)[:, -1]
    if JUMP in points:
        jump = infections.design[JUMP].ravel()
        knots += points[JUMP][..., None] * np.append(0, jump)[:: inputs.timeline.cells_per_knot]
        # It may last, as a lockdown does, or fade as any drift does.
        level += points[JUMP] * jump[-1] * random.random((count, 1))

    # The infections are linearised too: solving for each draw would let errors compound.
    mode = draws.mode.point
    at_mode, slopes = infections.incidence(mode)
    moved = np.hstack([points[name] - mode[name] for name in infections.blocks])
    lately = at_mode[-inputs.timeline.lags :].sum(0)
    wave = priors.scenarios.wave
    outlook = outlook_for(
        draws, wave, central[window.first :], lately / lately.sum(), infections.sources, inputs, random
    )
    return WindowDraws(
        log_infections=np.log(at_mode.T) + np.tensordot(moved, (slopes / at_mode[..., None]).T, 1),
        log_reproduction=knots,
        log_effects=points.get(COVARIATES, np.zeros((count, 0))),
        drift_sd=draws.drift_sd,
        departure_sd=departure_sd,
        signals=[draw_signal(each, draws, at_mode.T, found, inputs, random) for each in inputs.signals],
        outlook=outlook._replace(level=level),
        has_settled=np.full(count, draws.mode.converged),
    )
