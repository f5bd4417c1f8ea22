"""Averages over the location axes that a query leaves out, weighted by each draw's intensity.

The mixture integrates over those axes exactly, but a regression's answers must be averaged by quadrature. Only the
average comes from it, never the intensity's own integral, so that its error is small wherever the regression is smooth.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mpxr.evaluate.fields import Field, IntensityField
from mpxr.evaluate.mixture import Evaluator, Patch, total_share
from mpxr.evaluate.quadrature import Rule
from mpxr.evaluate.tiling import evaluate_block
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

_TILE_SIDE = 16
_GROUP_VALUES, _BLOCK_VALUES = 5 << 20, 1 << 18  # over draws, places and nodes
_MOST_NODES, _MOST_VALUES = 1 << 18, 1 << 25  # a rule is not refined past these; values are over draws and nodes
_CHEAP_NODES, _FINEST = 1 << 13, 8  # over all places; and the most that a rule at places is refined
_ROWS = 8  # answered together
_GOOD_ENOUGH = 3e-3  # the rule's typical error in the intensity's own integral


@dataclass(frozen=True)
class Block:
    """Some of the nodes of some places."""

    points: dict[str, np.ndarray]  # on (place, node)
    weights: np.ndarray  # on (draw, place, node); over all of a place's blocks they sum to 1
    distributions: dict[str, RegressedDistribution] = field(
        default_factory=dict
    )  # of regressed marks at the points, once they are needed


def draws_at(source: Field, rows: slice, points: Mapping[str, np.ndarray]) -> np.ndarray:
    """A field's values on (draw, row, place), at points of any shape whose neighbours in space are near in order."""
    flat = {axis: values.ravel() for axis, values in points.items()}
    count = len(next(iter(flat.values())))
    # Tiles at a single time take the evaluator's fast path.
    order = np.argsort(flat["time"], kind="stable") if "time" in flat else np.arange(count)
    tiles = np.pad(order, (0, -count % _TILE_SIDE**2), mode="edge").reshape(-1, _TILE_SIDE, _TILE_SIDE)
    tiled = {axis: values[tiles] for axis, values in flat.items()}
    values = evaluate_block(source, rows, tiled, np.ones(tiles.shape, bool), None, True, np.float64)
    values = values.reshape(*values.shape[:2], -1)
    return values.take(np.argsort(order), axis=2) if "time" in flat else values[..., :count]


