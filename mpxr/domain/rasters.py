"""A user's raster: its axes and CRS, and the polygon that a mask covers."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, import_extra
from mpxr.domain.crs import Floats, as_wkt, crs_of

SUFFIXES = (".tif", ".tiff", ".nc")
MAX_MASK_RUNS = 500_000
_NAMES = {
    "x": ("x", "lon", "long", "longitude", "easting", "projection_x_coordinate", "grid_longitude"),
    "y": ("y", "lat", "latitude", "northing", "projection_y_coordinate", "grid_latitude"),
}


def open_raster(path: str | Path) -> xr.DataArray | xr.Dataset:
    """A GeoTIFF or NetCDF raster, not yet read. Close it after use."""
    if not Path(path).is_file():
        raise InputError(f"The raster {str(path)!r} does not exist. Check the path.")
    try:
        if Path(path).suffix.lower() == ".nc":
            return xr.open_dataset(path, decode_coords="all")
        return import_extra("rioxarray", "raster", "Reading a GeoTIFF").open_rasterio(path, masked=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{str(path)!r} cannot be read as a raster: {error}. Give a GeoTIFF or NetCDF.") from error


def raster_axes(raster: xr.DataArray | xr.Dataset, argument: str) -> tuple[Any, Any, str | None]:
    """The names of the x and y dimensions, and the CRS."""
    found = []
    for axis, names in _NAMES.items():
        matches = [
            dim
            for dim in raster.dims
            if dim in raster.coords
            and (
                str(dim).lower() in names
                or raster[dim].attrs.get("axis") == axis.upper()
                or raster[dim].attrs.get("standard_name") in names
            )
        ]
        if not matches:
            raise InputError(
                f"{argument} has dimensions {tuple(raster.dims)}, and none is an {axis} axis with coordinates. "
                "Give an unrotated raster with one-dimensional coordinates named x and y (or lon and lat)."
            )
        found.append(matches[0])
    wkt = crs_of(raster)
    if wkt is None and (
        str(found[0]).lower().startswith("lon") or raster[found[0]].attrs.get("units") == "degrees_east"
    ):
        wkt = as_wkt("EPSG:4326")
    return found[0], found[1], wkt


def mask_outline(mask: xr.DataArray | xr.Dataset, argument: str) -> tuple[shapely.Geometry, str | None]:
    """The union of the cells that are neither zero nor missing, and its CRS."""
    x, y, wkt = raster_axes(mask, argument)
    if isinstance(mask, xr.Dataset):
        layers = [name for name, layer in mask.data_vars.items() if {x, y} <= set(layer.dims)]
        if len(layers) != 1:
            raise InputError(f"{argument} has the layers {layers}, but a mask is one. Select it, as in raster['mask'].")
        mask = mask[layers[0]]
    mask = mask.squeeze([dim for dim in mask.dims if dim not in (x, y) and mask.sizes[dim] == 1])
    if mask.ndim != 2 or min(mask.shape) < 2 or mask.dtype.kind not in "biuf":
        raise InputError(
            f"{argument} is a {mask.dtype} raster of sizes {dict(mask.sizes)}. "
            "A mask is one layer of booleans or numbers, at least 2 by 2."
        )
    mask = mask.sortby([y, x]).transpose(y, x)
    values = mask.values
    inside = (values != 0) & ~np.isnan(values) & (values != mask.attrs.get("_FillValue", 0))
    change = np.diff(np.pad(inside, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (row, start), (_, stop) = np.nonzero(change == 1), np.nonzero(change == -1)
    if not len(row):
        raise InputError(f"{argument} is a mask with no cell set. Mark the surveyed cells with True or 1.")
    if len(row) > MAX_MASK_RUNS:
        raise InputError(
            f"{argument} is a mask with {len(row):,} separate runs of cells, past the limit of {MAX_MASK_RUNS:,}. "
            "Coarsen it, or give the fine detail as survey effort."
        )
    # Whole-number corners make the union exact.
    cells = shapely.simplify(shapely.union_all(shapely.box(start, row, stop, row + 1)), 0)
    east, north = cell_edges(mask[x].values), cell_edges(mask[y].values)
    return shapely.transform(cells, lambda at: np.c_[east[at[:, 0].astype(int)], north[at[:, 1].astype(int)]]), wkt


def cell_edges(centres: Floats) -> Floats:
    centres = centres.astype(float)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
