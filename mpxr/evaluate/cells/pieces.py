"""From values on the pieces of cells to the cells' own, within each draw.

    intensity in a cell  = sum over pieces of area * intensity / sum of area
    a mark's expectation = sum over pieces of area * intensity * expectation / sum of area * intensity

The second is the expectation for an event that is known to lie in the cell. A quantile is no expectation, so it is
read from the cell's distribution function.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from mpxr._compiled.surface.piece_sums import TOTAL, WEIGHT, add_pieces
from mpxr.domain.division import Division
from mpxr.evaluate.blocks import MOST_ROWS
from mpxr.evaluate.cells.as_places import Times, places_of
from mpxr.evaluate.fields import Field
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, invert_cdf, quantile_grid
from mpxr.evaluate.patches import Evaluator, Patch, patches_of
from mpxr.posterior.layout import Posterior

_NO_INTENSITY = np.zeros((0, 0, 0, 0), np.float32)


class MeanOverPieces(Field):
    """A field's mean over each cell: by area, or else over the events of an `intensity`."""

    def __init__(self, field: Field, division: Division, intensity: Field | None = None) -> None:
        self.field = field
        self.division = division
        self.intensity = intensity
        self.draws, self.rows = field.draws, field.rows
        self.scale, self.offset = field.scale, field.offset

    def evaluator(self, rows: slice) -> Evaluator:
        return _PieceSums(self, rows)


class _PieceSums:
    """Evaluates the rectangle of cells round a patch, at each of the patch's times."""

    def __init__(self, mean: MeanOverPieces, rows: slice) -> None:
        self._division = mean.division
        self._rows_and_draws = rows.stop - rows.start, mean.draws
        self._evaluate = mean.field.evaluator(rows)
        self._weigh = mean.intensity and mean.intensity.evaluator(slice(0, 1))
        self._reaches_outside = all(field.reaches_outside for field in (mean.field, mean.intensity) if field)

    def __call__(self, patch: Patch) -> np.ndarray:
        assert patch.block.cells is not None
        block_shape = _shape_of(patch.block.cells)
        layer, cell = np.divmod(patch.indices, math.prod(block_shape))
        positions = np.unravel_index(cell, block_shape)
        rectangle = {
            axis: slice(own.start + along.min(), own.start + along.max() + 1)
            for (axis, own), along in zip(patch.block.cells.items(), positions, strict=True)
        }
        cell_in_rectangle = np.ravel_multi_index([along - along.min() for along in positions], _shape_of(rectangle))

        _, first_places, layer_rank = np.unique(layer, return_index=True, return_inverse=True)
        means = [self._means(rectangle, _times_at(patch, place)) for place in first_places]
        index = layer_rank.reshape(patch.shape) * math.prod(_shape_of(rectangle)) + cell_in_rectangle
        return np.concatenate(means, axis=2).take(index, axis=2).transpose(2, 0, 1, 3)

    def _means(self, cells: Mapping[str, slice], times: Times) -> np.ndarray:
        """On (row, draw, cell)."""
        cell_count = math.prod(_shape_of(cells))
        sums = np.zeros((*self._rows_and_draws, cell_count, 2))
        cell_measure = np.zeros(cell_count)
        for patch, measure, cell_of in self._patches_of_pieces(cells, times):
            intensity = self._weigh(patch) if self._weigh else _NO_INTENSITY
            add_pieces(self._evaluate(patch), intensity, measure, cell_of, sums)
            cell_measure += np.bincount(cell_of.ravel(), measure.ravel(), cell_count)
        # A raster's gap has no events, but it is still part of the cell.
        divisor = sums[..., WEIGHT] if self._weigh else np.where(sums[..., WEIGHT] > 0, cell_measure, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            return (sums[..., TOTAL] / divisor).astype(np.float32)

    def _patches_of_pieces(
        self, cells: Mapping[str, slice], times: Times
    ) -> Iterator[tuple[Patch, np.ndarray, np.ndarray]]:
        """With each place's measure, which is 0 for a copy, and its cell."""
        for pieces in self._division.blocks_of_pieces(cells):
            parts = self._division.pieces.parts(pieces)
            cell_of = self._division.cell_of(pieces, cells)
            for places in places_of(parts, times):
                for patch in patches_of(places.block, math.prod(self._rows_and_draws), self._reaches_outside):
                    piece = patch.indices if places.index is None else places.index[patch.indices]
                    yield patch, parts.measure.flat[piece] * patch.first_visits(), cell_of.flat[piece]


def _shape_of(slices: Mapping[str, slice]) -> tuple[int, ...]:
    return tuple(own.stop - own.start for own in slices.values())


def _times_at(patch: Patch, place: int) -> Times:
    return Times({axis: np.full((1, 1), patch[axis].flat[place]) for axis in patch}, np.ones((), bool))


class MarksOverPieces(MarkSource):
    """A mark's distribution among the events in each cell."""

    def __init__(self, posterior: Posterior, on_pieces: MarkSource, division: Division, intensity: Field) -> None:
        super().__init__(posterior, on_pieces.mark)
        self._on_pieces = on_pieces
        self._division = division
        self._intensity = intensity

    def field(self, functionals: list[MarkFunctional], few_places: bool = False) -> Field:
        if functionals[0].what == "quantile":
            return _QuantilesOfCdf(self, functionals)
        return MeanOverPieces(self._on_pieces.field(functionals, few_places), self._division, self._intensity)


class _QuantilesOfCdf(Field):
    def __init__(self, source: MarkSource, quantiles: list[MarkFunctional]) -> None:
        low, high = quantiles[0].low, quantiles[0].high
        lowest = max(low, 0.0) if source.observed.min() == 0 else low  # exact zeros are a step, and not a slope
        self._grid = quantile_grid(source.observed, source.is_discrete, lowest, high)
        self._cdf = source.field([MarkFunctional("mass", 0, low, value) for value in self._grid])
        self._levels = np.array([quantile.argument for quantile in quantiles])
        self._standard, self._is_discrete = source.standard, source.is_discrete
        self.draws, self.rows = source.draws, len(quantiles)

    def evaluator(self, rows: slice) -> Evaluator:
        node_count = len(self._grid)

        def cdf_at(patch: Patch, first: int, count: int) -> np.ndarray:
            """On (tile, draw, place, node)."""
            nodes = slice(first, min(first + count, node_count))
            return np.moveaxis(self._cdf.evaluator(nodes)(patch), 1, -1)

        def evaluate(patch: Patch) -> np.ndarray:
            goals = cdf_at(patch, node_count - 1, 1) * self._levels[rows]
            runs = (cdf_at(patch, first, MOST_ROWS) for first in range(0, node_count, MOST_ROWS))
            quantiles = self._standard.standardise(invert_cdf(runs, self._grid, goals, self._is_discrete))
            return np.ascontiguousarray(np.moveaxis(quantiles, -1, 1), np.float32)

        return evaluate
