"""Averages over the location axes that a query leaves out, weighted by each draw's intensity:

    average at a place = sum over nodes of measure * intensity * answer / sum of measure * intensity

The mixture integrates over those axes exactly, but a regression's answers must be averaged by quadrature. Only the
average comes from it, never the intensity's own integral, so that its error is small wherever the regression is smooth.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mpxr.evaluate.blocks import MOST_ROWS, draws_at
from mpxr.evaluate.fields import Field
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.evaluate.mixture import total_share
from mpxr.evaluate.patches import Evaluator, Patch, Points
from mpxr.evaluate.quadrature import Rule
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

# Over draws, places and nodes.
_GROUP_VALUES = 5 << 20
_BATCH_VALUES = 1 << 18
# A rule with no places is not refined past these. The values are over draws and nodes.
_MOST_NODES, _MOST_VALUES = 1 << 18, 1 << 25
_GOOD_ENOUGH = 3e-3  # its typical error in the intensity's own integral
_FIRST_RULE_MARGIN = 30  # errors can cancel by luck, so the first rule, which has no other to back it, must do better
# A rule at places is refined while it has this few nodes over all of them, but no more than this many times.
_CHEAP_NODES, _FINEST = 1 << 13, 8
_LEAST_INTENSITY = 1e-37  # where single precision has lost the intensity, it counts as flat


@dataclass(frozen=True)
class Nodes:
    """A batch: some of the nodes of some places."""

    points: Points  # on (place, node)
    weights: np.ndarray  # on (draw, place, node); over all of a place's batches they sum to 1
    # Of regressed marks at the points, once they are needed.
    distributions: dict[str, RegressedDistribution] = field(default_factory=dict)

    def for_each_node(self, values: np.ndarray) -> np.ndarray:
        """From (draw, place) to (draw, place * node)."""
        return np.repeat(values, self.weights.shape[2], axis=1)


class Averaging:
    """For a request whose conditions are all on the mixture's own variables."""

    def __init__(self, posterior: Posterior, request: Request) -> None:
        axes = posterior.domain.axes
        self._posterior = posterior
        self._request = replace(request, target=None)
        self.at = request.at
        self.is_needed = set(request.at) != set(axes)
        if self.is_needed:
            self._intensity = IntensityField(posterior, self._request.at_every_point(axes))
            self._rule = self._rule_for_places()

    def _rule_for_places(self) -> Rule:
        """The plain rule can step over a draw's narrow components, so a query of few places gets a finer one."""
        domain, request = self._posterior.domain, self._request
        plain = Rule(domain, request)
        if not (request.at and request.places):
            return plain
        room = _CHEAP_NODES / (request.places * plain.size)
        fineness = min(int(room ** (1 / (len(domain.axes) - len(request.at)))), _FINEST)
        return Rule(domain, request, fineness) if fineness > 1 else plain

    def groups(self, places: Points) -> Iterator[list[Nodes]]:
        """The batches of a few places at a time, in order. With no axes in `places` there is one place."""
        if not places:
            yield _in_batches(*self._pooled())
            return
        draws, count = self._posterior.count, len(next(iter(places.values())))
        room = _GROUP_VALUES // self._rule.size if self.is_needed else _BATCH_VALUES
        step = 1 << max((room // draws).bit_length() - 1, 0)  # a power of two keeps tiles whole
        for start in range(0, count, step):
            size = min(step, count - start)
            some = {axis: values[start : start + size] for axis, values in places.items()}
            if self.is_needed:
                yield _in_batches(*self._weigh(self._rule, some, size))
            else:
                yield [Nodes({axis: values[:, None] for axis, values in some.items()}, np.ones((draws, size, 1)))]

    def _weigh(self, rule: Rule, places: Points, count: int) -> tuple[Points, np.ndarray]:
        points, measure = rule(places, count)
        weights = draws_at(self._intensity, slice(0, 1), points).reshape(-1, *measure.shape)
        weights += _LEAST_INTENSITY * self._intensity.scale
        weights *= measure
        return points, weights

    def _pooled(self) -> tuple[Points, np.ndarray]:
        """Refined until it reproduces the integral that the mixture gives exactly."""
        posterior, rule = self._posterior, self._rule
        exact = posterior.total * total_share(posterior, self._request)
        for next_fineness in (2, 4, 8, 16):
            points, weights = self._weigh(rule, {}, 1)
            error = np.abs(weights.sum(axis=(1, 2)) - exact).sum()
            allowed = _GOOD_ENOUGH * exact.sum() / (_FIRST_RULE_MARGIN if rule is self._rule else 1)
            next_size = rule.size * 2 ** len(posterior.domain.axes)
            if error <= allowed or next_size > min(_MOST_NODES, _MOST_VALUES / posterior.count):
                break
            rule = Rule(posterior.domain, self._request, next_fineness)
        return points, weights


def _in_batches(points: Points, weights: np.ndarray) -> list[Nodes]:
    weights /= weights.sum(axis=2, keepdims=True)
    draws, places, nodes = weights.shape
    step = max(_BATCH_VALUES // (draws * places), 1)
    runs = (slice(start, start + step) for start in range(0, nodes, step))
    return [Nodes({axis: values[:, run] for axis, values in points.items()}, weights[..., run]) for run in runs]


def weighted_sum(batches: list[Nodes], answer: Callable[[Nodes], np.ndarray]) -> np.ndarray:
    """From answers on (draw, place * node, row) to their weighted sums on (draw, place, row)."""
    total = np.zeros(())
    for nodes in batches:
        total = total + np.einsum("dpn,dpnr->dpr", nodes.weights, answer(nodes).reshape(*nodes.weights.shape, -1))
    return total


class AveragedField(Field):
    """`reduce(batches, rows)` gives the values of a group of places, on (draw, place, row)."""

    def __init__(
        self, averaging: Averaging, reduce: Callable[[list[Nodes], slice], np.ndarray], draws: int, rows: int
    ) -> None:
        self._averaging = averaging
        self._reduce = reduce
        self.draws, self.rows = draws, rows

    def evaluator(self, rows: slice) -> Evaluator:
        def evaluate(patch: Patch) -> np.ndarray:
            places = {axis: patch[axis].ravel() for axis in self._averaging.at}
            if not places:
                values = self._pooled[:, np.zeros(math.prod(patch.shape), int), rows]
            elif self._averaging.is_needed:
                values = self._values_without_copies(places, rows)
            else:
                values = self._values(places, rows)
            return values.reshape(self.draws, *patch.shape, -1).transpose(1, 3, 0, 2).copy()

        return evaluate

    def _values(self, places: Points, rows: slice) -> np.ndarray:
        runs = [slice(start, min(start + MOST_ROWS, rows.stop)) for start in range(rows.start, rows.stop, MOST_ROWS)]
        groups = []
        with np.errstate(all="ignore"):
            for batches in self._averaging.groups(places):
                groups.append(np.concatenate([self._reduce(batches, run) for run in runs], axis=2, dtype=np.float32))
        return np.concatenate(groups, axis=1)

    def _values_without_copies(self, places: Points, rows: slice) -> np.ndarray:
        """Tiles are padded with copies of places, which are too dear to average again."""
        table = np.column_stack(list(places.values()))
        _, firsts, copy_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
        distinct = np.sort(firsts)  # in their first order, so that neighbours stay together
        values = self._values(dict(zip(places, table[distinct].T, strict=True)), rows)
        return values[:, np.searchsorted(distinct, firsts)[copy_of.ravel()]]

    @functools.cached_property
    def _pooled(self) -> np.ndarray:
        """Every row at once, since the nodes are dear and the answers small."""
        return self._values({}, slice(0, self.rows))
