"""Let go of a file that a Dataset was opened from, before it is written over. Windows cannot replace an open file."""

import os

import xarray as xr

from mpxr._atomic import PathLike

_MOST_BYTES = 2**30


def release(ds: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """If the data is all of the file at `path`, and fits in memory, read it and close the file.

    A part of the file leaves it open, since the whole would then read the new file as if it were the old one.
    """
    variables = [ds.variable] if isinstance(ds, xr.DataArray) else list(ds.variables.values())
    from_path = [each for each in variables if _is_same_file(each.encoding.get("source"), path)]
    is_whole = all(each.encoding.get("original_shape", ())[: each.ndim] == each.shape for each in from_path)
    if from_path and is_whole and ds.nbytes <= _MOST_BYTES:
        ds.load().close()


def _is_same_file(source: str | None, path: PathLike) -> bool:
    path = os.path.expanduser(path)
    return bool(source and os.path.exists(source) and os.path.exists(path) and os.path.samefile(source, path))
