"""The results for many data sets, to standard output and to files."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import dsajax as dsa
from dsajax.cli import hub, printing
from dsajax.cli.flags import Output, Reading, Source
from dsajax.common.errors import InputError
from dsajax.common.text import printable

_MOST_NAMED = 8


def place_names(source: Source, reading: Reading, output: Output, datasets: dict[str, Any]) -> dict[str, str]:
    """By default, from a column of names beside the counts, or else from the hub's locations file."""
    from dsajax.reading.labelled import names_in, read_names
    from dsajax.reading.options import Log, Options
    from dsajax.reading.tables import load_table

    places = list(datasets)
    loading: dict[str, Any] = {"separator": reading.separator, "encoding": reading.encoding, "sheet": reading.sheet}
    if output.names is not None and Path(output.names).is_file():
        printing.check_outputs(output, Path(output.names))
        return read_names(output.names, places)
    if output.names is not None:
        return read_names(source.file, places, output.names, **loading)
    # In a line list, a column of names may be the patients'.
    has_counts = not any(isinstance(each, dsa.Data) and each.reading.is_line_list for each in datasets.values())
    found: dict[str, str] = {}
    for path, options in ((output.populations, {}), (source.file if has_counts else None, loading)):
        if path is not None and path.is_file():
            found |= names_in(load_table(path, Options(**options), Log())[0], places, None, only_if_called_so=True)
    return found


def earlier_run(path: Path, datasets: dict[str, Any] | None) -> Any:
    """What can be checked of it before the work."""
    from dsajax.output.brief.since import check_shares_a_place, earlier_results

    earlier = dsa.load(path)
    check_shares_a_place([None] if datasets is None else datasets, earlier_results(earlier))
    return earlier


def deliver(table: Any, output: Output, names: dict[str, str], earlier: Any = None) -> None:
    import pandas as pd

    from dsajax.batches.table import is_current
    from dsajax.output.brief.brief import brief_of
    from dsajax.output.rates import rates_by_date

    def by_group(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=[table.index.name]).droplevel(1)

    for each in table.fits.values():
        printing.stamp(each)
    if output.out is not None:
        dsa.save(table, output.out)
    days = output.forecast or (28 if output.report else None)
    brief = brief_of(table, days, names, earlier) if is_current(table) else None
    # Each result is copied, so that its curves are not kept for every group at once.
    in_full = table.fits if output.as_json or output.csv else {}
    ahead = {name: dsa.forecast(replace(each), output.forecast) for name, each in in_full.items() if output.forecast}
    filling = {name: dsa.nowcast(replace(each)) for name, each in in_full.items() if output.nowcast}
    if output.as_json:
        records = {
            name: {"verdict": row["verdict"]}
            | (printing.record_of(replace(table.fits[name])) if name in table.fits else {"error": row["message"]})
            | printing.forecast_record(ahead.get(name))
            | printing.nowcast_record(filling.get(name))
            for name, row in table.iterrows()
        }
        changes = {"since": brief.since()} if brief and brief.changes else {}
        printing.print_json({"by": table.index.name, "fits": records, **changes})
    elif brief is None:
        print(_fits_as_text(table, names, output))
    else:
        from dsajax.output.brief.screen import as_text

        print(as_text(brief, shutil.get_terminal_size().lines if sys.stdout.isatty() else None))
    _print_warnings(table, names)
    if output.csv is not None:
        counts = {
            name: printing.counts_by_date(filling.get(name), ahead.get(name), table.fits[name].data)
            for name in ahead | filling
        }
        printing.write_table(by_group(counts) if counts else table, output.csv, index=True)
    if output.rt is not None and table.fits:
        rates = {name: rates_by_date(replace(each)) for name, each in table.fits.items()}
        printing.write_table(by_group(rates), output.rt, index=True)
    if output.report is not None and brief is not None:
        from dsajax.output.report import write_brief

        write_brief(brief, output.report, days, output.title)
    elif output.report is not None:
        dsa.report(table, output.report, title=output.title, names=names)
    if not table.fits:
        raise InputError("No group could be fitted. The reasons are above.")
    if output.hub is not None:
        hub.write(table, output, None)


def _fits_as_text(table: Any, names: dict[str, str], output: Output) -> str:
    import pandas as pd

    from dsajax.batches.table import intervals_sentence, shown_columns
    from dsajax.output.brief.brief import names_of, places_of
    from dsajax.output.brief.screen import coming_columns, nowcast_text
    from dsajax.output.forecast import forecast_warning

    shown = shown_columns(table, ["growth_rate", "n_effective", "final_size"]).assign(verdict=table["verdict"])
    shown = pd.DataFrame(shown).rename(index=names_of(table, names)).rename_axis(printable(table.index.name))
    lines = [shown.to_string(), intervals_sentence(table)]
    places = places_of(table, names, output.forecast) if output.forecast or output.nowcast else []
    if series := {each.name: each.series[0] for each in places if each.series}:
        usual = next(iter(series.values()))
        rows = {
            name: ({"nowcast": nowcast_text(each)} if output.nowcast else {}) | coming_columns(each, usual)
            for name, each in series.items()
        }
        heading = f"Forecast of {usual.unit}, by the {usual.latest.period.kind()} each date"
        lines += ["", printable(heading), pd.DataFrame.from_dict(rows, "index").to_string()]
        lines += [f"{each.name}: {text}" for each in places if each.result and (text := forecast_warning(each.result))]
    return "\n".join(lines)


def _print_warnings(table: Any, names: dict[str, str]) -> None:
    from dsajax.data.notes import Notice
    from dsajax.output.brief.brief import names_of
    from dsajax.output.said_once import warnings_once

    named = names_of(table, names)
    warned = warnings_once({named[key]: each.warnings for key, each in table.fits.items()})
    printing.print_warnings(Notice(each.code, each.in_words(_MOST_NAMED)) for each in warned)
    for key in [each for each in named if each not in table.fits]:
        print(printable(f"Failed ({named[key]}): {table.at[key, 'message']}"), file=sys.stderr)
