"""What the CF conventions and GIS tools expect of a result."""

from datetime import UTC, datetime

import numpy as np
import pyproj
import xarray as xr

from mpxr._version import __version__
from mpxr.domain.crs import misleads_gdal
from mpxr.domain.rasters.axis import even_step, evened

CONVENTIONS = "CF-1.11"

_STEP_IN_GEOTRANSFORM = {"x": 1, "y": 5}


def is_result(ds: xr.Dataset) -> bool:
    """Fits and events are stored exactly as they are. Anything else is described for other programs."""
    return "mpxr_fit" not in ds.coords and "event" not in ds.dims


def has_undated_time(ds: xr.Dataset) -> bool:
    """To CF, whatever is called time or marked as that axis counts from a date. Plain numbers have no such origin."""
    return "time" in ds.coords and ds["time"].dtype.kind in "fiu" and " since " not in ds["time"].attrs.get("units", "")


def crs_of(ds: xr.Dataset) -> pyproj.CRS | None:
    attrs = ds["spatial_ref"].attrs if "spatial_ref" in ds.variables else {}
    wkt = attrs.get("crs_wkt") or attrs.get("spatial_ref")
    return pyproj.CRS.from_wkt(wkt) if wkt else None


def centres(ds: xr.Dataset, axis: str) -> np.ndarray:
    """An axis of numbers, without the rounding that single precision leaves."""
    return evened(ds[axis].values)


def cell_size(ds: xr.Dataset, axis: str) -> float | None:
    """The signed step of an evenly spaced axis of numbers, or None."""
    if not _is_axis(ds, axis) or ds[axis].dtype.kind not in "fiu":
        return None
    if ds.sizes[axis] > 1:
        return even_step(centres(ds, axis))
    # Only the transform of the grid that it was cut from knows the size of a single cell.
    terms = ds["spatial_ref"].attrs.get("GeoTransform", "").split() if "spatial_ref" in ds.variables else []
    return float(terms[_STEP_IN_GEOTRANSFORM[axis]]) if terms and axis in _STEP_IN_GEOTRANSFORM else None


def _is_axis(ds: xr.Dataset, axis: str) -> bool:
    return axis in ds.dims and axis in ds.coords and ds.sizes[axis] > 0


def with_longitudes_in_order(ds: xr.Dataset) -> xr.Dataset:
    """Files need an axis that does not jump, as that of a raster cut across Greenwich does from 359 to 0."""
    if not _is_axis(ds, "x") or ds["x"].attrs.get("units") != "degrees_east":
        return ds
    unwrapped = np.unwrap(ds["x"].values.astype(float), period=360)
    if (unwrapped == ds["x"].values).all() or even_step(unwrapped) is None:
        return ds
    if unwrapped.max() > 360:
        unwrapped -= 360
    return ds.assign_coords(x=("x", unwrapped, ds["x"].attrs))


