"""The distribution of one mark within each atom.

Parameters are arrays on (draw, atom). Methods take a list of mark values and return (draw, atom, value).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr.model.terms import Affine, normal_between
from mpxr.model.transforms import Identity, Log, Transform

NODES = 48
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)


def legendre_nodes(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = np.maximum(stop - start, 0)[..., None] / 2
    return start[..., None] + half * (_NODES + 1), half * _WEIGHTS


def normal_nodes(low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, along a new last axis, that integrate against phi from low to high."""
    low, high = np.clip(low, -40.0, 40.0), np.clip(high, -40.0, 40.0)
    start, stop = np.maximum(low, np.minimum(high, 0) - 7), np.minimum(high, np.maximum(low, 0) + 7)
    nodes, weights = legendre_nodes(start, stop)
    return nodes, weights * np.exp(-0.5 * nodes**2) / np.sqrt(2 * np.pi)


def _expect(function: Callable, mean: np.ndarray, sd: np.ndarray, low: float, high: float) -> np.ndarray:
    """E[function(z); low <= z <= high] for z ~ N(mean, sd^2)."""
    nodes, weights = normal_nodes((low - mean) / sd, (high - mean) / sd)
    return (function(mean[..., None] + sd[..., None] * nodes) * weights).sum(axis=-1)


def _expect_with_bends(
    function: Callable, mean: np.ndarray, sd: np.ndarray, low: float, high: float, bends: np.ndarray
) -> np.ndarray:
    """Nodes between the bends serve all the atoms that are wide enough for them. The rest have nodes of their own."""
    cuts, (nodes, weights) = np.unique(np.clip(bends, low, high)), np.polynomial.legendre.leggauss(4)
    half, wide = np.diff(cuts)[:, None] / 2, sd > np.diff(bends).max() / 2
    nodes = (cuts[:-1, None] + half * (nodes + 1)).ravel()
    weighted = function(nodes) * (half * weights).ravel() / np.sqrt(2 * np.pi)
    result = np.zeros(mean.shape)
    for first in range(0, mean.size, 512):
        own = slice(first, first + 512)
        scores = (nodes - mean.flat[own][:, None]) / sd.flat[own][:, None]
        result.flat[own] = np.exp(-0.5 * np.minimum(scores * scores, 200)) @ weighted / sd.flat[own]
    result[~wide] = _expect(function, mean[~wide], sd[~wide], low, high)
    for start, stop in ((low, cuts[0]), (cuts[-1], high)):
        if start < stop:
            reaching = wide & (mean - 6 * sd < stop) & (mean + 6 * sd > start)
            result[reaching] += _expect(function, mean[reaching], sd[reaching], start, stop)
    return result


