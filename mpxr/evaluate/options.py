"""The arguments that queries share."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import xarray as xr

from mpxr.domain.rasters import RasterSource


class SummaryOptions(TypedDict, total=False):
    """The arguments that say which events are meant, and what is kept of the draws."""

    given: Mapping[str, Any] | None
    interval: float | None
    per_draw: bool
    recorded: bool
    covariates: RasterSource | None


class Where(TypedDict, total=False):
    """The arguments that name places, and chunk them."""

    x: Any
    y: Any
    time: Any
    resolution: Any
    shape: tuple[int, int] | None
    like: xr.DataArray | xr.Dataset | None
    crs: Any
    chunks: Any


class Options(SummaryOptions, Where, total=False):
    """The arguments that all queries at places share."""

    cell_method: Literal["mean", "point"] | None
