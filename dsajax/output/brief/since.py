"""What has changed since an earlier run, and how that run's forecast did."""

import statistics
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dsajax.batches.table import Fits
from dsajax.common.errors import InputError
from dsajax.common.text import counted, printable, some_of
from dsajax.data.dataset import Data
from dsajax.data.description import per_interval
from dsajax.data.streams import is_count
from dsajax.output.brief.places import (
    FALLING,
    GROWING,
    LIKELY_FALLING,
    LIKELY_GROWING,
    Latest,
    Place,
    Range,
    noun_in,
    period_length,
    place_of,
    value_until,
)
from dsajax.output.storage import load
from dsajax.pooling.alignment import end_of, start_of

_DIRECTIONS = {GROWING: "growing", LIKELY_GROWING: "growing", FALLING: "falling", LIKELY_FALLING: "falling"}
_NOTABLE_REVISION = 0.005
_MOST_PERIODS = 26


class Change(NamedTuple):
    now: Place
    then: Place
    forecast: Range | None = None  # that the earlier run made for the latest period
    revised: Latest | None = None  # the earlier run's latest value, as it stands now

    @property
    def outcome(self) -> float:
        return self.now.series[0].latest.expected

    @property
    def verdict(self) -> str:
        if self.forecast is None:
            return ""
        return (
            "above"
            if self.outcome > self.forecast.upper
            else "below"
            if self.outcome < self.forecast.lower
            else "within"
        )


def earlier_results(since: Any) -> dict[Any, Any]:
    """By the name of each place, or under None for a single one."""
    earlier = load(since) if isinstance(since, str | Path) else since
    results = {str(key): each for key, each in earlier.fits.items()} if isinstance(earlier, Fits) else {None: earlier}
    if not results or not all(getattr(each, "is_current", False) for each in results.values()):
        raise InputError("since= (--since) takes an earlier result of track, as saved with --out.")
    return results


def _as_kept(key: Any) -> str | None:
    return None if key is None else str(key)


def check_shares_a_place(keys: Iterable[Any], earlier: dict[Any, Any]) -> None:
    if not any(_as_kept(each) in earlier for each in keys):
        raise InputError("The result in since= (--since) is for other places. Give an earlier run on the same ones.")


def changes_since(places: list[Place], earlier: dict[Any, Any]) -> dict[Any, Change]:
    check_shares_a_place([each.key for each in places if each.series], earlier)
    pairs = [(each, earlier[_as_kept(each.key)]) for each in places if each.series and _as_kept(each.key) in earlier]
    if any(place.series[0].data.is_dated != result.data.is_dated for place, result in pairs):
        raise InputError("Either these data or those in since= (--since) lack dates, so they cannot be compared.")
    if all(end_of(place.series[0].data) <= end_of(result.data) for place, result in pairs):
        raise InputError("The data in since= (--since) end no sooner than these. Give the result of an earlier week.")
    alike = [(place, result) for place, result in pairs if _measure(place.series[0].data) == _measure(result.data)]
    if not alike:
        measures = (" ".join(_measure(each)[:2]) for each in (pairs[0][1].data, pairs[0][0].series[0].data))
        raise InputError(
            "The result in since= (--since) is of {}, and this is of {}. Give one like it.".format(*measures)
        )
    return {place.key: _change(place, result) for place, result in alike}


def _measure(data: Data) -> tuple[str, str, bool]:
    stream, own = next(iter(data.events.items()))
    return printable(noun_in(data, stream)), per_interval(data, round(period_length(data) / 7) * 7 or 1), is_count(own)


def _change(now: Place, earlier: Any) -> Change:
    series = now.series[0]
    data = earlier.data
    length = period_length(data)
    elapsed = end_of(series.data) - end_of(data)
    then = place_of(now.key, now.name, earlier, elapsed if 0 < elapsed <= _MOST_PERIODS * length else None)
    if not then.series or now.result is None:
        return Change(now, then)
    by_days = {period[:2]: each for period, each in then.series[0].coming.items()}
    forecast = by_days.get(series.latest.period[:2]) if series.latest.is_whole else None
    revised = value_until(replace(now.result), series.stream, end_of(data) - start_of(series.data))
    is_same = revised is not None and revised.period[:2] == then.series[0].latest.period[:2]
    return Change(now, then, forecast, revised if is_same else None)


