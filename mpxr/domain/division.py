"""A grid's cells, divided into smaller pieces along each axis."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mpxr.domain.cells import CellGrid
from mpxr.domain.crs import Floats

_NEAR_ENOUGH = 1e-3  # a cut this close to a cell's edge, as a share of the cell and of the cuts' spacing, is on it
_LONG_RUN = 96  # cells that are worth evaluating apart from their divided neighbours
_LARGEST_BLOCK = 512  # pieces on a side, measured at once


@dataclass(frozen=True, eq=False)
class Division:
    cells: CellGrid
    pieces: CellGrid
    first_piece: Mapping[str, NDArray[np.intp]]
    """For each axis, the first piece of each cell, and then the number of pieces."""

    @classmethod
    def of(cls, cells: CellGrid, longest: Mapping[str, float], cuts: Mapping[str, Sequence[Floats]]) -> "Division":
        """At these cuts, and then evenly until no piece is longer than `longest`. Both are in the grid's own units."""
        edges, first_piece = {}, {}
        for axis, cell_edges in cells.edges.items():
            positions = [_positions_of(cells, axis, each) for each in cuts[axis]]
            position = np.unique(np.concatenate([np.arange(len(cell_edges), dtype=float), *positions]))
            lengths = np.abs(np.diff(cell_edges)) * cells.meets_extent[axis]
            position = _evenly_divided(position, lengths / longest[axis])
            edges[axis] = np.interp(position, np.arange(len(cell_edges)), cell_edges)
            first_piece[axis] = np.searchsorted(position, np.arange(len(cell_edges)))
        if all(len(edges[axis]) == len(cells.edges[axis]) for axis in edges):
            return cls(cells, cells, first_piece)
        return cls(cells, replace(cells, edges=edges), first_piece)

    @property
    def is_trivial(self) -> bool:
        """Whether each cell is one piece."""
        return self.pieces is self.cells

    def undivided(self) -> "Division":
        """The same cells, each as one piece."""
        return Division.of(self.cells, dict.fromkeys(self.cells.axes, np.inf), dict.fromkeys(self.cells.axes, ()))

    def runs(self, axis: str, wanted: slice) -> list[tuple[slice, bool]]:
        """The wanted cells as runs, each with whether it is a long one in which no cell is divided."""
        divided = np.flatnonzero(np.diff(self.first_piece[axis][wanted.start : wanted.stop + 1]) > 1) + wanted.start
        starts, stops = np.r_[wanted.start, divided + 1], np.r_[divided, wanted.stop]
        is_long = stops - starts >= min(_LONG_RUN, wanted.stop - wanted.start)
        ends = np.unique(np.r_[wanted.start, starts[is_long], stops[is_long], wanted.stop]).tolist()
        return [(slice(start, stop), start in starts[is_long]) for start, stop in itertools.pairwise(ends)]

    def blocks_of_pieces(self, slices: Mapping[str, slice]) -> list[dict[str, slice]]:
        """Slices that cover the pieces of these cells, each few enough to hold in memory."""
        step = _LARGEST_BLOCK ** (2 // len(slices))
        blocks: list[dict[str, slice]] = [{}]
        for axis, own in slices.items():
            start, stop = self.first_piece[axis][[own.start, own.stop]]
            runs = [slice(first, min(first + step, stop)) for first in range(start, stop, step)]
            blocks = [{**block, axis: run} for block in blocks for run in runs]
        return blocks

    def cell_of(self, pieces: Mapping[str, slice], cells: Mapping[str, slice]) -> NDArray[np.intp]:
        """For each of a block of pieces, its cell's index in a flattened block of cells."""
        index = np.zeros((), np.intp)
        for axis, own in cells.items():
            along = np.searchsorted(self.first_piece[axis], np.r_[pieces[axis]], side="right") - 1 - own.start
            index = np.add.outer(index * (own.stop - own.start), along)
        return index

    def measure(self, slices: Mapping[str, slice]) -> Floats:
        """The area or duration of each cell's part in the domain."""
        if self.is_trivial:
            return self.cells.parts(slices).measure
        shape = [own.stop - own.start for own in slices.values()]
        total = np.zeros(np.prod(shape))
        for pieces in self.blocks_of_pieces(slices):
            total += np.bincount(
                self.cell_of(pieces, slices).ravel(), self.pieces.parts(pieces).measure.ravel(), total.size
            )
        return total.reshape(shape)

    def repeatable_area(self, rows: slice, columns: slice) -> Floats:
        """As `measure`, but with the same rounding for any slices, so that xarray sees two results' areas as equal."""
        area = np.empty((rows.stop - rows.start, columns.stop - columns.start))
        for block_rows, into_rows, from_rows in self._fixed_runs("y", rows):
            for block_columns, into_columns, from_columns in self._fixed_runs("x", columns):
                block = self.measure({"y": block_rows, "x": block_columns})
                area[into_rows, into_columns] = block[from_rows, from_columns]
        return area

    def _fixed_runs(self, axis: str, wanted: slice) -> Iterator[tuple[slice, slice, slice]]:
        """Each of the grid's fixed runs of cells that meets those wanted; and what they share, in both's terms."""
        size = len(self.cells.edges[axis]) - 1
        for start in range(wanted.start // _LARGEST_BLOCK * _LARGEST_BLOCK, wanted.stop, _LARGEST_BLOCK):
            stop = min(start + _LARGEST_BLOCK, size)
            low, high = max(start, wanted.start), min(stop, wanted.stop)
            yield slice(start, stop), slice(low - wanted.start, high - wanted.start), slice(low - start, high - start)


def _positions_of(cells: CellGrid, axis: str, cuts: Floats) -> Floats:
    """Those cuts that fall inside cells, as positions along the axis: 2.5 is half way through the third cell."""
    edges = cells.edges[axis]
    spacing = np.abs(np.diff(cuts)).min(initial=np.inf)
    cuts = cuts[cells.is_within_extent(axis, cuts)]
    if cells.is_longitude(axis):
        cuts = edges.min() + (cuts - edges.min()) % 360
    cuts = cuts[(cuts > edges.min()) & (cuts < edges.max())]
    direction = np.sign(edges[-1] - edges[0])
    cell = np.searchsorted(direction * edges, direction * cuts, side="right") - 1
    lengths = np.abs(edges[cell + 1] - edges[cell])
    offsets = np.abs(cuts - edges[cell])
    is_inside = np.minimum(offsets, lengths - offsets) > _NEAR_ENOUGH * np.minimum(lengths, spacing)
    return np.round(cell + offsets / lengths, 9)[is_inside]


def _evenly_divided(position: Floats, parts_in_cell: Floats) -> Floats:
    """With more positions between these, so that each cell has at least its number of parts."""
    steps = np.diff(position)
    counts = np.maximum(np.ceil(steps * parts_in_cell[position[:-1].astype(int)] - 0.01), 1).astype(int)
    if (counts == 1).all():
        return position
    rank = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.append(np.repeat(position[:-1], counts) + rank * np.repeat(steps / counts, counts), position[-1])
