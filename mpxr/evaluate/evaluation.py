"""One query at its places, ready to give any block of its result. This is the work of each Dask task."""

import numpy as np

from mpxr.domain import Places
from mpxr.evaluate.blocks import evaluate_block
from mpxr.evaluate.cells.as_places import Times
from mpxr.evaluate.cells.means import CellMeans
from mpxr.evaluate.patches import Block
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.summaries import Summary
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior


class Evaluation:
    def __init__(
        self, recipe: Recipe, posterior: Posterior, request: Request, places: Places, summary: Summary
    ) -> None:
        self._made_from = recipe, posterior, request
        self.places = places
        self.summary = summary
        self.can_average = recipe.can_average
        self._cell_means = places.cells and CellMeans(recipe, posterior, request, places.cells, summary)
        self._field = self._cell_means.field if self._cell_means else recipe.build(posterior, request)
        self.rows = self._field.rows
        self.layers = summary.layers(self._field.draws)
        self.whole_arrays: set[str] = set()  # the names of the Dask arrays that hold all of a layer, untouched

    def at(self, places: Places) -> "Evaluation":
        """The same query at other places."""
        return Evaluation(*self._made_from, places, self.summary)

    def block(self, rows: slice, slices: tuple[slice, ...]) -> np.ndarray:
        """On (layer, row, *the places' dimensions), for one slice of each."""
        if self._cell_means:
            axes = self._cell_means.axes
            return self._cell_means.block(rows, dict(zip(axes, slices[-len(axes) :], strict=True)), self._times(slices))
        points, inside = self.places.block(slices)
        inside = np.broadcast_to(inside, [own.stop - own.start for own in slices])
        return evaluate_block(self._field, rows, Block(points, inside), self.summary)

    def _times(self, slices: tuple[slice, ...]) -> Times:
        """Those at which there is a map."""
        if not {"time", "x"} <= set(self.places.axes):
            return Times({}, np.ones((), bool))
        times, are_watched = self.places.times_in(slices)
        return Times({"time": times}, are_watched)
