"""Write cloud-optimised GeoTIFF."""

import itertools
import math
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mpxr._atomic import PathLike, check_target, replacing, write_failure
from mpxr._errors import InputError, import_extra
from mpxr._version import __version__
from mpxr.io import cf, gdal_crs
from mpxr.io.packing import as_dataset
from mpxr.io.stream import Region, stream, tiled

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

MAX_BANDS = 2048
_CACHE_BYTES = 128 * 2**20  # GDAL's default is a twentieth of the machine's memory
_PLAIN = {"driver": "GTiff", "tiled": True, "interleave": "band", "bigtiff": "if_safer", "nodata": np.nan}
_CLOUD_OPTIMISED = {
    "driver": "COG",
    "compress": "deflate",
    "level": 1,
    "predictor": "yes",
    "overview_resampling": "average",
    "bigtiff": "if_safer",
    "num_threads": 2,
}

Maps = dict[Hashable, xr.Variable]


def to_geotiff(ds: xr.Dataset | xr.DataArray, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a map to a north-up, cloud-optimised GeoTIFF, replacing ``path`` only on success.

    There is a band for each variable, and for each step of any further dimension. An uncompressed copy is kept
    beside ``path`` while writing, because the overviews at the head of the file need the whole map.
    """
    rasterio = import_extra("rasterio", "raster", "Writing GeoTIFF")
    from rasterio._err import CPLE_BaseError
    from rasterio.shutil import copy

    ds = cf.with_longitudes_in_order(as_dataset(ds))
    maps, crs = _maps(ds), cf.crs_of(ds)
    bands = _count_bands(maps)
    tile_side = 512 if bands <= 16 else 256 if bands <= 128 else 128  # a tile of the finished file holds every band
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        plain = draft.with_name("uncompressed")
        try:
            _create(plain, ds, maps)
            _fill(plain, ds, maps, progress, label=Path(path).name)
            _check_complete(plain)
            copy(plain, draft, blocksize=tile_side, **_CLOUD_OPTIMISED)
            _check_complete(draft)
        except (rasterio.errors.RasterioIOError, CPLE_BaseError) as error:
            raise write_failure(path, error) from error
        needs_sidecar = crs is not None and not crs.is_engineering and not gdal_crs.holds_crs(draft)
    gdal_crs.renew_sidecars(check_target(path), crs if needs_sidecar else None)


def _maps(ds: xr.Dataset) -> Maps:
    """The variables, with y and x last and in equal chunks."""
    not_maps = {"spatial_ref", *(variable.attrs.get("bounds") for variable in ds.variables.values())}
    maps = {}
    for name, array in ds.data_vars.items():
        if name in not_maps:
            continue
        if not {"y", "x"} <= set(array.dims) or array.dtype.kind not in "fiub":
            raise InputError(
                f"GeoTIFF holds only maps of numbers, but {name!r} is {array.dtype} on the dimensions {array.dims}. "
                "Select the variables on (y, x), or write NetCDF or a table."
            )
        maps[name] = tiled(array.variable.transpose(..., "y", "x"))
    return maps


def _count_bands(maps: Maps) -> int:
    bands = sum(math.prod(variable.shape[:-2]) for variable in maps.values())
    if not 0 < bands <= MAX_BANDS:
        raise InputError(
            f"This result would need {bands:,} GeoTIFF bands, and the range is 1 to {MAX_BANDS:,}. "
            "Select fewer with isel, or write NetCDF or Zarr."
        )
    return bands


def _step(ds: xr.Dataset, axis: str) -> float:
    step = cf.cell_size(ds, axis)
    if step is None:
        raise InputError(
            f"GeoTIFF needs cells of one size, but {axis!r} is not two or more evenly spaced values. "
            "Ask for the map with resolution= or shape=, or write NetCDF."
        )
    return step


def _create(plain: Path, ds: xr.Dataset, maps: Maps) -> None:
    """On closing a new file GDAL fills every unwritten tile, which holds up Ctrl-C. So it is made empty and sparse."""
    import rasterio

    width, height = abs(_step(ds, "x")), abs(_step(ds, "y"))
    west, north = cf.centres(ds, "x").min() - width / 2, cf.centres(ds, "y").max() + height / 2
    crs = cf.crs_of(ds)
    profile = {
        "width": ds.sizes["x"],
        "height": ds.sizes["y"],
        "count": _count_bands(maps),
        "dtype": np.result_type("float32", *(variable.dtype for variable in maps.values())),
        "transform": rasterio.Affine(width, 0, float(west), 0, -height, float(north)),
        "crs": crs and crs.to_wkt(),
    }
    rasterio.open(plain, "w", sparse_ok=True, **profile, **_PLAIN).close()


def _fill(plain: Path, ds: xr.Dataset, maps: Maps, progress: bool | None, label: str) -> None:
    import rasterio

    is_south_first, is_east_first = _step(ds, "y") > 0, _step(ds, "x") < 0
    with rasterio.open(plain, "r+") as file:
        tags = {"source": f"mpxr {__version__}", **{str(key): str(value) for key, value in ds.attrs.items()}}
        file.update_tags(**{key: value for key, value in tags.items() if key not in ("bidx", "ns")})
        band_numbers = _describe_bands(file, ds, maps)

        def store(name: Hashable, region: Region, values: np.ndarray) -> None:
            rows, columns = region[-2:]
            top, left = rows.start, columns.start
            values = values.reshape(-1, *values.shape[-2:])
            if is_south_first:
                top, values = file.height - rows.stop, values[:, ::-1]
            if is_east_first:
                left, values = file.width - columns.stop, values[:, :, ::-1]
            window = rasterio.windows.Window(left, top, values.shape[2], values.shape[1])
            bands = np.ravel(band_numbers[name][region[:-2]]).tolist()
            file.write(values.astype(file.dtypes[0]), bands, window=window)

        stream({name: variable.data for name, variable in maps.items()}, store, progress=progress, label=label)


def _describe_bands(file: "DatasetWriter", ds: xr.Dataset, maps: Maps) -> dict[Hashable, np.ndarray]:
    """Returns the number of each variable's bands, on its further dimensions."""
    counter, band_numbers = itertools.count(1), {}
    for name, variable in maps.items():
        band_numbers[name] = np.empty(variable.shape[:-2], int)
        for index in np.ndindex(*variable.shape[:-2]):
            band = next(counter)
            band_numbers[name][index] = band
            steps = [f"{dim}={_label(ds[dim].values[at])}" for dim, at in zip(variable.dims[:-2], index, strict=True)]
            file.set_band_description(band, " ".join([str(name), *steps]))
            file.set_band_unit(band, str(variable.attrs.get("units", "")))
            file.update_tags(band, long_name=variable.attrs.get("long_name", name))
    return band_numbers


def _label(value: object) -> str:
    return str(np.datetime_as_string(value, unit="auto") if isinstance(value, np.datetime64) else value)


def _check_complete(path: Path) -> None:
    """GDAL only logs a failure to flush on closing, so see that every tile lies within the file."""
    import rasterio

    length = path.stat().st_size
    with rasterio.open(path) as file:
        for band in file.indexes:
            for (row, column), _ in file.block_windows(band):
                offset = int(file.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", bidx=band) or 0)
                size = int(file.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", bidx=band) or 0)
                if not size or offset + size > length:
                    raise rasterio.errors.RasterioIOError("some tiles did not reach the disk")
