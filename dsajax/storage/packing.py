"""A record as a zip archive of JSON and NumPy arrays."""

import json
import zipfile
from typing import IO, Any

import numpy as np

from dsajax.common.archives import Archive
from dsajax.common.errors import InputError, whole_number

FORMAT = 4
INDEX = "result.json"


class NewerFormat(InputError):
    """The archive may be sound, but a later dsajax wrote it."""


def pack(record: dict[str, Any], file: IO[bytes]) -> None:
    arrays: list[np.ndarray] = []

    def array_reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.asarray(value))
        return {"$array": f"arrays/{len(arrays) - 1}.npy"}

    whole = {"format": "dsajax", "version": FORMAT, "result": record}
    index = json.dumps(whole, default=array_reference, allow_nan=False, indent=1)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(INDEX, index)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def unpacked(content: bytes, name: object) -> dict[str, Any]:
    """Damage may raise any kind of error."""
    archive = Archive(content)
    index = archive.read(INDEX)
    version = whole_number("Its version", json.loads(index)["version"], 1)
    if version > FORMAT:
        raise NewerFormat(
            f"{name} is in format {version}, which is newer than this dsajax reads ({FORMAT}). Upgrade dsajax."
        )

    def with_arrays(record: dict[str, Any]) -> Any:
        return archive.array(record["$array"]) if set(record) == {"$array"} else record

    return json.loads(index, object_hook=with_arrays)["result"]
