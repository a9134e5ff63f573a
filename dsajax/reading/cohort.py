"""`read_cohort`: a line list of onsets and outcomes in, a `Cohort` out."""

import re
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.common.labels import quoted
from dsajax.common.text import counted, figure
from dsajax.data.cohort import DIED, OPEN, RECOVERED, Cohort
from dsajax.data.growth import growth_of_starts
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.dates import looks_like_dates
from dsajax.reading.events import Event, EventTable, merged
from dsajax.reading.follow_up import end_of_follow_up
from dsajax.reading.names import is_called, plain
from dsajax.reading.numbers import is_blank, is_mark, parse_numbers
from dsajax.reading.options import Log
from dsajax.reading.reader import Columns, Source
from dsajax.reading.selection import labels, matches

_YES = re.compile("y(es)?|true|1|ja|oui|si")
_MAY_HOLD_AN_ID = re.compile(r"\d\d")
_NO = re.compile("no?|false|0|nein|non")


def read_cohort(
    source: Source,
    *,
    onset: str | None = None,
    deaths: str | None = None,
    recoveries: str | None = None,
    outcome: str | None = None,
    outcome_date: str | None = None,
    died: Columns = None,
    recovered: Columns = None,
    until: Moment | None = None,
    end: Moment | None = None,
    interval: float | None = None,
    **options: Any,
) -> Cohort:
    """Read a line list for `fatality`. Columns and labels that are left out are found by their names.

    Args:
        source: A path, an open file or a DataFrame.
        onset: The column of the dates from which the delay to death counts.
        deaths: The column of the dates of death.
        recoveries: That of the dates of recovery or discharge.
        outcome: The column that says whether each case has died, has recovered or is open.
        outcome_date: One column that dates either outcome.
        died: Further labels there that mean a death.
        recovered: Those that mean a recovery. Given these or `died`, any label that is not known means an open case.
        until: The date up to which outcomes are known. By default the file's last, unless they stop before that.
        end: Use only what had happened by this date.
        interval: How many days a date stands for, if the file would mislead.
        **options: Those of `read` that say how a file is written, such as `where`, `date_order` and `sheet`.

    Returns:
        A `Cohort`. Print it to see how the file was understood.

    Examples:
        >>> import io
        >>> text = "onset,outcome\\n2015-05-20,dead\\n2015-05-24,recovered\\n2015-06-02,"
        >>> dsa.read_cohort(io.StringIO(text)).weights.sum().item()
        3.0
    """
    asked = {name: each for name, each in locals().items() if name not in ("source", "options")} | options
    given = {name: asked[name] for name in ("onset", "deaths", "recoveries", "outcome", "outcome_date")}
    file = EventTable(source, list(filter(None, given.values())), interval, options)
    columns = _columns(file, given)
    file.keep_each_person_once(list(columns.values()))
    dated = {role: name for role, name in columns.items() if role != "outcome"}
    events = dict(zip(dated, file.events([[name] for name in dated.values()]), strict=True))
    status, ending = _outcomes(file, columns, events, died, recovered)
    start = events["onset"]
    cut = np.inf if end is None else file.end_of("end", end, list(events.values()))
    if until is None:
        outcomes = Event(ending[0], ending[1], start.width)
        closing = end_of_follow_up(file, start, outcomes, [start, outcomes], cut)
    else:
        closing = min(file.end_of("until", until, list(events.values())), cut)
    if (
        end is None
        and (is_late := file.wanted & (np.fmax(start.lower, ending[0]) >= closing + 1e-9 * (not start.width))).any()
    ):
        raise InputError(
            f"An event comes after until ({file.rows(is_late)}). Correct one of the two. To cut the file at a date, "
            f"give {option('end')}."
        )
    if (is_reversed := file.wanted & (ending[1] <= start.lower)).any():
        finding = (
            f"In {counted(is_reversed.sum(), 'row')}, the outcome comes before the onset ({file.rows(is_reversed)})."
        )
        file.log.flag("unusable_rows", finding, "Those outcomes count, but their dates went unused.")
    ending[:, is_reversed] = np.nan
    ended = ending[0].copy()
    ending[:, np.isnan(start.lower)] = np.nan
    start = _with_every_onset(file, start, closing, ended, list(dated.values()))
    if end is not None:
        status = _as_it_stood(file, start, status, ended, closing)
        ending[:, status == OPEN] = np.nan

    used = np.flatnonzero(file.wanted)
    if not len(used):
        raise InputError("No case is left. Check the columns, and any end= or where=.")
    examples, which = merged([start.lower[used], *ending[:, used], status[used]])
    rows = used[examples]
    weights = np.bincount(which).astype(float)
    zero = 0.0 if file.clock.unit == "number" else float(start.lower[rows].min())
    growth = np.zeros(len(rows))
    if start.width > 1:
        growth = growth_of_starts(
            start.lower[rows], start.width, weights, lambda at: np.clip((closing - at) / start.width, 0, 1)
        )
    return Cohort(
        onset=np.stack(start.take(rows)[:2]) - zero,
        ending=ending[:, rows] - zero,
        status=status[rows],
        weights=weights,
        growth=growth,
        until=closing - zero,
        origin=None if file.clock.unit == "number" else file.clock.origin(zero),
        reading=file.reading("read_cohort", {role: [name] for role, name in columns.items()}, asked),
    )


