"""Flags as data, models and clusters."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import dsajax as dsa
from dsajax.cli.flags import Modelling, Output, Reading, Source, Tracking
from dsajax.common.errors import InputError, check_signal_name, choice, positive_number
from dsajax.common.text import flag_of

_FACTS = ("population", "sampled", "seed_recoveries", "completeness")  # about the data, and not about a file


def pairs_in(name: str, given: list[str] | None, example: str) -> list[tuple[str, str]]:
    for each in given or []:
        if "=" not in each:
            raise InputError(f"{name} needs an equals sign, as in {name} {example}; got {each!r}.")
    # Under an ASCII locale, Python leaves the bytes of an argument undecoded.
    given = [each.encode(errors="surrogateescape").decode(errors="replace") for each in given or []]
    return [(left.strip(), right.strip()) for left, right in (each.split("=", 1) for each in given or [])]


def number_in(name: str, text: str, others: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} must be a number{others}; got {text!r}.") from None


def numbers_in(name: str, text: str) -> list[float]:
    return [number_in(f"Each part of {name}", each) for each in text.split(",")]


def saved_files(*given: Any) -> list[Path]:
    """Of these flags' values, those that name a saved result."""
    texts = [text.rpartition("=")[2] for each in given for text in ([each] if isinstance(each, str) else each or ())]
    return [Path(each) for each in texts if each.lower().endswith(".dsa") or ("." in each and Path(each).is_file())]


def saved_laws(flags: Modelling | Tracking) -> list[Path]:
    roles = ("generation_time", "delay", "outcome_delay", "signal_delay", "signal_duration", "infectious", "latent")
    return list(dict.fromkeys(saved_files(*(getattr(flags, each, None) for each in roles))))


def saved_delay(name: str, path: str) -> Any:
    result = dsa.load(path)
    if not hasattr(result, "as_law"):
        raise InputError(f"{name} takes a result that dsajax delay saved, and {path} is of another kind.")
    return result


def law_given(name: str, text: str | None) -> Any:
    """A gamma law by its mean and sd, or a saved delay."""
    if text is None:
        return None
    if saved_files(text):
        return saved_delay(name, text).as_law()
    numbers = numbers_in(name, text)
    if len(numbers) != 2:
        raise InputError(f"{name} takes a mean and a standard deviation, as in {name} 5.5,3; got {text!r}.")
    return dsa.Gamma(*(positive_number(f"Each part of {name}", each) for each in numbers))


def _generation(flags: Modelling | Tracking) -> Any:
    from dsajax.reading.probabilities import read_probabilities

    if flags.generation_table is None:
        return law_given("--generation-time", flags.generation_time)
    if flags.generation_time is not None:
        raise InputError("Give --generation-time or --generation-table, but not both.")
    return dsa.Tabulated(*read_probabilities(flags.generation_table))


def holidays_option(given: str | None) -> dict[str, Any]:
    """The argument `holidays`, if there are any."""
    from dsajax.reading.holidays import read_holidays

    if given is None:
        return {}
    is_code = re.fullmatch(r"[A-Za-z]+(-[\w ]+)?", given) and not Path(given).is_file()
    return {"holidays": given if is_code else read_holidays(given)}


def changed(group: Any) -> dict[str, Any]:
    """The flags of a group that the user gave."""
    given = {each.name: getattr(group, each.name) for each in dataclasses.fields(group)}
    return {
        each.name: given[each.name] for each in dataclasses.fields(group) if given[each.name] not in (each.default, [])
    }


def reading_options(reading: Reading) -> dict[str, Any]:
    """The arguments of `read`."""
    from dsajax.reading.options import BY_STREAM

    options = changed(reading)
    if reading.completeness is not None:
        options["completeness"] = numbers_in("--completeness", reading.completeness)
    options |= {name: _columns_by_name(options[name]) for name in ("outcomes", "signals") if name in options}
    options |= {name: _for_streams(name, options[name]) for name in BY_STREAM if name in options}
    if reading.cumulative_column and reading.cumulative:
        raise InputError("--cumulative makes every column a running total. Give that or --cumulative-column, not both.")
    if reading.cumulative_column:
        options["cumulative"] = options.pop("cumulative_column")
    if "where" in options:
        options["where"] = where_from(options["where"])
    return options


def where_from(given: list[str] | None) -> dict[str, list[str]]:
    pairs = pairs_in("--where", given, "region=North")
    return {column: [value for name, value in pairs if name == column] for column, _ in pairs}


def _for_streams(name: str, given: list[str]) -> Any:
    """One value, or with NAME= a dictionary by stream."""
    pairs = [each.rpartition("=")[::2] for each in given]
    values = {stream: number_in(flag_of(name), each) if name == "detection_limit" else each for stream, each in pairs}
    if len(values) < len(pairs) or ("" in values and len(values) > 1):
        raise InputError(f"{flag_of(name)} is given twice. Give it once for each signal, with its name.")
    return values.get("", values)


