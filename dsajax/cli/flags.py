"""The groups of flags that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

LAWS = "exponential, gamma, weibull, lognormal, loglogistic or flexible"


def flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


@dataclass
class Source:
    file: Annotated[
        Path | None, Argument(help="CSV, text, xlsx, Parquet, JSON or Stata; zipped or not.", metavar="FILE")
    ] = None
    example: Annotated[str | None, flag("In place of a file: daily, synthetic, fmd or india.", "NAME")] = None
    recoveries_file: Annotated[Path | None, flag("Read the recoveries from a file of their own.", "FILE")] = None
    periods_file: Annotated[Path | None, flag("Likewise for lengths of infectious periods.", "FILE")] = None
    outcome_file: Annotated[list[str] | None, flag("Likewise for an outcome.", "NAME=FILE")] = None
    signal_file: Annotated[list[str] | None, flag("Likewise for a signal.", "NAME=FILE")] = None
    rescale: Annotated[float | None, flag("Weight each stream to this total.", "N")] = None
    subsample: Annotated[int | None, flag("Draw this many cases of each stream.", "N")] = None
    moving_average: Annotated[int | None, flag("Replace counts by their trailing mean.", "N")] = None
    spread: Annotated[bool, flag("Place counted cases at random times.", None, "--spread")] = False
    seed: Annotated[int, flag("For everything random. Default 0.", "N")] = 0

    @property
    def paths(self) -> list[Path | None]:
        named = [*(self.outcome_file or []), *(self.signal_file or [])]
        return [self.file, self.recoveries_file, self.periods_file, *(Path(each.split("=", 1)[-1]) for each in named)]


@dataclass
class Reading:
    """The options of `read`, under the same names."""

    infections: Annotated[list[str] | None, flag("Counts, or each person's date. Repeat to add.", "COL")] = None
    recoveries: Annotated[list[str] | None, flag("Likewise for recoveries and deaths.", "COL")] = None
    periods: Annotated[str | None, flag("Lengths of infectious periods.", "COL")] = None
    date: Annotated[list[str] | None, flag("Dates, weeks or days. Repeat for year and week.", "COL")] = None
    where: Annotated[list[str] | None, flag("Keep these rows. Repeat a column to add rows.", "COL=VALUE")] = None
    start: Annotated[str | None, flag("The first date to use.", "DATE")] = None
    end: Annotated[str | None, flag("The last date to use, inclusive.", "DATE")] = None
    prevalence: Annotated[list[str] | None, flag("How many are infectious on each date.", "COL")] = None
    outcomes: Annotated[list[str] | None, flag("Deaths or the like; NAME=COL renames it.", "COL", "--outcome")] = None
    signals: Annotated[list[str] | None, flag("Visits or the like; NAME=COL renames it.", "COL", "--signal")] = None
    snapshots: Annotated[list[str] | None, flag("This signal is a number in a state, as beds in use.", "NAME")] = None
    cumulative_column: Annotated[list[str] | None, flag("A running total, where only some columns are.", "COL")] = None
    cumulative: Annotated[
        bool | None, flag("The counts are running totals, or are not.", None, "--cumulative/--no-cumulative")
    ] = None
    layout: Annotated[str | None, flag("counts, wide or linelist.", "NAME")] = None
    missing: Annotated[str | None, flag("Absent dates and blanks: zero, unobserved or carry.", "HOW")] = None
    blanks: Annotated[list[str] | None, flag("A mark for an unknown count, as X or -99.", "MARK", "--blank")] = None
    year: Annotated[int | None, flag("That of the earliest date, if dates have none.", "YEAR")] = None
    epoch: Annotated[str | None, flag("Dates are day numbers of excel, stata or r; or none.", "KIND")] = None
    negatives: Annotated[str | None, flag("Corrections: recent, proportional or error.", "HOW")] = None
    repeated: Annotated[str | None, flag("Rows with the same date or ID: error, sum, last or mean.", "HOW")] = None
    first: Annotated[str | None, flag("A first cumulative value: history or cases.", "HOW")] = None
    interval: Annotated[float | None, flag("The length of a reporting interval.", "DAYS")] = None
    date_order: Annotated[str | None, flag("dmy, mdy, ymd or ym.", "ORDER")] = None
    date_marks: Annotated[str | None, flag("A date is the start or the end of its interval.", "EDGE")] = None
    week: Annotated[str | None, flag("iso or mmwr.", "KIND")] = None
    ongoing: Annotated[str | None, flag("People with no recovery: censored or truncated.", "HOW")] = None
    separator: Annotated[str | None, flag("One character, or tab, space or none.", "CHAR")] = None
    decimal: Annotated[str | None, flag("The decimal mark.", "CHAR")] = None
    encoding: Annotated[str | None, flag("Such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, flag("The sheet of a workbook, or the file in an archive.", "NAME")] = None
    population: Annotated[float | None, flag("How many were initially susceptible, if known.", "N")] = None
    sampled: Annotated[float | None, flag("The share of all cases that the data hold.", "SHARE")] = None
    seed_recoveries: Annotated[bool, flag("Whether recoveries include the seeds' own. Default yes.")] = True
    completeness: Annotated[str | None, flag("The shares of the last counts that are in, as 0.8,0.93.", "SHARES")] = (
        None
    )
    as_of: Annotated[str | None, flag("The date on which each row's count stood at that value.", "COL")] = None
    reported: Annotated[str | None, flag("The date on which each row's cases were added.", "COL")] = None
    imported: Annotated[str | None, flag("Cases infected elsewhere; in a line list, yes or no.", "COL")] = None
    covariates: Annotated[list[str] | None, flag("A series that multiplies transmission.", "COL", "--covariate")] = None
    rolling: Annotated[
        int | None, flag("Each count is the sum of this many days, up to its date; 1 if not.", "DAYS")
    ] = None
    kind: Annotated[
        list[str] | None, flag("counts, levels, shares or percent. Fractions are levels.", "[NAME=]KIND")
    ] = None
    detection_limit: Annotated[list[str] | None, flag("Levels up to this are only below it.", "[NAME=]X")] = None
    tested: Annotated[list[str] | None, flag("The tests behind a column of positives.", "[NAME=]COL")] = None
    exposure: Annotated[list[str] | None, flag("What the counts are in proportion to.", "[NAME=]COL")] = None
    doses: Annotated[str | None, flag("People newly vaccinated. It needs --population.", "COL")] = None
    flow: Annotated[list[str] | None, flag("The flow behind a concentration.", "[NAME=]COL")] = None


Holidays = Annotated[str | None, flag("A country's code, such as DE, or a file of dates.", "CODE_OR_FILE")]
ReportingChanges = Annotated[list[str] | None, flag("From then on, another share of cases is counted.", "DATE")]
GenerationTime = Annotated[
    str | None, flag("From an infection to those it causes, such as 5.5,3; or a saved delay.", "MEAN,SD")
]
GenerationTable = Annotated[Path | None, flag("In its place, a table: each day's probability, from day 0 on.", "FILE")]


@dataclass
class Modelling:
    generation_time: GenerationTime = None
    generation_table: GenerationTable = None
    drift: Annotated[bool, flag("Let transmission wander over time.", None, "--drift")] = False
    contact: Annotated[str | None, flag(f"The contact interval: {LAWS}. Default exponential.", "LAW")] = None
    infectious: Annotated[str | None, flag("The infectious period. Default exponential.", "LAW")] = None
    latent: Annotated[str | None, flag("Add a latent period.", "LAW")] = None
    delay: Annotated[str | None, flag("Add a delay from infection to report.", "LAW")] = None
    intervention: Annotated[list[str] | None, flag("Transmission changes at a date, a day, or 'estimate'.", "WHEN")] = (
        None
    )
    network: Annotated[bool, flag("A contact network, with network.mean and .variance.", None, "--network")] = False
    degrees: Annotated[Path | None, flag("A network with these degrees: one a line, or degree,people.", "FILE")] = None
    frailty: Annotated[bool, flag("People differ in susceptibility, by frailty.cv.", None, "--frailty")] = False
    outcome_delay: Annotated[str | None, flag("From infection to each outcome. Default gamma.", "LAW")] = None
    signal_delay: Annotated[list[str] | None, flag("From infection to a signal. Default gamma.", "[NAME=]LAW")] = None
    signal_duration: Annotated[list[str] | None, flag("The stay, if a signal is beds or the like.", "[NAME=]LAW")] = (
        None
    )
    immunity: Annotated[str | None, flag("How long it lasts after an infection.", "LAW_OR_MEAN,SD")] = None
    efficacy: Annotated[float | None, flag("Of the vaccine in --doses. By default it is estimated.", "SHARE")] = None
    vaccine_delay: Annotated[str | None, flag("From a dose until it protects.", "LAW_OR_MEAN,SD")] = None
    vaccine_waning: Annotated[str | None, flag("How long it then protects.", "LAW_OR_MEAN,SD")] = None
    seed_age: Annotated[str, flag("Seeds' ages are uniform up to this, or 'stable'. Default 0.", "AGE")] = "0"
    noise: Annotated[str | None, flag("negbin, for overdispersed counts.", "KIND")] = None
    weekday: Annotated[bool, flag("Add a day-of-the-week effect.", None, "--weekday")] = False
    reporting_change: ReportingChanges = None
    fix: Annotated[list[str] | None, flag("Such as infectious.mean=9.", "NAME=VALUE")] = None
    prior: Annotated[list[str] | None, flag("Such as 'infectious.mean=LogNormal(2, 0.3)'.", "NAME=PRIOR")] = None
    step: Annotated[float | None, flag("The solver's step. By default it chooses its own.", "TIME")] = None


@dataclass
class Tracking:
    generation_time: GenerationTime = None
    generation_table: GenerationTable = None
    expected_size: Annotated[
        list[str] | None, flag("A guess at this wave's cases, or a prior. With --by, also GROUP=N.", "N")
    ] = None
    delay: Annotated[str | None, flag("From infection to report.", "MEAN,SD")] = None
    outcome_delay: Annotated[str | None, flag("From infection to the outcome, if it is known.", "MEAN,SD")] = None
    signal_delay: Annotated[list[str] | None, flag("From infection to a signal, if known.", "[NAME=]MEAN,SD")] = None
    signal_duration: Annotated[
        list[str] | None, flag("The stay, if a signal is beds or the like.", "[NAME=]MEAN,SD")
    ] = None
    weekday: Annotated[bool | None, flag("Whether counts depend on the day. By default they decide.")] = None
    holidays: Holidays = None
    reporting_change: ReportingChanges = None
    prior: Annotated[list[str] | None, flag("Such as 'generation.mean=LogNormal(1.7, 0.1)'.", "NAME=PRIOR")] = None


@dataclass
class Grouping:
    groups: Annotated[str | None, flag("The column of groups that infect each other.", "COL")] = None
    contacts: Annotated[Path | None, flag("Their contact matrix, with a column of sizes.", "FILE")] = None
    size: Annotated[list[str] | None, flag("A group's people, if that file lacks them.", "GROUP=N")] = None
    reciprocal: Annotated[bool, flag("Average what two groups report of each other.", None, "--reciprocal")] = False
    susceptibility: Annotated[list[str] | None, flag("Estimate this group's, relative to the rest.", "GROUP")] = None
    group_reporting: Annotated[list[str] | None, flag("Likewise its share of cases reported.", "GROUP")] = None


@dataclass
class Joining:
    by: Annotated[str | None, flag("Each value of this column is an outbreak of its own.", "COL")] = None
    varying: Annotated[
        list[str] | None, flag("Fit them jointly, with this slot pooled. Also NAME=free or NAME=COL.", "NAME")
    ] = None
    joint: Annotated[bool, flag("Fit them jointly, even if no slot varies.", None, "--joint")] = False
    by_table: Annotated[Path | None, flag("A row for each: its name, any population, and any COL.", "FILE")] = None


Title = Annotated[str | None, flag("The report's heading.", "TEXT")]
PlaceNames = Annotated[
    str | None, flag("The places' names: a column, or a file of codes and names.", "COL|FILE", "--names")
]
Since = Annotated[Path | None, flag("An earlier --out of track. Say what changed, and how its forecast did.", "FILE")]
Json = Annotated[bool, flag("Print strict JSON.", None, "--json")]
Solver = Annotated[str, flag("renewal (default), or semi-lagrangian: the paper's Algorithm 1.", "NAME")]
Progress = Annotated[bool | None, flag("Show progress. By default, in a terminal.")]
Scheduler = Annotated[str | None, flag("Share the work over this Dask cluster.", "ADDRESS")]


@dataclass
class Output:
    as_json: Json = False
    out: Annotated[Path | None, flag("Save the result.", "FILE")] = None
    report: Annotated[Path | None, flag("Write an HTML report.", "FILE")] = None
    title: Title = None
    names: PlaceNames = None
    since: Since = None
    csv: Annotated[Path | None, flag("Write the estimates, or the forecast if there is one.", "FILE")] = None
    forecast: Annotated[float | None, flag("Forecast this far ahead.", "DAYS")] = None
    nowcast: Annotated[bool, flag("Say what the unfinished counts will come to.", None, "--nowcast")] = False
    rt: Annotated[Path | None, flag("Write R_t and the growth rate by date, as CSV.", "FILE")] = None
    hub: Annotated[Path | None, flag("Write a weekly forecast for a hub, as CSV or Parquet.", "FILE")] = None
    target: Annotated[list[str] | None, flag("A hub's target. By default, all in its config.", "NAME[=STREAM]")] = None
    populations: Annotated[Path | None, flag("The hub's locations file, for categories of change.", "FILE")] = None
    hub_stream: Annotated[str | None, flag("The outcome that the hub file is for. By default, the cases.", "NAME")] = (
        None
    )
    location: Annotated[str | None, flag("The hub's name for the place. With --by, the group's.", "NAME")] = None
    reference_date: Annotated[str | None, flag("The hub's round. By default, the week after the data.", "DATE")] = None
    hub_config: Annotated[Path | None, flag("Check the hub file against the hub's tasks.json.", "FILE")] = None
    hub_samples: Annotated[bool, flag("Add sample paths to the hub file.", None, "--hub-samples")] = False
    progress: Progress = None
    what_if: Annotated[
        list[str] | None,
        flag("Such as doses=0, lockdown=0, R0=2, or DATE=0.8 for a change in transmission.", "NAME=VALUE"),
    ] = None
    what_if_days: Annotated[float | None, flag("How far past the data that goes. For track, 28.", "DAYS")] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take one of these dataclasses as one argument, while Typer sees its fields."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in own if dataclasses.is_dataclass(each.annotation)}
    members = {name: dataclasses.fields(group) for name, group in groups.items()}
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in own if each.name not in groups] + [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
        for fields in members.values()
        for field in fields
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        built = {
            name: groups[name](**{field.name: given.pop(field.name) for field in members[name]}) for name in groups
        }
        command(**built, **given)

    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in flat}
    return wrapper
