"""One query at its places, ready to give any block of its result. This is the work of each Dask task."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpxr._compiled.surface.summary import MEAN, SD
from mpxr._errors import ImpossibleError
from mpxr.domain import Places
from mpxr.evaluate.blocks import evaluate_block
from mpxr.evaluate.cells.as_places import Times, places_of
from mpxr.evaluate.cells.division import divide_cells
from mpxr.evaluate.cells.unoccupied import flatten_unoccupied
from mpxr.evaluate.fields import Field
from mpxr.evaluate.patches import Block
from mpxr.evaluate.summaries import Summary
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

_MOMENTS = Summary(with_sd=True)


@dataclass(frozen=True)
class Recipe:
    """How a quantity's field is made, for any version of a posterior and any places. It must pickle."""

    build: Callable[[Posterior, Request], Field]
    is_intensity: bool = False  # is a sum over the atoms, so that the unoccupied ones can be flattened
    needs_marks: bool = True  # depends on the atoms' marks, even if none is given
    other_fits: Sequence[Posterior] = ()  # that the field draws on as well
    most_pieces: int | None = None  # along each side of a map, for a field that is dear to average
    can_average: bool = True  # over cells

    @classmethod
    def of(cls, field: Field) -> "Recipe":
        """For a field that is already made, and is evaluated at points."""
        return cls(functools.partial(_as_it_is, field), can_average=False)


def _as_it_is(field: Field, posterior: Posterior, request: Request) -> Field:
    return field


class Evaluation:
    def __init__(
        self, recipe: Recipe, posterior: Posterior, request: Request, places: Places, summary: Summary
    ) -> None:
        self._made_from = recipe, posterior, request
        self.places = places
        self.summary = summary
        self.can_average = recipe.can_average
        self._needs_marks = recipe.needs_marks or bool(set(request.given) - {"time"})
        self._division = None
        if places.cells is not None:
            fits = [posterior, *recipe.other_fits]
            self._division = divide_cells(places.cells, fits, self._needs_marks, recipe.most_pieces)
        request = replace(request, cells=self._division)
        self.field = recipe.build(posterior, request)
        self.layers = summary.layers(self.field.draws)
        self.whole_arrays: set[str] = set()  # the names of the Dask arrays that hold all of a layer, untouched

        self._flattened: Field | None = None
        self._removed: Field | None = None
        if self._division and recipe.is_intensity and not summary.per_draw:
            self._flatten(recipe, posterior, request)

    def _flatten(self, recipe: Recipe, posterior: Posterior, request: Request) -> None:
        flattening = flatten_unoccupied(posterior, request, self._needs_marks)
        if flattening is None:
            return
        flattened = recipe.build(flattening.flattened, request)
        if self.summary.interval is None:
            self.field = flattened
            return
        self._flattened = flattened
        if flattening.removed is None:
            return
        # With nothing but the mixture, the variance that was removed is the same in every cell of a map.
        self._is_removed_flat = "x" in request.at and not posterior.effects and not posterior.model.regressed_marks
        if self._is_removed_flat:
            request = replace(request, cells=None)
        with contextlib.suppress(ImpossibleError):  # none of those atoms can give what is asked for
            self._removed = recipe.build(flattening.removed, request)

    def at(self, places: Places) -> "Evaluation":
        """The same query at other places."""
        return Evaluation(*self._made_from, places, self.summary)

    def block(self, rows: slice, slices: tuple[slice, ...]) -> np.ndarray:
        """On (layer, row, *the places' dimensions), for one slice of each."""
        if self._division is None:
            points, inside = self.places.block(slices)
            inside = np.broadcast_to(inside, [own.stop - own.start for own in slices])
            return evaluate_block(self.field, rows, Block(points, inside), self.summary)
        cells, times = self._cells_and_times(slices)
        values = self._over_cells(self.field, rows, cells, times, self.summary, self._flattened)
        if self._removed is not None:
            values[SD] = np.sqrt(np.square(values[SD], dtype=float) + self._removed_variance(rows, cells, times))
        return values

    def _cells_and_times(self, slices: tuple[slice, ...]) -> tuple[dict[str, slice], Times]:
        assert self._division is not None
        axes = self._division.cells.axes
        cells = dict(zip(axes, slices[-len(axes) :], strict=True))
        if "time" in axes or "time" not in self.places.axes:
            return cells, Times({}, np.ones((), bool))
        times, are_watched = self.places.times_in(slices)
        return cells, Times({"time": times}, are_watched)

    def _over_cells(
        self,
        field: Field,
        rows: slice,
        cells: Mapping[str, slice],
        times: Times,
        summary: Summary,
        for_moments: Field | None = None,
    ) -> np.ndarray:
        assert self._division is not None
        if not self._division.is_trivial:  # the field finds its own pieces
            inside = (self._division.measure(cells) > 0) & times.are_watched
            return evaluate_block(field, rows, Block(times.points, inside, cells=cells), summary, for_moments)
        whole, *others = places_of(self._division.cells.parts(cells), times)
        values = evaluate_block(field, rows, whole.block, summary, for_moments)
        for cut in others:
            flat_values = values.reshape(*values.shape[:2], -1)
            flat_values[:, :, cut.index] = evaluate_block(field, rows, cut.block, summary, for_moments)
        return values

    def _removed_variance(self, rows: slice, cells: Mapping[str, slice], times: Times) -> np.ndarray:
        assert self._removed is not None
        if self._is_removed_flat:
            anywhere = self.places.domain.window.representative_point()
            points = {**times.points, "y": np.array(anywhere.y), "x": np.array(anywhere.x)}
            inside = times.are_watched & np.ones((1, 1), bool)
            moments = evaluate_block(self._removed, rows, Block(points, inside), _MOMENTS)
        else:
            moments = self._over_cells(self._removed, rows, cells, times, _MOMENTS)
        return moments[MEAN] ** 2 + moments[SD] ** 2
