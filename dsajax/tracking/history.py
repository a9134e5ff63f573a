"""A long series' trajectory in two parts: the last window, which is all that a forecast needs, and the earlier ones.

Thousands of places, or a backtest's many cut-offs, would spend nearly all their time and memory on the earlier ones.
"""

import numpy as np

from dsajax.tracking.future import Paths
from dsajax.tracking.scales import infections_before_knots
from dsajax.tracking.trajectory import Reported, Share, Trajectory


def recent_part(trajectory: Trajectory, first_cell: int) -> Trajectory:
    timeline = trajectory.timeline
    log_infections, log_reproduction, weights = trajectory.paths
    first_knot = first_cell // timeline.cells_per_knot
    paths = Paths(log_infections[..., first_cell:].copy(), log_reproduction[..., first_knot:].copy(), weights)
    timeline = timeline._replace(start=float(timeline.edges[first_cell]), cells=timeline.cells - first_cell)
    streams = {
        name: each._replace(share=each.share._replace(log_share=each.share.log_share[:, first_knot:].copy()))
        for name, each in trajectory.streams.items()
        if each.share is not None
    }
    return trajectory._replace(timeline=timeline, paths=paths, streams=trajectory.streams | streams)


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
        stretches = before + [each for each in own.stretches if each.end > seam]
        share = own.share and _spliced_share(earlier, earlier.streams[name], own)
        streams[name] = own._replace(stretches=stretches, share=share)
    return recent._replace(timeline=timeline, paths=paths, streams=streams)


def _spliced_share(whole: Trajectory, earlier: Reported, recent: Reported) -> Share:
    """The earlier scales are made to go with the recent draws of the kernel."""
    assert earlier.share is not None and recent.share is not None
    logs = earlier.share.log_share
    if earlier.delay_weights is not None and recent.delay_weights is not None:
        infections = np.exp(np.median(whole.paths.log_infections, 0), dtype=float)
        (before,) = infections_before_knots(infections, recent.delay_weights.shape[1], whole.timeline)
        logs = logs + np.log((earlier.delay_weights @ before.T) / (recent.delay_weights @ before.T))
    joined = np.hstack([logs[:, : -recent.share.log_share.shape[1]], recent.share.log_share], dtype=np.float32)
    return recent.share._replace(log_share=joined)
