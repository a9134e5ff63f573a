"""Signals in, draws of the epidemic out: each window is fitted in turn, and their draws are laid end to end."""

from typing import NamedTuple

import numpy as np

from dsajax.tracking.covariates import after_window
from dsajax.tracking.explanations import Explained, explain_last_counts, without_explanations
from dsajax.tracking.future import Outlook, Paths
from dsajax.tracking.infections import NEXT_TO_NONE
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.mixture import WindowDraws, draw_window
from dsajax.tracking.scales import SignalDraws, infections_before_knots
from dsajax.tracking.timeline import Timeline, Window
from dsajax.tracking.trajectory import Reported, Share, Stretch, stretches_of
from dsajax.tracking.weekday_changes import Pattern, with_one_pattern

# Where no count holds it, as in a long gap, a draw stops at this many times all the cases in one cell.
_MOST_OVER_TOTAL = 100


class Estimated(NamedTuple):
    """Estimates under several laws are pooled by joining each array along its first axis."""

    paths: Paths  # whose R_t leaves out the covariates' effects
    outlook: Outlook
    reported: list[dict[str, Reported]]  # by group
    last: WindowDraws
    has_settled: np.ndarray  # (1, windows): whether each one's fit converged


def _within(window: Window, inputs: Inputs) -> tuple[tuple[Observed, ...], list[list[Pattern | None]]]:
    """Each signal's rows in a window; and by signal and group, any earlier pattern of weekdays."""
    times = inputs.timeline.edges
    settling = inputs.settings.settling * inputs.timeline.generation_time
    settled = min(times[window.own_first], times[window.first] + settling)
    signals = []
    patterns = []
    for signal in inputs.signals:
        start = times[window.first] if signal is inputs.signals[0] else settled
        rows = [each.within(start, times[window.last]) for each in signal.series]
        series, earlier = zip(*(with_one_pattern(each, signal.unknowns, inputs.settings) for each in rows), strict=True)
        signals.append(signal._replace(series=series, unknowns=signal.unknowns.until(times[window.last])))
        patterns.append(list(earlier))
    return tuple(signals), patterns


def _lay(whole: np.ndarray, own: np.ndarray, window: Window, timeline: Timeline) -> None:
    """Writes a window's values at its knots. Those before the first window take its first."""
    first, own_first, last = (each // timeline.cells_per_knot for each in (window.first, window.own_first, window.last))
    whole[..., own_first : last + 1] = own[..., own_first - first :]
    if window.is_first:
        whole[..., :first] = own[..., :1]


def estimate(
    inputs: Inputs, windows: list[Window], rough: np.ndarray, count: int, random: np.random.Generator
) -> tuple[Estimated, Explained]:
    """And the explanations of the last counts, among which the draws are shared.

    The `rough` infections in each cell show where a wave began if no window covers that.
    """
    timeline = inputs.timeline
    lags = timeline.lags
    times = timeline.edges
    groups = len(inputs.mixing)
    central = rough.copy()
    if windows[0].is_first:
        central[: windows[0].first] = 0
    log_infections = np.full((count, groups, lags + timeline.cells), np.log(NEXT_TO_NONE), np.float32)
    log_reproduction = np.zeros((count, groups, timeline.cells // timeline.cells_per_knot + 1), np.float32)
    log_ceiling = np.log(_MOST_OVER_TOTAL * max(sum(each.counts.sum() for each in inputs.signals[0].series), 1))
    stretches: list[list[list[Stretch]]] = [[[] for _ in range(groups)] for _ in inputs.signals]
    by_window = []
    log_effects = []
    has_settled = []
    for window in windows:
        signals, patterns = _within(window, inputs)
        is_last = window.last == timeline.cells
        explained = explain_last_counts(signals, window, inputs) if is_last else without_explanations(signals)
        found = draw_window(explained.alternatives, window, inputs, central, count, random)

        skipped = window.own_first - window.first
        kept = lags + skipped if skipped else 0
        logs = np.minimum(found.log_infections[..., kept:], log_ceiling)
        log_infections[..., window.first + kept : window.last + lags] = logs
        _lay(log_reproduction, found.log_reproduction, window, timeline)
        for at, group in np.ndindex(len(signals), groups):
            span = times[window.own_first], times[window.own_last]
            stretches[at][group] += stretches_of(found.signals[at].counting, patterns[at][group], *span)
        by_window.append(found.signals)
        log_effects.append(found.log_effects)
        has_settled.append(found.has_settled.all())
        if inputs.covariates.series:
            overlap = (window.last - window.first) / (window.own_last - window.own_first)
            inputs = inputs._replace(effects_prior=after_window(inputs.effects_prior, found.log_effects, overlap))

    # The last window's effects stand for all, so the knots of the earlier ones take up the difference.
    excess = np.zeros_like(log_reproduction[:, 0])
    for window, own in zip(windows[:-1], log_effects, strict=False):
        knots = times[window.first : window.last + 1 : timeline.cells_per_knot]
        _lay(excess, inputs.covariates._replace(log_effects=own - found.log_effects).at(knots), window, timeline)
    excess[:, windows[-1].own_first // timeline.cells_per_knot :] = 0
    paths = Paths(log_infections, log_reproduction + excess[:, None], np.tile(inputs.generation_weights, (count, 1)))

    reported: list[dict[str, Reported]] = [{} for _ in range(groups)]
    for at, (signal, last) in enumerate(zip(inputs.signals, found.signals, strict=True)):
        shares = _shares(signal, [each[at] for each in by_window], windows, log_infections, timeline)
        for group, share in enumerate(shares):
            reported[group][signal.name] = Reported(last.weights, share, stretches[at][group], signal.kernel.is_stock)
    return Estimated(paths, found.outlook, reported, found, np.array([has_settled])), explained


def _shares(
    signal: Observed,
    by_window: list[SignalDraws],
    windows: list[Window],
    log_infections: np.ndarray,
    timeline: Timeline,
) -> list[Share | None]:
    """For each group. Every window has a kernel of its own, and the scales are made to go with the last one's."""
    count, groups, _ = log_infections.shape
    last = by_window[-1]
    if last.scale is None:
        return [None] * groups
    logs = np.zeros((count, groups, timeline.cells // timeline.cells_per_knot + 1), np.float32)
    is_converted = signal.kernel.blocks and len(windows) > 1
    if is_converted:
        assert last.weights is not None
        infections = np.exp(np.median(log_infections, 0), dtype=float)
        earlier = infections_before_knots(infections, last.weights.shape[1], timeline)
    for window, own in zip(windows, by_window, strict=True):
        assert own.scale is not None
        own_logs = own.scale.logs
        if is_converted:
            knots = earlier[:, window.first // timeline.cells_per_knot :][:, : window.knots(timeline)]
            own_amounts, last_amounts = (np.tensordot(np.asarray(each.weights), knots, (1, 2)) for each in (own, last))
            own_logs = own_logs + np.log(own_amounts / last_amounts)
        _lay(logs, own_logs, window, timeline)
    return [Share(logs[:, group], last.scale.step_sd[:, group], timeline.spacing) for group in range(groups)]
