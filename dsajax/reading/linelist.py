"""A row for each person, as streams."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import counted, some_rows
from dsajax.data.streams import Stream
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.names import names_an_end
from dsajax.reading.numbers import is_blank, strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.people import each_person_once
from dsajax.reading.plan import Plan
from dsajax.reading.row_periods import are_week_ends
from dsajax.reading.selection import labels
from dsajax.signals.counts import Counts
from dsajax.signals.names import IMPORTED, PREVALENCE
from dsajax.signals.times import Intervals

_YES = ("yes", "y", "true", "1", "imported")
_NO = ("no", "n", "false", "0", "local")
_MOST_STALE = 0.02  # of the cases, which may have been ill for implausibly long
_FEWEST_WEEKS = 8  # for all dates to fall on one weekday by more than chance


def from_people(table: pd.DataFrame, dates: dict[str, Dates], plan: Plan, options: Options, log: Log) -> dict[str, Any]:
    """`dates` holds each person's infection and recovery, as far as the table has them."""
    kept = each_person_once(table, plan, options, log)
    table = table.loc[kept]
    dates = {name: each.take(kept) for name, each in dates.items()}
    rows = table.index.to_numpy()
    lengths = {}
    for name in filter(options.is_instant, plan.streams):
        asked = option(PREVALENCE if name == PREVALENCE else "snapshots")
        raise InputError(f"A line list holds each person's own dates, and no numbers in a state. Leave out {asked}.")
    signals = {name: dates[name] for name in (*options.all_signals, IMPORTED) if name in dates}
    dates = {name: each for name, each in dates.items() if name not in signals}
    if signals and ("infections" not in dates or dates["infections"].unit == "number"):
        raise InputError(
            f"In a line list, the {next(iter(signals))} need each case's date too. Name it with {option('infections')}."
        )
    if options.cumulative or options.totals:
        raise InputError(f"These columns hold people's dates and not counts. Leave out {option('cumulative')}.")
    if "periods" in plan.streams:
        if len(dates) == 2:
            raise InputError(f"The two dates give the periods already. Leave out {option('periods')}.")
        lengths = {"periods": _lengths(table[plan.streams["periods"][0]], options, log)}
    if not dates:
        return lengths
    clock = next(iter(dates.values()))
    if len({each.unit for each in dates.values()}) > 1 or clock.unit == "month":
        raise InputError("A line list needs days, weeks or numbers, and the same kind in both columns.")
    people = _People(rows, dates)
    if IMPORTED in signals:  # their dates are in a stream of their own
        is_local = np.isnan(signals[IMPORTED].days)
        people = _People(rows[is_local], {name: each.take(is_local) for name, each in dates.items()})
    people.account_for_unusable(clock.fault, log)
    infected = people.infected
    recovered = people.recovered
    weights = people.weights

    start, end = clock.window(options)
    events = {"infections": infected, "recoveries": np.where(np.isnan(infected), recovered, np.nan)}
    inside = {name: (times >= start) & (times <= end) for name, times in events.items()}
    linked = inside["infections"] & ~(recovered < infected) & ~people.bad_outcome
    over = linked & (recovered <= end)
    used = [(events[name], kept) for name, kept in inside.items()] + [(recovered, over)]
    times = np.concatenate([each[kept] for each, kept in used])
    if not len(times):
        raise InputError(
            f"No case has a usable date in that window. Check the columns, {option('start')} and {option('end')}."
        )
    if outside := sum(weights[~np.isnan(events[name]) & ~kept].sum() for name, kept in inside.items()):
        log.note(f"{counted(outside, 'case')} outside the window went unused.")
    places = np.concatenate([people.example_rows[kept] for _, kept in used])
    befallen = {name: (each.days >= start) & (each.days <= end) for name, each in signals.items()}
    for name, kept in befallen.items():
        if signals[name].bad.any():
            unread = some_rows(rows[signals[name].bad])
            log.warn("unusable_rows", f"Some dates of {name} cannot be read, and went unused ({unread}). Correct them.")
        times = np.append(times, signals[name].days[kept])
        places = np.append(places, rows[kept])
    origin, horizon, width = _frame(clock, times, places, options, log)

    def stream(times: np.ndarray, weights: np.ndarray) -> Stream:
        if not width:
            return np.repeat(times - origin, weights)
        edges = np.arange(0, horizon + width / 2, width)
        return Counts(np.bincount(((times - origin) / width).astype(int), weights, len(edges) - 1), edges)

    found = {name: stream(events[name][kept], weights[kept]) for name, kept in inside.items() if kept.any()}
    found |= {name: stream(signals[name].days[kept], np.ones(kept.sum())) for name, kept in befallen.items()}
    if len(dates) == 2 and "recoveries" in found:
        alone = counted(weights[inside["recoveries"]].sum(), "case")
        log.note(f"{alone} had only a recovery date, and went into the recoveries.")
    if over.any():
        spans = (recovered - infected)[linked], origin + horizon - infected[linked]
        lengths = {"periods": _periods(*spans, over[linked], weights[linked], width, options, log)}
    elif len(dates) == 2:
        log.note("Nobody has both dates within the window, so there are no periods.")
    if width == 7 and clock.unit == "day" and _end_their_weeks(times, plan, options):
        log.note(f"Each date ends its week. If not, give {option('date_marks', 'start')}.")
        log.dates_end = True
        origin -= 6
    return {**found, **lengths, "horizon": horizon, "origin": clock.origin(origin) if width or origin else None}


