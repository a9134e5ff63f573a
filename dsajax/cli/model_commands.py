"""The commands that need only a model: `simulate` and `solve`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, cast

import dsajax as dsa
from dsajax.cli import inputs, printing, several
from dsajax.cli.flags import (
    Grouping,
    Json,
    Modelling,
    Solver,
    flag,
    grouped,
)
from dsajax.common.errors import InputError, positive_number, whole_number

Table = Annotated[Path | None, flag("Write the CSV here, not to standard output.", "FILE")]
Covariates = Annotated[Path | None, flag("A column for each covariate, and a row for each unit of time.", "FILE")]
Doses = Annotated[
    str | None, flag("The share vaccinated in each unit of time, or a file with a column of them.", "SHARE_OR_FILE")
]


@grouped
def simulate(
    modelling: Modelling,
    grouping: Grouping,
    population: Annotated[int, flag("How many are initially susceptible. Default 10000.", "N")] = 10_000,
    horizon: Annotated[float | None, flag("When observation ends. By default, with the outbreak.", "TIME")] = None,
    interval: Annotated[float, flag("The length of each count's interval. Default 1.", "TIME")] = 1.0,
    sample: Annotated[int | None, flag("Count only this many cases of each stream, at random.", "N")] = None,
    linelist: Annotated[bool, flag("Give each case's exact times in place of counts.", None, "--linelist")] = False,
    method: Annotated[str, flag("network (default) or sellke.", "NAME")] = "network",
    seed: Annotated[int, flag("Default 0.", "N")] = 0,
    covariate_file: Covariates = None,
    doses: Doses = None,
    out: Table = None,
    as_json: Json = False,
) -> None:
    """Simulate an exact outbreak, as CSV. Give every parameter with --fix."""
    import numpy as np
    import pandas as pd

    model = inputs.model_from(modelling, [], several.groups_from(grouping, modelling))
    covariates = several.covariates_from(covariate_file, model)
    outbreak = dsa.simulate(
        model,
        population,
        seed=seed,
        method=cast(Any, method),
        covariates=covariates,
        doses=several.doses_from(doses, model),
        horizon=horizon,
    )
    if sample is not None and (linelist or outbreak.groups):
        raise InputError("--sample applies to counts of one population. Leave out --linelist and --contacts.")

    def people(part: Any) -> Any:
        end = np.inf if horizon is None else positive_number("--horizon", horizon)
        times = {"infection_time": part.report_times, "recovery_time": part.recovery_times[: part.final_size]}
        table = pd.DataFrame(times)
        return table.where(table <= end).dropna(subset="infection_time")

    def counts(data: Any) -> Any:
        starts = data.infections.edges[:-1]
        columns = {name: each.values.astype(int) for name, each in data.events.items()}
        if data.doses is not None:
            columns["doses"] = np.diff(np.round(data.doses.total_by(data.infections.edges))).astype(int)
        return pd.DataFrame(
            {"time": starts, **columns, **{name: each.at(starts) for name, each in data.covariates.items()}}
        )

    table = (
        _by_group(people, outbreak)
        if linelist
        else _by_group(counts, outbreak.data(horizon, interval=interval, sample=sample))
    )
    _print_table(table, out, as_json, {"population": population, "final_size": outbreak.final_size, "seed": seed})


@grouped
def solve(
    modelling: Modelling,
    grouping: Grouping,
    horizon: Annotated[float, flag("The last time. Default 100.", "TIME")] = 100.0,
    interval: Annotated[float, flag("The time between rows. Default 1.", "TIME")] = 1.0,
    solver: Solver = "renewal",
    covariate_file: Covariates = None,
    doses: Doses = None,
    out: Table = None,
    as_json: Json = False,
) -> None:
    """Solve the mean-field equations, as CSV. Give every parameter with --fix."""
    import numpy as np
    import pandas as pd

    rows = positive_number("--horizon", horizon) / positive_number("--interval", interval)
    times = interval * np.arange(whole_number("--horizon over --interval", np.floor(rows + 1e-9), 1, 1_000_000) + 1)
    model = inputs.model_from(modelling, [], several.groups_from(grouping, modelling))
    covariates = several.covariates_from(covariate_file, model)
    solution = dsa.solve(
        model,
        times,
        step=modelling.step,
        method=cast(Any, solver),
        covariates=covariates,
        doses=several.doses_from(doses, model),
    )
    names = ["susceptible", "infected", "recovered", "incidence", "reproduction_number"]
    names += [
        name
        for name, law in (("exposed", model.latent), ("reported", model.delay), ("protected", model.vaccination))
        if law is not None
    ]

    def states(found: Any) -> Any:
        columns = {"time": times, **{name: getattr(found, name) for name in names}}
        outcomes = {f"{name}_outcome" if name in columns else name: values for name, values in found.outcomes.items()}
        return pd.DataFrame(columns | outcomes)

    _print_table(_by_group(states, solution), out, as_json, {})


def _by_group(as_table: Callable[[Any], Any], whole: Any) -> Any:
    """With a column of groups, if there are any."""
    import pandas as pd

    if not whole.groups:
        return as_table(whole)
    return pd.concat({name: as_table(each) for name, each in whole.groups.items()}, names=["group"]).reset_index(0)


def _print_table(table: Any, out: Path | None, as_json: bool, facts: dict[str, Any]) -> None:
    if out is not None or not as_json:
        printing.write_table(table, out)
    if as_json:
        printing.print_json(facts | table.to_dict("list"))
