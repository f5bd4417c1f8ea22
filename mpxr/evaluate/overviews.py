"""An overview of a result: a coarser copy in memory, in which each value stands for a block of neighbouring cells.

A block holds its cells' mean, so a peak or a street that is narrower than a block keeps its share of the events. A grid
that comes from a query by selection alone is evaluated afresh on the blocks, and so costs no more than its overview.
Any other result is computed chunk by chunk and averaged.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from mpxr._errors import warn
from mpxr.domain import Places
from mpxr.domain.places import is_grid
from mpxr.evaluate.evaluation import Evaluation
from mpxr.evaluate.graph import lazy_stack
from mpxr.evaluate.subsets import Subset, find_subsets

_LAYER, _ROW, _FIRST_PLACE = range(3)  # the axes of a query's stack
_CHUNK_SIDE = 256
_SLOW_FROM = 50_000_000  # values


def overview(result: xr.Dataset, longest: Mapping[Hashable, int]) -> xr.Dataset:
    """The result, computed, with no dimension longer than `longest` allows."""
    if any(result.sizes[dim] > size for dim, size in longest.items()):
        result = _block_means(_asked_again(result, longest), longest)
    return result.drop_vars("cell_area", errors="ignore").compute()


def _block_length(size: int, longest: int) -> int:
    return math.ceil(size / longest)


def _block_means(result: xr.Dataset, longest: Mapping[Hashable, int]) -> xr.Dataset:
    """Weighted by the cells' areas, where the result has them. Missing cells do not count."""
    lengths = {dim: _block_length(result.sizes[dim], size) for dim, size in longest.items() if result.sizes[dim] > size}
    if not lengths:
        return result
    size = max(values.size for values in result.data_vars.values())
    if result.chunks and size > _SLOW_FROM:
        warn(
            f"All {size:,} values must be computed or read to draw them. For a quick picture, draw the result of a "
            "query as it comes, or query a coarser grid."
        )
    area = result["cell_area"].variable if "cell_area" in result.coords else xr.Variable((), 1.0)
    result = result.drop_vars("cell_area", errors="ignore")

    def block_sums(values: xr.Variable) -> xr.Variable:
        return values.coarsen(lengths, "sum", boundary="pad")

    means = {}
    for name, values in result.variables.items():
        if name in result.data_vars:
            covered = block_sums(values.notnull() * area)
            means[name] = block_sums(values * area) / covered.where(covered > 0)
            means[name].attrs = values.attrs
    return xr.Dataset(means, _block_labels(result, {dim: float(n) for dim, n in lengths.items()}), result.attrs)


def _block_labels(result: xr.Dataset, lengths: Mapping[Hashable, float]) -> dict[Hashable, xr.Variable]:
    """The coordinates at the middle of each block. A block's length, in cells, need not be whole."""
    labels = {}
    for name, coordinate in result.coords.variables.items():
        for dim in set(coordinate.dims) & set(lengths):
            coordinate = _at_middles(coordinate.to_base_variable(), dim, lengths[dim])
        labels[name] = coordinate
    return labels


def _at_middles(labels: xr.Variable, dim: Hashable, length: float) -> xr.Variable:
    size = labels.sizes[dim]
    count = math.ceil(round(size / length, 6))
    middles = (np.arange(count) + 0.5) * length - 0.5
    if labels.dtype.kind not in "fiuM":
        return labels.isel({dim: np.minimum(middles.astype(int), size - 1)})
    before = np.minimum(middles.astype(int), size - 2)
    left, right = labels.isel({dim: before}), labels.isel({dim: before + 1})
    between = left + (right - left) * xr.Variable((dim,), middles - before)
    return xr.Variable(between.dims, between.data, labels.attrs)


