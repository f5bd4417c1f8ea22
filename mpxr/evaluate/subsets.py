"""Compute part of a lazy result without computing the whole chunks that the part lies in."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import warn
from mpxr.evaluate.results import _evaluate, _Task

_SELECTIONS = ("getitem-", "transpose-")
_STRIP = 128
_SLOW_FROM = 50_000_000


def compute_subset(result: xr.Dataset, indexers: Mapping[Hashable, Any]) -> xr.Dataset:
    """`result.isel(indexers).compute()`. A query's result, or a selection from one, is evaluated only there."""
    subset = result.isel(indexers)
    if not subset.chunks or subset.sizes == result.sizes:
        return subset.compute()
    origins = {name: _origin(values.data) for name, values in subset.data_vars.items()}
    tasks = {origin and origin[0] for origin in origins.values()}
    task = tasks.pop() if len(tasks) == 1 else None
    positions = task and _positions(task, subset)
    if not task or not positions:
        if (size := max(values.size for values in result.data_vars.values())) > _SLOW_FROM:
            warn(
                f"All {size:,} values must be computed or read to draw some of them. For a quick picture, draw the "
                "result of a query as it comes, or query a coarser grid."
            )
        return subset.compute()
    stack = _evaluate_at(task, positions)
    return subset.copy(
        data={
            name: xr.Variable(list(positions), stack[origin[1]])
            .squeeze([dim for dim in positions if dim not in subset[name].dims])
            .transpose(*subset[name].dims)
            .values
            for name, origin in origins.items()
            if origin
        }
    ).compute()


def _origin(array: Any) -> tuple[_Task, int] | None:
    """The query and the layer of its summary that an array holds, if nothing but selection has been done to it."""
    if not hasattr(array, "dask"):
        return None
    graph, name = array.dask, array.name
    for key in (key for key in graph.layers if str(key).startswith("mpxr-posterior-")):
        task = graph.layers[key][key]
        task = getattr(task, "value", task)
        while name not in task.layers and name.startswith(_SELECTIONS) and len(graph.dependencies[name]) == 1:
            (name,) = graph.dependencies[name]
        if name in task.layers:
            return task, task.layers[name]
    return None


def _positions(task: _Task, subset: xr.Dataset) -> dict[str, np.ndarray] | None:
    """Along the query's rows and each dimension of its grid, where the subset's labels are."""
    rows = {dim: labels for dim, labels in task.rows.items() if labels.ndim}
    labels = rows | {dim: task.places.coords.get(dim) for dim in task.places.dims}
    if len(rows) > 1 or not set(subset.dims) <= set(labels):
        return None
    positions = {} if rows else {"": np.zeros(1, int)}
    for dim, own in labels.items():
        if own is None or dim not in subset.coords or subset[dim].dims not in ((), (dim,)):
            return None
        if not (index := pd.Index(own.values)).is_unique:
            return None
        positions[dim] = index.get_indexer(np.atleast_1d(subset[dim].values))
    return positions if all((found >= 0).all() for found in positions.values()) else None


def _evaluate_at(task: _Task, positions: dict[str, np.ndarray]) -> np.ndarray:
    rows, *along = positions.values()
    values = {
        axis: array[np.ix_(*(at if size > 1 else at[:1] * 0 for at, size in zip(along, array.shape, strict=True)))]
        for axis, array in task.places.values.items()
    }
    # An axis that had one value to broadcast still has; the others now have the subset's lengths.
    places = replace(task.places, shape=tuple(map(len, along)), values=values)
    shared = dask.delayed(_Task(task.source, places, *task.settings), traverse=False)
    whole = [np.arange(size) for size in places.shape]
    longest = int(np.argmax(places.shape))
    strips = np.split(whole[longest], range(_STRIP, places.shape[longest], _STRIP))
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    (blocks,) = dask.compute(
        [
            [dask.delayed(_evaluate)(shared, run, *whole[:longest], strip, *whole[longest + 1 :]) for strip in strips]
            for run in runs
        ]
    )
    return np.concatenate([np.concatenate(run, axis=2 + longest) for run in blocks], axis=1)
