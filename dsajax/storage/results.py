"""One result as a record of plain values and arrays, and back."""

from typing import Any, cast

import numpy as np
import pandas as pd

from dsajax.bootstrap.bootstrap import Bootstrap, around
from dsajax.common.errors import InputError, choice, positive_number, whole_number
from dsajax.common.labels import ByName
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.mle.intervals import Found
from dsajax.mle.joint.member import Member
from dsajax.mle.joint.result import Joint
from dsajax.mle.profile import Profile
from dsajax.mle.result import Fit
from dsajax.models.sir import SIR
from dsajax.posterior.calibrated import Calibrated
from dsajax.posterior.posterior import Posterior
from dsajax.results.delays import DelayEstimate
from dsajax.results.estimate import Estimate
from dsajax.results.modelled import Altered, GroupPart
from dsajax.severity.fatality import Fatality
from dsajax.solvers.grid import METHODS, MOST_STEPS, Grid
from dsajax.storage import delays, encoding, joint
from dsajax.storage.trajectories import decode_trajectory, encode_trajectory, trajectory_of_format_2
from dsajax.tracking.request import Request
from dsajax.tracking.result import Track
from dsajax.tracking.track import with_history

_PROFILE_NUMBERS = ("estimate", "lower", "upper", "level", "cutoff")


def encoded(result: Any) -> dict[str, Any]:
    if isinstance(result, Profile):
        numbers = {name: np.array(getattr(result, name)) for name in (*_PROFILE_NUMBERS, "values", "log_likelihood")}
        return {"kind": "profile", "name": result.name, "method": result.method, **numbers}
    if isinstance(result, DelayEstimate | Fatality):
        return delays.encoded_delay(result)
    if isinstance(result, Joint):
        return joint.encoded_joint(result, encoded)
    if isinstance(result, GroupPart):
        return {"kind": "group", "of": encoded(result.original), "name": result.name}
    if isinstance(result, Altered):
        raise InputError("A group's part of a what_if cannot be saved alone. Save the whole what_if.")
    if not isinstance(result, Estimate):
        raise InputError(
            f"save takes a result of fit, bootstrap, sample, track, profile or fit_many; got {type(result).__name__}."
        )
    record = {"warnings": encoding.encode_notices(result.warnings), "provenance": result.provenance}
    if isinstance(result, Bootstrap):
        return record | {
            "kind": "bootstrap",
            "fit": encoded(result.fit),
            "method": result.method,
            "replicates": encoding.columns(result.replicates),
            "widened": result.uncertainty.widened,
        }
    grid = result.grid
    record |= {
        "model": encoding.encode_model(result.specification),
        "data": encoding.encode_data(result.data),
        "grid": {"step": float(grid.step), "steps": grid.steps, "reach": grid.reach, "method": grid.method},
        "names": list(result.estimates),
        "estimates": np.array(list(result.estimates.values())),
    }
    if isinstance(result, Posterior):
        return record | {
            "kind": "posterior",
            "chains": result.chains,
            "draws": encoding.columns(result.draws),
            "sample_stats": encoding.columns(result.sample_stats),
            "calibrated": _encoded_calibration(result.calibration),
        }
    if isinstance(result, Track):
        return record | {
            "kind": "track",
            "converged": result.converged,
            "draws": encoding.columns(result.draws),
            "course": encode_trajectory(result.trajectory if _can_wait(result) else result.whole_trajectory),
            "members": {name: encoded(each) for name, each in result.members.items()},
        }
    if isinstance(result, Member):
        return record | {"kind": "member", **joint.encoded_member(result)}
    assert isinstance(result, Fit)
    return record | {
        "kind": "fit",
        "log_likelihood": result.log_likelihood,
        "converged": result.converged,
        "visited": result.visited,
        "intervals": result.interval_ends(0.95),
        "uncertainty": result.uncertainty._asdict(),
    }


