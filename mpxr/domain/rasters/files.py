"""Open a raster file as a Dataset with a variable for each layer. Values stay on disk until they are read."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mpxr._errors import InputError, import_extra
from mpxr._stores import check_store, is_netcdf

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

SUFFIXES = (".tif", ".tiff", ".nc", ".nc4", ".cdf", ".zarr", ".asc", ".img")
"""Those that tell a raster from a vector file, where either may be given."""


def split_name(source: str | os.PathLike[str]) -> tuple[str, list[str]]:
    """The file in FILE or FILE:VARIABLE,VARIABLE, and the variables. A file's own name may hold a colon."""
    text = os.path.expanduser(source)
    path, _, names = text.rpartition(":")
    if os.path.exists(path) and not os.path.exists(text):
        return path, names.split(",")
    return text, []


def open_raster(path: str) -> xr.Dataset:
    """NetCDF, Zarr, or anything that GDAL reads. Closing the Dataset does no harm: it reopens when it is read."""
    if not os.path.exists(path):
        raise InputError(f"The raster {path!r} does not exist. Check the path.")
    try:
        if os.path.isdir(path):
            check_store(Path(path))
            return _open_cf(path, engine="zarr", consolidated=False)
        return _open_cf(path, engine="netcdf4") if is_netcdf(Path(path)) else _open_bands(path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path!r} cannot be read as a raster: {error}. Give a GeoTIFF or NetCDF.") from error


def _open_cf(path: str, **options: str | bool) -> xr.Dataset:
    # An effort in "hours" is a number, and not a duration.
    options["decode_timedelta"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of early dates and of several missing values
        try:
            return xr.open_dataset(path, **options)  # type: ignore[arg-type]
        except ValueError:  # such as "months since", which the time axis then reads for itself
            return xr.open_dataset(path, decode_times=False, **options)  # type: ignore[arg-type]


def _open_bands(path: str) -> xr.Dataset:
    rioxarray = import_extra("rioxarray", "raster", "Reading a GeoTIFF")
    import rasterio

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")
        stack = rioxarray.open_rasterio(path, masked=True)
    if not isinstance(stack, xr.DataArray):
        raise InputError(f"{path!r} holds several rasters. Open it with rioxarray, and pass the one that is meant.")
    layers = {}
    if "band" not in stack.dims:  # GDAL kept the third axis of the NetCDF that this was made from
        layers[Path(path).stem] = stack
    else:
        with rasterio.open(path) as file:
            for band, name in _band_names(file, Path(path).stem).items():
                layers[name] = stack.sel(band=band, drop=True)
                layers[name].attrs = _band_attrs(file, band)
    raster = xr.Dataset(layers)
    raster.set_close(stack.close)
    return raster


def _band_names(file: "DatasetReader", stem: str) -> dict[int, str]:
    """Bands go by their descriptions if those tell them apart, and otherwise by the file's name."""
    bands = [band for band in file.indexes if file.colorinterp[band - 1].name != "alpha"]
    if len(bands) == 1:
        return {bands[0]: stem}
    descriptions = [file.descriptions[band - 1] for band in bands]
    if all(descriptions) and len(set(descriptions)) == len(bands):
        return dict(zip(bands, descriptions, strict=True))
    return {band: f"{stem}_{band}" for band in bands}


def _band_attrs(file: "DatasetReader", band: int) -> dict[str, object]:
    """A band's own tags, units and packing, under the names that CF gives them."""
    attrs: dict[str, object] = {**file.tags(), **file.tags(band)}
    attrs.pop("grid_mapping", None)  # a GeoTIFF's CRS is its own, whatever its tags recall
    packing = {"scale_factor": file.scales[band - 1], "add_offset": file.offsets[band - 1]}
    # Tags may be all that is left of an integer band's packing. On a band of floats they are from before unpacking.
    if list(packing.values()) != [1, 0] or np.dtype(file.dtypes[band - 1]).kind == "f":
        attrs |= packing
    if file.units[band - 1]:
        attrs["units"] = file.units[band - 1]
    return attrs