def _end_their_weeks(days: np.ndarray, plan: Plan, options: Options) -> bool:
    name = plan.used[0]
    return options.date_marks == "end" if options.date_marks else names_an_end(name) or are_week_ends(days, name)


def answers(column: pd.Series, log: Log) -> np.ndarray:
    """Whether each person's case was imported. A blank is no."""
    codes, texts = labels(column)
    words = [text.strip().lower().removesuffix(".0") for text in texts]
    for text, word in zip(texts, words, strict=True):
        if word not in (*_YES, *_NO) and not is_blank(text):
            raise InputError(
                f"'{column.name}' holds {text!r}, which does not say whether a case was imported. Write "
                f"{', '.join(_YES)} if it was, and {', '.join(_NO)} or nothing if not."
            )
    is_yes = np.isin(words, _YES)[codes]
    log.note(f"'{column.name}' marks {counted(is_yes.sum(), 'case')} as imported.")
    return is_yes


class _People:
    """Those with the same two dates, merged: ten million rows have few distinct pairs."""

    def __init__(self, rows: np.ndarray, dates: dict[str, Dates]) -> None:
        unit = next(iter(dates.values())).unit
        nobody = Dates(np.broadcast_to(np.nan, len(rows)), np.broadcast_to(False, len(rows)), unit)
        onset, outcome = (dates.get(name, nobody) for name in ("infections", "recoveries"))
        self.rows = rows
        self.group = np.arange(len(rows))
        example = self.group
        if unit != "number":
            keys = np.fmax(onset.days, -1e6) * 1e7 + np.fmax(outcome.days, -1e6)  # dates are within 3e6 days
            keys[onset.bad] += 0.5
            keys[outcome.bad] += 0.25
            self.group, distinct = pd.factorize(keys)
            example = np.empty(len(distinct), int)
            example[self.group] = np.arange(len(rows))
        self.weights = np.bincount(self.group)
        self.example_rows = rows[example]
        self.infected, self.bad_onset = onset.take(example)[:2]
        self.recovered, self.bad_outcome = outcome.take(example)[:2]

    def account_for_unusable(self, fault: str, log: Log) -> None:
        unreadable = self.bad_onset | self.bad_outcome
        for unusable, problem in (
            (np.isnan(self.infected) & np.isnan(self.recovered) & ~unreadable, "no date, and went unused"),
            (unreadable, f"a date that {fault}, which went unused"),
            (self.recovered < self.infected, "a recovery before the infection, which gives no period"),
        ):
            if unusable.any():
                rows = self.rows[unusable[self.group]]
                message = f"{counted(len(rows), 'row')} had {problem} ({some_rows(rows)})."
                log.note(message)
                log.warn("unusable_rows", message + " Correct them if you can.")