def _can_wait(result: Track) -> bool:
    """Whether its earlier years are still unfitted, and the file will hold all that is needed to fit them."""
    return "whole_trajectory" not in vars(result) and not isinstance(result.provenance["options"]["expected_size"], str)


def _encoded_calibration(parts: Calibrated | None) -> dict[str, Any] | None:
    if parts is None:
        return None
    tables = {"fitting": encoding.columns(parts.fitting), "curves": encoding.columns(parts.curves)}
    return parts._asdict() | tables | {"uncertainty": parts.uncertainty._asdict()}


def _decoded_calibration(record: dict[str, Any] | None) -> Calibrated | None:
    if record is None:
        return None
    return Calibrated(
        fitting=pd.DataFrame(record["fitting"]),
        curves=pd.DataFrame(record["curves"]),
        fits_well=record["fits_well"],
        weight=record["weight"],
        uncertainty=Uncertainty(**record["uncertainty"]),
    )


def decoded(record: dict[str, Any], custom: list[Any]) -> Any:
    kind = record["kind"]
    if kind in delays.KINDS:
        return delays.decoded_delay(record, custom)
    choice("kind of result", kind, ["fit", "bootstrap", "posterior", "track", "profile", "joint", "member", "group"])
    if kind == "profile":
        return Profile(
            record["name"],
            record["values"],
            record["log_likelihood"],
            **{name: float(record[name]) for name in _PROFILE_NUMBERS},
            method=record.get("method", "profile"),
        )
    if kind == "group":
        return decoded(record["of"], custom).members[record["name"]]
    common = {"warnings": encoding.decode_notices(record["warnings"]), "provenance": record["provenance"]}
    if kind == "joint":
        return joint.decoded_joint(record, common, lambda each: decoded(each, custom), custom)
    if kind == "bootstrap":
        own = {"method": record["method"], "replicates": pd.DataFrame(record["replicates"])}
        return around(decoded(record["fit"], custom), **common, **own, is_widened=record.get("widened", False))
    grid = record["grid"]
    choice("method", grid["method"], METHODS)
    steps, reach = (whole_number(name, grid[name], 1, 4 * MOST_STEPS) for name in ("steps", "reach"))
    common |= {
        "specification": encoding.decode_model(record["model"], custom),
        "data": encoding.decode_data(record["data"]),
        "grid": Grid(np.float64(positive_number("step", grid["step"])), steps, reach, grid["method"]),
        "estimates": dict(zip(record["names"], record["estimates"].tolist(), strict=True)),
    }
    if kind == "posterior":
        tables = {"stored_draws": pd.DataFrame(record["draws"]), "sample_stats": pd.DataFrame(record["sample_stats"])}
        return Posterior(
            **common, **tables, chains=record["chains"], calibration=_decoded_calibration(record.get("calibrated"))
        )
    if kind == "track":
        trajectory = decode_trajectory(
            record["course"] if "course" in record else trajectory_of_format_2(record), common["data"].covariates
        )
        members = ByName((name, decoded(each, custom)) for name, each in record.get("members", {}).items())
        draws = pd.DataFrame(record["draws"])
        track = Track(
            **common, converged=record["converged"], stored_draws=draws, trajectory=trajectory, group_members=members
        )
        options = track.provenance["options"]
        return with_history(
            track,
            Request(cast(SIR, track.specification), options["expected_size"], options["weekday"], options["seed"]),
        )
    if kind == "member":
        return joint.decoded_member(record, common)
    if np.shape(record["intervals"]) != (len(record["names"]), 2) or np.ndim(record["visited"]) != 2:
        raise ValueError("its arrays do not match its estimates")
    numbers = {name: record[name] for name in ("log_likelihood", "converged")}
    fit = Fit(**common, **numbers, visited=record["visited"])
    uncertainty = Uncertainty(**record["uncertainty"]) if "uncertainty" in record else None
    # The saved intervals are shown in place of a new search.
    fit.found_intervals[fit.interval_kind, 0.95] = Found(record["intervals"], uncertainty=uncertainty)
    return fit
