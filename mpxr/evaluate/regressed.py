"""Queries that involve a regressed mark: intensity(place, marks) = mixture(place, other marks) * h(mark | place)."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mpxr._errors import InputError
from mpxr.evaluate.averaging import AveragedField, Averaging, Block, draws_at, weighted_sum
from mpxr.evaluate.fields import Field, Formula, IntensityField
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, Standard, answer, observed_values, quantile_grid
from mpxr.evaluate.mixture import total_share
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.terms import Condition, Exactly, Request, Within
from mpxr.posterior.layout import Posterior

_MOST_STEPS = 100


def split_given(posterior: Posterior, request: Request) -> tuple[Request, dict[str, Condition]]:
    """The request as the mixture sees it, and the conditions on regressed marks."""
    regressed = {name: each for name, each in request.given.items() if posterior.model.is_regressed(name)}
    return replace(
        request, given={name: each for name, each in request.given.items() if name not in regressed}
    ), regressed


def _distribution(posterior: Posterior, mark: str, block: Block) -> RegressedDistribution:
    if mark not in block.distributions:
        parameters = posterior.regressions[mark]
        block.distributions[mark] = posterior.model.regressed_distribution(mark, parameters, block.points)
    return block.distributions[mark]


def _restricted(posterior: Posterior, given: Mapping[str, Condition], blocks: list[Block]) -> list[Block]:
    """With each weight multiplied by the chance, or the density, of what is given for regressed marks."""

    def chance(block: Block, mark: str, condition: Condition) -> np.ndarray:
        distribution = _distribution(posterior, mark, block)
        if isinstance(condition, Exactly):
            return distribution.density(np.array([condition.value])).reshape(block.weights.shape)
        return np.sum([distribution.mass(*span) for span in condition.spans], axis=0).reshape(block.weights.shape)

    for mark, condition in given.items():
        blocks = [replace(block, weights=block.weights * chance(block, mark, condition)) for block in blocks]
    return blocks


def _mass(blocks: list[Block]) -> np.ndarray:
    """On (draw, place, 1)."""
    return np.sum([block.weights.sum(axis=2, keepdims=True) for block in blocks], axis=0)


def _chance(posterior: Posterior, given: Mapping[str, Condition], blocks: list[Block], rows: slice) -> np.ndarray:
    return _mass(_restricted(posterior, given, blocks))


def intensity_of(posterior: Posterior, request: Request) -> Field:
    """As `IntensityField`, for conditions on any marks."""
    own, regressed = split_given(posterior, request)
    field = IntensityField(posterior, own)
    if not regressed:
        return field
    reduce = functools.partial(_chance, posterior, regressed)
    return Formula(
        np.multiply, field, AveragedField(Averaging(posterior, own), reduce, field.draws, 1), scale=field.scale
    )


def share_of(posterior: Posterior, request: Request) -> np.ndarray:
    """As `total_share`, for conditions on any marks."""
    own, regressed = split_given(posterior, request)
    share = total_share(posterior, own)
    if not regressed:
        return share
    (blocks,) = Averaging(posterior, own).groups({})
    return share * _mass(_restricted(posterior, regressed, blocks)).ravel()


class _AveragedMarks(MarkSource):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        self._posterior, self._mark, self.draws = posterior, str(request.target), posterior.count
        self._observed = observed_values(posterior, self._mark)
        self.standard, self.is_discrete = Standard.of(self._observed), posterior.model.is_discrete(self._mark)
        own, given = split_given(posterior, request)
        if isinstance(during := own.given.get("time"), Within) and not during.spans:
            raise InputError("The time that is given lies outside the period, so there are no marks to describe.")
        self._averaging = Averaging(posterior, own)
        self._given = given if self._averaging.is_needed else {}

    def _field(self, reduce: Callable[[list[Block], slice], np.ndarray], rows: int) -> Field:
        return AveragedField(self._averaging, functools.partial(self._conditioned, reduce), self.draws, rows)

    def _conditioned(self, reduce: Callable[..., np.ndarray], blocks: list[Block], rows: slice) -> np.ndarray:
        if self._given:
            blocks = _restricted(self._posterior, self._given, blocks)
            mass = _mass(blocks)
            blocks = [replace(block, weights=block.weights / mass) for block in blocks]
        return reduce(blocks, rows)


class RegressedMarks(_AveragedMarks):
    """A regressed mark."""

    def field(self, asks: list[MarkFunctional], few_places: bool = False) -> Field:
        reduce = self._quantiles if asks[0].what == "quantile" else self._answers
        return self._field(functools.partial(reduce, asks), len(asks))

    def _answers(self, asks: list[MarkFunctional], blocks: list[Block], rows: slice) -> np.ndarray:
        return weighted_sum(
            blocks, lambda block: answer(_distribution(self._posterior, self._mark, block), asks[rows], self.standard)
        )

    def _quantiles(self, asks: list[MarkFunctional], blocks: list[Block], rows: slice) -> np.ndarray:
        distributions = [_distribution(self._posterior, self._mark, block) for block in blocks]
        values = np.stack([self._quantile(ask, blocks, distributions) for ask in asks[rows]], axis=-1)
        return (values - self.standard.centre) / self.standard.scale

    def _quantile(
        self, ask: MarkFunctional, blocks: list[Block], distributions: list[RegressedDistribution]
    ) -> np.ndarray:
        def cdf(values: np.ndarray) -> np.ndarray:
            total = np.zeros(values.shape)
            for block, distribution in zip(blocks, distributions, strict=True):
                at_nodes = distribution.cdf_each(np.repeat(values, block.weights.shape[2], axis=1))
                total += (block.weights * at_nodes.reshape(block.weights.shape)).sum(axis=2)
            return total

        shape = blocks[0].weights.shape[:2]
        before = cdf(np.full(shape, np.nextafter(ask.low, -np.inf))) if ask.low > -np.inf else np.zeros(shape)
        within = (cdf(np.full(shape, ask.high)) if ask.high < np.inf else 1.0) - before
        goal = before + ask.argument * within
        # A mixture's quantile lies between the least and the greatest of its parts'.
        low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
        for block, distribution in zip(blocks, distributions, strict=True):
            own = distribution.quantile(np.repeat(goal, block.weights.shape[2], axis=1)).reshape(block.weights.shape)
            low, high = np.minimum(low, own.min(axis=2)), np.maximum(high, own.max(axis=2))
        if self._averaging.is_needed:
            high = (_least_count if self.is_discrete else _root)(lambda values: cdf(values) - goal, low, high)
        return np.where(within > 1e-14, np.clip(high, ask.low, ask.high), np.nan)


def _least_count(excess: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for _ in range(_MOST_STEPS):
        if not (low < high).any():
            break
        middle = np.floor((low + high) / 2)
        reached = excess(middle) >= 0
        low, high = np.where(reached, low, np.minimum(middle + 1, high)), np.where(reached, middle, high)
    return high


def _root(excess: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of an increasing function, by false position with the Illinois rule."""
    old, new, at_old, at_new = low, high, excess(low), excess(high)
    tolerance = 1e-7 * np.minimum(np.abs(at_old), np.abs(at_new)) + 1e-13
    for _ in range(_MOST_STEPS):
        if not (unsettled := np.abs(at_new) > tolerance).any():
            break
        tried = np.where(unsettled & (at_new != at_old), new - at_new * (new - old) / (at_new - at_old), new)
        at_tried = excess(tried)
        crossed = at_tried * at_new < 0
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        new, at_new = tried, at_tried
    return new


