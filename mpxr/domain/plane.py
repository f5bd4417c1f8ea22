"""The working plane: Cartesian, true in area, and measured in the units that results are reported in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from mpxr._errors import InputError
from mpxr.domain import shapes
from mpxr.domain.crs import Floats, is_lonlat, joins_at_180, load, lonlat_of, same, transform, wrap
from mpxr.domain.units import metres_in

AREA_ERROR = 0.0025
"""A projected CRS is kept if its areas are this close to true. A UTM zone just passes, edge to edge."""
MAX_RADIUS = 80.0
"""Degrees of arc from the centre. There the projection stretches shapes by 1.7 to 1."""


@dataclass(frozen=True)
class Plane:
    """The map between the user's coordinates and the working plane: perhaps a projection, then a scaling."""

    crs: str | None = None
    projection: str | None = None
    scale: float = 1.0
    units: str | None = None
    longitude: float = 0.0
    """The middle of the user's longitudes, which tells their convention."""

    def is_separable(self, crs: str | None = None) -> bool:
        """Whether coordinates in `crs` (by default the user's) reach the plane by scaling alone."""
        return self.projection is None and (crs is None or same(crs, self.crs))

    def forward(self, x: ArrayLike, y: ArrayLike, crs: str | None = None) -> tuple[Floats, Floats]:
        """From `crs`, by default the user's, to the plane."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        if not self.is_separable(crs):
            outer, inner = self._ends(crs)
            # One spelling for each place, so that seams and poles close exactly.
            if is_lonlat(outer) and joins_at_180(outer, inner):
                with np.errstate(invalid="ignore"):
                    x = np.where(np.abs(y) == 90, 0.0, np.where(x % 360 == 180, 180.0, wrap(x, 0)))
            x, y = transform(outer, inner, x, y)
        return x * self.scale, y * self.scale

    def inverse(self, u: ArrayLike, v: ArrayLike, crs: str | None = None) -> tuple[Floats, Floats]:
        """From the plane to `crs`, by default the user's."""
        u, v = np.asarray(u, float) / self.scale, np.asarray(v, float) / self.scale
        if self.is_separable(crs):
            return u, v
        outer, inner = self._ends(crs)
        # PROJ's inverse is a series, good to a millimetre. One correction makes the round trip exact.
        back = transform(outer, inner, *transform(inner, outer, u, v))
        with np.errstate(invalid="ignore"):
            x, y = transform(inner, outer, 2 * u - back[0], 2 * v - back[1])
        return (wrap(x, self.longitude if same(outer, self.crs) else 0.0) if is_lonlat(outer) else x), y

    def _ends(self, crs: str | None) -> tuple[str, str]:
        if self.crs is None:
            assert crs is not None
            raise InputError(
                f"Coordinates in {load(crs).name!r} cannot be related to events that have no CRS. "
                "Give crs= when reading the events, or use their own coordinates with no CRS."
            )
        return crs or self.crs, self.projection or self.crs


def choose_plane(window: shapely.Geometry, window_crs: str | None, crs: str | None, units: str | None) -> Plane:
    """The plane for events in `crs` that were looked for in a window drawn in `window_crs`."""
    if crs is None or window_crs is None:
        return Plane(units=units)
    units = units or "km"
    scaled = Plane(crs, None, load(crs).axis_info[0].unit_conversion_factor / metres_in(units), units)
    if load(crs).geodetic_crs is None:  # a site grid, tied to no place on the globe
        return scaled
    x, y = _probes(window).T
    lon, lat = transform(window_crs, lonlat_of(crs), x, y)
    if not is_lonlat(crs) and _is_true_in_area(crs, *transform(window_crs, crs, x, y)):
        return scaled
    if not (np.isfinite(lon).all() and np.isfinite(lat).all()):
        raise InputError(
            f"The window, with bounds {window.bounds}, reaches beyond the globe in {load(window_crs).name!r}. "
            "Check the CRS and the unit of the coordinates."
        )
    centre = _centre(lon, lat)
    conversion = LambertAzimuthalEqualAreaConversion(centre[1], centre[0])
    name = f"Lambert azimuthal equal-area at {centre[0]:g}, {centre[1]:g}"
    projection = pyproj.crs.ProjectedCRS(conversion, name=name, geodetic_crs=load(lonlat_of(crs))).to_wkt()
    longitude = 0.0
    if is_lonlat(crs):
        own = same(crs, window_crs)
        longitude = float((x.min() + x.max()) / 2 if own else transform(projection, crs, 0, 0)[0])
    return Plane(crs, projection, 1 / metres_in(units), units, longitude)


