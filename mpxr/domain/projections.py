"""Choose a window's working plane: the user's own CRS, an azimuthal projection about it, or a cylinder."""

import numpy as np
import pyproj
import shapely
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from mpxr._errors import InputError
from mpxr.domain import shapes, spherical
from mpxr.domain.crs import Floats, is_lonlat, load, lonlat_of, same, semi_axes, transform, wrap
from mpxr.domain.cylinder import Cylinder, emptiest_meridian
from mpxr.domain.plane import Plane
from mpxr.domain.units import metres_in

AREA_ERROR = 0.0025
"""A projected CRS is kept if its areas are this close to true. A UTM zone just passes, edge to edge."""
MAX_RADIUS = 80.0
"""Degrees of arc from the centre of an azimuthal projection. There it stretches shapes by 1.7 to 1."""
MAX_POLAR_RADIUS = 110.0
"""The same for a window round a pole, which a cylinder would both cut and crush. There the stretch is 3 to 1."""
SEAM_GAP = 20.0
"""A window that leaves this many degrees of longitude free has its seam there, wherever the events are."""

_ALL_ROUND = 350.0  # degrees of longitude
_NEAR_POLE = 15.0  # degrees of latitude
_MOST_EDGE_PROBES = 20_000


def choose_plane(
    window: shapely.Geometry,
    window_crs: str | None,
    crs: str | None,
    units: str | None,
    events: tuple[Floats, Floats] | None = None,
    seam: float | None = None,
) -> Plane:
    """The plane for events in `crs` that were looked for in a window drawn in `window_crs`.

    The events' x and y matter only to a window so wide that it needs a seam, and only if none is given.
    """
    if crs is None or window_crs is None:
        return Plane(units=units)
    units = units or "km"
    own_crs_scaled = Plane(crs, None, load(crs).axis_info[0].unit_conversion_factor / metres_in(units), units)
    if load(crs).geodetic_crs is None:  # a site grid, tied to no place on the globe
        return own_crs_scaled
    x, y = _probes(window).T
    lon, lat = transform(window_crs, lonlat_of(crs), x, y)
    if not is_lonlat(crs) and _is_true_in_area(crs, *transform(window_crs, crs, x, y)):
        return own_crs_scaled
    if not (np.isfinite(lon).all() and np.isfinite(lat).all()):
        raise InputError(
            f"The window, with bounds {window.bounds}, reaches beyond the globe in {load(window_crs).name!r}. "
            "Check the CRS and the unit of the coordinates."
        )
    projection = _azimuthal(lon, lat, lonlat_of(crs))
    if projection is not None:
        seam = None
    else:
        if seam is None:
            seam = _choose_seam(spherical.to_lonlat(window, window_crs, lonlat_of(crs)), crs, events)
        projection = Cylinder(lonlat_of(crs), seam).to_wkt()

    if not is_lonlat(crs):
        middle_longitude = 0.0
    elif same(crs, window_crs):
        middle_longitude = float(x.min() + x.max()) / 2
    else:
        middle_longitude = float(transform(projection, crs, 0, 0)[0]) if seam is None else 0.0
    return Plane(crs, projection, 1 / metres_in(units), units, middle_longitude, seam)


def _probes(window: shapely.Geometry) -> Floats:
    """Points along the boundary and across the interior."""
    edge = shapes.outline(window)
    return np.vstack([edge[:: 1 + len(edge) // _MOST_EDGE_PROBES], shapes.interior_points(window, 17)])


def _on_ellipsoid(crs: str, x: Floats, y: Floats) -> Floats:
    """(n, 3) positions in metres from the centre of the earth."""
    major, minor = semi_axes(crs)
    squash = (minor / major) ** 2
    normal = spherical.unit_vectors(*transform(crs, lonlat_of(crs), x, y))
    return major * normal * [1, 1, squash] / np.sqrt(1 - (1 - squash) * normal[:, 2:] ** 2)


def _is_true_in_area(crs: str, x: Floats, y: Floats) -> bool:
    """Compare small squares with the ground they cover.

    PROJ's own scale factors will not do: for Web Mercator they refer to a sphere, not to the ellipsoid.
    """
    side = 100.0  # metres
    half = side / 2 / load(crs).axis_info[0].unit_conversion_factor
    with np.errstate(invalid="ignore"):
        across = _on_ellipsoid(crs, x + half, y) - _on_ellipsoid(crs, x - half, y)
        up = _on_ellipsoid(crs, x, y + half) - _on_ellipsoid(crs, x, y - half)
        areas = np.linalg.norm(np.cross(across, up), axis=1)
        # On a world map's rim, squares hang off the globe or are crushed against a pole.
        sides = np.linalg.norm([across, up], axis=2)
        longer, shorter = sides.max(axis=0), sides.min(axis=0)
        areas = areas[(longer < 200 * shorter) & (longer < 20 * side)]
    return len(areas) > len(x) / 10 and bool(np.abs(areas / side**2 - 1).max() <= AREA_ERROR)


def _azimuthal(lon: Floats, lat: Floats, lonlat: str) -> str | None:
    """Lambert's azimuthal equal-area projection about these points, or None if they reach too far for it."""
    west, east = shapes.shortest_arc(lon, lon)
    goes_round = east - west >= _ALL_ROUND
    middle = (west + east) / 2
    centre_lat, radius = _smallest_cap(lon, lat, middle, polar_only=goes_round)
    rings_a_pole = goes_round and np.abs(lat - centre_lat).min() < _NEAR_POLE
    if radius > (MAX_POLAR_RADIUS if rings_a_pole else MAX_RADIUS):
        return None
    centre_lon = 0.0 if goes_round else round(float(wrap(middle, 0)), 4)
    # The oblique formulae lose digits beside a pole.
    centre_lat = float(np.copysign(90, centre_lat)) if abs(centre_lat) > 89.5 else round(centre_lat, 4)
    conversion = LambertAzimuthalEqualAreaConversion(centre_lat, centre_lon)
    name = f"Lambert azimuthal equal-area at {centre_lon:g}, {centre_lat:g}"
    return pyproj.crs.ProjectedCRS(conversion, name=name, geodetic_crs=load(lonlat)).to_wkt()


def _smallest_cap(lon: Floats, lat: Floats, meridian: float, polar_only: bool) -> tuple[float, float]:
    """The central latitude and the radius, in degrees, of about the smallest cap that holds the points.

    Its centre stays on the given meridian, which keeps north up.
    """
    candidates = np.empty(0) if polar_only else np.linspace(lat.min(), lat.max(), 33)
    candidates = np.append(candidates, [90.0, -90.0])
    centres = spherical.unit_vectors(np.full(len(candidates), meridian), candidates)
    cosine_to_farthest = (centres @ spherical.unit_vectors(lon, lat).T).min(axis=1)
    radius = np.degrees(np.arccos(np.clip(cosine_to_farthest.max(), -1, 1)))
    return float(candidates[cosine_to_farthest.argmax()]), float(radius)


def _choose_seam(lonlat_window: shapely.Geometry, crs: str, events: tuple[Floats, Floats] | None) -> float:
    """A whole degree outside the window if there is room, and otherwise where events are fewest."""
    west, east = spherical.longitude_span(lonlat_window)
    if events is not None and len(events[0]) and east - west > 360 - SEAM_GAP:
        return emptiest_meridian(transform(crs, lonlat_of(crs), *events)[0])
    return float(wrap(round((west + east) / 2 - 180), 0))
