"""A future that is laid down from outside, as a panel's is for each of its places, and coupled groups' for each.

Infections follow the guide, and R_t is whatever the renewal equation needs for that. After it, they drift on alone.
"""

from typing import NamedTuple

import numpy as np

from dsajax.models.drift import between_knots
from dsajax.solvers.delays import delayed
from dsajax.tracking.future import Future, Outlook, Paths, future
from dsajax.tracking.timeline import Timeline


class Guide(NamedTuple):
    knots: np.ndarray  # in cells past the horizon
    log_infections: np.ndarray  # (draws, groups, knots): in one cell

    def by_cell(self, paths: Paths, cells: int) -> np.ndarray:
        """Straight lines that start from the last cell of the past."""
        heights = np.concatenate([paths.log_infections[..., -1:], self.log_infections], -1, dtype=float)
        knots = np.append(-0.5, self.knots)
        middles = np.arange(cells) + 0.5
        position = np.interp(middles, knots, np.arange(len(knots)))
        flat = between_knots(heights.reshape(-1, len(knots)), position, np)
        return np.asarray(flat).reshape(*heights.shape[:2], cells)


def guided_future(guide: Guide, paths: Paths, outlook: Outlook, timeline: Timeline, cells: int, seed: int) -> Future:
    led = min(cells, int(guide.knots[-1]))
    lags = timeline.lags
    log_infections = np.concatenate([paths.log_infections[..., -lags:], guide.by_cell(paths, led)], -1)
    infections = np.exp(log_infections)
    pressure = delayed(infections + outlook.imported[..., None], paths.generation_weights[:, None])
    first = Future(infections[..., lags:], (log_infections - np.log(np.maximum(pressure, 1e-300)))[..., lags:])
    if led == cells:
        return first
    none = np.zeros_like(outlook.level)
    plain_sources = np.broadcast_to([[1.0], [0.0]], outlook.sources.shape)
    steady = outlook._replace(level=none, depletion=none, level_error=none, sources=plain_sources, phase_in=none)
    so_far = Paths(log_infections, first.log_reproduction, paths.generation_weights)
    rest = future(so_far, steady, timeline, cells - led, seed)
    return Future(*(np.concatenate(each, -1) for each in zip(first, rest, strict=True)))
