"""The sum over places, with each case counted once."""

import statistics
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.batches.table import Fits
from dsajax.output.brief.places import SHARES, Latest, Place, Series, period_length, ranges_in, value_until
from dsajax.output.forecast import is_summed
from dsajax.output.sums import are_joint, forecast_sum
from dsajax.pooling.panel import panel_of
from dsajax.pooling.totals import totals_among
from dsajax.results.bands import usual_interval


class Total(NamedTuple):
    series: Series
    before: float | None  # in the period before the latest
    places: int  # that it holds
    name: str | None  # of the place, if the data hold the total as one


def _can_be_added(place: Place) -> bool:
    result = place.result
    return result is not None and bool(place.series) and is_summed(result, place.series[0].stream)


def _in_step(places: list[Place]) -> list[Place]:
    """Those whose latest counts are of the same thing, over the same period."""
    counted = [each for each in places if _can_be_added(each)]
    keys = [(each.series[0].stream, each.series[0].latest.period) for each in counted]
    usual = statistics.mode(keys) if keys else None
    return [each for each, key in zip(counted, keys, strict=True) if key == usual]


def sums_among(places: list[Place]) -> tuple[set[Any], Any]:
    """The keys of the places that are sums of others, and that of any which holds them all."""
    results = {each.key: each.result for each in places if each.result is not None}
    if are_joint(results.values()):
        facts = {key: each.provenance["pooled"] for key, each in results.items()}
        parts = {key: each.get("parts", results) for key, each in facts.items() if each["is_total"]}
        whole = next((key for key, each in facts.items() if each.get("is_whole")), None)
    else:
        alike: list[Any] = _in_step(places)
        alike = [each for each in alike if each.series[0].latest.period == _last_period(each)]
        if len(alike) < 3 or min(each.result.data.horizon / period_length(each.result.data) for each in alike) < 3:
            return set(), None
        totals = totals_among(panel_of([replace(each.result) for each in alike]))
        parts = {alike[at].key: own for at, own in totals.parts.items()}
        whole = None if totals.whole is None else alike[totals.whole].key
    of_all = [key for key, own in parts.items() if len(own) >= len(results) - len(parts)]
    whole = next(iter(of_all), None) if whole is None else whole
    return {*parts, *([] if whole is None else [whole])}, whole


def _last_period(place: Place) -> Any:
    assert place.result is not None
    last = value_until(replace(place.result), place.series[0].stream, place.result.data.horizon)
    return last and last.period


def _before(place: Place) -> float:
    series = place.series[0]
    assert place.result is not None
    data = place.result.data
    period = series.latest.period
    start = data.time_of(period.first) if period.is_dated else period.first - (data.origin or 0)
    earlier = value_until(replace(place.result), series.stream, start)
    return earlier.expected if earlier and earlier.is_whole and series.latest.is_whole else np.nan


def total_of(table: Fits, places: list[Place], sums: set[Any], whole: Any, days: float | None) -> Total | None:
    """None for rates, which have no sum. Places that were tracked alone have no joint forecast."""
    parts = _in_step([each for each in places if each.key not in sums])
    own = [each for each in places if each.key == whole and each.series]
    if not own and (len(parts) < 2 or len(parts) < len(places) / 2 - len(sums)):
        return None
    before = float(np.sum([_before(each) for each in own or parts]))
    if own:
        return Total(own[0].series[0], before if before > 0 else None, len(places) - len(sums), own[0].name)
    first = parts[0].series[0]
    latest = [each.series[0].latest for each in parts]
    # Late reports come and go together in all places, so the draws are added in the order of their sizes.
    drawn = [np.quantile(each.draws, np.linspace(0, 1, 1001)) for each in latest if each.draws is not None]
    draws = np.sum(drawn, 0) + sum(each.value for each in latest if each.draws is None) if drawn else None
    summed = Latest(
        first.latest.period, sum(each.value for each in latest), draws, all(each.is_whole for each in latest)
    )
    coming = {}
    if days and are_joint(table.fits.values()):
        is_weekly = period_length(first.data) != usual_interval(first.data)
        ahead = forecast_sum(table, days, places=[each.key for each in parts], quantiles=SHARES, weekly=is_weekly)
        coming = ranges_in(ahead, first.data)
    return Total(first._replace(latest=summed, coming=coming), before if before > 0 else None, len(parts), None)
