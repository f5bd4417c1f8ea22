"""From a field and places to a lazy, labelled Dataset."""

import functools
import math
import numbers
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from mpxr._errors import InputError
from mpxr._version import __version__
from mpxr.domain import Places, resolve_places
from mpxr.evaluate.conditions import read_given
from mpxr.evaluate.fields import Field
from mpxr.evaluate.subsets import Subset, is_dry_run
from mpxr.evaluate.tiling import evaluate_block
from mpxr.model.terms import Condition, Request
from mpxr.posterior.layout import SAMPLE, Posterior, settings_of

_CHUNK_SIDE = 512
_CHUNK_VALUES = 1 << 23
_WHERE = ("x", "y", "time", "resolution", "shape", "like", "crs")


class SummaryOptions(TypedDict, total=False):
    given: Mapping[str, Any] | None
    interval: float | None
    per_draw: bool
    recorded: bool
    covariates: xr.Dataset | Mapping[str, xr.DataArray] | None


class Where(TypedDict, total=False):
    """The arguments that name places, and chunk them."""

    x: Any
    y: Any
    time: Any
    resolution: Any
    shape: tuple[int, int] | None
    like: xr.DataArray | xr.Dataset | None
    crs: Any
    chunks: Any


class Options(SummaryOptions, Where, total=False):
    """The arguments that all queries at places share."""


@dataclass(frozen=True)
class Quantity:
    """How a result is labelled. `rows` names the dimensions that the field's rows unfold into, with their labels."""

    name: str
    long_name: str
    units: str | None = None
    rows: Mapping[str, xr.Variable] = field(default_factory=dict)
    dtype: type = np.float32
    comment: str | None = None


