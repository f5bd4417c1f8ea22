"""The Dask graph of a result at places. It is built in the same short time for any number of chunks."""

import functools
import uuid
from collections.abc import Sequence

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed, delayed

from mpxr.domain.cells import CellGrid
from mpxr.domain.division import Division
from mpxr.evaluate.cells.division import divide_by_geometry
from mpxr.evaluate.chunks import Chunks
from mpxr.evaluate.evaluation import Evaluation
from mpxr.evaluate.subsets import Subset, is_dry_run

# The keys of a large value that the graph holds, and of the task that hands it on, start with these.
STORED, HANDED_ON = "mpxr-stored-", "mpxr-shared-"


def lazy_stack(evaluation: Evaluation, indices: Sequence[da.Array], name: str) -> da.Array:
    """On (layer, row, *the places' dimensions). Each chunk of each of the `indices` must be a consecutive run."""
    token = uuid.uuid4().hex
    axes = range(1, len(indices) + 1)
    return da.blockwise(
        _evaluate,
        (0, *axes),
        *(_shared(evaluation, f"posterior-{token}"), None),
        *_along_own_axes(indices, axes),
        new_axes={0: evaluation.layers},
        align_arrays=False,
        name=f"{name}-{token}",
        meta=np.empty((0,) * (len(indices) + 1), evaluation.summary.dtype),
    )


def chunked_indices(chunks: Chunks) -> list[da.Array]:
    return [da.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks]


def lazy_cell_area(grid: CellGrid, chunks: Chunks) -> da.Array:
    """On (y, x). Results on one grid share its name, so xarray can combine them without computing it."""
    token = tokenize(grid.domain, grid.crs, *grid.edges.values(), chunks)
    return da.blockwise(
        _measure_cells,
        (0, 1),
        *(_shared(divide_by_geometry(grid), f"cells-{token}"), None),
        *_along_own_axes(chunked_indices(chunks), range(2)),
        align_arrays=False,
        name=f"cell_area-{token}",
        meta=np.empty((0, 0)),
    )


def _shared(value: object, name: str) -> Delayed:
    """One key for a large value, however many chunks use it."""
    stored = delayed(value, name=f"{STORED}{name}", traverse=False)
    # Dask would fuse every chunk's task with inputs that have none of their own, even to compute one chunk.
    return delayed(_unchanged)(stored, dask_key_name=f"{HANDED_ON}{name}")


def _unchanged(value: object) -> object:
    return value


def _along_own_axes(indices: Sequence[da.Array], axes: range) -> list[da.Array | tuple[int]]:
    """As `blockwise` takes its arguments: each array, and then its axes."""
    return [each for index, axis in zip(indices, axes, strict=True) for each in (index, (axis,))]


def _as_slice(index: np.ndarray) -> slice:
    return slice(int(index[0]), int(index[-1]) + 1) if index.size else slice(0, 0)


def _evaluate(evaluation: Evaluation, rows: np.ndarray, *places: np.ndarray) -> np.ndarray | Subset:
    if is_dry_run.get():
        return Subset.of_block(evaluation, np.arange(evaluation.layers), rows, *places)
    if not all(index.size for index in (rows, *places)):
        return np.empty((evaluation.layers, rows.size, *map(len, places)), evaluation.summary.dtype)
    return evaluation.block(_as_slice(rows), tuple(map(_as_slice, places)))


def _measure_cells(division: Division, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return division.repeatable_area(_as_slice(rows), _as_slice(columns))


def take_from_chunk(stack: np.ndarray | da.Array, index: int, axis: int) -> np.ndarray | da.Array:
    """Along an axis of one chunk. Unlike indexing, this lists no tasks, so it is instant for any number of chunks."""
    if not isinstance(stack, da.Array):
        return stack.take(index, axis)
    axes = tuple(range(stack.ndim))
    pick = functools.partial(_from_only_block, (slice(None),) * axis + (index, ...))
    meta = np.empty((0,) * (stack.ndim - 1), stack.dtype)
    return da.blockwise(pick, axes[:axis] + axes[axis + 1 :], stack, axes, align_arrays=False, meta=meta, token="take")


def _from_only_block(index: tuple, blocks: list[np.ndarray]) -> np.ndarray:
    (block,) = blocks
    return block[index]
