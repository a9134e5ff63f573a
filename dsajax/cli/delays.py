"""The commands for a line list's waiting times and outcomes: `delay` and `fatality`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import dsajax as dsa
from dsajax.cli import inputs, printing
from dsajax.cli.flags import LAWS, Json, Output, Progress, flag, grouped
from dsajax.common.errors import InputError
from dsajax.common.text import flag_of

File = Annotated[Path, Argument(help="CSV, text, xlsx, Parquet, JSON or Stata; zipped or not.", metavar="FILE")]
Saved = Annotated[Path | None, flag("Save the result.", "FILE")]
Report = Annotated[Path | None, flag("Write an HTML report.", "FILE")]
Seed = Annotated[int, flag("For everything random. Default 0.", "N")]
_COMPLETE = ("false", "none", "no", "never")


@dataclass
class Written:
    """How a file is written, under the names that `read` gives them."""

    where: Annotated[list[str] | None, flag("Keep these rows. Repeat a column to add rows.", "COL=VALUE")] = None
    end: Annotated[str | None, flag("Use only what had happened by this date.", "DATE")] = None
    interval: Annotated[str | None, flag("The days that a date stands for; for two events, also as 7,1.", "DAYS")] = (
        None
    )
    repeated: Annotated[str | None, flag("Rows with the same ID: error, sum or last.", "HOW")] = None
    date_order: Annotated[str | None, flag("dmy, mdy, ymd or ym.", "ORDER")] = None
    date_marks: Annotated[str | None, flag("A date is the start or the end of its interval.", "EDGE")] = None
    week: Annotated[str | None, flag("iso or mmwr.", "KIND")] = None
    year: Annotated[int | None, flag("That of the earliest date, if dates have none.", "YEAR")] = None
    epoch: Annotated[str | None, flag("Dates are day numbers of excel, stata or r; or none.", "KIND")] = None
    separator: Annotated[str | None, flag("One character, or tab, space or none.", "CHAR")] = None
    decimal: Annotated[str | None, flag("The decimal mark.", "CHAR")] = None
    encoding: Annotated[str | None, flag("Such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, flag("The sheet of a workbook, or the file in an archive.", "NAME")] = None


def _options(written: Written) -> dict[str, Any]:
    options = inputs.changed(written)
    if written.interval is not None:
        lengths = inputs.numbers_in("--interval", written.interval)
        options["interval"] = lengths if len(lengths) > 1 else lengths[0]
    return options | ({"where": inputs.where_from(written.where)} if written.where else {})


@grouped
def delay(
    file: File,
    written: Written,
    first: Annotated[
        list[str] | None, flag("The first event's date. Repeat for the two ends of a window.", "COL")
    ] = None,
    second: Annotated[list[str] | None, flag("Likewise for the second event.", "COL")] = None,
    until: Annotated[
        str | None, flag("When follow-up ended. Default the file's last date; none if complete.", "DATE")
    ] = None,
    infector: Annotated[
        str | None, flag("Each case's infector, for serial intervals between --first dates.", "COL")
    ] = None,
    id: Annotated[str | None, flag("The column by which infectors are named.", "COL", "--id")] = None,
    serial: Annotated[bool, flag("The second event may come before the first.", None, "--serial")] = False,
    start: Annotated[str | None, flag("The first date to use.", "DATE")] = None,
    cohort: Annotated[str, flag("second, if cases were chosen by their second event.", "EVENT")] = "first",
    growth: Annotated[str | None, flag("The first events' growth rate, or a saved result of track.", "RATE")] = None,
    law: Annotated[list[str] | None, flag(f"{LAWS}. Default gamma. Repeat to compare.", "LAW")] = None,
    fix: Annotated[list[str] | None, flag("Such as sd=3.", "NAME=VALUE")] = None,
    prior: Annotated[list[str] | None, flag("Such as 'mean=LogNormal(2, 0.3)'.", "NAME=PRIOR")] = None,
    by: Annotated[str | None, flag("A law for each value of this column, or each week, month or year.", "COL")] = None,
    varying: Annotated[
        list[str] | None, flag("With --by: pool this slot, and share the rest. Also NAME=free.", "NAME")
    ] = None,
    sample: Annotated[bool, flag("Draw from the posterior with NUTS.", None, "--sample")] = False,
    bootstrap: Annotated[int | None, flag("Take the intervals from this many replicates.", "N")] = None,
    seed: Seed = 0,
    as_json: Json = False,
    out: Saved = None,
    report: Report = None,
    csv: Annotated[Path | None, flag("Write the estimates.", "FILE")] = None,
    progress: Progress = None,
) -> None:
    """Estimate an incubation period, a serial interval or any other delay."""
    output = Output(as_json=as_json, out=out, report=report, csv=csv)
    printing.check_outputs(output, file, *inputs.saved_files(growth))
    if sample and bootstrap is not None:
        raise InputError("Give --sample or --bootstrap, but not both.")
    if varying and by is None:
        raise InputError("--varying is for groups. Name their column with --by too.")
    rate = growth and (
        dsa.load(growth) if inputs.saved_files(growth) else inputs.number_in("--growth", growth, " or a file")
    )
    closing: Any = False if str(until).lower() in _COMPLETE and until is not None else until
    pairing: dict[str, Any] = {"infector": infector, "id": id, "serial": serial, "by": by, "cohort": cohort}
    data = dsa.read_delays(file, first, second, closing, start=start, growth=rate, **pairing, **_options(written))
    values = inputs.slot_values(fix, prior)
    laws = {name: _law_from(name, values, by, varying) for name in law or ["gamma"]}
    if sample:
        results: dict[str, Any] = {
            name: dsa.sample(each, data, seed=seed, progress=progress) for name, each in laws.items()
        }
    else:
        results = {name: dsa.fit(each, data, seed=seed) for name, each in laws.items()}
    ranking = dsa.compare(results) if len(results) > 1 else None
    result = results[next(iter(results)) if ranking is None else ranking.index[0]]
    if bootstrap is not None:
        result = dsa.bootstrap(result, bootstrap, seed=seed, progress=progress)
    printing.deliver_plainly(
        result, output, {} if ranking is None else {"comparison": ranking.drop(columns="dependence")}
    )


def _law_from(name: str, values: dict[str, Any], by: str | None, varying: list[str] | None) -> Any:
    from dsajax.models.slots import assign, whole_slots

    law = inputs.law_named("delay", name)
    if any(each == "shift" or each.startswith("law.") for each in [*values, *(varying or ())]):
        law = dsa.Shifted(law)
    apart = [f"{each.name}=free" for each in whole_slots(law) if not each.shape and each.name not in values]
    for each in varying or (apart if by else ()):
        slot, _, how = each.partition("=")
        if how not in ("", "free"):
            raise InputError(f"--varying takes a slot's name, or NAME=free; got {each!r}.")
        values = values | {slot: dsa.Varying(pooled=not how)}
    return assign(law, values)


@grouped
def fatality(
    file: File,
    written: Written,
    delay: Annotated[
        str | None, flag("From a case's date to death, or a saved delay. Counts need it.", "MEAN,SD")
    ] = None,
    cases: Annotated[
        str | None, flag("Counts of cases, or each one's onset.", "COL", "--cases", "--onset", "--infections")
    ] = None,
    deaths: Annotated[str | None, flag("Counts of deaths, or each one's date.", "COL")] = None,
    recoveries: Annotated[str | None, flag("Each recovery's date.", "COL")] = None,
    outcome: Annotated[str | None, flag("Whether each case has died, has recovered or is open.", "COL")] = None,
    outcome_date: Annotated[str | None, flag("One column that dates either outcome.", "COL")] = None,
    died: Annotated[list[str] | None, flag("An outcome that is a death.", "LABEL")] = None,
    recovered: Annotated[list[str] | None, flag("An outcome that is a recovery.", "LABEL")] = None,
    until: Annotated[str | None, flag("Outcomes are known up to this. Default the file's last date.", "DATE")] = None,
    date: Annotated[list[str] | None, flag("For counts: dates, weeks or days.", "COL")] = None,
    start: Annotated[str | None, flag("For counts: the first date to use.", "DATE")] = None,
    cumulative: Annotated[
        bool | None, flag("The counts are running totals, or are not.", None, "--cumulative/--no-cumulative")
    ] = None,
    missing: Annotated[str | None, flag("For counts: absent dates are zero, unobserved or carry.", "HOW")] = None,
    seed: Seed = 0,
    as_json: Json = False,
    out: Saved = None,
    report: Report = None,
    csv: Annotated[Path | None, flag("Write the ratio over time.", "FILE")] = None,
) -> None:
    """Estimate the case fatality ratio so far, from counts or a line list."""
    from dsajax.reading.fatality import columns_of_counts

    output = Output(as_json=as_json, out=out, report=report, csv=csv)
    printing.check_outputs(output, file, *inputs.saved_files(delay))
    law = inputs.saved_delay("--delay", str(delay)) if inputs.saved_files(delay) else inputs.law_given("--delay", delay)
    options = _options(written)
    counts = columns_of_counts(file, cases, deaths or outcome, options)
    of_counts = {"date": date, "start": start, "cumulative": cumulative, "missing": missing}
    of_cohort = {
        "recoveries": recoveries,
        "outcome_date": outcome_date,
        "died": died,
        "recovered": recovered,
        "until": until,
    }
    for name in [name for name, each in (of_cohort if counts else of_counts).items() if each is not None]:
        raise InputError(f"This file holds {'counts' if counts else 'a line list'}, which take no {flag_of(name)}.")
    given: dict[str, Any] = options | (of_counts if counts else of_cohort)
    if counts:
        data: Any = dsa.read(file, infections=counts[0], outcomes={"deaths": counts[1]}, **given)
    else:
        data = dsa.read_cohort(file, onset=cases, deaths=deaths, outcome=outcome, **given)
    result = dsa.fatality(data, law, seed=seed)
    printing.deliver_plainly(result, output, {}, result.over_time() if csv else None)
