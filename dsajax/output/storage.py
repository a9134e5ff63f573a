"""`save` and `load`: a result as one zip file of JSON and NumPy arrays. docs/files.md gives the format."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice, positive_number, whole_number
from dsajax._files import replacing
from dsajax._hints import FilePath
from dsajax.inference.batches.many import Fits, table_of
from dsajax.inference.bootstrap.bootstrap import Bootstrap
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.maximum.maximum import keep_intervals, visited_values
from dsajax.inference.mle.fit import Fit
from dsajax.inference.mle.profile import Profile
from dsajax.inference.posterior.calibrated import Calibrated
from dsajax.inference.posterior.posterior import Posterior, calibrated_parts_of
from dsajax.inference.results.result import Result, estimate_of, intervals_of, uncertainty_of
from dsajax.inference.tracking.course import Course
from dsajax.inference.tracking.paths import Paths
from dsajax.inference.tracking.result import Track, course_of
from dsajax.inference.tracking.timeline import Timeline
from dsajax.output import encoding
from dsajax.solvers.grid import METHODS, MOST_STEPS, Grid

FORMAT = 2
_INDEX = "result.json"
_PROFILE_NUMBERS = ("estimate", "lower", "upper", "level", "cutoff")


def save(result: Result | Fits | Profile, path: FilePath) -> None:
    """Write a result with its model, data, draws, warnings and provenance. The file appears whole or not at all."""
    arrays: list[np.ndarray] = []

    def array_reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.asarray(value))
        return {"$array": f"arrays/{len(arrays) - 1}.npy"}

    index = json.dumps(
        {"format": "dsajax", "version": FORMAT, "result": _encoded(result)},
        default=array_reference,
        allow_nan=False,
        indent=1,
    )
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_INDEX, index)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: FilePath, *, custom: Iterable[Any] = ()) -> Any:
    """Open what `save` wrote. No code in the file is run.

    Args:
        path: The file.
        custom: Your own laws, intensities or functions, if the model has any.
    """
    path = Path(path).expanduser()
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            version = json.loads(archive.read(_INDEX))["version"]

            def with_arrays(record: dict[str, Any]) -> Any:
                if set(record) != {"$array"}:
                    return record
                return np.lib.format.read_array(io.BytesIO(archive.read(record["$array"])), allow_pickle=False)

            if whole_number("Its version", version, 1) <= FORMAT:
                return _decoded(json.loads(archive.read(_INDEX), object_hook=with_arrays)["result"], list(custom))
    except encoding.NeedsCode:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a result saved by dsajax ({type(error).__name__}: {error}). "
            "Restore it from a copy, or run the analysis again."
        ) from None
    raise InputError(
        f"{path} is in format {version}, which is newer than this dsajax reads ({FORMAT}). Upgrade dsajax."
    )


def is_saved_result(path: Path) -> bool:
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return _INDEX in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: column.to_numpy() for name, column in table.items()}


def _encoded(result: Any) -> dict[str, Any]:
    if isinstance(result, Fits):
        members = [
            {"name": name if isinstance(name, str | int | float | np.number | tuple) else str(name)}
            | ({"fit": _encoded(result.fits[name])} if name in result.fits else {"error": message})
            for name, message in result["message"].items()
        ]
        return {"kind": "fits", "label": result.index.name, "members": members}
    if isinstance(result, Profile):
        numbers = {name: np.array(getattr(result, name)) for name in (*_PROFILE_NUMBERS, "values", "log_likelihood")}
        return {"kind": "profile", "name": result.name, "method": result.method, **numbers}
    if not isinstance(result, Result):
        raise InputError(
            f"save takes a result of fit, bootstrap, sample, track, profile or fit_many; got {type(result).__name__}."
        )
    record = {"warnings": encoding.encode_notices(result.warnings), "provenance": result.provenance}
    if isinstance(result, Bootstrap):
        return record | {
            "kind": "bootstrap",
            "fit": _encoded(result.fit),
            "method": result.method,
            "replicates": _columns(result.replicates),
            "widened": uncertainty_of(result).widened,
        }
    estimate = estimate_of(result)
    grid = estimate.grid
    record |= {
        "model": encoding.encode_model(result.specification),
        "data": encoding.encode_data(result.data),
        "grid": {"step": float(grid.step), "steps": grid.steps, "reach": grid.reach, "method": grid.method},
        "names": list(estimate.rows),
        "estimates": np.array(list(estimate.rows.values())),
    }
    if isinstance(result, Posterior):
        return record | {
            "kind": "posterior",
            "chains": result.chains,
            "draws": _columns(result.draws),
            "sample_stats": _columns(result.sample_stats),
            "calibrated": _encoded_calibration(calibrated_parts_of(result)),
        }
    if isinstance(result, Track):
        course = course_of(result)
        return record | {
            "kind": "track",
            "converged": result.converged,
            "draws": _columns(result.draws),
            "timeline": course.timeline._asdict(),
            "stretch_ends": course.stretch_ends,
            "paths": course.paths._asdict(),
        }
    assert isinstance(result, Fit)
    return record | {
        "kind": "fit",
        "log_likelihood": result.log_likelihood,
        "converged": result.converged,
        "visited": visited_values(result),
        "intervals": intervals_of(result, 0.95),
        "uncertainty": uncertainty_of(result)._asdict(),
    }


def _encoded_calibration(parts: Calibrated | None) -> dict[str, Any] | None:
    if parts is None:
        return None
    tables = {"fitting": _columns(parts.fitting), "curves": _columns(parts.curves)}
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


def _decoded(record: dict[str, Any], custom: list[Any]) -> Any:
    kind = record["kind"]
    choice("kind of result", kind, ["fit", "bootstrap", "posterior", "track", "profile", "fits"])
    if kind == "fits":
        members = {
            tuple(each["name"]) if isinstance(each["name"], list) else each["name"]: _decoded(each["fit"], custom)
            if "fit" in each
            else each["error"]
            for each in record["members"]
        }
        return table_of(members, record["label"])
    if kind == "profile":
        return Profile(
            record["name"],
            record["values"],
            record["log_likelihood"],
            **{name: float(record[name]) for name in _PROFILE_NUMBERS},
            method=record.get("method", "profile"),
        )
    common = {"warnings": encoding.decode_notices(record["warnings"]), "provenance": record["provenance"]}
    if kind == "bootstrap":
        fit = _decoded(record["fit"], custom)
        estimate = estimate_of(fit)
        inherited = {
            "specification": fit.specification,
            "data": fit.data,
            "_estimates": estimate.rows,
            "_grid": estimate.grid,
            "_widened": record.get("widened", False),
        }
        return Bootstrap(
            **common, **inherited, fit=fit, method=record["method"], replicates=pd.DataFrame(record["replicates"])
        )
    grid = record["grid"]
    choice("method", grid["method"], METHODS)
    steps, reach = (whole_number(name, grid[name], 1, 4 * MOST_STEPS) for name in ("steps", "reach"))
    common |= {
        "specification": encoding.decode_model(record["model"], custom),
        "data": encoding.decode_data(record["data"]),
        "_grid": Grid(np.float64(positive_number("step", grid["step"])), steps, reach, grid["method"]),
        "_estimates": dict(zip(record["names"], record["estimates"].tolist(), strict=True)),
    }
    if kind == "posterior":
        tables = {"_draws": pd.DataFrame(record["draws"]), "sample_stats": pd.DataFrame(record["sample_stats"])}
        return Posterior(
            **common, **tables, chains=record["chains"], _calibrated=_decoded_calibration(record.get("calibrated"))
        )
    if kind == "track":
        course = Course(Timeline(**record["timeline"]), record["stretch_ends"], Paths(**record["paths"]))
        return Track(**common, converged=record["converged"], _draws=pd.DataFrame(record["draws"]), _course=course)
    numbers = {name: record[name] for name in ("log_likelihood", "converged")}
    fit = Fit(**common, **numbers, _visited=record["visited"])
    uncertainty = Uncertainty(**record["uncertainty"]) if "uncertainty" in record else None
    keep_intervals(fit, 0.95, record["intervals"], uncertainty)
    return fit
