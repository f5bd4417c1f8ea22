"""The polygon that a raster mask covers."""

import numpy as np
import shapely

from mpxr._errors import InputError
from mpxr.domain import shapes, spherical
from mpxr.domain.crs import Floats, is_lonlat
from mpxr.domain.plane import Plane
from mpxr.domain.rasters.axis import AxisCells, goes_round
from mpxr.domain.rasters.georeference import georeference
from mpxr.domain.rasters.mesh import Mesh
from mpxr.domain.rasters.sources import Raster
from mpxr.domain.rasters.values import read_numbers

MAX_MASK_RUNS = 500_000
_MESH_STRIP = 16  # columns at a time, so that no piece of a mesh can circle the globe
_MESH_STEP = 0.25  # of a cell, between vertices: its edges bend in longitude and latitude


def mask_outline(raster: Raster, events: Plane | None = None) -> tuple[shapely.Geometry, str | None]:
    """The union of the cells that are neither zero nor missing, and its CRS."""
    argument, where = raster.role, georeference(raster, events)
    rows, columns = where.y.cells(argument), where.x.cells(argument)
    values = np.asarray(read_numbers(raster, [rows, columns]))
    cells = _union_of_cells((values != 0) & ~np.isnan(values), argument)
    if where.mesh:
        return _on_mesh(cells, where.mesh, argument), where.crs
    return _on_axes(cells, columns, rows, is_lonlat(where.crs) or where.x.is_longitude), where.crs


def _union_of_cells(inside: np.ndarray, argument: str) -> shapely.Geometry:
    """In which cell (row, column) is the unit square from (column, row). Whole-number corners make it exact."""
    change = np.diff(np.pad(inside, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    rows, starts = np.nonzero(change == 1)
    _, stops = np.nonzero(change == -1)
    if not len(rows):
        raise InputError(f"{argument} is a mask with no cell set. Mark the surveyed cells with True or 1.")
    if len(rows) > MAX_MASK_RUNS:
        raise InputError(
            f"{argument} is a mask with {len(rows):,} separate runs of cells, past the limit of {MAX_MASK_RUNS:,}. "
            "Coarsen it, or give the fine detail as survey effort."
        )
    return shapely.simplify(shapely.union_all(shapely.box(starts, rows, stops, rows + 1)), 0)


def _on_axes(cells: shapely.Geometry, columns: AxisCells, rows: AxisCells, lonlat: bool) -> shapely.Geometry:
    east, north = columns.edges.copy(), rows.edges
    if lonlat:
        north = north.clip(-90, 90)  # some grids have a row centred on each pole
        if goes_round(columns):
            east[-1] = east[0] + 360
        # An edge that spans over 180 degrees would be read the short way round.
        if np.ptp(east) > 180:
            cells = _with_vertices_every(cells, max(int(90 / np.diff(east).max()), 1))

    def corners(at: Floats) -> Floats:
        return np.column_stack([np.interp(at[:, 0], np.arange(len(east)), east), north[at[:, 1].astype(int)]])

    return shapely.transform(cells, corners)


def _with_vertices_every(cells: shapely.Geometry, columns: int) -> shapely.Geometry:
    """Edges along the rows are cut at least this often. The edges along columns keep whole-number corners."""
    tall = 1 << 30
    squashed = shapely.transform(cells, lambda at: at / [1, tall])
    return shapely.transform(shapely.segmentize(squashed, columns), lambda at: at * [1, tall])


def _on_mesh(cells: shapely.Geometry, mesh: Mesh, argument: str) -> shapely.Geometry:
    def corners(ring: Floats) -> Floats:
        columns, rows = np.round(ring.T / _MESH_STEP) * _MESH_STEP - 0.5  # exact, so that the strips meet
        return np.column_stack(mesh.place(columns, rows))

    height, width = mesh.x.shape
    strips = [shapely.box(first, 0, first + _MESH_STRIP, height) for first in range(0, width, _MESH_STRIP)]
    pieces = shapes.polygons(shapely.GeometryCollection(list(shapely.intersection(cells, strips))))
    parts = [[corners(ring) for ring in shapes.rings(shapely.segmentize(piece, _MESH_STEP))] for piece in pieces]
    if not all(np.isfinite(ring).all() for rings in parts for ring in rings):
        raise InputError(f"{argument} is a mask whose positions are blank at or beside cells that are set. Fill them.")
    if is_lonlat(mesh.crs):
        return spherical.fill_parts(parts)
    return shapes.merge([shapely.Polygon(shell, holes) for shell, *holes in parts])
