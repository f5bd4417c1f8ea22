"""Fill the variables of a NetCDF-4 file with chunks that Dask's workers have compressed.

netCDF-C compresses each chunk as it writes it, on one thread. HDF5, which holds the file, also takes finished chunks.
"""

import functools
import itertools
import zlib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np

from mpxr.io.stream import Region, stream

LEVEL = 1  # within a few percent of the size of the slower levels, on shuffled floats
_BESIDE_A_DIMENSION = "_nc4_non_coord_"  # starts the stored name of a variable that has a dimension's name

Chunks = list[tuple[tuple[int, ...], bytes]]  # each one's corner within its tile, and its bytes


class _Layout(NamedTuple):
    shape: tuple[int, ...]  # of a chunk
    dtype: np.dtype


def fill(path: Path, arrays: Mapping[str, da.Array], progress: bool | None, label: str) -> None:
    """The file must be closed, and have these variables, shuffled and deflated in chunks that divide Dask's."""
    import h5py

    with h5py.File(path, "r+") as file:
        stored = {name: file.get(_BESIDE_A_DIMENSION + name, file[name]) for name in arrays}
        layouts: dict[Hashable, _Layout] = {
            name: _Layout(variable.chunks, variable.dtype) for name, variable in stored.items()
        }

        def store(name: str, region: Region, chunks: Chunks) -> None:
            for corner, data in chunks:
                place = tuple(side.start + offset for side, offset in zip(region, corner, strict=True))
                stored[name].id.write_direct_chunk(place, data)

        stream(arrays, store, progress=progress, label=label, encode=functools.partial(_compressed, layouts))


def _compressed(layouts: Mapping[Hashable, _Layout], name: Hashable, tile: np.ndarray) -> Chunks:
    shape, dtype = layouts[name]
    chunks = []
    for corner in itertools.product(*map(range, itertools.repeat(0), tile.shape, shape)):
        values = tile[tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))]
        whole = np.zeros(shape, dtype)  # a chunk that overhangs the variable's edge is stored in full
        whole[tuple(map(slice, values.shape))] = values
        shuffled = whole.view(np.uint8).reshape(-1, dtype.itemsize).T.copy()
        chunks.append((corner, zlib.compress(shuffled.data, LEVEL)))
    return chunks
