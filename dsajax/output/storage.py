"""`save` and `load`: a result as one zip file of JSON and NumPy arrays. storage/FORMAT.md gives the format."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dsajax.batches.table import Fits, table_of
from dsajax.common.errors import InputError
from dsajax.common.files import replacing
from dsajax.common.hints import FilePath
from dsajax.common.steps import Steps
from dsajax.mle.profile import Profile
from dsajax.output.scenario_inputs import Series
from dsajax.output.what_if import WhatIf
from dsajax.results.result import Result
from dsajax.storage.encoding import NeedsCode
from dsajax.storage.packing import INDEX, NewerFormat, pack, unpacked
from dsajax.storage.results import decoded, encoded


def save(result: Result | WhatIf | Fits | Profile, path: FilePath) -> None:
    """Write a result with its model, data, draws, warnings and provenance. The file appears whole or not at all.

    Args:
        result: From `fit`, `bootstrap`, `sample`, `track`, `what_if`, `profile`, `fit_many` or `track_many`.
        path: The file, which `load` opens.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> dsa.save(dsa.track(data, dsa.Gamma(3.2, 1.8)), "flu.dsa")
    """
    record = _encoded(result)
    with replacing(path) as file:
        pack(record, file)


def load(path: FilePath, *, custom: Iterable[Any] = ()) -> Any:
    """Open what `save` wrote. No code in the file is run.

    Args:
        path: The file.
        custom: Your own laws, intensities or functions, if the model has any.

    Returns:
        The result, of the same kind as was saved.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> dsa.save(dsa.track(data, dsa.Gamma(3.2, 1.8)), "flu.dsa")
        >>> type(dsa.load("flu.dsa")).__name__
        'Track'
    """
    path = Path(path).expanduser()
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    try:
        record = unpacked(content, path)
        return _decoded(record, list(custom))
    except (NeedsCode, NewerFormat):
        raise
    except Exception as error:  # zipfile, JSON and NumPy each have their own
        raise InputError(
            f"{path} is damaged, or is not a result saved by dsajax ({type(error).__name__}: {str(error)[:200]}). "
            "Restore it from a copy, or run the analysis again."
        ) from None


def is_saved_result(path: Path) -> bool:
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return INDEX in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _encoded(result: Any) -> dict[str, Any]:
    if isinstance(result, WhatIf):
        series = {
            name: [{key: vars(steps) for key, steps in by_name.items()} for by_name in each]
            for name, each in result.series.items()
        }
        scenario = {"changes": result.changes, "series": series, "days": result.days}
        return {"kind": "what_if", "of": encoded(result.result), **scenario}
    return _encoded_table(result) if isinstance(result, Fits) else encoded(result)


def _decoded(record: dict[str, Any], custom: list[Any]) -> Any:
    if record["kind"] == "what_if":
        changes = {name: float(each) for name, each in record["changes"].items()}
        series = {
            name: Series(*({key: Steps(**steps) for key, steps in by_name.items()} for by_name in each))
            for name, each in record.get("series", {}).items()
        }
        return WhatIf(decoded(record["of"], custom), changes, series, record.get("days", 0.0))
    return (_decoded_table if record["kind"] == "fits" else decoded)(record, custom)


def _encoded_table(table: Fits) -> dict[str, Any]:
    members = [
        {"name": name if isinstance(name, str | int | float | np.number | tuple) else str(name)}
        | ({"fit": encoded(table.fits[name])} if name in table.fits else {"error": message})
        for name, message in table["message"].items()
    ]
    return {"kind": "fits", "label": table.index.name, "members": members}


def _decoded_table(record: dict[str, Any], custom: list[Any]) -> Fits:
    members = {}
    for each in record["members"]:
        name = tuple(each["name"]) if isinstance(each["name"], list) else each["name"]
        members[name] = decoded(each["fit"], custom) if "fit" in each else each["error"]
    return table_of(members, record["label"])
