"""Write by suffix, and open what was written."""

import functools
from pathlib import Path

import xarray as xr

from mpxr._atomic import PathLike
from mpxr._errors import InputError, MissingExtraError
from mpxr._stores import check_store, is_netcdf
from mpxr._version import __version__
from mpxr.domain.domain import FORMAT_VERSION as DOMAIN_FORMAT
from mpxr.events.layout import FORMAT_VERSION as EVENTS_FORMAT
from mpxr.io import cf
from mpxr.io.geotiff import to_geotiff
from mpxr.io.netcdf import to_netcdf
from mpxr.io.packing import RECORD, unpack
from mpxr.io.table import to_table
from mpxr.io.zarr import to_zarr
from mpxr.posterior.layout import FORMAT_VERSION as FIT_FORMAT

Chunks = int | str | dict | None

MAX_LOADED_BYTES = 8 * 2**30
_WRITERS = {".nc": to_netcdf, ".nc4": to_netcdf, ".zarr": to_zarr, ".tif": to_geotiff, ".tiff": to_geotiff}
_FORMATS = {
    "mpxr_fit": ("fit", FIT_FORMAT),
    "marks_info": ("events", EVENTS_FORMAT),
    "domain": ("domain", DOMAIN_FORMAT),
}


def write(ds: xr.Dataset | xr.DataArray, path: PathLike, progress: bool | None = None) -> None:
    """Write in the format that the suffix names: .nc, .zarr, .tif, .csv or .gpkg."""
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".gpkg"):
        to_table(ds, path)
    elif suffix in _WRITERS:
        _WRITERS[suffix](ds, path, progress=progress)
    else:
        raise InputError(
            f"Cannot tell the format of {str(path)!r} from its suffix. End the name in .nc (NetCDF), .zarr, "
            ".tif (GeoTIFF), .csv or .gpkg (GeoPackage)."
        )


def open_dataset(path: PathLike, *, chunks: Chunks = None) -> xr.Dataset:
    """Open events, a fit or a result from NetCDF or Zarr, with the names that it had when it was written.

    Events and fits are read into memory and the file is closed, unless ``chunks`` is given. Results are read on
    demand: ``chunks={}`` gives Dask arrays in the file's own chunks. Nothing in a file is run as code.

    Parameters
    ----------
    path : str or path
        A file or store that mpxr wrote.
    chunks : int, str or dict, optional
        As in `xarray.open_dataset`.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> fit = mpxr.open_dataset("fit.nc")  # doctest: +SKIP
    """
    ds = open_any(path, chunks)
    ours = {"mpxr_fit", "domain"} & set(ds.coords) or "mpxr" in f"{ds.attrs.get('source')} {ds.attrs.get('history')}"
    if not ours and "event" not in ds.dims:
        ds.close()
        raise InputError(
            f"{str(path)!r} was not written by mpxr: it holds no events, fit or result (its variables are "
            f"{list(ds.variables)[:8]}). Use read_events for a file of events, or xarray.open_dataset."
        )
    return ds if chunks is not None or cf.is_result(ds) else loaded(ds, path)


def existing(path: PathLike) -> Path:
    """The path of a local file or folder. Addresses are never passed on to libraries that would fetch them."""
    try:
        file = Path(path).expanduser()
    except TypeError:
        raise InputError(f"Expected a file's path, not a {type(path).__name__}. Pass a table to as_events.") from None
    if not file.exists():
        mend = "Download it first." if "://" in str(path) else f"Check the name; the current folder is {Path.cwd()}."
        raise InputError(f"There is no file {str(path)!r}. {mend}")
    return file.absolute()


def open_any(path: PathLike, chunks: Chunks = None) -> xr.Dataset:
    """Open any NetCDF file or Zarr store lazily."""
    file = existing(path)
    try:
        raw = _open_raw(file, path, chunks)
        try:
            _refuse_newer(raw, path)
            ds = unpack(raw) if RECORD in raw.attrs else raw.copy()
        except BaseException:
            raw.close()
            raise
    except (InputError, MissingExtraError):
        raise
    except PermissionError as error:
        raise InputError(f"No permission to read {str(path)!r}. Change its permissions, or copy it.") from error
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _damaged(path, error) from error
    for variable in ds.variables.values():
        variable.attrs.pop("_CRS", None)  # only for GDAL, and not storable in NetCDF
    ds.set_close(raw.close)
    return ds


def _open_raw(file: Path, path: PathLike, chunks: Chunks) -> xr.Dataset:
    times = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds would not reach back before 1678
    # An older xarray would turn a mark in days into durations.
    decoded = functools.partial(xr.open_dataset, file, chunks=chunks, decode_times=times, decode_timedelta=False)
    if file.is_dir():
        check_store(file)
        return decoded(engine="zarr", consolidated=False)
    if not is_netcdf(file):
        cause = "is not a NetCDF file" if file.stat().st_size else "is empty"
        raise InputError(f"{str(path)!r} {cause}. Give a .nc or .zarr that mpxr wrote, or use read_events.")
    return decoded(engine="netcdf4")


def loaded(ds: xr.Dataset, path: PathLike) -> xr.Dataset:
    """Read the data and close the file."""
    with ds:
        if ds.nbytes > MAX_LOADED_BYTES:
            raise InputError(
                f"{str(path)!r} holds {ds.nbytes / 2**30:,.0f} GB, and the limit in memory is "
                f"{MAX_LOADED_BYTES // 2**30} GB. Open it lazily with open_dataset(path, chunks={{}})."
            )
        try:
            return ds.load().drop_encoding()
        except (OSError, RuntimeError, ValueError) as error:
            raise _damaged(path, error) from error


def _refuse_newer(ds: xr.Dataset, path: PathLike) -> None:
    for name, (kind, known) in _FORMATS.items():
        attrs = ds.variables[name].attrs if name in ds.variables else {}
        if attrs.get("format_version", 0) > known:
            raise InputError(
                f"{str(path)!r} has {kind} format {attrs['format_version']}, from mpxr "
                f"{attrs.get('mpxr_version', 'of a later version')}; this is mpxr {__version__}, which reads up to "
                f"format {known}. Upgrade mpxr."
            )


def _damaged(path: PathLike, error: Exception) -> InputError:
    return InputError(
        f"{str(path)!r} is truncated or damaged ({getattr(error, 'strerror', None) or error}). "
        "Copy it again from its source, or write it anew."
    )
