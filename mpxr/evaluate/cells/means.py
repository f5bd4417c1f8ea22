"""A query's summary over a block of cells: the steps of this package, put together."""

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mpxr._compiled.surface.summary import MEAN, SD
from mpxr._errors import ImpossibleError
from mpxr.domain.cells import CellGrid
from mpxr.domain.division import Division
from mpxr.evaluate.blocks import evaluate_block
from mpxr.evaluate.cells.as_places import Times, places_of
from mpxr.evaluate.cells.division import divide_cells
from mpxr.evaluate.cells.unoccupied import Flattening, flatten_unoccupied
from mpxr.evaluate.fields import Field
from mpxr.evaluate.patches import Block
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.summaries import Summary
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

_MOMENTS = Summary(with_sd=True)

Cells = Mapping[str, slice]  # one slice of each of the grid's axes


class CellMeans:
    """Where only a few cells are divided, as along an edge or a seam, the others are evaluated apart as whole ones."""

    def __init__(
        self, recipe: Recipe, posterior: Posterior, request: Request, grid: CellGrid, summary: Summary
    ) -> None:
        needs_marks = recipe.involves_marks(request)
        division = divide_cells(grid, [posterior, *recipe.other_fits], needs_marks, recipe.most_pieces)
        flattening = None
        if recipe.is_intensity and not summary.per_draw:
            flattening = flatten_unoccupied(posterior, replace(request, cells=division), needs_marks)

        def over(pieces: Division) -> _OverPieces:
            return _OverPieces(recipe, posterior, flattening, request, pieces, summary)

        self._division = division
        self._any_cells = over(division)
        self._whole_cells = over(division.undivided()) if _has_long_whole_runs(division) else None
        self.axes = grid.axes
        self.field = self._any_cells.field

    def block(self, rows: slice, cells: Cells, times: Times) -> np.ndarray:
        """On (layer, row, *times, *cells)."""
        if self._whole_cells is None:
            return self._any_cells.block(rows, cells, times)
        down, across = (self._division.runs(axis, cells[axis]) for axis in "yx")
        rectangles = []
        for (y, is_whole_down), (x, is_whole_across) in itertools.product(down, across):
            means = self._whole_cells if is_whole_down and is_whole_across else self._any_cells
            rectangles.append(means.block(rows, {"y": y, "x": x}, times))
        return np.block([rectangles[first : first + len(across)] for first in range(0, len(rectangles), len(across))])


def _has_long_whole_runs(division: Division) -> bool:
    if division.is_trivial or "time" in division.cells.axes:
        return False
    runs = [division.runs(axis, slice(0, len(edges) - 1)) for axis, edges in division.cells.edges.items()]
    return all(any(is_whole for _, is_whole in along) for along in runs)


class _OverPieces:
    """The query's fields, built for one division of the cells."""

    def __init__(
        self,
        recipe: Recipe,
        posterior: Posterior,
        flattening: Flattening | None,
        request: Request,
        division: Division,
        summary: Summary,
    ) -> None:
        self._division = division
        self._summary = summary
        request = replace(request, cells=division)
        if flattening is None:
            self.field = recipe.build(posterior, request)
        elif summary.interval is None:
            self.field = recipe.build(flattening.flattened, request)
        else:
            self.field = recipe.build(posterior, request).beside(recipe.build(flattening.flattened, request))

        # With nothing but the mixture, the variance that flattening removed is the same in every cell of a map.
        self._is_removed_flat = "x" in request.at and not posterior.effects and not posterior.model.regressed_marks
        self._removed: Field | None = None
        if flattening and flattening.removed and summary.interval is not None:
            with contextlib.suppress(ImpossibleError):  # none of those atoms can give what is asked for
                cells = None if self._is_removed_flat else division
                self._removed = recipe.build(flattening.removed, replace(request, cells=cells))

    def block(self, rows: slice, cells: Cells, times: Times) -> np.ndarray:
        values = self._summarise(self.field, rows, cells, times, self._summary)
        if self._removed is not None:
            variance = np.square(values[SD], dtype=float) + self._mean_square(self._removed, rows, cells, times)
            values[SD] = np.sqrt(variance)
        return values

    def _summarise(self, field: Field, rows: slice, cells: Cells, times: Times, summary: Summary) -> np.ndarray:
        if not self._division.is_trivial:  # the field finds its own pieces
            inside = (self._division.measure(cells) > 0) & times.are_watched
            return evaluate_block(field, rows, Block(times.points, inside, cells=cells), summary)
        whole, *others = places_of(self._division.cells.parts(cells), times)
        values = evaluate_block(field, rows, whole.block, summary)
        for cut in others:
            flat_values = values.reshape(*values.shape[:2], -1)
            flat_values[:, :, cut.index] = evaluate_block(field, rows, cut.block, summary)
        return values

    def _mean_square(self, field: Field, rows: slice, cells: Cells, times: Times) -> np.ndarray:
        if self._is_removed_flat:
            anywhere = self._division.cells.domain.window.representative_point()
            points = {**times.points, "y": np.array(anywhere.y), "x": np.array(anywhere.x)}
            moments = evaluate_block(field, rows, Block(points, times.are_watched & np.ones((1, 1), bool)), _MOMENTS)
        else:
            moments = self._summarise(field, rows, cells, times, _MOMENTS)
        return moments[MEAN] ** 2 + moments[SD] ** 2