def _probes(window: shapely.Geometry) -> Floats:
    """Points along the boundary and across the interior."""
    xmin, ymin, xmax, ymax = window.bounds
    x, y = (grid.ravel() for grid in np.meshgrid(np.linspace(xmin, xmax, 17), np.linspace(ymin, ymax, 17)))
    inside = shapely.intersects_xy(shapely.from_wkb(window.wkb), x, y)  # on a copy, as this prepares it
    edge = shapes.outline(window)
    return np.vstack([edge[:: 1 + len(edge) // 20_000], np.column_stack([x, y])[inside]])


def _on_sphere(lon: Any, lat: Any) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _is_true_in_area(crs: str, x: Floats, y: Floats) -> bool:
    """Compare small squares with the ground they cover.

    PROJ's own scale factors will not do: for Web Mercator they refer to a sphere, not to the ellipsoid.
    """
    ellipsoid = load(crs).ellipsoid
    assert ellipsoid is not None
    squash = (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
    side = 100.0
    half = side / 2 / load(crs).axis_info[0].unit_conversion_factor

    def on_ground(dx: float, dy: float) -> Floats:
        normal = _on_sphere(*transform(crs, lonlat_of(crs), x + dx, y + dy))
        return ellipsoid.semi_major_metre * normal * [1, 1, squash] / np.sqrt(1 - (1 - squash) * normal[:, 2:] ** 2)

    with np.errstate(invalid="ignore"):
        across, up = on_ground(half, 0) - on_ground(-half, 0), on_ground(0, half) - on_ground(0, -half)
        area = np.linalg.norm(np.cross(across, up), axis=1)
        # On a world map's rim, squares hang off the globe or are crushed against a pole.
        sides = np.linalg.norm([across, up], axis=2)
        area = area[(sides.max(axis=0) < 200 * sides.min(axis=0)) & (sides.max(axis=0) < 20 * side)]
    return len(area) > len(x) / 10 and bool(np.abs(area / side**2 - 1).max() <= AREA_ERROR)


def _centre(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The centre of about the smallest cap that holds the points."""
    points = _on_sphere(lon, lat)
    west, east = shapes.shortest_arc(lon, lon)
    middle = (west + east) / 2
    # Staying on the middle meridian keeps north up; a window that goes right round is centred on its pole.
    options = np.linspace(lat.min(), lat.max(), 33) if east - west < 350 else np.empty(0)
    options = np.append(options, [90.0, -90.0])
    nearest = (_on_sphere(np.full(len(options), middle), options) @ points.T).min(axis=1)
    radius = np.degrees(np.arccos(np.clip(nearest.max(), -1, 1)))
    if radius > MAX_RADIUS:
        raise InputError(
            f"The window reaches {radius:.0f} degrees of arc from its centre, too far for one projection "
            f"(the limit is {MAX_RADIUS:.0f}). Fit regions separately, or project the events to an equal-area "
            "world CRS such as EPSG:6933 and accept its distortion of shapes."
        )
    best = float(options[nearest.argmax()])
    if abs(best) > 89.5:  # the oblique formulae lose digits beside a pole
        return (0.0 if east - west >= 350 else round(float(wrap(middle, 0)), 4)), float(np.copysign(90, best))
    return round(float(wrap(middle, 0)), 4), round(best, 4)