class Query:
    """The shared arguments of one query, checked. With `pooled`, every location axis is integrated over."""

    def __init__(self, posterior: Posterior, options: Mapping[str, Any], pooled: bool = False) -> None:
        if unknown := set(options) - set(Options.__annotations__):
            raise TypeError(f"Unknown argument {min(unknown)!r}. Queries share {', '.join(Options.__annotations__)}.")
        self.posterior, self.chunks = posterior, options.get("chunks")
        self.interval, self.per_draw = options.get("interval", 0.9), bool(options.get("per_draw", False))
        if self.interval is not None and not (isinstance(self.interval, numbers.Real) and 0 < float(self.interval) < 1):
            raise InputError(f"interval={self.interval!r} must lie between 0 and 1, such as 0.9, or be None.")
        where = {name: options[name] for name in _WHERE if options.get(name) is not None}
        if pooled and where:
            raise InputError(f"This query is over the whole window, so it cannot also take {', '.join(where)}.")
        domain = posterior.domain
        self.places = Places(domain, (), (), domain.coords(), {}) if pooled else resolve_places(domain, **where)
        self.at = self.places.axes
        self.given: dict[str, Condition] = read_given(posterior, options.get("given"), self.at)
        self.request = Request(self.at, self.given, places=math.prod(self.places.shape))

    def present(self, source: Field, quantity: Quantity) -> xr.Dataset:
        """Evaluate the field lazily at the places."""
        places, rows = self.places, dict(quantity.rows)
        results = [quantity.name + suffix for suffix in ("", "_sd", "_lower", "_upper")]
        for dim in rows:
            if dim in (*places.dims, *places.coords, "chain", "draw", *results):
                rows = {f"mark_{name}" if name == dim else name: labels for name, labels in rows.items()}
        rows = {dim: xr.Variable((dim,) * labels.ndim, labels.values, labels.attrs) for dim, labels in rows.items()}
        layers = source.draws if self.per_draw else 1 if self.interval is None else 4
        chunks = self._chunks(source.rows, list(rows), layers, quantity.dtype)
        sizes = zip((source.rows, *places.shape), chunks, strict=True)
        indices = [da.arange(size, chunks=(chunk,)) for size, chunk in sizes]
        task = _Task(source, places, self.interval, self.per_draw, quantity.dtype)
        # One key for the posterior, however many chunks there are.
        token = uuid.uuid4().hex
        shared = delayed(task, name=f"mpxr-posterior-{token}", traverse=False)
        # Dask would fuse every chunk's task with inputs that have none of their own, even to compute one chunk.
        shared = delayed(_unchanged)(shared, dask_key_name=f"mpxr-shared-{token}")
        pairs = [each for axis, index in enumerate(indices) for each in (index, (axis + 1,))]
        stack = da.blockwise(
            _evaluate,
            tuple(range(len(indices) + 1)),
            *(shared, None, *pairs),
            new_axes={0: layers},
            align_arrays=False,
            name=f"{quantity.name}-{token}",
            meta=np.empty((0,) * (len(indices) + 1), quantity.dtype),
        )
        row_shape = [np.size(labels) for labels in rows.values() if np.ndim(labels)]
        if len(row_shape) != 1:
            stack = stack.reshape(layers, *row_shape, *places.shape) if row_shape else _take(stack, 0, axis=1)
        dims = (*(dim for dim, labels in rows.items() if np.ndim(labels)), *places.dims)
        result = self.label(stack, dims, {**places.coords, **rows}, quantity)
        task.whole_arrays = {values.data.name for values in result.data_vars.values()}
        return result

    def label(self, stack: Any, dims: tuple[str, ...], coords: Mapping[str, Any], quantity: Quantity) -> xr.Dataset:
        """Name an array whose first axis is the draws, or else the mean, sd and bounds."""
        posterior, name = self.posterior, quantity.name
        attrs = {"units": quantity.units, "comment": quantity.comment}
        if "spatial_ref" in coords and {"x", "y"} <= set(coords):
            attrs["grid_mapping"] = "spatial_ref"
        attrs = {key: value for key, value in attrs.items() if value}
        if self.per_draw:
            sample = posterior.sample_sizes
            values = stack.reshape(*sample.values(), *stack.shape[1:])
            variables = {name: ((*sample, *dims), values, {"long_name": quantity.long_name, **attrs})}
        else:
            level = f"{100 * (self.interval or 0):g}% credible interval"
            kinds = {"": "posterior mean", "_sd": "posterior standard deviation"}
            kinds |= {"_lower": f"lower end of the {level}", "_upper": f"upper end of the {level}"}
            variables = {
                name + suffix: (
                    dims,
                    _take(stack, layer, axis=0),
                    {"long_name": f"{quantity.long_name}, {kind}", **attrs},
                )
                for layer, (suffix, kind) in enumerate(list(kinds.items())[: stack.shape[0]])
            }
        # A summary loses the chains and draws that it is over, but not one that was picked out with isel.
        labels = {dim: posterior.fit.variables[dim] for dim in SAMPLE if dim in posterior.fit.variables}
        coords = {**coords, **{dim: own for dim, own in labels.items() if self.per_draw or not own.ndim}}
        result = xr.Dataset(variables, coords, provenance(posterior, quantity.long_name))
        for dim in dims:
            if dim in result.coords and result[dim].dtype.kind == "U":
                result[dim].encoding["dtype"] = "S1"  # CDO cannot open a file whose coordinate holds strings
        return result

    def _chunks(self, rows: int, row_dims: list[str], layers: int, dtype: type) -> tuple[tuple[int, ...], ...]:
        """For the rows and the places."""
        dims, shape = self.places.dims, self.places.shape
        # Squares over the last two dimensions; then whatever room is left goes to the others.
        side = max(int(min(_CHUNK_SIDE, np.sqrt(_CHUNK_VALUES / layers))) // 64 * 64, 16)
        sizes, room = [], side * side
        for position, size in enumerate(reversed((rows, *shape))):
            sizes.append(max(1, min(size, side if position < 2 <= len(shape) else room)))
            room = max(room // sizes[-1], 1)
        sizes[-1] = max(sizes[-1], min(rows, 4, max(_CHUNK_VALUES // (layers * side * side), 1)))
        chosen: dict[str, Any] = dict(
            zip((row_dims[0] if len(row_dims) == 1 else "", *dims), reversed(sizes), strict=True)
        )
        wanted = self.chunks
        if isinstance(wanted, Mapping):
            if unknown := set(wanted) - {*chosen, *row_dims, "chain", "draw"}:
                raise InputError(
                    f"chunks names {min(unknown)!r}, but the result's dimensions are {[*row_dims, *dims]}."
                )
            chosen |= {dim: size for dim, size in wanted.items() if dim in chosen and size not in ("auto", None)}
        elif isinstance(wanted, tuple | list) and len(wanted) == len(dims):
            chosen |= dict(zip(dims, wanted, strict=True))
        elif wanted not in (None, "auto"):
            chosen |= dict.fromkeys(dims, wanted)
        try:
            if any(isinstance(size, numbers.Real) and size != -1 and float(size) < 1 for size in chosen.values()):
                raise ValueError("a chunk holds at least one cell, or is -1 for all of them")
            return da.core.normalize_chunks(tuple(chosen.values()), (rows, *shape), dtype=dtype)
        except (ValueError, TypeError) as error:
            raise InputError(f"chunks={wanted!r} does not suit dimensions {dims}: {error}") from error


def _take(stack: Any, index: int, axis: int) -> Any:
    """Along an axis of one chunk. Unlike indexing, this lists no tasks, so it is instant for any number of chunks."""
    if not isinstance(stack, da.Array):
        return stack.take(index, axis)
    every, pick = tuple(range(stack.ndim)), functools.partial(_from_only_block, (slice(None),) * axis + (index, ...))
    meta = np.empty((0,) * (stack.ndim - 1), stack.dtype)
    return da.blockwise(
        pick, every[:axis] + every[axis + 1 :], stack, every, align_arrays=False, meta=meta, token="take"
    )


def _from_only_block(index: tuple, blocks: list[np.ndarray]) -> np.ndarray:
    (block,) = blocks
    return block[index]


def provenance(posterior: Posterior, title: str) -> dict[str, str]:
    return {
        "title": title,
        "source": f"mpxr {__version__}",
        "mpxr_model": repr(posterior.model),
        "mpxr_seed": str(settings_of(posterior.fit)["seed"]),
    }


class _Task:
    def __init__(self, source: Field, places: Places, interval: float | None, per_draw: bool, dtype: type) -> None:
        self.source, self.places, self.settings = source, places, (interval, per_draw, dtype)
        self.layers = source.draws if per_draw else 1 if interval is None else 4
        self.whole_arrays: set[str] = set()  # the Dask names of the result's variables, for subsets.py


def _unchanged(task: _Task) -> _Task:
    return task


def _evaluate(task: _Task, *indices: np.ndarray) -> np.ndarray | Subset:
    if is_dry_run.get():
        return Subset.of_block(task, np.arange(task.layers), *indices)
    rows, *slices = (slice(int(index[0]), int(index[-1]) + 1) if index.size else slice(0, 0) for index in indices)
    points, inside = task.places.block(tuple(slices))
    inside = np.broadcast_to(inside, [index.size for index in indices[1:]])
    return evaluate_block(task.source, rows, points, inside, *task.settings)


def summarise_draws(values: np.ndarray, interval: float | None) -> np.ndarray:
    """The layers of a summary, from draws along the first axis, for results small enough to hold whole."""
    if interval is None:
        return values.mean(axis=0, keepdims=True)
    return np.stack(
        [
            values.mean(axis=0),
            values.std(axis=0),
            *np.quantile(values, [0.5 - interval / 2, 0.5 + interval / 2], axis=0),
        ]
    )