class Averaging:
    """For a request whose conditions are all on the mixture's own variables."""

    def __init__(self, posterior: Posterior, request: Request) -> None:
        self._posterior, self._request, axes = posterior, replace(request, target=None), posterior.domain.axes
        self.at = request.at
        self.is_needed = set(request.at) != set(axes)
        if self.is_needed:
            given = {name: condition for name, condition in request.given.items() if name not in axes}
            self._intensity = IntensityField(posterior, replace(self._request, at=axes, given=given, region=None))
            self._rule = Rule(posterior.domain, request)
            if request.at and request.places:  # the plain rule can step over a draw's narrow components
                room = _CHEAP_NODES / (request.places * self._rule.size)
                if (fineness := min(int(room ** (1 / (len(axes) - len(request.at)))), _FINEST)) > 1:
                    self._rule = Rule(posterior.domain, request, fineness)

    def groups(self, places: Mapping[str, np.ndarray]) -> Iterator[list[Block]]:
        """The blocks of a few places at a time, in order. With no axes in `places` there is one place."""
        if not places:
            yield self._blocks(*self._pooled())
            return
        draws, count = self._posterior.count, len(next(iter(places.values())))
        room = _GROUP_VALUES // self._rule.size if self.is_needed else _BLOCK_VALUES
        step = 1 << max((room // draws).bit_length() - 1, 0)  # a power of two keeps tiles whole
        for start in range(0, count, step):
            some, size = (
                {axis: values[start : start + step] for axis, values in places.items()},
                min(step, count - start),
            )
            if self.is_needed:
                yield self._blocks(*self._weigh(self._rule, some, size))
            else:
                yield [Block({axis: values[:, None] for axis, values in some.items()}, np.ones((draws, size, 1)))]

    def _weigh(self, rule: Rule, places: Mapping[str, np.ndarray], count: int) -> tuple[dict, np.ndarray]:
        points, measure = rule(places, count)
        weights = draws_at(self._intensity, slice(0, 1), points).reshape(-1, *measure.shape)
        weights += 1e-37 * self._intensity.scale  # where single precision has lost it, the intensity counts as flat
        weights *= measure
        return points, weights

    def _pooled(self) -> tuple[dict, np.ndarray]:
        """Refined until it reproduces the integral that the mixture gives exactly."""
        posterior, rule = self._posterior, self._rule
        exact = posterior.total * total_share(posterior, self._request)
        for fineness in (2, 4, 8, 16):
            points, weights = self._weigh(rule, {}, 1)
            error = np.abs(weights.sum(axis=(1, 2)) - exact).sum()
            nodes = rule.size * 2 ** len(posterior.domain.axes)
            # Errors can cancel by luck, so the first rule, which has no other to back it, must do better.
            allowed = _GOOD_ENOUGH * exact.sum() / (30 if fineness == 2 else 1)
            if error <= allowed or nodes > min(_MOST_NODES, _MOST_VALUES / posterior.count):
                break
            rule = Rule(posterior.domain, self._request, fineness)
        return points, weights

    @staticmethod
    def _blocks(points: dict[str, np.ndarray], weights: np.ndarray) -> list[Block]:
        weights /= weights.sum(axis=2, keepdims=True)
        step = max(_BLOCK_VALUES // (weights.shape[0] * weights.shape[1]), 1)
        parts = (slice(start, start + step) for start in range(0, weights.shape[2], step))
        return [Block({axis: each[:, part] for axis, each in points.items()}, weights[..., part]) for part in parts]


def weighted_sum(blocks: list[Block], answer: Callable[[Block], np.ndarray]) -> np.ndarray:
    """From answers on (draw, place * node, row) to their weighted sums on (draw, place, row)."""
    total = np.zeros(())
    for block in blocks:
        total = total + np.einsum("dpn,dpnr->dpr", block.weights, answer(block).reshape(*block.weights.shape, -1))
    return total


class AveragedField(Field):
    """`reduce(blocks, rows)` gives the values of a group of places, on (draw, place, row)."""

    def __init__(
        self, averaging: Averaging, reduce: Callable[[list[Block], slice], np.ndarray], draws: int, rows: int
    ) -> None:
        self._averaging, self._reduce, self.draws, self.rows = averaging, reduce, draws, rows

    def _values(self, places: Mapping[str, np.ndarray], rows: slice) -> np.ndarray:
        parts = [slice(start, min(start + _ROWS, rows.stop)) for start in range(rows.start, rows.stop, _ROWS)]
        with np.errstate(all="ignore"):
            groups = ([self._reduce(blocks, part) for part in parts] for blocks in self._averaging.groups(places))
            return np.concatenate([np.concatenate(each, axis=2, dtype=np.float32) for each in groups], axis=1)

    @functools.cached_property
    def _pooled(self) -> np.ndarray:
        """Every row at once, since the nodes are dear and the answers small."""
        return self._values({}, slice(0, self.rows))

    def evaluator(self, rows: slice) -> Evaluator:
        def evaluate(patch: Patch) -> np.ndarray:
            shape, at = next(iter(patch.values())).shape, self._averaging.at
            if not at:
                values = self._pooled[:, np.zeros(np.prod(shape), int), rows]
            elif self._averaging.is_needed:  # tiles are padded with copies, which are too dear to average again
                table = np.column_stack([patch[axis].ravel() for axis in at])
                _, firsts, copies = np.unique(table, axis=0, return_index=True, return_inverse=True)
                kept = np.sort(firsts)
                values = self._values(dict(zip(at, table[kept].T, strict=True)), rows)
                values = values[:, np.searchsorted(kept, firsts)[copies.ravel()]]
            else:
                values = self._values({axis: patch[axis].ravel() for axis in at}, rows)
            return values.reshape(self.draws, *shape, -1).transpose(1, 3, 0, 2).copy()

        return evaluate
