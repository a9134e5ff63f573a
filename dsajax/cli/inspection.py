"""`dsajax inspect`: a file's structure, how it is read, and a command that reads it."""

import dataclasses
import shlex
from collections.abc import Mapping
from typing import Any, cast, get_args, get_type_hints

from dsajax.cli import inputs, printing
from dsajax.cli.flags import Reading, Source
from dsajax.common.errors import InputError
from dsajax.common.text import flag_of, listed, printable

_MOST_QUESTIONS = 6
_ADDED_TO = ("where", "outcomes", "signals", "blanks")  # an answer joins the values given, and does not replace them


def inspect_file(source: Source, reading: Reading, as_json: bool) -> None:
    from dsajax.data.description import describe, in_words
    from dsajax.reading.tables import LoadedOnce

    loaded = dataclasses.replace(source, file=cast(Any, source.file and LoadedOnce(source.file)))
    try:
        data = inputs.data_from(loaded, reading)
    except InputError as error:
        raise InputError("\n".join([str(error), *_way_out(source, loaded, reading, error)])) from None
    structure = _structure(loaded, reading)
    command = _command("track", source, reading) + " --generation-time MEAN,SD" if source.file else None
    if as_json:
        printing.print_json({"data": describe(data), "structure": structure, "command": command})
    else:
        print("\n".join(in_words(data)))
        print(
            *map(printable, _section("The table:", structure) + _section("To track it:", [command] if command else [])),
            sep="\n",
        )
    printing.print_warnings(data.reading.warnings)


def _section(heading: str, lines: list[Any]) -> list[str]:
    return ["", heading, *(f"  {each}" for each in lines)] if lines else []


def _structure(source: Source, reading: Reading) -> list[str]:
    from dsajax.reading.outline import outline

    return outline(source.file, **inputs.reading_options(reading)) if source.file else []


def _way_out(source: Source, loaded: Source, reading: Reading, error: InputError) -> list[str]:
    """Follows the advice while each question has a clear winner. A command that is printed has thus been tried."""
    assumed = []
    for _ in range(_MOST_QUESTIONS):
        advised = getattr(error, "advised", None)
        if advised is None or source.file is None:
            break
        meaning, advice = advised
        assumed.append(meaning)
        settled, reading = reading, _following(reading, advice.settings)
        try:
            inputs.data_from(loaded, reading)
        except InputError as next_error:
            error = next_error
            continue
        structure = _structure(loaded, dataclasses.replace(reading, where=settled.where, as_of=None, reported=None))
        heading = f"If {listed(assumed)}, this reads it:"
        return _section("The table:", structure) + _section(heading, [_command("inspect", source, reading)])
    return [f"If {listed(assumed)}, there is a further question. {error}"] if assumed else []


def _following(reading: Reading, settings: Mapping[str, Any]) -> Reading:
    from dsajax.reading.advice import flag_values

    changes: dict[str, Any] = {}
    for name, value in settings.items():
        is_list = "list[" in str(get_type_hints(Reading)[name])
        earlier = (getattr(reading, name) or []) if name in _ADDED_TO else []
        changes[name] = [*earlier, *flag_values(value)] if is_list else value
    return dataclasses.replace(reading, **changes)


def _command(name: str, source: Source, reading: Reading) -> str:
    words = ["dsajax", name, str(source.file)]
    for group in (dataclasses.replace(source, file=None), reading):
        hints = get_type_hints(type(group), include_extras=True)
        for field, value in inputs.changed(group).items():
            declared = get_args(hints[field])[1]
            spelled = [each for each in (declared.default, *declared.param_decls) if str(each).startswith("--")]
            flags = (spelled or [flag_of(field)])[0].split("/")
            if isinstance(value, bool):
                words.append(flags[0] if value else flags[1] if len(flags) > 1 else f"--no-{flags[0][2:]}")
            else:
                words += [
                    word for each in (value if isinstance(value, list) else [value]) for word in (flags[0], str(each))
                ]
    return shlex.join(words)
