"""Write cloud-optimised GeoTIFF."""

import itertools
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError, import_extra
from mpxr._version import __version__
from mpxr.io import cf
from mpxr.io.atomic import PathLike, replacing, write_failure
from mpxr.io.packing import as_dataset
from mpxr.io.stream import Region, stream, tiled

MAX_BANDS = 2048
_CACHE_BYTES = 128 * 2**20  # GDAL's default is a twentieth of the machine's memory


def to_geotiff(ds: xr.Dataset | xr.DataArray, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a map to a north-up, cloud-optimised GeoTIFF, replacing ``path`` only on success.

    There is a band for each variable, and for each step of any further dimension. An uncompressed copy is kept
    beside ``path`` while writing, because the overviews at the head of the file need the whole map.
    """
    rasterio = import_extra("rasterio", "raster", "Writing GeoTIFF")
    from rasterio._err import CPLE_BaseError
    from rasterio.shutil import copy

    ds = as_dataset(ds)
    maps = _maps(ds)
    bands = sum(math.prod(variable.shape[:-2]) for variable in maps.values())
    if not 0 < bands <= MAX_BANDS:
        raise InputError(
            f"This result would need {bands:,} GeoTIFF bands, and the range is 1 to {MAX_BANDS:,}. "
            "Select fewer with isel, or write NetCDF or Zarr."
        )
    # A tile of the finished file holds every band.
    block = 512 if bands <= 16 else 256 if bands <= 128 else 128
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        plain = draft.with_name("uncompressed")
        try:
            _write_plain(rasterio, ds, maps, plain, bands, progress, Path(path).name)
            options = {"compress": "deflate", "level": 1, "predictor": "yes", "overview_resampling": "average"}
            copy(plain, draft, driver="COG", blocksize=block, bigtiff="if_safer", num_threads=2, **options)
            _check_complete(rasterio, draft)
        except (rasterio.errors.RasterioIOError, CPLE_BaseError) as error:
            raise write_failure(path, error) from error


def _maps(ds: xr.Dataset) -> dict[Hashable, xr.Variable]:
    bounds = {variable.attrs.get("bounds") for variable in ds.variables.values()}
    maps = {}
    for name, array in ds.data_vars.items():
        if name in bounds or name == "spatial_ref":
            continue
        if not {"y", "x"} <= set(array.dims) or array.dtype.kind not in "fiub":
            raise InputError(
                f"GeoTIFF holds only maps of numbers, but {name!r} is {array.dtype} on the dimensions {array.dims}. "
                "Select the variables on (y, x), or write NetCDF or a table."
            )
        maps[name] = tiled(array.variable.transpose(..., "y", "x"))
    for axis in "xy":
        if cf.cell_size(ds, axis) is None:
            raise InputError(
                f"GeoTIFF needs cells of one size, but {axis!r} is not two or more evenly spaced values. "
                "Ask for the map with resolution= or shape=, or write NetCDF."
            )
    return maps


def _write_plain(
    rasterio: Any,
    ds: xr.Dataset,
    maps: dict[Hashable, xr.Variable],
    plain: Path,
    bands: int,
    progress: bool | None,
    label: str,
) -> None:
    dx, dy = float(cf.cell_size(ds, "x")), float(cf.cell_size(ds, "y"))
    width, height = ds.sizes["x"], ds.sizes["y"]
    west, north = float(ds["x"].min()) - abs(dx) / 2, float(ds["y"].max()) + abs(dy) / 2
    dtype = np.result_type("float32", *(variable.dtype for variable in maps.values()))
    crs = cf.crs_of(ds)
    numbers: dict[Hashable, np.ndarray] = {}

    def store(name: Hashable, region: Region, values: np.ndarray) -> None:
        rows, columns = region[-2:]
        top, left = height - rows.stop if dy > 0 else rows.start, width - columns.stop if dx < 0 else columns.start
        values = values.reshape(-1, *values.shape[-2:])[:, :: -1 if dy > 0 else 1, :: -1 if dx < 0 else 1]
        window = rasterio.windows.Window(left, top, values.shape[2], values.shape[1])
        file.write(values.astype(dtype), np.ravel(numbers[name][region[:-2]]).tolist(), window=window)

    grid = {"width": width, "height": height, "transform": rasterio.Affine(abs(dx), 0, west, 0, -abs(dy), north)}
    layout = {"driver": "GTiff", "tiled": True, "interleave": "band", "bigtiff": "if_safer", "nodata": np.nan}
    # On closing a new file GDAL fills every unwritten tile, which holds up Ctrl-C. It spares one that was reopened.
    rasterio.open(
        plain, "w", count=bands, dtype=dtype, crs=crs and crs.to_wkt(), sparse_ok=True, **grid, **layout
    ).close()
    with rasterio.open(plain, "r+") as file:
        tags = {"source": f"mpxr {__version__}", **{str(key): str(value) for key, value in ds.attrs.items()}}
        file.update_tags(**{key: value for key, value in tags.items() if key not in ("bidx", "ns")})
        counter = itertools.count(1)
        for name, variable in maps.items():
            numbers[name] = np.empty(variable.shape[:-2], int)
            for at in np.ndindex(*variable.shape[:-2]):
                numbers[name][at] = band = next(counter)
                steps = [f"{dim}={_label(ds[dim].values[i])}" for dim, i in zip(variable.dims, at, strict=False)]
                file.set_band_description(band, " ".join([str(name), *steps]))
                file.set_band_unit(band, str(variable.attrs.get("units", "")))
                file.update_tags(band, long_name=variable.attrs.get("long_name", name))
        stream({name: variable.data for name, variable in maps.items()}, store, progress=progress, label=label)
    _check_complete(rasterio, plain)


def _label(value: Any) -> str:
    return str(np.datetime_as_string(value, unit="auto") if isinstance(value, np.datetime64) else value)


def _check_complete(rasterio: Any, path: Path) -> None:
    """GDAL only logs a failure to flush on closing, so see that every tile lies within the file."""
    length = path.stat().st_size
    with rasterio.open(path) as file:
        for band in file.indexes:
            for (row, column), _ in file.block_windows(band):
                offset, size = (
                    int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not size or offset + size > length:
                    raise rasterio.errors.RasterioIOError("some tiles did not reach the disk")