def sentences_on(changes: list[Change]) -> list[str]:
    """For places, none of which is a sum of others."""
    return [" ".join([*_turns(changes), *_revisions(changes)]), " ".join(_scores(changes))]


def _turns(changes: list[Change]) -> list[str]:
    if len(changes) == 1:
        now, then = changes[0][:2]
        levels = [f"{each.reproduction.middle:.2f}" if each.reproduction else "not determined" for each in (then, now)]
        return [f"R was {levels[0]} ({then.trend.lower()}), and is now {levels[1]} ({now.trend.lower()})."]
    found = []
    for direction in ("growing", "falling"):
        did = np.array([_DIRECTIONS.get(each.then.trend) == direction for each in changes])
        does = np.array([_DIRECTIONS.get(each.now.trend) == direction for each in changes])
        for words, flags in (("Now at least likely to be", does & ~did), ("No longer likely to be", did & ~does)):
            names = [each.now.name for each, holds in zip(changes, flags, strict=True) if holds]
            found += [f"{words} {direction}: {some_of(names)}."] if names else []
    return found or ["No place has changed its direction."]


def _revisions(changes: list[Change]) -> list[str]:
    pairs = [(each.then.series[0].latest, each.revised) for each in changes if each.revised]
    shares = [now.value / then.value - 1 for then, now in pairs if then.value > 0]
    revised = [each for each in shares if abs(each) >= _NOTABLE_REVISION]
    if not revised:
        return []
    period = statistics.mode(then.period for then, _ in pairs)
    where = f" in {counted(len(revised), 'place')}, typically" if len(changes) > 1 else ""
    return [f"The figure for {period.in_words()} has been revised{where} by {np.median(revised):+.0%}."]


def _scores(changes: list[Change]) -> list[str]:
    scored = [(each, each.forecast) for each in changes if each.forecast]
    if not scored:
        return ["The earlier forecast cannot be checked, since the latest period is none of those that it was for."]
    period = statistics.mode(each.now.series[0].latest.period for each, _ in scored)
    lead = f"The earlier forecast for {period.in_words()}"
    is_unfinished = any(each.now.series[0].latest.draws is not None for each, _ in scored)
    caveat = ["Unfinished counts stand at their nowcasts in this check."] if is_unfinished else []
    if len(changes) == 1:
        change, forecast = scored[0]
        series = change.now.series[0]
        outcome = f"The outcome, {series.rounded(change.outcome)}, lay {change.verdict} that range."
        return [f"{lead} was {series.with_range(forecast)}. {outcome}", *caveat]
    held = sum(each.verdict == "within" for each, _ in scored)
    found = [f"{lead} had the outcome within its 95% range in {held:,} of {counted(len(scored), 'place')}."]
    for side in ("above", "below"):
        names = [each.now.name for each, _ in scored if each.verdict == side]
        found += [f"It lay {side} the range in {some_of(names)}."] if names else []
    misses = [
        np.abs(np.array([forecast.middle, each.then.series[0].latest.expected]) / each.outcome - 1)
        for each, forecast in scored
        if each.outcome > 0
    ]
    if misses:
        ours, flat = np.median(misses, 0)
        found.append(f"The typical miss was {ours:.0%}, against {flat:.0%} for a forecast of no change.")
    return [*found, *caveat]


def of_one_result(result: Any, since: Any) -> list[str]:
    if not getattr(result, "is_current", False):
        raise InputError("since= (--since) compares two results of track. Leave it out.")
    return sentences_on(list(changes_since([place_of(None, "", result, None)], earlier_results(since)).values()))
