"""The density of one mark or of several, and the joint intensity of places and marks.

For marks a and b at a place s, in each draw:

    density(a, b | s) = density(a | s) * density(b | s, a)        and so on, for more marks
    joint intensity   = intensity(s) * density(a, b | s)

The field has one row for each combination of the marks' values.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import ImpossibleError, InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.labels import OVER_EVENTS, Quantity
from mpxr.evaluate.mark_functionals import Standard, observed_values
from mpxr.evaluate.options import Options
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.evaluate.sources import intensity_of, mark_source
from mpxr.events import categories, category_code, mark_kind
from mpxr.model.terms import Condition, Exactly, Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import mark_labels, mark_values
from mpxr.query.intensity import rate_units, times_intensity
from mpxr.query.mark_ranges import density_within, own_range

Marks = str | Mapping[str, ArrayLike | None]  # one name, or several with the values of each
Values = Mapping[str, np.ndarray]  # by mark, with categories as their codes


def mark_density(
    posterior: Posterior, mark: Marks, values: ArrayLike | None, pooled: bool, options: Options
) -> xr.Dataset:
    if isinstance(mark, str) and mark_kind(posterior.events, mark) == "categorical":
        raise InputError(f"The mark {mark!r} is categorical, so ask mark_probability.")
    query = Query(posterior, options, pooled)
    grid = _MarkGrid(query, mark, values)
    title = f"density of {grid.names}"
    quantity = Quantity("density", title, grid.units(), grid.rows, comment=grid.comment, in_cells=OVER_EVENTS)
    return query.present(Recipe(functools.partial(_density, grid.values)), quantity)


def joint_intensity(
    posterior: Posterior, mark: Marks, values: ArrayLike | None, pooled: bool, options: Options
) -> xr.Dataset:
    query = Query(posterior, options, pooled)
    grid = _MarkGrid(query, mark, values)
    units = grid.units(per=rate_units(query))
    quantity = Quantity("joint_intensity", f"intensity by {grid.names}", units, grid.rows, comment=grid.comment)
    return query.present(Recipe(functools.partial(_joint_intensity, grid.values), is_intensity=True), quantity)


def _density(values: Values, posterior: Posterior, request: Request) -> Field:
    chain = _ChainRule(posterior, request, values)
    return chain if len(values) > 1 else chain.first


def _joint_intensity(values: Values, posterior: Posterior, request: Request) -> Field:
    density, intensity = _density(values, posterior, request), intensity_of(posterior, request)
    return Formula(times_intensity, intensity, density, scale=intensity.scale * density.scale)


class _MarkGrid:
    """The marks that are asked about, with their values as numbers and as labels."""

    def __init__(self, query: Query, mark: Marks, values: ArrayLike | None) -> None:
        if isinstance(mark, Mapping) and values is not None:
            raise InputError("With a mapping from marks to their values, leave out the argument values.")
        if not isinstance(mark, str | Mapping) or not mark:
            raise InputError(f"Name one mark, or map several to their values, as in {{'dbh': [10, 20]}}; not {mark!r}.")
        posterior = query.posterior
        self.values: dict[str, np.ndarray] = {}
        self.rows: dict[str, xr.Variable] = {}
        for name, wanted in (mark if isinstance(mark, Mapping) else {mark: values}).items():
            self.values[name], labels = _numbers_and_labels(posterior, name, wanted)
            self.rows |= mark_labels(posterior, name, labels)
            own_range(query, name)

        continuous = [name for name in self.values if not posterior.model.is_discrete(name)]
        with_zeros = [name for name in continuous if posterior.model.has_exact_zeros(name)]
        self.names = " and ".join(self.values)
        self.comment = " ".join(
            f"At {name} = 0 this is for the exact zeros, not per unit of {name}." for name in with_zeros
        )
        self._mark_units = [posterior.events[name].attrs.get("units") for name in continuous]

    def units(self, per: str = "1") -> str | None:
        """None if any continuous mark's own are unknown."""
        if not all(self._mark_units):
            return None
        parts = [per, *(f"({unit})-1" for unit in self._mark_units)]
        return " ".join(part for part in parts if part != "1") or "1"


