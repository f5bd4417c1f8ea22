"""Parquet and GeoParquet."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mpxr._errors import import_extra
from mpxr.events.columns import PREVIEW_ROWS
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Options, Source, check_size, check_unpacked, library_errors

if TYPE_CHECKING:
    from pyarrow import DataType
    from pyarrow.parquet import FileMetaData


def open_parquet(path: Path, options: Options) -> Source:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    with library_errors():
        metadata = parquet.read_metadata(path)
        schema = parquet.read_schema(path)
        shapes = json.loads((schema.metadata or {}).get(b"geo", b"{}")).get("primary_column")
    check_size(metadata.num_rows)
    names = [name for name in schema.names if name != shapes]
    row_numbers = np.arange(1, metadata.num_rows + 1)

    def load(columns: list[int]) -> pd.DataFrame:
        wanted = [names[index] for index in columns]
        check_size(metadata.num_rows, len(wanted))
        check_unpacked(_unpacked_size(metadata, wanted))
        with library_errors():
            frame = parquet.read_table(path, columns=wanted).to_pandas(ignore_metadata=True, types_mapper=_nullable)
        return frame.set_axis(columns, axis=1).set_axis(row_numbers)

    def peek(column: int) -> list[object]:
        with library_errors(), parquet.ParquetFile(path) as file:
            batch = next(file.iter_batches(PREVIEW_ROWS, columns=[names[column]]), None)
            return [] if batch is None else batch.column(0).to_pylist()

    def geometry() -> pd.Series:
        geopandas = import_extra("geopandas", "vector", "Reading GeoParquet")
        with library_errors():
            frame = geopandas.read_parquet(path, columns=[shapes])
        return frame.geometry.set_axis(row_numbers)

    return Source(
        [tidy(name) for name in names], load, peek, options, geometry=geometry if shapes else None, typed=True
    )


def _unpacked_size(metadata: "FileMetaData", names: list[str]) -> int:
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    parts = [group.column(index) for group in groups for index in range(group.num_columns)]
    return sum(part.total_uncompressed_size for part in parts if part.path_in_schema in names)


def _nullable(kind: "DataType") -> pd.Int64Dtype | None:
    """Integers with gaps would otherwise turn to floats, and a count to a continuous mark."""
    return pd.Int64Dtype() if str(kind).startswith(("int", "uint")) and str(kind) != "uint64" else None
