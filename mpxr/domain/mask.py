"""Fast tests of which points lie in a window."""

import threading
from functools import cached_property, lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

from mpxr.domain import shapes
from mpxr.domain.crs import Floats

Bools = NDArray[np.bool_]

_CELLS = 1024  # along each side of the table
_RIM = 2  # more cells on each side, beyond the window's box
_OUT, _IN, _EDGE = 0, 1, 2


class Mask:
    """A window grown by a tolerance, so that its boundary is inside whatever the rounding. Thread-safe."""

    def __init__(self, window: shapely.Geometry, tolerance: float) -> None:
        self.is_rectangle = bool(window.equals(window.envelope))
        self._low = np.array(window.bounds[:2]) - tolerance
        self._high = np.array(window.bounds[2:]) + tolerance
        self._window, self._tolerance = window, tolerance
        self._lock = threading.Lock()  # GEOS builds a prepared geometry's index on first use, unguarded

    @cached_property
    def _grown(self) -> shapely.Geometry:
        # Buffered about the origin: far from it, GEOS rounds a buffer this thin away.
        centred = shapely.transform(self._window, lambda at: at - self._low)
        grown = shapely.transform(centred.buffer(self._tolerance, quad_segs=1), lambda at: at + self._low)
        shapely.prepare(grown)
        return grown

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """The lower and upper end of every edge."""
        vertices, ring = shapely.get_coordinates(shapely.get_rings(shapes.polygons(self._grown)), return_index=True)
        joined = ring[1:] == ring[:-1]
        first, second = vertices[:-1][joined], vertices[1:][joined]
        rising = first[:, 1:] <= second[:, 1:]
        return np.where(rising, first, second), np.where(rising, second, first)

    @cached_property
    def _table(self) -> NDArray[np.uint8]:
        """Whether each cell of a fine grid is in, out or near an edge. Its rim stands for everything beyond."""
        cell = (self._high - self._low) / _CELLS
        centres = self._low + (np.arange(-_RIM, _CELLS + _RIM)[:, None] + 0.5) * cell
        table = self.on_grid(centres[:, 0], centres[:, 1]).astype(np.uint8)
        boundary = shapely.transform(self._grown.boundary, lambda at: (at - self._low) / cell + _RIM)
        along = shapely.get_coordinates(shapely.segmentize(boundary, 0.5))
        for dx in (-0.3, 0.3):  # every point of the boundary is within 0.25 of one of these
            for dy in (-0.3, 0.3):
                table[(along[:, 1] + dy).astype(int), (along[:, 0] + dx).astype(int)] = _EDGE
        return table

    def _cell(self, values: Floats, axis: int) -> NDArray[np.int32]:
        position = (values - self._low[axis]) * (_CELLS / (self._high[axis] - self._low[axis]))
        position += _RIM
        np.fmax(position, 0, out=position)  # which also sends NaN to the rim
        np.fmin(position, _CELLS + 2 * _RIM - 1, out=position)
        return position.astype(np.int32)

    def _within(self, values: Floats, axis: int) -> Bools:
        """Whether values along one axis (0 for x) are within the bounding box."""
        return (values >= self._low[axis]) & (values <= self._high[axis])

    def in_shadow(self, values: Floats, axis: int) -> Bools:
        """Whether values along one axis meet any part of the window."""
        bounds = shapely.bounds(shapes.polygons(self._window))
        begun = np.searchsorted(np.sort(bounds[:, axis]) - self._tolerance, values, side="right")
        return np.asarray(begun > np.searchsorted(np.sort(bounds[:, axis + 2]) + self._tolerance, values))

    def at_points(self, u: Floats, v: Floats) -> Bools:
        """Test points. A table settles nearly all of them, and GEOS the few near an edge."""
        if self.is_rectangle:
            return np.asarray(self._within(u, 0) & self._within(v, 1))
        u, v = np.broadcast_arrays(u, v)
        shape = u.shape
        u, v = u.ravel(), v.ravel()
        state = self._table.take(self._cell(v, 1) * (_CELLS + 2 * _RIM) + self._cell(u, 0))
        inside = state == _IN
        unsure = np.flatnonzero(state == _EDGE)
        if len(unsure):
            with self._lock:
                inside[unsure] = shapely.intersects_xy(self._grown, u[unsure], v[unsure])
        return inside.reshape(shape)

    def on_grid(self, u: Floats, v: Floats) -> Bools:
        """Test the (len(v), len(u)) grid, by counting the edges that each row crosses left of each column."""
        if self.is_rectangle:
            return self._within(v, 1)[:, None] & self._within(u, 0)
        columns, rows = np.argsort(u), np.argsort(v)
        row, crossing = self._crossings(v[rows])
        flips = np.zeros((len(v), len(u) + 1), np.uint8)
        np.bitwise_xor.at(flips, (rows[row], np.searchsorted(u[columns], crossing)), 1)
        inside = np.bitwise_xor.accumulate(flips, axis=1).view(bool)
        return inside.take(np.argsort(columns), axis=1)

    def _crossings(self, heights: Floats) -> tuple[NDArray[np.intp], Floats]:
        """For each meeting of an edge with one of these rising heights, the height's index and the u there."""
        lower, upper = self._edges
        first_row = np.searchsorted(heights, lower[:, 1])
        rows_met = np.searchsorted(heights, upper[:, 1]) - first_row
        edge = np.repeat(np.arange(len(rows_met)), rows_met)
        rank_in_edge = np.arange(len(edge)) - (np.cumsum(rows_met) - rows_met)[edge]
        row = first_row[edge] + rank_in_edge
        start, run = lower[edge], upper[edge] - lower[edge]
        return row, start[:, 0] + (heights[row] - start[:, 1]) / run[:, 1] * run[:, 0]


@lru_cache(maxsize=16)
def mask_for(wkb: bytes, tolerance: float) -> Mask:
    """One mask for each window in a process, however many copies of the domain Dask makes."""
    return Mask(shapely.from_wkb(wkb), tolerance)
