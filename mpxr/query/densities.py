"""The density of one mark or of several, and the joint intensity of places and marks."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import ImpossibleError, InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.mark_fields import mark_source
from mpxr.evaluate.mark_functionals import Standard, observed_values
from mpxr.evaluate.mixture import Evaluator, Patch
from mpxr.evaluate.regressed import intensity_of
from mpxr.evaluate.results import Quantity, Query
from mpxr.events import categories, category_code, mark_kind
from mpxr.model.terms import Condition, Exactly, Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.query.marks import cut_density, dimension_of, refuse_own_value, values_for


class _Grid:
    """The marks that are asked about, with their values as numbers and as labels."""

    def __init__(self, query: Query, mark: Any, values: Any) -> None:
        if isinstance(mark, Mapping) and values is not None:
            raise InputError("With a mapping from marks to their values, leave out the argument values.")
        if not isinstance(mark, str | Mapping) or not mark:
            raise InputError(f"Name one mark, or map several to their values, as in {{'dbh': [10, 20]}}; not {mark!r}.")
        posterior, events = query.posterior, query.posterior.events
        self.values: dict[str, np.ndarray] = {}
        self.rows: dict[str, xr.Variable] = {}
        for name, wanted in (mark if isinstance(mark, Mapping) else {mark: values}).items():
            if mark_kind(events, name) == "categorical":
                names = np.array(categories(events, name))
                wanted = np.array(names if wanted is None else wanted, object)
                if wanted.ndim > 1 or not wanted.size:
                    raise InputError(f"The values of {name!r} must be one category or a list, not {wanted.tolist()}.")
                codes = np.reshape([category_code(events, name, each) for each in wanted.flat], wanted.shape)
                self.values[name], labels = codes, np.asarray(names[codes])
            else:
                self.values[name] = labels = values_for(posterior, name, wanted)
            refuse_own_value(name, query.given)
            self.rows |= dimension_of(posterior, name, labels)
        continuous = [name for name in self.values if not posterior.model.is_discrete(name)]
        self._units = [events[name].attrs.get("units") for name in continuous]
        hurdles = [name for name in continuous if posterior.model.has_exact_zeros(name)]
        self.comment = " ".join(
            f"At {name} = 0 this is for the exact zeros, not per unit of {name}." for name in hurdles
        )
        self.names = " and ".join(self.values)

    def units(self, per: str = "1") -> str | None:
        parts = [per] * (per != "1") + [f"({unit})-1" for unit in self._units]
        return (" ".join(parts) or "1") if all(self._units) else None


class _ChainRule(Field):
    """The density of several marks over the grid of their values: each mark's, given those before it.

    A row's factors are built only when it is evaluated, since a fine grid has thousands of them.
    """

    def __init__(self, posterior: Posterior, request: Request, values: Mapping[str, np.ndarray]) -> None:
        self._posterior, self._request = posterior, request
        self._values = {name: each.ravel().astype(float) for name, each in values.items()}
        self._shape = [len(each) for each in self._values.values()]
        self.draws, self.rows = posterior.count, int(np.prod(self._shape))
        self.scale = 1 / float(np.prod([Standard.of(observed_values(posterior, name)).scale for name in values]))
        self.first = self._build(())
        self._latest: dict[int, tuple[tuple[int, ...], Field | None]] = {0: ((), self.first)}

    def _build(self, before: tuple[int, ...]) -> Field:
        """The next mark's density, given these positions among the values of those before it."""
        given, names = dict(self._request.given), list(self._values)
        for name, position in zip(names, before, strict=False):
            given[name] = self._condition(name, self._values[name][position])
        mark = names[len(before)]
        own = given.pop(mark, None)
        source = mark_source(self._posterior, replace(self._request, given=given, target=mark))
        return cut_density(source, self._values[mark], own.spans if isinstance(own, Within) else None)

    def _condition(self, name: str, value: float) -> Condition:
        return Within(((value, value),)) if mark_kind(self._posterior.events, name) == "categorical" else Exactly(value)

    def _factor(self, before: tuple[int, ...]) -> Field | None:
        """None where those values cannot occur, so that the density is 0."""
        key, field = self._latest.get(len(before), (None, None))
        if key != before:
            try:
                field = self._build(before)
            except ImpossibleError:
                field = None
            self._latest[len(before)] = before, field
        return field

    def evaluator(self, rows: slice) -> Evaluator:
        indices = np.transpose(np.unravel_index(np.arange(rows.start, rows.stop), self._shape)).tolist()
        runs = []
        for before, group in itertools.groupby(indices, lambda index: tuple(index[:-1])):
            last = [index[-1] for index in group]
            parts = [*(slice(position, position + 1) for position in before), slice(last[0], last[-1] + 1)]
            factors = [self._factor(before[:depth]) for depth in range(len(parts))]
            evaluators = [each.evaluator(part) for each, part in zip(factors, parts, strict=True) if each]
            runs.append((len(last), evaluators if all(factors) else []))

        def evaluate(patch: Patch) -> np.ndarray:
            tiles, places = next(iter(patch.values())).shape
            values, start = np.zeros((tiles, len(indices), self.draws, places), np.float32), 0
            for count, evaluators in runs:
                own = values[:, start : (start := start + count)]
                own[...] = bool(evaluators)
                for each in evaluators:  # given what cannot occur, a later factor is undefined
                    np.multiply(own, each(patch), out=own, where=own != 0)
            return values

        return evaluate


def _density(query: Query, grid: _Grid) -> Field:
    chain = _ChainRule(query.posterior, query.request, grid.values)
    return chain if len(grid.values) > 1 else chain.first


def mark_density(posterior: Posterior, mark: Any, values: Any, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    if isinstance(mark, str) and mark_kind(posterior.events, mark) == "categorical":
        raise InputError(f"The mark {mark!r} is categorical, so ask mark_probability.")
    query = Query(posterior, options, pooled)
    grid = _Grid(query, mark, values)
    quantity = Quantity("density", f"density of {grid.names}", grid.units(), grid.rows, comment=grid.comment)
    return query.present(_density(query, grid), quantity)


def joint_intensity(
    posterior: Posterior, mark: Any, values: Any, pooled: bool, options: Mapping[str, Any]
) -> xr.Dataset:
    query = Query(posterior, options, pooled)
    grid = _Grid(query, mark, values)
    density, intensity = _density(query, grid), intensity_of(posterior, query.request)
    units = grid.units(posterior.domain.rate_units(query.at))
    quantity = Quantity("joint_intensity", f"intensity by {grid.names}", units, grid.rows, comment=grid.comment)
    return query.present(Formula(_product, intensity, density, scale=intensity.scale * density.scale), quantity)


def _product(intensity: np.ndarray, density: np.ndarray) -> np.ndarray:
    return np.where(intensity > 0, intensity * density, 0)