class ReweightedMarks(_AveragedMarks):
    """A mark of the mixture, given regressed ones, with axes left out. `at_places` is its source with every axis."""

    def __init__(self, posterior: Posterior, request: Request, at_places: MarkSource) -> None:
        super().__init__(posterior, request)
        self._at_places = at_places

    def field(self, asks: list[MarkFunctional], few_places: bool = False) -> Field:
        if asks[0].what != "quantile":
            return self._field(functools.partial(self._answers, self._at_places.field(asks, few_places)), len(asks))
        low, high = asks[0].low, asks[0].high
        grid = quantile_grid(self._observed, self.is_discrete, low, high)
        cdf = self._at_places.field([MarkFunctional("mass", 0, low, value) for value in grid])
        levels = np.array([ask.argument for ask in asks])
        return self._field(functools.partial(self._quantiles, cdf, grid, levels), len(asks))

    @staticmethod
    def _answers(field: Field, blocks: list[Block], rows: slice) -> np.ndarray:
        return weighted_sum(blocks, lambda block: np.moveaxis(draws_at(field, rows, block.points), 1, 2))

    def _quantiles(
        self, cdf: Field, grid: np.ndarray, levels: np.ndarray, blocks: list[Block], rows: slice
    ) -> np.ndarray:
        parts = [slice(start, min(start + 32, len(grid))) for start in range(0, len(grid), 32)]
        table = np.concatenate([self._answers(cdf, blocks, part) for part in parts], axis=-1)
        goals = table[..., -1:] * levels[rows]
        after = np.minimum((table[..., None, :] < goals[..., None]).sum(axis=-1), len(grid) - 1)
        before, values = np.maximum(after - 1, 0), grid[after]
        if not self.is_discrete:
            below, above = np.take_along_axis(table, before, -1), np.take_along_axis(table, after, -1)
            values = values - np.nan_to_num((above - goals) / (above - below), posinf=0) * (values - grid[before])
        return np.where(goals > 0, values - self.standard.centre, np.nan) / self.standard.scale
