"""Which kind of observation each stream is, and the columns that go with it: tests, exposure and flow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, choice
from dsajax.common.text import counted
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.axis import Dates
from dsajax.reading.column_types import labels_among
from dsajax.reading.numbers import strict_numbers
from dsajax.reading.options import BY_STREAM, KINDS, Log, Options
from dsajax.reading.series import Spans
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned
from dsajax.signals.levels import Levels
from dsajax.signals.positives import Positives

COMPANIONS = ("tested", "exposure", "flow")  # options that name a column beside a stream's own
_FRACTIONAL = 0.2  # of the values. Fewer are counts that were mistyped or filled in
_CEILINGS = {"shares": 1.0, "percent": 100.0}


def companion(stream: str, role: str) -> str:
    """Its name among the streams while it is read."""
    return f"{stream}.{role}"


def is_companion(name: str) -> bool:
    return "." in name


def by_stream(options: Options, streams: Mapping[str, list[str]]) -> Options:
    """With a dictionary by stream in each of the options that may be given for just one."""
    found: dict[str, Any] = {}
    for name in BY_STREAM:
        given = getattr(options, name)
        if given is not None and not isinstance(given, Mapping):
            given = {_stream_meant(name, streams, options): given}
        found[name] = dict(given or {})
        for stream in found[name]:
            choice(f"stream in {name}=", stream, streams)
            if options.is_instant(stream) or (name != "exposure" and stream not in ("infections", *options.signals)):
                raise InputError(f"The {stream} are plain numbers of people, so they take no {option(name)}.")
    for kind in found["kind"].values():
        choice("kind", kind, KINDS)
    return replace(options, **found)


def _stream_meant(name: str, streams: Mapping[str, list[str]], options: Options) -> str:
    first = next(iter(streams))
    possible = [each for each in streams if each in options.signals and not options.is_instant(each)]
    if name == "tested":
        possible = [each for each in streams if "positiv" in names.plain([each, *streams[each]])] or possible
    if name == "exposure" or not possible:
        return first
    if len(possible) > 1:
        raise InputError(
            f"There are several signals, so say which one {option(name)} is for, as in {{{possible[0]!r}: ...}} "
            f"or {possible[0]}=..."
        )
    return possible[0]


def declared_kind(stream: str, title: str, options: Options) -> str | None:
    """By the options, or by the name of its column."""
    if stream in (options.tested or ()):
        return "positives"
    if stream in (options.kind or ()):
        return str(options.kind[stream])
    if stream in (options.flow or ()) or stream in (options.detection_limit or ()):
        return "levels"
    if stream not in ("infections", *options.signals) or options.is_instant(stream):
        return "counts"
    return "levels" if names.names_a_level(title) else None


def kind_of(stream: str, title: str, values: np.ndarray, options: Options) -> str:
    """Fractions are levels, unless they are averages of counts or something else was given that needs a count."""
    if declared := declared_kind(stream, title, options):
        return declared
    known = values[np.nan_to_num(values) != 0]
    if not len(known) or (known % 1 != 0).mean() < _FRACTIONAL:
        return "counts"
    is_average = names.is_called(title, names.AVERAGE) and not names.is_called(title, names.CONCENTRATION)
    is_average |= len(known) > 10 and np.abs(7 * known - np.round(7 * known)).max() < 0.04 < known.min() / 10
    needs_count = options.population or options.imported or options.prevalence or options.sampled != 1
    return "counts" if is_average or (stream == "infections" and needs_count) else "levels"


def check_not_negative(values: np.ndarray, title: str, dates: Dates) -> None:
    for at in np.flatnonzero(values < 0)[:1]:
        raise InputError(
            f"'{title}' is negative on {dates.text(dates.days[at])}, and a level cannot be. Correct it, or if it "
            f"stands for an unknown value, give {option('blanks', f'{values[at]:g}')}."
        )


def as_stream(
    name: str,
    kind: str,
    title: str,
    found: Mapping[str, Spans],
    origin: float,
    dates: Dates,
    options: Options,
    log: Log,
) -> Binned:
    own = found[name]
    edges = own.edges - origin
    beside = {role: _beside(own, found[key]) for role in COMPANIONS if (key := companion(name, role)) in found}
    is_seen = ~np.isnan(own.values)
    if kind == "positives":
        own = own._replace(values=_numbers_positive(own.values, title, beside["tested"], log))
    for role, each in beside.items():
        if role == "tested" and (too_many := own.values > each).any():
            at = int(too_many.argmax())
            raise InputError(
                f"There are more positives than tests on {dates.text(own.labels[at])}: {own.values[at]:g} of "
                f"{each[at]:g}. Correct them, or check that the two columns are not swapped."
            )
        if (lacking := is_seen & ~(each > 0) & (own.values > 0)).any():
            finding = f"The {name} have {counted(lacking.sum(), 'value')} whose {role} is blank or zero, left out"
            log.flag("missing_counts", f"{finding} (first on {dates.text(own.labels[lacking][0])}).", "Fill those in.")
        is_seen &= each > 0
    values = np.where(is_seen, own.values, 0)
    if kind == "positives":
        return Positives(values, edges=edges, observed=is_seen, **beside)  # type: ignore[arg-type]
    if kind == "counts":
        return Counts(values, edges, observed=is_seen, exposure=beside.get("exposure"))
    ceiling = _CEILINGS.get(kind) or names.ceiling_named(f"{title} {name}", values.max())
    if name not in (options.kind or ()):
        bound = f", of at most {ceiling:g}" if ceiling else ""
        log.note(f"'{title}' was read as levels{bound}. If it counts people, give {option('kind', 'counts')}.")
    limit = (options.detection_limit or {}).get(name)
    return Levels(values, edges, limit, observed=is_seen, ceiling=ceiling, **beside)


def _numbers_positive(values: np.ndarray, title: str, tested: np.ndarray, log: Log) -> np.ndarray:
    if ceiling := names.ceiling_named(title, np.nanmax(values)):
        log.note(f"'{title}' was read as the share that was positive, out of {ceiling:g}.")
        return np.asarray(values / ceiling * tested)
    if (np.nan_to_num(values) % 1 != 0).mean() > _FRACTIONAL:
        raise InputError(
            f"'{title}' holds fractions, so it is no number of positives. If it is a share or a percentage, put that "
            "word in its name."
        )
    return values


def _beside(own: Spans, other: Spans) -> np.ndarray:
    return pd.Series(other.values, other.labels).reindex(own.labels).to_numpy()


def replicates_averaged(
    table: pd.DataFrame, dates: Dates, columns: list[str], options: Options, log: Log
) -> tuple[pd.DataFrame, Dates]:
    """One row for each date and each label, such as a site, that tells rows apart."""
    numbering = [name for name in table.columns if names.is_called(name, names.REPLICATE)]
    is_sampled = numbering or options.flow or options.detection_limit
    if options.repeated != "mean" and not (is_sampled and options.repeated == "error"):
        return table, dates
    labels = labels_among(table.drop(columns=[*columns, *numbering]))
    key = table.groupby([dates.days, *labels], dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.sort(np.unique(key, return_index=True)[1])
    if len(firsts) == len(table):
        return table, dates
    numbers = pd.DataFrame({name: strict_numbers(table[name], options, log, counts=False) for name in columns})
    means = numbers.groupby(key).transform("mean").iloc[firsts]
    log.note(f"Rows of one date are replicates, and were averaged: {len(table):,} rows gave {len(firsts):,}.")
    return table.iloc[firsts].assign(**{name: means[name].to_numpy() for name in columns}), dates.take(firsts)
