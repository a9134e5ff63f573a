"""Places that were tracked alone, made to inform each other.

The panel gives a second forecast of each place: the common course, and that place's departure from it. The two are
averaged, and the panel's weight grows with its history.
"""

import dataclasses
import zlib
from typing import Any

import numpy as np

from dsajax.inference.pooling.common import common_course
from dsajax.inference.pooling.departures import departures_from
from dsajax.inference.pooling.panel import panel_of, total_among
from dsajax.inference.pooling.settings import Pooling
from dsajax.inference.pooling.steering import averaged, own_forecast, steered
from dsajax.inference.tracking.course import Course
from dsajax.inference.tracking.draws import rates_now, wave_sizes
from dsajax.inference.tracking.request import Request
from dsajax.inference.tracking.result import Track, estimates_from
from dsajax.runtime.threads import in_threads

_FEWEST_PERIODS = 3


def _seed_of(name: Any, seed: int) -> int:
    """By name, so that a place's draws do not depend on the order of the others."""
    return zlib.crc32(f"{seed} {name}".encode())


def _member(alone: Track, course: Course, request: Request, **provenance: Any) -> Track:
    draws = alone.draws.assign(**rates_now(course, alone.data))
    if request.has_sizes:
        draws = draws.assign(**wave_sizes(alone.specification, course, alone.data))
    provenance = alone.provenance | provenance
    return dataclasses.replace(
        alone, provenance=provenance, _course=course, _draws=draws, _estimates=estimates_from(draws)
    )


def pool(members: dict[Any, Track], request: Request, settings: Pooling) -> None:
    """Replaces each member in turn, so that thousands are not held twice. Their data must end together."""
    names = list(members)
    panel = panel_of(list(members.values()))
    periods = panel.counts.shape[1]
    if periods < _FEWEST_PERIODS:
        members.update({name: _member(each, each._course, request) for name, each in members.items()})
        return
    total = total_among(panel)
    places = [at for at in range(len(names)) if at != total]
    parts = panel.of(np.array(places))
    draws = len(members[names[0]].draws)
    common = common_course(parts, draws, settings, np.random.default_rng([request.seed, 6]))
    departures = departures_from(parts, common.past, settings)
    weight = periods / (periods + settings.equal_history)

    def steered_to(wanted: np.ndarray, own: np.ndarray, at: int) -> Track:
        alone = members[names[at]]
        course = steered(alone._course, own, wanted, panel.period)._replace(seed=_seed_of(names[at], request.seed))
        return _member(
            alone, course, request, pooled={"places": len(places), "weight": weight, "is_total": at == total}
        )

    def pooled(row: int) -> tuple[Track, np.ndarray]:
        name = names[places[row]]
        own = own_forecast(members[name], panel.period, settings.ahead)
        shares = departures.drawn(row, draws, settings, np.random.default_rng([_seed_of(name, request.seed), 6]))
        wanted = averaged(own, common.coming + shares, weight)
        return steered_to(wanted, own, places[row]), wanted

    summed = np.zeros(common.coming.shape)
    for at, (member, wanted) in zip(places, in_threads(pooled, range(len(places))), strict=True):
        members[names[at]] = member
        summed += np.exp(wanted)
    if total is not None:
        own = own_forecast(members[names[total]], panel.period, settings.ahead)
        members[names[total]] = steered_to(np.log(summed), own, total)