def _moments(given: list[str] | None) -> list[Any]:
    return [each if "-" in each[1:] else number_in("--reporting-change", each, " or a date") for each in given or []]


def _own_files(source: Source, kind: str) -> dict[str, Path]:
    """Of each outcome, or of each signal."""
    pairs = pairs_in(f"--{kind}-file", getattr(source, f"{kind}_file"), "admissions=admissions.csv")
    for name, _ in pairs:
        check_signal_name(name)
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"--{kind}-file gives one {kind} two files. Join them, or give each a name of its own.")
    return {name: Path(path) for name, path in pairs}


def _named(source: Source, reading: Reading, kind: str) -> dict[str, list[str]]:
    """The columns of each outcome, or of each signal. One with a file of its own needs none."""
    return {name: [] for name in _own_files(source, kind)} | _columns_by_name(getattr(reading, f"{kind}s"))


def data_from(source: Source, reading: Reading, by: str | None = None, durations: list[str] | None = None) -> Any:
    """`Data`, or with `by` a dictionary of them. The signals that have `durations` are snapshots."""
    paths = {"infections": source.file, "recoveries": source.recoveries_file, "periods": source.periods_file}
    files = {stream: path for stream, path in paths.items() if path is not None}
    files |= _own_files(source, "outcome") | _own_files(source, "signal")
    if bool(files) == (source.example is not None):
        raise InputError("Give either a FILE of cases or --example daily, synthetic, fmd or india.")
    options = reading_options(reading)
    options |= {f"{kind}s": named for kind in ("outcome", "signal") if (named := _named(source, reading, kind))}
    if durations:
        lasting = _by_signal("--signal-duration", durations, options.get("signals", ()))
        options["snapshots"] = [*options.get("snapshots", ()), *lasting]
    if source.example is not None:
        return _prepared(_example(source, options | ({"by": by} if by else {})), source)
    is_one_file = list(files) == ["infections"]
    if by is None:
        return _prepared(dsa.read(files["infections"] if is_one_file else files, **options), source)
    if not is_one_file:
        raise InputError("--by takes one file. Join the streams into one table, or choose a group with --where.")
    groups = dsa.read_many(files["infections"], by, **options)
    for name, data in groups.items():
        try:
            groups[name] = data if isinstance(data, InputError) else _prepared(data, source)
        except InputError as error:
            groups[name] = error
    return groups


def data_to_track(source: Source, reading: Reading, by: str | None, durations: list[str] | None) -> Any:
    """A line list's periods are left unread unless a flag asks for them, since `track` would refuse them."""
    data = data_from(source, reading, by, durations)
    if reading.periods or reading.recoveries or source.periods_file:
        return data

    def dated_streams(each: Any) -> Any:
        return dataclasses.replace(each, periods=None) if isinstance(each, dsa.Data) and each.events else each

    return dated_streams(data) if by is None else {name: dated_streams(each) for name, each in data.items()}


def _columns_by_name(given: list[str] | None) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for each in given or []:
        name, column = each.split("=", 1) if "=" in each else (each.replace(".", "_"), each)
        columns.setdefault(name, []).append(column)
    return columns


def _by_signal(flag: str, given: list[str] | None, signals: Collection[str], is_shared: bool = False) -> dict[str, str]:
    """A flag's values by signal. One without a name is for the only signal, or if it `is_shared` for all the rest."""
    found: dict[str, str] = {}
    for each in given or []:
        if not signals:
            raise InputError(f"{flag} is the law of a signal, and there is none. Give --signal COL too.")
        name, _, value = each.rpartition("=")
        if not name and len(signals) > 1 and not is_shared:
            raise InputError(f"There are several signals, so say which, as in {flag} {next(iter(signals))}={value}.")
        if name:
            choice(f"signal in {flag}", name, signals)
        if name in found:
            raise InputError(f"{flag} is given twice. Give it once for each signal, with its name.")
        found[name] = value
    return {name: found.get(name, found.get("", "")) for name in signals if name in found or "" in found}


def _signal_laws(
    flags: Modelling | Tracking, signals: Collection[str], as_law: Callable[[str, str], Any]
) -> dict[str, dict[str, Any]]:
    """The arguments of `Signal`, for those that the flags say anything of."""
    laws: dict[str, dict[str, Any]] = {}
    for role, given in (("delay", flags.signal_delay), ("duration", flags.signal_duration)):
        is_shared = role == "delay" and isinstance(flags, Modelling)  # a family of laws suits many, and a mean only one
        for name, text in _by_signal(f"--signal-{role}", given, signals, is_shared).items():
            laws.setdefault(name, {})[role] = as_law(f"--signal-{role}", text)
    return laws


