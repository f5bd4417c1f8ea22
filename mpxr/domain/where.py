"""The "where" arguments that all queries share, turned into places."""

from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import grids
from mpxr.domain.crs import Floats, as_wkt, axis_attrs, crs_of, is_lonlat, load, misleads_gdal, same, spatial_ref
from mpxr.domain.domain import Domain
from mpxr.domain.places import Places, is_grid
from mpxr.domain.times import as_times
from mpxr.domain.warp import Warp, fit_warp

_WARP_FROM = 100_000  # cells, from which fitting a polynomial is quicker than projecting each one
_CELL_METHODS = ("mean", "point")


def resolve_places(
    domain: Domain,
    *,
    x: Any = None,
    y: Any = None,
    time: Any = None,
    resolution: Any = None,
    shape: Any = None,
    like: Any = None,
    crs: Any = None,
    cell_method: str | None = None,
) -> Places:
    """The places that a query asks about.

    `x`, `y` and `time` follow `Dataset.interp`: plain arrays make a grid, a scalar drops its dimension, and
    DataArrays broadcast by their dimensions. `time` may also be a pandas frequency. `resolution`, `shape` or `like`
    make a grid of cells instead of `x` and `y`. All are read in `crs`, by default the events' own.
    """
    is_in_space = _says_where(x, y, resolution, shape, like) or crs is not None or (time is None and domain.space)
    grid = wkt = label = edges = None
    if is_in_space:
        grid, wkt, label = _grid_and_crs(domain, x, y, resolution, shape, like, crs)
        if grid is not None:
            x, y, edges = grid.x, grid.y, grids.edges_of(grid)
    elif time is None:
        time = grids.default_times(domain.need_clock())
        edges = {"time": grids.default_time_edges(domain.need_clock())}
    if isinstance(time, str):
        dates = grids.by_frequency(domain.need_clock(), time)
        time = time if dates is None else dates

    given = {"time": time, "y": y, "x": x}
    arrays = {axis: _labelled(axis, value) for axis, value in given.items() if value is not None}
    sizes = _sizes(arrays)
    values = {axis: _working_values(domain, axis, array, list(sizes)) for axis, array in arrays.items()}
    if grid is None and is_lonlat(wkt):
        _check_latitudes(values["y"])
    if grid is not None and "time" in arrays and {"x", "y"} & set(arrays["time"].dims):
        edges = None  # each place has a time of its own, so there is no one map to average
    return Places(
        domain,
        dims=tuple(sizes),
        shape=tuple(sizes.values()),
        coords=_coords(domain, arrays, label, grid),
        values=values,
        crs=wkt,
        warp=_warp_for(domain, wkt, values),
        edges=edges,
        holds_means=_holds_means(cell_method, has_cells=edges is not None),
    )


def _says_where(x: Any, y: Any, resolution: Any, shape: Any, like: Any) -> bool:
    ways = {"x= and y=": y if x is None else x, "resolution=": resolution, "shape=": shape, "like=": like}
    chosen = [name for name, value in ways.items() if value is not None]
    if len(chosen) > 1:
        raise InputError(f"{chosen[0]} and {chosen[1]} each say where to evaluate. Give only one of them.")
    return bool(chosen)


def _grid_and_crs(
    domain: Domain, x: Any, y: Any, resolution: Any, shape: Any, like: Any, crs: Any
) -> tuple[grids.Grid | None, str | None, str | None]:
    """The grid, unless x or y is given; the CRS to read coordinates in; and the CRS to label the result with."""
    space = domain.need_space()
    grid = None
    carried = crs_of(x) if isinstance(x, xr.DataArray) and crs is None else None
    if like is not None:
        grid, carried = grids.by_raster(like, space)
    wkt, label = _choose_crs(space.plane.crs, None if crs is None else as_wkt(crs), carried)
    if resolution is not None:
        grid = grids.by_resolution(space, wkt, resolution)
    elif like is None and x is None and y is None:
        grid = grids.by_shape(space, wkt, shape)
    if grid is None and (x is None or y is None) and not space.plane.is_separable(wkt):
        raise InputError(
            "x= and y= must come together here: these coordinates are reprojected, so neither can be "
            "integrated over alone. Give both, or resolution= for a map."
        )
    return grid, wkt, label


def _holds_means(cell_method: str | None, has_cells: bool) -> bool:
    if cell_method is not None and cell_method not in _CELL_METHODS:
        raise InputError(f"cell_method={cell_method!r} is not known. Give 'mean' for a cell's mean, or 'point'.")
    if cell_method == "mean" and not has_cells:
        raise InputError(
            "cell_method='mean' needs cells, but these places are points. Say where with resolution=, shape= or "
            "like= a raster of at least 2 by 2, or leave cell_method out."
        )
    return has_cells and cell_method != "point"


