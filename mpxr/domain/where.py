"""The "where" arguments that all queries share, turned into places."""

from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import grids
from mpxr.domain.crs import as_wkt, axis_attrs, crs_of, is_lonlat, load, same, spatial_ref
from mpxr.domain.domain import Domain
from mpxr.domain.places import Places, is_grid
from mpxr.domain.times import as_times
from mpxr.domain.warp import fit_warp

_WARP_FROM = 100_000
"""Cells from which fitting a polynomial is quicker than projecting each one."""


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
) -> Places:
    """The places that a query asks about.

    `x`, `y` and `time` follow `Dataset.interp`: plain arrays make a grid, a scalar drops its dimension, and
    DataArrays broadcast by their dimensions. `time` may also be a pandas frequency. `resolution`, `shape` or `like`
    make a cell-centred grid instead of `x` and `y`. All are read in `crs`, by default the events' own.
    """
    ways = {"x= and y=": y if x is None else x, "resolution=": resolution, "shape=": shape, "like=": like}
    chosen = [name for name, value in ways.items() if value is not None]
    if len(chosen) > 1:
        raise InputError(f"{chosen[0]} and {chosen[1]} each say where to evaluate. Give only one of them.")
    grid, wkt, label = None, None, None
    if chosen or crs is not None or (time is None and domain.space):
        space = domain.need_space()
        carried = crs_of(x) if isinstance(x, xr.DataArray) and crs is None else None
        if like is not None:
            grid, carried = grids.by_raster(like)
        wkt, label = _choose_crs(space.plane.crs, None if crs is None else as_wkt(crs), carried)
        if resolution is not None:
            grid = grids.by_resolution(space, wkt, resolution)
        elif like is None and x is None and y is None:
            grid = grids.by_shape(space, wkt, shape)
        if grid is not None:
            x, y = grid.x, grid.y
        if (x is None or y is None) and not space.plane.is_separable(wkt):
            raise InputError(
                "x= and y= must come together here: these coordinates are reprojected, so neither can be "
                "integrated over alone. Give both, or resolution= for a map."
            )
    elif time is None:
        time = grids.default_times(domain.need_clock())
    if isinstance(time, str) and (dates := grids.by_frequency(domain.need_clock(), time)) is not None:
        time = dates

    given = {"time": time, "y": y, "x": x}
    arrays = {axis: _labelled(axis, value) for axis, value in given.items() if value is not None}
    sizes = _sizes(arrays)
    values = {}
    for axis, array in arrays.items():
        spread = array.variable.to_base_variable().set_dims(list(sizes)).values
        values[axis] = domain.to_clock(spread) if axis == "time" else spread.astype(float)
    if grid is None and is_lonlat(wkt) and (np.abs(values["y"]) > 90 + 1e-9).any():
        raise InputError(
            f"y= reaches {np.nanmax(np.abs(values['y'])):g}, but it is a latitude, which ends at 90. "
            "Give longitude as x and latitude as y, or name their CRS with crs=."
        )
    warp = None
    if wkt and not domain.need_space().plane.is_separable(wkt):
        large = values["x"].size * values["y"].size >= _WARP_FROM and is_grid(values["x"], values["y"])
        warp = fit_warp(domain.need_space(), wkt) if large else None
    return Places(domain, tuple(sizes), tuple(sizes.values()), _coords(domain, arrays, label, grid), values, wkt, warp)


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
        if array.dims == (axis,):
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
