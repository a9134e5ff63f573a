"""A long series' trajectory in two parts: the last window, which is all that a forecast needs, and the earlier ones.

Thousands of places, or a backtest's many cut-offs, would spend nearly all their time and memory on the earlier ones.
"""

import numpy as np

from dsajax.tracking.future import Paths
from dsajax.tracking.trajectory import Trajectory


def recent_part(trajectory: Trajectory, first_cell: int) -> Trajectory:
    timeline = trajectory.timeline
    log_infections, log_reproduction, weights = trajectory.paths
    first_knot = first_cell // timeline.cells_per_knot
    paths = Paths(log_infections[..., first_cell:].copy(), log_reproduction[..., first_knot:].copy(), weights)
    timeline = timeline._replace(start=float(timeline.edges[first_cell]), cells=timeline.cells - first_cell)
    return trajectory._replace(timeline=timeline, paths=paths)


def spliced(earlier: Trajectory, recent: Trajectory) -> Trajectory:
    """`earlier` covers the whole series, and gives way where `recent` starts."""
    timeline = earlier.timeline
    first_cell = timeline.cells - recent.timeline.cells
    log_infections = [
        earlier.paths.log_infections[..., : timeline.lags + first_cell],
        recent.paths.log_infections[..., timeline.lags :],
    ]
    log_reproduction = [
        earlier.paths.log_reproduction[..., : first_cell // timeline.cells_per_knot],
        recent.paths.log_reproduction,
    ]
    paths = Paths(
        np.concatenate(log_infections, -1), np.concatenate(log_reproduction, -1), recent.paths.generation_weights
    )
    seam = recent.timeline.start + timeline.width / 2
    streams = {}
    for name, own in recent.streams.items():
        before = [each for each in earlier.streams[name].stretches if each.end < seam]
        streams[name] = own._replace(stretches=before + [each for each in own.stretches if each.end > seam])
    return recent._replace(timeline=timeline, paths=paths, streams=streams)