class MarkDistribution:
    def support(self) -> tuple[float, float]:
        """Bounds that no atom's marks pass."""
        return -np.inf, np.inf

    def density(self, values: np.ndarray) -> np.ndarray:
        """Or probability, for counts and categories."""
        raise NotImplementedError

    def cdf(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def mass(self, low: float, high: float) -> np.ndarray:
        """Pr(low <= mark <= high), on (draw, atom)."""
        ends = self.cdf(np.array([np.nextafter(low, -np.inf), high]))
        return np.maximum(ends[..., 1] - ends[..., 0], 0.0)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        """E[function(mark); low <= mark <= high], on (draw, atom)."""
        raise NotImplementedError

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        """E[(mark - centre)^power; low <= mark <= high] for a power of 1 or 2."""
        return self.expect(lambda values: (values - centre) ** power, low, high)

    @staticmethod
    def about(centre: float, power: int, mass: np.ndarray, first: np.ndarray, second: Any) -> np.ndarray:
        """A moment about `centre`, from those about 0."""
        return first - centre * mass if power == 1 else second - 2 * centre * first + centre**2 * mass


class InvertibleDistribution(MarkDistribution):
    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """For levels on (draw, atom, level)."""
        raise NotImplementedError

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        """By quadrature over the mark's normal score, which follows each atom however narrow or skewed it is."""
        scores, weights = normal_nodes(*np.moveaxis(special.ndtri(self.cdf(np.array([low, high]))), -1, 0))
        values = self.quantile(np.clip(special.ndtr(scores), 1e-100, 1 - 1e-15))
        return (function(np.clip(values, low, high)) * weights).sum(axis=-1)


@dataclass(frozen=True)
class NormalDistribution(MarkDistribution):
    """transform(mark) ~ N(mean, sd^2), except that the mark is exactly 0 with probability `zero_share`.

    These methods serve a mean that does not vary with the place. One that does goes to the compiled evaluator.
    """

    mean: Affine
    sd: np.ndarray
    transform: Transform
    zero_share: Any = 0.0

    def _scores(self, values: Any) -> np.ndarray:
        return (self.transform.forward(np.asarray(values)) - self.mean.constant[..., None]) / self.sd[..., None]

    def _ends(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        scores = self._scores([low, high])
        return scores[..., 0], scores[..., 1]

    def _with_zeros(self, rest: np.ndarray, at_zero: Any) -> np.ndarray:
        share = np.asarray(self.zero_share)[(..., None) if rest.ndim > self.sd.ndim else ...]
        return (1 - share) * rest + share * at_zero

    def density(self, values: np.ndarray) -> np.ndarray:
        transformed = self.transform.forward(values)
        log_slope = self.transform.log_slope(np.where(np.isfinite(transformed), transformed, 0.0))
        rest = np.exp(log_slope - 0.5 * self._scores(values) ** 2) / (np.sqrt(2 * np.pi) * self.sd[..., None])
        return self._with_zeros(rest, values == 0)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._with_zeros(special.ndtr(self._scores(values)), values >= 0)

    def mass(self, low: float, high: float) -> np.ndarray:
        return self._with_zeros(normal_between(*self._ends(low, high)), low <= 0 <= high)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        def of_score(scores: np.ndarray) -> np.ndarray:
            return function(np.clip(self.transform.inverse(scores), low, high))

        mean, sd = np.broadcast_arrays(self.mean.constant, self.sd)
        (start, stop), bends = self.transform.forward(np.array([low, high])), self.transform._bends()
        rest = (
            _expect_with_bends(of_score, mean, sd, start, stop, bends)
            if bends.size
            else _expect(of_score, mean, sd, start, stop)
        )
        counts_zero = np.any(self.zero_share) and low <= 0 <= high
        return self._with_zeros(rest, function(np.zeros(1))[0] if counts_zero else 0.0)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        if not isinstance(self.transform, Identity | Log):
            return super().moment(power, centre, low, high)
        a, b = (np.clip(end, -1e4, 1e4) for end in self._ends(low, high))
        mean, sd, mass = self.mean.constant, self.sd, normal_between(a, b)
        if isinstance(self.transform, Log):
            offset = self.transform.shift - centre
            first, second = (
                np.exp(np.minimum(k * mean + (k * sd) ** 2 / 2, 700)) * normal_between(a - k * sd, b - k * sd)
                for k in (1, 2)
            )
        else:
            offset, at_a, at_b = mean - centre, *(np.exp(-0.5 * end**2) / np.sqrt(2 * np.pi) for end in (a, b))
            first, second = sd * (at_a - at_b), sd**2 * (mass + a * at_a - b * at_b)
        rest = first + offset * mass if power == 1 else second + 2 * offset * first + offset**2 * mass
        return self._with_zeros(rest, (-centre) ** power * (low <= 0 <= high))


@dataclass(frozen=True)
class PointDistribution(MarkDistribution):
    """A mark known exactly: one node of a quadrature."""

    value: np.ndarray

    def mass(self, low: float, high: float) -> np.ndarray:
        return np.ones(self.value.shape)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        return function(np.clip(self.value, low, high))  # the nodes were laid between the same ends


@dataclass(frozen=True)
class TableDistribution(MarkDistribution):
    """The marks 0, 1, 2, ... with probabilities along the last axis."""

    probability: np.ndarray

    def density(self, values: np.ndarray) -> np.ndarray:
        possible = np.isin(values, np.arange(self.probability.shape[-1]))
        return self.probability[..., np.where(possible, values, 0).astype(int)] * possible

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self.probability @ (np.arange(self.probability.shape[-1])[:, None] <= values)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        values = np.arange(self.probability.shape[-1])
        return self.probability @ (function(values) * ((low <= values) & (values <= high)))


@dataclass(frozen=True)
class HurdleDistribution(MarkDistribution):
    """Exactly 0 with probability `zero_share`, which `density` gives there; otherwise positive, and as `rest`."""

    rest: MarkDistribution
    zero_share: np.ndarray

    def support(self) -> tuple[float, float]:
        return 0.0, self.rest.support()[1]

    def _with_zeros(self, rest: np.ndarray, at_zero: Any) -> np.ndarray:
        share = self.zero_share[(..., None) if rest.ndim > self.zero_share.ndim else ...]
        return (1 - share) * rest + share * at_zero

    def density(self, values: np.ndarray) -> np.ndarray:
        return self._with_zeros(self.rest.density(values), values == 0)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._with_zeros(self.rest.cdf(values), values >= 0)

    def mass(self, low: float, high: float) -> np.ndarray:
        return self._with_zeros(self.rest.mass(low, high), low <= 0 <= high)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        return self._with_zeros(
            self.rest.expect(function, low, high), function(np.zeros(1))[0] if low <= 0 <= high else 0
        )

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        return self._with_zeros(self.rest.moment(power, centre, low, high), (-centre) ** power * (low <= 0 <= high))
