"""The lattice of cells, and the slabs of time, on which effort and covariates are integrated."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from mpxr.domain import Domain
from mpxr.domain.rasters.values import blocks_of
from mpxr.model.distributions.gaussian import rings_of
from mpxr.model.effects.layers import Layer

MOST_CELLS = 1 << 17
_MOST_VALUES = 1 << 24  # over the layers of an effort that varies in space and time at once
_MOST_GAINS = 1 << 21  # over the cells and slabs, all of which are worked out whenever a coefficient moves
_ROUNDING = 1e-9  # of a cell, or of a span of time


class _Grid(NamedTuple):
    """A layer's cells in the working plane. Both arrays are (x, y)."""

    corner: np.ndarray
    cell: np.ndarray
    is_regular: bool

    def is_made_of(self, finest: "_Grid") -> bool:
        """Whether each of its cells is a block of the other's."""
        return self.is_regular and _is_whole(np.array([self.cell, self.corner - finest.corner]) / finest.cell)


@dataclass(frozen=True)
class Lattice:
    """Cells in the working plane. They are the rasters' own if those share one grid there and it is not too large."""

    left: float = 0.0
    bottom: float = 0.0
    width: float = 1.0
    height: float = 1.0
    columns: int = 1
    rows: int = 1
    is_exact: bool = True
    """Whether every raster is constant on each cell."""
    is_coarser: bool = False
    """Whether the cells are larger than the finest raster's."""

    @classmethod
    def over(cls, domain: Domain, layers: list[Layer], gain_layers: int = 1) -> "Lattice":
        """With covariates that vary in space and time, each slab has a layer of the gain."""
        if domain.window is None:
            return cls()
        left, bottom, right, top = domain.window.bounds
        maps = [layer for layer in layers if layer.in_space]
        if not maps:
            return cls(left, bottom, right - left, top - bottom)
        grids = [_grid_of(layer, domain) for layer in maps]
        finest = min(grids, key=lambda grid: grid.cell.prod())
        are_nested = all(grid.is_made_of(finest) for grid in grids)

        most_cells = min(MOST_CELLS, _MOST_GAINS / gain_layers, _MOST_VALUES / max(each.steps_in_time for each in maps))
        least_coarsening = np.sqrt((right - left) * (top - bottom) / finest.cell.prod() / most_cells)
        # Rasters that share no grid are sampled twice along each side of a cell, if there is room.
        coarsening = np.ceil(least_coarsening) if are_nested or least_coarsening > 0.5 else 0.5
        cell = finest.cell * coarsening

        corner = finest.corner + np.floor(([left, bottom] - finest.corner) / cell + _ROUNDING) * cell
        columns, rows = np.ceil(([right, top] - corner) / cell - _ROUNDING)
        return cls(
            left=float(corner[0]),
            bottom=float(corner[1]),
            width=float(cell[0]),
            height=float(cell[1]),
            columns=int(columns),
            rows=int(rows),
            is_exact=bool(are_nested and coarsening == 1),
            is_coarser=bool(coarsening > 1),
        )

    def centres(self) -> dict[str, np.ndarray]:
        """x and y, on (row, column)."""
        x = self.left + (np.arange(self.columns) + 0.5) * self.width
        y = self.bottom + (np.arange(self.rows) + 0.5) * self.height
        return dict(zip("xy", np.meshgrid(x, y), strict=True))

    def cells_of(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest cell's row and column."""
        rows, columns = (v - self.bottom) / self.height, (u - self.left) / self.width
        return np.clip(rows, 0, self.rows - 1).astype(int), np.clip(columns, 0, self.columns - 1).astype(int)

    def coverage(self, geometry: shapely.Geometry | None) -> np.ndarray:
        """Each cell's share inside a polygon, exactly: every piece of an edge adds the area to its right."""
        if geometry is None:
            return np.ones((1, 1))
        change_along_row = np.zeros((self.rows, self.columns + 1))
        for ring in rings_of(geometry):
            vertices = _cut_at_whole_numbers((ring - [self.left, self.bottom]) / [self.width, self.height])
            x, y = ((vertices[1:] + vertices[:-1]) / 2).T
            drop = -np.diff(vertices[:, 1])
            row, column = np.clip(y, 0, self.rows - 1).astype(int), np.clip(x, 0, self.columns - 1).astype(int)
            np.add.at(change_along_row, (row, column), drop * (column + 1 - x))
            np.add.at(change_along_row, (row, column + 1), drop * (x - column))
        shares = change_along_row.cumsum(axis=1)[:, :-1]
        return np.where(shares > _ROUNDING, np.minimum(shares, 1), 0.0)

    def averaged(self, layer: Layer, domain: Domain) -> np.ndarray:
        """The mean of the layer's own cells in each of these, on (time, y, x); NaN where there are none."""
        size = self.rows * self.columns
        sums, counts = np.zeros((2, layer.steps_in_time, size))
        middles = {axis: (edges[1:] + edges[:-1]) / 2 for axis, edges in layer.edges.items()}
        for (*times, rows, columns), block in blocks_of(layer.values):
            u, v = layer.to_plane(domain, *np.meshgrid(middles["x"][columns], middles["y"][rows]))
            inside = domain.contains(u, v)
            cells = np.ravel_multi_index(self.cells_of(u[inside], v[inside]), (self.rows, self.columns))
            first_time = times[0].start if times else 0
            for time, one_map in enumerate(block.reshape(-1, *u.shape), first_time):
                values = one_map[inside]
                is_known = ~np.isnan(values)
                sums[time] += np.bincount(cells[is_known], values[is_known], size)
                counts[time] += np.bincount(cells[is_known], minlength=size)
        with np.errstate(invalid="ignore"):
            return (sums / counts).reshape(-1, self.rows, self.columns)


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-3))


