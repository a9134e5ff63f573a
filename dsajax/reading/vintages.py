"""Tables that say when each count was published (`as_of`), or when its cases were added (`reported`).

A vintage is a snapshot of the data: the counts as they stood on one date.
The newest value of each row goes the way of any table of counts. Its history is then laid on the counts that result.
"""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.text import counted, some_rows
from dsajax.data.vintages import Vintages
from dsajax.reading import counts
from dsajax.reading.advice import option
from dsajax.reading.assembly import for_stream
from dsajax.reading.axis import Dates
from dsajax.reading.column_types import is_numeric
from dsajax.reading.numbers import strict_numbers
from dsajax.reading.options import Log, Options
from dsajax.reading.plan import Plan
from dsajax.reading.selection import find_column, labels
from dsajax.reading.spellings import EPOCH
from dsajax.signals.kind import Binned
from dsajax.signals.names import IMPORTED

_MOST_TOO_EARLY = 0.05  # of the rows. More reports than this before their events are no slips of the pen
_FEWEST_VINTAGES = 4


class Issued(NamedTuple):
    """When each row of a table was published."""

    column: str
    dates: Dates


def from_vintages(
    table: pd.DataFrame,
    dates: Dates | None,
    issued: Issued,
    plan: Plan,
    options: Options,
    log: Log,
    is_line_list: bool = False,
) -> dict[str, Any]:
    if dates is None or plan.statuses is not None or "infections" not in plan.streams:
        raise InputError(
            f"'{issued.column}' needs a column of dates and a column of infections beside it. Name them with "
            f"{option('date')} and {option('infections')}."
        )
    if (dates.unit == "number") != (issued.dates.unit == "number"):
        raise InputError(f"'{issued.column}' and the cases must both have dates, or both day numbers.")
    days = _checked_days(table, dates, issued, options, log)
    key = _keys(table, dates.days, days, plan, options)
    order = np.lexsort((days, key))
    table = table.iloc[order]
    dates = dates.take(order)
    key = key[order]
    days = days[order]

    columns = dict.fromkeys(each for own in plan.streams.values() for each in own)
    given = pd.DataFrame({name: strict_numbers(table[name], options, log) for name in columns})
    stood = (given.fillna(0).groupby(key).cumsum() if options.reported else given.groupby(key).ffill()).to_numpy()
    is_newest = np.append(np.diff(key) != 0, True)
    newest = table[is_newest].assign(**dict(zip(columns, stood[is_newest].T, strict=True)))
    in_file_order = np.argsort(order[is_newest])
    options = _up_to_the_last_report(options, dates, days)
    found, used = counts.from_long(
        newest.iloc[in_file_order], dates.take(is_newest).take(in_file_order), plan, options, log
    )

    vintages = {}
    for name in [each for each in plan.streams if each != IMPORTED and isinstance(found.get(each), Binned)]:
        cases = stood[:, np.isin(list(columns), plan.streams[name])]
        is_counted = ~np.isnan(cases).all(1) & np.isin(key, key[table.index.isin(used)])
        added = np.diff(np.nansum(cases, 1), prepend=0)
        added = np.where(np.append(True, is_newest[:-1]), np.nansum(cases, 1), added)
        changes = pd.DataFrame({"row": table.index, "day": dates.days, "issued": days, "added": added})[is_counted]
        # In a line list, the date of a case's report says nothing of when its outcome became known.
        if name == "infections" or not is_line_list:
            own_log = log if name == "infections" else Log()
            vintages[name] = _vintages(name, changes, found, dates, issued.column, options, own_log)
    return found | {"_vintages": {name: each for name, each in vintages.items() if each is not None}}


def _checked_days(table: pd.DataFrame, dates: Dates, issued: Issued, options: Options, log: Log) -> np.ndarray:
    """A case whose report date is unusable still counts. It gets minus infinity, and says nothing of the delay."""
    days = issued.dates.days
    is_blank = np.isnan(days) & ~np.isnan(dates.days)
    if is_blank.any() and (options.as_of or is_blank.all()):
        raise InputError(
            f"'{issued.column}' has no date that can be read in {some_rows(table.index[is_blank])}. Write it as "
            "YYYY-MM-DD, or leave such rows out."
        )
    if is_blank.any():
        log.flag(
            "unusable_report_dates",
            f"{counted(is_blank.sum(), 'row')} had no readable date in '{issued.column}' "
            f"({some_rows(table.index[is_blank])}). Their cases count, but not toward the delay.",
            "Correct them if you can.",
        )
    return np.nan_to_num(days, nan=-np.inf)


def _keys(table: pd.DataFrame, days: np.ndarray, issued: np.ndarray, plan: Plan, options: Options) -> np.ndarray:
    """A number for each date and series, which its rows in all the vintages share."""
    chosen = [find_column(table, name) for name in options.where]
    others = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in plan.used]
    keys = pd.DataFrame({"day": days, "issued": issued})
    vintages = len(keys.drop_duplicates())
    for at, name in enumerate(each for each in others if each in chosen or not is_numeric(table[each])):
        with_labels = keys.assign(**{f"label {at}": labels(table[name])[0]})
        if len(with_labels[["day", "issued", f"label {at}"]].drop_duplicates()) > vintages:
            keys = with_labels
    # Rows that nothing tells apart stay apart, to be questioned as any repeated date is.
    keys["repeat"] = keys.groupby(list(keys), dropna=False).cumcount()
    return keys.groupby([name for name in keys if name != "issued"], dropna=False).ngroup().to_numpy()


