"""Rows that share a date: which of them to use, and what to advise if nobody has said."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.text import counted, listed, some_rows
from dsajax.reading.advice import Advice, flag_values, option, together, where_option
from dsajax.reading.alternatives import CLEAR, DECISIVE, Alternative, Undecided, undecided
from dsajax.reading.options import Log, Options
from dsajax.reading.overlaps import Caption, Cells, each_case_once, may_hold_the_rest
from dsajax.reading.plan import Plan
from dsajax.reading.selection import find_column
from dsajax.reading.structure import Issues, Structure, combined, needed_of, structure_of
from dsajax.reading.value_scores import value_scores

_NEARLY_ALL = 0.9
_MOST_LISTED = 6
_MOST_SLOTS = 2000


class Series(NamedTuple):
    kept: np.ndarray  # rows
    group: np.ndarray  # of each kept row; no group has a date twice


def series_of(table: pd.DataFrame, cells: Cells, date_text: str, plan: Plan, options: Options, log: Log) -> Series:
    """`date_text` names the first date that is repeated."""
    position = cells.position
    kept = np.ones(len(table), bool)
    asked = [Caption.of(table[find_column(table, name)]) for name, values in options.where.items() if len(values) > 1]
    if np.bincount(position).max() == 1 and not asked:
        return Series(kept, np.zeros(len(table), int))
    status = [] if plan.statuses is None else [Caption.of(table[plan.statuses.column])]
    settled = asked + status
    slots = combined([position, *(each.codes for each in settled)])
    others = table.drop(columns=[*plan.used, *(each.name for each in settled)])
    structure = structure_of(others, slots, cells.value, options)
    repeats = np.bincount(slots)[slots] > 1
    if repeats.any():
        if not _is_settled(structure, options):
            differ = listed([repr(each) for each in structure.columns[:4]]) if structure.columns else ""
            finding = f"The date {date_text} is repeated ({some_rows(table.index[repeats])})."
            finding += f" They differ in {differ}." if differ else ""
            raise undecided(finding, _advice(structure, table[repeats], slots, cells))
        if options.repeated == "last":
            kept = _newest(slots, structure.issues)
            _note_newest(structure.issues, int((~kept).sum()), log)
        else:
            keys = combined([slots, *(each.codes for each in structure.labels)])
            kept = _without_copies(table, repeats, keys, cells.value, log)
    kept = each_case_once(asked + structure.labels, cells, kept, [each.name for each in asked], log)

    # Running totals must be added series by series, since one may skip a date.
    apart = settled + (structure.labels if options.cumulative or options.total_streams else [])
    series = combined([np.zeros(len(table), int), *(each.codes for each in apart)])[kept]
    copy = pd.Series(series).groupby(combined([series, position[kept]])).cumcount().to_numpy()
    most = np.bincount(combined([position, *(each.codes for each in status)])[kept]).max()
    if most > 1:
        log.note(f"Rows with the same date were added, up to {most:,} of them.")
    return Series(kept, combined([series, copy]))


def _is_settled(structure: Structure, options: Options) -> bool:
    """Whether the user asked for something that fits these rows."""
    issues = structure.issues
    if options.repeated == "last":
        return not structure.labels and (issues is None or issues.are_vintages)
    return options.repeated == "sum" and not structure.kinds and (issues is None or not issues.are_vintages)


def _newest(slots: np.ndarray, issues: Issues | None) -> np.ndarray:
    order = np.lexsort((slots,) if issues is None else (issues.age, slots))
    kept = np.zeros(len(slots), bool)
    kept[order[np.append(np.diff(slots[order]) != 0, True)]] = True
    return kept


def _note_newest(issues: Issues | None, unused: int, log: Log) -> None:
    which = "the last" if issues is None else f"the newest vintage in '{issues.caption.name}'"
    log.note(f"Of rows with the same date, {which} was kept, and {counted(unused, 'other')} went unused.")
    if issues is not None and issues.is_dated:
        log.note(f"To learn from them how unfinished the last counts are, give {option('as_of', issues.caption.name)}.")


def _advice(structure: Structure, repeated: pd.DataFrame, slots: np.ndarray, cells: Cells) -> list[Alternative]:
    """Each alternative settles every column at once."""
    last = Alternative("later rows replace earlier ones", option("repeated", "last"))
    if not structure.columns:
        if repeated.duplicated(keep=False).mean() > _NEARLY_ALL:
            return [Alternative("those rows are copies", last.flag)]
        return [Alternative("the rows are parts of one count", option("repeated", "sum")), last]

    issues = structure.issues
    rows = np.ones(len(slots), bool)
    needed = []
    chosen = []
    if issues is not None:
        name = issues.caption.name
        if issues.are_vintages:
            rows = _newest(combined([slots, *(each.codes for each in structure.labels)]), issues)
        if not structure.labels and issues.are_vintages:
            newest = Alternative("only the newest vintage is wanted", last.flag)
            every = Alternative("they are vintages of one series", option("as_of", name), CLEAR)
            return [every, newest] if issues.is_dated else [newest]
        if issues.is_dated:
            needed.append(option("as_of" if issues.are_vintages else "reported", name))
        else:
            needed.append(where_option(name, issues.newest))
    for kind in [each for each in structure.kinds if len(each.present(rows)) > 1]:
        choices = _kinds_of_cases(kind, structure, slots, cells, rows)
        if len(choices) > 1 and choices[0][1] - choices[1][1] < CLEAR:
            flags = [together(*needed, where_option(kind.name, label)) for label, _ in choices]
            return [Alternative(f"the cases are {each[0]!r}", flag) for each, flag in zip(choices, flags, strict=True)]
        needed.append(where_option(kind.name, choices[0][0]))
        chosen.append(repr(choices[0][0]))
        rows &= kind.rows_of([choices[0][0]])
    captions = [each for each in structure.labels if each.name not in [kind.name for kind in structure.kinds]]
    if not captions:
        return [Alternative(f"the cases are {listed(chosen)}" if chosen else "it dates the reports", together(*needed))]
    return [_with(each, *needed) for each in series_or_sum(captions, slots, cells, rows)]


def _with(alternative: Alternative, *more: Advice) -> Alternative:
    assert isinstance(alternative.flag, Advice)
    return alternative._replace(flag=together(alternative.flag, *more))


def _kinds_of_cases(
    kind: Caption, structure: Structure, slots: np.ndarray, cells: Cells, rows: np.ndarray
) -> list[tuple[str, float]]:
    """The labels that may be the cases', with their scores. Each is scored as a column of its own would be."""
    others = [each.codes for each in structure.labels if each.name not in [own.name for own in structure.kinds]]
    long = pd.DataFrame({"key": combined([slots, *others]), "kind": kind.codes, "value": cells.value})[rows]
    wide = long.groupby(["key", "kind"])["value"].last().unstack().iloc[:_MOST_SLOTS].T.drop_duplicates().T
    dates = pd.Series(cells.position[rows]).groupby(long["key"].to_numpy()).first()[wide.index].to_numpy()
    scores = value_scores({kind.texts[code]: each.to_numpy() for code, each in wide.items()}, dates)
    ranked = sorted(scores.items(), key=lambda each: -each[1])[:_MOST_LISTED]
    return [each for each in ranked if ranked[0][1] - each[1] < DECISIVE]


