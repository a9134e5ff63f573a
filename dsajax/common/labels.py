"""Names of groups, matched however each publisher spells them: "00-14", "[0,15)" and "under 15" are one age band."""

import collections
import math
import re
from collections.abc import Iterable
from typing import Any, TypeVar

from dsajax.common.errors import InputError
from dsajax.common.text import listed

T = TypeVar("T")

_FILLER = re.compile(r"\b(?:aged?|years?|yrs?|jahre|ans)\b|^[a-z](?=\d)|(?<=\d)y\b|\s")
_OPEN_ENDED = re.compile(r"(\d+)(?:\+|plus|andover|orolder)|(?:>=|≥)(\d+)|\[(\d+),inf\)")
_BELOW = re.compile(r"(?:<|under)(\d+)")
_HALF_OPEN = re.compile(r"\[(\d+),(\d+)\)")
_INCLUSIVE = re.compile(r"\[?(\d+)(?:-|–|to|_|,)a?(\d+)\]?")


def _meaning(label: Any) -> str | tuple[float, float]:
    """The first age and the one past the last; or else the text without its case and spaces."""
    text = _FILLER.sub("", str(label).casefold())
    if found := _OPEN_ENDED.fullmatch(text):
        return float(next(filter(None, found.groups()))), math.inf
    if found := _BELOW.fullmatch(text):
        return 0.0, float(found[1])
    if found := _HALF_OPEN.fullmatch(text):
        return float(found[1]), float(found[2])
    if found := _INCLUSIVE.fullmatch(text):
        return float(found[1]), float(found[2]) + 1
    return "".join(str(label).casefold().split())


def label_among(label: Any, offered: Iterable[T]) -> T | None:
    """The one that is spelt the same, or else the only one that means the same."""
    offered = list(offered)
    same = [each for each in offered if str(each) == str(label)]
    same = same or [each for each in offered if _meaning(each) == _meaning(label)]
    return same[0] if len(same) == 1 else None


def quoted(labels: Iterable[Any]) -> str:
    return listed([repr(str(each)) for each in labels])


def matched(wanted: Iterable[Any], offered: Iterable[T], sides: tuple[str, str], remedy: str) -> list[T]:
    """The offered label for each wanted one. None may be left over. `sides` name the two, for a message."""
    wanted, offered = list(wanted), list(offered)
    found = [label_among(each, offered) for each in wanted]
    partners = [each for each in found if each is not None]
    if len(set(partners)) == len(wanted) == len(offered):
        return partners
    alone = [each for each, partner in zip(wanted, found, strict=True) if partner is None]
    spare = [each for each in offered if each not in partners]
    faults = [f"only {side} {quoted(own)}" for side, own in zip(sides, (alone, spare), strict=True) if own]
    raise InputError(f"The labels do not match: {', and '.join(faults) or 'one comes twice'}. {remedy}")


class ByName(collections.OrderedDict[str, T]):
    """In the order given, which a plain dictionary loses inside JAX. A name may be spelt in any way that matches."""

    def __missing__(self, name: Any) -> T:
        found = label_among(name, self)
        if found is None:
            raise KeyError(f"{name!r} is none of {quoted(self)}")
        return self[found]

    def __repr__(self) -> str:
        return repr(dict(self))
