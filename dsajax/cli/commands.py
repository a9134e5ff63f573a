"""The commands that analyse data. `model_commands` has those that need only a model."""

from pathlib import Path
from typing import Annotated, Any

import typer

import dsajax as dsa
from dsajax.cli import delays, inputs, inspection, many, model_commands, printing, several
from dsajax.cli.flags import (
    Grouping,
    Holidays,
    Joining,
    Json,
    Modelling,
    Output,
    Progress,
    Reading,
    Scheduler,
    Since,
    Solver,
    Source,
    Title,
    Tracking,
    flag,
    grouped,
)
from dsajax.cli.help import GroupedCommand
from dsajax.common.errors import InputError
from dsajax.common.text import flag_of

GroupCheckpoint = Annotated[Path | None, flag("With --by: keep finished groups here, and resume from it.", "FILE")]
Pooled = Annotated[bool, flag("With --by: let the places inform each other.", None, "--pooled")]

# Plain help, since Rich would double the time that it takes.
app = typer.Typer(rich_markup_mode=None, add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
command = app.command(cls=GroupedCommand)


def _version(asked: bool) -> None:
    if asked:
        print(dsa.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
    traceback: Annotated[bool, typer.Option("--traceback", help="Show where an unforeseen error arose.")] = False,
) -> None:
    """Dynamic Survival Analysis of non-Markovian epidemics.

    Start with track, which gives R_t and a forecast from a file of cases.
    Each command's --help has an example.
    """


def _check_groups(by: str | None, scheduler: str | None, checkpoint: Path | None, output: Output) -> None:
    if by is None and checkpoint is not None:
        raise InputError("--checkpoint keeps the finished groups of a long run. Give --by too, or leave it out.")
    if by is None and scheduler is not None:
        raise InputError("--scheduler shares many fits over a cluster. Give --by too, or leave it out.")
    if by is None and output.names is not None:
        raise InputError("--names is for many places. Give --by too, or leave it out.")
    if by is not None and output.location is not None:
        raise InputError("With --by, each group's name is its location. Leave out --location.")


def _check_pooled(pooled: bool, by: str | None) -> None:
    if pooled and by is None:
        raise InputError("--pooled lets places inform each other. Name their column with --by, or leave it out.")


@command
@grouped
def track(
    source: Source,
    reading: Reading,
    tracking: Tracking,
    grouping: Grouping,
    output: Output,
    by: Annotated[str | None, flag("Track each value of this column.", "COL")] = None,
    scheduler: Scheduler = None,
    checkpoint: GroupCheckpoint = None,
    pooled: Pooled = False,
) -> None:
    """Estimate R_t and forecast, as transmission changes."""
    printing.check_outputs(
        output, *source.paths, grouping.contacts, checkpoint, tracking.generation_table, *inputs.saved_laws(tracking)
    )
    _check_groups(by, scheduler, checkpoint, output)
    _check_pooled(pooled, by)
    options = inputs.tracking_options(tracking, by) | inputs.signals_option(tracking, source, reading)
    options["outcomes"] = inputs.outcomes_from(tracking, source, reading)
    if output.what_if and by is not None:
        raise InputError("--what-if is for one place at a time. Choose it with --where, in place of --by.")
    column = several.column_of(grouping, by)
    groups = several.groups_from(grouping)
    data = inputs.data_to_track(source, reading, column, tracking.signal_duration)
    earlier = None if output.since is None else many.earlier_run(output.since, data if by else None)
    if by is None:
        printing.deliver(dsa.track(data, seed=source.seed, groups=groups, **options), output, earlier=earlier)
        return
    names = many.place_names(source, reading, output, data)
    with inputs.cluster(scheduler) as client:
        table = dsa.track_many(
            data,
            seed=source.seed,
            pooled=pooled,
            checkpoint=checkpoint,
            client=client,
            progress=output.progress,
            **options,
        )
    table.index.name = by
    many.deliver(table, output, names, earlier)


@command
@grouped
def backtest(
    source: Source,
    reading: Reading,
    tracking: Tracking,
    forecast: Annotated[float, flag("Score forecasts this far ahead. Default 28.", "DAYS")] = 28,
    report: Annotated[Path | None, flag("Write an HTML report, with a plot.", "FILE")] = None,
    csv: Annotated[Path | None, flag("Write every forecast and its score.", "FILE")] = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
    progress: Progress = None,
    by: Annotated[str | None, flag("Score each value of this column.", "COL")] = None,
    pooled: Pooled = False,
) -> None:
    """Score the forecasts that track would have made in the past."""
    output = Output(as_json=as_json, report=report, csv=csv, forecast=forecast)
    printing.check_outputs(output, *source.paths, *inputs.saved_laws(tracking))
    if tracking.outcome_delay is not None:
        raise InputError("backtest scores one series, whose delay is --delay. Leave out --outcome-delay.")
    _check_pooled(pooled, by)
    options = inputs.tracking_options(tracking, by) | inputs.signals_option(tracking, source, reading)
    options["pooled"] = pooled
    data = inputs.data_to_track(source, reading, by, tracking.signal_duration)
    with inputs.cluster(scheduler) as client:
        result = dsa.backtest(data, days=forecast, seed=source.seed, client=client, progress=progress, **options)
    printing.deliver_backtest(result, output)


@command
@grouped
def fit(
    source: Source,
    reading: Reading,
    modelling: Modelling,
    grouping: Grouping,
    joining: Joining,
    output: Output,
    profile: Annotated[list[str] | None, flag("Also print this row's profile likelihood.", "NAME")] = None,
    scheduler: Scheduler = None,
    solver: Solver = "renewal",
    intervals: Annotated[str, flag("calibrated (default), profile or wald.", "KIND")] = "calibrated",
    checkpoint: GroupCheckpoint = None,
    holidays: Holidays = None,
) -> None:
    """Estimate by maximum likelihood."""
    printing.check_outputs(output, *source.paths, grouping.contacts, checkpoint, *inputs.saved_laws(modelling))
    by = None if joining.varying or joining.joint else joining.by  # whose values are each fitted alone
    if by is not None and output.what_if:
        raise InputError("--what-if is for one result. Fit jointly with --varying or --joint, or choose with --where.")
    if joining.by is not None and profile:
        raise InputError("--profile is for one data set. Choose it with --where in place of --by.")
    _check_groups(by, scheduler, checkpoint, output)
    model, data = several.analysis_from(source, reading, modelling, grouping, joining, output)
    options: dict[str, Any] = {
        "seed": source.seed,
        "step": modelling.step,
        "method": solver,
        "intervals": intervals,
        "progress": output.progress,
        **inputs.holidays_option(holidays),
    }
    if by is None:
        printing.deliver(dsa.fit(model, data, **options), output, profile or [])
        return
    names = many.place_names(source, reading, output, data)
    with inputs.cluster(scheduler) as client:
        table = dsa.fit_many(model, data, checkpoint=checkpoint, client=client, **options)
    table.index.name = by
    many.deliver(table, output, names)


@command
@grouped
def bootstrap(
    source: Source,
    reading: Reading,
    modelling: Modelling,
    grouping: Grouping,
    joining: Joining,
    output: Output,
    replicates: Annotated[int, flag("How many. Default 500.", "N", "--replicates", "-n")] = 500,
    method: Annotated[str | None, flag("outbreak (default), parametric or resample.", "NAME")] = None,
    checkpoint: Annotated[Path | None, flag("Keep finished replicates here, and resume from it.", "FILE")] = None,
    chunk_size: Annotated[int | None, flag("Replicates held in memory at once.", "N")] = None,
    precision: Annotated[str | None, flag("float64, the default, or float32 where it agrees.", "KIND")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit, then refit replicate data sets. FILE may also be a saved fit."""
    from dsajax.bootstrap.bootstrap import check_request

    printing.check_outputs(output, *source.paths, grouping.contacts, checkpoint, *inputs.saved_laws(modelling))
    check_request(replicates, method)
    with inputs.cluster(scheduler) as client:
        fitted = _saved_fit(source, reading, modelling, grouping, joining)
        if fitted is None:
            model, data = several.analysis_from(source, reading, modelling, grouping, joining, output)
            fitted = dsa.fit(model, data, seed=source.seed, step=modelling.step, progress=output.progress)
        options: dict[str, Any] = {
            "method": method,
            "seed": source.seed,
            "chunk_size": chunk_size,
            "precision": precision,
            "checkpoint": checkpoint,
        }
        result = dsa.bootstrap(fitted, replicates, client=client, progress=output.progress, **options)
    printing.deliver(result, output)


def _saved_fit(source: Source, *others: Any) -> Any:
    from dsajax.output.storage import is_saved_result

    if source.file is None or not is_saved_result(source.file):
        return None
    given = {name: each for flags in (source, *others) for name, each in inputs.changed(flags).items()}
    defaults = {name for name in ("contact", "infectious") if given.get(name) == "exponential"}
    for name in set(given) - defaults - {"file", "seed"}:
        raise InputError(f"A saved fit has its own data and model. Leave out {flag_of(name)}.")
    return dsa.load(source.file)


@command
@grouped
def sample(
    source: Source,
    reading: Reading,
    modelling: Modelling,
    grouping: Grouping,
    joining: Joining,
    output: Output,
    chains: Annotated[int, flag("Default 4.", "N")] = 4,
    draws: Annotated[int, flag("Kept from each chain. Default 1000.", "N")] = 1000,
    warmup: Annotated[int, flag("Iterations of each chain before those. Default 800.", "N")] = 800,
    target_accept: Annotated[float, flag("Nearer to 1 gives fewer divergences. Default 0.85.", "P")] = 0.85,
    calibrated: Annotated[bool, flag("Allow for the outbreak's own chance and for extra scatter. Default yes.")] = True,
    holidays: Holidays = None,
) -> None:
    """Draw from the Bayesian posterior with NUTS."""
    printing.check_outputs(output, *source.paths, grouping.contacts, *inputs.saved_laws(modelling))
    model, data = several.analysis_from(source, reading, modelling, grouping, joining, output)
    options: dict[str, Any] = {
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "target_accept": target_accept,
        "calibrated": calibrated,
        "step": modelling.step,
        **inputs.holidays_option(holidays),
    }
    result = dsa.sample(model, data, seed=source.seed, progress=output.progress, **options)
    printing.deliver(result, output)


@command
@grouped
def inspect(source: Source, reading: Reading, as_json: Json = False) -> None:
    """Show a file's structure and how it is read, and print a command that reads it."""
    inspection.inspect_file(source, reading, as_json)


command(delays.delay)
command(delays.fatality)
command(model_commands.simulate)
command(model_commands.solve)


@command
def report(
    saved: Annotated[Path, typer.Argument(help="A result saved with --out.", metavar="FILE")],
    out: Annotated[
        Path | None, flag("The page. By default, FILE with .html as its ending.", "FILE", "--out", "--report")
    ] = None,
    forecast: Annotated[float, flag("Forecast this far ahead; 0 for none. Default 28.", "DAYS")] = 28,
    title: Title = None,
    names: Annotated[Path | None, flag("A file with the places' codes and names.", "FILE")] = None,
    since: Since = None,
) -> None:
    """Write the HTML report of a saved result."""
    result = dsa.load(saved)
    page = out or saved.with_suffix(".html")
    printing.check_outputs(Output(report=page, since=since), saved, names)
    dsa.report(result, page, days=forecast or None, title=title, names=names, since=since)
    print(page)