def described(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """A result with conventions, history, cell bounds and encodings; and the names of the variables added."""
    ds = with_longitudes_in_order(ds).transpose(..., "time", "y", "x", missing_dims="ignore").copy()
    bounds = _add_bounds(ds)
    has_crs = crs_of(ds) is not None
    if has_crs:
        _refresh_transform(ds)
    for name, variable in ds.variables.items():
        if name in bounds:
            _describe_bounds(ds, variable)
            continue
        variable.attrs.setdefault("long_name", "coordinate reference system" if name == "spatial_ref" else name)
        if variable.dtype.kind == "M" and variable.size:
            variable.encoding.update(_time_encoding(variable))
            variable.attrs.setdefault("units_metadata", "leap_seconds: none")
        if name in ds.coords:
            variable.encoding["_FillValue"] = None
        else:
            _link_to_grid(ds, variable, has_crs)
    _mark_axes(ds)
    _add_provenance(ds)
    return ds, bounds


def _describe_bounds(ds: xr.Dataset, bounds: xr.Variable) -> None:
    bounds.encoding.update(_FillValue=None, coordinates=None)
    if bounds.dtype.kind == "M":
        bounds.encoding.update(_time_encoding(ds["time"].variable))


def _link_to_grid(ds: xr.Dataset, variable: xr.Variable, has_crs: bool) -> None:
    """Arithmetic drops these links, and selection can leave them pointing at nothing."""
    variable.attrs.pop("grid_mapping", None)
    is_on_map = all(axis in ds.coords and set(ds[axis].dims) <= set(variable.dims) for axis in "xy")
    if has_crs and is_on_map:
        variable.attrs["grid_mapping"] = "spatial_ref"
    has_areas = "cell_area" in ds.variables and {"x", "y"} <= set(variable.dims)
    if variable.attrs.get("cell_measures") == "area: cell_area" and not has_areas:
        del variable.attrs["cell_measures"]


def _mark_axes(ds: xr.Dataset) -> None:
    if _is_axis(ds, "x") and misleads_gdal(ds["x"].values, ds["x"].attrs):
        ds["x"].attrs.pop("axis", None)
    if has_undated_time(ds):
        ds["time"].attrs.pop("axis", None)
    elif "time" in ds.coords and ds["time"].dtype.kind == "M":
        ds["time"].attrs.setdefault("standard_name", "time")


def _add_provenance(ds: xr.Dataset) -> None:
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by mpxr {__version__}"
    history = "\n".join(filter(None, [ds.attrs.get("history"), line]))
    defaults = {"title": "mpxr result", "source": f"mpxr {__version__}"}
    ds.attrs = {**defaults, **ds.attrs, "Conventions": CONVENTIONS, "history": history}


def _add_bounds(ds: xr.Dataset) -> list[str]:
    """Only evenly spaced axes get bounds: uneven ones are places where the surface was sampled, not cells."""
    added = []
    for axis in ("x", "y", "time"):
        if axis not in ds.coords or ds[axis].attrs.get("bounds") in ds.variables:
            continue
        ds[axis].attrs.pop("bounds", None)
        name, edges = f"{axis}_bnds", _even_edges(ds, axis)
        if edges is None or name in ds.variables or ds.sizes.get("bnds", 2) != 2:
            continue
        ds[name] = (axis, "bnds"), np.column_stack([edges[:-1], edges[1:]])
        ds[axis].attrs["bounds"] = name
        added.append(name)
    return added


def _even_edges(ds: xr.Dataset, axis: str) -> np.ndarray | None:
    if _is_axis(ds, axis) and ds[axis].dtype.kind == "M":
        dates = ds[axis].values
        if even_step((dates - dates[0]) / np.timedelta64(1, "us")) is None:
            return None
        half_step = (dates[-1] - dates[0]) / (len(dates) - 1) / 2
        return np.append(dates - half_step, dates[-1] + half_step)
    step = cell_size(ds, axis)
    if step is None:
        return None
    middles = centres(ds, axis)
    edges = np.append(middles - step / 2, middles[-1] + step / 2)
    return edges.clip(-90, 90) if ds[axis].attrs.get("units") == "degrees_north" else edges


def _refresh_transform(ds: xr.Dataset) -> None:
    """Slicing leaves a stale GeoTransform, which some readers would trust over the coordinates."""
    dx, dy = cell_size(ds, "x"), cell_size(ds, "y")
    attrs = ds["spatial_ref"].attrs
    attrs.pop("GeoTransform", None)
    if dx is not None and dy is not None:
        terms = centres(ds, "x")[0] - dx / 2, dx, 0, centres(ds, "y")[0] - dy / 2, 0, dy
        attrs["GeoTransform"] = " ".join(repr(float(term)) for term in terms)


def _time_encoding(times: xr.Variable) -> dict[str, str]:
    """CDO reads no unit finer than seconds."""
    known = times.values[~np.isnat(times.values)]
    start = known.min().astype("datetime64[D]") if known.size else "1970-01-01"
    return {"units": f"seconds since {start}", "dtype": "float64", "calendar": "proleptic_gregorian"}
