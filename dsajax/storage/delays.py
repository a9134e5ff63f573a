"""Results for delays and for fatality as records, and back."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsajax.bootstrap.delays import DelayBootstrap, around_delay_fit
from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError
from dsajax.data.cohort import Cohort
from dsajax.data.dataset import Data
from dsajax.data.delays import Delays
from dsajax.mle.delays import DelayFit
from dsajax.posterior.delays import DelayPosterior
from dsajax.results.delays import DelayEstimate, DelayPart
from dsajax.severity.fatality import Fatality
from dsajax.storage import encoding

KINDS = ("delay fit", "delay bootstrap", "delay posterior", "fatality")
_CLASSES: dict[str, Any] = {"delays": Delays, "cohort": Cohort}


def _encoded_data(data: Any) -> dict[str, Any]:
    if isinstance(data, Mapping):
        return {"kind": "groups", "groups": [[str(name), _encoded_data(each)] for name, each in data.items()]}
    if isinstance(data, InputError):
        return {"kind": "error", "message": str(data)}
    if isinstance(data, Data):
        return {"kind": "counts", "counts": encoding.encode_data(data)}
    fields = {each.name: getattr(data, each.name) for each in dataclasses.fields(data)}
    origin = data.origin.isoformat() if isinstance(data.origin, datetime.datetime) else data.origin
    return fields | {
        "kind": type(data).__name__.lower(),
        "origin": origin,
        "reading": encoding.encode_reading(data.reading),
    }


def _decoded_data(kind: str, **fields: Any) -> Any:
    if kind == "groups":
        return {name: _decoded_data(**each) for name, each in fields["groups"]}
    if kind == "error":
        return InputError(fields["message"])
    if kind == "counts":
        return encoding.decode_data(fields["counts"])
    origin = parse_iso_date(fields["origin"]) if isinstance(fields["origin"], str) else fields["origin"]
    return _CLASSES[kind](**fields | {"origin": origin, "reading": encoding.decode_reading(fields["reading"])})


def encoded_delay(result: DelayEstimate | Fatality) -> dict[str, Any]:
    if isinstance(result, DelayPart):
        return {"kind": "group", "of": encoded_delay(result.original), "name": result.name}
    record = {"warnings": encoding.encode_notices(result.warnings), "provenance": result.provenance}
    if isinstance(result, DelayBootstrap):
        return record | {
            "kind": "delay bootstrap",
            "fit": encoded_delay(result.fit),
            "replicates": encoding.columns(result.replicates),
        }
    record |= {
        "model": encoding.encode_model(result.specification),
        "data": _encoded_data(result.data),
        "names": list(result.estimates),
        "estimates": np.array(list(result.estimates.values())),
    }
    if isinstance(result, Fatality):
        return record | {"kind": "fatality", "intervals": result.interval_ends(0.95)}
    record["draws"] = encoding.columns(result.draws)
    if isinstance(result, DelayPosterior):
        own = {
            "chains": result.chains,
            "sample_stats": encoding.columns(result.sample_stats),
            "open_rows": result.open_rows,
        }
        return record | own | {"kind": "delay posterior"}
    assert isinstance(result, DelayFit)
    numbers = {name: getattr(result, name) for name in ("log_likelihood", "converged", "parameters")}
    return record | numbers | {"kind": "delay fit", "intervals": result.interval_ends(0.95)}


def decoded_delay(record: dict[str, Any], custom: list[Any]) -> DelayEstimate | Fatality:
    common = {"warnings": encoding.decode_notices(record["warnings"]), "provenance": record["provenance"]}
    if record["kind"] == "delay bootstrap":
        fit: Any = decoded_delay(record["fit"], custom)
        return around_delay_fit(fit, **common, replicates=pd.DataFrame(record["replicates"]))
    common |= {
        "specification": encoding.decode_model(record["model"], custom),
        "data": _decoded_data(**record["data"]),
        "estimates": dict(zip(record["names"], record["estimates"].tolist(), strict=True)),
    }
    if record["kind"] == "fatality":
        return Fatality(**common, found_intervals={0.95: record["intervals"]})
    common["stored_draws"] = pd.DataFrame(record["draws"])
    if record["kind"] == "delay posterior":
        open_rows = {name: (below, above) for name, (below, above) in record["open_rows"].items()}
        return DelayPosterior(
            **common, chains=record["chains"], sample_stats=pd.DataFrame(record["sample_stats"]), open_rows=open_rows
        )
    fit = DelayFit(**common, **{name: record[name] for name in ("log_likelihood", "converged", "parameters")})
    fit.found_intervals[fit.interval_kind, 0.95] = record["intervals"]
    return fit
