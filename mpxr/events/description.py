"""What the user says of a table: the arguments that `as_events` and `read_events` share."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain.crs import as_wkt, is_lonlat
from mpxr.domain.windows import Outline, read_outline
from mpxr.events.columns import Columns, Search
from mpxr.events.repeats import Repeats

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

MarksLike: TypeAlias = Iterable[Hashable] | Mapping[str, str | None]
WindowLike: TypeAlias = (
    "Sequence[float] | shapely.Geometry | str | os.PathLike[str] | xr.DataArray | GeoDataFrame | GeoSeries"
)
PeriodLike: TypeAlias = "Sequence[object] | slice | np.ndarray | pd.IntervalIndex"
CrsLike: TypeAlias = str | int | pyproj.CRS
Width: TypeAlias = "float | str | datetime.timedelta | np.timedelta64 | ArrayLike"
PrecisionLike: TypeAlias = "Width | Mapping[str, Width]"
Outside = Literal["raise", "drop"]
_WIDEST_IN_DEGREES = 540


@dataclass(frozen=True)
class Description:
    x: Hashable | None = None
    y: Hashable | None = None
    time: Hashable | None = None
    marks: MarksLike | None = None
    window: "WindowLike | None" = None
    period: "PeriodLike | None" = None
    crs: CrsLike | None = None
    units: str | None = None
    time_units: str | None = None
    precision: "PrecisionLike | None" = None
    outside: Outside = "raise"
    repeats: Repeats | None = None
    covariates: MarksLike | None = None
    count: Hashable | None = None
    outline: Outline | None = None
    """The window, which is read once, here, since it helps to choose the columns."""

    def __post_init__(self) -> None:
        if self.outside not in get_args(Outside):
            raise InputError(f"outside={self.outside!r} is not a choice. Use 'raise' or 'drop'.")
        if self.repeats not in (None, *get_args(Repeats)):
            raise InputError(f"repeats={self.repeats!r} is not a choice. Use 'merge' or 'keep'.")
        if self.window is not None and self.outline is None:
            object.__setattr__(self, "outline", read_outline(self.window))

    @property
    def named(self) -> Columns:
        """The axes whose columns the user named."""
        axes = {"x": self.x, "y": self.y, "time": self.time}
        return {axis: name for axis, name in axes.items() if name is not None}

    def search(self) -> Search:
        """What these arguments ask of the columns that are not named."""
        spatial = self.window is not None or self.crs is not None
        return Search(place="needed" if spatial else "usual", in_degrees=self._in_degrees())

    def _in_degrees(self) -> bool | None:
        if self.crs is not None:
            return is_lonlat(as_wkt(self.crs))
        if self.outline is None or self.outline.crs is not None:
            return None
        shape = self.outline.shape
        bounds = shape if isinstance(shape, tuple) else shape.bounds
        return False if np.abs(bounds).max() > _WIDEST_IN_DEGREES else None
