"""The distribution of one mark within each atom.

Parameters are arrays on (draw, atom). Methods that take a list of mark values return (draw, atom, value), and those
that take the ends of one interval return (draw, atom). An interval includes both its ends.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr.model.distributions.quadrature import expect_normal, expect_normal_with_bends, normal_nodes
from mpxr.model.terms import Affine, normal_between
from mpxr.model.transforms import Identity, Log, Transform

Function = Callable[[np.ndarray], np.ndarray]

_FAR_SCORE = 1e4  # stands for an infinite one
_MOST_LOG = 700  # that exp can take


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
        """Pr(low <= mark <= high)."""
        ends = self.cdf(np.array([np.nextafter(low, -np.inf), high]))
        return np.maximum(ends[..., 1] - ends[..., 0], 0.0)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        """E[function(mark); low <= mark <= high]."""
        raise NotImplementedError

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        """E[(mark - centre)^power; low <= mark <= high], for a power of 1 or 2."""
        return self.expect(lambda values: (values - centre) ** power, low, high)


def moment_about(centre: float | np.ndarray, about_zero: list[np.ndarray]) -> np.ndarray:
    """The first or the second moment about `centre`, from those about 0 of each power up to it."""
    if len(about_zero) == 2:
        mass, first = about_zero
        return first - centre * mass
    mass, first, second = about_zero
    return second - 2 * centre * first + centre**2 * mass


def _with_zeros(zero_share: float | np.ndarray, rest: np.ndarray, at_zero: ArrayLike, by_value: bool) -> np.ndarray:
    """Mix the answers for the marks above 0 with that for a mark of exactly 0."""
    share = np.asarray(zero_share)[..., None] if by_value else np.asarray(zero_share)
    return (1 - share) * rest + share * at_zero


class InvertibleDistribution(MarkDistribution):
    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """For levels on (draw, atom, level)."""
        raise NotImplementedError

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        """By quadrature over the mark's normal score, which follows each atom however narrow or skewed it is."""
        ends = special.ndtri(self.cdf(np.array([low, high])))
        scores, weights = normal_nodes(ends[..., 0], ends[..., 1])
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
    zero_share: float | np.ndarray = 0.0

    def _scores(self, values: ArrayLike) -> np.ndarray:
        return (self.transform.forward(values) - self.mean.constant[..., None]) / self.sd[..., None]

    def _ends(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        scores = self._scores([low, high])
        return scores[..., 0], scores[..., 1]

    def _log_slopes(self, values: np.ndarray) -> np.ndarray:
        """Of the transform. Beyond its range any finite number will do, since the density is 0 there."""
        transformed = self.transform.forward(values)
        return self.transform.log_slope(np.where(np.isfinite(transformed), transformed, 0.0))

    def density(self, values: np.ndarray) -> np.ndarray:
        exponent = self._log_slopes(values) - 0.5 * self._scores(values) ** 2
        rest = np.exp(exponent) / (np.sqrt(2 * np.pi) * self.sd[..., None])
        return _with_zeros(self.zero_share, rest, values == 0, by_value=True)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return _with_zeros(self.zero_share, special.ndtr(self._scores(values)), values >= 0, by_value=True)

    def mass(self, low: float, high: float) -> np.ndarray:
        return _with_zeros(self.zero_share, normal_between(*self._ends(low, high)), low <= 0 <= high, by_value=False)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        def of_transformed(transformed: np.ndarray) -> np.ndarray:
            return function(np.clip(self.transform.inverse(transformed), low, high))

        mean, sd = np.broadcast_arrays(self.mean.constant, self.sd)
        start, stop = self.transform.forward([low, high])
        bends = self.transform._bends()
        if bends.size:
            rest = expect_normal_with_bends(of_transformed, mean, sd, start, stop, bends)
        else:
            rest = expect_normal(of_transformed, mean, sd, start, stop)
        counts_zero = np.any(self.zero_share) and low <= 0 <= high
        return _with_zeros(self.zero_share, rest, function(np.zeros(1))[0] if counts_zero else 0.0, by_value=False)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        if not isinstance(self.transform, Identity | Log):
            return super().moment(power, centre, low, high)
        a, b = (np.clip(end, -_FAR_SCORE, _FAR_SCORE) for end in self._ends(low, high))
        if isinstance(self.transform, Log):
            origin, moments = self.transform.shift, self._log_normal_moments(a, b)
        else:
            origin, moments = self.mean.constant, self._central_moments(a, b)
        rest = moment_about(centre - origin, moments[: power + 1])
        return _with_zeros(self.zero_share, rest, (-centre) ** power * (low <= 0 <= high), by_value=False)

    def _central_moments(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        """Of powers 0, 1 and 2 about the mean, between the scores a and b."""
        mass = normal_between(a, b)
        at_a, at_b = (np.exp(-0.5 * end**2) / np.sqrt(2 * np.pi) for end in (a, b))
        return [mass, self.sd * (at_a - at_b), self.sd**2 * (mass + a * at_a - b * at_b)]

    def _log_normal_moments(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        """Of powers 0, 1 and 2 about the shift. exp(k z) times a normal's density is another's, k sds further on."""
        moments = [normal_between(a, b)]
        for k in (1, 2):
            whole = np.exp(np.minimum(k * self.mean.constant + (k * self.sd) ** 2 / 2, _MOST_LOG))
            moments.append(whole * normal_between(a - k * self.sd, b - k * self.sd))
        return moments


@dataclass(frozen=True)
class PointDistribution(MarkDistribution):
    """A mark known exactly: one node of a quadrature."""

    value: np.ndarray

    def mass(self, low: float, high: float) -> np.ndarray:
        return np.ones(self.value.shape)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        return function(np.clip(self.value, low, high))  # the nodes were laid between the same ends


@dataclass(frozen=True)
class TableDistribution(MarkDistribution):
    """The marks 0, 1, 2, ... with probabilities along the last axis."""

    probability: np.ndarray

    @property
    def _marks(self) -> np.ndarray:
        return np.arange(self.probability.shape[-1])

    def density(self, values: np.ndarray) -> np.ndarray:
        possible = np.isin(values, self._marks)
        return self.probability[..., np.where(possible, values, 0).astype(int)] * possible

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self.probability @ (self._marks[:, None] <= values)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        marks = self._marks
        return self.probability @ (function(marks) * ((low <= marks) & (marks <= high)))


@dataclass(frozen=True)
class HurdleDistribution(MarkDistribution):
    """Exactly 0 with probability `zero_share`, which `density` gives there; otherwise positive, and as `rest`."""

    rest: MarkDistribution
    zero_share: np.ndarray

    def support(self) -> tuple[float, float]:
        return 0.0, self.rest.support()[1]

    def density(self, values: np.ndarray) -> np.ndarray:
        return _with_zeros(self.zero_share, self.rest.density(values), values == 0, by_value=True)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return _with_zeros(self.zero_share, self.rest.cdf(values), values >= 0, by_value=True)

    def mass(self, low: float, high: float) -> np.ndarray:
        return _with_zeros(self.zero_share, self.rest.mass(low, high), low <= 0 <= high, by_value=False)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        at_zero = function(np.zeros(1))[0] if low <= 0 <= high else 0
        return _with_zeros(self.zero_share, self.rest.expect(function, low, high), at_zero, by_value=False)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        at_zero = (-centre) ** power * (low <= 0 <= high)
        return _with_zeros(self.zero_share, self.rest.moment(power, centre, low, high), at_zero, by_value=False)
