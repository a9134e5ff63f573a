"""Lists what the manual shows of the interface, one fact a line.

`make interface` runs this file, which adds today's facts to `interface.txt` and never removes one.
"""

import ast
import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import typer

import dsajax as dsa
from dsajax import cli
from dsajax.cli.commands import app
from dsajax.output import plot as plotting
from dsajax.results.result import Result
from dsajax.tracking import anomaly_warnings
from tests.helpers import COVID, GAMMA, TRUTH, daily

ROOT = Path(__file__).parents[2]
RECORD = Path(__file__).with_name("interface.txt")
KEPT_RESULTS = Path(__file__).parents[1] / "output" / "format_1"
MODEL_FLAGS = "--fix rho=0.01 --fix contact.rate=0.4 --fix infectious.rate=0.2"
NEVER_BUILT = (Result, dsa.Outbreak, dsa.Objective, dsa.Solution, dsa.InputError)  # by a user
RAISING_WARNINGS = ("Notice", "log.warn", "log.flag", "report")
JSON_COMMANDS = {
    "inspect": "inspect cases.csv",
    "inspect a line list": "inspect people.csv --infections ill --recoveries well --rescale 2",
    "fit": "fit cases.csv --infectious gamma --forecast 3 --profile R0",
    "fit by group": "fit areas.csv --by area --infectious gamma",
    "track": "track cases.csv --generation-time 5,2 --forecast 3 --no-weekday",
    "backtest": "backtest cases.csv --generation-time 5,2 --end 2021-04-04",
    "bootstrap": "bootstrap cases.csv --infectious gamma -n 32",
    "sample": "sample cases.csv --infectious gamma --chains 2 --draws 20 --warmup 20",
    "simulate": f"simulate {MODEL_FLAGS}",
    "simulate a line list": f"simulate {MODEL_FLAGS} --linelist",
    "solve": f"solve {MODEL_FLAGS}",
}


@functools.cache
def recorded():
    return set(RECORD.read_text().splitlines()) if RECORD.exists() else set()


def is_public(name):
    return not name.startswith("_")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("dsajax")


def arguments(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters):
        if not is_public(each.name):
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"argument {name}: any {each.kind.description}"
            continue
        yield f"argument {name}: {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"argument {name}: {each.name} at position {position}"
        if each.default is not each.empty:
            yield f"argument {name}: {each.name} may be left out"
    for count in range(len(parameters) + 1):
        with contextlib.suppress(TypeError):
            inspect.Signature(parameters).bind(*range(count))
            if not any(each.kind == each.VAR_POSITIONAL for each in parameters):
                yield f"argument {name}: the first {count} are enough"


@functools.cache
def manual():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    return "\n".join(each.read_text() for each in pages if each.name != "architecture.md")


@functools.cache
def members_in_manual():
    text = manual()
    return {*re.findall(r"(?<=[\w)\]`])\.(\w+)\b(?![./])", text), *re.findall(r"`(\w+)\(", text)}


def is_shown(kind, member):
    """In the manual's code, in the class's own description, or in an earlier release's reference."""
    described = "\n".join(base.__doc__ or "" for base in filter(is_ours, kind.__mro__))
    in_code = member in members_in_manual()
    in_description = re.search(rf"^ +{member}:|`\.?{member}`", described, re.MULTILINE)
    return bool(in_code or in_description) or f"attribute {kind.__name__}.{member}" in recorded()


