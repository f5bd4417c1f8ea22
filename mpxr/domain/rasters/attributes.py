"""Read the attributes that describe a raster, wherever xarray, rioxarray or GDAL left them."""

import re
from typing import Literal

import numpy as np
import xarray as xr

Described = xr.DataArray | xr.Variable
AxisName = Literal["x", "y"]

_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# CF's spellings of the units of true longitude and latitude, in lower case and without their underscore.
_DEGREES = {"x": re.compile(r"degrees?(east|e)"), "y": re.compile(r"degrees?(north|n)")}
_STANDARD_NAMES = {
    "x": ("longitude", "projection_x_coordinate", "grid_longitude", "projection_x_angular_coordinate"),
    "y": ("latitude", "projection_y_coordinate", "grid_latitude", "projection_y_angular_coordinate"),
}
_LONLAT_NAMES = {
    "x": re.compile(r"(nav_|x|t|geo)?(lon|long|longitude)s?(_?(rho|psi|u|v|t|m|0|2d))?"),
    "y": re.compile(r"(nav_|x|t|geo)?(lat|latitude)s?(_?(rho|psi|u|v|t|m|0|2d))?"),
}
_MAP_NAMES = {"x": ("x", "xc", "easting", "rlon"), "y": ("y", "yc", "northing", "rlat")}


def attribute(variable: Described, name: str) -> object:
    """Decoding moves some attributes to the encoding. None if it is in neither place."""
    return variable.attrs.get(name, variable.encoding.get(name))


def numbers_in(value: object) -> np.ndarray:
    """The numbers in an attribute. A GeoTIFF holds them as text, such as "1 2 3", "{1,2,3}" or "1b, 2b"."""
    if value is None:
        return np.empty(0)
    if not isinstance(value, str):
        return np.ravel([item for item in np.ravel(np.asarray(value)) if item is not None])
    words = _NUMBER.findall(value)
    is_whole = all(word.lstrip("+-").isdigit() and len(word) < 19 for word in words)
    return np.array(words, str).astype(np.int64 if is_whole else float)


def is_marked_as(coordinate: Described, axis: AxisName) -> bool:
    """Whether CF attributes say that a coordinate runs along this axis."""
    attrs = coordinate.attrs
    return (
        str(attrs.get("axis")).lower() == axis
        or attrs.get("standard_name") in _STANDARD_NAMES[axis]
        or _has_degrees(coordinate, axis)
    )


def _is_named_as(name: object, axis: AxisName) -> bool:
    """Whether a coordinate has one of the usual names for this axis."""
    name = str(name).lower()
    return name in (*_MAP_NAMES[axis], *_STANDARD_NAMES[axis]) or bool(_LONLAT_NAMES[axis].fullmatch(name))


def is_position(array: xr.DataArray, axis: AxisName) -> bool:
    """By its attributes, or by a name that they do not contradict."""
    other: AxisName = "y" if axis == "x" else "x"
    is_named = _is_named_as(array.name, axis) and not is_marked_as(array, other)
    return array.dtype.kind in "iuf" and (is_marked_as(array, axis) or is_named)


def counts_cells(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate may be no more than the cells' numbers."""
    if coordinate.ndim != 1 or coordinate.attrs.get("units", "1") not in ("1", ""):
        return False
    return bool((np.diff(coordinate.values) == 1).all() and (coordinate.values % 1 == 0).all())


def is_rotated(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is in degrees about a pole that is not the earth's."""
    return str(coordinate.attrs.get("standard_name")).startswith("grid_") or coordinate.name in ("rlon", "rlat")


def is_longitude(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is true longitude, by its attributes or name, and by its size."""
    is_labelled = (
        _has_degrees(coordinate, "x")
        or coordinate.attrs.get("standard_name") == "longitude"
        or bool(_LONLAT_NAMES["x"].fullmatch(str(coordinate.name).lower()))
    )
    return is_labelled and not is_rotated(coordinate) and bool(np.nanmedian(np.abs(coordinate.values)) <= 540)


def _has_degrees(coordinate: Described, axis: AxisName) -> bool:
    units = re.sub(r"[_ ]", "", str(coordinate.attrs.get("units")).lower())
    return bool(_DEGREES[axis].fullmatch(units))
