"""The steps that every query shares: check the arguments, evaluate a quantity lazily, and label it."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Places, resolve_places
from mpxr.domain.misplaced import warn_if_outside
from mpxr.evaluate.chunks import choose_chunks
from mpxr.evaluate.conditions import read_given
from mpxr.evaluate.evaluation import Evaluation
from mpxr.evaluate.graph import chunked_indices, lazy_cell_area, lazy_stack, take_from_chunk
from mpxr.evaluate.labels import Quantity, cell_area_attrs, cell_attrs, label_result, row_labels
from mpxr.evaluate.options import Options
from mpxr.evaluate.point_values import beyond_inferred_window, with_point_values
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.summaries import Summary, summarise_draws
from mpxr.events.layout import has_inferred_window
from mpxr.model.terms import Condition, Request
from mpxr.posterior.layout import Posterior

_DEFAULT_INTERVAL = 0.9
_WHERE = ("x", "y", "time", "resolution", "shape", "like", "crs", "cell_method")


class Query:
    """The shared arguments of one query, checked. With `pooled`, every location axis is integrated over."""

    def __init__(self, posterior: Posterior, options: Mapping[str, Any], pooled: bool = False) -> None:
        unknown = set(options) - set(Options.__annotations__)
        if unknown:
            raise TypeError(f"Unknown argument {min(unknown)!r}. Queries share {', '.join(Options.__annotations__)}.")
        self.posterior = posterior
        self.interval = _read_interval(options.get("interval", _DEFAULT_INTERVAL))
        self.per_draw = bool(options.get("per_draw", False))
        self.places = _read_places(posterior, options, pooled)
        self.at = self.places.axes
        if posterior.survey and options.get("recorded") and self.at:
            raise InputError(
                "A survey's records lie only on its plots or strips, so they make no map or curve. Leave out "
                "recorded=True, or use count(recorded=True) with regions or periods."
            )
        self.given: dict[str, Condition] = read_given(posterior, options.get("given"), self.at)
        self.request = Request(self.at, self.given, places=math.prod(self.places.shape))
        self._options = options

    def has_upper_limit(self, mark: str) -> bool:
        """Whether `given` states one for the mark, even an infinite one."""
        return getattr((self._options.get("given") or {}).get(mark), "stop", None) is not None

    def present(self, recipe: Recipe, quantity: Quantity) -> xr.Dataset:
        """Evaluate a quantity lazily at the places."""
        places = self.places
        summary = Summary(self.interval, self.per_draw, quantity.dtype)
        evaluation = Evaluation(recipe, self.posterior, self.request, places, summary)
        rows = row_labels(quantity, places)
        chunks = choose_chunks(self._options.get("chunks"), places, evaluation.rows, list(rows), evaluation.layers)
        stack: da.Array | np.ndarray = lazy_stack(evaluation, chunked_indices(chunks), quantity.name)

        row_sizes = {dim: labels.size for dim, labels in rows.items() if labels.ndim}
        if not row_sizes:
            stack = take_from_chunk(stack, 0, axis=1)
        elif len(row_sizes) > 1:
            stack = stack.reshape(evaluation.layers, *row_sizes.values(), *places.shape)
        coords = {**places.coords, **rows}
        if places.grid is not None and "x" in places.grid.axes:
            area = lazy_cell_area(places.grid, chunks[-2:])
            coords["cell_area"] = xr.Variable(("y", "x"), area, cell_area_attrs(places.domain))

        result = self.label(stack, (*row_sizes, *places.dims), coords, quantity)
        for values in result.data_vars.variables.values():
            values.attrs |= cell_attrs(quantity, places)
        if len(row_sizes) <= 1 and not self.per_draw:
            evaluation.whole_arrays = {values.data.name for values in result.data_vars.values()}
        return result

    def label(
        self, stack: np.ndarray | da.Array, dims: tuple[str, ...], coords: Mapping[str, Any], quantity: Quantity
    ) -> xr.Dataset:
        """Name an array whose first axis is the draws, or else the layers of their summary."""
        return label_result(self.posterior, stack, dims, coords, quantity, self.interval, self.per_draw)

    def present_draws(
        self, draws: np.ndarray, dims: tuple[str, ...], coords: Mapping[str, Any], quantity: Quantity
    ) -> xr.Dataset:
        """Summarise and label a quantity that is small enough to hold for every draw."""
        return self.label(draws if self.per_draw else summarise_draws(draws, self.interval), dims, coords, quantity)


def _read_interval(interval: Any) -> float | None:
    if interval is not None and not (isinstance(interval, numbers.Real) and 0 < float(interval) < 1):
        raise InputError(f"interval={interval!r} must lie between 0 and 1, such as 0.9, or be None.")
    return None if interval is None else float(interval)


def _read_places(posterior: Posterior, options: Mapping[str, Any], pooled: bool) -> Places:
    domain = posterior.domain
    where = {name: options[name] for name in _WHERE if options.get(name) is not None}
    if pooled and where:
        raise InputError(f"This query is over the whole window, so it cannot also take {', '.join(where)}.")
    if pooled and posterior.effects and posterior.effects.background and posterior.effects.is_scenario:
        raise InputError("With a background, covariates= can be given only for a map or at points.")
    if pooled:
        return Places(domain, (), (), domain.coords(), {})
    places = resolve_places(domain, **where)
    has_background = posterior.effects and posterior.effects.background
    if has_background and has_inferred_window(posterior.events) and places.are_scattered:
        places = beyond_inferred_window(places)
    warn_if_outside(places)
    return with_point_values(places, posterior.effects, options)
