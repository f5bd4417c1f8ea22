"""The lattice of cells, and the slabs of time, on which effort and covariates are integrated."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpxr.domain import Domain
from mpxr.model.distributions.gaussian import rings_of
from mpxr.model.effects.layers import Layer

MOST_CELLS = 1 << 17
_MOST_VALUES = 1 << 24  # over the layers of an effort that varies in space and time at once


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
    is_coarser: bool = False

    @classmethod
    def over(cls, domain: Domain, layers: list[Layer]) -> "Lattice":
        if domain.window is None:
            return cls()
        left, bottom, right, top = domain.window.bounds
        grids = [_grid_of(layer, domain) for layer in layers if layer.in_space]
        if not grids:
            return cls(left, bottom, right - left, top - bottom)
        origin, cell, _ = min(grids, key=lambda grid: grid[1].prod())
        exact = all(
            regular and _is_whole(np.r_[size, corner - origin] / np.r_[cell, cell]) for corner, size, regular in grids
        )
        depth = max(len(layer.edges.get("time", "..")) - 1 for layer in layers if layer.in_space)
        crowding = np.sqrt((right - left) * (top - bottom) / cell.prod() / min(MOST_CELLS, _MOST_VALUES / depth))
        factor = np.ceil(crowding) if exact or crowding > 0.5 else 0.5
        cell = cell * factor
        first = origin + np.floor(([left, bottom] - origin) / cell + 1e-9) * cell
        columns, rows = np.ceil(([right, top] - first) / cell - 1e-9).astype(int).tolist()
        return cls(*first.tolist(), *cell.tolist(), columns, rows, exact and factor == 1, bool(factor > 1))  # type: ignore[call-arg]

    def centres(self) -> dict[str, np.ndarray]:
        x, y = (
            self.left + (np.arange(self.columns) + 0.5) * self.width,
            self.bottom + (np.arange(self.rows) + 0.5) * self.height,
        )
        return dict(zip("xy", np.meshgrid(x, y), strict=True))

    def cells_of(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest cell's row and column."""
        rows, columns = (v - self.bottom) / self.height, (u - self.left) / self.width
        return np.clip(rows, 0, self.rows - 1).astype(int), np.clip(columns, 0, self.columns - 1).astype(int)

    def coverage(self, geometry: Any) -> np.ndarray:
        """Each cell's share inside a polygon, exactly: every piece of an edge adds the area to its right."""
        if geometry is None:
            return np.ones((1, 1))
        change = np.zeros((self.rows, self.columns + 1))
        for ring in rings_of(geometry):
            points = _cut_at_whole_numbers((ring - [self.left, self.bottom]) / [self.width, self.height])
            (x, y), drop = ((points[1:] + points[:-1]) / 2).T, -np.diff(points[:, 1])
            row, column = np.clip(y, 0, self.rows - 1).astype(int), np.clip(x, 0, self.columns - 1).astype(int)
            np.add.at(change, (row, column), drop * (column + 1 - x))
            np.add.at(change, (row, column + 1), drop * (x - column))
        shares = change.cumsum(axis=1)[:, :-1]
        return np.where(shares > 1e-9, np.minimum(shares, 1), 0.0)

    def averaged(self, layer: Layer, domain: Domain) -> np.ndarray:
        """The mean of the layer's own cells in each of these, on (time, y, x); NaN where there are none."""
        depth, size = len(layer.edges.get("time", "..")) - 1, self.rows * self.columns
        sums, counts = np.zeros((depth, size)), np.zeros((depth, size))
        middles = {axis: (edges[1:] + edges[:-1]) / 2 for axis, edges in layer.edges.items()}
        for (*times, rows, columns), values in layer.blocks():
            x, y = np.meshgrid(middles["x"][columns], middles["y"][rows])
            u, v = domain.to_plane(x, y, layer.crs)
            inside = domain.contains(u, v)
            cells = np.ravel_multi_index(self.cells_of(u[inside], v[inside]), (self.rows, self.columns))
            for time, sheet in enumerate(values.reshape(-1, *u.shape), times[0].start if times else 0):
                known = ~np.isnan(own := sheet[inside])
                sums[time] += np.bincount(cells[known], own[known], size)
                counts[time] += np.bincount(cells[known], minlength=size)
        with np.errstate(invalid="ignore"):
            return (sums / counts).reshape(depth, self.rows, self.columns)


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-3))


def _grid_of(layer: Layer, domain: Domain) -> tuple[np.ndarray, np.ndarray, bool]:
    """A corner and the cell size in the working plane, and whether the layer is a regular grid there."""
    x, y = layer.edges["x"], layer.edges["y"]
    cell, plane = np.array([np.ptp(x) / (len(x) - 1), np.ptp(y) / (len(y) - 1)]), domain.need_space().plane
    if plane.is_separable(layer.crs):
        regular = _is_whole((x - x[0]) / cell[0]) and _is_whole((y - y[0]) / cell[1])
        return np.array([x[0], y[0]]) * plane.scale, cell * plane.scale, regular
    inside = domain.window.representative_point()
    x0, y0 = layer.own_coordinates(domain, np.array(inside.x), np.array(inside.y))
    corners = np.array(
        domain.to_plane(x0 + cell[0] * np.array([0, 0.1, 0]), y0 + cell[1] * np.array([0, 0, 0.1]), layer.crs)
    )
    side = 10 * np.sqrt(abs(np.linalg.det(plane.short_way(corners[:, 1:] - corners[:, :1]))))
    return np.array(domain.window.bounds[:2]), np.array([side, side]), False


def _cut_at_whole_numbers(ring: np.ndarray) -> np.ndarray:
    """The ring with a vertex added wherever it crosses from one cell to the next."""
    steps = [np.arange(len(ring), dtype=float)]
    for start, stop in zip(ring[:-1].T, ring[1:].T, strict=True):
        first = np.floor(np.minimum(start, stop)) + 1
        counts = np.maximum(np.ceil(np.maximum(start, stop)) - first, 0).astype(int)
        edge = np.repeat(np.arange(len(start)), counts)
        line = first[edge] + np.arange(len(edge)) - np.repeat(counts.cumsum() - counts, counts)
        steps.append(edge + (line - start[edge]) / (stop - start)[edge])
    along = np.sort(np.concatenate(steps))
    return np.stack([np.interp(along, steps[0], values) for values in ring.T], axis=-1)


def time_slabs(spans: Any, layers: list[Layer]) -> np.ndarray:
    """The spans, cut wherever a layer changes, as rows (start, stop)."""
    if spans is None:
        return np.array([[0.0, 1.0]])
    cuts = np.unique(np.concatenate([[], *(layer.edges.get("time", []) for layer in layers)]))
    slabs: list[tuple[float, float]] = []
    for start, stop in spans:
        slack = 1e-9 * (stop - start)
        slabs += itertools.pairwise([start, *cuts[(cuts > start + slack) & (cuts < stop - slack)], stop])
    return np.reshape(slabs, (-1, 2))