def _up_to_the_last_report(options: Options, dates: Dates, issued: np.ndarray) -> Options:
    """In a list of reports, a date without a row has had none so far."""
    if not options.reported:
        return options
    last = dates.text(max(issued.max(), np.nanmax(dates.days, initial=-np.inf)))
    return replace(options, missing=options.missing or "zero", end=last if options.end is None else options.end)


def _vintages(
    name: str, changes: pd.DataFrame, found: dict[str, Any], dates: Dates, column: str, options: Options, log: Log
) -> Vintages | None:
    edges = found[name].edges
    origin = found["origin"]
    if isinstance(origin, datetime.datetime):
        origin = (origin - datetime.datetime.combine(EPOCH, datetime.time())).total_seconds() / 86400
    now = changes["issued"].max() + 1 - origin  # a date's reports are in by its end
    changes = changes.assign(
        interval=np.searchsorted(edges, changes["day"] - origin, "right") - 1, time=changes["issued"] + 1 - origin
    )
    if for_stream(name, options).cumulative:
        changes = _differenced(changes)
    changes = changes[changes["interval"].between(0, len(edges) - 2)]
    published = found[name].values + found["_withdrawn"].get(name, 0)
    _check_totals(np.bincount(changes["interval"], changes["added"], len(published)), published, column, options)
    changes = _in_good_time(changes[np.isfinite(changes["time"])], edges, dates, column, options, log)

    vintages = changes["time"].nunique()
    log.note(
        f"'{column}' gives {counted(vintages, 'vintage')}, to {dates.text(now - 1 + origin)}. Each count has its "
        "newest value, and the earlier ones show how counts fill in."
    )
    if vintages < _FEWEST_VINTAGES:
        log.warn(
            "few_editions",
            f"'{column}' has only {counted(vintages, 'date')}, which is too few to show how counts fill in. The last "
            f"counts may be more unfinished than is allowed for. Add vintages, or give {option('completeness')} in "
            "their place.",
        )
    if vintages < 2:
        return None
    first_seen = edges[1:] + min(now - edges[-1], 0)
    if options.as_of:
        first_seen = changes.groupby("interval")["time"].min().reindex(range(len(published))).bfill().fillna(now)
        changes = changes[changes["added"] != 0]
    interval, time, added = (changes[each].to_numpy() for each in ("interval", "time", "added"))
    return Vintages(interval, time, added, np.asarray(first_seen, float), float(now))


def _differenced(changes: pd.DataFrame) -> pd.DataFrame:
    """What is added to a running total is taken from the next count, once that one has appeared."""
    first_seen = changes.groupby("interval")["time"].min()
    following = changes.assign(interval=changes["interval"] + 1, added=-changes["added"])
    following["time"] = np.maximum(following["time"], first_seen.reindex(following["interval"]).to_numpy())
    return pd.concat([changes, following.dropna(subset="time")])


def _check_totals(from_changes: np.ndarray, published: np.ndarray, column: str, options: Options) -> None:
    # A first running total may be history.
    if not np.allclose(from_changes[1:], published[1:], atol=1e-6) and not (options.negatives or options.exposure):
        raise InputError(
            f"The rows of each date in '{column}' do not add up to one series, as when a total stands beside its "
            f"parts. Choose one with {option('where')}."
        )


def _in_good_time(
    changes: pd.DataFrame, edges: np.ndarray, dates: Dates, column: str, options: Options, log: Log
) -> pd.DataFrame:
    """Without those that were published before their interval began."""
    is_early = changes["time"] <= edges[changes["interval"]]
    if not is_early.any():
        return changes
    early = changes[is_early]
    finding = (
        f"In {some_rows(early['row'])}, '{column}' comes before the cases' own date: "
        f"{dates.text(early['issued'].iloc[0])} for {dates.text(early['day'].iloc[0])}."
    )
    if options.as_of or is_early.mean() > _MOST_TOO_EARLY:
        raise InputError(
            f"{finding} Nothing can be published before it happens. Correct the dates, or check that the two columns "
            f"are not swapped, and {option('date_marks')}."
        )
    log.flag("unusable_report_dates", f"{finding} Their cases count, but not toward the delay.", "Correct them.")
    return changes[~is_early]


def as_triangle(table: pd.DataFrame, events: dict[str, Dates], issued: Issued) -> tuple[pd.DataFrame, Dates, Issued]:
    """A line list as counts, with a row for each pair of dates. `events` has each person's date in one stream."""
    clock = events["infections"]
    people = pd.DataFrame({name: ~np.isnan(each.days) for name, each in events.items()}, dtype=float)
    days = np.fmin.reduce([each.days for each in events.values()])
    people.loc[np.isnan(days), "infections"] = 1  # so that they are reported as lost
    groups = people.groupby([days, issued.dates.days], dropna=False)
    example = np.unique(groups.ngroup().to_numpy(), return_index=True)[1]
    triangle = groups.sum().set_axis(table.index[example])
    dates = clock._replace(days=days, bad=np.zeros(len(days), bool)).take(example)
    return triangle.assign(date=""), dates, issued._replace(dates=issued.dates.take(example))
