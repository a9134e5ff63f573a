"""A brief as plain text, with a line for each place."""

import textwrap

import pandas as pd

from dsajax.batches.table import method_facts
from dsajax.common.text import chance_in_words, counted, printable
from dsajax.output.brief.brief import Brief
from dsajax.output.brief.places import FAILED, Period, Place, Series
from dsajax.output.wording import capitalised

_WIDTH = 118
_MOST_NAMED = 5
_FEWEST_ROWS = 8


def coming_columns(series: Series | None, usual: Series, most: int = 2) -> dict[str, str]:
    """The first period and the last."""
    periods = list(usual.coming)
    cells = series.beside(periods) if series else [None] * len(periods)
    found = {}
    for at in sorted({0, len(periods) - 1})[:most] if periods else []:
        own = cells[at]
        found[periods[at].short()] = (
            series.with_range(own[1]) + _if_other(own[0], periods[at]) if series and own else ""
        )
    return found


def _if_other(period: Period, usual: Period) -> str:
    return "" if period == usual else f" [{period.kind().split()[1]} {period.short()}]"


def nowcast_text(series: Series | None) -> str:
    return series.with_range(series.latest.nowcast) if series and series.latest.nowcast else ""


def _row(place: Place, usual: Series, has_nowcasts: bool) -> dict[str, str]:
    series = place.series[0] if place.series else None
    now = place.reproduction
    row = {
        "trend": place.trend if now is None else f"{place.trend} ({chance_in_words(place.chance)})",
        "R now": "" if now is None else f"{now.middle:.2f} ({now.lower:.2f} to {now.upper:.2f})",
        "latest": series.exactly(series.latest.value) if series else "",
    }
    row["latest"] += _if_other(series.latest.period, usual.latest.period) if series else ""
    if has_nowcasts:
        row["nowcast"] = nowcast_text(series)
    return row | coming_columns(series, usual, 2 - has_nowcasts)


def _wrapped(sentences: list[str]) -> list[str]:
    return textwrap.wrap(" ".join(sentences), _WIDTH, break_on_hyphens=False)


def as_text(brief: Brief, lines: int | None = None) -> str:
    """If it must fit in so many `lines`, it keeps the totals, the failures and the places that grow fastest."""
    usual = brief.usual
    latest = usual.latest.period
    legend = f"{capitalised(printable(usual.unit))}, by the {latest.kind()} each date. The latest is {latest.short()}."
    above = [*_wrapped(brief.opening(_MOST_NAMED)), *_wrapped(brief.since()), ""]
    facts = method_facts(brief.table, {each.key: each.name for each in brief.places})
    below = _wrapped([legend, "Ranges are 95%, and each trend has the chance of growth.", *facts])
    room = len(brief.places) if lines is None else max(lines - len(above) - len(below) - 3, _FEWEST_ROWS)
    by_need = sorted(
        brief.places,
        key=lambda each: (each.key not in brief.sums, each.trend != FAILED, -(each.reproduction or (0,))[0]),
    )
    kept = {each.key for each in by_need[:room]}
    has_nowcasts = brief.has_nowcasts
    rows = {each.name: _row(each, usual, has_nowcasts) for each in brief.places if each.key in kept}
    left = len(brief.places) - len(rows)
    more = [f"{counted(left, 'place')} with a lower R did not fit. --report and --csv hold them all."] if left else []
    return "\n".join([*above, pd.DataFrame.from_dict(rows, "index").to_string(), *more, *below])
