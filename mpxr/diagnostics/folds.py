"""Ways to split events for cross-validation, and to score what each fold holds out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from mpxr._errors import InputError
from mpxr.diagnostics.sampling import take
from mpxr.diagnostics.scoring import event_scores, floored_log, predict
from mpxr.diagnostics.subregions import Subregions, square_divisions
from mpxr.diagnostics.tallies import Tally
from mpxr.domain import Domain, shapes
from mpxr.events import working_places
from mpxr.model.bound import BoundModel
from mpxr.model.effects.reading import read_effects
from mpxr.model.effects.surfaces import Effects
from mpxr.model.model import Model
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

_BLOCKS_IN_A_FOLD = 5

# For the held-out events, the location's scores and each mark's; and a penalty for each block.
FoldScores = tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]


class RandomFolds:
    """Each fold holds out events from all over the window. Only the shape of the intensity is scored."""

    def __init__(self, events: xr.Dataset, folds: Any, rng: np.random.Generator) -> None:
        self.events, count = events, events.sizes["event"]
        if np.ndim(folds) == 0:
            if whole(folds, "folds", 2) > count:
                raise InputError(f"folds={folds} is more than the {count} event(s). Use fewer folds.")
            folds = rng.permutation(count) % folds
        if np.shape(folds) != (count,):
            raise InputError(
                f"folds has shape {np.shape(folds)}. Give a number, or a label for each of the {count} events."
            )
        self.fold, labels = pd.factorize(np.asarray(folds), sort=True)
        if len(labels) < 2 or (self.fold < 0).any():
            raise InputError("folds must give every event a label, and use at least two labels.")
        self.count, self.coords = len(labels), {"fold": ("event", np.asarray(folds))}

    def admit(self, name: str, arguments: Mapping[str, Any]) -> None:
        """Any model can be fitted to a thinned pattern."""

    def training(self, fold: int) -> xr.Dataset:
        return self.events.isel(event=self.fold != fold)

    def scores(self, name: str, posterior: Posterior, fold: int, floor: float) -> FoldScores:
        return *event_scores(posterior, self.events.isel(event=self.fold == fold), floor), np.zeros(0)

    def tallies(self, location: xr.DataArray, marks: xr.DataArray, penalties: np.ndarray) -> tuple[Tally, Tally]:
        return Tally.of(location), Tally.of(marks)


class Blocks:
    """Each fold holds out whole boxes of the window, or of the period if there is no window.

    A block's score is its Poisson log likelihood, less that of a uniform map at the pattern's mean rate. So it counts
    how many events a model expects in the block, and not only where in it they fall.
    """

    def __init__(self, events: xr.Dataset, folds: Any, blocks: int | None, rng: np.random.Generator) -> None:
        if np.ndim(folds):
            raise InputError("With method='blocks', folds is a number: the blocks decide which events go together.")
        self.events, self.count, self._domain = events, whole(folds, "folds", 2), Domain.from_dataset(events)
        wanted = _BLOCKS_IN_A_FOLD * self.count if blocks is None else whole(blocks, "blocks", 2)
        self._axes = ("x", "y") if self._domain.space else ("time",)
        self._cells = Subregions(
            self._domain, square_divisions(self._domain, wanted) if self._domain.space else {"time": wanted}
        )
        if (found := len(self._cells.parts)) < self.count:
            raise InputError(f"blocks={wanted} gives {found} blocks, too few for {folds} folds. Ask for more blocks.")
        self._points = working_places(events, self._domain.axes)
        self._block, self._fold_of_block = self._cells.locate(self._points), rng.permutation(found) % self.count
        self.fold = self._fold_of_block[self._block]
        if len(np.unique(self.fold)) < 2:
            raise InputError("Every event falls in one fold's blocks, which leaves none to fit. Ask for more blocks.")
        self.coords = {"fold": ("event", self.fold), "block": ("event", self._block)}
        self._rasters: dict[str, Effects | None] = {}

    def admit(self, name: str, arguments: Mapping[str, Any]) -> None:
        """Check a candidate, and read its rasters over the whole domain: a fold's fit knows only its own ground."""
        model, effort, covariates = (arguments.get(key) for key in ("model", "effort", "covariates"))
        self._rasters[name] = read_effects(self._domain, effort, covariates, arguments.get("gaps", "raise"))
        for kernel in model.kernels if isinstance(model, Model) else ():
            if set(kernel._names) & set(self._axes) and not kernel._fits_any_window:
                shape = "a window with holes" if self._domain.space else "a period with gaps"
                raise InputError(
                    f"method='blocks' refits on {shape}, which {type(kernel).__name__} in the model {name!r} cannot "
                    f"do. Use kernels.Windowed for {' and '.join(self._axes)}, or method='thinning'."
                )

    def training(self, fold: int) -> xr.Dataset:
        domain, held = self._domain, self._fold_of_block == fold
        if space := domain.space:
            boxes = [box for box, out in zip(self._cells.boxes, held, strict=True) if out]
            holes = shapely.union_all([shapely.box(*np.transpose([box["x"], box["y"]]).ravel()) for box in boxes])
            window = shapes.canonical(space.window - holes)
            domain = replace(domain, space=replace(space, wkb=window.wkb, user_wkb=space.out_of_plane(window).wkb))
        else:
            spans = [span for k in np.flatnonzero(~held) for span in np.asarray(self._cells.parts[k].spans).tolist()]
            domain = replace(domain, clock=replace(domain.need_clock(), period=tuple(map(tuple, spans))))
        return self.events.isel(event=self.fold != fold).assign_coords(domain=domain.coords()["domain"])

    def scores(self, name: str, posterior: Posterior, fold: int, floor: float) -> FoldScores:
        domain, held = self._domain, self.fold == fold
        if (rasters := self._rasters[name]) and (fitted := posterior.effects):
            posterior.effects = replace(rasters, columns=fitted.columns, references=fitted.references)
            posterior.model = BoundModel(posterior.model.spec, posterior.domain, posterior.effects)
        rate = len(held) / (domain.area * domain.duration)
        found = predict(
            posterior, self.events.isel(event=held), take(self._points, held), np.full(posterior.count, 1 / rate)
        )
        excess = np.zeros(len(self._cells.parts))
        for block in np.flatnonzero(self._fold_of_block == fold):
            part = self._cells.parts[block]
            excess[block] = np.mean(posterior.total * part.share(posterior)) - rate * part.measure(domain)
        return floored_log(found.location, floor), found.marks, (1 - floor) * excess

    def tallies(self, location: xr.DataArray, marks: xr.DataArray, penalties: np.ndarray) -> tuple[Tally, Tally]:
        own, others = (Tally.of(each).in_blocks(self._block, len(self._cells.parts)) for each in (location, marks))
        return own.less(xr.DataArray(penalties, dims=("model", "unit"))), others
