"""Arguments of `read` that a message recommends, in a form that can be followed."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dsajax.common.text import flag_of

_SINGULAR = {"blanks": "blank", "outcomes": "outcome", "signals": "signal"}


@dataclass(frozen=True)
class Advice:
    """As text, it spells each argument for Python and for the command line. None is a value that the user must find."""

    settings: Mapping[str, Any]

    def __str__(self) -> str:
        return " and ".join(_spelled(name, value) for name, value in self.settings.items())

    @property
    def is_complete(self) -> bool:
        return None not in self.settings.values()


def flag_values(value: Any) -> Iterator[Any]:
    """One for each time that its flag is given."""
    if isinstance(value, Mapping):
        yield from (f"{key}={each}" for key, own in value.items() for each in flag_values(own))
    else:
        yield from value if isinstance(value, list) else [value]


def _spelled(name: str, value: Any) -> str:
    flag = flag_of(_SINGULAR.get(name, name))
    if value is None:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else flag_of(f'no_{name}')})"
    joint = "=" if name == "blanks" else " "  # a mark may start with a minus
    flags = " ".join(flag + joint + shlex.quote(str(each)) for each in flag_values(value))
    in_python = f'"{value}"' if isinstance(value, str) else repr(value)
    return f"{name}={in_python} ({flags})"


def option(name: str, value: Any = None) -> Advice:
    return Advice({name: value})


def where_option(column: str, *values: str) -> Advice:
    return option("where", {column: values[0] if len(values) == 1 else list(values)})


def together(*parts: Advice) -> Advice:
    settings: dict[str, Any] = {}
    for name, value in (pair for each in parts for pair in each.settings.items()):
        settings[name] = {**settings.get(name, {}), **value} if isinstance(value, Mapping) else value
    return Advice(settings)
