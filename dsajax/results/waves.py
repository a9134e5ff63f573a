"""Where the current wave began, and its peak and size where the draws agree on them.

Under drift an epidemic has no last word: it may always turn again. So a peak and a size are those of one wave,
and are given only when they are known within stated limits.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.data.dataset import Data
from dsajax.data.units import unit_in
from dsajax.results.bands import counted_between, observed_counts, usual_interval

# A trough parts two waves if cases fell to it by the first factor, and have since risen by the second.
_FALL = 3
_RISE = 2
_BACKGROUND = 1.0  # cases in a generation: rises and falls below this are no waves
_OVER = 0.02  # a wave ends when it has fallen to this share of its peak
# Supported means that the 95% range of a size spans at most this factor, and that of a date this many generations.
_WIDEST_SIZE = 2
_WIDEST_DATE = 8
_PAST_PEAK = 0.7  # of its height
_LOOK_AHEAD_GENERATIONS = 30
_LOOK_AHEAD_LENGTHS = 10  # of the data


class WaveOutlook(NamedTuple):
    """One value for each draw. It is infinite if the draw does not reach it within the curves."""

    peak_time: np.ndarray
    peak_size: np.ndarray
    final_size: np.ndarray
    counted: float  # the wave's cases so far


def _over_a_generation(cases: np.ndarray, intervals_per_generation: float) -> np.ndarray:
    """With every dip shorter than that filled in, since a gap between generations is neither a trough nor an end."""
    reach = int(intervals_per_generation / 2)
    padded = np.pad(cases, [(0, 0)] * (cases.ndim - 1) + [(reach, reach)], "edge")
    highest = scipy.ndimage.maximum_filter1d(padded, 2 * reach + 1)
    return np.asarray(scipy.ndimage.minimum_filter1d(highest, 2 * reach + 1)[..., reach : reach + cases.shape[-1]])


def wave_start(cases: np.ndarray, intervals_per_generation: float) -> int:
    """The index of the last trough between two waves, or zero."""
    levels = (_over_a_generation(cases, intervals_per_generation) + _BACKGROUND / intervals_per_generation).tolist()
    start = peak = trough = 0
    for at, level in enumerate(levels):
        if level < levels[trough]:
            trough = at
        elif levels[peak] > _FALL * levels[trough] and level > _RISE * levels[trough]:
            start = trough
            peak = trough = at
        elif level > levels[peak]:
            peak = trough = at
    return start


def outlook_edges(data: Data, ahead: float, least: int = 1) -> tuple[np.ndarray, int]:
    """The usual intervals over the data and as far `ahead`, and how many of them are past."""
    step = usual_interval(data)
    past = int(data.horizon / step + 1e-9)
    coming = max(least, math.ceil(ahead / step - 1e-9))
    return np.maximum(data.horizon + step * np.arange(-past, coming + 1), 0), past


def look_ahead(data: Data, generation_time: float) -> float:
    """How far a wave is followed in search of its end."""
    return min(_LOOK_AHEAD_GENERATIONS * generation_time, _LOOK_AHEAD_LENGTHS * data.horizon)


def rough_trajectory(data: Data, name: str, edges: np.ndarray, generation_time: float) -> np.ndarray:
    """The cases between these edges by a running mean of the counts, which is enough to tell waves apart."""
    counts = observed_counts(data, name)
    middles = (counts.edges[1:] + counts.edges[:-1]) / 2
    rates = np.interp(middles, middles[counts.observed], (counts.in_units / np.diff(counts.edges))[counts.observed])
    reach = math.ceil(generation_time / usual_interval(data))
    smooth = np.maximum(scipy.ndimage.uniform_filter1d(rates, 2 * reach + 1, mode="nearest"), 0)
    return np.interp((edges[1:] + edges[:-1]) / 2, middles, smooth) * np.diff(edges)


def wave_outlook(
    smooth: np.ndarray, edges: np.ndarray, data: Data, name: str, past: int, generation_time: float
) -> WaveOutlook:
    """For one stream's curves. The first `past` intervals are behind us. If the curves lack the earliest ones, the
    counts stand in."""
    unit = unit_in(data, name)
    smooth = smooth / unit
    lacking = len(edges) - 1 - smooth.shape[1]
    earliest = rough_trajectory(data, name, edges[: lacking + 1], generation_time) if lacking else np.zeros(0)
    start = wave_start(np.append(earliest, smooth[0])[:past], generation_time / usual_interval(data))
    wave = np.hstack([np.tile(earliest[start:], (len(smooth) - 1, 1)), smooth[1:, max(start - lacking, 0) :]])
    is_low = _over_a_generation(wave, generation_time / usual_interval(data)) < _OVER * np.maximum.accumulate(wave, 1)
    is_low[:, : past - start - 1] = False
    is_over = np.logical_or.accumulate(is_low, 1)
    within = np.where(is_over, 0, wave)
    peak = within.argmax(1)
    is_after = np.arange(wave.shape[1]) > peak[:, None]
    is_placed = wave.min(1, where=is_after, initial=np.inf) < _PAST_PEAK * within.max(1)
    # After its end, the wave's tail counts for as long as it keeps falling. A later rise is another wave.
    tail = np.minimum.accumulate(np.where(is_over, wave, np.inf), 1)
    counted = counted_between(data, name, edges[start:]) / unit
    size = np.where(np.isnan(counted), np.where(is_over, tail, within), counted).sum(1)
    return WaveOutlook(
        peak_time=np.where(is_placed, edges[start + peak], np.inf),
        peak_size=np.where(is_placed, unit * within.max(1), np.inf),
        final_size=np.where(is_over[:, -1], size, np.inf),
        counted=float(np.nansum(counted)),
    )


def _range(draws: np.ndarray) -> np.ndarray:
    return np.quantile(draws, [0.025, 0.975], method="inverted_cdf")


def supports_size(sizes: np.ndarray) -> bool:
    lower, upper = _range(sizes)
    return bool(np.isfinite(upper) and upper <= _WIDEST_SIZE * lower)


def supports_peak(outlook: WaveOutlook, generation_time: float, interval: float) -> bool:
    earliest, latest = _range(outlook.peak_time)
    is_dated = np.isfinite(latest) and latest - earliest <= max(_WIDEST_DATE * generation_time, 2 * interval)
    return bool(is_dated and supports_size(outlook.peak_size))
