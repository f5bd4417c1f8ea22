"""One view of the tables that events come from: DataFrame, GeoDataFrame, dict or Dataset."""

import difflib
import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.crs import Floats, as_wkt, crs_of

MAX_EVENTS = 50_000_000


class Table:
    """Columns by name, by position along one dimension, with any point geometry and CRS that the table has."""

    def __init__(self, table: Any) -> None:
        self.geometry: Any = None
        self.crs: str | None = None
        self.length: int | None = None
        self._columns: dict[Hashable, Any]
        if isinstance(table, pd.Series) and hasattr(table, "crs"):
            table = table.to_frame()
        if isinstance(table, pd.DataFrame):
            self._from_frame(table)
        elif isinstance(table, xr.Dataset):
            self._columns = {name: variable for name, variable in table.variables.items() if variable.ndim}
            self.crs = crs_of(table)
        elif isinstance(table, Mapping):
            self._columns = dict(table)
        elif isinstance(table, np.ndarray) and table.dtype.names:
            self._columns = {name: table[name] for name in table.dtype.names}
        else:
            mend = "Use mpxr.read_events for a file." if isinstance(table, str | os.PathLike) else ""
            raise InputError(
                f"The table is a {type(table).__name__}, which has no named columns. "
                + (mend or "Give a DataFrame, a GeoDataFrame, a Dataset, or a dict such as {'x': x, 'y': y}.")
            )

    def _from_frame(self, frame: pd.DataFrame) -> None:
        self._set_length("the table", len(frame))
        self._columns = {name: frame.index.get_level_values(name) for name in frame.index.names if name is not None}
        self._columns |= {name: frame[name] for name in frame.columns}
        if (active := getattr(frame, "active_geometry_name", None)) in self._columns:
            self.geometry = np.asarray(self._columns.pop(active))
            self.crs = None if frame.crs is None else as_wkt(frame.crs)

    def _set_length(self, what: str, length: int) -> None:
        if length > MAX_EVENTS:
            raise InputError(
                f"There are {length:,} events, past the limit of {MAX_EVENTS:,}. Fit a sample, or split the area."
            )
        if self.length not in (None, length):
            raise InputError(f"{what} has {length:,} values, not {self.length:,}. Give one value for each event.")
        self.length = length

    @property
    def names(self) -> list[Hashable]:
        return list(self._columns)

    def column(self, name: Any, argument: str) -> pd.Series:
        """A column with a plain index, whatever it had."""
        if not isinstance(name, Hashable):
            raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}. Give its name.")
        if name not in self._columns:
            spellings = {str(known).casefold().strip(): known for known in self._columns}
            close = difflib.get_close_matches(str(name).casefold(), spellings, 1)
            raise InputError(
                f"{argument}={name!r} is not a column of the table. "
                + (f"Did you mean {spellings[close[0]]!r}? " if close else "")
                + f"Choose from {self.names!r:.400}."
            )
        values = self._columns[name]
        if isinstance(values, xr.Variable | xr.DataArray):
            values = values.data if isinstance(values.dtype, pd.api.extensions.ExtensionDtype) else values.values
        if isinstance(values, pd.DataFrame):
            raise InputError(f"The table has {values.shape[1]} columns named {name!r}. Rename all but one.")
        if getattr(values, "ndim", 1) != 1 or not pd.api.types.is_list_like(values):
            raise InputError(
                f"Column {name!r} has shape {np.shape(values)}. Give a one-dimensional array, a value for each event."
            )
        self._set_length(f"Column {name!r}", len(values))
        if isinstance(values, np.ndarray) and not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
        return pd.Series(values).reset_index(drop=True)

    def points(self) -> tuple[Floats, Floats]:
        """The coordinates of the geometry; NaN where it is missing."""
        kinds = shapely.get_type_id(self.geometry)
        absent = (kinds == -1) | shapely.is_empty(self.geometry)
        single = np.isin(kinds, (0, 4)) & (shapely.get_num_coordinates(self.geometry) == 1)
        if (other := ~absent & ~single).any():
            raise InputError(
                f"{other.sum():,} geometries are not single points, such as a {self.geometry[other][0].geom_type}. "
                "Use .explode() for multipoints, or .representative_point() for shapes."
            )
        coordinates = np.full((len(kinds), 2), np.nan)
        coordinates[single] = shapely.get_coordinates(self.geometry[single])
        return coordinates[:, 0], coordinates[:, 1]


def as_numbers(column: pd.Series, what: str, mend: str) -> Floats:
    """A column as float64, with NaN for blanks. Text that is not a number is an error, never a blank."""
    if column.dtype.kind in "mMc":
        raise InputError(f"{what} holds {column.dtype} values, not real numbers. {mend}")
    if column.dtype.kind not in "biuf":
        column = column.astype(object)
        parsed = pd.to_numeric(column, errors="coerce")
        unread = column[parsed.isna() & column.notna()]
        unread = unread[unread.astype(str).str.strip() != ""]
        if len(unread):
            raise InputError(
                f"{what} has {len(unread):,} value(s) that are not numbers, such as {unread.iloc[0]!r} "
                f"in row {unread.index[0]}. {mend}"
            )
        column = parsed
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:
        # Through its shortest decimal: float32 0.1 would otherwise lie outside a window that ends at 0.1.
        distinct, codes = np.unique(column.to_numpy(np.float32, na_value=np.nan), return_inverse=True)
        return distinct.astype(str).astype(float)[codes]
    return column.to_numpy(float, na_value=np.nan, copy=True)
