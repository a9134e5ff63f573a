"""A joint result and its members as records, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dsajax.bootstrap.joint import JointBootstrap
from dsajax.common.labels import ByName
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.mle.joint.member import Member
from dsajax.mle.joint.result import Joint
from dsajax.posterior.joint import JointPosterior
from dsajax.storage import encoding


def encoded_member(member: Member) -> dict[str, Any]:
    """What it holds beyond any result's."""
    assert member.stored_draws is not None
    return {
        "name": member.name,
        "log_likelihood": member.log_likelihood,
        "converged": member.converged,
        "visited": member.visited,
        "draws": encoding.columns(member.stored_draws),
        "prior_shares": member.prior_shares,
        "calibrated": member.is_calibrated,
        "density": member.is_density,
        "uncertainty": member.uncertainty._asdict(),
        "method": member.method_facts(),
    }


def decoded_member(record: dict[str, Any], common: dict[str, Any]) -> Member:
    return Member(
        **common,
        log_likelihood=record["log_likelihood"],
        converged=record["converged"],
        visited=record["visited"],
        stored_draws=pd.DataFrame(record["draws"]),
        name=record["name"],
        prior_shares=record["prior_shares"],
        is_calibrated=record["calibrated"],
        is_density=record["density"],
        stated_uncertainty=Uncertainty(**record["uncertainty"]),
        stated_facts=tuple(record["method"]),
    )


def encoded_joint(result: Joint, encoded: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
    record = {
        "kind": "joint",
        "warnings": encoding.encode_notices(result.warnings),
        "provenance": result.provenance,
        "model": encoding.encode_model(result.specification),
        "members": {name: encoded(each) for name, each in result.members.items()},
        "draws": encoding.columns(result.draws),
        "estimates": np.array(list(result.estimates.values())),
        "converged": result.converged,
        "uncertainty": result.uncertainty._asdict(),
    }
    if isinstance(result, JointBootstrap):
        return record | {
            "fit": encoded(result.fit),
            "method": result.method,
            "replicates": encoding.columns(result.replicates),
        }
    if isinstance(result, JointPosterior):
        return record | {"chains": result.chains, "sample_stats": encoding.columns(result.sample_stats)}
    return record


def decoded_joint(
    record: dict[str, Any], common: dict[str, Any], decoded: Callable[[Any], Any], custom: list[Any]
) -> Joint:
    common = common | {
        "specification": encoding.decode_model(record["model"], custom),
        "parts": ByName((name, decoded(each)) for name, each in record["members"].items()),
        "stored_draws": pd.DataFrame(record["draws"]),
        "converged": record["converged"],
        "estimates": dict(zip(record["draws"], record["estimates"].tolist(), strict=True)),
        "stated_uncertainty": Uncertainty(**record["uncertainty"]),
    }
    if "replicates" in record:
        replicates = pd.DataFrame(record["replicates"])
        return JointBootstrap(**common, fit=decoded(record["fit"]), method=record["method"], replicates=replicates)
    if "chains" in record:
        return JointPosterior(**common, chains=record["chains"], sample_stats=pd.DataFrame(record["sample_stats"]))
    return Joint(**common)