def _columns(file: EventTable, given: dict[str, str | None]) -> dict[str, str]:
    found = {role: file.columns(name, role)[0] for role, name in given.items() if name}
    table = file.table
    rest = [name for name in table.columns.drop_duplicates(keep=False) if name not in found.values()]
    dated = [name for name in rest if looks_like_dates(table[name])]
    onset = found.get("onset")
    if not dated and not (onset and looks_like_dates(table[onset])):  # days are then plain numbers
        dated = [name for name in rest if _are_times(file, name)]

    def only(role: str, candidates: list[str]) -> None:
        candidates = [name for name in candidates if name not in found.values()]
        if role not in found and len(candidates) > 1:
            raise InputError(
                f"Any of {quoted(candidates)} could be the {role.replace('_', ' ')}. Choose with {option(role)}."
            )
        if role not in found and candidates:
            found[role] = candidates[0]
            file.log.note(f"'{candidates[0]}' was taken for the {role.replace('_', ' ')}.")

    for role, pattern in (("deaths", names.DEATH), ("recoveries", names.RECOVERY), ("outcome_date", names.OUTCOME)):
        only(role, [name for name in dated if is_called(name, pattern)])
    only("onset", [name for name in dated if is_called(name, names.ONSET)] or dated)
    only("outcome", [name for name in rest if name not in dated and _holds_outcomes(file, name)])
    if "onset" not in found or not {"deaths", "outcome"} & set(found):
        raise InputError(
            f"A line list needs each case's {option('onset')}, and {option('deaths')} or {option('outcome')} to say "
            f"who died. The file has {quoted(table.columns[:25])}."
        )
    return {"onset": found["onset"]} | found


def _are_times(file: EventTable, name: str) -> bool:
    values, is_bad = parse_numbers(file.table[name][:1000], file.options, Log(), counts=False)
    is_named = any(is_called(name, each) for each in (names.ONSET, names.DEATH, names.RECOVERY, names.OUTCOME))
    return is_named and not is_bad.any() and not np.isin(values[~np.isnan(values)], [0, 1]).all()


def _holds_outcomes(file: EventTable, name: str) -> bool:
    texts = [plain(each) for each in labels(file.table[name])[1][:20] if not is_blank(each) and not is_mark(each)]
    is_yes_or_no = bool(texts) and all(_YES.fullmatch(each) or _NO.fullmatch(each) for each in texts)
    return len(texts) < 20 and (
        any(map(names.DEAD.fullmatch, texts))
        or is_called(name, names.STATUS_OF_A_CASE)
        or (is_yes_or_no and is_called(name, names.DEATH))
    )


def _meaning(text: str, column: str, given: dict[int, list[str]]) -> int | None:
    """None for a label that could mean anything."""
    for status, own in given.items():
        if any(matches(text, each) for each in own):
            return status
    word = plain(text)
    if names.DEAD.fullmatch(word) or (_YES.fullmatch(word) and is_called(column, names.DEATH)):
        return DIED
    if names.WELL.fullmatch(word):
        return RECOVERED
    is_open = (
        is_blank(text)
        or is_mark(text)
        or names.NOT_ENDED.fullmatch(word)
        or (_NO.fullmatch(word) and is_called(column, names.DEATH))
    )
    return OPEN if is_open or any(given.values()) else None


