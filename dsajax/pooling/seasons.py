"""A single series that is informed by its own past seasons, as a panel is by those of its common trajectory.

The panel's growth is a ratio of sums over many places, with small and independent errors. One series' errors are those
of its counts, each of which enters the growth into its period and out of it.
"""

import numpy as np

from dsajax.data.dataset import Data
from dsajax.pooling.alignment import can_be_pooled
from dsajax.pooling.common import YEAR, Errors, trajectory_from
from dsajax.pooling.ensemble import averaged, guided_to, limited, own_forecast, with_own_share
from dsajax.pooling.panel import Panel, panel_of
from dsajax.pooling.settings import Pooling
from dsajax.tracking.request import Request, check_trackable
from dsajax.tracking.result import Track, with_trajectory
from dsajax.tracking.track import tracked

# One series scatters more than a sum of many, and has no others to show a turn that is under way.
SEASONS = Pooling(
    season_sds=(0.01, 0.1, 0.2),
    departure_sds=(0.1, 0.2, 0.3),
    noise_sds=(0.06,),
    squared_scale=1.0,
    equal_history=13,
    largest_shift=0.6,
)
_COUNT_VARIANCE = 0.01  # of a period's log, beyond a Poisson count's
_MISSING_VARIANCE = 4.0
_LONGEST_PERIOD = 31  # days. Longer ones cannot show a season


def uses_seasons(request: Request, data: Data) -> bool:
    """A guess at the wave's size takes their place, and so do covariates."""
    check_trackable(data)
    is_long = data.is_dated and data.horizon > YEAR
    return is_long and request.expected_size is None and not data.covariates and can_be_pooled(data)


def tracked_with_seasons(request: Request, data: Data) -> Track:
    if not uses_seasons(request, data):
        return tracked(request, data)
    return with_seasons(tracked(request._replace(has_sizes=False), data), request)


def with_seasons(alone: Track, request: Request, settings: Pooling = SEASONS) -> Track:
    panel = panel_of([alone])
    periods_with_a_past = panel.counts.shape[1] - YEAR / panel.period
    if periods_with_a_past <= 0 or panel.period > _LONGEST_PERIOD:
        return with_trajectory(alone, alone.trajectory, request)
    own = own_forecast(alone, panel.period, settings.ahead)
    random = np.random.default_rng([request.seed, 6])
    seasonal = _seasonal_forecast(panel, len(own), settings, random)
    if panel.exposure[0, -1] > 0:  # the series' own fit then knows today's level better, above all among zeros
        seasonal += np.median(own[:, 0]) - np.median(seasonal[:, 0])
    weight = limited(settings.weight(periods_with_a_past), own, seasonal, settings)
    wanted = with_own_share(alone, own, averaged(own, seasonal, weight), 0.0, random)
    trajectory = guided_to(alone.trajectory, own, wanted, panel.period)
    return with_trajectory(alone, trajectory, request, seasons={"weight": weight})


def _seasonal_forecast(panel: Panel, draws: int, settings: Pooling, random: np.random.Generator) -> np.ndarray:
    """(draws, 1 + ahead): as `own_forecast` gives them."""
    (counts,), (exposure,), (share_variance,) = panel[:3]
    is_seen = exposure > 0
    periods = np.arange(len(counts))
    logs = np.interp(periods, periods[is_seen], np.log((counts[is_seen] + 0.5) / exposure[is_seen]))
    variances = np.where(is_seen, 1 / (counts + 0.5) + share_variance + _COUNT_VARIANCE, _MISSING_VARIANCE)
    of_logs = np.diag(variances[-settings.history - 1 :])
    errors = Errors(np.diff(np.diff(of_logs, axis=0), axis=1), variances[-1])
    return logs[-1] + trajectory_from(panel, np.diff(logs), errors, draws, settings, random).coming
