"""What the CF conventions and GIS tools expect of a result."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from mpxr._version import __version__

CONVENTIONS = "CF-1.11"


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


def cell_size(ds: xr.Dataset, axis: str) -> Any:
    """The signed step of an evenly spaced axis, or None."""
    if axis not in ds.dims or axis not in ds.coords or ds[axis].dtype.kind not in "fiuM" or not ds.sizes[axis]:
        return None
    values = ds[axis].values
    if values.size == 1:  # only the transform of the grid it was cut from knows the size of a single cell
        terms = ds["spatial_ref"].attrs.get("GeoTransform", "").split() if "spatial_ref" in ds.variables else []
        return float(terms[1 if axis == "x" else 5]) if terms and axis != "time" else None
    steps = np.diff(values).astype("float64")
    step = steps.mean()
    if step == 0 or not np.allclose(steps, step, rtol=1e-3, atol=0):
        return None
    return (values[-1] - values[0]) / (values.size - 1)


def described(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """A result with conventions, history, cell bounds and encodings; and the names of the variables added."""
    ds = ds.transpose(..., "time", "y", "x", missing_dims="ignore").copy()
    added = _add_bounds(ds)
    crs = crs_of(ds)
    if crs is not None:
        _refresh_transform(ds)
    for name, variable in ds.variables.items():
        if name in ds.coords or name in added:
            variable.encoding["_FillValue"] = None
        if name in added:
            variable.encoding["coordinates"] = None
        else:
            variable.attrs.setdefault("long_name", "coordinate reference system" if name == "spatial_ref" else name)
        if variable.dtype.kind == "M" and variable.size:
            variable.encoding.update(_time_encoding(ds["time"].variable if name in added else variable))
            if name not in added:
                variable.attrs.setdefault("units_metadata", "leap_seconds: none")
        if name in ds.data_vars and name not in added:
            # Arithmetic drops attributes, and a region table has no axes for a grid mapping to describe.
            variable.attrs.pop("grid_mapping", None)
            if crs is not None and all(a in ds.coords and set(ds[a].dims) <= set(variable.dims) for a in "xy"):
                variable.attrs["grid_mapping"] = "spatial_ref"
    if has_undated_time(ds):
        ds["time"].attrs.pop("axis", None)
    elif "time" in ds.coords and ds["time"].dtype.kind == "M":
        ds["time"].attrs.setdefault("standard_name", "time")
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by mpxr {__version__}"
    history = "\n".join(filter(None, [ds.attrs.get("history"), line]))
    defaults = {"title": "mpxr result", "source": f"mpxr {__version__}"}
    ds.attrs = {**defaults, **ds.attrs, "Conventions": CONVENTIONS, "history": history}
    return ds, added


def _add_bounds(ds: xr.Dataset) -> list[str]:
    """Only evenly spaced axes get bounds: uneven ones are places where the surface was sampled, not cells."""
    added = []
    for axis in ("x", "y", "time"):
        if axis not in ds.coords or ds[axis].attrs.get("bounds") in ds.variables:
            continue
        ds[axis].attrs.pop("bounds", None)
        step, name = cell_size(ds, axis), f"{axis}_bnds"
        if step is None or name in ds.variables or ds.sizes.get("bnds", 2) != 2:
            continue
        centres = ds[axis].values
        edges = np.append(centres - step / 2, centres[-1] + step / 2)
        if ds[axis].attrs.get("units") == "degrees_north":
            edges = edges.clip(-90, 90)
        ds[name] = (axis, "bnds"), np.column_stack([edges[:-1], edges[1:]])
        ds[axis].attrs["bounds"] = name
        added.append(name)
    return added


def _refresh_transform(ds: xr.Dataset) -> None:
    """Slicing leaves a stale GeoTransform, which some readers would trust over the coordinates."""
    dx, dy = cell_size(ds, "x"), cell_size(ds, "y")
    attrs = ds["spatial_ref"].attrs
    attrs.pop("GeoTransform", None)
    if dx is not None and dy is not None:
        terms = ds["x"].values[0] - dx / 2, dx, 0, ds["y"].values[0] - dy / 2, 0, dy
        attrs["GeoTransform"] = " ".join(repr(float(term)) for term in terms)


def _time_encoding(times: xr.Variable) -> dict[str, str]:
    """CDO reads no unit finer than seconds."""
    known = times.values[~np.isnat(times.values)]
    start = known.min().astype("datetime64[D]") if known.size else "1970-01-01"
    return {"units": f"seconds since {start}", "dtype": "float64", "calendar": "proleptic_gregorian"}
