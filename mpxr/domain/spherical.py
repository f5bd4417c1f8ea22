"""Polygons in longitude and latitude, which may cross the end of their longitude convention or hold a pole."""

from functools import partial

import numpy as np
import shapely
from shapely.affinity import translate

from mpxr._errors import InputError
from mpxr.domain import shapes
from mpxr.domain.crs import Floats, central_meridian, load, same, transform

_HAIR = 1e-9  # degrees


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Places on the unit sphere, with their components along a new last axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def jumps(ring: Floats) -> bool:
    """Whether a ring jumps across the end of its longitude convention, as from 170 to -170."""
    steps = np.abs(np.diff(ring[:, 0]))
    along_pole = (np.abs(ring[1:, 1]) == 90) & (np.abs(ring[:-1, 1]) == 90)
    return bool(((steps > 180) & (steps < 360 - _HAIR) & ~along_pole).any())


def fill(rings: list[Floats]) -> shapely.Geometry:
    """The area inside an exterior and outside its holes, taking each edge the short way round."""
    area, *holes = (_fill_ring(ring) for ring in rings)
    for hole in holes:
        for turn in (-360, 0, 360):
            area = area.difference(translate(hole, turn))
    return area


def fill_parts(parts: list[list[Floats]]) -> shapely.Geometry:
    """The union of several parts, each given as its rings."""
    return shapes.merge([piece for rings in parts for piece in shapes.polygons(fill(rings))])


def _fill_ring(ring: Floats) -> shapely.Geometry:
    if jumps(ring):
        turns = np.concatenate([[0], np.cumsum(np.round(np.diff(ring[:, 0]) / 360))])
        ring = np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])
        if turns[-1]:  # it goes round a pole
            pole = np.copysign(90, ring[:, 1].mean())
            ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return shapes.merge([shapely.Polygon(ring)])


def gather(geometry: shapely.Geometry, centre: float) -> shapely.Geometry:
    """The same ground with longitudes within 180 degrees of `centre`: cut opposite it, and joined elsewhere."""
    west, _, east, _ = geometry.bounds
    if centre - 180 <= west and east <= centre + 180:
        return geometry
    one_turn = shapely.box(centre - 180, -90, centre + 180, 90)
    copies = [translate(geometry, 360 * turn).intersection(one_turn) for turn in range(-2, 3)]
    return shapes.merge([part for copy in copies for part in shapes.polygons(copy)])


def to_lonlat(polygon: shapely.Geometry, crs: str, lonlat: str) -> shapely.Geometry:
    """A polygon of any extent in `crs`, in the longitude and latitude of `lonlat`."""
    if same(crs, lonlat):
        return polygon
    parts = shapes.mapped_rings(polygon, partial(transform, crs, lonlat))
    if parts is None:
        raise InputError(
            f"The polygon with bounds {polygon.bounds} reaches beyond the globe in {load(crs).name!r}. "
            "Check the CRS and the unit of the coordinates."
        )
    return fill_parts(parts)


def from_lonlat(polygon: shapely.Geometry, lonlat: str, crs: str) -> shapely.Geometry | None:
    """A polygon of any extent in the projected `crs`, cut where that is; None if part of it has no image."""
    centre = central_meridian(crs)

    def project(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        # PROJ would put both sides of the cut on one edge of the map.
        return transform(lonlat, crs, lon.clip(centre - 180 + _HAIR, centre + 180 - _HAIR), lat)

    return shapes.map_shape(shapely.segmentize(gather(polygon, centre), 10), project)


def longitude_span(geometry: shapely.Geometry) -> tuple[float, float]:
    """The west and east end of the shortest arc that covers every part."""
    west, _, east, _ = shapely.bounds(shapes.polygons(geometry)).T
    return shapes.shortest_arc(west, east)
