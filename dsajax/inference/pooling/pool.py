"""Places that were tracked alone, made to inform each other.

The panel gives a second forecast of each place: the common course, and that place's departure from it. The two are
averaged, and the panel's weight grows with its history.
"""

import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.inference.pooling.common import common_course
from dsajax.inference.pooling.departures import departures_from
from dsajax.inference.pooling.panel import panel_of, total_among
from dsajax.inference.pooling.settings import Pooling
from dsajax.inference.pooling.steering import averaged, own_forecast, steered
from dsajax.inference.tracking.draws import rates_now, wave_sizes
from dsajax.inference.tracking.result import Track, estimates_from
from dsajax.models.sir import SIR
from dsajax.runtime.threads import in_threads

_FEWEST_PERIODS = 3


def _seed_of(name: Any, seed: int) -> int:
    """By name, so that a place's draws do not depend on the order of the others."""
    return zlib.crc32(f"{seed} {name}".encode())


def _member(
    alone: Track, own: np.ndarray, wanted: np.ndarray, period: float, seed: int, facts: dict[str, Any]
) -> Track:
    course = steered(alone._course, own, wanted, period)._replace(seed=seed)
    assert isinstance(alone.specification, SIR)
    draws = alone.draws.assign(**rates_now(course, alone.data), **wave_sizes(alone.specification, course, alone.data))
    provenance = alone.provenance | {"pooled": facts}
    return dataclasses.replace(
        alone, provenance=provenance, _course=course, _draws=draws, _estimates=estimates_from(draws)
    )


def pool(members: dict[Any, Track], seed: int, settings: Pooling) -> None:
    """Replaces each member in turn, so that thousands are not held twice. Their data must end together."""
    names = list(members)
    panel = panel_of(list(members.values()))
    periods = panel.counts.shape[1]
    if periods < _FEWEST_PERIODS:
        return
    total = total_among(panel)
    places = [at for at in range(len(names)) if at != total]
    parts = panel.of(np.array(places))
    draws = len(members[names[0]].draws)
    common = common_course(parts, draws, settings, np.random.default_rng([seed, 6]))
    departures = departures_from(parts, common.past, settings)
    weight = periods / (periods + settings.equal_history)
    facts: Mapping[str, Any] = {"places": len(places), "weight": weight, "is_total": False}

    def pooled(row: int) -> tuple[Track, np.ndarray]:
        name = names[places[row]]
        own_seed = _seed_of(name, seed)
        own = own_forecast(members[name], panel.period, settings.ahead)
        shares = departures.drawn(row, draws, settings, np.random.default_rng([own_seed, 6]))
        wanted = averaged(own, common.coming + shares, weight)
        return _member(members[name], own, wanted, panel.period, own_seed, {**facts}), wanted

    summed = np.zeros(common.coming.shape)
    for at, (member, wanted) in zip(places, in_threads(pooled, range(len(places))), strict=True):
        members[names[at]] = member
        summed += np.exp(wanted)
    if total is not None:
        name = names[total]
        own = own_forecast(members[name], panel.period, settings.ahead)
        as_total = {**facts, "is_total": True}
        members[name] = _member(members[name], own, np.log(summed), panel.period, _seed_of(name, seed), as_total)
