"""Coordinate reference systems: reading them, moving between them, and describing them in CF terms.

A CRS travels as its WKT, which is hashable, picklable and the same in every process.
"""

import warnings
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mpxr._errors import InputError
from mpxr.domain.units import METRES

Floats = NDArray[np.float64]


def as_wkt(crs: object) -> str:
    """The WKT of the horizontal part of anything that pyproj takes for a CRS."""
    try:
        parsed = pyproj.CRS.from_user_input(int(crs) if isinstance(crs, str) and crs.isdigit() else crs)
    except (pyproj.exceptions.CRSError, TypeError) as error:
        raise InputError(
            f"crs={crs!r} is not a coordinate reference system that PROJ knows. "
            "Give a code such as 'EPSG:4326' (longitude and latitude), WKT, or a pyproj.CRS."
        ) from error
    if parsed.is_compound:
        parsed = parsed.sub_crs_list[0]
    if not (parsed.is_geographic or parsed.is_projected or parsed.is_engineering):
        raise InputError(f"crs={parsed.name!r} is a {parsed.type_name}, not a map. Give a geographic or projected CRS.")
    if len(parsed.axis_info) > 2:
        parsed = parsed.to_2d()
    if parsed.is_geographic and not _in_degrees(parsed):
        raise InputError(
            f"crs={parsed.name!r} measures angles in {parsed.axis_info[0].unit_name}. Convert to a CRS in degrees."
        )
    return parsed.to_wkt()


def _in_degrees(crs: pyproj.CRS) -> bool:
    return bool(np.isclose(crs.axis_info[0].unit_conversion_factor, np.pi / 180))


@lru_cache(maxsize=64)
def load(wkt: str) -> pyproj.CRS:
    """The CRS that a WKT describes."""
    return pyproj.CRS.from_wkt(wkt)


@lru_cache(maxsize=64)
def is_lonlat(wkt: str | None) -> bool:
    """Whether coordinates are longitude and latitude."""
    return wkt is not None and load(wkt).is_geographic


def is_rotated_pole(wkt: str) -> bool:
    """Whether coordinates are longitude and latitude about a pole that is not the earth's."""
    return is_lonlat(wkt) and load(wkt).is_derived


@lru_cache(maxsize=64)
def same(first: str | None, second: str | None) -> bool:
    """Whether coordinates mean the same in both. mpxr always puts east first, so axis order does not count."""
    if first is None or second is None or first == second:
        return first == second
    return load(first).equals(load(second), ignore_axis_order=True)


@lru_cache(maxsize=64)
def lonlat_of(wkt: str) -> str:
    """Plain longitude and latitude in degrees on the same datum, so that reaching it needs no datum shift."""
    base = load(wkt).geodetic_crs
    assert base is not None
    if base.is_derived or not _in_degrees(base):
        base = pyproj.crs.GeographicCRS(datum=base.datum)
    return base.to_wkt()


@lru_cache(maxsize=64)
def semi_axes(wkt: str) -> tuple[float, float]:
    """The equatorial and polar radius of the CRS's ellipsoid, in metres."""
    ellipsoid = load(wkt).ellipsoid
    assert ellipsoid is not None
    return ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre


@lru_cache(maxsize=64)
def central_meridian(wkt: str) -> float:
    """The longitude in the middle of a projection. If it shows the whole world, it is cut opposite to that."""
    crs = load(wkt)
    conversion = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    for parameter in conversion.params if conversion else ():
        if parameter.name.startswith("Longitude of"):
            return float(np.degrees(float(parameter.value) * parameter.unit_conversion_factor).round(9))
    return 0.0


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(load(source), load(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"PROJ knows no way from {load(source).name!r} to {load(target).name!r}. Give everything in one CRS."
        ) from error


def transform(source: str, target: str, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Move points between two CRSs. Points that have no image come back non-finite."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    east, north = x.flatten(), y.flatten()
    if east.size == 1:  # pyproj takes a lone element for a scalar
        east[0], north[0] = _transformer(source, target).transform(east[0], north[0])
    elif east.size:
        east, north = _transformer(source, target).transform(east, north, inplace=True)
    return east.reshape(x.shape), north.reshape(x.shape)


@lru_cache(maxsize=64)
def joins_at_180(lonlat: str, target: str) -> bool:
    """Whether longitudes -180 and 180 meet in `target`, as on a polar map and not on a world map."""
    x, y = transform(lonlat, target, [[-180], [180]], [-45, 45])
    with np.errstate(invalid="ignore"):
        return bool((np.hypot(x[0] - x[1], y[0] - y[1]) < 1e-3).any())


def wrap(longitude: ArrayLike, centre: float) -> Floats:
    """The same longitudes within 180 degrees of `centre`. Those already there keep every bit."""
    longitude = np.asarray(longitude, float)
    with np.errstate(invalid="ignore"):
        return longitude - 360 * np.round((longitude - centre) / 360)


def crs_of(data: xr.Dataset | xr.DataArray) -> str | None:
    """The CRS that a result or a table carries, by the CF or the rioxarray convention."""
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    names = [array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") for array in arrays]
    variables = data.coords if isinstance(data, xr.DataArray) else data.variables
    for name in [*names, "spatial_ref", "crs"]:
        attrs = variables[name].attrs if name in variables else {}
        text = attrs.get("crs_wkt") or attrs.get("spatial_ref")
        if text:
            return as_wkt(text)
        if "grid_mapping_name" in attrs:
            return as_wkt(pyproj.CRS.from_cf(dict(attrs)))
    return as_wkt(data.attrs["crs"]) if "crs" in data.attrs else None


@lru_cache(maxsize=64)
def _grid_mapping(wkt: str) -> dict[str, object]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that CF lacks; crs_wkt has them all
        attrs = {key: value for key, value in load(wkt).to_cf().items() if value is not None}
    return {**attrs, "crs_wkt": wkt, "spatial_ref": wkt}


def spatial_ref(wkt: str, **extra: str) -> xr.Variable:
    """The scalar coordinate from which rioxarray, GDAL and CF readers take the CRS."""
    return xr.Variable((), np.int32(0), {**_grid_mapping(wkt), **extra})


def axis_attrs(axis: str, wkt: str | None, units: str | None) -> dict[str, str]:
    """CF attributes of the coordinate "x" or "y". `units` applies where there is no CRS."""
    if wkt is None:
        return {"long_name": axis, "standard_name": f"projection_{axis}_coordinate"} | (
            {"units": units} if units else {}
        )
    if is_lonlat(wkt):
        name, towards = ("longitude", "east") if axis == "x" else ("latitude", "north")
        if is_rotated_pole(wkt):
            return {"long_name": f"rotated {name}", "standard_name": f"grid_{name}", "units": "degrees"}
        return {"long_name": name, "standard_name": name, "units": f"degrees_{towards}"}
    size = load(wkt).axis_info[0].unit_conversion_factor
    unit = next((name for name, metres in METRES.items() if abs(size / metres - 1) < 1e-9), f"{size!r} m")
    return axis_attrs(axis, None, unit)


def misleads_gdal(x: np.ndarray, attrs: Mapping[str, object]) -> bool:
    """Whether GDAL would take this x for longitude, and move it by -360, if it had CF's attribute `axis`."""
    if x.dtype.kind not in "fiu" or attrs.get("units") in ("m", "degrees_east"):
        return False
    return bool(x.min() > 180 and x.max() <= 360)
