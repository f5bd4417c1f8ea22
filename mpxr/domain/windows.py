"""Everything that a user may give as a window or a region, turned into one valid polygon."""

import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, import_extra, warn
from mpxr.domain import shapes, spherical
from mpxr.domain.crs import Floats, as_wkt, is_lonlat
from mpxr.domain.plane import Plane
from mpxr.domain.rasters import Raster, is_raster_file, one_raster, rasters_in
from mpxr.domain.rasters.outline import mask_outline

_FORMS = "(xmin, ymin, xmax, ymax), a shapely polygon, a GeoDataFrame, WKT, a vector or WKT file, or a raster mask"
_WKT = re.compile(r"\s*(?:SRID=(\d+);)?\s*((?:MULTI|POLYGON|GEOMETRY|POINT|LINE)[A-Z ]*(?:\(|EMPTY).*)", re.I | re.S)
_HIGH_LATITUDE = 45.0
_WORLDWIDE = 270.0  # degrees of longitude, beyond which events are taken to have been looked for all over the globe


class Outline(NamedTuple):
    """A window as it was given, before any check that depends on the CRS."""

    shape: shapely.Geometry | tuple[float, ...]
    crs: str | None = None
    mask: Raster | None = None
    """The raster that it was traced from, if that has no CRS."""
    seam: float | None = None
    """That of the events or fit whose window it is."""

    def among(self, events: Plane) -> "Outline":
        """A mask with no CRS may still have a unit, which can be converted only when the events' is known."""
        return Outline(*mask_outline(self.mask, events)) if self.mask else self


