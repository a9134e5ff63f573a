"""`--help`, with the flags in groups and the common ones first."""

import dataclasses
from typing import Any

from typer.core import TyperCommand

from dsajax.cli.flags import Grouping, Joining, Modelling, Output, Reading, Source, Tracking


def _names(*groups: Any) -> list[str]:
    return [field.name for group in groups for field in dataclasses.fields(group)]


_CHOOSING_DATA = ["file", "saved", "example", "infections", "date", "where", "by", "start", "end", "cumulative"]
_OTHER_STREAMS = ["recoveries", "periods", "prevalence", "outcomes", "signals", "snapshots"]
_OTHER_FACTS = ["population", "sampled", "imported", "covariates", "doses"]
_UNFINISHED = ["as_of", "reported", "completeness"]
_PREPARING = [name for name in _names(Source) if name != "seed"]
_FIRST_OF_MODEL = ["law", "generation_time", "generation_table", "contact", "infectious"]
_FIRST_OF_OUTPUT = ["forecast", "nowcast", "report", "csv", "as_json", "out"]
# A flag goes in the first group that names it, and otherwise under "Method".
_EVENTS = ["first", "second", "infector", "id", "serial", "cohort", "growth"]
_OUTCOMES = ["cases", "deaths", "outcome", "outcome_date", "died", "recovered"]
_GROUPS = {
    "Data": _CHOOSING_DATA + _EVENTS + _OUTCOMES + ["until"] + _UNFINISHED + _OTHER_STREAMS + _OTHER_FACTS,
    "Model": _FIRST_OF_MODEL + _names(Modelling, Tracking),
    "Groups and joint fits": _names(Grouping, Joining),
    "Output": _FIRST_OF_OUTPUT + _names(Output) + ["profile"],
    "Method": [],
    "Reading (needed only if the file is refused or misread)": _names(Reading),
    "More on the data": _PREPARING,
}
_EXAMPLES = {
    "track": "cases.csv --generation-time 5.5,3 --forecast 28 --report report.html",
    "backtest": "cases.csv --generation-time 5.5,3 --report backtest.html",
    "fit": "cases.csv --infectious gamma --out fit.dsa",
    "bootstrap": "fit.dsa --replicates 200 --forecast 14",
    "sample": "cases.csv --infectious gamma --prior 'infectious.mean=LogNormal(2, 0.3)' --draws 500",
    "delay": "line_list.csv --first onset --second died_on --out delay.dsa --report delay.html",
    "fatality": "line_list.csv --report fatality.html",
    "inspect": "cases.csv",
    "simulate": "--fix rho=0.005 --fix contact.rate=0.4 --fix infectious.rate=0.2 --horizon 80 --out cases.csv",
    "solve": "--fix rho=0.005 --fix contact.rate=0.4 --fix infectious.rate=0.2 --horizon 80",
    "report": "fit.dsa --out report.html",
}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  dsajax {self.name} {_EXAMPLES[str(self.name)]}\n")
        records = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        sections = {
            title: [records.pop(name) for name in dict.fromkeys(names) if name in records]
            for title, names in _GROUPS.items()
        }
        sections["Method"] = list(records.values())
        for title, flags in sections.items():
            if flags:
                with formatter.section(title):
                    formatter.write_dl(flags)
