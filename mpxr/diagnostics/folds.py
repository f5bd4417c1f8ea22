"""Ways to split events for cross-validation, and to score what each fold holds out."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError, warn
from mpxr.diagnostics.sampling import take
from mpxr.diagnostics.scoring import event_scores, floored_log, predict
from mpxr.diagnostics.subregions import Subregions, square_divisions
from mpxr.diagnostics.tallies import Tally
from mpxr.domain import Domain, shapes
from mpxr.events import working_places
from mpxr.model.bound import BoundModel
from mpxr.model.effects.reading import StatedEffects, read_effects
from mpxr.model.effects.surfaces import Effects
from mpxr.model.model import Model
from mpxr.model.resolving import has_field, kernels_needing_a_box
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

_BLOCKS_IN_A_FOLD = 5


class FoldScores(NamedTuple):
    """Of the events that one fold holds out."""

    location: np.ndarray
    marks: dict[str, np.ndarray]
    penalties: np.ndarray  # for each block, if there are blocks: the events expected in it, beyond a uniform map's


class RandomFolds:
    """Each fold holds out events from all over the window. Only the shape of the intensity is scored."""

    fit_arguments: Mapping[str, object] = MappingProxyType({})

    def __init__(self, events: xr.Dataset, folds: int | ArrayLike, rng: np.random.Generator) -> None:
        count = events.sizes["event"]
        labels = np.asarray(folds)
        if labels.ndim == 0:
            if whole(folds, "folds", 2) > count:
                raise InputError(f"folds={folds!s} is more than the {count} event(s). Use fewer folds.")
            labels = rng.permutation(count) % labels
        if labels.shape != (count,):
            raise InputError(
                f"folds has shape {labels.shape}. Give a number, or a label for each of the {count} events."
            )
        self.fold, distinct = pd.factorize(labels, sort=True)
        if len(distinct) < 2 or (self.fold < 0).any():
            raise InputError("folds must give every event a label, and use at least two labels.")
        self.events = events
        self.count = len(distinct)
        self.coords = {"fold": ("event", labels)}

    def admit(self, name: str, arguments: Mapping[str, Any]) -> None:
        """Any model can be fitted to a random part of a pattern."""

    def training(self, fold: int) -> xr.Dataset:
        return self.events.isel(event=self.fold != fold)

    def scores(self, name: str, posterior: Posterior, fold: int, floor: float) -> FoldScores:
        location, marks = event_scores(posterior, self.events.isel(event=self.fold == fold), floor)
        return FoldScores(location, marks, penalties=np.zeros(0))

    def tallies(self, location: xr.DataArray, marks: xr.DataArray, penalties: np.ndarray) -> tuple[Tally, Tally]:
        return Tally.of(location), Tally.of(marks)


class Blocks:
    """Each fold holds out whole boxes of the window, or of the period if there is no window.

    A block's score is its Poisson log likelihood, less that of a uniform map at the pattern's mean rate. So it counts
    how many events a model expects in the block, and not only where in it they fall.
    """

    fit_arguments: Mapping[str, object] = MappingProxyType({"field": False})  # it has no nodes in the window's holes

    def __init__(
        self, events: xr.Dataset, folds: int | ArrayLike, blocks: int | None, rng: np.random.Generator
    ) -> None:
        if np.ndim(folds):
            raise InputError("With method='blocks', folds is a number: the blocks decide which events go together.")
        self.events = events
        self.count = whole(folds, "folds", 2)
        self._domain = domain = Domain.from_dataset(events)
        self._axes = ("x", "y") if domain.space else ("time",)
        wanted = _BLOCKS_IN_A_FOLD * self.count if blocks is None else whole(blocks, "blocks", 2)
        self._blocks = Subregions(domain, square_divisions(domain, wanted) if domain.space else {"time": wanted})
        found = len(self._blocks.parts)
        if found < self.count:
            raise InputError(
                f"blocks={wanted} gives {found} blocks, too few for {self.count} folds. Ask for more blocks."
            )
        self._points = working_places(events, domain.axes)
        self._block_of_event = self._blocks.locate(self._points)
        self._fold_of_block = rng.permutation(found) % self.count
        self.fold = self._fold_of_block[self._block_of_event]
        if len(np.unique(self.fold)) < 2:
            raise InputError("Every event falls in one fold's blocks, which leaves none to fit. Ask for more blocks.")
        self.coords = {"fold": ("event", self.fold), "block": ("event", self._block_of_event)}
        self._rasters: dict[str, Effects | None] = {}

    def admit(self, name: str, arguments: Mapping[str, Any]) -> None:
        """Check a candidate, and read its rasters over the whole domain: a fold's fit knows only its own ground."""
        if arguments.get("background") is not None:
            raise InputError("method='blocks' scores counts, which a background leaves unknown. Use method='thinning'.")
        stated = StatedEffects(**{key: arguments[key] for key in StatedEffects._fields if key in arguments})
        _, self._rasters[name] = read_effects(self.events, stated)
        model = arguments.get("model")
        stated_field = isinstance(model, Model) and any(map(has_field, model.kernels))
        if stated_field if arguments.get("field") is None else arguments["field"]:
            warn(f"A smooth field predicts nothing inside held-out blocks, so {name!r} is scored without its field.")
        unsuited = kernels_needing_a_box(model, self._axes) if isinstance(model, Model) else []
        if unsuited:
            shape = "a window with holes" if self._domain.space else "a period with gaps"
            raise InputError(
                f"method='blocks' refits on {shape}, which {type(unsuited[0]).__name__} in the model {name!r} cannot "
                f"do. Use kernels.Windowed for {' and '.join(self._axes)}, or method='thinning'."
            )

    def training(self, fold: int) -> xr.Dataset:
        """The other folds' events, in a domain that lacks this fold's blocks."""
        is_held = self._fold_of_block == fold
        domain = self._without_boxes(is_held) if self._domain.space else self._without_spans(is_held)
        return self.events.isel(event=self.fold != fold).assign_coords(domain=domain.coords()["domain"])

    def _without_boxes(self, is_held: np.ndarray) -> Domain:
        space = self._domain.need_space()
        boxes = [self._blocks.boxes[block] for block in np.flatnonzero(is_held)]
        holes = shapely.union_all([shapely.box(box["x"][0], box["y"][0], box["x"][1], box["y"][1]) for box in boxes])
        window = shapes.canonical(space.window - holes)
        return replace(self._domain, space=replace(space, wkb=window.wkb, user_wkb=space.out_of_plane(window).wkb))

    def _without_spans(self, is_held: np.ndarray) -> Domain:
        spans = np.vstack([np.asarray(self._blocks.parts[block].spans) for block in np.flatnonzero(~is_held)])
        return replace(self._domain, clock=replace(self._domain.need_clock(), period=tuple(map(tuple, spans.tolist()))))

    def scores(self, name: str, posterior: Posterior, fold: int, floor: float) -> FoldScores:
        rasters, fitted = self._rasters[name], posterior.effects
        if rasters and fitted:  # the fold's own rasters may not reach into its holes
            posterior.effects = rasters.having(terms=fitted.terms)
            posterior.model = BoundModel(posterior.model.spec, posterior.domain, posterior.effects)
        is_held = self.fold == fold
        uniform_rate = len(is_held) / (self._domain.area * self._domain.duration)
        factors = np.full(posterior.count, 1 / uniform_rate)
        found = predict(posterior, self.events.isel(event=is_held), take(self._points, is_held), factors)
        excess = np.zeros(len(self._blocks.parts))
        for block in np.flatnonzero(self._fold_of_block == fold):
            part = self._blocks.parts[block]
            excess[block] = np.mean(posterior.total * part.share(posterior)) - uniform_rate * part.measure(self._domain)
        return FoldScores(floored_log(found.location, floor), found.marks, (1 - floor) * excess)

    def tallies(self, location: xr.DataArray, marks: xr.DataArray, penalties: np.ndarray) -> tuple[Tally, Tally]:
        blocks = len(self._blocks.parts)
        of_location = Tally.of(location).in_blocks(self._block_of_event, blocks)
        of_marks = Tally.of(marks).in_blocks(self._block_of_event, blocks)
        return of_location.less(xr.DataArray(penalties, dims=("model", "unit"))), of_marks
