"""A hub's table as the file that the hub takes."""

import re
from pathlib import Path

import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.files import replacing
from dsajax.common.text import as_csv

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-\w+-\w+(\.csv|(\.(snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2))?\.parquet)", re.ASCII)
_OTHER_FORMATS = (".arrow", ".feather", ".gz", ".json", ".xlsx", ".zip")


def check_ending(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"A hub file is CSV or Parquet, so it cannot be {path.name}. End its name in .csv or .parquet."
        )


def fault_in_name(path: Path, table: pd.DataFrame) -> str | None:
    reference_date = f"{table.iloc[0, 0]:%Y-%m-%d}"
    match = _NAME.fullmatch(path.name)
    if match and match[1] == reference_date:
        return None
    return f"The hub will refuse the name {path.name}. Call the file {reference_date}-TEAM-MODEL{path.suffix}."


def write_hub_file(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as file:
        if path.suffix.lower() != ".parquet":
            file.write(as_csv(table, index=False, na_rep="NA").encode())
            return
        import pyarrow as pa
        from pyarrow import parquet

        types = dict.fromkeys(table, pa.string()) | {
            table.columns[0]: pa.date32(),
            "target_end_date": pa.date32(),
            "horizon": pa.int32(),
            "value": pa.int32() if table.attrs.get("whole_values") else pa.float64(),
        }
        if table["output_type_id"].dtype == float:
            types["output_type_id"] = pa.float64()
        parquet.write_table(pa.table({name: pa.array(table[name]).cast(types[name]) for name in table}), file)
