"""The spatial half of a domain: a window, and the plane that it lies in."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import shapely

from mpxr._errors import InputError
from mpxr.domain import shapes, spherical
from mpxr.domain.crs import Floats, central_meridian, is_lonlat, load, lonlat_of, same, transform
from mpxr.domain.mask import Mask, mask_for
from mpxr.domain.plane import Plane
from mpxr.domain.projections import choose_plane
from mpxr.domain.units import length_unit
from mpxr.domain.windows import as_polygon, read_outline

Bounds = tuple[float, float, float, float]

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
    def create(
        cls, window: object, crs: str | None, units: str | None, events: tuple[Floats, Floats] | None = None
    ) -> "Space":
        """From anything a window can be. One that carries no CRS is in the events' own.

        If the window needs a seam, the events' x and y decide where it goes.
        """
        units = None if units is None else length_unit(units)
        outline = read_outline(window).among(Plane(crs, units=units))
        source = outline.crs or crs
        given = as_polygon(outline.shape, source, "window")
        plane = choose_plane(given, source, crs, units, events, outline.seam)
        working = _into_plane(given, plane, source, "window")
        user = given if same(source, crs) else _out_of_plane(working, plane)
        share = 1e-9 if plane.is_separable(source) else 4 * shapes.CHORD_ERROR
        rounding = 16 * float(np.spacing(np.abs(working.bounds).max()))
        return cls(plane, working.wkb, user.wkb, share * shapes.size(working) + rounding)

    @property
    def window(self) -> shapely.Geometry:
        return _geometry(self.wkb)

    @property
    def user_window(self) -> shapely.Geometry:
        return _geometry(self.user_wkb)

    @property
    def mask(self) -> Mask:
        return mask_for(self.wkb, self.tolerance)

    def region(self, region: object) -> shapely.Geometry:
        """The part of the window that a region covers, in the plane. It may be empty."""
        outline = read_outline(region, "region").among(self.plane)
        source = outline.crs or self.plane.crs
        given = as_polygon(outline.shape, source, "region")
        if not (self.plane.is_separable(source) or self.plane.cylinder):
            given = self._near_window(given, source)
            if given.is_empty:
                return given
        return shapes.canonical(_into_plane(given, self.plane, source, "region").intersection(self.window))

    def _near_window(self, region: shapely.Geometry, crs: str | None) -> shapely.Geometry:
        """A region may be a continent, whose far side an azimuthal plane cannot show, so it is cut down first."""
        west, south, east, north = self.bounds(crs, margin=0.05)
        if is_lonlat(crs):
            region = spherical.gather(region, (west + east) / 2)
        return shapes.canonical(region.intersection(shapely.box(west, south, east, north)))

    def window_in(self, other: Plane) -> shapely.Geometry | None:
        """The window in another plane, or None if part of it has no image there."""
        if other.cylinder or self.plane.cylinder:
            return _into_plane(self.user_window, other, self.plane.crs, "window")
        return shapes.map_shape(self.window, lambda u, v: other.forward(*self.plane.inverse(u, v), self.plane.crs))

    def out_of_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A polygon in the plane, in the user's coordinates."""
        return _out_of_plane(shape, self.plane)

    def bounds(self, crs: str | None, margin: float = 0.0) -> Bounds:
        """The window's bounding box in a CRS, widened by a share of its sides. Longitudes run on without a jump."""
        if crs is None or same(crs, self.plane.crs):
            west, south, east, north = self.user_window.bounds
        elif is_lonlat(crs):
            west, south, east, north = self._lonlat_bounds(crs)
        else:
            x, y = self._outline_in(crs)
            west, south, east, north = x.min(), y.min(), x.max(), y.max()
        dx, dy = margin * (east - west), margin * (north - south)
        if is_lonlat(crs or self.plane.crs):
            dx = min(dx, (360 - (east - west)) / 2)
            return float(west - dx), float(max(south - dy, -90)), float(east + dx), float(min(north + dy, 90))
        return float(west - dx), float(south - dy), float(east + dx), float(north + dy)

    def _outline_in(self, crs: str) -> tuple[Floats, Floats]:
        """Points that reach as far as the window does in another CRS."""
        cylinder = self.plane.cylinder
        if cylinder is None:
            u, v = shapes.outline(self.window).T
            x, y = self.plane.inverse(u, v, crs)
        else:
            # The other CRS is cut elsewhere than the plane is, and may be at its widest inside the window.
            window = spherical.gather(_unrolled(self.window, self.plane), central_meridian(crs))
            lon, lat = np.vstack([shapes.outline(window), shapes.interior_points(window, 65)]).T
            x, y = transform(cylinder.lonlat, crs, lon, lat)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError(f"Part of the window cannot be shown in {load(crs).name!r}. Choose another CRS.")
        return x, y

    def _lonlat_bounds(self, crs: str) -> Bounds:
        lon, lat = self._outline_in(crs)
        west, east = shapes.shortest_arc(lon, lon)
        holds_south_pole, holds_north_pole = self.mask.at_points(*self.plane.forward([0, 0], [-90, 90], crs))
        if holds_south_pole or holds_north_pole or east - west > 350:
            west, east = -180, 180
        return west, (-90 if holds_south_pole else lat.min()), east, (90 if holds_north_pole else lat.max())

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """(n, 2) uniform points, each drawn in a triangle chosen by its area."""
        if self.mask.is_rectangle:
            return rng.uniform(self.window.bounds[:2], self.window.bounds[2:], (n, 2))
        corners, cumulative_shares = _triangles(self.wkb)
        first, second, third = corners[np.searchsorted(cumulative_shares, rng.random(n))].transpose(1, 0, 2)
        along = rng.random((n, 2))
        # Points in the far half of the parallelogram are folded back into the triangle.
        along = np.where(along.sum(axis=1, keepdims=True) > 1, 1 - along, along)
        return first + along[:, :1] * (second - first) + along[:, 1:] * (third - first)