def members(name, kind):
    """Those that we wrote, and not those inherited from a library."""
    names = {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for base in filter(is_ours, kind.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
    for member in filter(is_public, names - set(vars(pd.DataFrame)) if kind is dsa.Fits else names):
        if not is_shown(kind, member):
            continue
        yield f"attribute {name}.{member}"
        method = getattr(kind, member, None)
        if inspect.isfunction(method):
            yield from arguments(f"{name}.{member}", method)


def public_things():
    yield from ((name, getattr(dsa, name)) for name in dsa.__all__)
    yield from ((f"datasets.{name}", getattr(dsa.datasets, name)) for name in dsa.datasets.__all__)


def python_names():
    for name, thing in public_things():
        yield f"name {name}"
        if is_ours(thing) and callable(thing) and not (inspect.isclass(thing) and issubclass(thing, NEVER_BUILT)):
            yield from arguments(name, thing)
        if is_ours(thing) and inspect.isclass(thing):
            yield from members(name, thing)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"flag {name}"
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            yield from (f"flag {name} {spelling}" for spelling in spellings)
    yield from (f"flag {spelling}" for each in typer.main.get_command(app).params for spelling in each.opts)


def plots():
    for subject, kinds in plotting._KINDS.items():
        name = {"Estimate": "Result", "Result": "Joint"}.get(subject.__name__, subject.__name__)
        for kind, draw in kinds.items():
            yield f"plot {name} {kind}"
            options = list(inspect.signature(draw).parameters)[2:]
            yield from (f"plot {name} {kind}: {option}" for option in options)


def warning_codes():
    """The first argument of each call in the source that makes a warning, and each kind of anomaly."""
    yield from (f"warning {kind}" for kind in anomaly_warnings._TEXTS)
    trees = [ast.parse(path.read_text()) for path in Path(dsa.__file__).parent.rglob("*.py")]

    def constants_of(tree):
        assigned = (node for node in tree.body if isinstance(node, ast.Assign))
        return {ast.unparse(node.targets[0]): node.value for node in assigned}

    importable = {name: value for tree in trees for name, value in constants_of(tree).items()}
    for tree in trees:
        constants = importable | constants_of(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(RAISING_WARNINGS):
                code = constants.get(ast.unparse(node.args[0]), node.args[0])
                if isinstance(code, ast.Constant):
                    yield f"warning {code.value}"


def tables():
    """The rows, columns and fields of what the functions return."""
    fit = dsa.fit(GAMMA, daily())
    boot, posterior, many = (dsa.load(KEPT_RESULTS / f"{kind}.dsa") for kind in ("bootstrap", "posterior", "fits"))
    tracked = dsa.track(dataclasses.replace(daily(), completeness=0.9), COVID, weekday=False)
    past = dsa.backtest(daily(), COVID, ends=[40])
    frames = {
        "summary": fit.summary(),
        "summary's rows": fit.summary().T,
        "draws": boot.draws,
        "bands": boot.bands(),
        "reproduction_numbers": boot.reproduction_numbers(),
        "forecast": dsa.forecast(boot, 3),
        "replicates": boot.replicates,
        "diagnostics": posterior.diagnostics,
        "sample_stats": posterior.sample_stats,
        "compare fits": dsa.compare([fit]),
        "compare posteriors": dsa.compare([posterior]),
        "fit_many": many,
        "track's rows": tracked.summary().T,
        "track's bands": tracked.bands(),
        "growth_rates": tracked.growth_rates(),
        "hub_forecast": dsa.hub_forecast(tracked, "cases", "here"),
        "track_many": dsa.track_many({"here": tracked.data}, COVID, weekday=False),
        "backtest": past.forecasts,
        "backtest's summary": past.summary(),
    }
    for name, frame in frames.items():
        yield from (f"column {name}: {column}" for column in frame.columns)
    records = {
        "a warning": dsa.fit(GAMMA, daily().until(12)).warnings[0],
        "Data.reading": fit.data.reading,
        "Solution.densities": dsa.solve(TRUTH, np.arange(5), ages=[1.0]).densities,
        "Outbreak.sellke": dsa.simulate(TRUTH, 400, method="sellke").sellke,
    }
    for name, record in records.items():
        yield from (f"column {name}: {field}" for field in inspect.get_annotations(type(record)))


def key_paths(value, prefix):
    if isinstance(value, list):
        for each in value:
            yield from key_paths(each, prefix)
    elif isinstance(value, dict):
        for key, each in value.items():
            if f"`{key}`" in manual() or f"{prefix}/{key}" in recorded():
                yield f"{prefix}/{key}"
                yield from key_paths(each, f"{prefix}/{key}")


def write_examples():
    counts = {name: each.values for name, each in daily().events.items()}
    cases = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=80), **counts})
    cases.to_csv("cases.csv", index=False)
    early = cases[:12].drop(index=5).assign(area="early")  # the gap gives the reader's warnings their keys
    areas = [early, cases.assign(area="empty", infections=0)]
    pd.concat(areas).to_csv("areas.csv", index=False)
    Path("people.csv").write_text("ill,well\n2021-03-01,2021-03-06\n2021-03-02,2021-03-09\n2021-03-04,\n")


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_examples()
        for name, command in JSON_COMMANDS.items():
            with (
                mock.patch.object(sys, "argv", ["dsajax", *command.split(), "--json"]),
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.suppress(SystemExit),
            ):
                cli.run()
            yield from key_paths(json.loads(printed.getvalue()), f"json {name}: ")


# Each survey, with the first words of the facts that it lists.
SURVEYS = {
    python_names: ("name", "argument", "attribute"),
    flags: ("flag",),
    plots: ("plot",),
    warning_codes: ("warning",),
    tables: ("column",),
    json_keys: ("json",),
}

if __name__ == "__main__":
    before = recorded()
    facts = before.union(*(survey() for survey in SURVEYS))
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(facts)))
    print(f"Added {len(facts - before)} facts to {RECORD.name}.")
