"""The cells of a grid as they lie in the domain: how much of each is inside, where that part is, and its shape.

A cell is a rectangle in the grid's CRS. In the working plane it is taken to be the quadrilateral between its corners,
which is exact if the CRS is the plane's own, and close if the cell is small beside the window.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.clipping import CutCells, clip_to_window
from mpxr.domain.crs import Floats, is_lonlat, lonlat_of, transform, wrap
from mpxr.domain.domain import Domain
from mpxr.domain.mask import Bools
from mpxr.domain.warp import Warp

# Shares of a cell that are only rounding. A curved boundary is followed by chords, which stray further.
_SLIVER, _CURVED_SLIVER = 1e-7, 2e-3
_ROUNDING = 1e-11  # of the extent
_ROUND_TRIP = 1e-3  # likewise: how near a place must come back to itself, to be on the map
_TORN = 16.0  # a cell this many times longer than is usual lies across a seam of the projection
_SAMPLED_CELLS = 33  # along each side, to find the usual shape
_SLOPE_STEP = 0.01  # of a cell, to measure the projection's slopes at its centre

# The x and y of the vector along a cell's row, and then of the one along its column. They broadcast to the cells.
Sides = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class CellShape:
    """What the cells of a grid are like, in the working plane."""

    covariance: Floats
    """On (2, 2): of a point that is uniform in a cell, averaged over the cells."""
    longest_side: float
    usual_side: float


@dataclass(frozen=True)
class CellParts:
    """A block of cells. Every array broadcasts to (row, column), or to (cell,) along time."""

    measure: Floats
    """The area or duration of each cell's part in the domain."""
    centres: dict[str, Floats]
    """Working coordinates, by axis."""
    sides: Sides | None = None
    cut: CutCells | None = None


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Cells over y and x, or over time, given by their edges."""

    domain: Domain
    edges: Mapping[str, Floats]
    """Rising or falling: y and x in `crs`, or time on the working clock. None lies beyond the domain's extent."""
    extent: Mapping[str, tuple[float, float]]
    """The domain's least and greatest coordinate along each axis."""
    crs: str | None = None
    warp: Warp | None = None

    @classmethod
    def over(cls, domain: Domain, edges: Mapping[str, Floats], crs: str | None, warp: Warp | None) -> "CellGrid":
        """Edges beyond the domain's extent move onto it, so that the cells out there have no size."""
        grid = cls(domain, edges, _extent_of(domain, edges, crs), crs, warp)
        return replace(grid, edges={axis: grid._clipped(axis) for axis in edges})

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.edges)

    @property
    def is_curved(self) -> bool:
        """Whether the cells' edges bend in the working plane."""
        return "x" in self.edges and not self.domain.need_space().plane.is_separable(self.crs)

    def is_longitude(self, axis: str) -> bool:
        return axis == "x" and is_lonlat(self.crs)

    def _near_extent(self, axis: str, values: Floats) -> Floats:
        """Longitudes in the turn of the globe that the extent is stated in. Other coordinates are unchanged."""
        return wrap(values, sum(self.extent[axis]) / 2) if self.is_longitude(axis) else values

    def _clipped(self, axis: str) -> Floats:
        edges, (low, high) = self.edges[axis], self.extent[axis]
        if not self.is_longitude(axis):
            return np.clip(edges, low, high)
        edges = np.clip(edges, edges[0] - 360, edges[0] + 360)  # no ground is counted twice
        near = self._near_extent(axis, edges)
        return edges + (np.clip(near, low, high) - near)

    def is_within_extent(self, axis: str, values: Floats) -> Bools:
        """Strictly between the domain's least and greatest coordinate."""
        low, high = self.extent[axis]
        near, slack = self._near_extent(axis, values), _ROUNDING * (high - low)
        return (near > low + slack) & (near < high - slack)

    def length_in_plane(self, axis: str) -> float:
        """Of the line that runs along this axis through the middle of the extent, in working units."""
        line = {name: np.full(_SAMPLED_CELLS, sum(ends) / 2) for name, ends in self.extent.items()}
        line[axis] = np.linspace(*self.extent[axis], _SAMPLED_CELLS)
        with np.errstate(invalid="ignore"):
            steps = np.hypot(*np.diff(self.domain.need_space().plane.forward(line["x"], line["y"], self.crs)))
        steps = steps[np.isfinite(steps)]
        return float(np.median(steps)) * (_SAMPLED_CELLS - 1) if steps.size else 1.0

    @cached_property
    def meets_extent(self) -> dict[str, Bools]:
        """For each axis, which cells overlap the extent. One cell of longitude may span the far side of the globe."""
        meets = {}
        for axis, edges in self.edges.items():
            low, high = self.extent[axis]
            is_within = self.is_within_extent(axis, np.stack([edges[:-1], _middles(edges), edges[1:]]))
            meets[axis] = is_within.any(axis=0) & (np.abs(np.diff(edges)) > _ROUNDING * (high - low))
        return meets

    def parts(self, slices: Mapping[str, slice]) -> CellParts:
        """Of the cells in one slice of each axis."""
        edges = {axis: self.edges[axis][own.start : own.stop + 1] for axis, own in slices.items()}
        meets = {axis: self.meets_extent[axis][own] for axis, own in slices.items()}
        if "time" in edges:
            middles = _middles(edges["time"])
            return CellParts(np.diff(edges["time"]) * (meets["time"] & self.domain.during(middles)), {"time": middles})
        measure_cells = self._curved_parts if self.is_curved else self._straight_parts
        parts = measure_cells(edges["x"], edges["y"])
        area = parts.measure * (meets["y"][:, None] & meets["x"])
        cut = parts.cut and parts.cut.only(area.flat[parts.cut.index] > 0)
        return replace(parts, measure=area, cut=cut)

    def _straight_parts(self, x_edges: Floats, y_edges: Floats) -> CellParts:
        space = self.domain.need_space()
        u, v = space.plane.forward(x_edges, y_edges, self.crs)
        widths, heights = np.diff(u)[None, :], np.diff(v)[:, None]
        centres = {"y": _middles(v)[:, None], "x": _middles(u)[None, :]}
        sides = widths, np.zeros((1, 1)), np.zeros((1, 1)), heights
        if space.mask.is_rectangle:
            return CellParts(np.abs(widths * heights), centres, sides)
        clipped = clip_to_window(np.stack(np.meshgrid(u, v)), space.wkb, _SLIVER)
        return CellParts(clipped.area, centres, sides, clipped.cut)

    def _curved_parts(self, x_edges: Floats, y_edges: Floats) -> CellParts:
        space = self.domain.need_space()
        corners = self._in_plane(x_edges, y_edges)
        is_shown = np.isfinite(corners[0]) & np.isfinite(corners[1])
        corners[:, ~is_shown] = np.reshape(space.window.bounds[:2], (2, 1))
        clipped = clip_to_window(corners, space.wkb, _CURVED_SLIVER)
        area, layers, cut = clipped.area, clipped.parallelograms, clipped.cut
        if self.warp is None:  # a warp has been shown to be smooth
            has_corners = is_shown[:-1, :-1] & is_shown[:-1, 1:] & is_shown[1:, :-1] & is_shown[1:, 1:]
            is_torn = ~has_corners | (np.abs(layers[2:]).max(axis=0) > _TORN * self.shape.usual_side)
            rows, columns = np.nonzero(is_torn)
            area[is_torn], layers[:, is_torn] = self._seen_from_centres(x_edges, y_edges, rows, columns)
            cut = cut.only(~is_torn.flat[cut.index])
        return CellParts(area, {"y": layers[1], "x": layers[0]}, (layers[2], layers[3], layers[4], layers[5]), cut)

    def _in_plane(self, x: Floats, y: Floats) -> Floats:
        """On (u or v, y, x)."""
        if self.warp:
            return np.stack(self.warp(x, y)[:2])
        return self._project(*np.meshgrid(x, y))

    def _project(self, x: Floats, y: Floats) -> Floats:
        """On (u or v, ...). Off the edge of a world map it is NaN, where PROJ would wrap round to the other side."""
        in_plane = np.stack(self.domain.need_space().plane.forward(x, y, self.crs))
        if self.crs is None or is_lonlat(self.crs) or not self.is_curved:
            return in_plane
        lonlat = lonlat_of(self.crs)
        x_again, y_again = transform(lonlat, self.crs, *transform(self.crs, lonlat, x, y))
        with np.errstate(invalid="ignore"):
            is_on_map = np.hypot(x_again - x, y_again - y) < _ROUND_TRIP * np.ptp(self.extent["x"])
        return np.where(is_on_map, in_plane, np.nan)

    def _seen_from_centres(
        self, x_edges: Floats, y_edges: Floats, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[Floats, Floats]:
        """The area and the parallelogram of some cells, from the projection's slopes. Each is wholly in or out."""
        space = self.domain.need_space()
        x, y = _middles(x_edges)[columns], _middles(y_edges)[rows]
        centre = self._project(x, y)

        def side_along(dx: Floats | float, dy: Floats | float) -> Floats:
            ahead = self._project(x + _SLOPE_STEP * dx, y + _SLOPE_STEP * dy) - centre
            behind = centre - self._project(x - _SLOPE_STEP * dx, y - _SLOPE_STEP * dy)
            # At most one of the two steps crosses the seam, and that one is far the longer.
            is_behind_shorter = np.isnan(ahead[0]) | (np.hypot(*behind) < np.hypot(*ahead))
            return np.where(is_behind_shorter, behind, ahead) / _SLOPE_STEP

        with np.errstate(invalid="ignore"):
            across = side_along(np.diff(x_edges)[columns], 0.0)
            down = side_along(0.0, np.diff(y_edges)[rows])
            area = np.abs(across[0] * down[1] - across[1] * down[0])
        is_inside = np.isfinite(area) & space.mask.at_points(*centre)
        parallelograms = np.nan_to_num(np.concatenate([centre, across, down]), posinf=0, neginf=0)
        return np.where(is_inside, area, 0.0), parallelograms

    @cached_property
    def shape(self) -> CellShape:
        """From a sample of the whole grid, so that it is the same however the grid is split into blocks."""
        rows, columns = np.meshgrid(self._sample_along("y"), self._sample_along("x"))
        area, layers = self._seen_from_centres(self.edges["x"], self.edges["y"], rows.ravel(), columns.ravel())
        if not area.any():  # the sample missed a thin window
            area = np.abs(layers[2] * layers[5] - layers[3] * layers[4])
        if not area.any():  # the grid misses the window, and nothing will be evaluated
            return CellShape(np.zeros((2, 2)), np.inf, np.inf)
        across, down = layers[2:4, area > 0], layers[4:6, area > 0]
        shares = area[area > 0] / area.sum()
        covariance = ((shares * across) @ across.T + (shares * down) @ down.T) / 12
        lengths = np.maximum(np.hypot(*across), np.hypot(*down))
        return CellShape(covariance, float(lengths.max()), float(np.median(lengths)))

    def _sample_along(self, axis: str) -> np.ndarray:
        """Evenly spaced cells, and the widest."""
        cells = np.flatnonzero(self.meets_extent[axis])
        if not cells.size:
            return cells
        widest = np.abs(np.diff(self.edges[axis]))[cells].argmax()
        return cells[np.unique([widest, *np.linspace(0, cells.size - 1, _SAMPLED_CELLS).astype(int)])]


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _extent_of(domain: Domain, edges: Mapping[str, Floats], crs: str | None) -> dict[str, tuple[float, float]]:
    if "time" in edges:
        period = domain.need_clock().period
        return {"time": (period[0][0], period[-1][1])}
    try:
        west, south, east, north = domain.need_space().bounds(crs)
    except InputError:  # part of the window cannot be shown in this CRS, so the grid's own extent must do
        return {axis: (float(own.min()), float(own.max())) for axis, own in edges.items()}
    return {"y": (south, north), "x": (west, east)}