def _grid_of(layer: Layer, domain: Domain) -> _Grid:
    """A layer that is reprojected counts as squares with the area that its cells have inside the window."""
    x, y = layer.edges["x"], layer.edges["y"]
    cell = np.array([np.ptp(x) / (len(x) - 1), np.ptp(y) / (len(y) - 1)])
    plane = domain.need_space().plane
    if plane.is_separable(layer.crs):
        is_regular = _is_whole((x - x[0]) / cell[0]) and _is_whole((y - y[0]) / cell[1])
        return _Grid(np.array([x[0], y[0]]) * plane.scale, cell * plane.scale, is_regular)
    inside = domain.window.representative_point()
    x0, y0 = layer.own_coordinates(domain, np.array(inside.x), np.array(inside.y))
    if not np.isfinite([x0, y0]).all():  # the raster does not reach that far
        x0, y0 = np.median(x), np.median(y)
    # A place, and those a tenth of a cell from it along x and along y.
    dx, dy = cell[:, None] * [[0, 0.1, 0], [0, 0, 0.1]]
    corners = np.array(layer.to_plane(domain, x0 + dx, y0 + dy))
    side = 10 * np.sqrt(abs(np.linalg.det(plane.short_way(corners[:, 1:] - corners[:, :1]))))
    if not side > 0:  # a mesh has no position there, so the lattice is as fine as it may be
        side = np.sqrt(domain.window.envelope.area / MOST_CELLS)
    return _Grid(np.array(domain.window.bounds[:2]), np.array([side, side]), is_regular=False)


def _cut_at_whole_numbers(ring: np.ndarray) -> np.ndarray:
    """The ring with a vertex added wherever it crosses from one cell to the next."""
    vertex_numbers = np.arange(len(ring), dtype=float)
    along_ring = [vertex_numbers]  # a crossing has the number of its edge, plus the share of the edge before it
    for start, stop in zip(ring[:-1].T, ring[1:].T, strict=True):
        first_line = np.floor(np.minimum(start, stop)) + 1
        crossings = np.maximum(np.ceil(np.maximum(start, stop)) - first_line, 0).astype(int)
        edge = np.repeat(np.arange(len(start)), crossings)
        line = first_line[edge] + np.arange(len(edge)) - np.repeat(crossings.cumsum() - crossings, crossings)
        along_ring.append(edge + (line - start[edge]) / (stop - start)[edge])
    along = np.sort(np.concatenate(along_ring))
    return np.stack([np.interp(along, vertex_numbers, values) for values in ring.T], axis=-1)


def time_slabs(spans: Iterable | None, layers: list[Layer]) -> np.ndarray:
    """The (start, stop) spans, cut wherever a layer changes, as rows (start, stop)."""
    if spans is None:
        return np.array([[0.0, 1.0]])
    cuts = np.unique(np.concatenate([[], *(layer.edges.get("time", []) for layer in layers)]))
    slabs: list[tuple[float, float]] = []
    for start, stop in spans:
        slack = _ROUNDING * (stop - start)
        slabs += itertools.pairwise([start, *cuts[(cuts > start + slack) & (cuts < stop - slack)], stop])
    return np.reshape(slabs, (-1, 2))


def probes_for(
    layer: Layer, lattice: Lattice, coverage: np.ndarray, slabs: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The middles of the cells and slabs that a layer varies over, and their weights: on (y, x), (slab,) or both."""
    times, lengths = slabs.mean(axis=1), np.ptp(slabs, axis=1)
    if not layer.in_space:
        return {"time": times}, lengths
    if "time" not in layer.edges:
        return lattice.centres(), coverage
    return lattice.centres() | {"time": times[:, None, None]}, coverage * lengths[:, None, None]
