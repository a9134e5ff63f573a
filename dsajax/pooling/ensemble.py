"""The panel's forecast of one place, averaged with that place's own and written into its trajectory."""

import math

import numpy as np

from dsajax.pooling.settings import Pooling
from dsajax.tracking.future import Paths
from dsajax.tracking.guide import Guide
from dsajax.tracking.result import Track
from dsajax.tracking.trajectory import Trajectory

_NEXT_TO_NONE = 1e-3  # cases in a period. Draws that have died out would otherwise rule an average of logs
_CORRECTIONS = 2
_CERTAIN = 0.975  # the chance of an anomaly, above which the alternative lies outside a 95% band


def own_forecast(member: Track, period: float, ahead: int) -> np.ndarray:
    """(draws, 1 + ahead): the logs of the cases due in the last period and in the coming ones."""
    name, stream = next(iter(member.trajectory.streams.items()))
    trajectory = member.trajectory._replace(streams={name: stream._replace(unit=1.0)})
    edges = member.data.horizon + period * np.arange(-1, ahead + 1)
    due = trajectory.curves(edges, member.specification, member.data, member.draws).smooth[name][1:]
    return np.asarray(np.log(due + _NEXT_TO_NONE))


def limited(weight: float, own: np.ndarray, from_panel: np.ndarray, settings: Pooling) -> float:
    """The panel's weight, cut so that the average stays near the growth that the place's own counts show."""
    low, own_growth, high = np.quantile(own[:, 1] - own[:, 0], [0.1587, 0.5, 0.8413])
    apart = abs(np.median(from_panel[:, 1] - from_panel[:, 0]) - own_growth)
    largest = settings.largest_shift * (high - low) / 2
    return weight if weight * apart <= largest else float(largest / apart)


def averaged(own: np.ndarray, from_panel: np.ndarray, weight: float) -> np.ndarray:
    """Quantile by quantile. The draws keep the panel's order, which ties places and periods together."""
    ranks = from_panel.argsort(0).argsort(0)
    return weight * from_panel + (1 - weight) * np.take_along_axis(np.sort(own, 0), ranks, 0)


def with_own_share(
    member: Track, own: np.ndarray, following: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """At least this `share` of the draws stay the place's own.

    Half do if its last counts may or may not be an anomaly, since an average of quantiles would lose one of the two.
    """
    if any(each.chance < _CERTAIN and each.end >= member.data.horizon for each in member.trajectory.anomalies):
        share = max(share, 0.5)
    is_own = random.permutation(len(own)) < round(share * len(own))
    return np.where(is_own[:, None], own, following)


def _moved(trajectory: Trajectory, own: np.ndarray, wanted: np.ndarray) -> Trajectory:
    """Each draw's past, as it would be if it led to the wanted values. This is exact for a normal posterior."""
    centred = own - own.mean(0)
    # The ridge keeps a direction in which the draws hardly differ from moving them without limit.
    precision = centred.T @ centred + len(own) * 1e-4 * np.eye(own.shape[1])
    coefficients = np.linalg.solve(precision, (wanted - own).T).T

    def shifted(draws: np.ndarray) -> np.ndarray:
        slopes = centred.T @ draws.reshape(len(draws), -1)
        return np.asarray(draws + (coefficients @ slopes).reshape(draws.shape), draws.dtype)

    log_infections, log_reproduction, weights = trajectory.paths
    streams = {
        name: each._replace(share=each.share and each.share._replace(log_share=shifted(each.share.log_share)))
        for name, each in trajectory.streams.items()
    }
    return trajectory._replace(
        paths=Paths(shifted(log_infections), shifted(log_reproduction), weights), streams=streams
    )


def guided_to(trajectory: Trajectory, own: np.ndarray, wanted: np.ndarray, period: float) -> Trajectory:
    """Both arrays are as `own_forecast` gives them."""
    weights = next(iter(trajectory.streams.values())).delay_weights
    delay = 0.0 if weights is None else float(weights.mean(0) @ np.arange(weights.shape[1]))
    length = period / trajectory.timeline.width
    # The cells whose infections are reported in each period.
    edges = length * np.arange(-1, own.shape[1]) - delay
    middles = (edges[1:] + edges[:-1]) / 2
    first = min(int(np.searchsorted(middles, length / 4)), len(middles) - 1)
    trajectory = _moved(trajectory, own[:, : first + 1], wanted[:, : first + 1])
    paths = trajectory.paths

    guide = Guide(middles[first:], wanted[:, None, first:] - math.log(length))
    for _ in range(_CORRECTIONS):  # a sum over a period is not quite its middle's rate times its length
        logs = np.concatenate([paths.log_infections, guide.by_cell(paths, math.ceil(edges[-1]))], -1)
        times = trajectory.timeline.edges[-1] + trajectory.timeline.width * edges[first:]
        sums = trajectory.timeline.between(np.exp(logs).sum(1), times)
        guide = guide._replace(log_infections=guide.log_infections + (wanted[:, first:] - np.log(sums))[:, None])
    return trajectory._replace(guide=guide._replace(log_infections=guide.log_infections.astype(np.float32)))
