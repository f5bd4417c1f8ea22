"""A raster as a plain DataArray, for code that needs no more than centres and numbers."""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.rasters.axis import AxisCells
from mpxr.domain.rasters.georeference import georeference
from mpxr.domain.rasters.sources import Raster
from mpxr.domain.rasters.values import read_numbers


def plain_map(array: xr.DataArray, role: str) -> tuple[xr.DataArray, str | None]:
    """With its numbers unpacked, and its axes called x and y and in the unit of its CRS; and that CRS."""
    raster = Raster(array, role)
    where = georeference(raster)
    if where.mesh:
        raise InputError(f"{role} is a curvilinear grid. Resample it to one with an x and a y axis.")
    as_stored = [AxisCells.in_order(dim, np.arange(size + 1.0)) for dim, size in array.sizes.items()]
    plain = xr.DataArray(read_numbers(raster, as_stored), dims=array.dims)
    axes = {where.x.dim: "x", where.y.dim: "y"}
    others = {name: each.variable for name, each in array.coords.items() if not axes.keys() & each.dims}
    return plain.rename(axes).assign_coords(others).assign_coords(x=where.x.centres, y=where.y.centres), where.crs
