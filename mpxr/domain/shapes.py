"""Polygon chores: repair, canonical form, reprojection of edges, and rings on the globe."""

from collections.abc import Callable

import numpy as np
import shapely
from shapely.affinity import translate

from mpxr.domain.crs import Floats

Mapper = Callable[[Floats, Floats], tuple[Floats, Floats]]

CHORD_ERROR = 5e-7
"""How far a reprojected edge may stray from its true curve, as a share of the window's size."""


def polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """The non-empty polygons in a geometry, however deeply nested."""
    if isinstance(geometry, shapely.Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in polygons(part)]


def merge(parts: list[shapely.Polygon]) -> shapely.Geometry:
    """The valid union of polygons that may overlap or cross themselves."""
    whole = shapely.MultiPolygon(parts)
    if whole.is_valid:
        return whole
    return shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))


def canonical(geometry: shapely.Geometry) -> shapely.Geometry:
    """One form for one shape: parts sorted, a fixed first vertex, exteriors anticlockwise, holes clockwise."""
    parts = polygons(geometry)
    if not parts:
        return shapely.Polygon()
    whole = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return shapely.orient_polygons(shapely.normalize(shapely.remove_repeated_points(whole)))


def size(geometry: shapely.Geometry) -> float:
    """The longer side of the bounding box."""
    xmin, ymin, xmax, ymax = geometry.bounds
    return float(max(xmax - xmin, ymax - ymin))


def rings(polygon: shapely.Polygon) -> list[Floats]:
    """The vertices of the exterior, then of each hole."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def map_ring(ring: Floats, mapper: Mapper, error: float) -> Floats:
    """The image of a ring, with its edges halved until each lies within `error` of its curved image."""
    image = np.column_stack(mapper(*ring.T))
    todo = np.arange(len(ring) - 1)
    for level in range(16):
        middle = (ring[todo] + ring[todo + 1]) / 2
        mapped = np.column_stack(mapper(*middle.T))
        with np.errstate(invalid="ignore"):
            chord = image[todo + 1] - image[todo]
            split = np.hypot(*(mapped - image[todo] - chord / 2).T) > error
            if level < 2:  # an S-shaped image passes through the middle of its chord
                split |= np.hypot(*chord.T) > error / CHORD_ERROR / 20
        if not split.any() or not np.isfinite(mapped).all():
            break
        at = todo[split]
        ring, image = np.insert(ring, at + 1, middle[split], axis=0), np.insert(image, at + 1, mapped[split], axis=0)
        first = at + np.arange(len(at))
        todo = np.column_stack([first, first + 1]).ravel()
    return image


def map_shape(geometry: shapely.Geometry, mapper: Mapper) -> shapely.Geometry | None:
    """The image of a polygon under a smooth map, or None if part of it has no image."""
    corners = np.column_stack(mapper(*outline(geometry).T))
    if not np.isfinite(corners).all():
        return None
    error = CHORD_ERROR * float(np.ptp(corners, axis=0).max())
    images = [[map_ring(ring, mapper, error) for ring in rings(part)] for part in polygons(geometry)]
    return merge([shapely.Polygon(shell, holes) for shell, *holes in images])


def outline(geometry: shapely.Geometry) -> Floats:
    """Points all along the boundary."""
    return shapely.get_coordinates(shapely.segmentize(geometry, size(geometry) / 256))


def crosses_seam(ring: Floats) -> bool:
    """Whether a lon/lat ring jumps across the end of its longitude convention, as from 170 to -170."""
    jumps = np.abs(np.diff(ring[:, 0]))
    along_pole = (np.abs(ring[1:, 1]) == 90) & (np.abs(ring[:-1, 1]) == 90)
    return bool(((jumps > 180) & (jumps < 360 - 1e-9) & ~along_pole).any())


def fill_lonlat(all_rings: list[Floats]) -> shapely.Geometry:
    """The area inside a lon/lat exterior and outside its holes, taking each edge the short way round."""
    shell, *holes = (_fill_ring(ring) for ring in all_rings)
    for hole in holes:
        for turn in (-360, 0, 360):
            shell = shell.difference(translate(hole, turn))
    return shell


def _fill_ring(ring: Floats) -> shapely.Geometry:
    if crosses_seam(ring):
        turns = np.concatenate([[0], np.cumsum(np.round(np.diff(ring[:, 0]) / 360))])
        ring = np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])
        if turns[-1]:  # it goes round a pole
            pole = np.copysign(90, ring[:, 1].mean())
            ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return merge([shapely.Polygon(ring)])


def gather_lonlat(geometry: shapely.Geometry, centre: float) -> shapely.Geometry:
    """The same ground with longitudes within 180 degrees of `centre`, joining parts that were cut at a seam."""
    west, _, east, _ = geometry.bounds
    if centre - 180 <= west and east <= centre + 180:
        return geometry
    globe = shapely.box(centre - 180, -90, centre + 180, 90)
    copies = [translate(geometry, 360 * turn).intersection(globe) for turn in range(-2, 3)]
    return merge([part for copy in copies for part in polygons(copy)])


def shortest_arc(west: Floats, east: Floats) -> tuple[float, float]:
    """The shortest span of longitude that covers the given spans, in their own convention if possible."""
    order = np.argsort(west % 360)
    starts = west[order] % 360
    ends = starts + (east - west)[order]
    reach = np.maximum(np.maximum.accumulate(ends), ends.max() - 360)
    gaps = np.append(starts[1:], starts[0] + 360) - reach
    widest = int(gaps.argmax())
    if east.max() - west.min() <= 360 - max(gaps[widest], 0) + 1e-9:
        return float(west.min()), float(east.max())
    start = float(west[order[(widest + 1) % len(order)]])
    start -= 360 * (start > 180)
    return start, start + 360 - max(float(gaps[widest]), 0)