@lru_cache(maxsize=8)
def _triangles(wkb: bytes) -> tuple[Floats, Floats]:
    """A window's triangles, on (triangle, corner, axis), and the running share of its area."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(_geometry(wkb)))
    areas = np.cumsum(shapely.area(triangles))
    closed_rings = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    return closed_rings[:, :3], areas / areas[-1]


def _into_plane(polygon: shapely.Geometry, plane: Plane, crs: str | None, argument: str) -> shapely.Geometry:
    if plane.is_separable(crs):
        scaled = shapely.transform(polygon, lambda at: at * plane.scale)
        return shapes.canonical(shapes.merge(shapes.polygons(scaled)))
    if plane.cylinder and crs:
        lonlat = plane.cylinder.lonlat
        cut_at_seam = spherical.gather(spherical.to_lonlat(polygon, crs, lonlat), plane.cylinder.centre)
        image = shapes.map_shape(cut_at_seam, partial(plane.forward, crs=lonlat))
        # Meridians and parallels are straight here, and need none of the vertices that were added along them.
        image = image and shapely.simplify(image, 0)
    else:
        image = shapes.map_shape(polygon, partial(plane.forward, crs=crs))
    if image is None:
        raise InputError(
            f"The {argument}, with bounds {polygon.bounds}, cannot be moved into the events' CRS. Check both CRSs."
        )
    return shapes.canonical(image)


def _out_of_plane(shape: shapely.Geometry, plane: Plane) -> shapely.Geometry:
    if plane.is_separable():
        return shapely.transform(shape, lambda at: at / plane.scale)
    image = _off_cylinder(shape, plane) if plane.cylinder else _off_projection(shape, plane)
    if image is None:
        raise InputError("Part of the window cannot be shown in the events' CRS. Check both CRSs.")
    return shapes.canonical(spherical.gather(image, plane.longitude) if is_lonlat(plane.crs) else image)


def _off_projection(shape: shapely.Geometry, plane: Plane) -> shapely.Geometry | None:
    parts = shapes.mapped_rings(shape, plane.inverse)
    if parts is None:
        return None
    if is_lonlat(plane.crs):
        return spherical.fill_parts(parts)
    return shapes.merge([shapely.Polygon(shell, holes) for shell, *holes in parts])


def _off_cylinder(shape: shapely.Geometry, plane: Plane) -> shapely.Geometry | None:
    assert plane.crs is not None
    lonlat, unrolled = lonlat_of(plane.crs), _unrolled(shape, plane)
    if is_lonlat(plane.crs):
        return spherical.to_lonlat(unrolled, lonlat, plane.crs)
    return spherical.from_lonlat(unrolled, lonlat, plane.crs)


def _unrolled(shape: shapely.Geometry, plane: Plane) -> shapely.Geometry:
    """A polygon in a world plane, in longitudes that run from the seam round to the seam."""
    cylinder = plane.cylinder
    assert cylinder is not None

    def to_lonlat(u: Floats, v: Floats) -> tuple[Floats, Floats]:
        lon, lat = cylinder.inverse(u / plane.scale, v / plane.scale)
        # Rounded, so that the two sides of the seam meet exactly.
        return lon.round(10), np.where(np.abs(lat) > 90 - 1e-5, np.copysign(90, lat), lat)

    return shapely.simplify(shapes.map_shape(shape, to_lonlat), 0)
