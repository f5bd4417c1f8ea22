"""One view of the tables that events come from: DataFrame, GeoDataFrame, dict or Dataset."""

import difflib
import itertools
import os
from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mpxr._errors import InputError
from mpxr.domain.crs import Floats, as_wkt, crs_of
from mpxr.events.columns import PREVIEW_ROWS, Preview
from mpxr.events.layout import is_events, label

MAX_EVENTS = 50_000_000
TableLike: TypeAlias = "pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike] | np.ndarray"
_POINT_TYPES = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)


class Table:
    """Columns by name, by position along one dimension, with any point geometry and CRS that the table has."""

    def __init__(self, table: TableLike) -> None:
        self.is_events = is_events(table)
        self.geometry: np.ndarray | None = None
        self.crs: str | None = None
        self.length: int | None = None
        self._columns: dict[Hashable, ArrayLike]
        if isinstance(table, pd.Series) and hasattr(table, "crs"):
            table = table.to_frame()
        if isinstance(table, pd.DataFrame):
            self._from_frame(table)
        elif isinstance(table, xr.Dataset):
            self._columns = {name: variable for name, variable in table.variables.items() if variable.ndim}
            self.crs = crs_of(table)
        elif isinstance(table, Mapping):
            self._columns = dict(table.items())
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
        active = getattr(frame, "active_geometry_name", None)
        if active in self._columns:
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

    @property
    def preview(self) -> Preview:
        return Preview(self.names, self._first_values, self.geometry is not None)

    def _first_values(self, name: Hashable) -> list[object]:
        values = self._columns[name]
        if getattr(values, "ndim", 1) != 1 or not pd.api.types.is_list_like(values):
            return []
        if isinstance(values, xr.Variable | xr.DataArray):
            return values[:PREVIEW_ROWS].values.tolist()  # the rest may not be loaded
        return list(itertools.islice(values, PREVIEW_ROWS))  # type: ignore[arg-type]

    def distinct_texts(self, name: Hashable) -> tuple[NDArray[np.intp], list[str]]:
        """A column's distinct values as text, with "" for a blank, and each row's position among them."""
        codes, distinct = pd.factorize(self.column(name, "column"), use_na_sentinel=False)
        return codes, [label(value).strip() for value in distinct] or [""]

    def column(self, name: object, argument: str) -> pd.Series:
        """A column with a plain index, whatever it had."""
        if not isinstance(name, Hashable):
            raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}. Give its name.")
        if name not in self._columns:
            raise self._no_such_column(name, argument)
        values: pd.Series = self._columns[name]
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

    def _no_such_column(self, name: Hashable, argument: str) -> InputError:
        spellings = {str(known).casefold().strip(): known for known in self._columns}
        close = difflib.get_close_matches(str(name).casefold(), spellings, 1)
        guess = f"Did you mean {spellings[close[0]]!r}? " if close else ""
        return InputError(f"{argument}={name!r} is not a column of the table. {guess}Choose from {self.names!r:.400}.")

    def points(self) -> tuple[Floats, Floats]:
        """The coordinates of the geometry; NaN where it is missing."""
        assert self.geometry is not None
        kinds = shapely.get_type_id(self.geometry)
        absent = (kinds == shapely.GeometryType.MISSING) | shapely.is_empty(self.geometry)
        single = np.isin(kinds, _POINT_TYPES) & (shapely.get_num_coordinates(self.geometry) == 1)
        other = ~absent & ~single
        if other.any():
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
