"""A curvilinear grid, which has a position for each cell and no axes on the ground.

Near the cell in row i and column j, the ground is taken to be linear in the indices:

    p(i + a, j + b) = p[i, j] + a down[i, j] + b across[i, j]

where `down` and `across` are the mean steps to the neighbouring centres. The cell is |a|, |b| <= 1/2. In longitude and
latitude p is a unit vector, so poles and the 180th meridian need no care. Positions have their components last.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mpxr.domain.crs import Floats, is_lonlat
from mpxr.domain.spherical import unit_vectors

if TYPE_CHECKING:
    from scipy.spatial import KDTree

INDEX_CRS = (
    'ENGCRS["Rows and columns of a curvilinear grid",EDATUM["The grid"],CS[Cartesian,2],'
    'AXIS["column",east],AXIS["row",north],LENGTHUNIT["metre",1]]'
)
"""What a mesh's fractional columns and rows are coordinates in. PROJ relates it to nothing."""

_OVERHANG = 0.1  # of a cell: the outermost cells reach this much further, which closes a mesh that circles the globe

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Mesh:
    """The centres of cells on (row, column), in `crs`. They may be NaN."""

    x: Floats
    y: Floats
    crs: str | None

    def __getitem__(self, rows_and_columns: tuple[slice, slice]) -> "Mesh":
        return replace(self, x=self.x[rows_and_columns], y=self.y[rows_and_columns])

    def about(self, x: Floats, y: Floats, margin: int) -> tuple[slice, slice]:
        """Rows and columns that hold every cell among these places, and `margin` more on each side."""
        places = self._embedded(x, y)
        middle = places.mean(axis=0)
        distances = np.linalg.norm(self._centres - middle, axis=-1)
        reach = np.linalg.norm(places - middle, axis=-1).max() + np.nanmin(distances)
        rows, columns = (
            slice(max(int(near.min()) - margin, 0), min(int(near.max()) + margin + 1, size))
            for near, size in zip(np.nonzero(distances <= reach), self.x.shape, strict=True)
        )
        return rows, columns

    def locate(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The fractional column and row of places. Whole numbers are centres, and NaN is far from the mesh."""
        x, y = np.broadcast_arrays(x, y)
        places = self._embedded(x, y).reshape(x.size, -1)
        is_finite = np.isfinite(places).all(axis=1)
        tree, cell_of_leaf = self._tree
        nearest = np.column_stack(np.unravel_index(cell_of_leaf[tree.query(places[is_finite])[1]], self.x.shape))
        found = np.full((x.size, 2), np.nan)
        found[is_finite] = nearest + self._offsets(places[is_finite], nearest)
        last = np.array(self.x.shape) - 1
        within = np.clip(found, -0.499, last + 0.499)
        found = np.where(np.abs(found - within) < _OVERHANG, within, found)
        return found[:, 1].reshape(x.shape), found[:, 0].reshape(x.shape)

    def place(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The x and y of fractional columns and rows."""
        indices = np.stack(np.broadcast_arrays(row, column), axis=-1)
        cells = np.clip(np.round(np.nan_to_num(indices)), 0, np.array(self.x.shape) - 1).astype(np.intp)
        places = self._centres_of(cells) + np.einsum("...a,...ac->...c", indices - cells, self._steps(cells))
        first, second = places[..., 0], places[..., 1]
        if not is_lonlat(self.crs):
            return first, second
        return np.degrees(np.arctan2(second, first)), np.degrees(np.arctan2(places[..., 2], np.hypot(first, second)))

    def _offsets(self, places: Floats, cells: Indices) -> Floats:
        """The a and b of each place from its cell, by least squares."""
        steps, away = self._steps(cells), places - self._centres_of(cells)
        down, across = steps[:, 0], steps[:, 1]
        down_down, down_across, across_across = _dot(down, down), _dot(down, across), _dot(across, across)
        along_down, along_across = _dot(away, down), _dot(away, across)
        with np.errstate(invalid="ignore", divide="ignore"):
            determinant = down_down * across_across - down_across**2
            a = (along_down * across_across - along_across * down_across) / determinant
            b = (along_across * down_down - along_down * down_across) / determinant
            # The far side of the globe lies under a cell, and not beside it.
            below = away - a[:, None] * down - b[:, None] * across
            is_beside = _dot(below, below) < down_down + across_across
        return np.where(is_beside[:, None], np.column_stack([a, b]), np.nan)

    def _steps(self, cells: Indices) -> Floats:
        """`down` and `across`, on (..., 2, component). At the rim or beside a blank, one neighbour must do."""
        centres, steps = self._centres_of(cells), []
        for direction in np.eye(2, dtype=np.intp):
            ahead = self._centres_of(cells + direction) - centres
            behind = centres - self._centres_of(cells - direction)
            steps.append(np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2)))
        return np.stack(steps, axis=-2)

    def _centres_of(self, cells: Indices) -> Floats:
        """NaN off the mesh."""
        within = np.clip(cells, 0, np.array(self.x.shape) - 1)
        centres = self._centres[within[..., 0], within[..., 1]]
        return np.where((within == cells).all(axis=-1, keepdims=True), centres, np.nan)

    def _embedded(self, x: Floats, y: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return unit_vectors(x, y) if is_lonlat(self.crs) else np.stack([x, y], axis=-1)

    @cached_property
    def _centres(self) -> Floats:
        return self._embedded(self.x, self.y)

    @cached_property
    def _tree(self) -> tuple["KDTree", Indices]:
        """A tree of the centres that are known, and the flat index of each."""
        from scipy.spatial import KDTree

        centres = self._centres.reshape(self.x.size, -1)
        known = np.flatnonzero(np.isfinite(centres).all(axis=1))
        return KDTree(centres[known]), known


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("nc,nc->n", first, second)
