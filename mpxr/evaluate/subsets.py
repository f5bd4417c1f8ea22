"""Find which of a query's cells a lazy array holds, without evaluating any.

Neither an array's labels nor the names in its graph say this for certain: labels can be reassigned, and any operation
can lie between the query and the array. So the graph itself is run, as a dry run. Each block of the query is replaced
by a `Subset`, which knows its positions but has no values. It can be sliced, transposed and joined as an array can, and
it refuses everything else. If subsets come out at the far end, then selection is all that was done.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import TYPE_CHECKING, NoReturn

import dask.array as da
import dask.core
import numpy as np
from dask.highlevelgraph import HighLevelGraph

if TYPE_CHECKING:
    from mpxr.evaluate.evaluation import Evaluation

Index = int | slice | EllipsisType | Sequence[int] | np.ndarray

is_dry_run: ContextVar[bool] = ContextVar("is_dry_run", default=False)
"""While it is set, a query's block is to be a `Subset`, and not values."""


@dataclass(frozen=True, eq=False)
class Subset:
    """Part of a query's stack of values, which lies on (layer, row, *the places' dimensions)."""

    evaluation: "Evaluation"
    positions: tuple[np.ndarray, ...]
    """Along each axis of the stack. An axis that was dropped has one position."""
    axes: tuple[int, ...]
    """The axes of the stack that remain, in their present order."""

    @classmethod
    def of_block(cls, evaluation: "Evaluation", *positions: np.ndarray) -> "Subset":
        return cls(evaluation, positions, tuple(range(len(positions))))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.positions[axis]) for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Subset":
        positions, remaining = list(self.positions), []
        for axis, part in zip(self.axes, _one_for_each_axis(index, self.ndim), strict=True):
            chosen = positions[axis][part]
            if chosen.ndim > 1:
                raise TypeError("a subset cannot gain an axis")
            if chosen.ndim:
                remaining.append(axis)
            positions[axis] = np.atleast_1d(chosen)
        return Subset(self.evaluation, tuple(positions), tuple(remaining))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a subset has no values")

    def __array_function__(self, function: Callable, _: object, arguments: tuple, keywords: dict) -> "Subset":
        if function not in _SELECTIONS:
            return NotImplemented
        return _SELECTIONS[function](*arguments, **keywords)


def _one_for_each_axis(index: Index | tuple[Index, ...], ndim: int) -> list[Index]:
    parts = list(index) if isinstance(index, tuple) else [index]
    if parts and parts[-1] is Ellipsis:
        parts.pop()
    picks = [part for part in parts if not isinstance(part, slice)]
    if len(picks) > 1 and not all(isinstance(part, int | np.integer) for part in picks):
        raise TypeError("NumPy would pair these indices, and a subset crosses them")
    if any(part is Ellipsis for part in picks):
        raise TypeError("a subset takes an ellipsis only at the end")
    return parts + [slice(None)] * (ndim - len(parts))


def _transpose(subset: Subset, axes: Sequence[int]) -> Subset:
    return replace(subset, axes=tuple(subset.axes[axis] for axis in axes))


def _take(subset: Subset, indices: np.ndarray, axis: int) -> Subset:
    index: list[Index] = [slice(None)] * subset.ndim
    index[axis] = indices
    return subset[tuple(index)]


def _concatenate(subsets: Sequence[Subset], axis: int = 0) -> Subset:
    first = subsets[0]
    along = first.axes[axis]
    across = [other for other in range(len(first.positions)) if other != along]
    for subset in subsets:
        if subset.evaluation is not first.evaluation or subset.axes != first.axes:
            raise TypeError("these are not parts of one array")
        if not all(_are_equal(subset.positions[other], first.positions[other]) for other in across):
            raise TypeError("these parts do not make a rectangle")
    positions = list(first.positions)
    positions[along] = np.concatenate([subset.positions[along] for subset in subsets])
    return replace(first, positions=tuple(positions))


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first.dtype == second.dtype and first.tobytes() == second.tobytes()


_SELECTIONS: dict[Callable, Callable[..., Subset]] = {
    np.transpose: _transpose,
    np.take: _take,
    np.concatenate: _concatenate,
}


def find_subsets(arrays: Sequence[object]) -> list[Subset] | None:
    """What each array holds, if all are lazy and nothing but selection lies between a query and each."""
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    if len(lazy) < len(arrays):
        return None
    token = is_dry_run.set(True)
    try:
        # One block comes first, since the dry run of an array that no query made would compute all of it.
        first_blocks = _run([array.blocks[(0,) * array.ndim] for array in lazy])
        if not all(isinstance(subset, Subset) for subset in first_blocks):
            return None
        if all(array.name in block.evaluation.whole_arrays for array, block in zip(lazy, first_blocks, strict=True)):
            # Untouched, since Dask renames an array at every change. This spares a task for each of many chunks.
            return [_extended(block, array.shape) for array, block in zip(lazy, first_blocks, strict=True)]
        subsets = _run(lazy)
    except Exception:  # A step needed values. If it failed for another reason, it will again when they are computed.
        return None
    finally:
        is_dry_run.reset(token)
    is_whole = all(subset.shape == array.shape for subset, array in zip(subsets, lazy, strict=True))
    return subsets if is_whole else None


def _extended(first_block: Subset, shape: tuple[int, ...]) -> Subset:
    positions = list(first_block.positions)
    for axis, size in zip(first_block.axes, shape, strict=True):
        positions[axis] = np.arange(size)
    return replace(first_block, positions=tuple(positions))


def _run(arrays: Sequence[da.Array]) -> list[Subset]:
    """In this thread, and past the user's scheduler and its caches, none of which may see a subset."""
    keys: list = [array.__dask_keys__() for array in arrays]
    graph = HighLevelGraph.merge(*(array.dask for array in arrays)).cull(set(dask.core.flatten(keys)))
    blocks = dask.get(dict(graph), keys, callbacks=())
    return [_joined(nested, array.ndim) for nested, array in zip(blocks, arrays, strict=True)]


def _joined(blocks: Sequence, ndim: int, axis: int = 0) -> Subset:
    """One subset from an array's blocks, which are nested one level deep for each axis."""
    parts = blocks if axis >= ndim - 1 else [_joined(inner, ndim, axis + 1) for inner in blocks]
    return parts[0] if len(parts) == 1 else _concatenate(parts, axis)