def _working_values(domain: Domain, axis: str, array: xr.DataArray, dims: list[str]) -> Floats:
    """With one dimension for each of the result's."""
    values = array.variable.to_base_variable().set_dims(dims).values
    return domain.to_clock(values) if axis == "time" else values.astype(float)


def _check_latitudes(y: Floats) -> None:
    if (np.abs(y) > 90 + 1e-9).any():
        raise InputError(
            f"y= reaches {np.nanmax(np.abs(y)):g}, but it is a latitude, which ends at 90. "
            "Give longitude as x and latitude as y, or name their CRS with crs=."
        )


def _warp_for(domain: Domain, crs: str | None, values: dict[str, Floats]) -> Warp | None:
    if crs is None or domain.need_space().plane.is_separable(crs):
        return None
    is_large_grid = values["x"].size * values["y"].size >= _WARP_FROM and is_grid(values["x"], values["y"])
    return fit_warp(domain.need_space(), crs) if is_large_grid else None


def _choose_crs(own: str | None, asked: str | None, carried: str | None) -> tuple[str | None, str | None]:
    """The CRS to read coordinates in, and the CRS to label the result with."""
    if asked and carried and not same(asked, carried):
        raise InputError(
            f"crs= is {load(asked).name!r}, but the raster in like= is in {load(carried).name!r}. Leave out crs=."
        )
    if own is None and asked:
        raise InputError(
            f"crs={load(asked).name!r} cannot be related to events that have no CRS. Give crs= when reading the events."
        )
    if own is None and carried:
        warn(f"The events have no CRS, so they are taken to be in {load(carried).name!r} like the places asked about.")
        return None, carried
    return (asked or carried or own,) * 2


def _labelled(axis: str, value: Any) -> xr.DataArray:
    if isinstance(value, slice):
        raise InputError(f"{axis}={value!r} is a slice. Give the values themselves, as from numpy.linspace.")
    if axis == "time":
        data = as_times(value)
    else:
        try:
            data = np.array(value)
            if data.dtype.kind in "mMc":
                raise TypeError(data.dtype)
            data = data if data.dtype.kind == "f" else data.astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{axis}={value!r:.80} is not numeric. Give a number or an array of numbers.") from error
    if not data.size:
        raise InputError(f"{axis}= is empty, so there is nowhere to evaluate. Give at least one value.")
    if isinstance(value, xr.DataArray):
        labels = {name: c.variable for name, c in value.coords.items() if c.ndim and name not in ("time", "y", "x")}
        return xr.DataArray(data, dims=value.dims, coords=labels)
    if isinstance(value, xr.Variable):
        return xr.DataArray(data, dims=value.dims)
    if data.ndim > 1:
        raise InputError(
            f"{axis}= is a plain array of shape {data.shape}, so its dimensions have no names. "
            "Give one-dimensional arrays for a grid, or DataArrays for scattered points."
        )
    return xr.DataArray(data, dims=(axis,) * data.ndim)


def _sizes(arrays: dict[str, xr.DataArray]) -> dict[str, int]:
    try:
        xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError as error:
        found = ", ".join(f"{axis} has {dict(array.sizes)}" for axis, array in arrays.items())
        raise InputError(
            f"The coordinates disagree in length or labels along a shared dimension: {found}. "
            "Scattered points need one value of each for every point."
        ) from error
    return {str(dim): size for array in arrays.values() for dim, size in array.sizes.items()}


def _coords(
    domain: Domain, arrays: dict[str, xr.DataArray], crs: str | None, grid: grids.Grid | None
) -> dict[str, xr.Variable]:
    coords = {str(name): c.variable for array in arrays.values() for name, c in array.coords.items()}
    for axis, array in arrays.items():
        attrs = domain.need_clock().attrs() if axis == "time" else axis_attrs(axis, crs, domain.units)
        if array.dims == (axis,) and not (axis == "x" and misleads_gdal(array.values, attrs)):
            attrs["axis"] = axis[0].upper()
        # CF forbids a fill value on a coordinate, and xarray adds one to floats unless told not to.
        coords[axis] = xr.Variable(array.dims, array.values, attrs, {"_FillValue": None})
    coords["domain"] = domain.coords()["domain"]
    if crs:
        if grid is None and all(axis in arrays and arrays[axis].dims == (axis,) for axis in "xy"):
            grid = grids.Grid(arrays["x"].values, arrays["y"].values)
        transform = grids.geotransform(grid) if grid else None
        coords["spatial_ref"] = spatial_ref(crs, **({"GeoTransform": transform} if transform else {}))
    return coords
