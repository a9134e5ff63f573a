"""Where a table starts among title rows, and what its columns are called."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from dsajax._errors import InputError
from dsajax.data.numbers import is_blank, is_number, tidy
from dsajax.data.spellings import spelling

SAMPLE = 200
_MOST_TITLES = 50


class Header(NamedTuple):
    names: list[str]
    body: int  # the index of the first row of data
    titles: int  # rows with text that were passed over


def kind(cell: str) -> str:
    text = tidy(cell)
    return "blank" if is_blank(text) else "number" if is_number(text) else "date" if spelling(text) else "text"


def simplified(name: str) -> str:
    return "".join(letter for letter in tidy(name).casefold() if letter.isalnum())


def find_header(rows: list[list[str]], wanted: list[str]) -> Header:
    """The header is the row whose cells differ in kind from the numbers and dates below them."""
    rows = rows[:SAMPLE]
    width = max(map(len, rows), default=0)
    kinds = [[kind(cell) for cell in row] + ["blank"] * (width - len(row)) for row in rows]
    filled = [at for at, row in enumerate(kinds) if set(row) != {"blank"}]
    typed = {}
    for column in range(width):
        seen = Counter(kinds[at][column] for at in filled[len(filled) // 4 :])
        usual = max(("number", "date"), key=lambda each: seen[each])
        if seen[usual] and 2 * seen[usual] >= seen["text"]:
            typed[column] = usual
    if not typed:
        raise InputError("The file has no rows of numbers or dates. Check that it is the right file, and not empty.")

    def same(at: int) -> int:
        return sum(kinds[at][column] == usual for column, usual in typed.items())

    def differs(at: int) -> int:
        return sum(kinds[at][column] not in (usual, "blank") for column, usual in typed.items())

    def merit(at: int) -> tuple[int, int, bool, int]:
        named = len(
            {simplified(cell) for cell in rows[at]} & {simplified(name) for name in wanted if not name.isdigit()}
        )
        remark = any(tidy(cell).startswith(("#", "(", "[")) for cell in rows[at])
        return named, differs(at) - (len(rows[at]) > max(typed) + 1 + len(rows[filled[-1]])), not remark, at

    first = next((at for at in filled if same(at) > differs(at) and _is_usual(at, filled, kinds)), filled[-1])
    above = [at for at in filled if at < first][-_MOST_TITLES:]
    best = max(above, key=merit, default=None)
    if _counts_days(rows[first], kinds[first]) and (best is None or 2 * differs(best) < len(typed)):
        best, first = first, first + 1
    elif best is not None and 2 * differs(best) <= len(typed) - (len(typed) > 2) and not merit(best)[0]:
        best = None
    if best is None:
        return Header([str(at + 1) for at in range(max(map(len, rows[first : first + 5])))], first, len(above))
    names = [tidy(cell) or str(at + 1) for at, cell in enumerate(rows[best])]
    names[0] = names[0].lstrip("# ") or "1"
    return Header(names, best + 1, sum(at < best for at in above))


def _is_usual(at: int, filled: list[int], kinds: list[list[str]]) -> bool:
    """Not a line such as "Exported, 2020-05-01" above the header."""
    following = [each for each in filled if each > at][:3]
    return not any(
        sum(kind == "text" for kind in kinds[each]) > sum(kind == "text" for kind in kinds[filled[-1]])
        and {"number", "date"}.isdisjoint(kinds[each])
        and each < filled[-1] - 2
        and each <= filled[0] + 12
        and sum(kind != "blank" for kind in kinds[each]) >= max(2, sum(kind != "blank" for kind in kinds[at]))
        and "text" in kinds[at]
        for each in following
    )


def _counts_days(row: list[str], kinds: list[str]) -> bool:
    """A wide table whose columns are day numbers."""
    days = [tidy(cell) for cell, each in zip(row, kinds, strict=False) if each == "number"]
    return (
        len(days) >= 6
        and "text" in kinds
        and all(map(str.isdigit, days))
        and bool((np.diff(np.array(days, float)) == 1).all())
    )
