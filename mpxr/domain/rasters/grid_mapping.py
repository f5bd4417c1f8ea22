"""A raster's CRS, and the size in it of the unit that its axes are in."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pyproj
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain.crs import as_wkt, load
from mpxr.domain.rasters.attributes import attribute, is_longitude
from mpxr.domain.rasters.sources import Raster
from mpxr.domain.units import METRES, length_unit

_WKT_ATTRS = ("crs_wkt", "spatial_ref")
_OTHER_CRS_ATTRS = ("esri_pe_string", "wkt", "proj4", "proj4text", "proj4_params", "proj4string", "epsg_code", "epsg")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_OFF_THE_EARTH = 5e7  # metres: beyond any map's coordinates, even those that begin with a zone's number
_SCALED_UNIT = re.compile(r"\s*(\d[\d.]*(?:e[-+]?\d+)?)?\s*(\D.*?)\s*", re.I)


def crs_of_raster(raster: Raster, x: xr.DataArray | None) -> str | None:
    """The CRS that a raster states for its coordinate `x`, if any."""
    name = _mapping_name(raster, x)
    if name is not None:
        return _from_mapping(raster.array[name].attrs, name, raster.role, x)
    for name in ("spatial_ref", "crs"):
        attrs = raster.array[name].attrs if name in raster.array.coords else {}
        if attrs.keys() & {*_WKT_ATTRS, *_OTHER_CRS_ATTRS, "grid_mapping_name"}:
            return _from_mapping(attrs, name, raster.role, x)
    stated = raster.array.attrs.get("crs", raster.global_attrs.get("crs"))
    return None if stated is None else as_wkt(stated)


def _mapping_name(raster: Raster, x: xr.DataArray | None) -> str | None:
    """CF names one variable, or several with their coordinates, as in "osgb: x y wgs84: lat lon"."""
    text = str(attribute(raster.array, "grid_mapping") or "").strip()
    if not text:
        return None
    mappings = dict(re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", text)) or {text: ""}
    name = next((name for name, axes in mappings.items() if x is not None and x.name in axes.split()), None)
    name = name or next(iter(mappings))
    if name not in raster.array.coords:
        raise InputError(
            f"{raster.role} has its CRS in the variable {name!r}, which is missing, as happens when one variable is "
            "selected from a Dataset. Open the file with decode_coords='all', pass the whole Dataset or the file's "
            "path, or state the CRS with rio.write_crs."
        )
    return name


def _from_mapping(attrs: Mapping[Hashable, object], name: str, role: str, x: xr.DataArray | None) -> str | None:
    for key in _WKT_ATTRS:
        if attrs.get(key):
            return as_wkt(attrs[key])
    cause = "it has neither crs_wkt nor grid_mapping_name"
    if "grid_mapping_name" in attrs:
        try:
            return as_wkt(pyproj.CRS.from_cf(_with_origin_in_metres(attrs, x)))
        except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
            cause = f"{type(error).__name__}: {error}"
    for spelling, value in attrs.items():
        if str(spelling).lower() in _OTHER_CRS_ATTRS:
            return as_wkt(str(value))
    if attrs.keys() <= {"GeoTransform", "long_name"} or (x is not None and is_longitude(x)):
        return None  # rioxarray gives even a raster with no CRS such a variable
    raise InputError(f"The CRS of {role}, in {name!r}, cannot be read ({cause}). State it with rio.write_crs.")


def _with_origin_in_metres(attrs: Mapping[Hashable, object], x: xr.DataArray | None) -> dict[str, object]:
    """CF gives the false origin in the unit of the axes. Many files give it in metres even so, which shows."""
    converted = {str(key): value for key, value in attrs.items()}
    metres = (None if x is None else _metres_in(x)) or 1.0
    origin = {key: float(np.ravel(np.asarray(attrs[key], float))[0]) * metres for key in _FALSE_ORIGIN if key in attrs}
    return converted | origin if all(abs(value) < _OFF_THE_EARTH for value in origin.values()) else converted


def unit_ratio(coordinate: xr.DataArray, crs: str | None, metres_in_target: float | None, role: str) -> float:
    """What a coordinate must be multiplied by to be in the unit of its CRS, which is `metres_in_target` long."""
    if crs and str(coordinate.attrs.get("units")).startswith("rad"):
        return _per_radian(crs)
    metres = _metres_in(coordinate)
    # The two kinds of foot are often given each other's name.
    if metres is None or metres_in_target is None or abs(metres / metres_in_target - 1) < 1e-5:
        return 1.0
    if np.nanmax(np.abs(coordinate.values)) * metres > _OFF_THE_EARTH:
        warn(
            f"The {coordinate.name} of {role} is too large to be in {coordinate.attrs['units']}, as its units say. "
            "It is taken to be in the unit of the CRS."
        )
        return 1.0
    return metres / metres_in_target


def _per_radian(crs: str) -> float:
    """A geostationary satellite's axes are scan angles, which PROJ wants times its height."""
    if load(crs).is_geographic:
        return 180 / np.pi
    return float(load(crs).to_cf().get("perspective_point_height", 1.0))


def _metres_in(coordinate: xr.DataArray) -> float | None:
    """The length of a unit such as "km" or "0.3048 metre"; None if it is no length."""
    match = _SCALED_UNIT.fullmatch(str(coordinate.attrs.get("units", "")))
    if match is None or not match[2].strip():
        return None
    multiple, unit = float(match[1] or 1), length_unit(match[2])
    return multiple * METRES[unit] if unit in METRES else None
