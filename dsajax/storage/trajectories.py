"""A trajectory as a record. Each key is written out, so that renaming a field cannot change the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.common.steps import Steps
from dsajax.models.reporting.anomalies import Anomaly
from dsajax.tracking.covariates import NO_COVARIATES, Covariates
from dsajax.tracking.future import Outlook, Paths
from dsajax.tracking.guide import Guide
from dsajax.tracking.timeline import Timeline
from dsajax.tracking.trajectory import Reported, Share, Stretch, Trajectory

_TIMELINE = ("start", "width", "cells", "cells_per_knot", "memory", "generation_time", "lags")
_PATHS = ("log_infections", "log_reproduction", "generation_weights")
_OUTLOOK = (
    "level", "depletion", "wave_cases", "drift_sd", "drift_spread", "saturation", "caution", "relaxation", "chance",
    "level_error", "imported", "sources", "phase_in",
)  # fmt: skip
_ANOMALY = ("kind", "start", "end", "chance")
_GUIDE = ("knots", "log_infections")
_SHARE = ("log_share", "step_sd", "spacing")


def _keyed(keys: tuple[str, ...], values: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip(keys, values, strict=True))


def encode_trajectory(trajectory: Trajectory) -> dict[str, Any]:
    streams = [
        {
            "name": name,
            "delay_weights": each.delay_weights,
            "share": each.share and _keyed(_SHARE, each.share),
            "stretches": [{"end": end, "slots": slots} for end, slots in each.stretches],
            "is_stock": each.is_stock,
            "unit": each.unit,
        }
        for name, each in trajectory.streams.items()
    ]
    return {
        "timeline": _keyed(_TIMELINE, trajectory.timeline),
        "paths": _keyed(_PATHS, trajectory.paths),
        "outlook": _keyed(_OUTLOOK, trajectory.outlook),
        "streams": streams,
        "seed": trajectory.seed,
        "accidents": [_keyed(_ANOMALY, each) for each in trajectory.anomalies],
        "guide": trajectory.guide and _keyed(_GUIDE, trajectory.guide),
        "covariates": {"centres": trajectory.covariates.centres, "log_effects": trajectory.covariates.log_effects},
    }


def decode_trajectory(record: dict[str, Any], covariates: Mapping[str, Steps]) -> Trajectory:
    streams = {
        each["name"]: Reported(
            each["delay_weights"],
            each["share"] and Share(*(each["share"][key] for key in _SHARE)),
            [Stretch(stretch["end"], stretch["slots"]) for stretch in each["stretches"]],
            each.get("is_stock", False),
            each.get("unit", 1.0),
        )
        for each in record["streams"]
    }
    timeline = Timeline(*(record["timeline"][key] for key in _TIMELINE))
    paths = Paths(*(record["paths"][key] for key in _PATHS))
    at_once = {"phase_in": np.zeros_like(record["outlook"]["level"])}  # as in the forecasts of formats 2 and 3
    outlook = Outlook(*((at_once | record["outlook"])[key] for key in _OUTLOOK))
    draws, groups = np.shape(outlook.level)
    if np.shape(paths.log_infections) != (draws, groups, timeline.lags + timeline.cells):
        raise ValueError("its paths do not match its timeline")
    anomalies = tuple(Anomaly(*(each[key] for key in _ANOMALY)) for each in record["accidents"])
    guide = Guide(*(record["guide"][key] for key in _GUIDE)) if record.get("guide") else None
    effects = Covariates(dict(covariates), **record["covariates"]) if "covariates" in record else NO_COVARIATES
    return Trajectory(timeline, paths, outlook, streams, record["seed"], anomalies, guide, effects)


def trajectory_of_format_2(track: dict[str, Any]) -> dict[str, Any]:
    """That format left the future to constants in the code, which are the numbers here."""
    paths = track["paths"]
    drift_sd = paths["drift_sd"]
    responsiveness = drift_sd**2 / (drift_sd**2 + 0.05**2)
    outlook = {name: paths[name] for name in ("level", "depletion", "wave_cases", "saturation")} | {
        "drift_sd": drift_sd**0.7 * 0.15**0.3,
        "drift_spread": np.full(len(drift_sd), 0.4),
        "caution": 2 * responsiveness,
        "relaxation": 0.08 * responsiveness,
        "chance": np.zeros(len(drift_sd)),
        "level_error": np.zeros(len(drift_sd)),
        "imported": np.zeros(len(drift_sd)),
        "sources": np.tile([[1.0], [0.0]], (len(drift_sd), 1, track["timeline"]["lags"])),
    }

    def stretch(end: float, weekday: np.ndarray, dispersion: np.ndarray) -> dict[str, Any]:
        factors = np.broadcast_to(weekday + 1e-12, (len(dispersion), 7))
        days = ("tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
        slots = {f"weekday.{day}": factors[:, at] / factors[:, 0] for at, day in enumerate(days, 1)}
        return {"end": end, "slots": slots | {"noise.dispersion": dispersion}}

    ends = track["stretch_ends"].tolist()
    tracked = {
        "name": track.get("stream", "infections"),
        "delay_weights": paths["delay_weights"] if (paths["delay_weights"][:, 0] < 1).any() else None,
        "share": None,
        "stretches": [stretch(end, paths["weekday"][:, at], paths["dispersion"][:, at]) for at, end in enumerate(ends)],
    }
    outcomes = [
        {
            "name": name,
            "delay_weights": own["delay_weights"][own["kind"]],
            "share": own,
            "stretches": [stretch(ends[-1], own["weekday"], own["dispersion"])],
        }
        for name, own in ((each["name"], each["paths"]) for each in track.get("outcomes", []))
    ]
    return {
        "timeline": track["timeline"],
        "paths": paths | {name: paths[name][:, None] for name in ("log_infections", "log_reproduction")},
        "outlook": {name: each[:, None] for name, each in outlook.items()},
        "streams": [tracked, *outcomes],
        "seed": track["provenance"]["options"]["seed"],
        "accidents": [],
    }
