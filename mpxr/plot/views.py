"""What a map shows: its projection, its limits, and the window in that projection."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyproj
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from mpxr._errors import InputError
from mpxr.domain import Domain, shapes, spherical
from mpxr.domain.crs import Floats, crs_of, is_lonlat, load, lonlat_of, same, transform, wrap
from mpxr.domain.rasters import cell_edges
from mpxr.domain.space import Bounds, Space

_MARGIN = 0.02  # of the longer side
_SLACK = 0.1  # of the longer side
_PROBES = 65  # along each side of a grid
_REGIONAL_UP_TO = 120.0  # degrees of longitude or latitude
_ALL_ROUND = 350.0  # degrees of longitude
_HAIR = 1e-7  # degrees


@dataclass(frozen=True)
class View:
    """Data come in the CRS `source` and are drawn in `crs`, as `window` and `bounds` are."""

    source: str | None
    crs: str | None
    world_centre: float | None = None
    """The central meridian, if this is a world map of longitudes and latitudes. It is cut opposite to that."""
    window: shapely.Geometry | None = None
    bounds: Bounds = (0, 0, 1, 1)

    def project(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if self.source is None or self.crs is None or same(self.source, self.crs):
            return x, y
        if is_lonlat(self.source):
            y = y.clip(-90, 90)  # the edge of a cell may lie past a pole
        if self.world_centre is not None:  # PROJ would put both sides of the cut on one edge of the map
            x = wrap(x, self.world_centre).clip(self.world_centre - 180 + _HAIR, self.world_centre + 180 - _HAIR)
        return transform(self.source, self.crs, x, y)

    def project_shape(self, shape: shapely.Geometry) -> shapely.Geometry:
        if shape.is_empty or same(self.source, self.crs):
            return shape
        if self.world_centre is not None:
            shape = spherical.gather(shape, self.world_centre)
        return shapely.transform(_dense(shape), self.project, interleaved=False)


def choose_view(data: xr.Dataset, *, reproject: bool) -> View:
    """Of the window, or of the part of it that a grid covers. Only longitude and latitude are ever reprojected."""
    space = Domain.from_dataset(data).space if "domain" in data.variables else None
    source = crs_of(data)
    places = _places(data, only_grid=space is not None)
    if space is None and places is None:
        raise InputError("This Dataset has no x and y, and no window, so there is nothing to map. Use .mpp.plot().")
    view = (
        _projected_view(source, space, places) if reproject and source and is_lonlat(source) else View(source, source)
    )
    if space is not None:
        view = replace(view, window=_window(space, view, places))
    return replace(view, bounds=_bounds(view, places))


def _places(data: xr.Dataset, only_grid: bool) -> tuple[Floats, Floats] | None:
    """The x and y of points that reach as far as the data do."""
    if not {"x", "y"} <= set(data.coords):
        return None
    if not {"x", "y"} <= set(data.dims):
        return None if only_grid else (data["x"].values, data["y"].values)
    edges = [cell_edges(data[axis].values) for axis in "xy"]
    x, y = np.meshgrid(*(np.linspace(along.min(), along.max(), _PROBES) for along in edges))
    return x, y


def _projected_view(lonlat: str, space: Space | None, places: tuple[Floats, Floats] | None) -> View:
    """An equal-area projection: the fit's own if that is azimuthal, one about a region, or one of the world."""
    if space is not None and space.plane.cylinder is None:
        return View(lonlat, space.plane.projection or space.plane.crs)
    if places is not None:
        west, south, east, north = _box_around(*places)
    else:
        assert space is not None
        _, south, _, north = space.bounds(lonlat)
        west, east = spherical.longitude_span(_lonlat_window(space))
    centre = (west + east) / 2
    if max(east - west, north - south) <= _REGIONAL_UP_TO:
        conversion = LambertAzimuthalEqualAreaConversion((south + north) / 2, centre)
        return View(lonlat, pyproj.crs.ProjectedCRS(conversion, geodetic_crs=load(lonlat)).to_wkt())
    if space is not None and space.plane.cylinder is not None and east - west >= _ALL_ROUND:
        centre = space.plane.cylinder.centre  # so the map is cut at the fit's seam, where events are fewest
    centre = float(wrap(centre, 0))
    return View(lonlat, pyproj.CRS(proj="eqearth", lon_0=centre, ellps="WGS84").to_wkt(), world_centre=centre)


def _dense(shape: shapely.Geometry) -> shapely.Geometry:
    """With edges short enough to bend in another projection."""
    return shapely.segmentize(shape, shapes.size(shape) / 200)


def _box_around(x: Floats, y: Floats) -> Bounds:
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def _window(space: Space, view: View, places: tuple[Floats, Floats] | None) -> shapely.Geometry | None:
    crs = view.crs
    if crs is None or space.plane.crs is None or same(crs, space.plane.crs):
        return space.user_window
    if space.plane.cylinder:
        return _world_window(space, view, places)
    window = shapely.transform(_dense(space.window), partial(space.plane.inverse, crs=crs), interleaved=False)
    if not is_lonlat(crs):
        return window
    west = space.bounds(crs)[0] - _HAIR  # longitudes must run on past 180, as those of the grid do
    return shapely.transform(window, lambda lon, lat: ((lon - west) % 360 + west, lat), interleaved=False)


def _lonlat_window(space: Space) -> shapely.Geometry:
    assert space.plane.crs is not None
    return spherical.to_lonlat(space.user_window, space.plane.crs, lonlat_of(space.plane.crs))


def _world_window(space: Space, view: View, places: tuple[Floats, Floats] | None) -> shapely.Geometry | None:
    """A regional projection cannot show all of a worldwide window, so that is first cut down to the region."""
    assert space.plane.crs and view.source and view.crs
    lonlat, window = lonlat_of(space.plane.crs), _lonlat_window(space)
    if places is not None and view.world_centre is None:
        lon, lat = transform(view.source, lonlat, *places)
        if np.isfinite(lon).all():
            west, east = shapes.shortest_arc(lon.ravel(), lon.ravel())
            if east - west >= _ALL_ROUND:
                west, east = -180, 180
            region = shapely.box(west, lat.min(), east, lat.max())
            if not is_lonlat(view.source):  # the region's sides are not the grid's, and must stay out of sight
                region = region.buffer(_SLACK * shapes.size(region), join_style="mitre")
            window = spherical.gather(window, (west + east) / 2) & region
    if window.is_empty:
        return None
    return window if is_lonlat(view.crs) else spherical.from_lonlat(window, lonlat, view.crs)


def _bounds(view: View, places: tuple[Floats, Floats] | None) -> Bounds:
    boxes = [] if view.window is None else [view.window.bounds]
    if places is not None:
        boxes.append(_box_around(*view.project(*places)))
    lower_corners, upper_corners = np.hsplit(np.array(boxes), 2)
    low, high = lower_corners.max(axis=0), upper_corners.min(axis=0)
    if (low >= high).any():  # a grid that misses the window: show both
        low, high = lower_corners.min(axis=0), upper_corners.max(axis=0)
    margin = _MARGIN * (high - low).max() or 1.0
    west, south = low - margin
    east, north = high + margin
    return float(west), float(south), float(east), float(north)