def _example(source: Source, options: dict[str, Any]) -> Any:
    choice("example", source.example, dsa.datasets.__all__)
    facts = {name: options.pop(name) for name in _FACTS if name in options}
    for name in set(options) - ({"end"} if source.example == "synthetic" else {"start", "end"}):
        raise InputError(f"{flag_of(name)} is for reading a file, and does not apply to this example. Leave it out.")
    if source.example == "synthetic":
        data = dsa.datasets.synthetic(source.seed)
        data = data.until(number_in("--end", options["end"])) if options else data
    else:
        data = getattr(dsa.datasets, str(source.example))(**options)
    return dataclasses.replace(data, **facts) if facts else data


def _prepared(data: Any, source: Source) -> Any:
    if source.moving_average is not None:
        data = data.moving_average(source.moving_average)
    if source.subsample is not None:
        data = data.subsample(source.subsample, seed=source.seed)
    if source.spread:
        data = data.spread(seed=source.seed)
    return data if source.rescale is None else data.rescale(source.rescale)


def slot_values(
    fix: list[str] | None, prior: list[str] | None, varying: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    from dsajax.models.priors import parse_prior

    values = [(name, number_in(name, text)) for name, text in pairs_in("--fix", fix, "infectious.mean=9")]
    values += [(name, parse_prior(text)) for name, text in pairs_in("--prior", prior, "'rho=Uniform(0, 0.1)'")]
    values += (varying or {}).items()
    names = [name for name, _ in values]
    if len(set(names)) < len(names):
        raise InputError(
            f"{max(names, key=names.count)} is set twice. Give it one --fix or one --prior, or one --varying."
        )
    return dict(values)


def model_from(
    flags: Modelling, datasets: list[Any], groups: Any = None, varying: Mapping[str, Any] | None = None
) -> Any:
    from dsajax.data.units import has_count
    from dsajax.models.reporting.changes import with_changes
    from dsajax.models.slots import assign
    from dsajax.reading.degrees import read_degrees

    values = slot_values(flags.fix, flags.prior, varying)
    names = list(values)
    laws = {role: getattr(flags, role) for role in ("contact", "infectious", "latent", "delay")}
    outcomes = {name for each in datasets if isinstance(each, dsa.Data) and has_count(each) for name in each.outcomes}
    covariates = [name for each in datasets if isinstance(each, dsa.Data) for name in each.covariates]
    if not datasets:  # a simulation has the outcomes and covariates that were given numbers
        covariates = [name.removeprefix("covariates.") for name in names if name.startswith("covariates.")]
        outcomes = {name.split(".")[1] for name in names if name.startswith("outcomes.")}
    if flags.outcome_delay and not outcomes:
        raise InputError("--outcome-delay is the law of an outcome, and there is none. Give --outcome COL too.")
    signals = {name: own for each in datasets if isinstance(each, dsa.Data) for name, own in each.signals.items()}
    stays: dict[str, Any] = {name: {"duration": dsa.Gamma()} for name, each in signals.items() if each.is_instant}
    chosen = _signal_laws(flags, signals, law_named)
    model = dsa.SIR(
        **{role: law_named(role, name) for role, name in laws.items() if name is not None},
        noise=cast(Any, flags.noise),
        weekday=flags.weekday,
        drift=flags.drift,
        generation=_generation(flags),
        seed_age="stable" if flags.seed_age == "stable" else number_in("--seed-age", flags.seed_age, " or 'stable'"),
        interventions=[_intervention(text, datasets) for text in flags.intervention or []],
        network=flags.network if flags.degrees is None else dsa.Degrees(table=read_degrees(flags.degrees)),
        frailty=flags.frailty,
        groups=groups,
        covariates=covariates,
        immunity=_law_or_numbers("--immunity", flags.immunity),
        vaccination=_vaccination(flags, names, datasets),
        outcomes={
            name: dsa.Outcome(delay=law_named("outcome's delay", flags.outcome_delay or "gamma")) for name in outcomes
        },
        signals={name: dsa.Signal(**stays.get(name, {}) | chosen.get(name, {})) for name in signals},
    )
    return assign(with_changes(model, _moments(flags.reporting_change)), values)


def _law_or_numbers(flag: str, text: str | None) -> Any:
    return law_given(flag, text) if text is None or "," in text else law_named(flag, text)


def _vaccination(flags: Modelling, slots: list[str], datasets: list[Any]) -> Any:
    delay = _law_or_numbers("--vaccine-delay", flags.vaccine_delay)
    waning = _law_or_numbers("--vaccine-waning", flags.vaccine_waning)
    is_named = any(name.startswith("vaccination.") for name in slots)
    has_doses = any(getattr(each, "doses", None) is not None for each in datasets)
    is_wanted = flags.efficacy is not None or delay or waning or is_named or has_doses
    return dsa.Vaccination(flags.efficacy, delay, waning) if is_wanted else None


def scenario_from(output: Output, model: Any) -> dict[str, Any]:
    """The arguments of `what_if`."""
    changes: dict[str, Any] = {}
    covariates = {}
    doses: Any = None
    for name, text in pairs_in("--what-if", output.what_if, "covariates.lockdown=1"):
        if name[:1].isdigit():
            further = f"interventions.{len(model.interventions)}"
            if f"{further}.time" in changes:
                raise InputError("--what-if takes one DATE=FACTOR.")
            changes |= {f"{further}.time": _moments([name])[0], f"{further}.factor": number_in(name, text)}
        elif name.startswith("doses["):
            doses = (doses if isinstance(doses, dict) else {}) | {name[len("doses[") : -1]: number_in(name, text)}
        elif name == "doses":
            doses = number_in(name, text)
        elif name in (model.covariates or ()):
            covariates[name] = number_in(name, text)
        else:
            is_moment = name.startswith("interventions.") and ".factor" not in name
            changes[name] = _moments([text])[0] if is_moment else number_in(name, text)
    return {"changes": changes, "covariates": covariates, "doses": doses, "days": output.what_if_days}


def law_named(role: str, name: str) -> Any:
    from dsajax.models.families import FAMILIES

    if saved_files(name):
        return saved_delay(role, name).as_law()
    choice(f"{role} law", name.lower().replace("-", ""), FAMILIES)
    return FAMILIES[name.lower().replace("-", "")]()


def signals_option(flags: Tracking, source: Source, reading: Reading) -> dict[str, Any]:
    """The argument `signals` of `track`, if the flags give any law."""
    laws = _signal_laws(flags, _named(source, reading, "signal"), law_given)
    for name in set(laws) & set(reading.snapshots or ()):
        laws[name].setdefault("duration", dsa.Gamma())
    return {"signals": {name: dsa.Signal(**each) for name, each in laws.items()}} if laws else {}


def outcomes_from(flags: Tracking, source: Source, reading: Reading) -> dict[str, Any] | None:
    if flags.outcome_delay is None:
        return None
    names = list(_named(source, reading, "outcome"))
    if len(names) != 1:
        raise InputError("--outcome-delay is the delay of one outcome. Give exactly one --outcome, or leave it out.")
    return {names[0]: dsa.Outcome(delay=law_given("--outcome-delay", flags.outcome_delay))}


def tracking_options(flags: Tracking, by: str | None) -> dict[str, Any]:
    """The arguments of `track`, checked before any file is read."""
    from dsajax.models.priors import parse_prior
    from dsajax.models.slots import assign, slots
    from dsajax.tracking.request import checked_request

    laws = {"generation": _generation(flags), "delay": law_given("--delay", flags.delay)}
    holidays = holidays_option(flags.holidays)
    checked_request(laws["generation"], None, laws["delay"], None, 0, **holidays)
    for name, text in pairs_in("--prior", flags.prior, "'generation.mean=LogNormal(1.7, 0.1)'"):
        choice("parameter", name, [f"{role}.{each.name}" for role in laws if laws[role] for each in slots(laws[role])])
        role, slot = name.split(".")
        laws[role] = assign(laws[role], {slot: parse_prior(text)})

    def size(text: str) -> Any:
        return parse_prior(text) if "(" in text else number_in("--expected-size", text, " or a prior")

    given = flags.expected_size or []
    if by is not None and any("=" in each.partition("(")[0] for each in given):
        sizes: Any = {name: size(text) for name, text in pairs_in("--expected-size", given, "North=5000")}
    elif len(given) > 1:
        raise InputError("--expected-size is given twice. Give it once, or with --by as GROUP=N for each group.")
    else:
        sizes = size(given[0]) if given else None
    changes = {"reporting_changes": _moments(flags.reporting_change)} if flags.reporting_change else {}
    return laws | holidays | changes | {"expected_size": sizes, "weekday": flags.weekday}


def _intervention(text: str, datasets: list[Any]) -> Any:
    if text == "estimate":
        return dsa.Intervention()
    if "-" in text[1:]:
        return dsa.Intervention(date=text)
    # A day is given as the file numbers its days.
    origins = {
        each.origin if isinstance(each.origin, float) else 0.0 for each in datasets if isinstance(each, dsa.Data)
    }
    if len(origins) > 1:
        raise InputError("The groups start on different days, so --intervention is ambiguous. Give --start too.")
    return dsa.Intervention(number_in("--intervention", text, ", a date as YYYY-MM-DD, or 'estimate'") - sum(origins))


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install dsajax with its extra: pip install '.[cluster]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave out --scheduler."
        ) from None
    with client:
        yield client
