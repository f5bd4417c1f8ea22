"""Write Zarr."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mpxr._atomic import PathLike, replacing
from mpxr._errors import InputError, import_extra
from mpxr._stores import is_store
from mpxr.io.packing import pack
from mpxr.io.stream import Region, storage_chunks, stream

if TYPE_CHECKING:
    from zarr import Array


def to_zarr(ds: xr.Dataset | xr.DataArray, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a result, a fit or events to a Zarr folder, replacing an earlier store only on success.

    The Dask workers write their own tiles, so on a cluster ``path`` must be on a disk that they all share.
    """
    zarr = import_extra("zarr", "zarr", "Writing Zarr")
    target = Path(path).expanduser()
    if target.is_dir() and any(target.iterdir()) and not is_store(target):
        raise InputError(
            f"Cannot write {str(path)!r}: it is a folder that is not a Zarr store, and its files would be lost. "
            "Choose another name."
        )
    ds = pack(ds, note_order=True)  # a store lists its arrays in no fixed order
    for variable in ds.variables.values():
        if variable.ndim and variable.size:
            variable.encoding["chunks"] = storage_chunks(variable)
    lazy = {name: variable.data for name, variable in ds.variables.items() if variable.chunks}
    with replacing(path, folder=True) as draft:
        # Format 2 is the one that GDAL reads, and the one with settled types for text.
        ds.to_zarr(draft, mode="w-", compute=False, zarr_format=2, consolidated=True)
        _add_gdal_crs(ds, draft)
        targets = {name: zarr.open_array(draft / str(name), mode="r+") for name in lazy}
        stream(lazy, partial(_store, draft, targets), progress=progress, label=target.name, in_tasks=True)


def _add_gdal_crs(ds: xr.Dataset, draft: Path) -> None:
    """GDAL's Zarr driver looks for the CRS in an attribute of its own."""
    import zarr

    mapped = [name for name, variable in ds.data_vars.items() if "grid_mapping" in variable.attrs]
    if mapped and "spatial_ref" in ds.variables and "event" not in ds.dims and "crs_wkt" in ds["spatial_ref"].attrs:
        for name in mapped:
            zarr.open_array(draft / str(name), mode="r+").attrs["_CRS"] = {"wkt": ds["spatial_ref"].attrs["crs_wkt"]}
        zarr.consolidate_metadata(draft, zarr_format=2)


def _store(draft: Path, targets: dict[Hashable, "Array"], name: Hashable, region: Region, values: np.ndarray) -> None:
    # Zarr would make the folder anew on the worker's own disk, and the finished store would read as all NaN.
    if not is_store(draft):
        raise InputError(
            f"A Dask worker cannot see the folder {str(draft.parent.parent)!r}. "
            "Write Zarr to a disk that all workers share, or write NetCDF, which needs none."
        )
    targets[name][region] = values
