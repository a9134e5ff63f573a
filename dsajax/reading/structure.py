"""What tells apart the rows of one date: labels, kinds of count, and vintages. Readings and advice follow from it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.reading import names
from dsajax.reading.column_types import is_code, is_numeric
from dsajax.reading.dates import looks_like_dates, parse_dates
from dsajax.reading.options import Log, Options
from dsajax.reading.overlaps import Caption

# Vintages of a count seldom fall by much. Cases that are added day by day dwindle.
_LEAST_KEPT = 0.8
_MOSTLY = 0.8
_MOST_KINDS = 6
_FEWEST_COUNTS = 6


class Issues(NamedTuple):
    """A column that says when each row was published."""

    caption: Caption
    age: np.ndarray  # of each row; the newest is the largest
    is_dated: bool
    are_vintages: bool  # or else each row holds the cases that were added then

    @property
    def newest(self) -> str:
        return self.caption.texts[self.caption.codes[self.age.argmax()]].removesuffix(" 00:00:00")


class Structure(NamedTuple):
    labels: list[Caption]
    kinds: list[Caption]  # the labels that tell cases from deaths, tests and the like, which are never added
    issues: Issues | None = None

    @property
    def columns(self) -> list[str]:
        return [each.name for each in self.labels] + ([self.issues.caption.name] if self.issues else [])

    def lines(self) -> list[str]:
        found = []
        for each in self.labels:
            shown = ", ".join(map(repr, each.texts[:4])) + (", ..." if len(each.texts) > 4 else "")
            totals = f", with the total {listed(list(map(repr, each.totals)))}" if each.totals else ""
            found.append(f"'{each.name}' labels the rows: {len(each.texts):,} values ({shown}){totals}.")
        if self.issues is not None:
            caption = self.issues.caption
            noun = "vintages" if self.issues.are_vintages else "dates of report"
            found.append(f"'{caption.name}' gives {len(caption.texts):,} {noun}, to {self.issues.newest}.")
        return found


def _kinds_among(captions: list[Caption], values: np.ndarray) -> list[Caption]:
    return [each for each in captions if _tells_kinds(each, values)]


def _tells_kinds(caption: Caption, values: np.ndarray) -> bool:
    statuses = sum(bool(names.STATUS.fullmatch(text)) for text in caption.texts)
    if statuses > 1 or names.is_called(caption.name, names.KIND):
        return True
    if len(caption.texts) > _MOST_KINDS:
        return False
    # Counts beside rates or shares.
    positive = np.bincount(caption.codes, values > 0)
    fractions = np.bincount(caption.codes, values % 1 > 0)
    is_mixed = (fractions > positive / 2).any() and ((fractions == 0) & (positive >= _FEWEST_COUNTS)).any()
    are_named = [names.names_a_level(text) or names.is_called(text, names.EFFORT) for text in caption.texts]
    return bool(is_mixed or (any(are_named) and not all(are_named)))


def structure_of(others: pd.DataFrame, slots: np.ndarray, values: np.ndarray, options: Options) -> Structure:
    """`others` are the columns that are neither dates nor counts. Rows with the same slot need telling apart."""
    in_slot = np.bincount(slots)
    first = np.zeros(len(in_slot), int)
    first[slots] = np.arange(len(slots))
    captions: list[Caption] = []
    for name in others.columns[~others.columns.duplicated(keep=False)]:
        if in_slot.max() > 1 and _may_label(others[name]):
            caption = Caption.of(others[name])
            if (caption.codes != caption.codes[first[slots]]).any():
                captions.append(caption)
    # Numbers that tell no more rows apart are facts about them, such as a place's size or whether its schools are shut.
    captions = needed_of(captions, slots, [each.name for each in captions if is_numeric(others[each.name])])
    captions = _without_changing(captions, slots)
    for caption in captions:
        rest = [each for each in captions if each is not caption and not _says_the_same(each, caption)]
        series = combined([slots, *(each.codes for each in rest)])
        if issues := _as_issues(caption, others[caption.name], series, values, options):
            return Structure(rest, _kinds_among(rest, values), issues)
    return Structure(captions, _kinds_among(captions, values))


def _without_changing(captions: list[Caption], slots: np.ndarray) -> list[Caption]:
    """Rows that never share a date are one series, though a label such as its case definition may change."""
    if len(captions) < 2:
        return captions

    def distinct(kept: list[Caption], *keys: np.ndarray) -> int:
        codes = combined([*keys, *(each.codes for each in kept)] or [0 * slots])
        return int(np.count_nonzero(np.bincount(codes)))

    def is_changing(caption: Caption) -> bool:
        rest = [each for each in captions if each is not caption]
        return distinct(rest) < distinct(captions) and distinct(rest, slots) == distinct(captions, slots)

    while changing := list(filter(is_changing, captions)):
        # A label that lasts is likelier to name the series.
        briefest = min(changing, key=lambda each: distinct([each], slots) / len(each.texts))
        captions = [each for each in captions if each is not briefest]
    return captions


def needed_of(captions: list[Caption], slots: np.ndarray, spare: list[str]) -> list[Caption]:
    """Without those of the `spare` columns that the others make needless, from the last to the first."""

    def distinct(kept: list[Caption]) -> int:
        return len(pd.unique(combined([slots, *(each.codes for each in kept)])))

    most = distinct(captions) if spare else 0
    for name in reversed(spare):
        rest = [each for each in captions if each.name != name]
        if distinct(rest) == most:
            captions = rest
    return captions


def combined(codes: list[np.ndarray]) -> np.ndarray:
    """One code for each combination."""
    found = codes[0]
    for each in codes[1:]:
        found = found * (int(each.max()) + 1) + each
        # Counting is several times as fast as hashing, but takes memory for every possible code.
        found = (np.bincount(found) > 0).cumsum()[found] - 1 if found.max() < 2 * len(found) else pd.factorize(found)[0]
    return found


def _says_the_same(one: Caption, other: Caption) -> bool:
    return len(one.texts) == len(other.texts) and np.array_equal(one.codes, other.codes)


def _may_label(column: pd.Series) -> bool:
    """Numbers label rows if they are codes, each of which turns up about as often as the next."""
    if not is_numeric(column) or is_code(column) or names.is_called(column.name, names.VINTAGE):
        return True
    times = column.value_counts()
    return bool(times.min() > 1 and times.median() > times.max() / 4)


def _as_issues(
    caption: Caption, column: pd.Series, series: np.ndarray, values: np.ndarray, options: Options
) -> Issues | None:
    is_named = names.is_called(caption.name, names.VINTAGE)
    days = _days(column, options)
    if days is None and not is_named:
        return None
    age = _in_natural_order(caption.texts)[caption.codes] if days is None else days
    order = np.lexsort((age, series))
    before, after = values[order][:-1], values[order][1:]
    follows = (np.diff(series[order]) == 0) & (before > 0)
    stands = not follows.any() or (after >= _LEAST_KEPT * before)[follows].mean() >= _MOSTLY
    return Issues(caption, age, days is not None, bool(stands or (is_named and days is None)))


def _days(column: pd.Series, options: Options) -> np.ndarray | None:
    try:
        days = parse_dates([column], options, Log())[0].days if looks_like_dates(column) else None
    except InputError:
        if names.is_called(column.name, names.VINTAGE):
            raise  # the newest depends on it
        return None
    return None if days is None else np.nan_to_num(days, nan=-np.inf)


def _in_natural_order(texts: list[str]) -> np.ndarray:
    """Each one's rank, with "v10" after "v9". Labels without numbers are taken in the order of the file."""
    keys = [[int(each) for each in re.findall(r"\d+", text)] for text in texts]
    order = sorted(range(len(texts)), key=keys.__getitem__) if all(keys) else list(range(len(texts)))
    return np.argsort(order)