def _stated(file: EventTable, column: str, died: Any, recovered: Any) -> np.ndarray:
    given = {
        status: [str(each) for each in np.ravel([] if own is None else own)]
        for status, own in ((DIED, died), (RECOVERED, recovered))
    }
    codes, texts = labels(file.table[column])
    if len(texts) > 20 or is_called(column, names.PERSON_ID):
        raise InputError(f"'{column}' has too many different values to be each case's outcome. Choose another column.")
    for label in [each for own in given.values() for each in own if not any(matches(text, each) for text in texts)]:
        raise InputError(f"No row of '{column}' is {label!r}. It holds {quoted(texts)}.")
    meanings = [_meaning(each, column, given) for each in texts]
    if unknown := [text for text, each in zip(texts, meanings, strict=True) if each is None]:
        raise InputError(
            f"In '{column}', {quoted(unknown)} could mean a death, a recovery or neither. Name those of a death "
            f"with {option('died')}, and of a recovery with {option('recovered')}. The rest are open."
        )
    for status, word in ((DIED, "a death"), (RECOVERED, "a recovery"), (OPEN, "an open case")):
        if own := [text for text, each in zip(texts, meanings, strict=True) if each == status and text]:
            shown = [each for each in own if status != OPEN or not _MAY_HOLD_AN_ID.search(each)]
            file.log.note(f"In '{column}', {word} is {quoted(shown) if shown == own else 'any other label'}.")
    return np.array(meanings)[codes]


def _outcomes(
    file: EventTable, columns: dict[str, str], events: dict[str, Event], died: Any, recovered: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's status, and the window of its outcome. A date of death outweighs any label."""
    size = len(file.table)
    status = _stated(file, columns["outcome"], died, recovered) if "outcome" in columns else np.full(size, OPEN)
    ending = np.full((2, size), np.nan)
    if "outcome_date" in events:
        ending = np.where(status != OPEN, events["outcome_date"][:2], np.nan)
    for role, own in (("recoveries", RECOVERED), ("deaths", DIED)):
        if role not in events:
            continue
        is_stated = ~np.isnan(events[role].lower) | file.dates[columns[role]].bad
        if own == RECOVERED:  # a date of discharge is often filled in for the dead too
            is_stated &= status != DIED
        elif "outcome" in columns and (differs := file.wanted & is_stated & (status != DIED)).any():
            finding = (
                f"{counted(differs.sum(), 'row')} had a date of death beside another outcome ({file.rows(differs)})."
            )
            file.log.flag("unusable_rows", finding, "They count as deaths. Correct them if that is wrong.")
        status = np.where(is_stated, own, status)
        ending = np.where(is_stated, events[role][:2], ending)
    return status, ending


def _with_every_onset(file: EventTable, onset: Event, closing: float, ended: np.ndarray, used: list[str]) -> Event:
    """A case without an onset still counts. Only its follow-up is needed, which another of its dates gives well."""
    is_missing = file.wanted & np.isnan(onset.lower)
    if is_missing.sum() == file.wanted.sum():
        raise InputError(f"No case has a date in '{used[0]}'. Choose another column with {option('onset')}.")
    if not is_missing.any():
        return onset
    finding = f"{counted(is_missing.sum(), 'case')} had no onset ({file.rows(is_missing)})."
    lower = onset.lower.copy()
    unit = "time units" if file.clock.unit == "number" else "days"
    later = {name: days for name, days in file.other_dates().items() if is_called(name, names.SOON_AFTER_ONSET)}
    for name, days in [*later.items(), ("their outcome", ended)]:
        gaps = (days - onset.lower)[file.wanted]
        if (is_filled := np.isnan(lower) & is_missing & ~np.isnan(days)).any() and not np.isnan(gaps).all():
            lower[is_filled] = days[is_filled] - np.nanmedian(gaps)
            finding += f" {is_filled.sum():,} were put the usual {figure(np.nanmedian(gaps))} {unit} before {name}."
    if (is_left := np.isnan(lower) & is_missing).any():
        known = onset.lower[file.wanted & ~is_missing]
        shares = np.random.default_rng(0).permutation((np.arange(is_left.sum()) + 0.5) / is_left.sum())
        lower[is_left] = np.quantile(known, shares, method="inverted_cdf")
        finding += f" {is_left.sum():,} were spread as the others are."
    file.log.note(finding)
    width = np.nanmedian(onset.upper - onset.lower)
    lower = np.where(is_missing, np.minimum(lower, closing - width), lower)
    return Event(lower, np.where(is_missing, lower + width, onset.upper), onset.width)


def _as_it_stood(file: EventTable, onset: Event, status: np.ndarray, ended: np.ndarray, closing: float) -> np.ndarray:
    file.wanted &= onset.lower < closing
    is_undated = file.wanted & np.isnan(ended)
    if (is_unplaced := is_undated & (status == DIED)).any():
        raise InputError(
            f"Some deaths have no date ({file.rows(is_unplaced)}), so they may have come before end or after it. Leave "
            "out end=, and see the ratio over time, which allows for them."
        )
    return np.where(is_undated | (ended >= closing), OPEN, status)
