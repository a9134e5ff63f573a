"""Draws of how each signal follows the infections in one window: its kernel, its scale and its reporting.

While cases grow, a longer delay and a larger scale fit alike, along a curve that the normal approximation takes for a
line. So each draw's scale is moved to give, with its own kernel, the amounts that the approximation expects.
"""

from typing import NamedTuple

import numpy as np

from dsajax.tracking.hyperparameters import Hyperparameters
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.kernels import lagged
from dsajax.tracking.terms import COMMON_NOISE, step_length
from dsajax.tracking.timeline import Timeline
from dsajax.tracking.window import BlockDraws

_BACKGROUND = 1e-4  # of the peak, below which a kernel's shape does not matter


class ScaleDraws(NamedTuple):
    """Each array is (draws, groups), or starts so."""

    logs: np.ndarray  # at the knots, to go with the draw's own kernel
    walk: np.ndarray  # their departures from the level, without regard to the kernel
    latest: np.ndarray  # the scale at the window's end
    step_sd: np.ndarray  # there, from one knot to the next


class SignalDraws(NamedTuple):
    counting: dict[str, np.ndarray]  # the slots of the reporting chain
    weights: np.ndarray | None  # (draws, lags)
    waits: dict[str, np.ndarray]  # the slots of the kernel's estimated laws
    scale: ScaleDraws | None


def infections_before_knots(infections: np.ndarray, lags: int, timeline: Timeline) -> np.ndarray:
    """(groups, knots, lags), from (groups, cells). Times a kernel's weights, they give its amount at each knot."""
    knots = slice(timeline.lags - 1, None, timeline.cells_per_knot)
    return np.stack([lagged(each, lags)[knots] + _BACKGROUND * each.max() for each in infections])


def draw_signal(
    signal: Observed,
    draws: BlockDraws,
    infections: np.ndarray,
    found: Hyperparameters,
    inputs: Inputs,
    random: np.random.Generator,
) -> SignalDraws:
    """`infections` are those of the mode, as (groups, cells)."""
    count = len(draws.dispersion)
    if signal.name != inputs.signals[0].name:
        dispersion = found.dispersions[signal.name] * random.lognormal(0, found.dispersion_spreads[signal.name], count)
    elif COMMON_NOISE in found.sds:
        dispersion = 1 / (1 / draws.dispersion + np.mean(found.sds[COMMON_NOISE] ** 2))
    else:
        dispersion = draws.dispersion
    counting = signal.unknowns.values(draws.points) | {"noise.dispersion": dispersion}
    weights = signal.kernel.weights(draws.points)
    if weights is not None:
        weights = np.broadcast_to(weights, (count, weights.shape[-1]))
    if signal.scale is None:
        return SignalDraws(counting, weights, {}, None)

    groups = len(infections)
    walk = draws.points[signal.walk_block].reshape(count, groups, -1)
    logs = draws.points[signal.level_block][..., None] + walk
    latest = logs[..., -1]
    if signal.kernel.blocks:
        assert weights is not None
        mode = draws.mode.point
        earlier = infections_before_knots(infections, weights.shape[1], inputs.timeline)
        at_mode = earlier @ np.asarray(signal.kernel.weights(mode))
        moved = sum((draws.points[name] - mode[name]) @ each.T for name, each in signal.kernel.slopes(mode).items())
        linear = np.tensordot(moved, earlier, (1, 2)) / at_mode
        correction = linear - np.log(np.tensordot(weights, earlier, (1, 2)) / at_mode)
        logs = logs + correction
        latest = latest + (correction * at_mode).sum(2) / at_mode.sum(1)
    step_sd = step_length(inputs) * found.sds[signal.walk_block].reshape(groups, -1)[:, 1]
    scale = ScaleDraws(logs, walk, np.exp(latest), np.tile(step_sd, (count, 1)))
    return SignalDraws(counting, weights, signal.kernel.values(draws.points), scale)
