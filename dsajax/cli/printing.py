"""Results to standard output and to files; warnings to standard error."""

import json
import math
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dsajax as dsa
from dsajax.cli import hub, inputs
from dsajax.cli.flags import Output

if TYPE_CHECKING:
    from dsajax.results.estimate import Estimate
from dsajax.common.errors import InputError, positive_number
from dsajax.common.files import replacing, writable
from dsajax.common.text import as_csv, figure, printable, whole_figure


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _strict(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if hasattr(value, "isoformat"):
        return None if value != value else value.isoformat().removesuffix("T00:00:00")
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(_strict(record), indent=2, allow_nan=False))


def print_warnings(notices: Iterable[Any], about: str = "") -> None:
    sys.stdout.flush()
    for each in notices:
        text = printable(f"Warning ({about}{each.code}): {each.message}")
        if sys.stderr.isatty():
            text = textwrap.fill(
                text, min(shutil.get_terminal_size().columns, 110), subsequent_indent="  ", break_on_hyphens=False
            )
        print(text, file=sys.stderr)


def write_table(table: Any, path: Path | None, index: bool = False) -> None:
    if path is None:
        sys.stdout.write(as_csv(table, index=index))
        return
    with replacing(path) as file:
        file.write(as_csv(table, index=index).encode())


def check_outputs(output: Output, *others: Path | None) -> None:
    """Before the work, so that none is lost."""
    paths = [
        writable(each).resolve()
        for each in (output.out, output.report, output.csv, output.hub, output.rt)
        if each is not None
    ]
    paths += [
        each.expanduser().resolve()
        for each in (*others, output.hub_config, output.populations, output.since)
        if each is not None
    ]
    if len(set(paths)) < len(paths):
        raise InputError(
            f"{max(paths, key=paths.count)} is named twice, and would be overwritten. Give each file its own name."
        )
    if output.hub is None and (output.target or output.location or output.hub_stream):
        raise InputError("--target, --location and --hub-stream name things in a hub file. Give --hub FILE too.")
    if output.hub is None and (output.reference_date or output.hub_config or output.hub_samples):
        raise InputError("--reference-date, --hub-config and --hub-samples are for a hub file. Give --hub FILE too.")
    if output.title is not None and output.report is None:
        raise InputError("--title is the heading of a report. Give --report FILE too.")
    if output.since is not None and sys.argv[1:2] in (["fit"], ["bootstrap"], ["sample"]):
        raise InputError("--since compares two runs of track. Leave it out.")
    if output.hub is not None:
        hub.check_flags(output)
    if output.forecast is not None:
        positive_number("--forecast", output.forecast)


def record_of(result: Any) -> dict[str, Any]:
    members = {name: each.summary().to_dict("index") for name, each in result.members.items()}
    return {
        "log_likelihood": None,
        "estimates": result.summary().to_dict("index"),
        "intervals": result.uncertainty._asdict(),
        "not_determined": list(result.open_ends()),
        "warnings": [vars(each) for each in result.warnings],
        "data": result.described_data(),
        "model": repr(result.specification),
        "provenance": result.provenance,
        **({"members": members} if members else {}),
        **result.details(),
    }


def stamp(result: "Estimate") -> None:
    result.provenance["command"] = shlex.join(["dsajax", *sys.argv[1:]])


def deliver_plainly(result: Any, output: Output, tables: Mapping[str, Any], for_csv: Any = None) -> None:
    """A result that has no curve, with further tables by name. The CSV holds its summary, unless it is given."""
    stamp(result)
    if output.out is not None:
        dsa.save(result, output.out)
    if output.as_json:
        print_json(record_of(result) | {name: each.to_dict("index") for name, each in tables.items()})
    else:
        print(
            *(each.to_string(float_format=figure) for each in tables.values()), result.presentation().text(), sep="\n\n"
        )
    print_warnings(result.warnings)
    if output.csv is not None:
        write_table(result.summary() if for_csv is None else for_csv, output.csv, index=for_csv is None)
    if output.report is not None:
        dsa.report(result, output.report, title=output.title)


