"""The figures of all places together, and the sentences that sum them up."""

import collections
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

from dsajax.batches.table import Fits
from dsajax.common.hints import FilePath
from dsajax.common.text import counted, listed, printable, some_of
from dsajax.output.brief import since as earlier_run
from dsajax.output.brief.places import (
    FAILED,
    NO_CASES,
    STALE,
    TRENDS,
    UNCLEAR,
    UNKNOWN,
    Period,
    Place,
    Series,
    period_length,
    place_of,
)
from dsajax.output.brief.total import Total, sums_among, total_of
from dsajax.output.wording import capitalised
from dsajax.pooling.alignment import start_of
from dsajax.reading.labelled import read_names
from dsajax.runtime.threads import in_threads

Names = Mapping[Any, str] | FilePath | None
_MOST_LATE = 2  # periods, beyond which a place's trend is out of date


class Brief(NamedTuple):
    table: Fits
    places: list[Place]  # by name, after any that holds them all
    usual: Series  # one with the unit and the dates that most places have
    sums: set[Any]  # the keys of those that are sums of others
    total: Total | None
    changes: dict[Any, earlier_run.Change]
    gone: list[str]  # the names of those that only the earlier run had

    @property
    def parts(self) -> list[Place]:
        return [each for each in self.places if each.key not in self.sums]

    @property
    def has_earlier_forecasts(self) -> bool:
        return any(each.forecast for each in self.changes.values())

    @property
    def has_nowcasts(self) -> bool:
        return any(each.series and each.series[0].latest.draws is not None for each in self.places)

    def opening(self, most: int = 12) -> list[str]:
        """It names up to so many places in a sentence."""
        return [" ".join(_trends(self.parts, most)), *(_of_total(self.total, len(self.parts)) if self.total else [])]

    def since(self) -> list[str]:
        if not self.changes:
            return []
        changes = [self.changes[each.key] for each in self.parts if each.key in self.changes]
        new = [each.name for each in self.places if each.series and each.key not in self.changes]
        return [
            *earlier_run.sentences_on(changes or list(self.changes.values())),
            *([f"The earlier run had no result for {some_of(new)}."] if new else []),
            *([f"These data no longer hold {some_of(self.gone)}."] if self.gone else []),
        ]

    @property
    def earlier_period(self) -> Period:
        return statistics.mode(each.then.series[0].latest.period for each in self.changes.values() if each.then.series)


def names_of(table: Fits, names: Names) -> dict[Any, str]:
    """Places that would share a name keep their codes beside it."""
    keys = [str(each) for each in table.index]
    given = names if isinstance(names, Mapping) else {} if names is None else read_names(names, keys)
    by_text = {str(key): name for key, name in given.items()}
    found = [str(by_text.get(each) or each) for each in keys]
    shared = {name for name, times in collections.Counter(found).items() if times > 1}
    named = (f"{name} ({key})" if name in shared else name for name, key in zip(found, keys, strict=True))
    return dict(zip(table.index, map(printable, named), strict=True))


def places_of(table: Fits, names: Names, days: float | None) -> list[Place]:
    named = names_of(table, names)
    failures = dict(table["message"].items())

    def place(key: Any) -> Place:
        if key in table.fits:
            return place_of(key, named[key], table.fits[key], days)
        return Place(key, named[key], None, printable(failures[key]))

    return list(in_threads(place, named))


def _usual(places: list[Place]) -> Series:
    firsts = [each.series[0] for each in places if each.series]
    keys = [(each.unit, each.latest.period) for each in firsts]
    return firsts[keys.index(statistics.mode(keys))]


def _is_stale(place: Place, usual: Series) -> bool:
    def end(series: Series) -> float:
        return start_of(series.data) + series.latest.span[1]

    return bool(place.series) and end(usual) - end(place.series[0]) > _MOST_LATE * period_length(usual.data)


def brief_of(table: Fits, days: float | None, names: Names = None, since: Any = None) -> Brief:
    earlier = None if since is None else earlier_run.earlier_results(since)
    places = places_of(table, names, days)
    usual = _usual(places)
    places = [each._replace(no_trend=STALE) if _is_stale(each, usual) else each for each in places]
    sums, whole = sums_among(places)
    places.sort(key=lambda each: (each.key != whole, each.name.casefold()))
    changes = {} if earlier is None else earlier_run.changes_since(places, earlier)
    gone = sorted(map(printable, set(earlier or ()) - set(map(str, table.fits)) - set(map(str, table.index))))
    return Brief(table, places, usual, sums, total_of(places, sums, whole, usual, days), changes, gone)


def _trends(places: list[Place], most: int) -> list[str]:
    by_speed = sorted(places, key=lambda each: -abs(each.reproduction.middle - 1) if each.reproduction else 0)
    named = {trend: [each.name for each in by_speed if each.trend == trend] for trend in TRENDS}

    def share(trend: str) -> str:
        count = len(named[trend])
        return f"all {count:,} places" if count == len(places) > 1 else f"{count:,} of {counted(len(places), 'place')}"

    found = []
    for certain, likely in (TRENDS[:2], TRENDS[4:2:-1]):
        found += [
            f"{each} in {share(each)}: {some_of(named[each], most)}." for each in (certain, likely) if named[each]
        ]
        if not named[certain] and not named[likely]:
            found.append(f"No place is clearly {certain.lower()}.")
    if named[UNCLEAR]:
        found.append(f"There is no clear trend in {share(UNCLEAR)}.")
    others = {
        UNKNOWN: "The trend is not determined in",
        STALE: "The data are out of date in",
        NO_CASES: "There are no recent cases in",
        FAILED: "There is no result for",
    }
    return found + [f"{words} {some_of(named[trend], most)}." for trend, words in others.items() if named[trend]]


def _of_total(total: Total, places: int) -> list[str]:
    series = total.series
    latest = series.latest
    where = f"all places but {some_of(total.without, 5)}" if total.without else f"all {places:,} places"
    where = where if total.name is None else f"all places ({total.name})"
    so_far = "" if latest.draws is None and latest.is_whole else " so far"
    clauses = [f"{capitalised(series.noun)} in {where} came to {series.exactly(latest.value)}{so_far}"]
    clauses[0] += f" in {latest.period.in_words()}"
    if latest.nowcast:
        clauses.append(f"are expected to reach {series.with_range(latest.nowcast)} once all reports are in")
    found = [f"{listed(clauses)}."]
    if total.before:
        change = latest.expected / total.before - 1
        size = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'} than" if abs(change) >= 0.005 else "as many as"
        found.append(f"That is {size} in the {latest.period.noun} before.")
    for period, coming in list(series.coming.items())[:1]:
        found.append(f"Their forecast for {period.in_words()} is {series.with_range(coming)}.")
    return [" ".join(found)]