def series_or_sum(captions: list[Caption], slots: np.ndarray, cells: Cells, rows: np.ndarray) -> list[Alternative]:
    """The largest series, which is the total if there is one; and the sum, if that would count each case once."""
    naming = needed_of(captions, slots, [each.name for each in captions if not each.totals])
    series = combined([np.zeros(len(rows), int), *(each.codes for each in naming)])
    sizes = np.bincount(series[cells.row], np.nan_to_num(cells.value) * rows[cells.row], series.max() + 1)
    named = sum((each.rows_of(each.totals) for each in captions), np.zeros(len(rows), int))
    example = np.lexsort((sizes[series], named, rows))[-1]
    wheres: list[Advice] = []
    is_total = True
    left = rows
    for each in sorted(naming, key=lambda each: (not each.totals, each.texts[each.codes[example]] == "")):
        if len(each.present(left)) > 1:
            label = each.texts[each.codes[example]]
            wheres.append(where_option(each.name, label))
            is_total &= label in each.totals
            left = left & (each.codes == each.codes[example])
    # Either answer is right for what it says, so one is advised: the series, unless it lacks much of the time.
    covered = cells.has_date(left).sum() / cells.has_date(rows).sum()
    meaning = "you want the total" if is_total else "one series is wanted, such as the largest"
    one = Alternative(meaning, together(*wheres), CLEAR if covered >= (1 if is_total else _NEARLY_ALL) else -CLEAR)
    if wheres and is_total and covered == 1:
        return [one]
    return ([one] if wheres else []) + _sum_if_sound(captions, cells, rows)


def _sum_if_sound(captions: list[Caption], cells: Cells, rows: np.ndarray) -> list[Alternative]:
    added = option("repeated", "sum")
    are_levels = np.mean(cells.value[rows[cells.row]] % 1 > 0) > 0.5
    if are_levels or any(may_hold_the_rest(each, cells, rows) for each in captions):
        return []
    try:
        kept = each_case_once(captions, cells, rows, [], Log())
    except Undecided as question:
        choice = question.alternatives[0]._replace(score=0)
        assert isinstance(choice.flag, Advice)
        wheres = choice.flag.settings["where"]
        for caption in [each for each in captions if each.name in wheres]:
            rows = rows & caption.rows_of(list(flag_values(wheres[caption.name])))
        later = _sum_if_sound([each for each in captions if each.name not in wheres], cells, rows)
        return [_with(choice, each.flag) for each in later if isinstance(each.flag, Advice)]
    if kept.sum() < rows.sum():  # a file that gives several breakdowns is about their whole
        return [Alternative("you want every case once", added, 2 * CLEAR)]
    return [Alternative("the rows are separate parts of one count", added)]


def _without_copies(
    table: pd.DataFrame, repeats: np.ndarray, keys: np.ndarray, values: np.ndarray, log: Log
) -> np.ndarray:
    """The rows to keep. `keys` number each date and series. Small counts are equal by chance."""
    is_copy = np.zeros(len(table), bool)
    is_copy[repeats] = table[repeats].duplicated().to_numpy()
    everything = np.ones(len(table), bool)
    if (is_copy & (values > 5)).sum() <= 0.1 * (values[repeats] > 5).sum():
        return everything
    finding = f"{counted(is_copy.sum(), 'row')} repeated an earlier one exactly ({some_rows(table.index[is_copy])})"
    if np.bincount(keys[~is_copy]).max() == 1:  # nothing else stands twice, so they are no parts of one count
        log.flag("repeated_rows", f"{finding}, and counted once.", "If they are other cases, give them a label.")
        return ~is_copy
    log.warn("repeated_rows", f"{finding}, and counted again. If they are copies, delete them.")
    return everything
