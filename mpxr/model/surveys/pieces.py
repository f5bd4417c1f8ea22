"""Cut a survey's samples into pieces, on which the rate of recording is integrated.

A piece has the exact area of its own part of a plot or strip, and the rate at its centre. That is accurate because the
pieces are small beside the narrowest component that the survey allows.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import shapely

from mpxr.domain import Domain, shapes
from mpxr.model.effects.lattice import Lattice
from mpxr.model.surveys.samples import Samples

_CIRCLE_SIDES = 16  # in each quarter
_CIRCLE_RADIUS = np.sqrt(np.pi / (2 * _CIRCLE_SIDES) / np.sin(np.pi / (2 * _CIRCLE_SIDES)))  # gives it the true area
_SLIVER = 1e-9  # of a sample's area


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each array has an entry for each piece, in working units. Without times, `start` and `stop` are 0 and 1."""

    ground: np.ndarray  # polygons
    sample: np.ndarray  # the row of effort= that it is from
    x: np.ndarray
    y: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(*(getattr(self, field.name)[chosen] for field in fields(self)))


def cut_plots(plots: np.ndarray, grid: Lattice) -> Pieces:
    """Along the lines of a grid, so that a raster on it is constant in each piece."""
    sample = np.flatnonzero(shapely.area(plots) > 0)
    parts, owner = shapely.get_parts(plots[sample], return_index=True)
    corner, cell = np.array([grid.left, grid.bottom]), np.array([grid.width, grid.height])
    boxes = [_cells_under(part, corner, cell) for part in parts]
    part = np.repeat(np.arange(len(parts)), [len(each) for each in boxes])
    ground = _clipped(np.concatenate(boxes), parts[part])
    is_kept = shapely.area(ground) > _SLIVER * shapely.area(parts)[part]
    return _pieces_of(ground[is_kept], sample[owner[part[is_kept]]], shapely.centroid(ground[is_kept]))


def _cells_under(polygon: shapely.Geometry, corner: np.ndarray, cell: np.ndarray) -> np.ndarray:
    low, high = (np.reshape(polygon.bounds, (2, 2)) - corner) / cell
    numbers = np.meshgrid(*(np.arange(np.floor(first), np.ceil(last)) for first, last in zip(low, high, strict=True)))
    left, bottom = (corner + np.reshape(numbers, (2, -1)).T * cell).T
    return shapely.box(left, bottom, left + cell[0], bottom + cell[1])


def _clipped(small: np.ndarray, large: np.ndarray | shapely.Geometry) -> np.ndarray:
    """Their intersections, as polygons. Most of the small ones are wholly in or wholly out, which is quicker told."""
    large = np.broadcast_to(np.array(large, object), small.shape).copy()
    shapely.prepare(large)
    clipped = np.where(shapely.covers(large, small), small, np.array(shapely.Polygon(), object))
    is_cut = shapely.is_empty(clipped) & shapely.intersects(large, small)
    clipped[is_cut] = shapely.intersection(small[is_cut], large[is_cut])
    for position in np.flatnonzero(shapely.get_type_id(clipped) == shapely.GeometryType.GEOMETRYCOLLECTION):
        clipped[position] = shapely.MultiPolygon(shapes.polygons(clipped[position]))
    return clipped


def cut_transects(samples: Samples, reach: float, longest: float, domain: Domain) -> tuple[Pieces, np.ndarray]:
    """A circle round each point, or a rectangle across each stretch of line. Also each sample's whole area."""
    parts, sample = shapely.get_parts(samples.shapes, return_index=True)
    if samples.kind == "points":
        whole, centres = shapely.buffer(parts, reach * _CIRCLE_RADIUS, quad_segs=_CIRCLE_SIDES), parts
    else:
        is_line = shapely.length(parts) > 0
        vertices, part = shapely.get_coordinates(shapely.segmentize(parts[is_line], longest), return_index=True)
        is_stretch = (part[1:] == part[:-1]) & (vertices[1:] != vertices[:-1]).any(axis=1)
        first, last = vertices[:-1][is_stretch], vertices[1:][is_stretch]
        across = (last - first)[:, ::-1] * [-reach, reach] / np.hypot(*(last - first).T)[:, None]
        whole = shapely.polygons(np.stack([first - across, last - across, last + across, first + across], axis=1))
        centres, sample = shapely.points((first + last) / 2), sample[is_line][part[1:][is_stretch]]
    ground = _clipped(whole, shapely.from_wkb(domain.window.wkb))  # a copy, since it is prepared
    is_kept = shapely.area(ground) > _SLIVER * shapely.area(whole)
    areas = np.bincount(sample, shapely.area(whole), len(samples.shapes))
    return _pieces_of(ground[is_kept], sample[is_kept], centres[is_kept]), areas


def _pieces_of(ground: np.ndarray, sample: np.ndarray, centres: np.ndarray) -> Pieces:
    is_off = ~shapely.intersects(ground, centres)
    centres[is_off] = shapely.point_on_surface(ground[is_off])
    x, y = shapely.get_coordinates(centres).T
    return Pieces(ground, sample, x, y, np.zeros(len(x)), np.ones(len(x)))


def through_time(pieces: Pieces, spans: np.ndarray, slabs: np.ndarray, longest: float) -> Pieces:
    """A piece for each step of its sample's span. No step leaves its slab, or is longer than `longest`."""
    steps_of_span = {tuple(span): _steps(span, slabs, longest) for span in np.unique(spans, axis=0)}
    steps = [steps_of_span[tuple(span)] for span in spans[pieces.sample]]
    start, stop = np.concatenate(steps).T
    return replace(pieces[np.repeat(np.arange(len(pieces)), [len(each) for each in steps])], start=start, stop=stop)


def _steps(span: np.ndarray, slabs: np.ndarray, longest: float) -> np.ndarray:
    steps = [np.zeros((0, 2))]
    for start, stop in np.clip(slabs, *span):
        if stop - start > _SLIVER * (span[1] - span[0]):
            ends = np.linspace(start, stop, 1 + int(np.ceil((stop - start) / longest)))
            steps.append(np.column_stack([ends[:-1], ends[1:]]))
    return np.concatenate(steps)
