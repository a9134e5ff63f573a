"""Places that were tracked alone, made to inform each other.

The panel gives a second forecast of each place: the common course, and that place's departure from it. The two are
averaged, and the panel's weight grows with its history. A place that has left the panel keeps its own forecast.
"""

import zlib
from typing import Any

import numpy as np

from dsajax.inference.pooling.common import common_course
from dsajax.inference.pooling.departures import departures_from
from dsajax.inference.pooling.leaving import chances_of_leaving
from dsajax.inference.pooling.panel import panel_of
from dsajax.inference.pooling.settings import Pooling
from dsajax.inference.pooling.steering import averaged, limited, own_forecast, steered, with_course
from dsajax.inference.pooling.totals import totals_among
from dsajax.inference.tracking.request import Request
from dsajax.inference.tracking.result import Track
from dsajax.runtime.threads import in_threads

_FEWEST_PERIODS = 3


def _seed_of(name: Any, seed: int) -> int:
    """By name, so that a place's draws do not depend on the order of the others."""
    return zlib.crc32(f"{seed} {name}".encode())


def pool(members: dict[Any, Track], request: Request, settings: Pooling) -> None:
    """Replaces each member in turn, so that thousands are not held twice. Their data must end together."""
    names = sorted(members, key=str)
    panel = panel_of([members[name] for name in names])
    periods = panel.counts.shape[1]
    if periods < _FEWEST_PERIODS:
        members.update({name: with_course(each, each._course, request) for name, each in members.items()})
        return
    totals = totals_among(panel)
    places = [at for at in range(len(names)) if at not in totals.parts]
    has_say = np.array([at for at in places if at != totals.whole])
    draws = len(members[names[0]].draws)
    common = common_course(panel.of(has_say), draws, settings, np.random.default_rng([request.seed, 6]))
    departures = departures_from(panel, common.past, has_say, settings)
    leaving = chances_of_leaving(panel, common.past, departures, settings)
    weight = settings.weight(periods)

    def steered_to(wanted: np.ndarray, own: np.ndarray, at: int) -> Track:
        alone = members[names[at]]
        course = steered(alone._course, own, wanted, panel.period)._replace(seed=_seed_of(names[at], request.seed))
        facts = {
            "places": len(has_say),
            "weight": weight,
            "is_total": at in totals.parts,
            "parts": [str(names[each]) for each in sorted(totals.parts.get(at, []))],
            "is_whole": at == totals.whole,
            "leaving": 0.0 if at in totals.parts else float(leaving[at]),
        }
        return with_course(alone, course, request, pooled=facts)

    def pooled(at: int) -> tuple[Track, np.ndarray]:
        own = own_forecast(members[names[at]], panel.period, settings.ahead)
        random = np.random.default_rng([_seed_of(names[at], request.seed), 6])
        from_panel = common.coming + departures.drawn(at, draws, settings, random)
        following = averaged(own, from_panel, limited(weight, own, from_panel, settings))
        has_left = random.permutation(draws) < round(leaving[at] * draws)
        wanted = np.where(has_left[:, None], own, following)
        return steered_to(wanted, own, at), wanted

    sums = {total: np.zeros(common.coming.shape) for total in totals.parts}
    for at, (member, wanted) in zip(places, in_threads(pooled, places), strict=True):
        members[names[at]] = member
        for total, parts in totals.parts.items():
            if at in parts:
                sums[total] += np.exp(wanted)
    for total, summed in sums.items():
        own = own_forecast(members[names[total]], panel.period, settings.ahead)
        members[names[total]] = steered_to(np.log(summed), own, total)