def _are_weekly(days: np.ndarray) -> bool:
    return len(days) >= _FEWEST_WEEKS and not np.ptp(days % 7)


def _frame(clock: Dates, times: np.ndarray, rows: np.ndarray, options: Options, log: Log) -> tuple[float, float, float]:
    """Time zero, the horizon, and how long a date is: zero for exact times."""
    start, end = clock.window(options)
    is_weekly = clock.unit == "week" or (clock.unit == "day" and not options.interval and _are_weekly(pd.unique(times)))
    width = 7.0 if is_weekly else float(clock.unit == "day" or not (times % 1).any())
    origin = start if np.isfinite(start) else times.min()
    last = end if np.isfinite(end) else times.max()
    if width:
        clock.check_span(times, rows, width, log)
        if np.isfinite(start) or np.isfinite(end):
            window = np.append(np.unique(times).repeat(2), [origin, last])
            clock.check_span(window, np.full(len(window), "start or end"), width, Log())
        origin = times.min() - (times.min() - origin) // width * width
        log.note(f"Each case's date is an interval of {'a week' if width == 7 else 'one day'}.")
        return origin, ((last - origin) // width + 1) * width, width
    if np.isinf(start) and origin >= 0 and not origin > 10 * np.ptp(times) > 0:
        origin = 0.0  # exact times count from the epidemic's start already
    elif np.isinf(start):
        log.note(f"The times do not count from zero, so the first is the start. If not, give {option('start')}.")
    return origin, last - origin, width


def _periods(
    lengths: np.ndarray,
    room: np.ndarray,
    over: np.ndarray,
    weights: np.ndarray,
    width: float,
    options: Options,
    log: Log,
) -> Intervals:
    """`room` is the time from each infection to the horizon."""
    ill = weights[~over].sum()
    stale = weights[~over & (room > 1.5 * (lengths[over].max() + width))].sum()
    are_lost = options.ongoing is None and stale > _MOST_STALE * weights.sum()
    if are_lost:
        log.warn(
            "long_censored",
            f"{counted(stale, 'case')} without a recovery date would have been ill far longer than anyone who "
            f"recovered, so such dates were taken to be lost. If they are still ill, give "
            f"{option('ongoing', 'censored')}.",
        )
    if options.ongoing == "truncated" or are_lost:
        log.note(f"Periods are those that ended by the horizon, and are right-truncated there; {ill:,} did not.")
        lower = lengths[over]
        upper = lengths[over] + width
        above = room[over]
        weights = weights[over]
    else:
        lower = np.where(over, lengths, room)
        upper = np.where(over, lengths + width, np.inf)
        above = np.full(len(lower), np.inf)
        if ill:
            log.note(f"{counted(ill, 'case')} had no recovery by the horizon: still ill, and right-censored.")
    if not width:
        # A length that was rounded to nothing lies below the shortest that was not.
        upper = np.where(upper == 0, lengths[over & (lengths > 0)].min(initial=room.max()), upper)
        return Intervals(lower, upper, weights, truncated_above=above)
    merged = pd.Series(weights).groupby([lower, upper, above]).sum()
    lower, upper, above = (merged.index.get_level_values(level).to_numpy() for level in range(3))
    return Intervals(lower, upper, merged.to_numpy(), truncated_above=above, start_width=width)


def _lengths(column: pd.Series, options: Options, log: Log) -> Stream:
    values = strict_numbers(column, options, log, counts=False)
    if (values < 0).any():
        raise InputError(
            f"Row {column.index[(values < 0).argmax()]} of '{column.name}' has a negative period. Correct it."
        )
    if np.isnan(values).any():
        log.note(f"{counted(np.isnan(values).sum(), 'blank period')} went unused.")
    values = values[~np.isnan(values)]
    if not len(values) or (values % 1).any():
        return values
    log.note("Periods are whole numbers, and were read as differences between dates.")
    days, weights = np.unique(values, return_counts=True)
    return Intervals(days, days + 1, weights, start_width=1.0)
