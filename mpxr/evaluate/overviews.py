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
from mpxr.domain.crs import Floats
from mpxr.domain.places import is_grid
from mpxr.domain.rasters import cell_edges
from mpxr.evaluate.evaluation import Evaluation
from mpxr.evaluate.graph import lazy_stack
from mpxr.evaluate.subsets import Subset, find_subsets

_LAYER, _ROW, _FIRST_PLACE = range(3)  # the axes of a query's stack
_MAP = ("y", "x")  # the last two, for a map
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
    """A lazy result on blocks of its cells, if it is a rectangle of a query's map. Otherwise it is left as it is."""
    variables = list(result.data_vars.values())
    subsets = find_subsets([values.data for values in variables])
    if subsets is None or not _differ_only_in_layer(subsets, variables):
        return result
    subset = subsets[0]
    places = _cells_of(subset)
    if places is None:
        return result

    # The user may have renamed or transposed the dimensions, so they are matched to the query's by position.
    lengths = {}
    for dim, axis in zip(variables[0].dims, subset.axes, strict=True):
        size = result.sizes[dim]
        own_dim = places.dims[axis - _FIRST_PLACE] if axis >= _FIRST_PLACE else None
        if own_dim in _MAP and size > longest.get(dim, size):
            count = math.ceil(size / _block_length(size, longest[dim]))
            places = _merged(places, own_dim, count)
            lengths[dim] = size / count

    stack = _lazy_stack(subset.evaluation, subset.positions[_ROW], places)
    arrays = {
        values.name: xr.Variable(values.dims, _arranged_as(own, stack), values.attrs)
        for values, own in zip(variables, subsets, strict=True)
    }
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


def _cells_of(subset: Subset) -> Places | None:
    """A subset's places as cells that hold their means, if they make an unbroken rectangle of a map."""
    places = subset.evaluation.places
    edges = _map_edges(places)
    chosen = dict(zip(places.dims, subset.positions[_FIRST_PLACE:], strict=True))
    if edges is None or not all(_are_neighbours(chosen[dim]) for dim in _MAP):
        return None
    values = dict(places.values)
    for axis, positions in enumerate(chosen.values()):
        for name, array in values.items():
            values[name] = array.take(positions, axis) if array.shape[axis] > 1 else array
    return replace(
        places,
        shape=tuple(len(positions) for positions in chosen.values()),
        values=values,
        edges={dim: _edges_round(edges[dim], chosen[dim]) for dim in _MAP},
        holds_means=subset.evaluation.can_average,
    )


def _map_edges(places: Places) -> Mapping[str, Floats] | None:
    """Of a map's cells. On a grid of points, each point stands for the ground that is nearest to it."""
    if places.dims[-2:] != _MAP:
        return None
    if places.holds_means:
        return places.edges
    is_one_time = "time" not in places.values or places.values["time"].shape[-2:] == (1, 1)
    if not (is_one_time and is_grid(places.values["x"], places.values["y"])):
        return None
    edges = {dim: cell_edges(places.values[dim].ravel()) for dim in _MAP}
    are_in_order = all((np.diff(own) > 0).all() or (np.diff(own) < 0).all() for own in edges.values())
    return edges if are_in_order else None


def _are_neighbours(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return bool((steps == 1).all() or (steps == -1).all())


def _edges_round(edges: Floats, neighbours: np.ndarray) -> Floats:
    own = edges[neighbours.min() : neighbours.max() + 2]
    return own if neighbours[0] <= neighbours[-1] else own[::-1]


def _merged(places: Places, dim: str, count: int) -> Places:
    """The same ground, in `count` rows or columns."""
    assert places.edges is not None
    axis = places.dims.index(dim)
    size = places.shape[axis]
    edges = np.interp(np.linspace(0, size, count + 1), np.arange(size + 1), places.edges[dim])
    centres = xr.Variable((dim,), (edges[:-1] + edges[1:]) / 2).set_dims(places.dims)
    shape = (*places.shape[:axis], count, *places.shape[axis + 1 :])
    return replace(places, shape=shape, values=places.values | {dim: centres.values}, edges=places.edges | {dim: edges})


def _arranged_as(subset: Subset, stack: da.Array) -> da.Array:
    """The subset's layer of a stack, with the subset's axes in its order."""
    dropped = [axis for axis in range(stack.ndim) if axis not in subset.axes]
    dropped_first = stack[subset.positions[_LAYER]].transpose(*dropped, *subset.axes)
    return dropped_first[(0,) * len(dropped)]


def _lazy_stack(evaluation: Evaluation, rows: np.ndarray, places: Places) -> da.Array:
    """Some rows of the evaluation's stack, at other places."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)  # a block's rows must be consecutive
    indices = [da.from_array(rows, chunks=(tuple(map(len, runs)),))]
    indices += [da.arange(size, chunks=_CHUNK_SIDE) for size in places.shape]
    return lazy_stack(evaluation.at(places), indices, "overview")
