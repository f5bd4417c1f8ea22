"""The spatial half of a domain: a window, and the plane that it lies in."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import shapely

from mpxr._errors import InputError
from mpxr.domain import shapes
from mpxr.domain.crs import Floats, is_lonlat, load, same
from mpxr.domain.mask import Mask, mask_for
from mpxr.domain.plane import Plane, choose_plane
from mpxr.domain.units import length_unit
from mpxr.domain.windows import as_polygon, read_outline

_geometry = lru_cache(maxsize=32)(shapely.from_wkb)


@dataclass(frozen=True)
class Space:
    """A window in the working plane and in the user's coordinates, held as plain values."""

    plane: Plane
    wkb: bytes
    user_wkb: bytes
    tolerance: float
    """How far beyond the boundary, in the plane, still counts as on it."""

    @classmethod
    def create(cls, window: Any, crs: str | None, units: str | None) -> "Space":
        """From anything a window can be. One that carries no CRS is in the events' own."""
        outline = read_outline(window)
        source = outline.crs or crs
        given = as_polygon(outline.shape, source, "window")
        plane = choose_plane(given, source, crs, None if units is None else length_unit(units))
        working = _into_plane(given, plane, source, "window")
        user = given if same(source, crs) else _out_of_plane(working, plane)
        share = 1e-9 if plane.is_separable(source) else 4 * shapes.CHORD_ERROR
        tolerance = share * shapes.size(working) + 16 * float(np.spacing(np.abs(working.bounds).max()))
        return cls(plane, working.wkb, user.wkb, tolerance)

    @property
    def window(self) -> shapely.Geometry:
        return _geometry(self.wkb)

    @property
    def user_window(self) -> shapely.Geometry:
        return _geometry(self.user_wkb)

    @property
    def mask(self) -> Mask:
        return mask_for(self.wkb, self.tolerance)

    def region(self, region: Any) -> shapely.Geometry:
        """The part of the window that a region covers, in the plane. It may be empty."""
        outline = read_outline(region, "region")
        source = outline.crs or self.plane.crs
        given = as_polygon(outline.shape, source, "region")
        if not self.plane.is_separable(source):
            # A region may be a continent, whose far side the plane cannot show: cut it down first.
            west, south, east, north = self.bounds(source, margin=0.05)
            if is_lonlat(source):
                given = shapes.gather_lonlat(given, (west + east) / 2)
            given = shapes.canonical(given.intersection(shapely.box(west, south, east, north)))
            if given.is_empty:
                return given
        return shapes.canonical(_into_plane(given, self.plane, source, "region").intersection(self.window))

    def out_of_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A polygon in the plane, in the user's coordinates."""
        return _out_of_plane(shape, self.plane)

    def bounds(self, crs: str | None, margin: float = 0.0) -> tuple[float, float, float, float]:
        """The window's bounding box in a CRS, widened by a share of its sides. Longitudes run on without a jump."""
        if crs is None or same(crs, self.plane.crs):
            west, south, east, north = self.user_window.bounds
        else:
            edge = shapes.outline(self.window)
            x, y = self.plane.inverse(edge[:, 0], edge[:, 1], crs)
            if not (np.isfinite(x).all() and np.isfinite(y).all()):
                raise InputError(f"Part of the window cannot be shown in {load(crs).name!r}. Choose another CRS.")
            west, south, east, north = x.min(), y.min(), x.max(), y.max()
            if is_lonlat(crs):
                west, east = shapes.shortest_arc(x, x)
                poles = self.mask.at_points(*self.plane.forward([0, 0], [-90, 90], crs))
                south, north = (-90 if poles[0] else south), (90 if poles[1] else north)
                if poles.any() or east - west > 350:
                    west, east = -180, 180
        dx, dy = margin * (east - west), margin * (north - south)
        if is_lonlat(crs or self.plane.crs):
            dx = min(dx, (360 - (east - west)) / 2)
            return float(west - dx), float(max(south - dy, -90)), float(east + dx), float(min(north + dy, 90))
        return float(west - dx), float(south - dy), float(east + dx), float(north + dy)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """(n, 2) uniform points, each drawn in a triangle chosen by its area."""
        if self.mask.is_rectangle:
            return rng.uniform(self.window.bounds[:2], self.window.bounds[2:], (n, 2))
        corners, shares = _triangles(self.wkb)
        chosen = corners[np.searchsorted(shares, rng.random(n))]
        along = rng.random((n, 2))
        along = np.where(along.sum(axis=1, keepdims=True) > 1, 1 - along, along)
        return (
            chosen[:, 0] + along[:, :1] * (chosen[:, 1] - chosen[:, 0]) + along[:, 1:] * (chosen[:, 2] - chosen[:, 0])
        )


@lru_cache(maxsize=8)
def _triangles(wkb: bytes) -> tuple[Floats, Floats]:
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(_geometry(wkb)))
    areas = np.cumsum(shapely.area(triangles))
    return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], areas / areas[-1]


def _into_plane(polygon: shapely.Geometry, plane: Plane, crs: str | None, argument: str) -> shapely.Geometry:
    if plane.is_separable(crs):
        return shapes.canonical(shapes.merge(shapes.polygons(shapely.transform(polygon, lambda at: at * plane.scale))))
    image = shapes.map_shape(polygon, partial(plane.forward, crs=crs))
    if image is None:
        raise InputError(
            f"The {argument}, with bounds {polygon.bounds}, cannot be moved into the events' CRS. Check both CRSs."
        )
    return shapes.canonical(image)


def _out_of_plane(window: shapely.Geometry, plane: Plane) -> shapely.Geometry:
    if plane.is_separable():
        return shapely.transform(window, lambda at: at / plane.scale)
    dense = shapely.segmentize(window, shapes.size(window) / 512)
    parts = [
        [np.column_stack(plane.inverse(*ring.T)) for ring in shapes.rings(part)] for part in shapes.polygons(dense)
    ]
    if not all(np.isfinite(ring).all() for part in parts for ring in part):
        raise InputError("Part of the window cannot be shown in the events' CRS. Check both CRSs.")
    if not is_lonlat(plane.crs):
        return shapes.canonical(shapes.merge([shapely.Polygon(shell, holes) for shell, *holes in parts]))
    filled = shapes.merge([piece for part in parts for piece in shapes.polygons(shapes.fill_lonlat(part))])
    return shapes.canonical(shapes.gather_lonlat(filled, plane.longitude))
