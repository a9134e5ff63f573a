"""Models and data as plain JSON values and arrays, and back."""

import dataclasses
import datetime
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.steps import Steps
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice, Reading
from dsajax.data.observations import as_fields, parts, vintages_of, with_imported, withdrawn_from
from dsajax.data.vintages import Vintages
from dsajax.models.covariates import CovariateValues
from dsajax.models.drift import Drift
from dsajax.models.families import FAMILIES
from dsajax.models.groups import Groups
from dsajax.models.imports import Imports
from dsajax.models.interventions import Intervention
from dsajax.models.mixing import Degrees, Frailty
from dsajax.models.priors import prior_named
from dsajax.models.reporting.changes import ReportingChange
from dsajax.models.reporting.holidays import Holidays
from dsajax.models.reporting.noise import NegativeBinomial, OwnNoise
from dsajax.models.reporting.weekday import Weekday
from dsajax.models.shifted import Shifted
from dsajax.models.signals import Outcome, Signal
from dsajax.models.sir import SIR, GeneralSIR, PlainIntensity
from dsajax.models.slots import Slotted, describe, is_prior, prior_arguments, prior_family
from dsajax.models.tabulated import Tabulated
from dsajax.models.vaccination import Doses, Vaccination
from dsajax.models.varying import Varying
from dsajax.signals import levels, positives  # noqa: F401 (they add themselves to KINDS)
from dsajax.signals.kind import KINDS
from dsajax.signals.times import Intervals

_PARTS: list[type] = [
    SIR,
    GeneralSIR,
    Intervention,
    Drift,
    NegativeBinomial,
    Weekday,
    Degrees,
    Frailty,
    Outcome,
    Signal,
    Imports,
    Holidays,
    OwnNoise,
    ReportingChange,
    Groups,
    Varying,
    Tabulated,
    Shifted,
    Vaccination,
    Doses,
    *FAMILIES.values(),
]
_BUILT_IN: dict[str, Any] = {each.__name__: each for each in _PARTS}
# Left out while absent, so that a model without them keeps the digest by which a checkpoint knows it.
_LATER_FIELDS = (
    "reporting",
    "groups",
    "covariates",
    "covariate_values",
    "signals",
    "imports",
    "calendar",
    "stream",
    "immunity",
    "vaccination",
    "doses",
)
_COVARIATE_SCALES = ("references", "units")  # likewise
_VINTAGES = ("interval", "time", "added", "first_seen", "now")
_TIMES: dict[str, Callable[..., Any]] = {"intervals": Intervals, "times": lambda times: times}


def encode_model(value: Any) -> Any:
    if isinstance(value, PlainIntensity):
        return {"function": getattr(value.function, "__name__", type(value.function).__name__)}
    if isinstance(value, Varying):
        return {"type": "Varying", "fields": {name: encode_model(each) for name, each in vars(value).items()}}
    if isinstance(value, CovariateValues):
        scales = {name: encode_model(getattr(value, name)) for name in _COVARIATE_SCALES if getattr(value, name)}
        return {"stretches": encode_model(value.starts), "values": encode_model(value.values), **scales}
    if isinstance(value, Slotted):
        fields = {each.name: encode_model(getattr(value, each.name)) for each in dataclasses.fields(value)}
        fields = {name: each for name, each in fields.items() if each is not None or name not in _LATER_FIELDS}
        return {"type" if type(value) in _BUILT_IN.values() else "custom": type(value).__name__, "fields": fields}
    if is_prior(value):
        return _encode_prior(value)
    if isinstance(value, dict):
        return {"named": {name: encode_model(each) for name, each in value.items()}}
    if isinstance(value, tuple):
        return [encode_model(each) for each in value]
    if value is None or isinstance(value, str | bool | int):
        return value
    if np.asarray(value).dtype.kind != "f":
        raise InputError(f"Cannot save a model that holds {value!r}. Keep its fields to numbers, text and laws.")
    return np.asarray(value, float).tolist()


def _encode_prior(prior: Any) -> dict[str, Any]:
    arguments = {name: float(each) for name, each in prior_arguments(prior).items() if np.isfinite(each)}
    try:
        same = type(prior_named(prior_family(prior), (), arguments)) is type(prior)
    except InputError:
        same = False
    if not same:
        raise InputError(f"Cannot save the prior {describe(prior)}. Use one of numpyro's plain or truncated families.")
    return {"prior": prior_family(prior), "arguments": arguments}


