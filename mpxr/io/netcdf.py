"""Write NetCDF."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mpxr.io import cf
from mpxr.io.atomic import PathLike, replacing, write_failure
from mpxr.io.packing import pack
from mpxr.io.stream import Region, storage_chunks, stream

_INDEX_BYTES = 4096  # about what HDF5 spends on the chunk index of a compressed variable


def to_netcdf(ds: xr.Dataset | xr.DataArray, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a result, a fit or events to a compressed NetCDF-4 file, replacing ``path`` only on success.

    Lazy results are computed a few tiles at a time and follow the CF conventions. ``progress=None`` shows a bar
    on a terminal or in a notebook.
    """
    ds = pack(ds)
    for name, variable in ds.variables.items():
        # Set on the variables: to_netcdf's encoding argument would replace what they already carry.
        tiny = variable.nbytes < _INDEX_BYTES and not variable.chunks and not cf.is_result(ds)
        if variable.dtype.kind in "fiubM" and variable.ndim and variable.size and not tiny:
            # Level 1 is within a few percent of the size of the slower levels on shuffled floats.
            variable.encoding.update(zlib=True, complevel=1, shuffle=True, chunksizes=storage_chunks(variable))
        elif variable.dtype.kind in "OU" and name in ds.dims and cf.is_result(ds):
            variable.encoding["dtype"] = "S1"  # CF allows labels only as characters, not as a string axis
    if cf.is_result(ds):
        _unlist_metadata(ds)
    with replacing(path) as draft:
        try:
            _write(ds, draft, progress, Path(path).name)
        except RuntimeError as error:
            if not str(error).startswith("NetCDF:"):
                raise
            raise write_failure(path, error) from error


def _unlist_metadata(ds: xr.Dataset) -> None:
    """CDO warns about coordinates that only hold attributes. Unlisted, xarray notes them in a global attribute."""
    for array in ds.data_vars.values():
        listed = [str(name) for name in array.coords if name not in (*array.dims, "spatial_ref", "domain")]
        array.encoding.setdefault("coordinates", " ".join(listed) or None)


class _Deferred:
    """Takes the place of xarray's array writer, and keeps the lazy arrays back for streaming."""

    def __init__(self) -> None:
        self.arrays: dict[Hashable, Any] = {}

    def add(self, source: Any, target: Any, region: Region | None = None) -> None:
        if hasattr(source, "dask"):
            self.arrays[target] = source
        else:
            target[...] = source


def _write(ds: xr.Dataset, draft: Path, progress: bool | None, label: str) -> None:
    def store(target: Any, region: Region, values: np.ndarray) -> None:
        target[region] = values  # takes xarray's lock, so tasks may be reading other NetCDF files

    file = xr.backends.NetCDF4DataStore.open(draft, mode="w", format="NETCDF4")
    try:
        deferred = _Deferred()
        ds.dump_to_store(file, writer=deferred)
        # Chunks are written whole and once, so the default cache of 64 MB a variable would only hold memory.
        variables = file.ds.variables
        with file.lock:
            for name in ds.data_vars:
                if ds[name].chunks:
                    variables[name].set_var_chunk_cache(size=2**20)
        stream(deferred.arrays, store, progress=progress, label=label)
    finally:
        file.close()
