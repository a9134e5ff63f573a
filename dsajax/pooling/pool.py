"""Places that were tracked alone, made to inform each other.

The panel gives a second forecast of each place: the common trajectory, and that place's departure from it. The two are
averaged, and the panel's weight grows with its history. A place that has left the panel keeps its own forecast.
"""

import contextlib
import dataclasses
import zlib
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.units import has_count
from dsajax.pooling.common import Common, common_trajectory
from dsajax.pooling.departures import Departures, departures_from, loadings
from dsajax.pooling.ensemble import averaged, guided_to, limited, own_forecast, with_own_share
from dsajax.pooling.leaving import chances_of_leaving
from dsajax.pooling.panel import Panel, further_panels, panel_of
from dsajax.pooling.settings import Pooling
from dsajax.pooling.signals import sharpened
from dsajax.pooling.totals import Totals, totals_among
from dsajax.results.bands import observed_counts
from dsajax.runtime.threads import in_threads
from dsajax.tracking import track_warnings
from dsajax.tracking.request import Request
from dsajax.tracking.result import Track, with_trajectory
from dsajax.tracking.silence import unobserved_from
from dsajax.tracking.track import tracked

_FEWEST_PERIODS = 3
_LEAST_MISSED = 0.05  # of a total. A smaller part that stops reporting is lost in the total's scatter


def _seed_of(name: Any, seed: int) -> int:
    """By name, so that a place's draws do not depend on the order of the others."""
    return zlib.crc32(f"{seed} {name}".encode())


def _without_incomplete_counts(total: Track, parts: list[Track], request: Request) -> Track:
    """A total falls when some of its parts stop reporting, which says nothing of transmission."""
    name = next(iter(total.data.events))
    stopped = [each for each in parts if _has_stopped(each)]
    if not stopped or _has_stopped(total):
        return total
    of_parts = [observed_counts(each.data, name) for each in stopped]
    gap = max(each.edges[-1] - each.edges[1:][each.observed][-1] for each in of_parts)
    stop = float(total.data.horizon - gap)
    counts = observed_counts(total.data, name)
    since = stop - 2 * total.trajectory.timeline.generation_time
    before = counts.values[(counts.edges[1:] > since) & (counts.edges[1:] <= stop)]
    missed = sum(each.values[each.observed][-len(before) :].sum() for each in of_parts)
    if not len(before) or missed < _LEAST_MISSED * before.sum():
        return total
    with contextlib.suppress(InputError):  # if too few complete counts are left, the warning alone withdraws R_t
        total = tracked(request._replace(has_sizes=False), unobserved_from(total.data, {name: stop}))
    notices = [each for each in total.warnings if each.code != "few_cases"]
    return dataclasses.replace(total, warnings=(track_warnings.part_stopped(total.data, stop), *notices))


def _has_stopped(member: Track) -> bool:
    return any(each.code == "reports_stopped" and each.rows for each in member.warnings)


class _Fitted(NamedTuple):
    common: Common
    loadings: np.ndarray
    departures: Departures

    def draw(self, place: int, settings: Pooling, random: np.random.Generator) -> np.ndarray:
        coming = self.loadings[place] * self.common.coming
        return np.asarray(coming + self.departures.draw(place, len(coming), settings, random))


def _fitted(panel: Panel, has_say: np.ndarray, are_counts: bool, draws: int, seed: int, settings: Pooling) -> _Fitted:
    common = common_trajectory(panel.of(has_say), draws, settings, np.random.default_rng([seed, 6]))
    own = np.ones((len(panel.counts), 1)) if are_counts else loadings(panel, common.past, settings)
    return _Fitted(common, own, departures_from(panel, own * common.past, has_say, settings))


def pool(members: dict[Any, Track], request: Request, settings: Pooling) -> None:
    """Replaces each member in turn, so that thousands are not held twice. Their data must end together."""
    names = sorted(members, key=str)
    panel = panel_of([members[name] for name in names])
    periods = panel.counts.shape[1]
    if periods < _FEWEST_PERIODS:
        members.update({name: with_trajectory(each, each.trajectory, request) for name, each in members.items()})
        return
    are_counts = all(has_count(each.data) for each in members.values())
    totals = totals_among(panel) if are_counts else Totals({}, None)
    places = [at for at in range(len(names)) if at not in totals.parts]
    has_say = np.array([at for at in places if at != totals.whole])
    draws = len(members[names[0]].draws)

    of_counts = _fitted(panel, has_say, are_counts, draws, request.seed, settings)
    signals = list(further_panels([members[name] for name in names], panel))
    for signal in signals:
        panel = sharpened(panel, signal, settings)
    fitted = _fitted(panel, has_say, are_counts, draws, request.seed, settings) if signals else of_counts
    leaving = chances_of_leaving(panel, fitted.loadings * fitted.common.past, fitted.departures, settings)
    weight = settings.weight(periods)

    def with_forecast(wanted: np.ndarray, own: np.ndarray, at: int) -> Track:
        alone = members[names[at]]
        trajectory = guided_to(alone.trajectory, own, wanted, panel.period)._replace(
            seed=_seed_of(names[at], request.seed)
        )
        facts = {
            "places": len(has_say),
            "weight": weight,
            "is_total": at in totals.parts,
            "parts": [str(names[each]) for each in sorted(totals.parts.get(at, []))],
            "is_whole": at == totals.whole,
            "leaving": 0.0 if at in totals.parts else float(leaving[at]),
        }
        return with_trajectory(alone, trajectory, request, pooled=facts)

    def pooled(at: int) -> tuple[Track, np.ndarray]:
        own = own_forecast(members[names[at]], panel.period, settings.ahead)
        random = np.random.default_rng([_seed_of(names[at], request.seed), 6])
        from_panel = fitted.draw(at, settings, random)
        # The limit is on how far other places move this one. Its own signals may move it further.
        by_counts = of_counts.draw(at, settings, random) if signals else from_panel
        following = averaged(own, from_panel, limited(weight, own, by_counts, settings))
        wanted = with_own_share(members[names[at]], own, following, leaving[at], random)
        return with_forecast(wanted, own, at), wanted

    sums = {total: np.zeros(fitted.common.coming.shape) for total in totals.parts}
    for at, (member, wanted) in zip(places, in_threads(pooled, places), strict=True):
        members[names[at]] = member
        for total, parts in totals.parts.items():
            if at in parts:
                sums[total] += np.exp(wanted)
    for total, summed in sums.items():
        its_parts = [members[names[each]] for each in totals.parts[total]]
        members[names[total]] = _without_incomplete_counts(members[names[total]], its_parts, request)
        own = own_forecast(members[names[total]], panel.period, settings.ahead)
        members[names[total]] = with_forecast(np.log(summed), own, total)
