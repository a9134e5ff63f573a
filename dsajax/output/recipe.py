"""The code that would make a result again."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from dsajax.common.errors import InputError
from dsajax.results.result import Call, Result
from dsajax.storage.encoding import encode_model

_FROM_THE_DATA = ("covariate_values", "imports", "doses")


def command_of(result: Result) -> str:
    """A page is passed on, so it names files without the folders above them."""

    def without_folders(word: str) -> str:
        name, joint, path = ("", "", word) if os.path.isabs(word) else word.partition("=")
        return name + joint + os.path.basename(path) if os.path.isabs(path) else word

    return shlex.join(map(without_folders, shlex.split(result.provenance.get("command", ""))))


def code_for(result: Result) -> str:
    if command := command_of(result):
        return command
    call = result.call
    if call.options.get("pooled"):
        return f"import dsajax as dsa\ndatasets = ...  # every place, by name\ntable = {code_for_many(result)}"
    data = next(iter(result.outbreaks.values())).data
    if isinstance(data, Mapping):  # delays by group
        data = next(each for each in data.values() if not isinstance(each, InputError))
    variables = {"data": (not result.is_joint and data.reading.call) or "...  # as described above"}
    variables["result"] = _written(call, variables)
    lines = [f"{name} = {code}" for name, code in variables.items()]
    priors = ["import numpyro.distributions as dist"] if any("=dist." in line for line in lines) else []
    return "\n".join(["import dsajax as dsa", *priors, *lines])


def code_for_many(first: Result) -> str:
    function, arguments, options = first.call
    given = ["datasets" if name == "data" else as_code(each) for name, each in arguments.items()]
    return f"dsa.{function}_many({', '.join([*given, *_keywords(options)])})"


def _written(call: Call, variables: dict[str, str]) -> str:
    """Any argument that is no call becomes one of the `variables`."""
    given = []
    for name, each in call.arguments.items():
        if isinstance(each, Call):
            given.append(_written(each, variables))
            continue
        if name not in variables:
            variables[name] = as_code(each)
        given.append(name)
    return f"dsa.{call.function}({', '.join([*given, *_keywords(call.options)])})"


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={as_code(each)}" for name, each in options.items() if each is not None]


def as_code(value: Any) -> str:
    try:
        return _code(encode_model(value))
    except InputError:  # a prior that has no name
        return repr(value)


def _code(record: Any) -> str:
    if isinstance(record, list):
        return f"[{', '.join(map(_code, record))}]"
    if not isinstance(record, dict):
        return repr(record)
    if "named" in record:
        return f"{{{', '.join(f'{name!r}: {_code(each)}' for name, each in record['named'].items())}}}"
    if "function" in record:
        return str(record["function"])
    if record.get("prior") == "ImproperUniform":
        ends = {"low": "greater_than", "high": "less_than"}
        limits = next((f"{ends[name]}({value})" for name, value in record["arguments"].items()), "real")
        return f"dist.ImproperUniform(dist.constraints.{limits}, (), ())"
    name = f"dist.{record['prior']}" if "prior" in record else record.get("custom") or f"dsa.{record['type']}"
    given = record["arguments" if "prior" in record else "fields"]
    given = {key: each for key, each in given.items() if each not in (None, []) and key not in _FROM_THE_DATA}
    return f"{name}({', '.join(f'{key}={_code(each)}' for key, each in given.items())})"