def _asked_again(result: xr.Dataset, longest: Mapping[Hashable, int]) -> xr.Dataset:
    """A lazy result on blocks of its cells, if it is part of a query's grid. Otherwise it is returned as it is."""
    variables = list(result.data_vars.values())
    subsets = find_subsets([values.data for values in variables])
    if subsets is None or not _differ_only_in_layer(subsets, variables):
        return result
    evaluation, positions = subsets[0].evaluation, subsets[0].positions
    dim_of_axis = dict(zip(subsets[0].axes, variables[0].dims, strict=True))
    places, lengths = evaluation.places, {}
    for axis in range(_FIRST_PLACE, len(positions)):
        dim, chosen = dim_of_axis.get(axis), positions[axis]
        place_dim = places.dims[axis - _FIRST_PLACE]
        if places.cells and place_dim in places.cells.axes and not _are_neighbours(chosen):
            return result  # cells with gaps between them make no grid
        places = _picked(places, place_dim, chosen)
        if dim in longest and len(chosen) > longest[dim] and _can_merge(evaluation.places, place_dim, chosen):
            count = math.ceil(len(chosen) / _block_length(len(chosen), longest[dim]))
            places = _merged(places, place_dim, count)
            lengths[dim] = len(chosen) / count
    stack = _lazy_stack(evaluation, positions[_ROW], places)
    arrays = {}
    for values, subset in zip(variables, subsets, strict=True):
        layers = stack[subset.positions[_LAYER]]
        dropped = [axis for axis in range(stack.ndim) if axis not in subset.axes]
        array = layers.transpose(*subset.axes, *dropped)[(..., *[0] * len(dropped))]
        arrays[values.name] = xr.Variable(values.dims, array, values.attrs)
    # The cells' areas are needed only where cells are still to be averaged, and then they are all alike.
    return xr.Dataset(arrays, _block_labels(result.drop_vars("cell_area", errors="ignore"), lengths), result.attrs)


def _differ_only_in_layer(subsets: list[Subset], variables: list[xr.DataArray]) -> bool:
    first = subsets[0]
    return all(
        subset.evaluation is first.evaluation
        and subset.axes == first.axes
        and values.dims == variables[0].dims
        and all(map(np.array_equal, subset.positions[_ROW:], first.positions[_ROW:]))
        for subset, values in zip(subsets, variables, strict=True)
    )


def _picked(places: Places, dim: str, positions: np.ndarray) -> Places:
    axis = places.dims.index(dim)
    values = {
        name: array.take(positions, axis) if array.shape[axis] > 1 else array for name, array in places.values.items()
    }
    shape = (*places.shape[:axis], len(positions), *places.shape[axis + 1 :])
    edges = places.edges if places.holds_means else None
    if edges and dim in edges:
        own = edges[dim][positions.min() : positions.max() + 2]
        edges = edges | {dim: own if positions[0] <= positions[-1] else own[::-1]}
    return replace(places, shape=shape, values=values, edges=edges)


def _are_neighbours(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return bool((steps == 1).all() or (steps == -1).all())


def _can_merge(places: Places, dim: str, positions: np.ndarray) -> bool:
    """Whether these are neighbouring rows or columns of a map, in order."""
    is_map = {"x", "y"} <= set(places.values) and is_grid(places.values["x"], places.values["y"])
    return is_map and dim in ("x", "y") and _are_neighbours(positions)


def _merged(places: Places, dim: str, count: int) -> Places:
    """The same ground, in `count` equal rows or columns."""
    centres = xr.Variable(places.dims, places.values[dim])
    middles = _at_middles(centres, dim, centres.sizes[dim] / count).transpose(*places.dims)
    shape = tuple(count if each == dim else size for each, size in zip(places.dims, places.shape, strict=True))
    edges = places.edges
    if edges:
        size = centres.sizes[dim]
        edges = edges | {dim: np.interp(np.linspace(0, size, count + 1), np.arange(size + 1), edges[dim])}
    return replace(places, shape=shape, values=places.values | {dim: middles.values}, edges=edges)


def _lazy_stack(evaluation: Evaluation, rows: np.ndarray, places: Places) -> da.Array:
    """Some rows of the evaluation's stack, at other places."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)  # a block's rows must be consecutive
    indices = [da.from_array(rows, chunks=(tuple(map(len, runs)),))]
    indices += [da.arange(size, chunks=_CHUNK_SIDE) for size in places.shape]
    return lazy_stack(evaluation.at(places), indices, "overview")