def read_outline(window: object, argument: str = "window") -> Outline:
    """The shape that `window` describes, and the CRS that it carries, if any."""
    if isinstance(window, Outline):
        return window
    if isinstance(window, shapely.Geometry):
        return Outline(window)
    if isinstance(window, str) and _WKT.match(window):
        return _from_wkt(window, argument)
    if isinstance(window, str | os.PathLike):
        return _from_file(Path(window), argument)
    if isinstance(window, xr.Dataset) and "event" in window.dims and "domain" in window.coords:
        return _from_events(window["domain"].attrs, argument)
    if isinstance(window, xr.DataArray | xr.Dataset):
        return _from_mask(window, argument)
    if hasattr(window, "geometry") and hasattr(window, "crs"):
        parts = [part for part in window.geometry if part is not None]
        return Outline(shapely.GeometryCollection(parts), None if window.crs is None else as_wkt(window.crs))
    if isinstance(window, list | tuple) and window and all(isinstance(part, shapely.Geometry) for part in window):
        return Outline(shapely.GeometryCollection(list(window)))
    try:
        bounds = np.asarray(window, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape != (4,) or not np.isfinite(bounds).all():
        raise InputError(f"{argument}={window!r:.100} is not an area with finite bounds. Give {_FORMS}.")
    return Outline(tuple(bounds.tolist()))


def _from_wkt(text: str, argument: str) -> Outline:
    match = _WKT.match(text)
    try:
        geometry = shapely.from_wkt(match[2] if match else text)
    except shapely.errors.ShapelyError as error:
        raise InputError(
            f"{argument} {text[:60]!r} is not valid WKT ({error}). Give text such as 'POLYGON ((0 0, 1 0, 1 1, 0 0))'."
        ) from error
    return Outline(geometry, as_wkt(match[1]) if match and match[1] else None)


def _from_events(domain: Mapping[Hashable, Any], argument: str) -> Outline:
    if "window_wkb" not in domain:
        raise InputError(f"The events given as {argument} have times but no window. Give {_FORMS}.")
    seam = float(domain["plane_seam"]) if "plane_seam" in domain else None
    return Outline(shapely.from_wkb(domain["window_wkb"]), domain.get("window_crs"), seam=seam)


def _from_mask(source: object, argument: str) -> Outline:
    rasters = rasters_in(source, argument)
    maps = [raster for raster in rasters.values() if raster.array.ndim >= 2]
    mask = maps[0] if len(maps) == 1 else one_raster(source, argument)
    shape, crs = mask_outline(mask)
    has_unit = any("units" in coordinate.attrs for coordinate in mask.array.coords.values())
    return Outline(shape, crs, mask if crs is None and has_unit else None)


def _from_file(path: Path, argument: str) -> Outline:
    if is_raster_file(path):
        return _from_mask(path, argument)
    if not os.path.exists(path):
        if os.path.isfile(str(path).rpartition(":")[0]):
            return read_outline(read_layer(path, argument), argument)
        raise InputError(f"{argument}={str(path)!r:.100} is neither a file that exists nor WKT. Give {_FORMS}.")
    if path.suffix.lower() in (".wkt", ".txt") and path.is_file():
        return _from_wkt(path.read_text(encoding="utf-8-sig", errors="replace"), f"{argument} file {str(path)!r}:")
    return read_outline(read_features(path, argument), argument)


def read_layer(source: str | os.PathLike[str], argument: str) -> Any:
    """A GeoDataFrame from a vector file with one layer, or from FILE:LAYER."""
    geopandas = import_extra("geopandas", "vector", f"Reading {argument} from a vector file")
    path, layer = os.fspath(source), None
    if not os.path.exists(path):
        path, _, layer = path.rpartition(":")
    if not os.path.exists(path):
        raise InputError(f"The {argument} file {os.fspath(source)!r} does not exist.")
    try:
        if Path(path).suffix.lower() in (".parquet", ".geoparquet"):
            return geopandas.read_parquet(path)
        names = list(geopandas.list_layers(path).dropna().name)
        if layer in names or (layer is None and len(names) == 1):
            return geopandas.read_file(path, layer=layer or names[0])
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(f"The {argument} file {path!r} cannot be read as shapes ({error}).") from error
    raise InputError(f"The {argument} file {path!r} has the layers {names}. Name one, as in '{path}:LAYER'.")


def read_features(path: Path, argument: str) -> Any:
    """The one polygon layer of a vector file, as a GeoDataFrame."""
    geopandas = import_extra("geopandas", "vector", f"Reading a {argument} from a vector file")
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return geopandas.read_parquet(path)
        layers = geopandas.list_layers(path).dropna()
        if len(layers) > 1:
            layers = layers[layers.geometry_type.str.contains("Polygon|Unknown")]
        frame = geopandas.read_file(path, layer=layers.name.iloc[0]) if len(layers) == 1 else None
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(f"{argument} file {str(path)!r} cannot be read ({error}). Give {_FORMS}.") from error
    if frame is None:
        raise InputError(
            f"{argument} file {str(path)!r} has {len(layers)} polygon layers {list(layers.name)}, not one. "
            f"Name one, as in '{path}:LAYER'."
        )
    return frame


def as_polygon(shape: shapely.Geometry | tuple[float, ...], crs: str | None, argument: str) -> shapely.Geometry:
    """A valid polygon in canonical form. In lon/lat its longitudes run on without a jump."""
    lonlat = is_lonlat(crs)
    parts = [_box(shape, lonlat, argument)] if isinstance(shape, tuple) else shapes.polygons(shapely.force_2d(shape))
    if not parts:
        raise InputError(
            f"{argument} {shape!s:.60} holds no polygon, so it has no area. "
            "Give polygons; buffer points or lines to the width that was surveyed."
        )
    _check_vertices(parts, shape, lonlat, argument)
    if lonlat and not isinstance(shape, tuple):
        parts = _taken_the_short_way(parts, argument)
    polygon = shapes.canonical(shapes.merge(parts))
    if not polygon.area > 0:
        raise InputError(f"{argument} {shape!s:.60} has no area. Give a polygon that encloses the surveyed ground.")
    broken = [part for part in parts if not part.is_valid]
    if broken:
        warn(f"{argument} is not a valid polygon ({shapely.is_valid_reason(broken[0])}) and was repaired.")
    if lonlat:
        west, east = spherical.longitude_span(polygon)
        polygon = shapes.canonical(spherical.gather(polygon, (west + east) / 2))
    return polygon


def _check_vertices(
    parts: list[shapely.Polygon], shape: shapely.Geometry | tuple[float, ...], lonlat: bool, argument: str
) -> None:
    vertices = shapely.get_coordinates(parts)
    if not np.isfinite(vertices).all():
        raise InputError(f"{argument} has vertices that are NaN or infinite. Remove them, or check its reprojection.")
    if not isinstance(shape, tuple) and len(vertices) < shapely.get_num_coordinates(shape):
        warn(f"The points and lines in {argument} have no area and were left out.")
    if lonlat:
        _check_degrees(vertices, argument)


def _taken_the_short_way(parts: list[shapely.Polygon], argument: str) -> list[shapely.Polygon]:
    """An edge from longitude 170 to -170 crosses the 180th meridian."""
    if not any(spherical.jumps(shapes.rings(part)[0]) for part in parts):
        return parts
    warn(
        f"{argument} has edges that span over 180 degrees of longitude; they were taken the short way round. "
        "If the long way was meant, add vertices along them."
    )
    return [piece for part in parts for piece in shapes.polygons(spherical.fill(shapes.rings(part)))]


def _box(bounds: tuple[float, ...], lonlat: bool, argument: str) -> shapely.Polygon:
    xmin, ymin, xmax, ymax = bounds
    # GeoJSON writes a box across the 180th meridian so. But a very wide one is more likely bounds in the wrong order.
    is_plausible = xmax + 360 - xmin <= 180 or min(abs(ymin), abs(ymax)) >= _HIGH_LATITUDE
    if lonlat and xmax < xmin and is_plausible:
        xmax += 360
    if not (xmin < xmax and ymin < ymax):
        long_way = f" To go east from {xmin:g} right round to {xmax:g}, give {xmax + 360:g} as xmax."
        raise InputError(
            f"{argument}={bounds} has no area. The order is (xmin, ymin, xmax, ymax), each minimum below its maximum."
            + (long_way if lonlat and xmax < xmin and ymin < ymax else "")
        )
    return shapely.box(xmin, ymin, xmax, ymax)


def _check_degrees(vertices: Floats, argument: str) -> None:
    east, north = np.abs(vertices).max(axis=0)
    if east > 540 or north > 360:
        raise InputError(
            f"{argument} reaches {max(east, north):.8g}, which cannot be degrees, but its CRS is longitude and "
            "latitude. If it is in metres, give it as a GeoDataFrame with its own projected CRS."
        )
    if north > 90 + 1e-9:
        raise InputError(f"{argument} reaches latitude {north:g}, beyond 90. Put longitude (x) before latitude (y).")


def bounding_box(x: Floats, y: Floats, crs: str | None) -> tuple[float, float, float, float]:
    return _lonlat_box(x, y) if is_lonlat(crs) else (float(x.min()), float(y.min()), float(x.max()), float(y.max()))


def infer_window(x: Floats, y: Floats, crs: str | None, awaits_background: bool = False) -> tuple[float, ...]:
    """The events' bounding box, with a warning unless a background will take its place."""
    if not len(x):
        raise InputError("There are no events to infer a window from. Give window=, the area that was surveyed.")
    bounds = bounding_box(x, y, crs)
    text = ", ".join(f"{value:.10g}" for value in bounds)
    if bounds[0] == bounds[2] or bounds[1] == bounds[3]:
        raise InputError(
            f"No window can be inferred: the bounding box ({text}) of the {len(x):,} event(s) has no area. "
            "Give window=, the area that was surveyed."
        )
    if awaits_background:
        return bounds
    is_globe = is_lonlat(crs) and bounds[2] - bounds[0] == 360 and bounds[3] - bounds[1] == 180
    used = "the whole globe" if is_globe else "the events' bounding box"
    warn(
        f"No window was given, so {used} ({text}) is used. "
        "All of it counts as surveyed; give window= if that is not so."
    )
    return bounds


def _lonlat_box(lon: Floats, lat: Floats) -> tuple[float, float, float, float]:
    """The narrowest box; or a polar cap, or the globe, if the events go round one."""
    west, east = shapes.shortest_arc(lon, lon)
    south, north = float(lat.min()), float(lat.max())
    if east - west > 180 and south > 0:
        return -180.0, south, 180.0, 90.0
    if east - west > 180 and north < 0:
        return -180.0, -90.0, 180.0, north
    if east - west > _WORLDWIDE:
        return (0.0, -90.0, 360.0, 90.0) if lon.min() >= 0 else (-180.0, -90.0, 180.0, 90.0)
    return west, south, east, north
