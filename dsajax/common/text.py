"""Text that is safe and plain wherever it is shown."""

import itertools
import math
import re
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Control characters spelled out, so that a user's text cannot drive the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def flag_of(name: str) -> str:
    """An argument's name as the command line spells it."""
    return "--" + name.replace("_", "-")


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{printable(cell)}" if is_formula else printable(cell)


def spreadsheet_safe(table: Any) -> Any:
    """A DataFrame in which no text would run as a formula."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(_inert))
    renamed = safe.rename(index=_inert, columns=_inert)
    return renamed.rename_axis(
        index=[_inert(name) for name in table.index.names], columns=[_inert(name) for name in table.columns.names]
    )


def as_csv(table: Any, index: bool, na_rep: str = "") -> str:
    return spreadsheet_safe(table).to_csv(index=index, na_rep=na_rep, float_format="%.12g", lineterminator="\n")


def figure(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "unbounded"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def factor_figure(value: float) -> str:
    """With the digits that tell it from 1, since a factor for each of a million units lies very near that."""
    distance = abs(value - 1)
    return f"{value:.{2 - math.floor(math.log10(distance))}f}" if 1e-12 < distance < 0.01 else figure(value)


def whole_figure(value: float) -> str:
    """For a number of people."""
    return f"{value:,.0f}" if abs(value) < 1e12 else figure(value)


def listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def some_of(names: list[str], most: int = 12) -> str:
    return listed(names if len(names) <= most + 1 else [*names[:most], f"{len(names) - most:,} more"])


def counted(number: Any, noun: str) -> str:
    head, link, rest = noun.partition(" without ")
    return f"{number:,.10g} {head}{'' if number == 1 else 's'}{link}{rest}"


def chance_in_words(chance: float) -> str:
    if math.isnan(chance):
        return "not determined"
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def some_rows(rows: Any) -> str:
    """Such as "rows 3, 8 and 12 more"."""
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(str(each) for each in itertools.islice(rows, 3))}{more}"
