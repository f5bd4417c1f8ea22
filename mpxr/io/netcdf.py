"""Write NetCDF."""

from pathlib import Path
from typing import Protocol

import dask.array as da
import numpy as np
import xarray as xr

from mpxr._atomic import PathLike, replacing, write_failure
from mpxr.io import cf, hdf_chunks
from mpxr.io.packing import pack
from mpxr.io.releasing import release
from mpxr.io.stream import Region, storage_chunks

_INDEX_BYTES = 4096  # about what HDF5 spends on the chunk index of a compressed variable


def to_netcdf(ds: xr.Dataset | xr.DataArray, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a result, a fit or events to a compressed NetCDF-4 file, replacing ``path`` only on success.

    Lazy results are computed a few tiles at a time and follow the CF conventions. ``progress=None`` shows a bar
    on a terminal or in a notebook.
    """
    packed = pack(ds)
    is_result = cf.is_result(packed)
    _choose_storage(packed, is_result)
    if is_result:
        _list_coordinates(packed)
    with replacing(path) as draft:
        try:
            _write(packed, draft, progress, Path(path).name)
        except RuntimeError as error:
            if not str(error).startswith("NetCDF:"):
                raise
            raise write_failure(path, error) from error
        release(ds, path)


def _choose_storage(ds: xr.Dataset, is_result: bool) -> None:
    """Set on the variables: to_netcdf's encoding argument would replace what they already carry."""
    for name, variable in ds.variables.items():
        is_tiny = variable.nbytes < _INDEX_BYTES and not variable.chunks and not is_result
        if variable.dtype.kind in "fiubM" and variable.ndim and variable.size and not is_tiny:
            variable.encoding.update(
                zlib=True, complevel=hdf_chunks.LEVEL, shuffle=True, chunksizes=storage_chunks(variable)
            )
        elif variable.dtype.kind in "OU" and name in ds.dims and is_result:
            variable.encoding["dtype"] = "S1"  # CF allows labels only as characters, not as a string axis


def _list_coordinates(ds: xr.Dataset) -> None:
    """CDO warns about coordinates that are no position. Unlisted, xarray notes them in a global attribute.

    But GDAL opens a file directly only if it has one map, and it counts an unlisted `cell_area` as a second.
    """
    maps = [array for array in ds.data_vars.values() if {"x", "y"} <= set(array.dims)]
    unlisted = {"spatial_ref", "domain"} | (set() if len(maps) == 1 else {"cell_area"})
    for array in ds.data_vars.values():
        listed = [str(name) for name in array.coords if name not in {*array.dims, *unlisted}]
        array.encoding.setdefault("coordinates", " ".join(listed) or None)


class _Target(Protocol):
    """xarray's handle on one variable of an open file."""

    variable_name: str

    def __setitem__(self, region: object, values: np.ndarray) -> None: ...


class _Deferred:
    """Takes the place of xarray's array writer, and keeps the lazy arrays back for streaming."""

    def __init__(self) -> None:
        self.arrays: dict[str, da.Array] = {}

    def add(self, source: np.ndarray | da.Array, target: _Target, region: Region | None = None) -> None:
        if isinstance(source, da.Array):
            self.arrays[target.variable_name] = source
        else:
            target[...] = source


def _write(ds: xr.Dataset, draft: Path, progress: bool | None, label: str) -> None:
    deferred = _Deferred()
    file = xr.backends.NetCDF4DataStore.open(draft, mode="w", format="NETCDF4")
    try:
        ds.dump_to_store(file, writer=deferred)
    finally:
        file.close()
    if deferred.arrays:
        hdf_chunks.fill(draft, deferred.arrays, progress, label)