def _numbers_and_labels(posterior: Posterior, mark: str, wanted: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    events = posterior.events
    if mark_kind(events, mark) != "categorical":
        values = mark_values(posterior, mark, wanted)
        return values, values
    names = np.array(categories(events, mark))
    wanted = np.array(names if wanted is None else wanted, object)
    if wanted.ndim > 1 or not wanted.size:
        raise InputError(f"The values of {mark!r} must be one category or a list, not {wanted.tolist()}.")
    codes = np.reshape([category_code(events, mark, each) for each in wanted.flat], wanted.shape)
    return codes, np.asarray(names[codes])


class _ChainRule(Field):
    """The density of several marks over the grid of their values: each mark's, given those before it.

    A row's factors are built only when it is evaluated, since a fine grid has thousands of them.
    """

    def __init__(self, posterior: Posterior, request: Request, values: Values) -> None:
        self._posterior = posterior
        self._request = request
        self._values = {name: each.ravel().astype(float) for name, each in values.items()}
        self._shape = [len(each) for each in self._values.values()]
        self.draws, self.rows = posterior.count, math.prod(self._shape)
        self.scale = 1 / math.prod(Standard.of(observed_values(posterior, name)).scale for name in values)
        self.first = self._build(())
        # For each mark, the factor that was last built and the positions that it was given.
        self._latest: dict[int, tuple[tuple[int, ...], Field | None]] = {0: ((), self.first)}

    def _build(self, before: tuple[int, ...]) -> Field:
        """The next mark's density, given these positions among the values of those before it."""
        names = list(self._values)
        given = dict(self._request.given)
        for name, position in zip(names, before, strict=False):
            given[name] = self._condition(name, self._values[name][position])
        mark = names[len(before)]
        own = given.pop(mark, None)
        source = mark_source(self._posterior, replace(self._request, given=given, target=mark))
        return density_within(source, self._values[mark], own.spans if isinstance(own, Within) else None)

    def _condition(self, name: str, value: float) -> Condition:
        is_category = mark_kind(self._posterior.events, name) == "categorical"
        return Within(((value, value),)) if is_category else Exactly(value)

    def _factor(self, before: tuple[int, ...]) -> Field | None:
        """None where those values cannot occur, so that the density is 0."""
        built_for, field = self._latest.get(len(before), (None, None))
        if built_for != before:
            try:
                field = self._build(before)
            except ImpossibleError:
                field = None
            self._latest[len(before)] = before, field
        return field

    def _factors_of_run(self, before: tuple[int, ...], last: slice) -> list[Evaluator]:
        """For rows that differ only in the last mark's value. There are none if the rows cannot occur."""
        evaluators = []
        for depth, rows in enumerate([*(slice(position, position + 1) for position in before), last]):
            factor = self._factor(before[:depth])
            if factor is None:
                return []
            evaluators.append(factor.evaluator(rows))
        return evaluators

    def evaluator(self, rows: slice) -> Evaluator:
        positions = np.transpose(np.unravel_index(np.arange(rows.start, rows.stop), self._shape)).tolist()
        runs: list[tuple[slice, list[Evaluator]]] = []
        start = 0
        for before, group in itertools.groupby(positions, lambda position: tuple(position[:-1])):
            last = [position[-1] for position in group]
            runs.append((slice(start, start + len(last)), self._factors_of_run(before, slice(last[0], last[-1] + 1))))
            start += len(last)

        def evaluate(patch: Patch) -> np.ndarray:
            tiles, places = patch.shape
            values = np.zeros((tiles, len(positions), self.draws, places), np.float32)
            for run, factors in runs:
                product = values[:, run]
                product[...] = bool(factors)
                for factor in factors:  # given what cannot occur, a later factor is undefined
                    np.multiply(product, factor(patch), out=product, where=product != 0)
            return values

        return evaluate
