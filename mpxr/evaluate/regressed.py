"""Queries that involve a regressed mark (the paper's section 3.1):

    intensity(place, marks) = mixture(place, other marks) * h(regressed mark | place)

Where a query leaves a location axis out, h is averaged along it by `averaging`, with the mixture as the weight.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mpxr._errors import InputError
from mpxr.evaluate.averaging import AveragedField, Averaging, Nodes, weighted_sum
from mpxr.evaluate.blocks import draws_at
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, answer, invert_cdf, quantile_grid
from mpxr.evaluate.mixture import total_share
from mpxr.evaluate.roots import find_root, least_count
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.terms import Condition, Exactly, Request, Within
from mpxr.posterior.layout import Posterior

_NODES_AT_ONCE = 32
_LEAST_MASS = 1e-14  # in a range, for it to have quantiles

Given = Mapping[str, Condition]


def split_given(posterior: Posterior, request: Request) -> tuple[Request, Given]:
    """The request as the mixture sees it, and the conditions on regressed marks."""
    regressed = {name: each for name, each in request.given.items() if posterior.model.is_regressed(name)}
    others = {name: each for name, each in request.given.items() if name not in regressed}
    return replace(request, given=others), regressed


def times_regressed_chance(intensity: Field, posterior: Posterior, of_mixture: Request, regressed: Given) -> Field:
    """The mixture's intensity, times the chance or the density of what is given for regressed marks."""
    reduce = functools.partial(_chance, posterior, regressed)
    chance = AveragedField(Averaging(posterior, of_mixture), reduce, intensity.draws, rows=1)
    return Formula(np.multiply, intensity, chance, scale=intensity.scale)


def share_of(posterior: Posterior, request: Request) -> np.ndarray:
    """As `total_share`, for conditions on any marks."""
    of_mixture, regressed = split_given(posterior, request)
    share = total_share(posterior, of_mixture)
    if not regressed:
        return share
    (batches,) = Averaging(posterior, of_mixture).groups({})
    return share * _total_weight(_restricted(posterior, regressed, batches)).ravel()


def _distribution(posterior: Posterior, mark: str, nodes: Nodes) -> RegressedDistribution:
    if mark not in nodes.distributions:
        parameters = posterior.regressions[mark]
        nodes.distributions[mark] = posterior.model.regressed_distribution(mark, parameters, nodes.points)
    return nodes.distributions[mark]


def _restricted(posterior: Posterior, given: Given, batches: list[Nodes]) -> list[Nodes]:
    """With each weight multiplied by the chance, or the density, of what is given for regressed marks."""

    def chance(nodes: Nodes, mark: str, condition: Condition) -> np.ndarray:
        distribution = _distribution(posterior, mark, nodes)
        if isinstance(condition, Exactly):
            return distribution.density(np.array([condition.value])).reshape(nodes.weights.shape)
        return np.sum([distribution.mass(*span) for span in condition.spans], axis=0).reshape(nodes.weights.shape)

    for mark, condition in given.items():
        batches = [replace(nodes, weights=nodes.weights * chance(nodes, mark, condition)) for nodes in batches]
    return batches


def _total_weight(batches: list[Nodes]) -> np.ndarray:
    """On (draw, place, 1)."""
    return np.sum([nodes.weights.sum(axis=2, keepdims=True) for nodes in batches], axis=0)


def _chance(posterior: Posterior, given: Given, batches: list[Nodes], rows: slice) -> np.ndarray:
    return _total_weight(_restricted(posterior, given, batches))


class _AveragedMarks(MarkSource):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        super().__init__(posterior, str(request.target))
        self._posterior = posterior
        of_mixture, regressed = split_given(posterior, request)
        during = of_mixture.given.get("time")
        if isinstance(during, Within) and not during.spans:
            raise InputError("The time that is given lies outside the period, so there are no marks to describe.")
        self._averaging = Averaging(posterior, of_mixture)
        self._regressed_given = regressed if self._averaging.is_needed else {}

    def _field(self, reduce: Callable[[list[Nodes], slice], np.ndarray], rows: int) -> Field:
        return AveragedField(self._averaging, functools.partial(self._conditioned, reduce), self.draws, rows)

    def _conditioned(
        self, reduce: Callable[[list[Nodes], slice], np.ndarray], batches: list[Nodes], rows: slice
    ) -> np.ndarray:
        if self._regressed_given:
            batches = _restricted(self._posterior, self._regressed_given, batches)
            total = _total_weight(batches)
            batches = [replace(nodes, weights=nodes.weights / total) for nodes in batches]
        return reduce(batches, rows)


