"""Choose the chunks of a lazy result, from its size and from the `chunks` argument."""

import numbers
from collections.abc import Mapping, Sequence

import dask.array as da
import numpy as np

from mpxr._errors import InputError
from mpxr.domain import Places
from mpxr.posterior.layout import SAMPLE

_LONGEST_SIDE, _SHORTEST_SIDE = 512, 16
_PATCH_SIDE = 64  # a chunk's side is a whole number of these, so that no patch is wasted
_CHUNK_VALUES = 1 << 23
_ROWS_TOGETHER = 4  # share the work of evaluating the terms

Chunks = tuple[tuple[int, ...], ...]


def choose_chunks(wanted: object, places: Places, rows: int, row_dims: Sequence[str], layers: int) -> Chunks:
    """For the rows, and then for each dimension of the places."""
    row_name = row_dims[0] if len(row_dims) == 1 else ""  # rows that unfold into several dimensions have no one name
    sizes: dict[str, object] = dict(
        zip((row_name, *places.dims), _default_sizes(rows, places.shape, layers), strict=True)
    )
    sizes |= _stated_sizes(wanted, places.dims, row_name, row_dims)
    try:
        if any(isinstance(size, numbers.Real) and size != -1 and float(size) < 1 for size in sizes.values()):
            raise ValueError("a chunk holds at least one cell, or is -1 for all of them")
        return da.core.normalize_chunks(tuple(sizes.values()), (rows, *places.shape), dtype=np.float32)
    except (ValueError, TypeError) as error:
        raise InputError(f"chunks={wanted!r} does not suit dimensions {places.dims}: {error}") from error


def _default_sizes(rows: int, shape: tuple[int, ...], layers: int) -> list[int]:
    """Squares over the last two dimensions. Whatever room is left goes to the others, from the last to the first."""
    side = int(min(_LONGEST_SIDE, np.sqrt(_CHUNK_VALUES / layers)))
    side = max(side // _PATCH_SIDE * _PATCH_SIDE, _SHORTEST_SIDE)
    sizes: list[int] = []
    room = side * side
    for from_end, length in enumerate(reversed((rows, *shape))):
        is_side_of_square = from_end < 2 <= len(shape)
        size = max(1, min(length, side if is_side_of_square else room))
        sizes.insert(0, size)
        room = max(room // size, 1)
    rows_that_fit = max(_CHUNK_VALUES // (layers * side * side), 1)
    sizes[0] = max(sizes[0], min(rows, _ROWS_TOGETHER, rows_that_fit))
    return sizes


def _stated_sizes(wanted: object, dims: tuple[str, ...], row_name: str, row_dims: Sequence[str]) -> dict[str, object]:
    if isinstance(wanted, Mapping):
        unknown = set(wanted) - {row_name, *dims, *row_dims, *SAMPLE}
        if unknown:
            raise InputError(f"chunks names {min(unknown)!r}, but the result's dimensions are {[*row_dims, *dims]}.")
        return {dim: size for dim, size in wanted.items() if dim in (row_name, *dims) and size not in ("auto", None)}
    if isinstance(wanted, tuple | list) and len(wanted) == len(dims):
        return dict(zip(dims, wanted, strict=True))
    return {} if wanted in (None, "auto") else dict.fromkeys(dims, wanted)