def decode_model(value: Any, custom: Iterable[Any]) -> Any:
    if isinstance(value, list):
        return tuple(decode_model(each, custom) for each in value)
    if not isinstance(value, dict):
        return value
    if "named" in value:
        return {name: decode_model(each, custom) for name, each in value["named"].items()}
    if "stretches" in value:
        values = decode_model(value["values"], custom)
        series: dict[str, Any] = {name: np.array(each) for name, each in values.items()}
        scales = {name: decode_model(value[name], custom) for name in _COVARIATE_SCALES if name in value}
        return CovariateValues(np.array(value["stretches"]), series, **scales)
    if "prior" in value:
        return prior_named(value["prior"], (), value["arguments"])
    if "type" in value:
        build = _BUILT_IN[value["type"]]
    else:
        name = value.get("custom") or value["function"]
        build = next((each for each in custom if getattr(each, "__name__", type(each).__name__) == name), None)
        if build is None:
            raise NeedsCode(
                f"This result uses {name!r}, which is not part of dsajax, and a file holds no code. Define it as "
                f"before, and call load(path, custom=[{name}])."
            )
    return (
        build
        if "function" in value
        else build(**{name: decode_model(each, custom) for name, each in value["fields"].items()})
    )


class NeedsCode(InputError):
    """The file is sound, but names a user's own class or function."""


def columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: column.to_numpy() for name, column in table.items()}


def encode_notices(notices: Iterable[Notice]) -> list[dict[str, Any]]:
    """Empty rows are left out, so that data keep the digest by which a checkpoint knows them."""
    return [
        {"code": each.code, "message": each.message} | ({"rows": list(each.rows)} if each.rows else {})
        for each in notices
    ]


def decode_notices(records: list[dict[str, Any]]) -> tuple[Notice, ...]:
    return tuple(Notice(each["code"], each["message"], tuple(each.get("rows", ()))) for each in records)


def encode_data(data: Data) -> dict[str, Any]:
    return {
        "streams": {
            name: {
                "kind": "times" if isinstance(stream, np.ndarray) else type(stream).__name__.lower(),
                **parts(stream),
            }
            for name, stream in with_imported(data).items()
        },
        **({"signals": list(data.signals)} if data.signals else {}),
        "horizon": data.horizon,
        "seed_recoveries": data.seed_recoveries,
        "population": data.population,
        "sampled": data.sampled,
        "origin": data.origin.isoformat() if isinstance(data.origin, datetime.datetime) else data.origin,
        "scales": dict(data.scales),
        "completeness": list(data.completeness),
        "vintages": {name: dict(zip(_VINTAGES, each, strict=True)) for name, each in vintages_of(data).items()},
        "withdrawn": dict(withdrawn_from(data)),
        "covariates": {name: {"values": each.values, "edges": each.edges} for name, each in data.covariates.items()},
        **({} if data.doses is None else {"doses": {"values": data.doses.values, "edges": data.doses.edges}}),
        "groups": {name: encode_data(each) for name, each in data.groups.items()},
        "reading": encode_reading(data.reading),
    }


def encode_reading(reading: Reading) -> dict[str, Any]:
    return {
        "source": reading.source,
        "columns": reading.columns,
        "adjustments": list(reading.adjustments),
        "warnings": encode_notices(reading.warnings),
        "call": reading.call,
        "dates_end": reading.dates_end,
    }


def decode_reading(record: dict[str, Any]) -> Reading:
    notices = decode_notices(record["warnings"])
    adjustments = tuple(record["adjustments"])
    return Reading(
        record["source"], record["columns"], adjustments, notices, record["call"], record.get("dates_end", False)
    )


def _decode_stream(kind: str, **fields: Any) -> Any:
    if kind not in _TIMES | KINDS:
        raise NeedsCode(
            f"This result holds {kind!r}, a kind of observation that is not part of dsajax. Define it first."
        )
    return (_TIMES | KINDS)[kind](**fields)


def decode_data(record: dict[str, Any]) -> Data:
    streams = {name: _decode_stream(**each) for name, each in record["streams"].items()}
    outcomes = set(streams) - set(record.get("signals", ()))
    reading = decode_reading(record["reading"])
    plain = {name: record[name] for name in ("horizon", "seed_recoveries", "population", "sampled", "origin", "scales")}
    vintages = record.get("vintages") or {"infections": record.get("editions")}  # format 3 had the infections' alone
    later = {  # the first formats have none of these
        "completeness": record.get("completeness"),
        "_vintages": {name: Vintages(*(each[key] for key in _VINTAGES)) for name, each in vintages.items() if each},
        "_withdrawn": record.get("withdrawn", {}),
        "covariates": {name: Steps(**each) for name, each in record.get("covariates", {}).items()},
        "doses": Steps(**record["doses"]) if "doses" in record else None,
        "_groups": {name: decode_data(each) for name, each in record.get("groups", {}).items()},
    }
    return Data(**as_fields(streams, outcomes), **plain, **later, reading=reading, _may_be_empty=True)
