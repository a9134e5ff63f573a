"""A row for each person, as streams."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError
from dsajax._text import counted
from dsajax.data.columns import Plan
from dsajax.data.dates import Dates
from dsajax.data.numbers import strict_numbers
from dsajax.data.options import Log, Options, option, some_rows
from dsajax.data.streams import Counts, Intervals, Stream


def from_people(table: pd.DataFrame, dates: dict[str, Dates], plan: Plan, options: Options, log: Log) -> dict[str, Any]:
    """`dates` holds each person's infection and recovery, as far as the table has them."""
    rows, lengths = table.index.to_numpy(), {}
    if options.cumulative:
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
    nobody = Dates(np.full(len(rows), np.nan), np.zeros(len(rows), bool), clock.unit)
    onset, outcome = (dates.get(name, nobody) for name in ("infections", "recoveries"))
    infected, recovered = onset.days, outcome.days
    reversed_ = recovered < infected
    for unusable, problem in (
        (np.isnan(infected) & np.isnan(recovered) & ~onset.bad & ~outcome.bad, "no date, and went unused"),
        (onset.bad | outcome.bad, "a date that cannot be read, which went unused"),
        (reversed_, "a recovery before the infection; the infection was kept, and gives no period"),
    ):
        if unusable.any():
            message = f"{counted(unusable.sum(), 'row')} had {problem} ({some_rows(rows[unusable])})."
            log.note(message)
            log.warn("unusable_rows", message + " Correct them if you can.")

    start, end = clock.window(options)
    events = {"infections": infected, "recoveries": np.where(np.isnan(infected), recovered, np.nan)}
    inside = {name: (times >= start) & (times <= end) for name, times in events.items()}
    linked = inside["infections"] & ~reversed_ & ~outcome.bad
    over = linked & (recovered <= end)
    used = [(events[name], kept) for name, kept in inside.items()] + [(recovered, over)]
    times = np.concatenate([each[kept] for each, kept in used])
    if not len(times):
        raise InputError(
            f"No case has a usable date in that window. Check the columns, {option('start')} and {option('end')}."
        )
    if outside := sum(int((~np.isnan(events[name]) & ~kept).sum()) for name, kept in inside.items()):
        log.note(f"{counted(outside, 'case')} outside the window went unused.")

    width = 7.0 if clock.unit == "week" else float(clock.unit == "day" or not (times % 1).any())
    asked = [each for each in (start, end) if np.isfinite(each)]
    if width:
        clock.check_span(times, np.concatenate([rows[kept] for _, kept in used]), width, log)
        clock.check_span(
            np.array([times[0], times[0], *asked]), np.array(["start or end"] * (2 + len(asked))), width, Log()
        )
    origin, last = start if np.isfinite(start) else times.min(), end if np.isfinite(end) else times.max()
    if width:
        origin = times.min() - (times.min() - origin) // width * width
        horizon = ((last - origin) // width + 1) * width
        log.note(f"Each case's date is an interval of {'a week' if width == 7 else 'one day'}.")
    else:
        if np.isinf(start) and origin >= 0 and not origin > 10 * np.ptp(times) > 0:
            origin = 0.0  # exact times count from the epidemic's start already
        elif np.isinf(start):
            log.note(f"The times do not count from zero, so the first is the start. If not, give {option('start')}.")
        horizon = last - origin

    def stream(times: np.ndarray) -> Stream:
        if not width:
            return times - origin
        edges = np.arange(0, horizon + width / 2, width)
        return Counts(np.bincount(((times - origin) / width).astype(int), minlength=len(edges) - 1), edges)

    found: dict[str, Any] = {name: stream(events[name][kept]) for name, kept in inside.items() if kept.any()}
    if len(dates) == 2:
        if "recoveries" in found:
            log.note(f"{counted(inside['recoveries'].sum(), 'case')} with only a recovery date count as recoveries.")
        if over.any():
            lengths = {
                "periods": _periods(
                    (recovered - infected)[linked],
                    origin + horizon - infected[linked],
                    over[linked],
                    width,
                    options,
                    log,
                )
            }
        else:
            log.note("Nobody has both dates within the window, so there are no periods.")
    return {**found, **lengths, "horizon": horizon, "origin": clock.origin(origin) if width or origin else None}


def _periods(
    lengths: np.ndarray, room: np.ndarray, over: np.ndarray, width: float, options: Options, log: Log
) -> Intervals:
    """`room` is the time from each infection to the horizon."""
    ill = int((~over).sum())
    if options.ongoing == "truncated":
        log.note(f"Periods are those that ended by the horizon, and are right-truncated there; {ill:,} did not.")
        lower, upper, above = lengths[over], lengths[over] + width, room[over]
    else:
        lower, upper = np.where(over, lengths, room), np.where(over, lengths + width, np.inf)
        above = np.full(len(lower), np.inf)
        if ill:
            log.note(f"{counted(ill, 'case')} had no recovery by the horizon: still ill, and right-censored.")
        stale = int((room[~over] > 1.5 * (lengths[over].max() + width)).sum())
        if stale > 0.02 * len(lengths):
            log.warn(
                "long_censored",
                f"{counted(stale, 'case')} without a recovery date would have been ill far longer "
                "than anyone who recovered. "
                f"If those dates are only missing, give {option('ongoing', 'truncated')}.",
            )
    if not width:
        instant = upper == 0  # a length that was rounded to nothing
        return Intervals(
            lower,
            np.where(instant, lengths[over & (lengths > 0)].min(initial=room.max()), upper),
            truncated_above=above,
        )
    rows = pd.DataFrame({"lower": lower, "upper": upper, "above": above}).value_counts(sort=False).sort_index()
    lower, upper, above = (rows.index.get_level_values(level).to_numpy() for level in range(3))
    return Intervals(lower, upper, rows.to_numpy(), truncated_above=above, start_width=width)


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