def deliver(result: Any, output: Output, profiled: Iterable[str] = (), earlier: Any = None) -> None:
    """A result, or a joint one, whose tables are its members'."""
    from dsajax.output.brief.since import of_one_result
    from dsajax.output.forecast import by_outbreak
    from dsajax.output.rates import rates_by_date

    stamp(result)
    if output.out is not None:
        dsa.save(result, output.out)
    if not output.as_json:
        print(result.presentation().text())
    if not result.is_usable:  # its warning says that there is no forecast
        output = replace(output, forecast=None, nowcast=False, rt=None, what_if=None)
    parts = result.outbreaks
    profiles = [result.profile_of(name, 0.95) for name in profiled]
    model = next(iter(parts.values())).specification
    scenario = dsa.what_if(result, **inputs.scenario_from(output, model)) if output.what_if else None
    ahead = None if output.forecast is None else dsa.forecast(result, output.forecast)
    filling = dsa.nowcast(result) if output.nowcast else None
    changes = [] if earlier is None else of_one_result(result, earlier)
    if output.as_json:
        extras: dict[str, Any] = (
            {"profiles": {each.name: each.curve.to_dict("list") for each in profiles}} if profiles else {}
        )
        extras |= {"since": changes} if changes else {}
        print_json(
            record_of(result) | extras | _what_if_record(scenario) | forecast_record(ahead) | nowcast_record(filling)
        )
    else:
        texts = [*(f"\n{each!r}\n" for each in profiles), _what_if_text(scenario)]
        for name, part in parts.items():
            of = "" if name is None else printable(f" for {name}")
            if filling is not None:
                texts.append(_nowcast_text(dsa.nowcast(part) if result.is_joint else filling, part, f"Nowcast{of}"))
            if output.forecast is not None:
                texts.append(
                    _forecast_text(
                        dsa.forecast(part, output.forecast) if result.is_joint else ahead, part, f"Forecast{of}"
                    )
                )
        print(*texts, *(["\n".join(["\nSince the earlier run", *changes])] if changes else []), sep="")
    print_warnings(result.warnings)
    if output.csv is not None:
        counts = counts_by_date(filling, ahead, next(iter(parts.values())).data)
        write_table(result.summary() if counts is None else counts, output.csv, index=counts is None)
    if output.rt is not None:
        write_table(by_outbreak(parts, rates_by_date), output.rt)
    if output.report is not None:
        dsa.report(scenario or result, output.report, days=output.forecast or 28, title=output.title, since=earlier)
    if output.hub is not None:
        hub.write(result, output, output.location or "all")


def _what_if_record(scenario: Any) -> dict[str, Any]:
    if scenario is None:
        return {}
    return {"what_if": {"changes": scenario.changes, "estimates": scenario.summary().to_dict("index")}}


def _what_if_text(scenario: Any) -> str:
    if scenario is None:
        return ""
    from dsajax.output.what_if import in_words, shown

    return "\n".join(["", "What if", in_words(scenario), shown(scenario).to_string(), ""])


def forecast_record(table: Any) -> dict[str, Any]:
    if table is None:
        return {}
    held = {f"forecast_{name}": table.attrs[name] for name in ("covariates", "exposure") if name in table.attrs}
    return {"forecast_warning": table.attrs.get("warning"), **held, "forecast": table.to_dict("records")}


def nowcast_record(table: Any) -> dict[str, Any]:
    return {} if table is None else {"nowcast": table.to_dict("records")}


def counts_by_date(nowcast: Any, forecast: Any, data: Any) -> Any:
    """Those that were asked for, as one table."""
    import pandas as pd

    from dsajax.results.bands import usual_interval

    given = {"nowcast": nowcast, "forecast": forecast}
    tables = [pd.DataFrame(each).assign(kind=kind) for kind, each in given.items() if each is not None]
    table = pd.concat(tables, ignore_index=True) if tables else None
    if table is not None and data.reading.dates_end and data.is_dated:  # so that it can be joined to the user's file
        table["last_date"] = table["date"] + pd.Timedelta(days=usual_interval(data) - 1)
    return table


def _figures_of(data: Any, stream: str) -> Any:
    from dsajax.data.streams import is_count

    return whole_figure if is_count(data.streams.get(stream)) else figure


def _nowcast_text(table: Any, result: Any, heading: str = "Nowcast") -> str:
    from dsajax.output.nowcast import counts_so_far

    lines = ["", heading, *table.attrs.values()]
    if len(table):
        wide = table.pivot(index=table.columns[1], columns="quantile", values="value")[[0.025, 0.5, 0.975]]
        wide.insert(0, "so far", counts_so_far(result))
        lines.append(wide.map(_figures_of(result.data, table["stream"].iloc[0])).to_string())
    return "\n".join([*lines, ""])


def _forecast_text(table: Any, result: Any, heading: str = "Forecast") -> str:
    from dsajax.output.wording import outlook

    data = result.data
    shown = table[table["quantile"].isin([0.025, 0.5, 0.975]) & table["stream"].isin([*data.events, "infections"])]
    wide = shown.pivot(index=table.columns[1], columns=["stream", "quantile"], values="value")
    wide = wide.apply(lambda column: column.map(_figures_of(data, column.name[0])))
    heading += ", by the first day of each interval" if data.reading.dates_end else ""
    return "\n".join(["", heading, *table.attrs.values(), wide.to_string(), "", *outlook(table, result), ""])


def deliver_backtest(result: Any, output: Output) -> None:
    from dsajax.data.description import describe
    from dsajax.output.backtest import datasets_of

    datasets = datasets_of(result)
    if output.as_json:
        record = {"scores": result.summary().to_dict("index"), "forecasts": result.forecasts.to_dict("records")}
        described = {name: describe(each) for name, each in datasets.items()}
        print_json(record | {"data": described.get(None, described), "failures": result.failures})
    else:
        print(result)
    for name, each in datasets.items():
        print_warnings(each.reading.warnings, "" if name is None else f"{name}, ")
    if output.csv is not None:
        write_table(result.forecasts, output.csv)
    if output.report is not None:
        dsa.report(result, output.report)
