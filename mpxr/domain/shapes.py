"""Polygon chores: repair, canonical form, and the reprojection of edges."""

from collections.abc import Callable

import numpy as np
import shapely

from mpxr.domain.crs import Floats

Mapper = Callable[[Floats, Floats], tuple[Floats, Floats]]

CHORD_ERROR = 5e-7
"""How far a reprojected edge may stray from its true curve, as a share of the window's size."""
_MOST_HALVINGS = 16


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
    long_chord = error / CHORD_ERROR / 20  # a twentieth of the shape's size
    edges = np.arange(len(ring) - 1)  # those still to be checked, by their first vertex
    for halvings in range(_MOST_HALVINGS):
        middles = (ring[edges] + ring[edges + 1]) / 2
        mapped = np.column_stack(mapper(*middles.T))
        with np.errstate(invalid="ignore"):
            chords = image[edges + 1] - image[edges]
            split = np.hypot(*(mapped - image[edges] - chords / 2).T) > error
            if halvings < 2:  # an S-shaped image passes through the middle of its chord
                split |= np.hypot(*chords.T) > long_chord
        if not split.any() or not np.isfinite(mapped).all():
            break
        halved = edges[split]
        ring = np.insert(ring, halved + 1, middles[split], axis=0)
        image = np.insert(image, halved + 1, mapped[split], axis=0)
        first_halves = halved + np.arange(len(halved))
        edges = np.column_stack([first_halves, first_halves + 1]).ravel()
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


def interior_points(geometry: shapely.Geometry, per_side: int) -> Floats:
    """Those points of an even grid over the bounding box that lie in the shape."""
    xmin, ymin, xmax, ymax = geometry.bounds
    x, y = np.meshgrid(np.linspace(xmin, xmax, per_side), np.linspace(ymin, ymax, per_side))
    inside = shapely.intersects_xy(shapely.from_wkb(geometry.wkb), x, y)  # on a copy, as this prepares it
    return np.column_stack([x[inside], y[inside]])


def mapped_rings(geometry: shapely.Geometry, mapper: Mapper) -> list[list[Floats]] | None:
    """The image of each part's rings, with their edges cut short first; None if part of it has no image.

    Unlike `map_shape`, this suits a map that jumps, as longitudes do.
    """
    dense = shapely.segmentize(geometry, size(geometry) / 512)
    parts = [[np.column_stack(mapper(*ring.T)) for ring in rings(part)] for part in polygons(dense)]
    return parts if all(np.isfinite(ring).all() for part in parts for ring in part) else None


def shortest_arc(west: Floats, east: Floats) -> tuple[float, float]:
    """The shortest span of longitude that covers the given spans, in their own convention if possible."""
    order = np.argsort(west % 360)
    starts = west[order] % 360
    ends = starts + (east - west)[order]
    reach = np.maximum(np.maximum.accumulate(ends), ends.max() - 360)
    gaps = np.append(starts[1:], starts[0] + 360) - reach
    widest = int(gaps.argmax())
    gap = max(float(gaps[widest]), 0)
    if east.max() - west.min() <= 360 - gap + 1e-9:
        return float(west.min()), float(east.max())
    start = float(west[order[(widest + 1) % len(order)]])
    if start > 180:
        start -= 360
    return start, start + 360 - gap