class RegressedMarks(_AveragedMarks):
    """A regressed mark."""

    def field(self, functionals: list[MarkFunctional], few_places: bool = False) -> Field:
        reduce = self._quantiles if functionals[0].what == "quantile" else self._answers
        return self._field(functools.partial(reduce, functionals), len(functionals))

    def _at(self, nodes: Nodes) -> RegressedDistribution:
        return _distribution(self._posterior, self.mark, nodes)

    def _answers(self, functionals: list[MarkFunctional], batches: list[Nodes], rows: slice) -> np.ndarray:
        return weighted_sum(batches, lambda nodes: answer(self._at(nodes), functionals[rows], self.standard))

    def _quantiles(self, functionals: list[MarkFunctional], batches: list[Nodes], rows: slice) -> np.ndarray:
        values = np.stack([self._quantile(functional, batches) for functional in functionals[rows]], axis=-1)
        return self.standard.standardise(values)

    def _quantile(self, functional: MarkFunctional, batches: list[Nodes]) -> np.ndarray:
        """On (draw, place)."""
        shape = batches[0].weights.shape[:2]
        before_range, up_to_range_end = np.zeros(shape), np.ones(shape)
        if functional.low > -np.inf:
            before_range = self._cdf(batches, np.full(shape, np.nextafter(functional.low, -np.inf)))
        if functional.high < np.inf:
            up_to_range_end = self._cdf(batches, np.full(shape, functional.high))
        within = up_to_range_end - before_range
        goal = before_range + functional.argument * within

        low, quantile = self._bracket(batches, goal)
        if self._averaging.is_needed:
            search = least_count if self.is_discrete else find_root
            quantile = search(lambda values: self._cdf(batches, values) - goal, low, quantile)
        return np.where(within > _LEAST_MASS, np.clip(quantile, functional.low, functional.high), np.nan)

    def _cdf(self, batches: list[Nodes], values: np.ndarray) -> np.ndarray:
        """At each draw's and place's own value."""
        total = np.zeros(values.shape)
        for nodes in batches:
            at_nodes = self._at(nodes).cdf_each(nodes.for_each_node(values))
            total += (nodes.weights * at_nodes.reshape(nodes.weights.shape)).sum(axis=2)
        return total

    def _bracket(self, batches: list[Nodes], level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A mixture's quantile lies between the least and the greatest of its parts'."""
        low, high = np.full(level.shape, np.inf), np.full(level.shape, -np.inf)
        for nodes in batches:
            at_nodes = self._at(nodes).quantile(nodes.for_each_node(level)).reshape(nodes.weights.shape)
            low = np.minimum(low, at_nodes.min(axis=2))
            high = np.maximum(high, at_nodes.max(axis=2))
        return low, high


class ReweightedMarks(_AveragedMarks):
    """A mark of the mixture, given regressed ones, with axes left out. `at_points` is its source with every axis."""

    def __init__(self, posterior: Posterior, request: Request, at_points: MarkSource) -> None:
        super().__init__(posterior, request)
        self._at_points = at_points

    def field(self, functionals: list[MarkFunctional], few_places: bool = False) -> Field:
        if functionals[0].what != "quantile":
            at_points = self._at_points.field(functionals, few_places)
            return self._field(functools.partial(_average_of, at_points), len(functionals))
        low, high = functionals[0].low, functionals[0].high
        grid = quantile_grid(self.observed, self.is_discrete, low, high)
        cdf = self._at_points.field([MarkFunctional("mass", 0, low, value) for value in grid])
        levels = np.array([functional.argument for functional in functionals])
        return self._field(functools.partial(self._quantiles, cdf, grid, levels), len(functionals))

    def _quantiles(
        self, cdf: Field, grid: np.ndarray, levels: np.ndarray, batches: list[Nodes], rows: slice
    ) -> np.ndarray:
        starts = range(0, len(grid), _NODES_AT_ONCE)
        runs = [_average_of(cdf, batches, slice(start, min(start + _NODES_AT_ONCE, len(grid)))) for start in starts]
        goals = runs[-1][..., -1:] * levels[rows]
        return self.standard.standardise(invert_cdf(runs, grid, goals, self.is_discrete))


def _average_of(field: Field, batches: list[Nodes], rows: slice) -> np.ndarray:
    return weighted_sum(batches, lambda nodes: np.moveaxis(draws_at(field, rows, nodes.points), 1, 2))
