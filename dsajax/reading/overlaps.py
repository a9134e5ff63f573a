"""Rows that hold the same cases again: totals beside their parts, and breakdowns beside each other."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.reading import names
from dsajax.reading.advice import option, together, where_option
from dsajax.reading.alternatives import CLEAR, Alternative, undecided
from dsajax.reading.options import Log
from dsajax.reading.selection import labels

# A total may differ from the sum of its parts by this share and one case, on all but a few dates.
_SLACK = 0.02
_NEARLY_ALL = 0.9
_UNKNOWN_SHARE = 0.15  # that one breakdown may lack, as when ages are missing
_BY_CHANCE = 1e-3  # the most risk of taking separate cases for the same ones
_MOST_BREAKDOWNS = 6
_MOST_LABELS_SEARCHED = 14


class Cells(NamedTuple):
    """Every count in a table, with its row and its date's position."""

    row: np.ndarray
    position: np.ndarray
    value: np.ndarray

    def by_date(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.position, np.nan_to_num(self.value) * rows[self.row])

    def has_date(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.position, rows[self.row]) > 0

    def by_code(self, codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(codes, dates)"""
        shape = (int(codes.max()) + 1, int(self.position.max()) + 1)
        places = codes[self.row] * shape[1] + self.position
        return np.bincount(places, np.nan_to_num(self.value) * rows[self.row], shape[0] * shape[1]).reshape(shape)


class Caption(NamedTuple):
    """A column that labels rows."""

    name: str
    codes: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, column: pd.Series) -> "Caption":
        return cls(str(column.name), *labels(column))

    @property
    def totals(self) -> list[str]:
        return [text for text in self.texts if names.TOTAL.fullmatch(text)]

    def rows_of(self, texts: list[str]) -> np.ndarray:
        return np.isin(self.texts, texts)[self.codes]

    def present(self, rows: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.codes[rows]))


def is_sum(total: np.ndarray, parts: np.ndarray, slack: float = _SLACK) -> bool:
    is_close = np.abs(total - parts) <= slack * np.abs(total) + 1
    return bool(total.any() and is_close.mean() >= _NEARLY_ALL and np.isclose(total.sum(), parts.sum(), rtol=slack))


def is_beyond_chance(one: np.ndarray, other: np.ndarray, tries: int = 1) -> bool:
    """Whether two series are closer than counts of different people could be."""
    spread = np.sqrt(np.pi / 2 * np.abs(one + other))
    chances = np.minimum((np.abs(one - other) + 0.5) / np.maximum(spread, 0.5), 1)
    return bool(np.log(chances).sum() + len(chances[chances < 1]) / 2 < np.log(_BY_CHANCE / tries))


def each_case_once(captions: list[Caption], cells: Cells, rows: np.ndarray, listed: list[str], log: Log) -> np.ndarray:
    """Which of these rows to add. `listed` are the columns whose values the user chose one by one."""
    rows = _one_level(captions, cells, rows, log)
    for caption in captions:
        if caption.name not in listed:
            rows = _one_breakdown(caption, captions, cells, rows, log)
    for caption in captions:
        rows = _without_total(caption, cells, rows, caption.name in listed, log)
        if caption.name not in listed:
            _check_no_hidden_breakdown(caption, cells, rows)
            _check_no_shared_ages(caption, rows)
    return rows


def _one_level(captions: list[Caption], cells: Cells, rows: np.ndarray, log: Log) -> np.ndarray:
    """Where rows say "all", or nothing, in the columns that they are not broken down by."""
    unnamed = {each.name: _unnamed_margin(each, captions, rows) for each in captions}
    marks = {each.name: each.rows_of([*each.totals, "", *unnamed[each.name]]) for each in captions}
    marks = {name: mark for name, mark in marks.items() if 0 < mark[rows].sum() < rows.sum()}
    if not marks or (len(marks) == 1 and any(each.totals for each in captions)):
        return rows
    level = pd.DataFrame(marks).groupby(list(marks)).ngroup().to_numpy()
    present = np.flatnonzero(np.bincount(level[rows]))
    sums = cells.by_code(level, rows)[present]
    fullest = int(sums.sum(1).argmax())
    kept = rows & (level == present[fullest])
    if not all(is_sum(sums[fullest], each) and is_beyond_chance(sums[fullest], each) for each in sums):
        are_near = sum(is_sum(sums[fullest], each, _UNKNOWN_SHARE) for each in sums) > 1
        if are_near and len(marks) > 1 and any(unnamed.values()):
            kept = rows & (level == present[sums.sum(1) == sums[fullest].sum()][-1])  # the total, if it is as full
            margins = [each for each in captions if each.name in marks and marks[each.name][kept].any()]
            wheres = [where_option(each.name, each.texts[each.codes[kept][0]]) for each in margins]
            one = Alternative("you want every case once", together(*wheres, option("repeated", "sum")), CLEAR)
            if wheres:
                raise undecided(f"The rows look like {len(present)} breakdowns of the same cases.", [one])
        return rows
    by = " and ".join(f"'{name}'" for name, mark in marks.items() if not mark[kept].any())
    _flag_breakdowns(len(present), f"the rows by {by}" if by else "the totals", log)
    return kept


def _unnamed_margin(caption: Caption, captions: list[Caption], rows: np.ndarray) -> list[str]:
    """A label that is broken down further than all the others, as a nation is by age where its states are not."""
    others = [each.codes[rows] for each in captions if each is not caption]
    if not others or caption.totals or len(caption.present(rows)) < 3:
        return []
    parts = np.bincount(pd.DataFrame(dict(enumerate([caption.codes[rows], *others]))).drop_duplicates()[0])
    second, first = np.argsort(parts)[-2:]
    return [caption.texts[first]] if parts[first] >= 2 * parts[second] else []


def _flag_breakdowns(count: int, used: str, log: Log) -> None:
    log.flag(
        "breakdowns_left_out",
        f"The table has {count} breakdowns of the same cases. To count each case once, only {used} were used.",
        f"For other rows, give {option('where')}.",
    )


def _one_breakdown(caption: Caption, captions: list[Caption], cells: Cells, rows: np.ndarray, log: Log) -> np.ndarray:
    """Where this column says what another's labels are labels of, as "sex" and "age" do."""
    present = caption.present(rows)
    if not 1 < len(present) <= 3 * _MOST_BREAKDOWNS:
        return rows
    is_named = names.is_called(caption.name, names.BREAKDOWN)
    if not is_named and not any(_have_own_labels(caption, other, rows) for other in captions if other is not caption):
        return rows
    sums = cells.by_code(caption.codes, rows)[present]
    fullest = int(sums.sum(1).argmax())
    label = caption.texts[present[fullest]]
    others = np.delete(sums, fullest, 0)
    is_same = [is_sum(sums[fullest], each) and is_beyond_chance(sums[fullest], each) for each in others]
    if all(is_same):
        _flag_breakdowns(len(present), f"the rows where '{caption.name}' is {label!r}", log)
        return rows & (caption.codes == present[fullest])
    is_near = all(is_sum(sums[fullest], each, _UNKNOWN_SHARE) for each in others)
    if any(is_same) or is_near or is_named:
        one = together(where_option(caption.name, label), option("repeated", "sum"))
        finding = f"The values of '{caption.name}' look like breakdowns of the same cases."
        raise undecided(finding, [Alternative(f"'{caption.name}' names breakdowns", one, CLEAR), _all_listed(caption)])
    return rows


def _have_own_labels(outer: Caption, inner: Caption, rows: np.ndarray) -> bool:
    pairs = pd.unique(outer.codes[rows] * len(inner.texts) + inner.codes[rows])
    is_shared = np.bincount(pairs % len(inner.texts)) > 1  # as "unknown" may be
    return bool(len(pairs) > len(outer.present(rows)) and is_shared.sum() < len(inner.present(rows)) / 2)


def _all_listed(caption: Caption) -> Alternative:
    return Alternative("not", f"every value of '{caption.name}' that you want to {option('where')}")


def _without_total(caption: Caption, cells: Cells, rows: np.ndarray, is_listed: bool, log: Log) -> np.ndarray:
    present = caption.present(rows)
    if len(present) < 2:
        return rows
    totals = caption.totals
    sizes = np.bincount(caption.codes[cells.row], np.nan_to_num(cells.value) * rows[cells.row], len(caption.texts))
    candidates = np.flatnonzero(sizes >= (1 - _SLACK) * sizes.max())
    largest = max(candidates, key=lambda at: caption.texts[at] in totals, default=0)
    # A total that the file has for only a part of the time need not be the largest.
    for at in present[np.isin(caption.texts, totals)[present]] if caption.texts[largest] not in totals else []:
        largest = at if is_sum(*_on_shared_dates(caption.codes == at, cells, rows)[:2]) else largest
    label = caption.texts[largest]
    is_largest = caption.codes == largest
    total, rest, shares_a_date = _on_shared_dates(is_largest, cells, rows)
    if not shares_a_date.any():
        return rows
    if label not in totals:  # where sparse series happen to meet, one may well equal the others
        total, rest = (cells.by_date(rows & each) for each in (is_largest, ~is_largest))
    times = max(round(rest.sum() / max(total.sum(), 1)), 1)
    adds_up = is_sum(total, rest / times)
    finding = f"Each row where '{caption.name}' is {label!r} looks like a total of the others."
    if label in totals and adds_up and times == 1:
        log.flag(
            "total_left_out",
            f"{finding} Those rows were left out.",
            f"To use them, give {where_option(caption.name, label)}.",
        )
        return rows & ~(is_largest & shares_a_date)
    if label in totals and adds_up:
        _flag_breakdowns(times + 1, f"the rows where '{caption.name}' is {label!r}", log)
        return rows & (is_largest | ~shares_a_date)
    is_unnamed_total = adds_up and len(present) > 2 * times and (times == 1 or is_beyond_chance(total, rest / times))
    if label not in totals and not is_unnamed_total:
        return rows
    if not is_listed:
        alone = Alternative(f"{label!r} is a total", where_option(caption.name, label), CLEAR)
        raise undecided(finding, [alone, _all_listed(caption)])
    if adds_up and is_beyond_chance(total, rest / times):
        raise InputError(
            f"{finding} Each case would count twice, so give {option('where')} that value alone, or without it."
        )
    log.warn(
        "total_added", f"{finding} Those rows were added all the same. If so, leave them out of {option('where')}."
    )
    return rows


def _on_shared_dates(chosen: np.ndarray, cells: Cells, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums of the chosen rows and of the others, on the dates that have both. And the rows of those dates."""
    is_shared = cells.has_date(rows & chosen) & cells.has_date(rows & ~chosen)
    own, others = (cells.by_date(rows & each)[is_shared] for each in (chosen, ~chosen))
    return own, others, np.bincount(cells.row, is_shared[cells.position], len(rows)) > 0


def _check_no_hidden_breakdown(caption: Caption, cells: Cells, rows: np.ndarray) -> None:
    """Where one column mixes the labels of several, as in "male", "female", "0-59" and "60+"."""
    present = caption.present(rows)
    if not 4 <= len(present) <= 10 * _MOST_LABELS_SEARCHED:
        return
    sums = cells.by_code(caption.codes, rows)[present]
    everything = sums.sum(0)
    if np.linalg.matrix_rank(sums) < 2:  # made-up multiples of one curve add up in many ways
        return
    if len(present) <= _MOST_LABELS_SEARCHED:
        subsets = np.array(list(itertools.product([1, 0], repeat=len(present))))[: 2 ** (len(present) - 1)]
    else:
        subsets = np.tri(len(present), dtype=int)
    subsets = subsets[subsets.sum(1) > 1]
    sizes = subsets @ sums.sum(1)
    for count in range(2, min(_MOST_BREAKDOWNS, len(present) // 2) + 1):
        for subset in subsets[sizes * count == everything.sum()]:
            own = subset @ sums
            if np.array_equal(own * count, everything) and is_beyond_chance(own, own, len(subsets)):
                chosen = [caption.texts[at] for at in present[subset > 0]]
                finding = (
                    f"'{caption.name}' looks like {count} breakdowns of the same cases, since they have equal sums."
                )
                one = Alternative(f"'{caption.name}' mixes breakdowns", where_option(caption.name, *chosen), CLEAR)
                raise undecided(finding, [one, _all_listed(caption)])


def _check_no_shared_ages(caption: Caption, rows: np.ndarray) -> None:
    """As "60+" and "80+" do. Bands such as "0-5" and "5-10" share only an edge."""
    found = (re.fullmatch(r"(\d{1,3}) ?(?:[-–] ?(\d{1,3})|\+)", caption.texts[at]) for at in caption.present(rows))
    bands = sorted((int(each[1]), -int(each[2] or 999), each[0]) for each in found if each)
    apart = []
    reached = 0
    for low, negative_high, text in bands:
        if low >= reached:
            apart.append(text)
            reached = -negative_high
    if len(apart) < len(bands) == len(caption.present(rows)):
        one = Alternative(f"'{caption.name}' holds ages", where_option(caption.name, *apart), CLEAR)
        raise undecided(f"Some of the ranges in '{caption.name}' overlap.", [one, _all_listed(caption)])


def may_hold_the_rest(caption: Caption, cells: Cells, rows: np.ndarray) -> bool:
    """Whether one label dwarfs the others on every date, as a country does beside a few of its regions."""
    sums = cells.by_code(caption.codes, rows)[caption.present(rows)]
    largest = sums[sums.sum(1).argmax()]
    rest = sums.sum(0) - largest
    return len(sums) > 2 and not caption.totals and bool((largest >= rest).all() and largest.sum() > 4 * rest.sum())
