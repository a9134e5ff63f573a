"""The sum over places, with each case counted once."""

import statistics
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.output.brief.places import Latest, Place, Series, period_length, summed_ranges, value_until
from dsajax.output.forecast import is_summed
from dsajax.output.sums import are_joint
from dsajax.pooling.alignment import start_of
from dsajax.pooling.panel import panel_of
from dsajax.pooling.totals import totals_among


class Total(NamedTuple):
    series: Series
    before: float  # in the period before the latest, or zero if that cannot be compared
    without: list[str]  # the places that it lacks
    name: str | None = None  # of the place, if the data hold the total as one


def _can_be_added(place: Place) -> bool:
    result = place.result
    return result is not None and bool(place.series) and is_summed(result, place.series[0].stream)


def _in_step(places: list[Place]) -> list[Place]:
    """Those whose latest counts are of the same thing, over the same period."""
    keys = [(each.series[0].stream, each.series[0].latest.period) for each in places]
    usual = statistics.mode(keys) if keys else None
    return [each for each, key in zip(places, keys, strict=True) if key == usual]


def sums_among(places: list[Place]) -> tuple[set[Any], Any]:
    """The keys of the places that are sums of others, and that of any which holds them all."""
    results = {each.key: each.result for each in places if each.result is not None}
    if are_joint(results.values()):
        facts = {key: each.provenance["pooled"] for key, each in results.items()}
        parts = {key: each.get("parts", results) for key, each in facts.items() if each["is_total"]}
        whole = next((key for key, each in facts.items() if each.get("is_whole")), None)
    else:
        alike: list[Any] = _in_step([each for each in places if _can_be_added(each)])
        alike = [each for each in alike if np.isclose(each.series[0].latest.span[1], each.result.data.horizon)]
        if len(alike) < 3 or min(each.result.data.horizon / period_length(each.result.data) for each in alike) < 3:
            return set(), None
        totals = totals_among(panel_of([replace(each.result) for each in alike]))
        parts = {alike[at].key: own for at, own in totals.parts.items()}
        whole = None if totals.whole is None else alike[totals.whole].key
    of_all = [key for key, own in parts.items() if len(own) >= len(results) - len(parts)]
    whole = next(iter(of_all), None) if whole is None else whole
    return {*parts, *([] if whole is None else [whole])}, whole


def _at(place: Place, usual: Series, periods_before: int) -> Latest | None:
    """Its value in the period that is the latest in most places, or so many before it."""
    assert place.result is not None
    end = usual.latest.span[1 - periods_before] + start_of(usual.data) - start_of(place.result.data)
    if not periods_before and place.series[0].latest.period == usual.latest.period:
        return place.series[0].latest
    return value_until(replace(place.result), usual.stream, end)


def total_of(places: list[Place], sums: set[Any], whole: Any, usual: Series, days: float | None) -> Total | None:
    """None for rates, which have no sum. Places that were tracked alone have no joint forecast."""
    own = [each for each in places if each.key == whole and each.series]
    own = [each for each in own if each.series[0].latest.period == usual.latest.period]
    parts = [each for each in places if each.key not in sums]
    found = [(each, _at(each, usual, 0)) for each in own or parts if own or _is_like(each, usual)]
    held = [place for place, value in found if value]
    latest = [value for _, value in found if value]
    if not own and len(held) < max(2, len(parts) / 2):
        return None
    earlier = [_at(each, usual, 1) for each in held]
    is_comparable = all(each and each.is_whole for each in (*earlier, *latest))
    before = sum(each.expected for each in earlier if each) if is_comparable else 0
    if own:
        return Total(own[0].series[0], before, [], own[0].name)
    # Late reports come and go together in all places, so the draws are added in the order of their sizes.
    drawn = [np.quantile(each.draws, np.linspace(0, 1, 1001)) for each in latest if each.draws is not None]
    draws = np.sum(drawn, 0) + sum(each.value for each in latest if each.draws is None) if drawn else None
    value = sum(each.value for each in latest)
    summed = usual.latest._replace(value=value, draws=draws, is_whole=all(each.is_whole for each in latest))
    results = [each.result for each in held if each.result is not None]
    gap = usual.latest.span[1] - usual.data.horizon
    coming = summed_ranges(results, usual.stream, gap, days) if days and are_joint(results) else {}
    keys = {each.key for each in held}
    return Total(
        usual._replace(latest=summed, coming=coming), before, [each.name for each in parts if each.key not in keys]
    )


def _is_like(place: Place, usual: Series) -> bool:
    return _can_be_added(place) and place.series[0].unit == usual.unit
