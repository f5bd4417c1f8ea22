"""One variable of a user's raster, looked up by place. A Dask-backed raster is read a chunk at a time."""

import functools
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.crs import is_lonlat
from mpxr.domain.rasters import cell_edges, raster_axes

MOST_CATEGORIES = 100
_IN_MEMORY = 1 << 22  # cells; a larger raster stays on disk
_NEARBY = sorted(
    itertools.product(range(-2, 3), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2
)  # nearest first

Lookup = Callable[[Mapping[str, np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Layer:
    """Values are constant on cells and NaN in gaps. Categories are held as their numbers."""

    name: str
    values: Any  # NumPy or Dask, on the axes of `edges`
    edges: dict[str, np.ndarray]  # ascending, in the order time, y, x: the working clock, and x and y in `crs`
    crs: str | None = None
    categories: tuple[str, ...] = ()
    units: str | None = None

    @property
    def in_space(self) -> bool:
        return "x" in self.edges

    def own_coordinates(self, domain: Domain, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = domain.from_plane(u, v, self.crs)
        wkt = self.crs or domain.need_space().plane.crs
        if wkt and is_lonlat(wkt):
            west = self.edges["x"][0]
            x = np.where((x < west - 1e-6) | (x > self.edges["x"][-1] + 1e-6), (x - west) % 360 + west, x)
        return x, y

    def lookup(self, domain: Domain, fill_rim: bool = True) -> Lookup:
        """A function from working coordinates to values, with a small cache of chunks of its own.

        Rasters are often cut to the window by their cells' centres, which leaves slivers of it bare. With `fill_rim`,
        a gap in a cell on or next to the boundary takes the nearest value within two cells.
        """
        read = _reader(self.values)

        def look_up(place: Mapping[str, np.ndarray]) -> np.ndarray:
            own = dict(place)
            if self.in_space:
                own["x"], own["y"] = self.own_coordinates(domain, place["x"], place["y"])
            cells = np.broadcast_arrays(*(_cell(edges, own[axis]) for axis, edges in self.edges.items()))
            found = read([each.ravel() for each in cells])
            gaps = np.flatnonzero(np.isnan(found))
            if gaps.size and fill_rim and self.in_space:
                *earlier, rows, columns = (each.ravel()[gaps] for each in cells)
                waiting = np.zeros(gaps.size, bool)
                for up, across in _NEARBY[:9]:
                    centres = _centres(self.edges["x"], columns + across), _centres(self.edges["y"], rows + up)
                    waiting |= ~domain.contains(*domain.to_plane(*centres, self.crs))
                for up, across in _NEARBY[1:]:
                    index = [each[waiting] for each in (*earlier, rows + up, columns + across)]
                    found[gaps[waiting]] = read(index)
                    waiting &= np.isnan(found[gaps])
            return found.reshape(cells[0].shape)

        return look_up

    def blocks(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """Every cell once, with where it lies."""
        if isinstance(self.values, np.ndarray):
            yield tuple(slice(0, size) for size in self.values.shape), self.values
            return
        for where, index in zip(
            da.core.slices_from_chunks(self.values.chunks), np.ndindex(self.values.numblocks), strict=True
        ):
            yield where, self.values.blocks[index].compute(scheduler="synchronous")

    def to_dataset(self, key: str) -> xr.Dataset:
        """Each coordinate holds its cells' lower edges."""
        coords = {
            f"{key}_{axis}": (f"{key}_{axis}", edges[:-1], {"last_edge": edges[-1]})
            for axis, edges in self.edges.items()
        }
        about = {"name": self.name, "crs": self.crs, "categories": self.categories, "units": self.units}
        return xr.Dataset(
            {key: (tuple(coords), self.values, {"long_name": self.name, "layer": json.dumps(about)})}, coords
        )

    @classmethod
    def from_dataset(cls, fit: xr.Dataset, key: str) -> "Layer":
        stored, about = fit[key], json.loads(fit[key].attrs["layer"])
        edges = {
            str(dim).removeprefix(f"{key}_"): np.append(fit[dim].values, fit[dim].attrs["last_edge"])
            for dim in stored.dims
        }
        return cls(about["name"], _held(stored), edges, about["crs"], tuple(about["categories"]), about["units"])


def _cell(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Beyond the edges, the cells go on at the same size. A value on the outer edge is inside."""
    last, slack = len(edges) - 2, 1e-6 * (edges[1] - edges[0])
    cell = np.clip(np.searchsorted(edges, values + slack, side="right") - 1, 0, last)
    below = np.ceil(np.maximum(edges[0] - slack - values, 0) / (edges[1] - edges[0]))
    above = np.ceil(np.maximum(values - slack - edges[-1], 0) / (edges[-1] - edges[-2]))
    return cell + np.clip(np.nan_to_num(above - below, nan=1e9), -1e9, 1e9).astype(int)


def _centres(edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    nearest = np.clip(cells, 0, len(edges) - 2)
    return edges[nearest] + (cells - nearest + 0.5) * (edges[nearest + 1] - edges[nearest])


def _reader(values: Any) -> Callable[[list[np.ndarray]], np.ndarray]:
    """Reads cells by their indices, giving NaN for those off the raster."""
    chunk = functools.lru_cache(4)(lambda index: values.blocks[index].compute(scheduler="synchronous"))

    def read(cells: list[np.ndarray]) -> np.ndarray:
        found = np.full(len(cells[0]), np.nan)
        on = np.flatnonzero(
            np.all([(each >= 0) & (each < size) for each, size in zip(cells, values.shape, strict=True)], axis=0)
        )
        if isinstance(values, np.ndarray):
            found[on] = values[tuple(each[on] for each in cells)]
            return found
        starts = [np.cumsum((0, *sizes)) for sizes in values.chunks]
        blocks = [np.searchsorted(start, each[on], side="right") - 1 for start, each in zip(starts, cells, strict=True)]
        for number, own in pd.Series(on).groupby(np.ravel_multi_index(blocks, values.numblocks)):
            index = tuple(map(int, np.unravel_index(int(number), values.numblocks)))
            within = (each[own.values] - start[k] for each, start, k in zip(cells, starts, index, strict=True))
            found[own.values] = chunk(index)[tuple(within)]
        return found

    return read


def _held(raster: xr.DataArray) -> Any:
    if raster.size <= _IN_MEMORY or isinstance(raster.variable._data, np.ndarray):
        return raster.values
    if raster.chunks and np.prod([max(sizes) for sizes in raster.chunks]) <= 4 * _IN_MEMORY:
        return raster.data
    return raster.chunk({dim: 1024 if k >= raster.ndim - 2 else 1 for k, dim in enumerate(raster.dims)}).data


def read_layer(raster: xr.DataArray, name: str, role: str, domain: Domain, like: Layer | None = None) -> Layer:
    """`role` names the raster in messages. With `like`, the categories are that layer's."""
    raster = raster.squeeze([dim for dim in raster.dims if raster.sizes[dim] == 1])
    axes: dict[str, Any] = {"time": "time"} if "time" in raster.dims else {}
    crs = None
    if raster.ndim > len(axes) or not axes:
        x, y, crs = raster_axes(raster, role)
        axes |= {"y": y, "x": x}
    if extra := [dim for dim in raster.dims if dim not in axes.values()]:
        raise InputError(f"{role} has the dimension {extra[0]!r} besides x, y and time. Select one layer of it.")
    if unknown := [axis for axis in axes if axis not in domain.axes or axes[axis] not in raster.coords]:
        raise InputError(
            f"{role} varies with {unknown[0]}, which the events or its own coordinates lack. Select one value."
        )
    raster, edges = raster.transpose(*axes.values()), {}
    for axis, dim in axes.items():
        centres = domain.to_clock(raster[dim].values) if axis == "time" else raster[dim].values.astype(float)
        if centres[0] > centres[-1]:
            raster, centres = raster.isel({dim: slice(None, None, -1)}), centres[::-1]
        if not (np.diff(centres) > 0).all():
            raise InputError(
                f"The {dim} coordinate of {role} is not in order, or repeats. Sort it with sortby({dim!r})."
            )
        edges[axis] = _time_edges(centres, role, domain) if axis == "time" else cell_edges(centres)
    layer = Layer(name, None, edges, crs, units=raster.attrs.get("units"))
    for axis, kept in (_crop(layer, domain, role) if layer.in_space else {}).items():
        raster, edges[axis] = raster.isel({axes[axis]: kept}), edges[axis][kept.start : kept.stop + 1]
    values, categories = _as_numbers(raster, role, like)
    return replace(layer, values=values, categories=categories)


def _time_edges(times: np.ndarray, role: str, domain: Domain) -> np.ndarray:
    """Times are the middles of their cells, unless only taking them as starts covers the period."""
    edges, end = cell_edges(times), np.asarray(domain.period)[-1, 1]
    starts = np.append(times, times[-1] + np.diff(times).max())
    if edges[-1] < end <= starts[-1] and times[0] <= np.asarray(domain.period)[0, 0]:
        warn(
            f"The times of {role} are taken as the starts of their intervals; as middles they would not cover the "
            "period."
        )
        return starts
    return edges


def _crop(layer: Layer, domain: Domain, role: str) -> dict[str, slice]:
    """The rows and columns about the window."""
    left, bottom, right, top = domain.window.bounds
    outline = shapely.get_coordinates(shapely.segmentize(domain.window, max(right - left, top - bottom) / 256))
    own = dict(zip("xy", layer.own_coordinates(domain, *outline.T), strict=True))
    wkt, kept = layer.crs or domain.need_space().plane.crs, {}
    for axis, values in own.items():
        edges = layer.edges[axis]
        if wkt and is_lonlat(wkt) and np.ptp(own["x"]) > 180:  # perhaps round a pole, which no outline reaches
            continue
        if not (values.max() > edges[0] and values.min() < edges[-1]):
            raise InputError(
                f"{role} misses the window: its {axis} runs from {edges[0]:g} to {edges[-1]:g}, and the window's from "
                f"{values.min():g} to {values.max():g}. Check its CRS and the unit of its coordinates."
            )
        cells = _cell(edges, np.array([values.min(), values.max()]))
        kept[axis] = slice(int(max(cells[0] - 2, 0)), int(min(cells[1] + 3, len(edges) - 1)))
    return kept


def _as_numbers(raster: xr.DataArray, role: str, like: Layer | None) -> tuple[Any, tuple[str, ...]]:
    """Text, booleans and CF flags are categories; other numbers are continuous."""
    values, flags = _held(raster), raster.attrs.get("flag_values")
    missing = raster.attrs.get("_FillValue", raster.attrs.get("missing_value", np.nan))
    if raster.dtype.kind in "iuf" and flags is None and not (like and like.categories):
        values = values.astype(np.result_type(raster.dtype, np.float32))
        return np.where(np.isinf(values) | (values == missing), np.nan, values), ()
    if raster.dtype.kind not in "iufbOUS" or (like and not like.categories):
        raise InputError(f"{role} holds values of type {raster.dtype}, where numbers are needed.")
    if flags is not None:
        meanings = str(raster.attrs.get("flag_meanings", "")).split()
        flags = np.ravel(flags).tolist()
        names = dict(zip(flags, meanings if len(meanings) == len(flags) else map(_label, flags), strict=True))
    else:
        parts = (
            [values]
            if isinstance(values, np.ndarray)
            else (each.compute(scheduler="synchronous") for each in values.blocks.ravel())
        )
        seen = {each for part in parts for each in pd.unique(part.ravel()) if not pd.isna(each) and each != missing}
        names = {each: _label(each) for each in seen if _label(each)}
    categories = like.categories if like else tuple(sorted(set(names.values())))
    if len(categories) > MOST_CATEGORIES:
        raise InputError(f"{role} has {len(categories)} categories, past the limit of {MOST_CATEGORIES}. Merge some.")
    # A category that the fit has not seen gets a number that no coefficient has.
    codes = {value: categories.index(name) if name in categories else len(categories) for value, name in names.items()}
    encode = functools.partial(_encoded, codes)
    return encode(values) if isinstance(values, np.ndarray) else values.map_blocks(encode, dtype=np.float32), categories


def _label(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:g}"
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()


def _encoded(codes: dict[Any, int], values: np.ndarray) -> np.ndarray:
    return pd.Series(values.ravel()).map(codes).to_numpy(np.float32).reshape(values.shape)


def covariate_rasters(covariates: Any) -> dict[str, xr.DataArray]:
    if isinstance(covariates, xr.DataArray):
        covariates = {covariates.name or "covariate": covariates}
    elif isinstance(covariates, xr.Dataset):
        # A grid mapping that was read as a data variable must travel with each layer, and cell bounds are no layer.
        covariates = covariates.set_coords([name for name, each in covariates.data_vars.items() if each.ndim == 0])
        bounds = {each.attrs.get("bounds") for each in covariates.coords.values()}
        covariates = {name: each for name, each in covariates.data_vars.items() if name not in bounds}
    if (
        not isinstance(covariates, Mapping)
        or not covariates
        or not all(isinstance(each, xr.DataArray) for each in covariates.values())
    ):
        raise InputError(
            f"covariates must be a Dataset of rasters, or a mapping of names to DataArrays, not {covariates!r:.80}."
        )
    return {str(name): raster for name, raster in covariates.items()}
