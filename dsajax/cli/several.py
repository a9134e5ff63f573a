"""Flags as groups and joint models."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import dsajax as dsa
from dsajax.cli import inputs
from dsajax.cli.flags import Grouping, Joining, Modelling, Output, Reading, Source
from dsajax.common.errors import InputError, choice
from dsajax.common.text import flag_of

_ANY_POPULATION = 1e15  # for reading doses, until each data set gets its own


def groups_from(flags: Grouping, modelling: Modelling | None = None) -> Any:
    """A group's slot exists if it is to be estimated, or has a --fix or a --prior."""
    if flags.contacts is None:
        for name in inputs.changed(flags):
            raise InputError(f"{flag_of(name)} needs the groups' contact matrix. Give --contacts FILE too.")
        return None
    from dsajax.models.contacts import SIZE_COLUMNS

    table = dsa.read_contacts(flags.contacts)
    sizes: Any = {
        name: inputs.number_in("--size", text) for name, text in inputs.pairs_in("--size", flags.size, "0-14=300")
    }
    columns = [each for each in table.columns if str(each).lower() in SIZE_COLUMNS]
    if not sizes and not columns:
        raise InputError(f"{flags.contacts} has no column called size. Add one, or give --size GROUP=N for each group.")
    named = (
        [each.partition("=")[0].strip() for each in (*(modelling.fix or []), *(modelling.prior or []))]
        if modelling
        else []
    )

    def slots(field: str, estimated: list[str] | None) -> list[str]:
        prefix = f"groups.{field}."
        return [*(estimated or []), *(name.removeprefix(prefix) for name in named if name.startswith(prefix))]

    with warnings.catch_warnings():
        if flags.groups is not None:  # the result has that warning too
            warnings.simplefilter("ignore", UserWarning)
        own = slots("susceptibility", flags.susceptibility), slots("reporting", flags.group_reporting)
        groups = dsa.Groups(sizes or table[columns[0]], table, *own)
        return groups.reciprocal() if flags.reciprocal else groups


def column_of(grouping: Grouping, by: str | None) -> str | None:
    """That which tells the data sets apart."""
    if grouping.groups is not None and by is not None:
        raise InputError(
            "--groups infect each other, and those of --by do not. Give one, and choose the rest with --where."
        )
    if grouping.contacts is not None and grouping.groups is None:
        raise InputError("--contacts needs the data's column of groups. Give --groups COL too.")
    return grouping.groups or by


def _row_for(name: str, table: Any, path: Path | None) -> Any:
    from dsajax.common.labels import label_among

    found = label_among(name, table.index)
    if found is None:
        raise InputError(f"{path} has no row for {name!r}. Its first column must name every outbreak.")
    return table.loc[found]


def _varying(flags: Joining, datasets: dict[str, Any], table: Any) -> dict[str, Any]:
    found = {}
    for each in flags.varying or []:
        name, _, how = each.partition("=")
        if how in ("", "free"):
            found[name] = dsa.Varying(pooled=not how)
            continue
        choice("column of --by-table", how, () if table is None else table.columns)
        found[name] = dsa.Varying({own: _row_for(own, table, flags.by_table)[how] for own in datasets})
    return found


def analysis_from(
    source: Source, reading: Reading, modelling: Modelling, grouping: Grouping, joining: Joining, output: Output
) -> tuple[Any, Any]:
    """The model and the data."""
    from dsajax.common.labels import label_among
    from dsajax.reading.labelled import read_labelled

    if joining.by is None:
        for name in inputs.changed(joining):
            raise InputError(f"{flag_of(name)} is for several outbreaks. Name their column with --by too.")
    if output.hub is not None and (joining.varying or joining.joint):
        raise InputError("A joint fit writes no hub file. For a panel of places, use dsajax track --by COL --pooled.")
    column = column_of(grouping, joining.by)
    groups = groups_from(grouping, modelling)
    table = None if joining.by_table is None else read_labelled(joining.by_table)
    needs_sizes = reading.doses is not None and reading.population is None
    if needs_sizes and (groups is not None or (table is not None and "population" in table)):
        reading = dataclasses.replace(reading, population=_ANY_POPULATION)
    data = inputs.data_from(source, reading, column, modelling.signal_duration)
    for name, size in groups.sizes.items() if needs_sizes and groups is not None else ():
        own = label_among(name, data)
        if own is not None and isinstance(data[own], dsa.Data):
            data[own] = dataclasses.replace(data[own], population=size)
    if table is not None and "population" in table:
        for name, each in data.items():
            if isinstance(each, dsa.Data):
                data[name] = dataclasses.replace(each, population=_row_for(name, table, joining.by_table)["population"])
    datasets = [data] if column is None else list(data.values())
    model = inputs.model_from(modelling, datasets, groups, _varying(joining, data, table))
    if output.what_if:
        from dsajax.output.scenario_inputs import checked_changes

        checked_changes(model, inputs.scenario_from(output, model)["changes"], () if joining.by is None else data)
    return model, data


def doses_from(text: str | None, model: Any) -> Any:
    """For a simulation: one share for every unit of time, or a file with a row for each."""
    if text is None or not Path(text).is_file():
        return None if text is None else inputs.number_in("--doses", text, " or a file")
    from dsajax.reading.labelled import read_columns

    columns = read_columns(text, model.groups.sizes if model.groups else ["doses"])
    return columns if model.groups else columns["doses"]


def covariates_from(path: Path | None, model: Any) -> dict[str, Any] | None:
    """For a simulation: a row for each unit of time."""
    if path is None:
        return None
    from dsajax.reading.labelled import read_columns

    if not model.covariates:
        raise InputError("--covariate-file needs each one's factor too, as in --fix covariates.lockdown=0.3.")
    return read_columns(path, model.covariates)
