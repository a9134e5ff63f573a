"""What many places have to say, with each thing said once."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dsajax.common.text import printable, some_of
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.output.wording import title_of


class Shared(NamedTuple):
    of_all: list[str]
    of_some: dict[str, list[str]]  # with the places of each


class Warned(NamedTuple):
    code: str
    title: str
    places: list[str]
    message: str  # the first place's
    is_alike: bool  # whether all places have that message
    details: dict[str, list[str]]  # the words that differ, with their places

    def in_words(self, most: int = 1_000_000) -> str:
        example = "" if self.is_alike else f"For example, {self.places[0]}: "
        return f"In {some_of(self.places, most)}. {example}{self.message}"


def _shared(lines: Mapping[str, Iterable[str]]) -> Shared:
    places: dict[str, list[str]] = {}
    for name, own in lines.items():
        for line in dict.fromkeys(map(printable, own)):
            places.setdefault(line, []).append(name)
    of_all = [line for line, own in places.items() if len(own) == len(lines)]
    return Shared(of_all, {line: own for line, own in places.items() if len(own) < len(lines)})


def warnings_once(notices: Mapping[str, Iterable[Notice]]) -> list[Warned]:
    by_code: dict[str, dict[str, str]] = {}
    for name, own in notices.items():
        for each in own:
            messages = by_code.setdefault(each.code, {})
            messages[name] = f"{messages.get(name, '')} {printable(each.message)}".strip()
    found = []
    for code, messages in by_code.items():
        clauses = {name: re.split(r"(?<=\.) (?=[A-Z])|(?=, (?:so|as) )", each) for name, each in messages.items()}
        common = _shared(clauses).of_all
        details = _shared(
            {name: [" ".join(each for each in own if each not in common)] for name, own in clauses.items()}
        ).of_some
        details = {text.rstrip(".") + ".": places for text, places in details.items() if text}
        found.append(Warned(code, title_of(code), list(messages), next(iter(messages.values())), not details, details))
    return found


def reading_once(datasets: Mapping[str, Data]) -> Shared:
    def lines(data: Data) -> list[str]:
        columns = {name: " + ".join(f"'{each}'" for each in own) for name, own in data.reading.columns.items() if own}
        return [
            *(f"The {'dates' if name == 'date' else name} are from {own}." for name, own in columns.items()),
            *data.reading.adjustments,
        ]

    return _shared({name: lines(each) for name, each in datasets.items()})
